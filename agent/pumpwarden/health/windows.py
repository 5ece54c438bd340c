"""Averages runs of steady readings into windows, which are what the health estimator is given."""

from __future__ import annotations

from dataclasses import dataclass
from operator import mul
from typing import Any, NamedTuple

from pumpwarden.sensing.measure import Measured

MOST_SAMPLES = 120
LONGEST_S = 1800.0


class PumpMeans(NamedTuple):
    speed: float
    flow_m3h: float
    head_m: float
    power_kw: float | None
    metered: bool


@dataclass(frozen=True, slots=True)
class Window:
    """The means of `samples` steady readings that span `duration_s` and end at `time`."""

    time: float
    duration_s: float
    samples: int
    pumps: dict[str, PumpMeans]
    flow_m3h: float | None
    head_m: float
    power_kw: float | None
    level_m: float | None
    critical_head_m: float | None
    head_estimated: bool


class Averager:
    """It only collects readings, and averages them when their window closes, since `add` runs in every cycle."""

    def __init__(self) -> None:
        self._shape: list[object] = []
        self._rows: list[list[float | None]] = []
        self._weights: list[int] = []
        self._samples, self._duration_s, self._time = 0, 0.0, 0.0
        self._last: Measured | None = None

    def add(
        self, time: float, duration_s: float, measured: Measured, steady: bool, samples: int = 1
    ) -> list[Window]:
        """Gives the windows that this reading closes. A window has the same pumps and instruments throughout."""
        if not steady or measured.head_m is None or measured.head_m <= 0:
            return self.close()
        flow_m3h = None if measured.flow_estimated else measured.flow_m3h
        row = [flow_m3h, measured.head_m, measured.power_kw, measured.level_m, measured.critical_head_m]
        shape: list[object] = [measured.head_estimated]
        for name, state in measured.pumps.items():
            if state.running:
                if not (state.speed and state.flow_m3h and state.head_m):
                    return self.close()
                row += (state.speed, state.flow_m3h, state.head_m, state.power_kw)
                shape.append(name)
        shape += [value is None for value in row]
        closed = self.close() if shape != self._shape else []
        self._rows.append(row)
        self._weights.append(samples)
        self._samples, self._duration_s = self._samples + samples, self._duration_s + duration_s
        self._shape, self._time, self._last = shape, time, measured
        if self._samples >= MOST_SAMPLES or self._duration_s >= LONGEST_S:
            closed += self.close()
        return closed

    def close(self) -> list[Window]:
        last, samples, duration_s = self._last, self._samples, self._duration_s
        if last is None:
            return []
        means: list[Any] = [
            None if column[0] is None else sum(map(mul, column, self._weights)) / samples
            for column in zip(*self._rows, strict=True)
        ]
        self._rows, self._weights, self._samples, self._duration_s, self._last = [], [], 0, 0.0, None
        running = [state for state in last.pumps.values() if state.running]
        pumps = {
            state.id: PumpMeans._make([*means[5 + 4 * at : 9 + 4 * at], not state.flow_estimated])
            for at, state in enumerate(running)
        }
        flow_m3h, head_m, power_kw, level_m, critical_m = means[:5]
        readings = (flow_m3h, head_m, power_kw, level_m, critical_m)
        return [Window(self._time, duration_s, samples, pumps, *readings, last.head_estimated)]
