"""The conditions that raise alarms. Each cause gives one: a rule is silent where another explains it."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pumpwarden.alarms.book import AlarmBook, Condition, Unjudged
from pumpwarden.control.controller import Controller
from pumpwarden.control.handshake import SELF_EXPLAINING
from pumpwarden.control.roster import Roster
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.point import Duty
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.plausibility import runs_dry
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot

HEAD_CODES = ("low_head", "high_head", "burst_main", "implausible")
LEVEL_CODES = ("high_level", "low_level")
# A measured duty is noisy, so a limit alarm needs this much excess to be raised, and none to stay.
LIMIT_DEAD_BAND = 0.03


def unjudged(measured: Measured) -> list[Unjudged]:
    """The alarms whose inputs are unknown. Losing sight of a fault does not clear it."""
    found: list[Unjudged] = [*LEVEL_CODES] if measured.level_m is None else []
    if None in (measured.speeds, measured.flow_m3h, measured.head_m) or measured.head_estimated:
        found += HEAD_CODES
    for name, state in measured.pumps.items():
        if state.running is None and state.fault is None:
            found.append(("pump_tripped", name))
        if state.running is not False:
            if None in (state.speed, state.power_kw):
                found.append(("dry_running", name))
            if None in (state.speed, state.flow_m3h, state.head_m):
                found.append(("outside_limits", name))
    return found


def signal_conditions(station: Station, snapshot: Snapshot) -> list[Condition]:
    """One condition for each link that is down, and one for each device with bad signals."""
    conditions = [
        Condition("no_link", None, {"device": n, "detail": why}, n) for n, why in snapshot.outages.items()
    ]
    faulty: dict[str, list[str]] = {}
    for name, reading in snapshot.readings.items():
        if reading.quality != "good" and reading.quality != "no_link" and name in station.file.signals:
            faulty.setdefault(station.file.signals[name].device, []).append(f"{name} ({reading.quality})")
    for device, names in faulty.items():
        detail = ", ".join(names[:4]) + (", …" if len(names) > 4 else "")
        conditions.append(Condition("bad_signal", None, {"device": device, "detail": detail}, device))
    return conditions


def pump_conditions(
    model: Station, measured: Measured, roster: Roster, book: AlarmBook
) -> Iterator[Condition]:
    limits = Limits(model, measured.level_m)
    for pump in model.pumps:
        state, record = measured.pumps[pump.id], roster.records[pump.id]
        if state.fault and roster.in_service(pump.id):
            yield Condition("pump_tripped", pump.id)
        elif record.failure:
            yield Condition("pump_failed", pump.id, {"failure": record.failure})
        if record.taken_out and record.running:
            yield Condition("still_running", pump.id)
        if (
            len(record.starts) > pump.starts_per_hour
            and (starts := roster.recent_starts(pump.id)) > pump.starts_per_hour
        ):
            yield Condition("too_many_starts", pump.id, {"starts": starts, "limit": pump.starts_per_hour})
        if not state.running or not state.speed or state.speed < 0.3:
            continue
        if runs_dry(pump, state):
            facts = {"power": state.power_kw, "least": pump.input_power_kw(0.0, state.speed)}
            yield Condition("dry_running", pump.id, facts)
            continue
        if state.flow_m3h is not None and state.head_m is not None and not book.active("implausible"):
            found = limits.violations(Duty(pump, state.speed, state.flow_m3h, state.head_m))
            worst = max(found, key=lambda violation: violation.excess, default=None)
            if worst and (
                worst.excess > LIMIT_DEAD_BAND
                or book.active("outside_limits", pump.id)
                or worst.rule == "skip_band"
            ):
                yield Condition(
                    "outside_limits",
                    pump.id,
                    {"rule": worst.rule, "value": worst.value, "limit": worst.limit},
                )


def process_conditions(
    station: Station, measured: Measured, controller: Controller, book: AlarmBook
) -> Iterator[Condition]:
    source, well, main, strategy = station.source, station.well, station.destination, controller.strategy
    flow_m3h, head_m, level_m = measured.flow_m3h, measured.head_m, measured.level_m
    if source.runs_dry(level_m, 0.1 if book.active("low_level") else 0.0):
        yield Condition("low_level", None, {"level": level_m, "limit": source.min_level_m})
    if (
        well
        and level_m is not None
        and level_m > (well.high_m if book.active("high_level") else well.alarm_level_m)
    ):
        yield Condition("high_level", None, {"level": level_m, "limit": well.max_level_m})
    if flow_m3h is None or head_m is None or measured.head_estimated:
        return
    if controller.implausible:
        yield Condition("implausible", None, {"flow": flow_m3h, "head": head_m})
        return
    if main.overloaded(head_m, 0.98 if book.active("high_head") else 1.0):
        yield Condition("high_head", None, {"head": head_m, "limit": main.max_head_m})
    if strategy.burst_above_m3h is not None:
        yield Condition("burst_main", None, {"flow": flow_m3h, "limit": strategy.burst_above_m3h})
    elif head_m < (strategy.target_head_m or -math.inf) - (1.0 if book.active("low_head") else 2.0):
        yield Condition("low_head", None, {"head": head_m, "target": strategy.target_head_m})


def control_conditions(controller: Controller) -> Iterator[Condition]:
    handshake = controller.handshake
    if not controller.in_control and handshake.reason not in SELF_EXPLAINING:
        yield Condition("control_lost", None, {"cause": handshake.reason})


def health_conditions(health: HealthMonitor) -> list[Condition]:
    return [Condition(*finding) for finding in health.findings]
