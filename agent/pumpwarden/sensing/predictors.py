"""What the pumps, a network and a borehole predict of the signals. `levels` has the predictions of storage."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.stuck import Expected
from pumpwarden.sensing.track import Track, low_pass
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.parts import Source
from pumpwarden.station.signals import FLOW, LEVEL
from pumpwarden.station.tolerances import METER_LAG_S, SETTLE_S

LEAST_CHANGE_M = 1.0  # A smaller change of head, or of a borehole's level, proves nothing.
HEAD_TOLERANCE, FLOW_TOLERANCE = 0.03, 0.12  # As shares of the head, and of the running pumps' best flows.
CURVE_ERROR = 0.25  # A change of head that is worked out from the curves may be off by this share.
# A gauge under pressure control rests for days, so its prediction may drift by its tolerance in this time.
DRIFT_S = 600.0
DEMAND_FACTOR = 3.0  # A network's flow does not change by this factor unless its pressure moves too.
USUAL_RECOVERY_S = 1800.0  # Of a borehole whose file gives none.


class Readings(NamedTuple):
    """One cycle's. `station` has the data sheets' curves, at the present levels. `gauge` is the signal that head is
    read from, and `gauge_band_m` its noise. It is `settled` once the meters have followed the last start or stop,
    and `steady` once they have followed the last step in speed too.
    """

    now: float
    time: float
    elapsed_s: float
    station: Station
    measured: Measured
    tracks: Mapping[str, Track]
    settled: bool
    steady: bool
    gauge: str | None
    gauge_band_m: float


class _Flow(NamedTuple):
    """The station's flow, from `signals` that do not depend on the head, and how far noise may move it."""

    m3h: float
    noise_m3h: float
    signals: tuple[str, ...]


class _Duty(NamedTuple):
    """The running pumps. `curve` is the head that they give at the measured flow, and its fall for each m³/h more.

    `rounding_m` is how far that head may be off because a speed's register is rounded.
    """

    pumps: list[Pump]
    shutoff_m: float
    rounding_m: float
    flow: _Flow
    curve: tuple[float, float] | None


class _CurveError:
    """How far the error of the curves may have changed with a head that is worked out from them."""

    def __init__(self) -> None:
        self._names, self._head_m = list[str](), 0.0

    def since_last(self, duty: _Duty, head_m: float) -> float:
        """Noise adds nothing, since the head counts only in steps."""
        names, moved_m = [pump.id for pump in duty.pumps], abs(head_m - self._head_m)
        if not (switched := names != self._names) and moved_m < LEAST_CHANGE_M / 2:
            return 0.0
        self._names, self._head_m = names, head_m
        return CURVE_ERROR * moved_m + switched * HEAD_TOLERANCE * duty.shutoff_m


