"""A network's demand, from a damped flow meter that also shows the header filling and emptying."""

from __future__ import annotations

import math

from pumpwarden.control import tuning
from pumpwarden.control.tuning import FLOW_STEP, HEAD_STEP_M, HEAD_TOLERANCE, NETWORK_LAG_S, LowPass
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.tolerances import METER_LAG_S

STEP_FILTER_S = 3.0  # Demand is filtered slowly, but this fast once the head confirms a step in it.
MOST_UNMET = 1.3  # Short of head, consumers want more than they draw, but at most this many times as much.
# Head this far above its filtered value rises faster than noise explains: the header is filling.
FILLING = 1.025


class Demand:
    """`flow_m3h` and `head_m` are filtered, and `metered_m3h` and `gauged_m` are the last readings."""

    def __init__(self, station: Station) -> None:
        self._ceiling_m3h = flow_ceiling_m3h(station.pumps)
        self._head, self._slow_head = LowPass(*tuning.HEAD_FILTER), LowPass(STEP_FILTER_S)
        self._mean = LowPass(NETWORK_LAG_S)
        self.flow_m3h = self.head_m = self.metered_m3h = self.gauged_m = 0.0
        self.rising = self.filling = False
        self.growth_m3h_per_s = 0.0

    def short_of(self, setpoint_m: float) -> bool:
        return self.head_m < setpoint_m - max(tuning.HEAD_TOLERANCE_M, HEAD_TOLERANCE * setpoint_m)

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
        if self._mean.value is None:
            self.flow_m3h = flow_m3h
        self.gauged_m, states = measured.head_m or 0.0, measured.pumps.values()
        self.head_m = self._head.add(elapsed_s, self.gauged_m)
        slow_head_m = self._slow_head.add(elapsed_s, self.head_m)
        self.filling = self.gauged_m > FILLING * slow_head_m
        if self.short_of(setpoint_m):  # A fall in flow now means lost pumping, not less demand.
            if self.head_m < slow_head_m and flow_m3h > self.flow_m3h:
                # The curves answer a fall in head some seconds before a damped meter does.
                at_speed = [(model.by_id[s.id], s.speed) for s in states if s.speed and not s.ramping]
                curves_m3h = sum(pump.flow_at(speed, self.head_m + trim_m) for pump, speed in at_speed)
                flow_m3h = max(flow_m3h, (1 - FLOW_STEP) * curves_m3h)
            flow_m3h *= min(math.sqrt(setpoint_m / max(self.head_m, 1.0)), MOST_UNMET)
            flow_m3h = max(flow_m3h, self.flow_m3h)
        change_m3h = min(flow_m3h, self._ceiling_m3h) - self.flow_m3h
        # With no meter, a fixed pump on its ramp would be counted as giving its whole flow.
        if not (measured.flow_estimated and any(state.ramping for state in states)):
            filter_s = self._filter_s(change_m3h, setpoint_m, changing)
            self.flow_m3h += tuning.smoothing(elapsed_s, filter_s) * change_m3h
        mean_m3h = self._mean.add(elapsed_s, self.flow_m3h)
        self.rising = self.flow_m3h > (1 + FLOW_STEP) * mean_m3h
        self.growth_m3h_per_s = (self.flow_m3h - mean_m3h) / NETWORK_LAG_S

    def _filter_s(self, change_m3h: float, setpoint_m: float, changing: bool) -> float:
        """Water that fills the header is no demand, so the meter is hardly followed while that may happen."""
        if change_m3h > 0 and self.short_of(setpoint_m):
            return 4 * METER_LAG_S if self.filling else STEP_FILTER_S
        very_high = self.head_m > tuning.VERY_HIGH_HEAD * setpoint_m
        overestimated = very_high and change_m3h < -2 * FLOW_STEP * self.flow_m3h
        if (changing and not overestimated) or (change_m3h > 0 and self.gauged_m > FILLING * self.head_m):
            return 20 * METER_LAG_S
        if change_m3h > 0:
            stepped = self.head_m < setpoint_m - HEAD_STEP_M
        else:
            stepped = self.gauged_m > self.head_m > setpoint_m + HEAD_STEP_M
        return STEP_FILTER_S if stepped and abs(change_m3h) > FLOW_STEP * self.flow_m3h else METER_LAG_S
