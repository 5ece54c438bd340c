"""An elastic main as one column of water with inertia, and half of the pipe's give at each end.

It shows the surge of a start or a stop and its first swing, but not the travelling wave.
"""

from __future__ import annotations

import math

GRAVITY_M_S2 = 9.81
WAVE_SPEED_M_S = 1000.0
SIZING_M_S = 1.6  # The bore is such that all pumps give this velocity: DN400 for 720 m³/h.


class Pipeline:
    """`far_m` is the head at its far end. Flows are in m³/h, and heads on any one scale."""

    def __init__(self, length_m: float, bore_mm: float | None, capacity_m3h: float, far_m: float) -> None:
        area_m2 = math.pi / 4 * (bore_mm / 1000) ** 2 if bore_mm else max(capacity_m3h, 1) / 3600 / SIZING_M_S
        self._inertia = length_m / (GRAVITY_M_S2 * area_m2) / 3600
        self.give_m3h_s_per_m = 3600 * GRAVITY_M_S2 * area_m2 * length_m / WAVE_SPEED_M_S**2 / 2
        self.flow_m3h, self.far_m = 0.0, far_m

    def _conductance(self, step_s: float, resistance: float) -> tuple[float, float]:
        """One implicit step gives flow = coasting + slope · (near head − far head)."""
        inertia, friction = self._inertia / step_s, resistance * abs(self.flow_m3h)
        slope = 1 / (inertia + 2 * friction)
        return (inertia + friction) * self.flow_m3h * slope, slope

    def to_outfall(self, step_s: float, resistance: float, near_m: float, lift_m: float) -> float:
        coasting_m3h, slope = self._conductance(step_s, resistance)
        return coasting_m3h + slope * (near_m - lift_m)

    def to_town(
        self,
        step_s: float,
        resistance: float,
        near_m: float,
        enough_m: float,
        demand_m3h: float,
        burst_m3h: float,
    ) -> tuple[float, float, float]:
        """The flow, the far head, and what the town draws: its demand at `enough_m`, and less below it."""
        coasting_m3h, slope = self._conductance(step_s, resistance)
        give = self.give_m3h_s_per_m / step_s
        # The far end's balance, with r = √(far head / enough): a·r² + burst·r + demand·min(r, 1) = supply.
        a, supply_m3h = (give + slope) * enough_m, max(coasting_m3h + slope * near_m + give * self.far_m, 0.0)
        served = supply_m3h >= a + burst_m3h + demand_m3h
        b, c = (burst_m3h, supply_m3h - demand_m3h) if served else (burst_m3h + demand_m3h, supply_m3h)
        root = (math.sqrt(b * b + 4 * a * c) - b) / (2 * a)
        far_m = enough_m * root * root
        return coasting_m3h + slope * (near_m - far_m), far_m, burst_m3h * root + demand_m3h * min(root, 1.0)
