"""Trends, reports, the journal, and the schedule beside its past. These read the store, so they block."""

from __future__ import annotations

import ast
from contextlib import suppress
from datetime import date
from typing import Any

from pumpwarden.alarms.catalog import term, texts
from pumpwarden.history.points import Event
from pumpwarden.history.savings import recorded_hours, recorded_savings
from pumpwarden.history.store import Store
from pumpwarden.planning.schedule import Schedule
from pumpwarden.reports.monthly import monthly_figures, monthly_page
from pumpwarden.reports.pumptest import pump_test_page, recorded_tests
from pumpwarden.station.alarms import Language
from pumpwarden.station.model import Station
from pumpwarden.station.times import iso

KINDS = ("decision", "alarm", "audit", "review", "test", "spill")
MOST_STEPS = 400
_LOSSES = ("efficiency_loss_points", "wear_points")
_FIELDS = {
    "station": (
        "flow_m3h",
        "head_m",
        "required_head_m",
        "level_m",
        "tank_level_m",
        "power_kw",
        "optimal_power_kw",
        "efi",
    ),
    "pump": ("efficiency_pct", "expected_efficiency_pct", "efi", "efi_signed", "frequency_hz"),
    "health": tuple(name + end for name in _LOSSES for end in ("", "_low", "_high")),
}


def trends(store: Store, name: str, pump: str | None, since: int, until: int, steps: int) -> dict[str, Any]:
    """Health has no daily swing to average away, so it always comes at the finest."""
    result: dict[str, Any] = {"since": since, "until": until, "pump": None, "health": None}
    for measurement in _FIELDS if pump else ("station",):
        tags = {"station": name} | ({"pump": pump} if pump and measurement != "station" else {})
        most = MOST_STEPS if measurement == "health" else steps
        found = store.trend(measurement, _FIELDS[measurement], tags, since, until, max_points=most + 1)
        result[measurement] = {
            field: [None if value is None else round(value, 4) for value in values]
            for field, values in found.items()
        }
    return result


def plan_and_past(
    station: Station, store: Store, schedule: Schedule | None, since: float, now: float
) -> dict[str, Any]:
    level, tags = "tank_level_m" if station.tank else "level_m", {"station": station.name}
    fields = (level, "planned_level_m", "flow_m3h", "demand_m3h", "price_per_kwh")
    past: dict[str, Any] = store.trend("station", fields, tags, since, now, max_points=MOST_STEPS // 2)
    past["level_m"] = past.pop(level)
    past["pumps"] = [
        {"id": pump.id}
        | store.trend("pump", ("running",), tags | {"pump": pump.id}, since, now, max_points=MOST_STEPS // 2)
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


def savings(store: Store, station: Station, until: float) -> dict[str, Any]:
    """Over all the agent's days, with the months that have a report."""
    hours, agent = recorded_hours(station, store, until)
    months = {f"{date.fromordinal(int(day)):%Y-%m}" for day in set(hours.day.tolist())}
    return recorded_savings(station, hours, agent, 0.0) | {"months": sorted(months, reverse=True)}


def report(
    store: Store, station: Station, simulated: bool, pump: str | None, month: str, until: float | None
) -> str:
    """Of a pump's latest test up to a time, or else of a month."""
    if pump is not None:
        return pump_test_page(station, recorded_tests(station, store, pump, until), simulated)
    return monthly_page(station, monthly_figures(station, store, month), simulated)


def journal(
    store: Store, station: Station, kind: str | None, until: float | None, limit: int, language: Language
) -> dict[str, Any]:
    """`older` is the `until` of the next page. Entries of one moment stay on one page."""
    events = store.events(kind, until=until, limit=2 * limit + 1)
    ends = (at for at in range(limit, len(events)) if events[at].time != events[limit - 1].time)
    end = next(ends, len(events))
    return {
        "entries": [_entry(event, station, language) for event in events[:end]],
        "older": events[end].time if end < len(events) else None,
    }


def _entry(event: Event, station: Station, language: Language) -> dict[str, Any]:
    data = dict(event.data)
    # An entry that another version wrote may not fit today's texts. It then keeps its own.
    with suppress(KeyError, ValueError, TypeError, SyntaxError):
        if event.kind == "alarm":
            data["message"], data["action"] = texts(data["code"], data["pump"], data["facts"], language)
        elif event.kind == "decision" and "cause" in data:
            data["cause_text"] = term(data["cause"], language)
        elif event.kind == "audit":
            data["refused"] = data["message"].startswith(f"{data['by']} was refused: ")
            if isinstance(data.get("arguments"), str):
                data["arguments"] = ast.literal_eval(data["arguments"])
    return {"id": event.id, "time": iso(event.time, station.timezone), "kind": event.kind, "data": data}
