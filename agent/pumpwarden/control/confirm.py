"""Checks that pumps do as they were told: that they keep running, full of water, and stop when asked."""

from __future__ import annotations

from collections.abc import Collection

from pumpwarden.control.roster import Roster
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.plausibility import delivers_nothing, draws_too_little, runs_dry
from pumpwarden.station.model import Station

DRY_S = 10.0  # Longer than a power meter's damping, and short enough for a mechanical seal.
MOVED = 0.01  # A share of nominal speed that no drive's reading shows as noise.


class Progress:
    """Tells a ramp that is slower than the station file says from one that has stalled."""

    def __init__(self) -> None:
        self._marks: dict[str, tuple[float, float]] = {}

    def still_s(self, now: float, name: str, gain: float) -> float:
        """Time since `gain` last rose."""
        if name not in self._marks or gain > self._marks[name][0] + MOVED:
            self._marks[name] = (gain, now)
        return now - self._marks[name][1]

    def forget(self, name: str) -> None:
        self._marks.pop(name, None)


class Confirmation:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._stopping, self._dry, self._light = Progress(), Progress(), Progress()

    def lost(
        self,
        now: float,
        measured: Measured,
        model: Station,
        told_to_run: Collection[str],
        joining: Collection[str],
    ) -> set[str]:
        """The pumps that can no longer be counted on. Failures go into the roster."""
        lost, control = set(), model.file.control
        for name, state in measured.pumps.items():
            patience_s = control.confirm_s + (0.0 if model.by_id[name].variable else control.soft_start_s)
            wanted = name in told_to_run or name in joining
            if wanted or not (state.running and state.remote):
                self._stopping.forget(name)
            elif self._stopping.still_s(now, name, -(state.speed or 0.0)) > patience_s:
                self._roster.fail(name, "stop")
            dry = wanted and runs_dry(model, model.by_id[name], measured)
            pump = model.by_id[name]
            if state.ramping or not (draws_too_little(pump, state) or delivers_nothing(pump, measured)):
                self._light.forget(name)
            elif self._light.still_s(now, name, 0.0) > 3 * DRY_S:
                self._roster.shun(name)
            if not dry:
                self._dry.forget(name)
            if wanted and (state.fault or state.drawn_down or not state.remote):
                lost.add(name)
            elif wanted and not state.running and name not in joining:
                self._roster.fail(name, "run")
                lost.add(name)
            elif dry and self._dry.still_s(now, name, 0.0) > DRY_S:
                self._roster.fail(name, "dry")
                lost.add(name)
        return lost
