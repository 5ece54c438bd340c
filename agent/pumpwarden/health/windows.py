"""Averages runs of steady readings into windows, which are what the health estimator is given."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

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
    def __init__(self) -> None:
        self._shape: tuple[object, ...] = ()
        self._sums: defaultdict[object, float] = defaultdict(float)
        self._samples, self._duration_s, self._time = 0, 0.0, 0.0
        self._last: Measured | None = None

    def add(
        self, time: float, duration_s: float, measured: Measured, steady: bool, samples: int = 1
    ) -> list[Window]:
        """Gives the windows that this reading closes."""
        values = _values(measured) if steady else {}
        shape = (*values, measured.head_estimated)
        closed = self.close() if shape != self._shape else []
        self._shape = shape
        if values:
            for key, value in values.items():
                self._sums[key] += samples * value
            self._samples, self._duration_s = self._samples + samples, self._duration_s + duration_s
            self._time, self._last = time, measured
            if self._samples >= MOST_SAMPLES or self._duration_s >= LONGEST_S:
                closed += self.close()
        return closed

    def close(self) -> list[Window]:
        last, samples, duration_s = self._last, self._samples, self._duration_s
        means = {key: total / samples for key, total in self._sums.items()}
        self._sums.clear()
        self._samples, self._duration_s, self._last = 0, 0.0, None
        if last is None:
            return []
        pumps = {
            name: PumpMeans(
                means[name, 0], means[name, 1], means[name, 2], means.get((name, 3)), not state.flow_estimated
            )
            for name, state in last.pumps.items()
            if state.running
        }
        flow_m3h, power_kw, level_m, critical_m = map(means.get, ("flow", "power", "level", "critical"))
        readings = (flow_m3h, means["head"], power_kw, level_m, critical_m)
        return [Window(self._time, duration_s, samples, pumps, *readings, last.head_estimated)]


def _values(measured: Measured) -> dict[object, float]:
    if measured.head_m is None or measured.head_m <= 0:
        return {}
    values: dict[object, float | None] = {
        "flow": None if measured.flow_estimated else measured.flow_m3h,
        "head": measured.head_m,
        "power": measured.power_kw,
        "level": measured.level_m,
        "critical": measured.critical_head_m,
    }
    for name, state in measured.pumps.items():
        if state.running:
            if not (state.speed and state.flow_m3h and state.head_m):
                return {}
            values |= {
                (name, at): v
                for at, v in enumerate((state.speed, state.flow_m3h, state.head_m, state.power_kw))
            }
    return {key: value for key, value in values.items() if value is not None}
