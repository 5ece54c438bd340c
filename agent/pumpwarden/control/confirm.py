"""Checks that pumps do as they were told: that they keep running, full of water, and stop when asked."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

from pumpwarden.control.roster import Roster
from pumpwarden.sensing.causes import delivers_nothing, draws_too_little, runs_dry
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.tolerances import SPEED_TOLERANCE

DRY_S = 10.0  # Longer than a power meter's damping, and short enough for a mechanical seal.


class OnDelay:
    """Times conditions, each under a name."""

    def __init__(self) -> None:
        self._marks: dict[str, tuple[float, float]] = {}

    def lasted_s(self, now: float, name: str, holds: bool, progress: float = 0.0) -> float:
        """It starts again when `progress` rises, which tells a slow ramp from one that has stalled."""
        if not holds:
            self._marks.pop(name, None)
            return 0.0
        if name not in self._marks or progress > self._marks[name][0] + SPEED_TOLERANCE:
            self._marks[name] = (progress, now)
        return now - self._marks[name][1]


class Confirmation:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._timers: defaultdict[str, OnDelay] = defaultdict(OnDelay)  # Of each pump.

    def lost(
        self, now: float, measured: Measured, model: Station, told: Collection[str], joining: Collection[str]
    ) -> set[str]:
        """The pumps that were `told` to run, and can no longer be counted on. Failures go into the roster."""
        lost, control = set(), model.file.control
        for name, state in measured.pumps.items():
            wanted, running = name in told or name in joining, bool(state.running)
            if not (wanted or running):
                self._timers.pop(name, None)
                continue
            pump, timers = model.by_id[name], self._timers[name]
            patience_s = control.confirm_s + (0.0 if pump.variable else control.soft_start_s)
            unwanted = bool(state.remote) and not wanted
            if timers.lasted_s(now, "not stopping", unwanted, -(state.speed or 0.0)) > patience_s:
                self._roster.fail(name, "stop")
            light = draws_too_little(pump, state)
            idle = running and not state.ramping and (light or delivers_nothing(pump, measured))
            if timers.lasted_s(now, "not pumping", idle) > 3 * DRY_S:
                self._roster.mark_last_choice(name)
            dry = timers.lasted_s(now, "dry", wanted and light and runs_dry(model, pump, measured)) > DRY_S
            if wanted and (state.fault or state.drawn_down or not state.remote):
                lost.add(name)
            elif dry or (wanted and not running and name not in joining):
                self._roster.fail(name, "dry" if dry else "run")
                lost.add(name)
        return lost
