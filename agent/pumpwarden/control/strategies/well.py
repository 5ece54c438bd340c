"""Level control of a wet well."""

from __future__ import annotations

from typing import Literal

from pumpwarden.control.strategies.level import LevelControl
from pumpwarden.sensing.live import Sensed
from pumpwarden.station.model import Station
from pumpwarden.station.parts import WetWell
from pumpwarden.station.storage import Storage


class WellControl(LevelControl):
    reasons = ("level_up", "level_down", "source_low")

    def __init__(self, station: Station, storage: Storage, well: WetWell) -> None:
        super().__init__(station, storage)
        self._test_floor_m = (well.min_level_m + well.stop_m) / 2

    def _source_at(self, level_m: float) -> float:
        return level_m

    def _next_test(self, need_m: float, pumping: bool) -> Literal["run", "stop"] | None:
        return "stop" if pumping else "run" if need_m > self._test_floor_m else None

    def obstacle(self, sensed: Sensed) -> str | None:
        low = (sensed.measured.level_m or 0.0) < self._start_m
        return "float_up" if low and sensed.snapshot.flag("station.high_level_float") else None
