"""The schedule as JSON, beside what happened before it. This reads the store, so it blocks."""

from __future__ import annotations

from typing import Any

from pumpwarden.history.store import Store
from pumpwarden.planning.schedule import Schedule
from pumpwarden.station.model import Station
from pumpwarden.station.times import iso

MOST_STEPS = 200


def plan_and_past(
    station: Station, store: Store, schedule: Schedule | None, since: float, now: float
) -> dict[str, Any]:
    level, tags = "tank_level_m" if station.tank else "level_m", {"station": station.name}
    fields = (level, "planned_level_m", "flow_m3h", "demand_m3h", "price_per_kwh")
    past: dict[str, Any] = store.trend("station", fields, tags, since, now, max_points=MOST_STEPS)
    past["level_m"] = past.pop(level)
    past["pumps"] = [
        {"id": pump.id}
        | store.trend("pump", ("running",), tags | {"pump": pump.id}, since, now, max_points=MOST_STEPS)
        for pump in station.pumps
    ]
    steps, currency = [], station.file.economics.currency
    for step, before in zip(schedule.steps, (None, *schedule.steps), strict=False) if schedule else ():
        entry = step.to_json(station) | {"end_level_m": step.end_level_m, "price_guessed": step.guessed}
        if before is not None and before.frequencies_hz.keys() != step.frequencies_hz.keys():
            entry |= {"reason": step.reason(before.power_kw)} | step.money(before.power_kw, currency)
        steps.append(entry)
    return {
        "made_at": iso(schedule.made_at, station.timezone) if schedule else None,
        "cost": schedule.cost if schedule else None,
        "energy_kwh": schedule.energy_kwh if schedule else None,
        "steps": steps,
        "since": since,
        "now": now,
        "past": past,
    }
