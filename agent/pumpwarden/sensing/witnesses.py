"""Finds a reading that stands still while the other readings say that it must have moved.

A coarse register rests on one count for minutes when all is well, so stillness alone proves nothing. Each
signal has a witness: an estimate of it from other signals and the data sheets. Only the witness's change
since the reading came to rest counts, so curves that are some percent off do not matter.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.track import Track
from pumpwarden.station.model import Station, balance_head_m
from pumpwarden.station.parts import Source

SETTLE_S = 40.0  # After a start or a stop, for the flow meter's damping.
PATIENCE_S = 20.0  # The same after a change of speed.
EVERY_S = 4.0
LOW_FLOW = 0.1  # Of best flow. Below it a check valve may be shut, and head owes the pumps nothing.
HEAD_MOVES = 0.03  # Of the head, and at least 1 m.
OVER_SHUTOFF = 1.05  # A new pump may pass its data sheet's head by this factor (ISO 9906, grade 2).
FLOW_MOVES = 0.12  # Of best flow.
WELL_MOVES = 0.25  # Of the band from stop to start level, and at least 0.3 m.
BOREHOLE_MOVES_M = 1.0
LEVEL_SETTLE_S = 90.0  # For a long main's column of water.
SWING_FACTOR, SWING_MEMORY_S = 3.0, 120.0
DROPOUT_S = 10.0
USUAL_RECOVERY_S = 1800.0


class Testimony(NamedTuple):
    """The estimate must move by `tolerance`, and by as much more as `error` has moved: a part of it that
    the curves predict only roughly, already scaled to what they may be off by."""

    estimate: float
    tolerance: float
    error: float = 0.0


class Witness:
    """It starts to compare when the reading has rested for `settle_s`, and averages over a third of that.

    It forgets a difference with `memory_s`, since slow ones come of wear and of the curves' own shape.
    """

    def __init__(self, settle_s: float = PATIENCE_S, memory_s: float = math.inf) -> None:
        self._settle_s, self._memory_s = settle_s, memory_s
        self._mean = self._began = math.nan
        self._since = self._estimate = self._error = math.nan
        self._heard_at = self._differs_s = self._scatter = 0.0
        self._track: Track | None = None

    @property
    def doubts(self) -> bool:
        return self._track is not None and self._track.still_since == self._since and self._differs_s > 0

    def is_due(self, now: float, track: Track | None) -> bool:
        """It is heard only now and then, and only while its signal rests, which saves most of its cost."""
        return track is not None and now - track.still_since >= EVERY_S and now - self._heard_at >= EVERY_S

    def convicts(self, now: float, track: Track, testimony: Testimony | None) -> bool:
        elapsed_s, self._heard_at, self._track = now - self._heard_at, now, track
        if testimony is None:
            self._since = math.nan
            return False
        estimate, tolerance, error = testimony
        if track.still_since != self._since:
            self._mean, self._began = estimate, now
        self._scatter += 0.02 * (min(abs(estimate - self._mean), tolerance) - self._scatter)
        estimate = self._mean = estimate + (self._mean - estimate) * math.exp(-3 * elapsed_s / self._settle_s)
        if now - self._began < self._settle_s:
            self._since, self._estimate, self._error, self._differs_s = (
                track.still_since,
                estimate,
                error,
                0.0,
            )
        allowed = max(tolerance, 3 * track.band) + abs(error - self._error) + 2.5 * self._scatter
        if abs(estimate - self._estimate) > allowed:
            self._differs_s = self._differs_s + min(elapsed_s, PATIENCE_S / 2)
        else:
            share = -math.expm1(-elapsed_s / self._memory_s)
            self._estimate += share * (estimate - self._estimate)
            self._error += share * (error - self._error)
            self._differs_s = 0.0
        return self._differs_s >= PATIENCE_S


def _metered_m3h(measured: Measured) -> float | None:
    return None if measured.flow_estimated else measured.flow_m3h


def _curve_head_m(station: Station, speeds: dict[str, float], flow_m3h: float | None) -> float | None:
    pumps = [station.by_id[name] for name in speeds]
    if flow_m3h is None or not pumps or flow_m3h < LOW_FLOW * sum(pump.curves.best_m3h for pump in pumps):
        return None
    if len(pumps) == 1:
        return pumps[0].head_at(flow_m3h, speeds[pumps[0].id])
    return balance_head_m(pumps, speeds, lambda flow, _: flow_m3h - flow)


def _shutoff_m(station: Station, speeds: dict[str, float]) -> float:
    return sum(station.by_id[name].shutoff_head_m(speed) for name, speed in speeds.items()) / len(speeds)


def on_head(
    station: Station, measured: Measured, speeds: dict[str, float], discharge: bool
) -> Testimony | None:
    """The pumps' head at the metered flow; for a `discharge` gauge, with the inlet under it."""
    head_m = _curve_head_m(station, speeds, _metered_m3h(measured))
    if head_m is None or measured.head_m is None:
        return None
    inlet_m = (measured.suction_m or measured.level_m or 0.0) if discharge else 0.0
    return Testimony(
        head_m + inlet_m, max(HEAD_MOVES * measured.head_m, 1.0), 0.25 * _shutoff_m(station, speeds)
    )


