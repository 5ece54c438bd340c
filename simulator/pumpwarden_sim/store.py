"""Water that stands: in a tank or a wet well, and around a borehole."""

from __future__ import annotations

import math

import numpy as np

from pumpwarden.station.system import VolumeSpec
from pumpwarden_sim.datasheet import Lookup

USUAL_RECOVERY_S = 1800.0
FAR_M = 10_000.0  # Its walls go on this far beyond the points that the file gives.


class Vessel:
    def __init__(self, area_m2: float | None, table: VolumeSpec | None) -> None:
        levels, volumes = np.array(
            sorted(set(table.points)) if table else [(0.0, 0.0), (1.0, area_m2 or 1.0)]
        ).T
        volumes = volumes + 1e-4 * np.ptp(volumes) / np.ptp(levels) * (levels - levels[0]) * bool(table)
        areas = np.diff(volumes) / np.diff(levels)
        levels = np.r_[levels[0] - FAR_M, levels, levels[-1] + FAR_M]
        volumes = np.r_[volumes[0] - FAR_M * areas[0], volumes, volumes[-1] + FAR_M * areas[-1]]
        self.volume_m3, self.level_m = Lookup(levels, volumes), Lookup(volumes, levels)

    def add(self, level_m: float, volume_m3: float, brim_m: float) -> tuple[float, float]:
        """The new level, and what has spilled."""
        held_m3 = self.volume_m3(level_m) + volume_m3
        spilled_m3 = held_m3 - self.volume_m3(brim_m)
        return (brim_m, spilled_m3) if spilled_m3 > 0 else (self.level_m(held_m3), 0.0)


def settling_m(drawdown_m: float, settled_m: float, step_s: float, recovery_s: float | None) -> float:
    """How far a borehole's drawdown moves in one step."""
    return -math.expm1(-step_s / (recovery_s or USUAL_RECOVERY_S)) * (settled_m - drawdown_m)
