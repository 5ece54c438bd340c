"""A data sheet as dense tables. The plant shares no formula code with the agent, whose errors it must show."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np
from numpy.typing import NDArray

from pumpwarden.station.pumps import CurveSpec, PumpModelSpec

Array = NDArray[np.float64]

KW_PER_M3H_M = 9.81 / 3600
ROWS = 600


def tabulate(spec: CurveSpec, at: Array) -> Array:
    """Points are joined by blending the parabolas through each three of them, and continued by the end ones."""
    if spec.points is None:
        return np.asarray(np.polynomial.polynomial.polyval(at, spec.polynomial or (0.0,)), dtype=float)
    xs, ys = np.array(spec.points).T
    if len(xs) == 2:
        return np.asarray(np.polyval(np.polyfit(xs, ys, 1), at), dtype=float)
    values = np.zeros_like(at)
    middles = xs[1:-1]
    for index in range(len(middles)):
        parabola = np.polynomial.Polynomial.fit(xs[index : index + 3], ys[index : index + 3], 2)
        values += np.interp(at, middles, np.arange(len(middles)) == index) * parabola(at)
    return values


class Lookup:
    """Linear interpolation in a table, held at its ends."""

    def __init__(self, xs: Array, ys: Array) -> None:
        self._xs: list[float] = xs.tolist()
        self._ys: list[float] = ys.tolist()

    def __call__(self, x: float) -> float:
        xs, ys = self._xs, self._ys
        index = bisect_right(xs, x)
        if index == 0 or index == len(xs):
            return ys[0] if index == 0 else ys[-1]
        return ys[index - 1] + (ys[index] - ys[index - 1]) * (x - xs[index - 1]) / (xs[index] - xs[index - 1])


def load_curve(spec: CurveSpec | None, otherwise: float) -> Lookup:
    if spec is not None and spec.points:
        loads = np.linspace(spec.points[0][0], spec.points[-1][0], 100)
        return Lookup(loads, np.minimum(tabulate(spec, loads), 1.0))
    return Lookup(np.zeros(1), np.array([spec.polynomial[0] if spec and spec.polynomial else otherwise]))


class DataSheet:
    """Everything is at nominal speed."""

    def __init__(self, spec: PumpModelSpec) -> None:
        self.left_m3h, self.right_m3h = spec.working_zone_m3h
        self.speed_exponent = spec.efficiency_speed_exponent
        flows = np.linspace(0, 3 * self.right_m3h, ROWS)
        heads = tabulate(spec.head_m, flows)
        if spec.head_m.points and spec.head_m.points[0][1] >= spec.head_m.points[1][1]:
            # A falling curve is not given a hump that nobody measured.
            first = flows <= spec.head_m.points[0][0]
            heads[first] = np.maximum.accumulate(heads[first][::-1])[::-1]
        top = int(np.argmax(np.where(flows <= self.right_m3h, heads, -np.inf)))
        falling = np.minimum.accumulate(heads[top:])
        self.shutoff_m, self.peak_m = float(heads[0]), float(heads[top])
        self.flow_at = Lookup(falling[::-1], flows[top:][::-1])
        near = (flows >= 0.5 * self.left_m3h) & (flows <= 1.02 * self.right_m3h)
        water_kw = KW_PER_M3H_M * flows[near] * heads[near]
        if spec.efficiency_pct is not None:
            efficiency = np.clip(tabulate(spec.efficiency_pct, flows[near]) / 100, 0.05, 1)
        else:
            assert spec.shaft_power_kw is not None
            efficiency = np.clip(water_kw / tabulate(spec.shaft_power_kw, flows[near]), 0.05, 1)
        shaft_kw = water_kw / efficiency
        best = int(np.argmax(efficiency))
        self.best_m3h, self.best_head_m = float(flows[near][best]), float(heads[near][best])
        self.best_efficiency, self.best_shaft_kw = float(efficiency[best]), float(shaft_kw[best])
        self.efficiency = Lookup(flows[near], efficiency)
        # A shut-in pump still churns water.
        self.shaft_kw = Lookup(np.append(0, flows[near]), np.append(0.8 * shaft_kw[0], shaft_kw))
