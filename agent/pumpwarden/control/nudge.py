"""Proves that a PLC without `plc.heartbeat` still runs: when no reading moves, the VFDs' speed is nudged."""

from __future__ import annotations

from collections.abc import Mapping

from pumpwarden.control.guard import Request, clear_of_bands
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot

STILL_S = 6.0
# As shares of nominal speed: 0.15 Hz more each second, and 1.2 Hz, which the coarsest register shows.
NUDGE_PER_S, ENOUGH = 0.003, 0.024
ANSWER_S = 3.0
SILENT_S = 120.0


class Nudge:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._values: list[float | None] = []
        self._setting: Mapping[str, float] = {}
        self._still_s = self._asked_s = 0.0

    @property
    def unanswered(self) -> bool:
        return self._asked_s >= ANSWER_S

    @property
    def silent(self) -> bool:
        """Whether nothing has moved for so long that, with no VFD to nudge, a pump should be switched."""
        return self._still_s > SILENT_S

    def observe(self, elapsed_s: float, snapshot: Snapshot, setting: Mapping[str, float] | None) -> None:
        """`setting` is None unless the agent is in control."""
        if setting is None or "plc.heartbeat" in snapshot.readings:
            self._still_s = self._asked_s = 0.0
            return
        values = [
            reading.value for name, reading in snapshot.readings.items() if not name.endswith("_request")
        ]
        if values != self._values:
            self._values, self._setting, self._still_s, self._asked_s = values, dict(setting), 0.0, 0.0
            return
        step_s = min(elapsed_s, 2 * self._station.file.control.period_s)
        self._still_s += step_s
        control = self._station.file.control
        if setting.keys() != self._setting.keys():  # A start or a stop has its own time to show.
            self._asked_s += step_s * ANSWER_S / (control.confirm_s + control.soft_start_s - ANSWER_S)
        if any(
            abs(setting[name] - speed) >= ENOUGH for name, speed in self._setting.items() if name in setting
        ):
            self._asked_s += step_s

    def applied_to(self, request: Request) -> Request:
        size = min(NUDGE_PER_S * (self._still_s - STILL_S), 1.25 * ENOUGH)
        if size <= 0:
            return request
        speeds = dict(request.speeds)
        for name, speed in request.speeds.items():
            pump = self._station.by_id[name]
            way = 1 if speed + 1.25 * ENOUGH <= pump.max_speed else -1
            speeds[name] = clear_of_bands(pump, pump.within_range(speed + way * size))
        return request._replace(speeds=speeds)
