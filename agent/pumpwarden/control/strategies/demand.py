"""What the town wants, from a damped flow meter that also shows the header filling and emptying."""

from __future__ import annotations

import math

from pumpwarden.control.strategies.base import smoothing
from pumpwarden.control.strategies.setpoint import HEAD_FILTER
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

# Demand is filtered slowly, unless head confirms a step of more than STEP_SHARE in it by moving STEP_M.
FILTER_S, STEP_FILTER_S, STEP_SHARE, STEP_M = 15.0, 3.0, 0.05, 0.5
# Head this far above its filtered value is rising faster than noise explains, so the header is filling.
FILLING = 1.025
# Short of head, consumers want more than they draw; it is taken as no more than this many times.
MOST_UNMET = 1.3
# Head is short, or in excess, beyond this share of the setpoint. Shortage takes at least DEFICIT_M.
HEAD_TOLERANCE, DEFICIT_M = 0.02, 1.0
FAR_OVER = 1.1  # Of the setpoint: more head than a changeover explains.
TREND_S = 120.0
CLEARLY_LESS = 0.95  # One flow against another, beyond the meter's noise.


class Demand:
    """`head_m` is filtered, and `metered_m3h` and `gauged_m` are the last readings."""

    def __init__(self, station: Station) -> None:
        self._ceiling_m3h = flow_ceiling_m3h(station.pumps)
        self.flow_m3h = self.head_m = self.metered_m3h = self.gauged_m = 0.0
        self._slow_head_m = self._mean_m3h = 0.0
        self._started = False

    @property
    def rising(self) -> bool:
        return self.flow_m3h > (1 + STEP_SHARE) * self._mean_m3h

    @property
    def filling(self) -> bool:
        return self.gauged_m > FILLING * self._slow_head_m

    def growth_m3h(self, time_s: float) -> float:
        """In this time, if it goes on as lately."""
        return (self.flow_m3h - self._mean_m3h) * time_s / TREND_S

    def short_of(self, setpoint_m: float) -> bool:
        return self.head_m < setpoint_m - max(DEFICIT_M, HEAD_TOLERANCE * setpoint_m)

    def observe(
        self,
        elapsed_s: float,
        measured: Measured,
        model: Station,
        setpoint_m: float,
        trim_m: float,
        changing: bool,
    ) -> None:
        flow_m3h = self.metered_m3h = max(measured.flow_m3h or 0.0, 0.0)
        self.gauged_m = measured.head_m or 0.0
        if not self._started:
            self.flow_m3h = self._mean_m3h = flow_m3h
            self.head_m = self._slow_head_m = self.gauged_m
            self._started = True
        self.head_m += smoothing(elapsed_s, *HEAD_FILTER) * (self.gauged_m - self.head_m)
        self._slow_head_m += smoothing(elapsed_s, STEP_FILTER_S) * (self.head_m - self._slow_head_m)
        states = measured.pumps.values()
        if self.short_of(setpoint_m):  # A fall in flow now means lost pumping, not less demand.
            if self.head_m < self._slow_head_m and flow_m3h > self.flow_m3h:
                # The curves answer a fall in head some seconds before a damped meter does.
                at_speed = {state.id: state.speed for state in states if state.speed and not state.ramping}
                flows = (
                    model.by_id[name].flow_at(speed, self.head_m + trim_m) for name, speed in at_speed.items()
                )
                flow_m3h = max(flow_m3h, CLEARLY_LESS * sum(flows))
            flow_m3h *= min(math.sqrt(setpoint_m / max(self.head_m, 1.0)), MOST_UNMET)
            flow_m3h = max(flow_m3h, self.flow_m3h)
        change_m3h = min(flow_m3h, self._ceiling_m3h) - self.flow_m3h
        # With no meter, a fixed pump on its ramp would be counted as giving its whole flow.
        if not (measured.flow_estimated and any(state.ramping for state in states)):
            self.flow_m3h += (
                smoothing(elapsed_s, self._filter_s(change_m3h, setpoint_m, changing)) * change_m3h
            )
        self._mean_m3h += smoothing(elapsed_s, TREND_S) * (self.flow_m3h - self._mean_m3h)

    def _filter_s(self, change_m3h: float, setpoint_m: float, changing: bool) -> float:
        if change_m3h > 0 and self.short_of(setpoint_m):
            return 4 * FILTER_S if self.filling else STEP_FILTER_S
        overestimated = change_m3h < -2 * STEP_SHARE * self.flow_m3h and self.head_m > FAR_OVER * setpoint_m
        if (changing and not overestimated) or (change_m3h > 0 and self.gauged_m > FILLING * self.head_m):
            return 20 * FILTER_S
        if change_m3h > 0:
            stepped = self.head_m < setpoint_m - STEP_M
        else:
            stepped = self.gauged_m > self.head_m > setpoint_m + STEP_M
        return STEP_FILTER_S if stepped and abs(change_m3h) > STEP_SHARE * self.flow_m3h else FILTER_S