class PumpCurves:
    """Speed, flow and head must keep to the pumps' curves. A wet well's level must keep to the lift that they give."""

    def __init__(self) -> None:
        self._head_error, self._lift_error = _CurveError(), _CurveError()
        self._flow_rest = (math.nan, list[str](), 0.0)  # When it began, and the pumps and the head then.
        self._recent_m3h = self._recent_spare_m = 0.0
        self._lift_m: float | None = None
        self._speeds: Mapping[str, float] = {}
        # The least step that a speed has made, and at first that of the coarsest register.
        self._count_hz = 1.0

    def expect(self, seen: Readings) -> Iterator[Expected]:
        measured, speeds = seen.measured, seen.measured.speeds or {}
        pumps = [seen.station.by_id[name] for name in speeds]
        shutoff_m = max([pump.shutoff_head_m(speeds[pump.id]) for pump in pumps], default=0.0)
        spare_m = max(shutoff_m - (measured.head_m or 0.0), 0.0)
        self._recent_spare_m = low_pass(self._recent_spare_m, spare_m, seen.elapsed_s, METER_LAG_S / 3)
        self._recent_m3h = low_pass(
            self._recent_m3h, measured.flow_m3h or 0.0, seen.elapsed_s, METER_LAG_S / 3
        )
        before, self._speeds = self._speeds, speeds
        for pump in pumps:
            if pump.variable and (step := abs(speeds[pump.id] - before.get(pump.id, 0.0))):
                self._count_hz = min(self._count_hz, step * pump.nominal_hz)
        if not (seen.settled and pumps and measured.flow_m3h is not None):
            self._lift_m = None
            return
        flow = _by_power(seen, pumps) if measured.flow_estimated else _by_meters(seen, pumps)
        # Head goes with the square of speed, so half a count is a whole count's share of the head.
        shares = [self._count_hz / p.nominal_hz / speeds[p.id] for p in pumps if p.variable and speeds[p.id]]
        curve = _curve_head_m(measured, pumps, flow.m3h) if flow.signals else None
        duty = _Duty(pumps, shutoff_m, max(shares, default=0.0) * shutoff_m, flow, curve)
        head_m = None if measured.head_estimated else measured.head_m
        if seen.gauge and head_m is not None and flow.signals:
            yield from self._head(seen, seen.gauge, duty, head_m)
            if flow.signals == (FLOW,):
                yield from self._flow(seen, seen.gauge, duty, head_m)
        # The lift is filtered, which leaves a quarter of a signal's noise band: the rounding of its register.
        if head_m is not None:
            yield from self._level(seen, duty, head_m, seen.gauge_band_m / 4)
        elif curve and not measured.flow_estimated:
            yield from self._level(seen, duty, curve[0], flow.noise_m3h / 4 * curve[1] + duty.rounding_m)

    def _head(self, seen: Readings, gauge: str, duty: _Duty, head_m: float) -> Iterator[Expected]:
        margin_m = max(HEAD_TOLERANCE * head_m, LEAST_CHANGE_M, 3 * duty.rounding_m) / 2
        spare_m = duty.shutoff_m - head_m
        # Head follows speed by the affinity laws. What is uncertain is how far it falls with flow.
        drift_m = self._head_error.since_last(duty, duty.shutoff_m - duty.curve[0] if duty.curve else 0.0)
        drift_m += 2 * margin_m * seen.elapsed_s / DRIFT_S
        if duty.curve:
            miss_m, m_per_m3h = duty.curve[0] - head_m, duty.curve[1]
            margin_m = max(margin_m, seen.gauge_band_m + duty.flow.noise_m3h * m_per_m3h)
            # A register shows a change of speed some seconds late, and a damped meter later still.
            lag_m = (self._recent_spare_m - max(spare_m, 0.0)) / 2
            if not seen.measured.flow_estimated:
                lag_m = 2 * lag_m + 3 * (self._recent_m3h - duty.flow.m3h) * m_per_m3h
            bounds_m = (miss_m + min(lag_m, 0.0) - margin_m, miss_m + max(lag_m, 0.0) + margin_m)
        elif seen.station.destination.needs_head:
            # With the check valves shut, the head is at least the pumps' shut-off head.
            bounds_m = (spare_m - max(margin_m, seen.gauge_band_m), math.inf)
        else:
            return
        yield Expected(gauge, "curves", *bounds_m, -drift_m, drift_m, duty.flow.signals)

    def _flow(self, seen: Readings, gauge: str, duty: _Duty, head_m: float) -> Iterator[Expected]:
        """In metres of head, as the gauge's is. Where the curves are flat, that is the better measure."""
        track, names = seen.tracks[FLOW], [pump.id for pump in duty.pumps]
        if track.still_since != self._flow_rest[0]:
            self._flow_rest = (track.still_since, names, head_m)
        # No flow at all explains a head beyond shut-off, so the flow meter is not to blame for that.
        if duty.curve and head_m < (1 + 2 * HEAD_TOLERANCE) * duty.shutoff_m:
            miss_m, m_per_m3h = duty.curve[0] - head_m, duty.curve[1]
            _, names_then, head_then_m = self._flow_rest
            noise_m = seen.gauge_band_m + track.band * m_per_m3h
            margin_m = max(HEAD_TOLERANCE / 2 * head_m, noise_m, duty.rounding_m)
            margin_m += FLOW_TOLERANCE / 2 * m_per_m3h * sum([pump.curves.best_m3h for pump in duty.pumps])
            margin_m += CURVE_ERROR / 2 * abs(head_m - head_then_m)
            margin_m += HEAD_TOLERANCE * head_m if names != names_then else 0.0
            yield Expected(FLOW, "curves", miss_m - margin_m, miss_m + margin_m, rivals=(gauge,))

    def _level(self, seen: Readings, duty: _Duty, head_m: float, doubt_m: float) -> Iterator[Expected]:
        """Nothing is predicted if the instruments are too coarse to show the level within its band."""
        well, flow_m3h, loss_m = seen.station.well, seen.measured.flow_m3h, seen.station.destination.loss_m
        if not seen.steady:  # While the water in a long main gains speed, the head says nothing of the lift.
            self._lift_m = None
        elif well and well.sets_lift and flow_m3h and seen.measured.level_m is not None:
            self._lift_m = low_pass(self._lift_m, head_m - loss_m(flow_m3h), seen.elapsed_s, SETTLE_S)
            doubt_m += loss_m(flow_m3h + duty.flow.noise_m3h / 4) - loss_m(flow_m3h)
            band_m = max(well.start_m - well.stop_m, LEAST_CHANGE_M)
            margin_m = band_m / 8 + doubt_m + seen.tracks[LEVEL].band / 2
            # A change of speed brings in the error of the main's curve as well as that of the pumps'.
            drift_m = 2 * self._lift_error.since_last(duty, duty.shutoff_m)
            if margin_m < band_m / 2:
                bounds_m = (-self._lift_m - margin_m, -self._lift_m + margin_m)
                yield Expected(LEVEL, "lift", *bounds_m, -drift_m, drift_m, confirm_s=SETTLE_S)


def _by_meters(seen: Readings, pumps: list[Pump]) -> _Flow:
    signals = (FLOW,) if FLOW in seen.tracks else tuple(f"{pump.id}.flow_m3h" for pump in pumps)
    noise_m3h = sum(seen.tracks[name].band for name in signals if name in seen.tracks)
    return _Flow(seen.measured.flow_m3h or 0.0, noise_m3h, signals)


