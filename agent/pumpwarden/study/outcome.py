"""What a way of running the pumps comes to over a period: energy, lost water, money, and where it fails."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pumpwarden.hydraulics.water import GRAVITY_M_S2
from pumpwarden.regimes.energy import EnergyUse, Load
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.point import Plan
from pumpwarden.station.model import Station
from pumpwarden.station.times import HOUR_S
from pumpwarden.study.costs import Purchase, known_sum, money, times

# The JSON of a whole study, and one row of its tables.
Result = dict[str, Any]
Row = dict[str, Any]
DISCHARGE_COEFFICIENT = 0.61
HEAD_TOLERANCE_M = 1.0
# A way is sound if it misses less than this of the volume, and is at fault for less than this of the time.
UNMET_PCT, FAULT_PCT = 0.1, 0.5
# A network's pumps may start and stop against a small vessel at night. More takes storage that is not priced.
START_STOP_PCT = 5.0
LIMITS = {
    "zone_left": "left of the working zone",
    "zone_right": "right of the working zone",
    "shutoff_head": "at shut-off",
    "rising_curve": "surge",
    "motor_power": "motor overload",
    "npsh": "cavitation",
    "submergence": "too little submergence",
    "cooling_flow": "too little cooling flow",
    "min_velocity": "the main silts",
    "max_head": "too much head",
}


class Point(NamedTuple):
    """One demand under one way: the head that the main gets, and the share of time with these limits broken."""

    plan: Plan
    header_m: float
    broken: frozenset[str] = frozenset()
    outside: float = 0.0

    @classmethod
    def of(cls, station: Station, plan: Plan, level_m: float | None = None) -> Point:
        regime = plan.awake or plan.regime
        rules = {violation.rule for violation in Limits(station, level_m).regime_violations(regime)}
        return cls(plan, regime.head_m).breaking(*rules)

    def short_of_head(self, station: Station) -> bool:
        """A wet well's main takes whatever head the flow makes, so it is never short."""
        if not station.destination.needs_head or self.plan.flow_m3h <= 0:
            return False
        return self.header_m < station.required_head_m(self.plan.met_m3h) - HEAD_TOLERANCE_M

    def breaking(self, *rules: str) -> Point:
        return self._replace(broken=self.broken | set(rules), outside=1.0) if rules else self


@dataclass(frozen=True)
class Way:
    """A way to meet the demand. A `doubt` is a condition that the study cannot check."""

    key: str
    name: str
    how: str
    station: Station
    point: Callable[[float], Point]
    purchase: Purchase
    doubt: str | None = None


def outcome(way: Way, load: Load, *, known: bool = True) -> Row:
    """Totals are for the hours of the load, and money for a year. A load that is not known gives only ratios."""
    file, points = way.station.file, [way.point(flow_m3h) for flow_m3h in load.flows_m3h.tolist()]
    use = EnergyUse(load, tuple(point.plan for point in points)).to_json(file.economics)
    faults = _faults(way, load, points, use["unmet_m3"])
    extra_pct, extra_m3 = _extra_leakage(way.station, load, points)
    extra_kwh = times(extra_m3, use["specific_energy_kwh_m3"] or 0.0)
    totals = {key: use[key] for key in ("energy_kwh", "volume_m3", "fuel_tce", "co2_t")}
    totals |= {"extra_leakage_m3": extra_m3, "extra_leakage_kwh": extra_kwh}
    leaks = file.study.leakage
    energy_cost = times(file.economics.mean_price_per_kwh, use["energy_kwh"] + (extra_kwh or 0.0))
    water_cost = (leaks and times(leaks.water_price_per_m3, extra_m3 or 0.0)) or 0.0
    running = times(known_sum([energy_cost, water_cost]), file.study.hours_per_year / load.total_hours)
    totals |= {"running_cost": running} | money(file.study, way.purchase, running)
    unpriced = [name for name, cost in way.purchase.items() if cost is None]
    return (
        {"key": way.key, "name": way.name, "how": way.how}
        | {key: use[key] for key in ("specific_energy_kwh_m3", "efi")}
        | (totals if known else dict.fromkeys(totals))
        | {"extra_leakage_pct": extra_pct, "unpriced": unpriced}
        | faults
    )


def percent(value_pct: float) -> str:
    return f"{value_pct:.0f} %" if value_pct >= 9.95 else f"{max(value_pct, 0.1):.1f} %"


def _faults(way: Way, load: Load, points: list[Point], unmet_m3: float) -> Row:
    station, shares_pct = way.station, (100 * load.hours / load.total_hours).tolist()
    short_pct = asleep_pct = outside_pct = 0.0
    rules: Counter[str] = Counter()
    for share_pct, point in zip(shares_pct, points, strict=True):
        short_pct += share_pct * point.short_of_head(station)
        asleep_pct += share_pct * (point.plan.fallback in ("too_low", "gap"))
        outside_pct += share_pct * point.outside
        rules.update(dict.fromkeys(sorted(point.broken), share_pct))
    unmet_pct = max(100 * unmet_m3 / load.volume_m3, 0.0)
    causes = ", ".join(LIMITS.get(rule, rule) for rule, _ in rules.most_common(3))
    sentences = (
        (unmet_pct, f"leaves {percent(unmet_pct)} of the water undelivered"),
        (short_pct, f"gives too little head for {percent(short_pct)} of the time"),
        (outside_pct, f"is outside the limits for {percent(outside_pct)} of the time ({causes})"),
        (
            asleep_pct,
            f"starts and stops for {percent(asleep_pct)} of the time, which needs a pressure vessel",
        ),
    )
    caveats = [sentence for share_pct, sentence in sentences if share_pct >= 0.05]
    serves = unmet_pct <= UNMET_PCT and short_pct <= FAULT_PCT
    return {
        "unmet_pct": unmet_pct,
        "short_of_head_pct": short_pct,
        "outside_limits_pct": outside_pct,
        "start_stop_pct": asleep_pct,
        "serves_demand": serves,
        "sound": serves and outside_pct <= FAULT_PCT and asleep_pct <= START_STOP_PCT and way.doubt is None,
        "caveats": caveats + ([way.doubt] if way.doubt else []),
    }


def _extra_leakage(station: Station, load: Load, points: list[Point]) -> tuple[float | None, float | None]:
    """q = μ·A·√(2gH): how much more leaks than at the required head, in percent and, given a size, in m³."""
    leaks = station.file.study.leakage
    # Without the height of the leaks, most of a borehole's head may be lift and not pressure.
    if not station.destination.needs_head or (station.source.level_moves and leaks is None):
        return None, None
    drawdown_m = np.array([station.source.drawdown_m(flow_m3h) for flow_m3h in load.flows_m3h])
    below_m = drawdown_m + (leaks.height_m if leaks else 0.0)
    needed_m = [station.required_head_m(point.plan.flow_m3h) for point in points]
    least, actual = (
        float(load.hours @ np.sqrt((np.array(heads_m) - below_m).clip(0)))
        for heads_m in (needed_m, [point.header_m for point in points])
    )
    if least <= 0:
        return None, None
    extra = actual / least - 1
    if leaks is None:
        return 100 * extra, None
    if leaks.share_pct:
        return 100 * extra, extra * load.volume_m3 * leaks.share_pct / 100
    hole = DISCHARGE_COEFFICIENT * (leaks.area_mm2 or 0.0) / 1e6 * math.sqrt(2 * GRAVITY_M_S2)
    return 100 * extra, hole * HOUR_S * (actual - least)
