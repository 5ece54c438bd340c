"""A wet well or a tank as a flow meter, for a station that has no other.

Each start and stop measures a pump's flow. Between them, flows are those of the data sheets, scaled to what
was last measured, and less the time that the ramps are found to cost.
"""

from __future__ import annotations

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Annotated, NamedTuple

import numpy as np

from pumpwarden.sensing import filldraw as fd
from pumpwarden.sensing.balance import AT_BRIM_M, SAMPLES_KEPT_S
from pumpwarden.sensing.filldraw import Stretch
from pumpwarden.sensing.validity import Array
from pumpwarden.state import LearnedUnder, Pumps, PumpSet, Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.shape import Shape
from pumpwarden.station.storage import Storage
from pumpwarden.station.times import HOUR_S

# Slopes are taken over as long as the smallest pump needs to move the level by WINDOW_M.
WINDOW_M, SHORTEST_WINDOW_S, WINDOW_SAMPLES = 0.4, 600.0, 120
MAX_RELATIVE_ERROR = 0.08  # A flow that is known no better than this is dropped.
POSSIBLE_RATIOS = (0.05, 3.0)
RATIOS_KEPT, RAMPS_KEPT, LEAST_RAMPS = 31, 200, 4
LEAST_RIPPLE_M = 0.004  # That of a register which counts centimetres.
# A flow that is further than this share from the last ones was spoilt by a step in the demand.
AGREEMENT = 0.05
MIN_AGREEMENT_RATE = 0.15  # Of the runs whose start and stop give the same flow.
SPEED_STEP, LEVEL_STEP_M = 0.002, 0.05  # The curves' flows are remembered for speeds and levels this close.


class Observed(NamedTuple):
    """One reading. `speeds` are those of the running pumps. Head, power and current matter while one runs alone.

    `exact` tells that it was taken at the very moment of a switch, as in a log of events.
    """

    time: float
    duration_s: float
    speeds: Mapping[str, float] | None
    level_m: float | None
    source_m: float | None = None
    demand_m3h: float | None = None
    head_m: float | None = None
    power_kw: float | None = None
    current_a: float | None = None
    exact: bool = False


class Draw(NamedTuple):
    """One pump's flow, measured at a start or a stop while it ran alone. Unknown values are NaN."""

    time: float
    pump: str
    flow_m3h: float
    speed: float
    level_m: float
    source_m: float
    head_m: float
    power_kw: float
    current_a: float
    demand_m3h: float


class Backflow(NamedTuple):
    """What came back after `pump` had stopped, and what that run had pumped."""

    time: float
    pump: str
    volume_m3: float
    pumped_m3: float


class Ratios(Stateful):
    """What each set of running pumps has been measured to give, over what its data sheets say."""

    _kept: Annotated[dict[PumpSet, list[float]], Saved(whole=True, pairs=True, per_pump=True)]

    def __init__(self) -> None:
        self._kept = {}
        self.medians: dict[frozenset[str], float] = {}

    def add(self, pumps: frozenset[str], ratio: float) -> None:
        self._kept[pumps] = [*self._kept.get(pumps, ()), ratio][-RATIOS_KEPT:]
        self.medians[pumps] = statistics.median(self._kept[pumps])

    def __call__(self, pumps: frozenset[str]) -> float | None:
        """A set that has not been measured takes the mean of its pumps, each running alone."""
        if (found := self.medians.get(pumps)) is not None or not pumps:
            return found
        alone = [self.medians[key] for name in pumps if (key := frozenset([name])) in self.medians]
        return statistics.fmean(alone) if alone else None

    def restored(self, pumps: Pumps) -> None:
        self.medians = {names: statistics.median(kept) for names, kept in self._kept.items()}


class RampLoss(Stateful):
    """For how long in each run a pump counts as running and delivers nothing. All of it is counted at the start."""

    mean_s: Annotated[float, Saved(whole=True)]

    def __init__(self, ramp_s: float) -> None:
        self.mean_s, self._most_s = 0.0, 2 * ramp_s
        self.started_at: dict[str, float] = {}
        self._lost_s = {starting: deque[float](maxlen=RAMPS_KEPT) for starting in (True, False)}

    def add(self, starting: bool, lost_s: float) -> None:
        self._lost_s[starting].append(lost_s)
        if min(map(len, self._lost_s.values())) >= LEAST_RAMPS:
            self.mean_s = min(max(sum(map(statistics.fmean, self._lost_s.values())), 0.0), self._most_s)

    def delivering(self, pump_id: str, time: float, duration_s: float) -> float:
        """The share of this time in which the pump delivers."""
        waiting_s = self.started_at.get(pump_id, -math.inf) + self.mean_s - time
        return 1.0 if waiting_s <= 0 else max(1 - waiting_s / (duration_s or waiting_s), 0.0)


