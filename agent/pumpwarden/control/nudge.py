"""Proves that a PLC without `plc.heartbeat` still runs: when no reading moves, the VFDs' speed is nudged."""

from __future__ import annotations

from collections.abc import Mapping

from pumpwarden.control.guard import Request, clear_of_bands
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.tolerances import SPEED_TOLERANCE

NUDGE_PER_S = 0.003  # As a share of nominal speed: 0.15 Hz more each second.
SILENT_S = 120.0


class Nudge:
    def __init__(self, station: Station) -> None:
        self._station, self._control = station, station.file.control
        self._enough = 2 * SPEED_TOLERANCE  # Even the coarsest register shows this change of speed.
        self._values: list[float | None] = []
        self._setting: Mapping[str, float] = {}
        self._still_s = 0.0
        self._waited = 0.0  # As a share of the time that an answer may take.

    @property
    def unanswered(self) -> bool:
        return self._waited >= 1

    @property
    def silent(self) -> bool:
        """Whether nothing has moved for so long that, with no VFD to nudge, a pump should be switched."""
        return self._still_s > SILENT_S

    def observe(self, elapsed_s: float, snapshot: Snapshot, setting: Mapping[str, float] | None) -> None:
        """`setting` is None unless the agent is in control."""
        if setting is None or "plc.heartbeat" in snapshot.readings:
            self._still_s = self._waited = 0.0
            return
        values = [each.value for name, each in snapshot.readings.items() if not name.endswith("_request")]
        if values != self._values:
            self._values, self._setting, self._still_s, self._waited = values, dict(setting), 0.0, 0.0
            return
        control, before = self._control, self._setting
        self._still_s += (step_s := min(elapsed_s, 2 * control.period_s))
        if setting.keys() != before.keys():  # A start or a stop has its own time to show.
            self._waited += step_s / (control.confirm_s + control.soft_start_s)
        if any(abs(setting.get(name, speed) - speed) >= self._enough for name, speed in before.items()):
            self._waited += step_s / control.stale_s

    def applied_to(self, request: Request) -> Request:
        most = 1.25 * self._enough
        if (size := min(NUDGE_PER_S * (self._still_s - 2 * self._control.stale_s), most)) <= 0:
            return request
        speeds = {}
        for name, speed in request.speeds.items():
            pump = self._station.by_id[name]
            way = 1 if speed + most <= pump.max_speed else -1
            speeds[name] = clear_of_bands(pump, pump.within_range(speed + way * size))
        return request._replace(speeds=speeds)