def _by_power(seen: Readings, pumps: list[Pump]) -> _Flow:
    """It has no signals unless every pump's power is measured, and rises clearly with its flow."""
    total_m3h = noise_m3h = 0.0
    for pump in pumps:
        state, track = seen.measured.pumps[pump.id], seen.tracks.get(f"{pump.id}.power_kw")
        if track is None or state.power_kw is None or state.flow_m3h is None or not state.speed:
            return _Flow(0.0, 0.0, ())
        curves_kw = pump.input_power_kw(state.flow_m3h, state.speed)
        gain_kw = pump.input_power_kw(state.flow_m3h + pump.low_flow_m3h, state.speed) - curves_kw
        if gain_kw < HEAD_TOLERANCE * curves_kw / 2:
            return _Flow(0.0, 0.0, ())
        total_m3h += state.flow_m3h + (state.power_kw - curves_kw) * pump.low_flow_m3h / gain_kw
        noise_m3h += track.band * pump.low_flow_m3h / gain_kw
    return _Flow(total_m3h, noise_m3h, tuple(f"{pump.id}.power_kw" for pump in pumps))


def _curve_head_m(measured: Measured, pumps: list[Pump], total_m3h: float) -> tuple[float, float] | None:
    """By one Newton step from the pumps' estimated shares of the flow. None if they may all be shut in."""
    surplus_m3h, m3h_per_m, low_m3h = -total_m3h, 0.0, 0.0
    for pump in pumps:
        state = measured.pumps[pump.id]
        if state.flow_m3h and state.speed:
            per_m = 1 / pump.steepness(max(state.flow_m3h, pump.curves.best_m3h / 2), state.speed)
            surplus_m3h += state.flow_m3h + per_m * pump.head_at(state.flow_m3h, state.speed)
            m3h_per_m, low_m3h = m3h_per_m + per_m, low_m3h + pump.low_flow_m3h
    return (surplus_m3h / m3h_per_m, 1 / m3h_per_m) if total_m3h > low_m3h > 0 else None


class NetworkPressure:
    """Pumping that all but ends, or begins, must move a network's pressure. That needs no flow or power meter."""

    def __init__(self, station: Station) -> None:
        self._least_duty_m3h = min(pump.curves.zone_m3h[0] for pump in station.pumps)
        self._recent_m3h: float | None = None
        self._rest_began = math.nan

    def expect(self, seen: Readings) -> Iterator[Expected]:
        station, speeds, head_m = seen.station, seen.measured.speeds, seen.measured.head_m
        ramping = any(state.running and state.ramping for state in seen.measured.pumps.values())
        if speeds is None or head_m is None or seen.gauge is None or ramping:
            return
        flow_m3h = sum([station.by_id[name].flow_at(speed, head_m) for name, speed in speeds.items()])
        if self._recent_m3h is None or self._rest_began != seen.tracks[seen.gauge].still_since:
            self._recent_m3h, self._rest_began = flow_m3h, seen.tracks[seen.gauge].still_since
        recent_m3h, change_m = self._recent_m3h, 0.0
        if DEMAND_FACTOR * min(flow_m3h, recent_m3h) < max(flow_m3h, recent_m3h):
            change_m = station.destination.loss_m(flow_m3h) - station.destination.loss_m(recent_m3h)
        # Only a tank could hold the pressure with every pump stopped, and control mode rules one out.
        if not speeds and recent_m3h > self._least_duty_m3h and station.file.control.mode == "control":
            change_m = -head_m
        margin_m = max(LEAST_CHANGE_M / 2, 2 * seen.gauge_band_m)
        if abs(change_m) <= 2 * margin_m:
            self._recent_m3h, change_m = low_pass(recent_m3h, flow_m3h, seen.elapsed_s, DRIFT_S / 2), 0.0
        yield Expected(seen.gauge, "network", change_m - margin_m, change_m + margin_m)


class Drawdown:
    """A borehole's level follows its flow, by its yield and its recovery time. `pump_id` is None for a shared one."""

    def __init__(self, source: Source, recovery_s: float | None, pump_id: str | None = None) -> None:
        self._source, self._recovery_s, self._pump_id = source, recovery_s or USUAL_RECOVERY_S, pump_id
        self._signal = f"{pump_id}.level_m" if pump_id else LEVEL
        self._flow_m3h: float | None = None

    def expect(self, seen: Readings) -> Iterator[Expected]:
        state = seen.measured.pumps[self._pump_id] if self._pump_id else seen.measured
        if state.flow_m3h is None:
            return
        self._flow_m3h = low_pass(self._flow_m3h, state.flow_m3h, seen.elapsed_s, self._recovery_s)
        if state.level_m is not None:
            level_m = -self._source.drawdown_m(self._flow_m3h)
            margin_m = max(LEAST_CHANGE_M / 2, 1.5 * seen.tracks[self._signal].band)
            yield Expected(
                self._signal, "drawdown", level_m - margin_m, level_m + margin_m, confirm_s=SETTLE_S
            )
