"""The monthly review of Glovatsky, Ergashev and Rustamov, from sums that a logbook can supply.

It departs from their text in two places. Unit efficiency uses the static lift, because their use of total
head counts the pipe twice. And flow is never shared out by power, which would make all pumps look alike.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from pumpwarden.health.limits import best_efficiency_pct, efficiency_floor_pct
from pumpwarden.health.tolerance import tolerance_of
from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.regimes.point import sheet_efficiency_pct
from pumpwarden.regimes.possible import is_possible
from pumpwarden.station.model import Pump, Station

LEAST_HOURS = 10.0
METERS_AGREE = 0.03
WATER_AGREES = 0.08


class PumpMonth(NamedTuple):
    """`expected_kwh` is what the data sheet needs for the water lifted; it is worked out if not given."""

    pump: str
    hours: float
    volume_m3: float
    static_lift_m: float
    head_m: float
    counter_kwh: float | None
    integrated_kwh: float | None
    expected_kwh: float | None = None


def review(
    station: Station, month: str, entries: Sequence[PumpMonth], previous: Mapping[str, Any] | None
) -> dict[str, Any]:
    """`month` is YYYY-MM. `previous` is the review before it, and is used only if it is of the month before."""
    start = datetime.strptime(month, "%Y-%m").replace(tzinfo=UTC)
    last_month = f"{start.year - (start.month == 1)}-{(start.month - 2) % 12 + 1:02}"
    before = (
        {pump["id"]: pump for pump in previous["pumps"] if pump["efficiency_pct"] is not None}
        if previous and previous["month"] == last_month
        else {}
    )
    pumps = [
        _pump(station, station.by_id[entry.pump], entry, start, before.get(entry.pump))
        for entry in entries
        if entry.pump in station.by_id
        and entry.hours >= LEAST_HOURS
        and entry.volume_m3 > 0
        and entry.head_m > 0
        if entry.counter_kwh or entry.integrated_kwh
    ]
    return {"month": month, "pumps": pumps}


def _years(since: date | None, until: datetime) -> float:
    return max((until.date() - since).days, 0) / 365.25 if since else 0.0


def _pump(
    station: Station, pump: Pump, entry: PumpMonth, start: datetime, before: Mapping[str, Any] | None
) -> dict[str, Any]:
    settings = station.file.health
    energy_kwh = entry.counter_kwh or entry.integrated_kwh or 0.0
    flow_m3h = entry.volume_m3 / entry.hours
    motor = pump.drive_efficiency(pump.shaft_from_input_kw(energy_kwh / entry.hours))
    # ρ·g·V·H has the form of a power, with volume for flow and so kWh for kW.
    water_kwh = hydraulic_power_kw(entry.volume_m3, entry.head_m, pump.density_kg_m3)
    pipe = entry.static_lift_m / entry.head_m
    efficiency_pct = 100 * water_kwh / energy_kwh / motor
    expected_kwh = entry.expected_kwh or water_kwh / motor / _sheet_efficiency(pump, flow_m3h, entry.head_m)
    sheet_pct = 100 * water_kwh / expected_kwh / motor
    aged_pct = max(sheet_pct - settings.floor_points_per_year * _years(pump.spec.installed, start), 1.0)
    roughness = 1 + settings.pipe_loss_growth_per_year * _years(station.file.system.installed, start)
    aged_head_m = entry.static_lift_m + (entry.head_m - entry.static_lift_m) * roughness
    result: dict[str, Any] = {
        "id": pump.id,
        "hours": entry.hours,
        "flow_m3h": flow_m3h,
        "static_lift_m": entry.static_lift_m,
        "head_m": entry.head_m,
        "unit_efficiency_pct": efficiency_pct * pipe * motor,
        "pipe_efficiency_pct": 100 * pipe,
        "motor_efficiency_pct": 100 * motor,
        "efficiency_pct": efficiency_pct,
        "efficiency_loss_points": sheet_pct - efficiency_pct,
        "energy_by_water_kwh": expected_kwh,
        "energy_by_counter_kwh": entry.counter_kwh,
        "energy_by_power_kwh": entry.integrated_kwh,
        "kwh_per_1000_m3": 1000 * energy_kwh / entry.volume_m3,
        # 2.72·H_static/η, where η is of pump, motor and pipe at their age.
        "norm_kwh_per_1000_m3": hydraulic_power_kw(1000, aged_head_m, pump.density_kg_m3)
        / (aged_pct / 100 * motor),
    }
    # Against the data sheet at each month's own duty, so that a change of season is not taken for wear.
    result["drop_points"] = before and result["efficiency_loss_points"] - before["efficiency_loss_points"]
    result["findings"] = _findings(station, pump, result, start)
    if not is_possible("efficiency_pct", efficiency_pct):
        result |= dict.fromkeys(
            ("efficiency_pct", "unit_efficiency_pct", "efficiency_loss_points", "drop_points")
        )
    return result


def _sheet_efficiency(pump: Pump, flow_m3h: float, head_m: float) -> float:
    speed = pump.within_range(pump.speed_for(flow_m3h, head_m))
    return max(sheet_efficiency_pct(pump, flow_m3h, speed), 1.0) / 100


def _findings(
    station: Station, pump: Pump, result: Mapping[str, Any], start: datetime
) -> list[dict[str, Any]]:
    """Codes and facts of alarms. Where the meters disagree, nothing is concluded about the pump."""
    water, counter, power = (result[f"energy_by_{way}_kwh"] for way in ("water", "counter", "power"))
    used = counter or power
    if (counter and power and abs(counter / power - 1) > METERS_AGREE) or used < water * (1 - WATER_AGREES):
        figures = ", ".join("–" if kwh is None else f"{kwh:.0f}" for kwh in (water, counter, power))
        return [{"code": "energy_balance", "facts": {"figures": figures}}]
    settings, loss = station.file.health, result["efficiency_loss_points"]
    floor_pct = efficiency_floor_pct(station, pump, start.timestamp())
    best_pct = best_efficiency_pct(pump) - loss
    allowed = max(WATER_AGREES, 100 / (100 - tolerance_of(station, pump).efficiency) - 1)
    for broken, ground, value, limit in (
        (
            (result["drop_points"] or 0) > settings.monthly_drop_points,
            "monthly_drop",
            result["drop_points"],
            settings.monthly_drop_points,
        ),
        (floor_pct is not None and best_pct < floor_pct, "floor", best_pct, floor_pct),
        (used > water * (1 + allowed), "efficiency_below", loss, settings.efficiency_loss_points),
    ):
        if broken:
            return [
                {"code": "degradation_review", "facts": {"ground": ground, "loss": value, "limit": limit}}
            ]
    return []
