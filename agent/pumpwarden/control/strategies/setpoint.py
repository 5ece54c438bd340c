"""The head to hold in a network: its system curve, a constant, or what a critical-point sensor asks for."""

from __future__ import annotations

from pumpwarden.control.strategies.base import smoothing
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.regimes.plan import target_head_m
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

DAY_S = 86_400.0
# A week shows the usual peak. Flow this many times above it is a burst main or a fire draw.
PEAK_LEARNING_S, PEAK_MEMORY_S, BURST_OVER_PEAK = 7 * DAY_S, 365 * DAY_S, 1.25
RECENT_S, SUDDEN = 300.0, 1.12  # Flow is sudden when it is this far above its recent mean.
BURST_DEAD_BAND = 0.97
# The critical point trims the setpoint slowly, since it answers late, and by no more than this share.
CRITICAL_RESET_S, CRITICAL_BOUND = 120.0, 0.3
MAX_HEAD_ROOM = 0.97  # Of the header's limit, for overshoot.
# Over the source's reserve the setpoint falls by up to this share. Pumps stop and restart at these shares of it.
DROOP, STOP_RESERVE, RESTART_RESERVE = 0.5, 0.1, 1.5
LEVEL_FILTER_S = 10.0


class HeadSetpoint:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._capacity_m3h = max((regime.flow_m3h for regime in transitions(station)), default=0.0)
        self._peak_m3h = self._recent_m3h = self._watched_s = self._offset_m = self._droop = 0.0
        self.level_m: float | None = None
        self.burst = self.source_low = False

    @property
    def cap_m3h(self) -> float:
        """Flow beyond this is taken for a burst. Until a week has shown the peak, it is the capacity."""
        if given_m3h := self._station.file.control.max_flow_m3h:
            return given_m3h
        if self._watched_s < PEAK_LEARNING_S:
            return self._capacity_m3h
        return min(BURST_OVER_PEAK * self._peak_m3h, self._capacity_m3h)

    def at(self, flow_m3h: float) -> float:
        head_m = target_head_m(self._station, min(flow_m3h, self.cap_m3h), self.level_m) + self._offset_m
        most_m = self._station.destination.max_head_m
        return (1 - self._droop) * (min(head_m, MAX_HEAD_ROOM * most_m) if most_m else head_m)

    def observe(self, elapsed_s: float, flow_m3h: float, measured: Measured) -> None:
        recent_m3h = self._recent_m3h or flow_m3h
        self._recent_m3h = recent_m3h + smoothing(elapsed_s, RECENT_S) * (flow_m3h - recent_m3h)
        if not self.burst and self._watched_s > PEAK_LEARNING_S and flow_m3h < SUDDEN * self._recent_m3h:
            # A burst is sudden. Flow that grows slowly past the learned limit is seasonal demand.
            self._peak_m3h = max(self._peak_m3h, 1.02 * flow_m3h / BURST_OVER_PEAK)
        self.burst = flow_m3h > self.cap_m3h * (BURST_DEAD_BAND if self.burst else 1.0)
        self._watched_s += elapsed_s
        self._peak_m3h *= 1 - elapsed_s / PEAK_MEMORY_S
        if not self.burst and flow_m3h > self._peak_m3h:
            # Once learned, the peak rises slowly, so that a growing burst cannot raise its own limit.
            rise_s = DAY_S / 4 if self._watched_s > PEAK_LEARNING_S else RECENT_S
            self._peak_m3h += smoothing(elapsed_s, rise_s) * (flow_m3h - self._peak_m3h)
        self._follow_level(elapsed_s, measured.level_m)
        if self._station.file.control.target == "critical_point":
            self._follow_critical_point(elapsed_s, flow_m3h, measured)

    def _follow_level(self, elapsed_s: float, level_m: float | None) -> None:
        """As the source nears the level at which pumps run dry, less head draws less from it."""
        least_m, reserve_m = self._station.source.min_level_m, self._station.source.reserve_m
        if level_m is None:
            return
        before_m = level_m if self.level_m is None else self.level_m
        self.level_m = before_m + smoothing(elapsed_s, LEVEL_FILTER_S) * (level_m - before_m)
        if least_m is not None:
            reserve = (self.level_m - least_m) / reserve_m
            lowest = min((level_m - least_m) / reserve_m, reserve)
            self._droop = DROOP * min(max(1 - reserve, 0.0), 1.0)
            self.source_low = reserve < RESTART_RESERVE if self.source_low else lowest <= STOP_RESERVE

    def _follow_critical_point(self, elapsed_s: float, flow_m3h: float, measured: Measured) -> None:
        wanted_m = self._station.file.control.critical_head_m or 0.0
        curve_m = self._station.required_head_m(min(flow_m3h, self.cap_m3h), self.level_m)
        if measured.critical_head_m is None or measured.head_m is None:
            needed_m = max(self._offset_m, 0.0)  # Without the sensor, never less than the system curve.
        else:
            needed_m = measured.head_m + wanted_m - measured.critical_head_m - curve_m
        if not self.burst:
            needed_m = min(max(needed_m, -CRITICAL_BOUND * curve_m), CRITICAL_BOUND * curve_m)
            self._offset_m += smoothing(elapsed_s, CRITICAL_RESET_S) * (needed_m - self._offset_m)

    def dump(self) -> dict[str, float]:
        return {"peak_m3h": self._peak_m3h, "watched_s": self._watched_s}

    def restore(self, saved: dict[str, float]) -> None:
        self._peak_m3h, self._watched_s = saved.get("peak_m3h", 0.0), saved.get("watched_s", 0.0)
