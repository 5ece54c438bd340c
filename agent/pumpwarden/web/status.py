"""A running station as JSON."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from pumpwarden.alarms.catalog import term
from pumpwarden.control.advice import WORTH_SAYING, recommendation, scheduled
from pumpwarden.cycle import Cycle, Outcome
from pumpwarden.health.waste import Waste
from pumpwarden.history.measurements import pump_fields, station_fields
from pumpwarden.history.store import Store
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.verdict import window_hz
from pumpwarden.station.alarms import Language
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.settings import MODES
from pumpwarden.station.times import iso


class Live(Protocol):
    """What the page needs of a running station."""

    station: Station
    cycle: Cycle
    outcome: Outcome | None
    simulated: bool

    @property
    def store(self) -> Store: ...

    @property
    def waste(self) -> Waste: ...

    @property
    def age_s(self) -> float | None: ...

    @property
    def alive(self) -> bool: ...

    def figures(self) -> dict[str, float | None]: ...

    async def act(self, action: str, by: str, arguments: Mapping[str, Any]) -> None: ...

    async def audit(self, record: Mapping[str, Any]) -> None: ...

    def note(self, record: Mapping[str, Any]) -> None: ...


class Judged(NamedTuple):
    """What follows from one outcome alone. That is frozen, so any thread may work this out."""

    outcome: Outcome
    station: dict[str, Any]
    pumps: dict[str, dict[str, Any]]


def judge(outcome: Outcome) -> Judged:
    assessment = outcome.assessment
    measured, model = assessment.measured, assessment.optimum.model
    if measured.flow_m3h is not None:
        # Solved first, since a cached property holds a lock that the cycle may need for as long as it works.
        assessment.optimum.at(measured.flow_m3h, measured.level_m, assessment.usable)
    planned = None if outcome.set_aside else outcome.planned
    advice = scheduled(assessment, planned) if planned else recommendation(assessment)
    limits = Limits(model, measured.level_m)
    station = station_fields(assessment) | {
        "flow_estimated": measured.flow_estimated,
        "head_estimated": measured.head_estimated,
        "recommendation": advice.to_json() if advice else None,
        "outages": dict(outcome.snapshot.outages),
    }
    return Judged(outcome, station, {pump.id: _duty(outcome, limits, pump) for pump in model.pumps})


def _duty(outcome: Outcome, limits: Limits, pump: Pump) -> dict[str, Any]:
    measured = outcome.assessment.measured
    state = measured.pumps[pump.id]
    least_hz, most_hz = (None, None) if measured.head_m is None else window_hz(limits, pump, measured.head_m)
    return {
        "id": pump.id,
        "running": state.running,
        **pump_fields(outcome.assessment, pump.id),
        "flow_estimated": state.flow_estimated,
        "variable": pump.variable,
        "fault": state.fault,
        "remote": state.remote,
        "min_hz": least_hz,
        "max_hz": most_hz,
    }


def status(live: Live, language: Language | None = None, judged: Judged | None = None) -> dict[str, Any]:
    """This reads the cycle's state, so it runs on the loop. It is quick if it is given `judged`."""
    station, cycle = live.station, live.cycle
    language, controller = language or station.file.alarms.language, cycle.controller
    judged = judged or (judge(live.outcome) if live.outcome else None)
    result: dict[str, Any] = {
        "name": station.name,
        "kind": station.file.system.kind,
        "mode": cycle.mode,
        "simulated": live.simulated,
        "stale": not live.alive,
        "time": iso(judged.outcome.snapshot.time if judged else None, station.timezone),
        "in_control": controller.in_control,
        "locked_out": controller.rescues.locked_out,
        "not_in_control_because": None
        if controller.in_control
        else term(controller.handshake.reason, language),
        "schedule": _schedule(cycle, language),
        "pump_test": controller.tests.progress(),
        **dict.fromkeys(("flow_m3h", "head_m", "power_kw", "optimal_power_kw", "efi")),
        "pumps": [],
        "alarms": [alarm.to_json(station.timezone, language) for alarm in cycle.book.alarms],
    }
    if judged is None:
        return result
    pumps = [duty | _record(cycle, name) for name, duty in judged.pumps.items()]
    return result | judged.station | {"target_head_m": controller.strategy.target_head_m, "pumps": pumps}


def _schedule(cycle: Cycle, language: Language) -> dict[str, Any] | None:
    if (follower := cycle.follower) is None:
        return None
    return {
        "followed": cycle.controller.in_control and follower.cause is None,
        "set_aside": follower.cause,
        "set_aside_because": follower.cause and term(follower.cause, language),
        "failure": follower.failure,
        "month_peak_kw": follower.tally.month_peak_kw,
    }


def _record(cycle: Cycle, pump_id: str) -> dict[str, Any]:
    roster = cycle.roster
    return {
        "in_service": roster.in_service(pump_id),
        "failed_to": roster.records[pump_id].failure,
        "run_hours": roster.records[pump_id].run_s / 3600,
        "starts": roster.records[pump_id].start_count,
        "starts_last_hour": roster.recent_starts(pump_id),
        "health": cycle.health.report(pump_id),
    }


def details(live: Live, language: Language, judged: Judged | None) -> dict[str, Any]:
    """The status, with the settings and words that the page needs to show it."""
    result, file = status(live, language, judged), live.station.file
    for entry in result["pumps"]:
        pump, cause = live.station.by_id[entry["id"]], entry["health"]["cause"]
        entry["range_hz"] = file.frequency_range_hz(pump.spec)
        entry["skip_bands_hz"] = pump.spec.skip_bands_hz
        own = pump.spec.borehole
        entry["borehole"] = (
            {"min_level_m": own.min_level_m, "rest_level_m": own.rest_level_m} if own else None
        )
        entry["most_starts_per_hour"] = pump.starts_per_hour
        entry["health"]["cause_text"] = cause and term(cause, language)
    optimal, system = judged.outcome.assessment.optimal if judged else None, file.system
    well, tank, storage = live.station.well, live.station.tank, live.station.storage
    band = (well.stop_m, well.start_m, well.high_m) if well else (None, None, None)
    return result | {
        "optimum_fallback": optimal.fallback if optimal else None,
        "settings": {
            "timezone": file.timezone,
            "display": {
                key: unit._asdict() for key, unit in file.display.shown().items() if unit.factor != 1
            },
            "modes": [mode for mode in MODES if mode != "control" or file.control.mode == "control"],
            "longest_shelf_hours": file.alarms.longest_shelf_hours,
            "least_saving_share": WORTH_SAYING,
            "price_per_kwh": judged.outcome.assessment.price_per_kwh
            if judged
            else file.economics.mean_price_per_kwh,
            "tank": {"min_level_m": tank.min_level_m, "max_level_m": tank.max_level_m} if tank else None,
            "band_m": storage.ends_m if storage else None,
            "currency": file.economics.currency,
            "efficiency_loss_points": file.health.efficiency_loss_points,
            "early_warning_points": file.health.early_warning_points,
            "min_level_m": system.min_level_m,
            "max_level_m": system.rest_level_m if system.max_level_m is None else system.max_level_m,
            **dict(zip(("stop_level_m", "start_level_m", "high_level_m"), band, strict=True)),
        },
    }
