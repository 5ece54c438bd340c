"""Level control of a tank, which also spares the source that it is filled from."""

from __future__ import annotations

from typing import Literal

from pumpwarden.control.strategies.base import Inputs, smoothing
from pumpwarden.control.strategies.level import LevelControl
from pumpwarden.control.strategies.setpoint import LEVEL_FILTER, RESTART_RESERVE, STOP_RESERVE
from pumpwarden.sensing.live import Sensed
from pumpwarden.station.model import Station
from pumpwarden.station.storage import Storage

LEAST_SHARE = 0.3  # Of the wanted flow, at the bottom of the source's reserve.
TEST_ROOM_M = 0.2  # That a test may take before a stuck sensor is found.
EMPTY_M = 0.3  # Below the reserve.
TEST_FLOW = 1.8  # A test by more pumping takes this many times the demand.


class TankControl(LevelControl):
    reasons = ("tank_needs_water", "tank_fills", "tank_full")

    def __init__(self, station: Station, storage: Storage) -> None:
        super().__init__(station, storage)
        self._urgent_m = -storage.inside_m(storage.need_m, 0.5)
        self._filtered_source_m: float | None = None
        self._source_low, self._share = False, 1.0

    def _source_at(self, level_m: float) -> float | None:
        return self._filtered_source_m

    def _next_test(self, need_m: float, pumping: bool) -> Literal["run", "stop"] | None:
        """Away from an end that is near, so that a stuck sensor is found before that is reached."""
        if pumping and need_m < self._urgent_m - TEST_ROOM_M:
            return "stop"
        return "run" if need_m > self._stop_m + TEST_ROOM_M else None

    def obstacle(self, sensed: Sensed) -> str | None:
        level_m = sensed.measured.tank_level_m
        # A dead loop reads as an empty tank does. The PLC can do no less, and may have a sensor of its own.
        if level_m is not None and level_m < self._storage.need_m - EMPTY_M and sensed.tank_rests:
            return "not_coping"
        low = level_m is not None and -level_m > self._full_m + TEST_ROOM_M / 2
        return "float_up" if low and sensed.snapshot.flag("station.high_level_float") else None

    def has_room_for_test(self, begun: bool) -> bool:
        return self._share == 1 and not self._source_low and super().has_room_for_test(begun)

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        source, level_m = inputs.model.source, inputs.sensed.measured.source_m
        if level_m is not None:
            before_m = level_m if self._filtered_source_m is None else self._filtered_source_m
            level_m = before_m + smoothing(inputs.elapsed_s, *LEVEL_FILTER) * (level_m - before_m)
            self._filtered_source_m = level_m
            if source.min_level_m is not None:
                reserve = (level_m - source.min_level_m) / source.reserve_m
                self._source_low = reserve < RESTART_RESERVE if self._source_low else reserve <= STOP_RESERVE
                self._share = min(max(reserve, LEAST_SHARE), 1.0)
        super().observe(inputs, in_control, changing)
        if self._source_low:
            self.must_stop, self.stop_reason = True, "source_low"
        elif inputs.sensed.snapshot.flag("station.high_level_float"):
            self.must_stop, self.stop_reason = True, "tank_full"
        self.urgent &= self._share == 1  # Pumps that spare their source are doing all that they can.

    def _wanted_m3h(self, need_m: float) -> float:
        wanted_m3h = super()._wanted_m3h(need_m)
        if self._test == "run":
            wanted_m3h = min(TEST_FLOW * self._base_m3h, self._ceiling_m3h)
        return wanted_m3h if self._share == 1 else self._share * min(wanted_m3h, self._most_m3h)