def on_flow(station: Station, measured: Measured, speeds: dict[str, float]) -> Testimony | None:
    """The pumps' flow at the measured head."""
    head_m = measured.head_m
    if head_m is None or measured.head_estimated or not speeds:
        return None
    # No flow at all explains a head beyond shut-off, so the flow meter is not to blame for it.
    if head_m > OVER_SHUTOFF * max(station.by_id[name].shutoff_head_m(n) for name, n in speeds.items()):
        return None
    flow_m3h = best_m3h = m3h_per_m = 0.0
    for name, speed in speeds.items():
        pump = station.by_id[name]
        flow_m3h += (own_m3h := pump.flow_at(speed, head_m))
        best_m3h += pump.curves.best_m3h
        m3h_per_m += 1 / pump.steepness(max(own_m3h, pump.curves.best_m3h / 2), speed)
    tolerance_m3h = FLOW_MOVES * best_m3h + 0.02 * head_m * m3h_per_m
    # A pump that is off its sheet is off by more metres at a higher head.
    return Testimony(
        flow_m3h, tolerance_m3h, 0.5 * best_m3h * head_m / station.pumps[0].curves.shutoff_head_m
    )


def on_well_level(station: Station, measured: Measured, speeds: dict[str, float]) -> Testimony | None:
    """The lift, which is the pumps' head less the main's loss, falls as the well fills."""
    well, flow_m3h = station.well, measured.flow_m3h
    if not (well and well.sets_lift and speeds and flow_m3h):
        return None
    head_m, loss_m = measured.head_m, station.destination.loss_m(flow_m3h)
    if head_m is None or measured.head_estimated:
        head_m = _curve_head_m(station, speeds, _metered_m3h(measured))
    error_m = _shutoff_m(station, speeds) / 2  # A change of speed also has the water to accelerate.
    tolerance_m = max(WELL_MOVES * (well.start_m - well.stop_m), 0.3)
    return None if head_m is None else Testimony(loss_m - head_m, tolerance_m, error_m)


