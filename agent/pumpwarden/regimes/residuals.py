"""How far measured flows and powers lie from what the curves predict for the measured head and speeds.

Each pump has three unknowns: a factor on its head, a flow that leaks back inside it, and a factor on its
power. One meter for several pumps gives one equation for all of them, so estimators that use this tell
pumps apart by the different combinations and speeds at which they run.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Pump

# Drives report their frequency far more exactly than flow, head and power are measured.
SPEED_NOISE_SHARE = 0.25


class Seen(NamedTuple):
    """One running pump. `near_m3h` is where its curves are taken as straight; `flow_m3h` is its own meter's."""

    pump: Pump
    speed: float
    head_m: float
    near_m3h: float
    flow_m3h: float | None
    power_kw: float | None
    head_factor: float = 1.0
    leak_m3h: float = 0.0
    power_factor: float = 1.0


class Residuals(NamedTuple):
    """One row for each meter. `slopes` has three columns a pump; `noise` is for a relative error of 1."""

    meters: list[tuple[str, tuple[str, ...]]]
    misses: Array
    slopes: Array
    noise: Array
    predicted: Array


def residuals(seen: Sequence[Seen], flow_m3h: float | None, power_kw: float | None) -> Residuals:
    """The station's own meters are used for what the pumps' meters leave over."""
    count = len(seen)
    model = np.zeros((2 * count, 3 * count + 1))  # Flows, then powers; the last column is the prediction.
    for at, (pump, speed, head_m, near_m3h, _, _, head_factor, leak_m3h, power_factor) in enumerate(seen):
        steepness = head_factor * pump.steepness(near_m3h, speed)
        further_m3h = (head_factor * pump.head_at(near_m3h, speed) - head_m) / steepness
        step_m3h = 0.02 * pump.curves.best_m3h
        near_kw = pump.input_power_kw(near_m3h, speed)
        kw_per_m3h = (pump.input_power_kw(near_m3h + step_m3h, speed) - near_kw) / step_m3h
        by_head = max(pump.head_at(near_m3h, speed), 0.1 * pump.shutoff_head_m(speed)) / steepness
        model[at, 3 * at], model[at, 3 * at + 1] = by_head, -1.0
        model[at, -1] = near_m3h + further_m3h - leak_m3h
        model[count + at, 3 * at] = power_factor * kw_per_m3h * by_head
        model[count + at, 3 * at + 2] = near_kw
        model[count + at, -1] = power_factor * (near_kw + kw_per_m3h * further_m3h)
    meters, rows, readings = [], [], []
    for what, first, own, total in (
        ("flow", 0, [one.flow_m3h for one in seen], flow_m3h),
        ("power", count, [one.power_kw for one in seen], power_kw),
    ):
        groups = [([at], value) for at, value in enumerate(own) if value is not None]
        if total is not None and (shared := [at for at, value in enumerate(own) if value is None]):
            groups.append((shared, total - sum(value for _, value in groups)))
        for members, value in groups:
            meters.append((what, tuple(seen[at].pump.id for at in members)))
            rows.append([float(at - first in members) for at in range(2 * count)])
            readings.append(value)
    table = np.array(rows).reshape(-1, 2 * count) @ model
    slopes, predicted = table[:, :-1], table[:, -1]
    by_head = slopes[:, ::3]
    together = by_head.sum(axis=1)
    noise = (
        np.diag(np.maximum(np.abs(predicted), np.abs(readings)) ** 2 + 1e-9) + together[:, None] * together
    )
    return Residuals(
        meters,
        readings - predicted,
        slopes,
        noise + (2 * SPEED_NOISE_SHARE) ** 2 * by_head @ by_head.T,
        predicted,
    )
