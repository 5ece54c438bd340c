"""When a pump will reach its limits, what its wear costs, and whether an overhaul pays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from pumpwarden.health.condition import Z95, PumpCondition
from pumpwarden.health.limits import YEAR_S, best_efficiency_pct, efficiency_floor_pct, initial_shortfall
from pumpwarden.planning.tariff import MONTH_S
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import DAY_S, iso

TREND_S = 120 * DAY_S
LEAST_DAYS = 14
HORIZON_S = 10 * YEAR_S
# Each day's estimate carries over from the day before, so about this many days count as one observation.
DAYS_PER_OBSERVATION = 4


class Day(NamedTuple):
    """One pump's condition at the end of a day on which it ran, and its energy since the entry before."""

    time: float
    loss_points: float
    wear_points: float
    flow_loss_pct: float
    head_loss_pct: float
    energy_kwh: float


class EnergyUse(Stateful):
    """What each pump has used in the last month, whatever else is known of it."""

    _kwh: Annotated[dict[str, float], Saved(known_keys=True)]
    _days: Annotated[list[tuple[float, dict[str, float]]], Saved()]

    def __init__(self, pump_ids: Iterable[str]) -> None:
        self._kwh = dict.fromkeys(pump_ids, 0.0)
        self._days = []

    def add(self, pump_id: str, energy_kwh: float) -> None:
        self._kwh[pump_id] += energy_kwh

    def close_day(self, time: float) -> None:
        if not self._days or time - self._days[-1][0] >= DAY_S:
            self._days = [day for day in (*self._days, (time, dict(self._kwh))) if time - day[0] <= MONTH_S]

    def monthly_kwh(self, pump_id: str) -> float | None:
        """None for a pump whose power has never been known."""
        if len(self._days) < 2 or not self._kwh[pump_id]:
            return None
        (since, first), (until, last) = self._days[0], self._days[-1]
        return (last.get(pump_id, 0.0) - first.get(pump_id, 0.0)) * MONTH_S / (until - since)


def rate_per_s(days: Sequence[Day], field: str) -> tuple[float, float] | None:
    """The slope of the last months and its half interval, where there is enough to tell."""
    recent = [day for day in days if days[-1].time - day.time <= TREND_S]
    if len(recent) < LEAST_DAYS:
        return None
    times = np.array([day.time for day in recent])
    values = np.array([getattr(day, field) for day in recent])
    times, values = times - times.mean(), values - values.mean()
    slope = float(times @ values / (times @ times))
    scatter = float(np.sum((values - slope * times) ** 2)) / (len(recent) - 2)
    return slope, Z95 * (DAYS_PER_OBSERVATION * scatter / float(times @ times)) ** 0.5


def forecast(station: Station, pump: Pump, found: PumpCondition, days: Sequence[Day]) -> dict[str, Any]:
    time, settings = found.evidence.last_at or 0.0, station.file.health
    points, flow_pct, head_pct = initial_shortfall(station, pump, found)
    limits = {
        "efficiency": ("loss_points", points + settings.efficiency_loss_points - found.loss_points.value, 0.0)
    }
    if station.file.pump_models[pump.spec.model].type == "axial":
        limits["head"] = (
            "head_loss_pct",
            head_pct + settings.axial_head_loss_pct - found.head_loss_pct.value,
            0.0,
        )
    else:
        limits["flow"] = ("flow_loss_pct", flow_pct + settings.flow_loss_pct - found.flow_loss_pct.value, 0.0)
    if (floor_pct := efficiency_floor_pct(station, pump, time)) is not None:
        falls = settings.floor_points_per_year / YEAR_S if pump.spec.installed else 0.0
        limits["floor"] = (
            "loss_points",
            best_efficiency_pct(pump) - found.loss_points.value - floor_pct,
            falls,
        )
    dates = {}
    for name, (field, room, recedes) in limits.items() if found.comparable else ():
        slope, half = rate_per_s(days, field) or (0.0, 0.0)
        waits = [
            room / rate if rate * HORIZON_S > room > 0 else None
            for rate in (slope - recedes + d for d in (0, half, -half))
        ]
        expected, earliest, latest = (
            None if w is None or slope <= half else iso(time + w, station.timezone) for w in waits
        )
        dates[name] = {"reached": room <= 0, "expected": expected, "earliest": earliest, "latest": latest}
    slope, half = rate_per_s(days, "wear_points") or (0.0, 0.0)
    rate = slope * MONTH_S if slope > half else None
    return {"limits": dates, "points_per_month": rate} | _cost(station, pump, found, days, rate)


def _cost(
    station: Station, pump: Pump, found: PumpCondition, days: Sequence[Day], rate: float | None
) -> dict[str, Any]:
    """An overhaul is taken to bring the pump back to its data sheet or, with no head measured, its baseline."""
    month = [day for day in days if days[-1].time - day.time <= MONTH_S]
    loss = found.loss_points if found.comparable else found.wear_points
    lost_kwh = money = payback = best_at = None
    price = station.file.economics.mean_price_per_kwh
    cost = station.file.pump_models[pump.spec.model].overhaul_cost
    if len(month) > 1:
        monthly_kwh = sum(day.energy_kwh for day in month[1:]) * MONTH_S / (month[-1].time - month[0].time)
        kwh_per_point = monthly_kwh / (found.efficiency_pct + loss.value)
        lost_kwh = kwh_per_point * max(loss.value, 0.0)
        money = None if price is None else lost_kwh * price
        payback = cost / money if cost and money and loss.least > 0 else None
        if cost and price and rate and kwh_per_point:
            # With steady wear, the total cost is least if the pump is overhauled whenever the waste since
            # the last overhaul has added up to the price of one.
            due_points = (2 * cost * rate / (price * kwh_per_point)) ** 0.5
            wait_s = max(due_points - loss.value, 0.0) / rate * MONTH_S
            best_at = iso(days[-1].time + wait_s, station.timezone) if wait_s < HORIZON_S else None
    return {
        "lost_kwh_per_month": lost_kwh,
        "lost_money_per_month": money,
        "overhaul_payback_months": payback,
        "overhaul_at": best_at,
    }