class Swing:
    """Pumping that all but ends, or begins, must move a network's pressure. That needs no flow meter."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._since = self._heard_at = math.nan
        self._flow_m3h, self._count = 0.0, 0
        self._real_flow_m3h = min(pump.curves.zone_m3h[0] for pump in station.pumps)

    def convicts(self, now: float, gauge: Track, per_m: float, measured: Measured) -> bool:
        """`per_m` is the gauge's units in a metre of head."""
        main, speeds, head_m = self._station.destination, measured.speeds, measured.head_m
        if speeds is None or head_m is None or not main.needs_head:
            return False
        if any(state.running and state.ramping for state in measured.pumps.values()):
            self._count = 0
            return False
        flow_m3h = sum(self._station.by_id[name].flow_at(speed, head_m) for name, speed in speeds.items())
        elapsed_s, self._heard_at = now - self._heard_at, now
        if gauge.still_since != self._since:
            self._since, self._flow_m3h, self._count = gauge.still_since, flow_m3h, 0
            return False
        less_m3h, more_m3h = sorted((flow_m3h, self._flow_m3h))
        shows = main.loss_m(more_m3h) - main.loss_m(less_m3h) > max(1.0, 4 * gauge.band / per_m)
        # Only a tank could hold the pressure with every pump stopped, and control rules one out.
        shows |= (
            not speeds and more_m3h > self._real_flow_m3h and self._station.file.control.mode == "control"
        )
        self._count = self._count + 1 if shows and less_m3h < more_m3h / SWING_FACTOR else 0
        if not self._count:
            self._flow_m3h += -math.expm1(-min(elapsed_s, PATIENCE_S) / SWING_MEMORY_S) * (
                flow_m3h - self._flow_m3h
            )
        return self._count >= 3


class Dropout:
    """Flow that really ends lifts the pumps' head to shut-off. A meter that drops to zero leaves it where it was."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._pumps: Collection[str] = ()
        # Head over shut-off head, and how far the curves lift it.
        self._share = self._rise = self._zero_s = 0.0

    def convicts(self, elapsed_s: float, measured: Measured, speeds: dict[str, float]) -> bool:
        flow_m3h, head_m = _metered_m3h(measured), measured.head_m
        if flow_m3h is None or head_m is None or measured.head_estimated or speeds.keys() != self._pumps:
            self._pumps, self._rise = speeds.keys(), 0.0
            return False
        pumps = [self._station.by_id[name] for name in speeds]
        if not pumps:
            return False
        shutoff_m = max(pump.shutoff_head_m(speeds[pump.id]) for pump in pumps)
        if flow_m3h > LOW_FLOW * min(pump.curves.best_m3h for pump in pumps):
            weight = 1.0 if not self._rise else elapsed_s / (PATIENCE_S + elapsed_s)
            pump = max(pumps, key=lambda pump: measured.pumps[pump.id].flow_m3h or 0.0)
            speed, own_m3h = speeds[pump.id], measured.pumps[pump.id].flow_m3h or 0.0
            self._share += weight * (head_m / shutoff_m - self._share)
            self._rise += weight * (
                1 - pump.head_at(own_m3h, speed) / pump.shutoff_head_m(speed) - self._rise
            )
            self._zero_s = 0.0
            return False
        unmoved = (
            self._rise > HEAD_MOVES and -2 * HEAD_MOVES < head_m / shutoff_m - self._share < self._rise / 3
        )
        self._zero_s = self._zero_s + elapsed_s if unmoved else 0.0
        return self._zero_s >= DROPOUT_S

    @property
    def doubts(self) -> bool:
        return self._zero_s > 0 and self._rise > 0


class Drawdown:
    """A borehole's level as its yield and recovery time predict it from the flow."""

    def __init__(self, source: Source, recovery_s: float | None) -> None:
        self._source, self._recovery_s = source, recovery_s or USUAL_RECOVERY_S
        self._flow_m3h: float | None = None

    def on_level(self, elapsed_s: float, flow_m3h: float | None) -> Testimony | None:
        if flow_m3h is None:
            return None
        before_m3h = flow_m3h if self._flow_m3h is None else self._flow_m3h
        self._flow_m3h = flow_m3h + (before_m3h - flow_m3h) * math.exp(-elapsed_s / self._recovery_s)
        return Testimony(self._source.drawdown_m(self._flow_m3h), BOREHOLE_MOVES_M)
