"""Verified savings: metered energy and cost against a baseline that was measured while the PLC ran.

The baseline is a regression of each day's energy on its volume, and on the lift that the agent does not choose.
A head that the agent lowers, or a well that it keeps higher, is part of the saving and is not adjusted for.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pumpwarden.health.baseline import Baseline
from pumpwarden.health.limits import YEAR_S
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.validity import Array, Mask
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.times import iso

LEAST_KNOWN_H = 21.5  # Of a day.
LEAST_DAYS, WHOLE_WEEK = 4, 7
MOST_CV, MOST_BIAS = 0.25, 0.005  # ASHRAE Guideline 14.
COUNTER_COVERS = 0.9
STALLED_SHARE = 0.02  # Of a day's volume.
# The flow meter and the energy meter may each drift by this share in a year, and wander by as much.
DRIFT_PER_YEAR = 0.005
REASONS = {
    "no_baseline": f"fewer than {LEAST_DAYS} whole days under the PLC have both energy and volume",
    "no_days": "no whole day with energy and volume follows the baseline",
    "short_baseline": "the baseline is shorter than a week",
    "few_days": f"fewer than {LEAST_DAYS} whole days follow the baseline",
    "lift_lost": "the inlet pressure or level that the baseline has is missing on most later days",
    "poor_fit": "volume and lift do not explain the baseline's energy well enough",
    "volume_estimated": "the volume comes from the data sheets, and not from a meter or a level",
    "within_noise": "the interval does not lie above zero",
}
_FIGURES = (
    *(
        "saving_kwh",
        "saving_pct",
        "low_kwh",
        "high_kwh",
        "cv_rmse",
        "nmbe",
        "energy_kwh",
        "baseline_kwh",
        "volume_m3",
    ),
    *("saving_money", "low_money", "high_money", "cost", "baseline_cost", "saving_co2_kg"),
    *("energy_from", "lift_adjusted"),
)


class Hours(NamedTuple):
    """Means for each hour that has any readings, NaN where unknown. `known_h` is how much of it they cover.

    `day` numbers its day, and `slot` its hour in that. `paid` is the mean price of the energy that was used,
    and `price` the mean over time. `guessed` is the share in which the flow was that of the data sheets.
    """

    time: Array
    day: Array
    slot: Array
    known_h: Array
    power_kw: Array
    counted_kw: Array
    flow_m3h: Array
    lift_m: Array
    price: Array
    paid: Array
    guessed: Array


def given_lift_m(station: Station, snapshot: Snapshot, measured: Measured) -> float | None:
    """The part of the lift that no controller chooses, from any datum: a source's head, or a well's outlet.

    A borehole's drawdown is in it, since over a day that follows from the volume alone.
    """
    if station.well:
        return snapshot.value("station.outlet_level_m")
    own = [measured.pumps[pump.id].level_m for pump in station.in_service if pump.spec.borehole]
    heads_m = own or [measured.suction_m if measured.level_m is None else measured.level_m]
    return None if None in heads_m else -sum(filter(None, heads_m)) / len(heads_m)


def without_stalls(hours: Hours, power_kw: Array) -> Array:
    """Unknown wherever no energy was metered while water was pumped, and in the hour on either side.

    A coarse counter, or a volume that is read once a day, shows that daily. So only far more than usual counts.
    """
    idle, volumes_m3 = power_kw <= 0, np.nan_to_num(hours.flow_m3h) * hours.known_h
    spells = np.cumsum(power_kw > 0)
    free_m3, days = np.bincount(spells, volumes_m3 * idle, 1), max(len(np.unique(hours.day)), 2)
    usual_m3 = np.append(np.sort(free_m3)[::-1], np.zeros(days))[days // 2]
    stalled = idle & (free_m3 > max(3 * usual_m3, STALLED_SHARE * volumes_m3.sum() / days))[spells]
    return np.where(stalled | np.roll(stalled, 1) | np.roll(stalled, -1), np.nan, power_kw)


class _Days(NamedTuple):
    """The whole days. `known_h` and the two after it have a column for each hour of the day."""

    time: Array
    volume_m3: Array
    lift_m: Array
    guessed: Array
    cost: Array
    known_h: Array
    energy_kwh: Array
    price: Array

    @property
    def scale(self) -> Array:
        """From what is known of each day to 24 hours."""
        return np.asarray(24 / self.known_h.sum(axis=1))


def _days(hours: Hours, power_kw: Array, chosen: Mask) -> _Days:
    kept = chosen & ~np.isnan(power_kw + hours.flow_m3h)
    _, first, day = np.unique(hours.day[kept], return_index=True, return_inverse=True)
    known_h, slot = hours.known_h[kept], np.minimum(hours.slot[kept], 23).astype(int)

    def by_hour(values: Array) -> Array:
        table = np.zeros((len(first), 24))
        np.add.at(table, (day, slot), known_h * values[kept])
        return table

    def by_day(values: Array) -> Array:
        return np.asarray(by_hour(values).sum(axis=1))

    table_h, has_lift = by_hour(np.ones(len(kept))), ~np.isnan(hours.lift_m)
    with np.errstate(invalid="ignore"):
        lift_m = by_day(np.nan_to_num(hours.lift_m)) / by_day(has_lift.astype(float))
    sums = (
        by_day(hours.flow_m3h),
        lift_m,
        by_day(hours.guessed * hours.flow_m3h),
        by_day(power_kw * hours.paid),
    )
    prices = by_hour(hours.price) / np.maximum(table_h, 1e-9)
    whole = table_h.sum(axis=1) >= LEAST_KNOWN_H
    return _Days._make(
        column[whole] for column in (hours.time[kept][first], *sums, table_h, by_hour(power_kw), prices)
    )


def verify(station: Station, hours: Hours, baseline: Mask, reporting: Mask) -> dict[str, Any]:
    """The masks choose the hours of each period. Both are read by one meter, or its error would pass for a saving."""
    counted = all(
        period.any()
        and (~np.isnan(hours.counted_kw[period])).sum()
        >= COUNTER_COVERS * (~np.isnan(hours.power_kw[period])).sum()
        for period in (baseline, reporting)
    )
    counted = counted and not np.isnan(hours.counted_kw).all()
    power_kw = without_stalls(hours, hours.counted_kw if counted else hours.power_kw)
    before, after = _days(hours, power_kw, baseline), _days(hours, power_kw, reporting)
    result: dict[str, Any] = dict.fromkeys(_FIGURES) | {
        "baseline_days": len(before.time),
        "reporting_days": len(after.time),
        "days_left_out": len(np.unique(hours.day[baseline | reporting])) - len(before.time) - len(after.time),
        "currency": station.file.economics.currency,
        "days": [],
    }
    if len(before.time) < LEAST_DAYS or not (before.energy_kwh.sum() > 0 and before.volume_m3.sum() > 0):
        doubts = ["no_baseline"]
    elif not len(after.time):
        doubts = ["no_days"]
    else:
        result |= _against_baseline(station, before, after) | {
            "energy_from": "counter" if counted else "power"
        }
        checks = {
            "short_baseline": len(before.time) < WHOLE_WEEK,
            "few_days": len(after.time) < LEAST_DAYS,
            "lift_lost": _has_lift(before) and not _has_lift(after),
            "poor_fit": result["cv_rmse"] >= MOST_CV or abs(result["nmbe"]) > MOST_BIAS,
            "volume_estimated": any(
                days.guessed.sum() > days.volume_m3.sum() / 2 for days in (before, after)
            ),
        }
        doubts = [reason for reason, failed in checks.items() if failed]
    money_verified = not doubts and (result["low_money"] or 0.0) > 0
    reasons = doubts + ["within_noise"] * (result["low_kwh"] is not None and result["low_kwh"] <= 0)
    return result | {
        "verified": not reasons,
        "money_verified": money_verified,
        "not_verified_because": reasons,
    }


def _has_lift(days: _Days) -> bool:
    return bool(np.isnan(days.lift_m).mean() < 0.5)


def _against_baseline(station: Station, before: _Days, after: _Days) -> dict[str, Any]:
    lifted, lifts_m = _has_lift(before) and _has_lift(after), [0 * before.time, 0 * after.time]
    if lifted:  # A day without it has the mean of its period.
        known_m = [np.nan_to_num(days.lift_m, nan=float(np.nanmean(days.lift_m))) for days in (before, after)]
        lifts_m = [each - known_m[0].mean() for each in known_m]
    model = Baseline(
        station, before.volume_m3 * before.scale, lifts_m[0], before.energy_kwh.sum(axis=1) * before.scale
    )
    expected_kwh, half_kwh = model.expect(after.volume_m3 * after.scale, lifts_m[1], 1 / after.scale)
    used_kwh, baseline_kwh = after.energy_kwh.sum(axis=1), float(expected_kwh.sum())
    years = abs(float(after.time.mean() - before.time.mean())) / YEAR_S
    half_kwh = float(
        np.hypot(half_kwh, 1.96 * DRIFT_PER_YEAR * (2 * (years + years**2)) ** 0.5 * baseline_kwh)
    )
    saving_kwh = baseline_kwh - float(used_kwh.sum())
    columns = (after.time, used_kwh, expected_kwh, after.volume_m3)
    return {
        "saving_kwh": saving_kwh,
        "saving_pct": 100 * saving_kwh / baseline_kwh if baseline_kwh > 0 else None,
        "low_kwh": saving_kwh - half_kwh,
        "high_kwh": saving_kwh + half_kwh,
        "lift_adjusted": lifted,
        "cv_rmse": model.cv_rmse,
        "nmbe": model.nmbe,
        "energy_kwh": float(used_kwh.sum()),
        "baseline_kwh": baseline_kwh,
        "volume_m3": float(after.volume_m3.sum()),
        "saving_co2_kg": saving_kwh * station.file.economics.co2_g_per_kwh / 1000,
        "days": [
            {
                "time": iso(time, station.timezone),
                "energy_kwh": used,
                "baseline_kwh": expected,
                "volume_m3": volume,
            }
            for time, used, expected, volume in zip(*(column.tolist() for column in columns), strict=True)
        ],
    } | _in_money(before, after, expected_kwh, half_kwh, model.t)


def _in_money(
    before: _Days, after: _Days, expected_kwh: Array, half_kwh: float, t: float
) -> dict[str, float]:
    """The PLC is taken to have used its energy at its usual hours, at the prices of the reporting days."""
    if np.isnan(after.cost).any() or np.isnan(after.price).any() or expected_kwh.sum() <= 0:
        return {}
    usual_kw = before.energy_kwh.sum(axis=0) / np.maximum(before.known_h.sum(axis=0), 1e-9)
    weights = after.known_h * usual_kw + 1e-12
    prices = (weights * after.price).sum(axis=1) / weights.sum(axis=1)
    baseline_cost, cost = float(expected_kwh @ prices), float(after.cost.sum())
    # Each baseline day's own hours would have paid another mean price.
    worked_kwh = before.energy_kwh[before.energy_kwh.sum(axis=1) > 0]
    mean_prices = (after.price * after.known_h).sum(axis=0) / np.maximum(after.known_h.sum(axis=0), 1e-9)
    scatter = float(np.std(worked_kwh @ mean_prices / worked_kwh.sum(axis=1)))
    timing = t * scatter * (1 / len(worked_kwh) + 1 / len(prices)) ** 0.5 * float(expected_kwh.sum())
    half, saving = (
        float(np.hypot(half_kwh * baseline_cost / expected_kwh.sum(), timing)),
        baseline_cost - cost,
    )
    return {
        "cost": cost,
        "baseline_cost": baseline_cost,
        "saving_money": saving,
        "low_money": saving - half,
        "high_money": saving + half,
    }