class LevelMeter(Stateful):
    """`found` collects what it measures, for the caller to take."""

    ratio: Annotated[Ratios, Saved("ratios")]
    _ramps: Annotated[RampLoss, Saved("lost_s")]
    _measured_with: Annotated[tuple[float, ...], LearnedUnder()]

    def __init__(self, station: Station, storage: Storage, shape: Shape) -> None:
        self._station, self._way, self._shape = station, storage.way, shape
        self._ramp_s = station.file.control.soft_start_s
        self._brim_m = (
            vessel.max_level_m - 2 * AT_BRIM_M if (vessel := station.tank or station.well) else math.inf
        )
        least_m3h = min(pump.curves.best_m3h for pump in station.pumps)
        window_s = HOUR_S * WINDOW_M * shape.area_m2(storage.start_m) / least_m3h
        self._window_s = min(max(window_s, SHORTEST_WINDOW_S), SAMPLES_KEPT_S)
        band_m3 = abs(shape.volume_m3(storage.start_m) - shape.volume_m3(storage.stop_m))
        self.longest_step_s = HOUR_S * band_m3 / max(pump.curves.best_m3h for pump in station.pumps) / 3
        """Readings that are further apart miss the ramps, and see too little of a run."""
        self._by_curves = lru_cache(maxsize=1024)(partial(_by_curves, station))
        self.found: list[Draw | Backflow] = []
        self.ratio, self._ramps, main = Ratios(), RampLoss(self._ramp_s), station.destination
        self._measured_with = (band_m3, main.static_head_m, main.resistance_m_per_m3h2)
        self._pumped_m3: defaultdict[str, float] = defaultdict(float)
        self._unscaled_m3: defaultdict[tuple[frozenset[str], str], float] = defaultdict(float)
        self._open: Stretch | None = None
        self._before: Stretch | None = None  # Until its switch to the open one has been measured.
        self._start: fd.Step | None = None  # Of the run that is under way, or has just ended.
        self._agreement_rate = 0.5  # The share of recent runs whose start and stop agreed.
        self._ripple_m, self._ripples = 0.0, 0
        self._time = self._curve_m3 = self._curve_m3h = self._drawn_m3 = 0.0
        self._level_m = storage.start_m

    def add(self, seen: Observed) -> dict[str, float] | None:
        """Gives the running pumps' mean flows over this reading's time."""
        if (speeds := seen.speeds) is None:
            self.interrupt()
            return None
        time, stretch = seen.time, self._open
        self._level_m = self._level_m if seen.level_m is None else seen.level_m
        flows: dict[str, float] = {}
        if speeds:
            steps = tuple([(name, round(speed / SPEED_STEP)) for name, speed in speeds.items()])
            source = None if seen.source_m is None or self._way < 0 else round(seen.source_m / LEVEL_STEP_M)
            flows = self._by_curves(steps, round(self._level_m / LEVEL_STEP_M), source)
        curve_m3h, step_s = sum(flows.values()), time - self._time if stretch else 0.0
        self._drawn_m3 += (seen.demand_m3h or 0.0) * step_s / HOUR_S
        if stretch is not None and speeds.keys() == stretch.pumps:
            self._curve_m3 += self._curve_m3h * step_s / HOUR_S
        else:
            stretch = self._switch(seen, frozenset(speeds), step_s)
        self._time, self._curve_m3h = time, curve_m3h
        stretch.duration_s += seen.duration_s
        for name, flow_m3h in flows.items():
            stretch.curve_m3[name] = stretch.curve_m3.get(name, 0.0) + flow_m3h * seen.duration_s / HOUR_S
        self._sample(stretch, seen, sum(speeds.values()))
        if self._before is not None and time - stretch.began > self._window_s + 2 * self._ramp_s:
            self._measure()
        ratio = self.ratio(stretch.pumps) or 1.0
        return {
            name: ratio * flow_m3h * self._ramps.delivering(name, time, seen.duration_s)
            for name, flow_m3h in flows.items()
        }

    def _switch(self, seen: Observed, pumps: frozenset[str], step_s: float) -> Stretch:
        if (ended := self._open) is not None:
            if seen.exact and ended.samples:
                self._curve_m3 += self._curve_m3h * step_s / HOUR_S
                unknown = seen._replace(head_m=None, power_kw=None, current_a=None)
                self._sample(ended, unknown, ended.samples[-1][fd.SPEED])
            self._close(ended)
            self._ramps.started_at |= dict.fromkeys(pumps - ended.pumps, seen.time)
        self._before, self._curve_m3 = ended, 0.0
        self._open = Stretch(
            pumps, seen.time, ended is not None and (seen.exact or step_s <= self.longest_step_s)
        )
        return self._open

    def _close(self, ended: Stretch) -> None:
        """Counts its volume. The switch into it is measured first, if that is still to do."""
        if self._before is not None:
            self._measure()
        ratio = self.ratio(ended.pumps)
        for name, volume_m3 in ended.curve_m3.items():
            if self._ramps.started_at.get(name) == ended.began and ended.duration_s:
                volume_m3 *= max(1 - self._ramps.mean_s / ended.duration_s, 0.0)
            if ratio is None:
                self._unscaled_m3[ended.pumps, name] += volume_m3
            else:
                self._pumped_m3[name] += ratio * volume_m3

    def _sample(self, stretch: Stretch, seen: Observed, speed: float) -> None:
        """Of a long stretch only the two ends are kept."""
        samples, level_m = stretch.samples, seen.level_m
        if level_m is None:
            return
        if level_m >= self._brim_m:
            stretch.spilled = True
        elif not samples or seen.time - samples[-1][fd.TIME] >= self._window_s / WINDOW_SAMPLES:
            stored_m3 = self._way * self._shape.volume_m3(level_m) + self._drawn_m3
            others = (seen.source_m, seen.head_m, seen.power_kw, seen.current_a)
            row = (seen.time, stored_m3, self._curve_m3, level_m, speed)
            samples.append((*row, *[math.nan if value is None else value for value in others]))
            if len(samples) > 5 * WINDOW_SAMPLES:
                del samples[2 * WINDOW_SAMPLES : 3 * WINDOW_SAMPLES]

    def _measure(self) -> None:
        """The switch into the open stretch, now that enough of that has been seen."""
        before, after, self._before = self._before, self._open, None
        assert before is not None
        assert after is not None
        whole_end = fd.last(before.settled(self._ramp_s), self._window_s)
        whole_beginning = fd.first(after.settled(self._ramp_s), self._window_s)
        if (ripple_m := fd.ripple_m(whole_beginning)) is not None:
            self._ripple_m += (ripple_m - self._ripple_m) / (weight := min(self._ripples + 1, RATIOS_KEPT))
            self._ripples = weight
        ending, beginning = (
            self._constant_demand_rows(before, whole_end[::-1])[::-1],
            self._constant_demand_rows(after, whole_beginning),
        )
        self._start = None if after.pumps else self._start
        if before.spilled or after.spilled or not (len(ending) and len(beginning)):
            return
        if before.pumps < after.pumps:
            step = self._measure_flow(before.pumps, ending, after.pumps, beginning)
            if step and after.sharp and not before.pumps:
                self._learn_ramp(True, step, after.pumps, beginning, beginning[0, fd.CURVE])
        elif after.pumps < before.pumps:
            step = self._measure_flow(after.pumps, beginning, before.pumps, ending)
            curve_m3 = sum(before.curve_m3.values())
            if step and after.sharp and not after.pumps:
                self._learn_ramp(False, step, before.pumps, ending, curve_m3 - ending[0, fd.CURVE])
            if self._way < 0 and len(before.pumps) == 1 and not after.pumps:
                fill = fd.first(after.settled(0.0), self._window_s)
                drained = after.began + max(fd.DRAINED_S, 0.4 * (fill[-1, fd.TIME] - after.began))
                later = self._constant_demand_rows(after, fill[fill[:, fd.TIME] >= drained])
                back_m3 = fd.backflow_m3(ending, np.array([before.samples[-1], fill[0]]), later)
                pumped_m3 = curve_m3 * (self.ratio(before.pumps) or 1.0)
                self.found += (
                    [] if back_m3 is None else [Backflow(self._time, min(before.pumps), back_m3, pumped_m3)]
                )

    def _noise_m3(self, rows: Array) -> float:
        return max(self._ripple_m, LEAST_RIPPLE_M) * self._shape.area_m2(
            float(rows[len(rows) // 2, fd.LEVEL])
        )

    def _constant_demand_rows(self, stretch: Stretch, rows: Array) -> Array:
        return (
            fd.constant_demand_rows(rows, self.ratio(stretch.pumps) or 1.0, self._noise_m3(rows))
            if len(rows)
            else rows
        )

    def _measure_flow(
        self, fewer: frozenset[str], less: Array, pumps: frozenset[str], more: Array
    ) -> fd.Step | None:
        known = self.ratio.medians.get(fewer) if fewer else 0.0
        if known is None:
            return None
        step = fd.flow_step(less, more, known, self._noise_m3(more))
        if (
            step is None
            or step.sigma > MAX_RELATIVE_ERROR
            or not POSSIBLE_RATIOS[0] < step.ratio < POSSIBLE_RATIOS[1]
        ):
            return None
        self.ratio.add(pumps, step.ratio)
        if len(pumps) == 1:
            columns = (fd.SPEED, fd.LEVEL, fd.SOURCE, fd.HEAD, fd.POWER, fd.CURRENT)
            speed, level_m, source_m, head_m, power_kw, current_a = (
                _known_mean(more[:, at]) for at in columns
            )
            duty = (speed, level_m, source_m, head_m, power_kw, current_a, -fd.slope_m3h(less))
            draw = Draw(self._time, min(pumps), step.ratio * fd.slope_m3h(more, fd.CURVE), *duty)
            self._report(draw, step, starting=less[0, fd.TIME] < more[0, fd.TIME])
        return step

    def _report(self, draw: Draw, step: fd.Step, starting: bool) -> None:
        """If a wet well's stops seldom give the same flow as its starts, water flows back, so only starts count."""
        if starting or self._agreement_rate >= MIN_AGREEMENT_RATE:
            self.found.append(draw)
        if starting:
            self._start = step
        elif self._start is not None and self._way < 0:
            apart = abs(step.ratio - self._start.ratio)
            agreed = apart < max(AGREEMENT * step.ratio, 2 * math.hypot(self._start.sigma, step.sigma))
            self._agreement_rate += (agreed - self._agreement_rate) / 10

    def _learn_ramp(
        self, starting: bool, step: fd.Step, pumps: frozenset[str], rows: Array, curve_m3: float
    ) -> None:
        """`curve_m3` is what the data sheets say was pumped between the switch and the first of the `rows`."""
        if abs(step.ratio / self.ratio.medians[pumps] - 1) < AGREEMENT:
            pumped_m3 = step.ahead_m3 if starting else -step.ahead_m3
            self._ramps.add(
                starting, HOUR_S * (curve_m3 - pumped_m3 / step.ratio) / fd.slope_m3h(rows, fd.CURVE)
            )

    def interrupt(self) -> None:
        """At a gap in the readings, and at the end of a log."""
        if self._open is not None:
            self._close(self._open)
        self._open = self._start = None

    def clear_of_ramps(self) -> tuple[float, float]:
        """From and until when the flows that it has given are free of a ramp. A run may be ending already."""
        if self._open is None:
            return math.inf, math.inf
        return self._open.began + self._ramp_s, self._time - self._ramp_s * bool(self._open.pumps)

    def volumes_m3(self) -> tuple[dict[str, float], float]:
        """Each pump's, up to its last stop, and how much of the total rests on the data sheets alone."""
        volumes, unmeasured_m3 = defaultdict(float, self._pumped_m3), 0.0
        for (pumps, name), volume_m3 in self._unscaled_m3.items():
            ratio = self.ratio(pumps)
            volumes[name] += (ratio or 1.0) * volume_m3
            unmeasured_m3 += 0.0 if ratio else volume_m3
        return dict(volumes), unmeasured_m3


def _known_mean(values: Array) -> float:
    known = values[values == values]
    return float(known.mean()) if len(known) else math.nan


def _by_curves(
    station: Station, steps: tuple[tuple[str, int], ...], level: int, source: int | None
) -> dict[str, float]:
    speeds, level_m = {name: step * SPEED_STEP for name, step in steps}, level * LEVEL_STEP_M
    source_m = level_m if station.well else None if source is None else source * LEVEL_STEP_M
    model = station.at(level_m)
    head_m = model.head_on_system_m(speeds, source_m)
    return {name: model.by_id[name].flow_at(speed, head_m) for name, speed in speeds.items()}
