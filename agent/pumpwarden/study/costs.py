"""Life-cycle cost and payback. A price that is not given leaves every sum that needs it unknown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from pumpwarden.station.model import Pump
from pumpwarden.station.study import StudySettings

DRIVES = "study.drive_cost_per_kw"
# What has to be bought, each item under the name of the setting that prices it.
Purchase = dict[str, float | None]


def drives_of(pumps: Iterable[Pump], settings: StudySettings) -> Purchase:
    rated_kw = sum(pump.spec.motor_kw for pump in pumps if pump.variable)
    return {DRIVES: times(settings.drive_cost_per_kw, rated_kw)} if rated_kw else {}


def times(price: float | None, amount: float) -> float | None:
    return None if price is None else price * amount


def known_sum(parts: Iterable[float | None]) -> float | None:
    total = 0.0
    for part in parts:
        if part is None:
            return None
        total += part
    return total


def discounted(settings: StudySettings, year: int) -> float:
    return (1 + settings.discount_rate_pct / 100) ** -year


def money(settings: StudySettings, purchase: Purchase, running_cost: float | None) -> dict[str, float | None]:
    """`running_cost` is a year's energy and lost water. Nothing is worth anything at the end of the life."""
    investment = known_sum(purchase.values())
    yearly = known_sum([running_cost, times(investment, settings.upkeep_pct / 100)])
    # The present value of 1 paid at the end of each year of the life.
    annuity = sum(discounted(settings, year) for year in range(1, settings.life_years + 1))
    step = settings.drive_life_years or settings.life_years
    renewals = sum(discounted(settings, year) for year in range(step, settings.life_years, step))
    parts = [investment, times(yearly, annuity), times(purchase.get(DRIVES, 0.0), renewals)]
    return {"investment": investment, "yearly_cost": yearly, "life_cycle_cost": known_sum(parts)}


def payback_years(way: Mapping[str, float | None], baseline: Mapping[str, float | None]) -> float | None:
    """Simple payback. None where it is unknown, or where the way saves nothing."""
    extra = known_sum([way["investment"], times(baseline["investment"], -1)])
    saving = known_sum([baseline["yearly_cost"], times(way["yearly_cost"], -1)])
    return None if extra is None or saving is None or saving <= 1e-6 else max(extra, 0.0) / saving
