"""The cycle in lock-step with an outside simulator: one JSON line of readings in, and one line of writes out."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pumpwarden.cycle import Cycle
from pumpwarden.errors import InputError, suggest
from pumpwarden.planning.planner import Planner
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading, Snapshot, signal_kinds
from pumpwarden.station.wiring import missing_for_control

LOOK_AHEAD_S = 3 * 3600.0  # No page shows the rest of a schedule here, so it is not worked out step by step.
LATEST_TIME = 1e11  # A greater time is in milliseconds.
EXAMPLE = '{"time": 1770000000, "signals": {"station.flow_m3h": 150.0}}'


def planner_for(station: Station) -> Planner | None:
    """For schedules that are made between two cycles."""
    return Planner(station, max(LOOK_AHEAD_S, 2 * station.file.control.min_run_s)) if station.plans else None


def plan_if_due(cycle: Cycle, planner: Planner | None) -> None:
    """Makes the schedule at once, where a live agent would leave it to the planning process."""
    if planner and cycle.follower and (situation := cycle.due_for_planning()):
        cycle.follower.take(planner.attempt(situation))


class LockStep:
    """The signals of the first line are those that the station has."""

    def __init__(self, station: Station, prices: Prices | None = None) -> None:
        self._station, self._cycle, self._planner = station, Cycle(station), planner_for(station)
        self._cycle.tariff = Tariff(station, prices)
        self._devices: dict[str, list[str]] = {}
        self._signals: set[str] = set()
        self._time = 0.0

    def answers(self, lines: Iterable[bytes]) -> Iterator[str]:
        """Each answer is given before the next line is read."""
        for number, line in enumerate(lines, 1):
            if line.strip():
                try:
                    yield json.dumps(self.answer(*_parsed(line)))
                except InputError as error:
                    raise InputError(f"standard input, line {number}: {error}") from None

    def answer(self, time: float, signals: Mapping[str, Any]) -> dict[str, Any]:
        cycle, station = self._cycle, self._station
        outcome = cycle.step(self._snapshot(time, signals))
        writes = dict(outcome.commands.values) if outcome.commands else {}
        for signal, value in writes.items():
            cycle.written(signal, value)
        plan_if_due(cycle, self._planner)
        return {
            "time": time,
            "writes": writes,
            "in_control": cycle.controller.in_control,
            "decisions": [decision.to_json() for decision in outcome.decisions],
            "alarms": [
                alarm.to_json(station.timezone, station.file.alarms.language) for alarm in cycle.book.alarms
            ],
        }

    def _snapshot(self, time: float, signals: Mapping[str, Any]) -> Snapshot:
        if time < self._time:
            raise InputError(f"time has gone back from {self._time} to {time}; send the lines in order")
        if not self._signals:
            self._learn_signals(signals)
        if extra := signals.keys() - self._signals:
            raise InputError(
                f"{min(extra)!r} was not in the first line; list it there, as null if it has no value yet"
            )
        self._time, readings, outages = time, dict[str, Reading](), {}
        silent = all(value is None for value in signals.values())
        for device, names in self._devices.items():
            if all(signals.get(name) is None for name in names):
                # Where the file names no devices, silence from everything is one lost link.
                outages["plc" if silent and not self._station.file.signals else device] = (
                    "its signals are null"
                )
                readings |= dict.fromkeys(names, Reading(None, "no_link", time))
            else:
                readings |= {name: _reading(name, signals.get(name), time) for name in names}
        return Snapshot(time, time, readings, outages)

    def _learn_signals(self, signals: Mapping[str, Any]) -> None:
        """A signal's device is the one that the file gives, or else its pump, `station` or `plc`."""
        known, mapped = signal_kinds(self._station.by_id), self._station.file.signals
        if not signals:
            raise InputError(f"the first line must list the station's signals, such as {EXAMPLE}")
        for name in sorted(signals):
            if name not in known:
                raise InputError(f"there is no signal {name!r} ({suggest(name, known)})")
            device = mapped[name].device if name in mapped else name.rpartition(".")[0]
            self._devices.setdefault(device, []).append(name)
        self._signals, file = set(signals), self._station.file
        missing = [name for name in missing_for_control(file, signals) if not known[name].written]
        if missing and file.control.mode == "control":
            raise InputError(f"control needs these signals too: {', '.join(missing)}")


def _parsed(line: bytes) -> tuple[float, Mapping[str, Any]]:
    try:
        found = json.loads(line, parse_int=float)
    except (ValueError, RecursionError) as error:
        cause = (
            f"{error.msg}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else "not UTF-8"
        )
        raise InputError(f"it is not JSON ({cause}); send one object a line, such as {EXAMPLE}") from None
    if not isinstance(found, dict) or not isinstance(found.get("signals"), dict):
        raise InputError(f'it has no "signals" object; send one such as {EXAMPLE}')
    time = found.get("time")
    if not isinstance(time, float) or not 0 <= time < LATEST_TIME:
        given = json.dumps(time)[:40] if "time" in found else "missing"
        raise InputError(f'"time" is {given}; give it as a number, in seconds since 1970, not milliseconds')
    return time, found["signals"]


def _reading(name: str, value: Any, time: float) -> Reading:
    if value is not None and not isinstance(value, int | float):
        raise InputError(f"{name} is {json.dumps(value)[:40]}; give a number, true, false or null")
    if value is None or not math.isfinite(value):
        return Reading(None, "no_value", time)
    return Reading(float(value), "good", time)
