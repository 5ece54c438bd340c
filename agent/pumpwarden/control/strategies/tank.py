"""Level control of a tank, which also spares the source that it is filled from."""

from __future__ import annotations

from pumpwarden.control.strategies.base import SOURCE_FILTER, Inputs, SourceLevel
from pumpwarden.control.strategies.level import LevelControl, SensorTest
from pumpwarden.control.tuning import LowPass
from pumpwarden.sensing.live import Sensed
from pumpwarden.station.model import Station
from pumpwarden.station.storage import Storage

LEAST_SHARE = 0.3  # Of the wanted flow, at the bottom of the source's reserve.
TEST_ROOM_M = 0.2  # The level may move this far in a sensor test before a stuck sensor is found.
EMPTY_M = 0.3  # A tank that reads this far below its reserve counts as empty.
TEST_FLOW = 1.8  # A test by more pumping takes this many times the demand.


class TankControl(LevelControl):
    more_reason, less_reason, full_reason = "tank_needs_water", "tank_fills", "tank_full"

    def __init__(self, station: Station, storage: Storage) -> None:
        super().__init__(station, storage)
        self._urgent_m = -storage.inside_m(storage.need_m, 0.5)
        self._source = SourceLevel(station.source, LowPass(*SOURCE_FILTER))

    def _source_at(self, level_m: float) -> float | None:
        return self._source.level_m

    def _next_test(self, pumping: bool) -> SensorTest | None:
        """Away from an end that is near, so that a stuck sensor is found before that is reached."""
        if pumping and self._need_m < self._urgent_m - TEST_ROOM_M:
            return SensorTest.STOP_PUMPS
        return SensorTest.PUMP_MORE if self._need_m > self._stop_m + TEST_ROOM_M else None

    def obstacle(self, sensed: Sensed) -> str | None:
        if (level_m := sensed.measured.tank_level_m) is None:
            return None
        # A broken 4–20 mA loop reads as an empty tank. The PLC may have a sensor of its own, so it takes over.
        if level_m < self._storage.need_m - EMPTY_M and sensed.tank_rests:
            return "not_coping"
        low = -level_m > self._full_m + TEST_ROOM_M / 2
        return "float_up" if low and sensed.snapshot.flag("station.high_level_float") else None

    def has_room_for_test(self, begun: bool) -> bool:
        return self._source.reserve == 1 and not self._source.must_rest and super().has_room_for_test(begun)

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        self._source.observe(inputs.elapsed_s, inputs.sensed.measured.source_m)
        super().observe(inputs, in_control, changing)
        if self._source.must_rest or inputs.sensed.snapshot.flag("station.high_level_float"):
            self.must_stop, self.stop_reason = True, "source_low" if self._source.must_rest else "tank_full"
        self.urgent &= self._source.reserve == 1  # Pumps that spare their source are doing all that they can.

    def _wanted_m3h(self, need_m: float) -> float:
        wanted_m3h, share = super()._wanted_m3h(need_m), max(self._source.reserve, LEAST_SHARE)
        if self._test is SensorTest.PUMP_MORE:
            wanted_m3h = min(TEST_FLOW * max(self._range.economic_m3h, self._demand_m3h), self._ceiling_m3h)
        return wanted_m3h if share == 1 else share * min(wanted_m3h, self._range.most_m3h)
