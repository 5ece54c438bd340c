"""Level control of a wet well."""

from __future__ import annotations

from pumpwarden.control.strategies.level import LevelControl, SensorTest
from pumpwarden.sensing.live import Sensed


class WellControl(LevelControl):
    more_reason, less_reason, full_reason = "level_up", "level_down", "source_low"

    def _source_at(self, level_m: float) -> float:
        return level_m

    def _next_test(self, pumping: bool) -> SensorTest | None:
        floor_m = ((self._model.source.min_level_m or 0.0) + self._storage.stop_m) / 2
        return SensorTest.STOP_PUMPS if pumping else SensorTest.PUMP_MORE if self._need_m > floor_m else None

    def obstacle(self, sensed: Sensed) -> str | None:
        low = (sensed.measured.level_m or 0.0) < self._start_m
        return "float_up" if low and sensed.snapshot.flag("station.high_level_float") else None
