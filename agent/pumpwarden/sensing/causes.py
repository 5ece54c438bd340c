"""The one place that weighs the causes when readings disagree: a sensor, a pump, a valve or other water."""

from __future__ import annotations

import math
from collections.abc import Mapping

from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.sensing.predictors import DRIFT_S
from pumpwarden.sensing.stuck import CONFIRM_S, Expected
from pumpwarden.sensing.track import Track
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.tolerances import METER_LAG_S, SETTLE_S

# Far wider than wear or a poor data sheet explains, because the curves have been calibrated already.
HEAD_FACTORS = (0.75, 1.15)
# An empty pump draws less than these shares of its motor's rating and of its own shut-in power.
DRY_LOAD, DRY_POWER = 0.3, 0.6
DEAD_METER = 0.003  # Of the motor's rating. Even an empty pump draws more.
FLOW_SLACK = 0.15  # Of the running pumps' best flows.
NO_FLOW, WEAK_PUMP = 0.03, 0.87  # Of best flow, and of the curves' head.


def stuck_signals(now: float, expected: Expected, tracks: Mapping[str, Track]) -> list[str]:
    """The signal that is to blame for not moving as expected, or all those that cannot be told apart."""
    rivals = {name: tracks[name] for name in expected.rivals if name in tracks}
    if dropped := [name for name, track in rivals.items() if track.value == 0]:
        return dropped  # Flow that really ends moves the head, and a failed meter often reads exactly zero.
    own = tracks[expected.signal]
    since = max(own.still_since + SETTLE_S, now - DRIFT_S)
    resting = [expected.signal, *(name for name, track in rivals.items() if track.still_since <= since)]
    # A reading that still flickers by a count is more likely to be alive than one that repeats exactly.
    repeating = [name for name in resting if now - tracks[name].equal_since >= CONFIRM_S]
    return repeating or resting


def contradiction_cause(model: Station, measured: Measured) -> str:
    """Why flow and head may contradict the curves, as a term of the alarm catalogue.

    Power is the third reading. The one of the other two that it fits is taken to be true.
    """
    by_meter_kw = by_gauge_kw = 0.0
    for name, speed in (measured.speeds or {}).items():
        pump, state = model.by_id[name], measured.pumps[name]
        by_meter_kw += pump.input_power_kw(state.flow_m3h or 0.0, speed)
        by_gauge_kw += pump.input_power_kw(pump.flow_at(speed, measured.head_m or 0.0), speed)
    near_kw = abs(by_meter_kw - by_gauge_kw) / 3
    if not measured.power_kw or near_kw < NO_FLOW * measured.power_kw:
        return "sensor_pump_or_valve"
    if abs(measured.power_kw - by_gauge_kw) < near_kw:
        return "meter_or_other_water"
    return "gauge_pump_or_valve" if abs(measured.power_kw - by_meter_kw) < near_kw else "sensor_pump_or_valve"


def draws_too_little(pump: Pump, state: PumpState) -> bool:
    """Even shut in, a pump full of water draws far more than an empty one."""
    speed, power_kw = state.speed, state.power_kw
    if not state.running or state.starting or speed is None or not pump.at_speed(speed) or power_kw is None:
        return False
    light = DEAD_METER * pump.spec.motor_kw <= power_kw < DRY_LOAD * pump.spec.motor_kw * speed**3
    return light and power_kw < DRY_POWER * pump.input_power_kw(0.0, speed)


def runs_dry(model: Station, pump: Pump, measured: Measured) -> bool:
    """Low power is not enough, since a meter may fail: nothing else may show that the pump delivers."""
    state = measured.pumps[pump.id]
    if not draws_too_little(pump, state):
        return False
    speeds, head_m = measured.speeds or {}, measured.head_m
    if measured.flow_m3h is not None and not measured.flow_estimated and head_m is not None:
        flows = {name: model.by_id[name].flow_at(speed, head_m) for name, speed in speeds.items()}
        return measured.flow_m3h < sum(flows.values()) - flows.get(pump.id, 0.0) / 2
    if model.well:
        return measured.level_m is not None and measured.level_m <= model.well.stop_m
    alone = len(speeds) == 1 and head_m is not None and not measured.head_estimated
    return not (alone and (head_m or 0.0) > 0.9 * model.static_head_m(measured.source_m))


def delivers_nothing(pump: Pump, measured: Measured) -> bool:
    """The meter shows no flow, although even a weak pump would give much against this head."""
    state, flow_m3h, best_m3h = measured.pumps[pump.id], measured.flow_m3h, pump.curves.best_m3h
    if measured.flow_estimated or flow_m3h is None or flow_m3h > NO_FLOW * best_m3h:
        return False
    if state.ramping or not state.speed or state.head_m is None or not pump.at_speed(state.speed):
        return False
    return pump.bare.flow_at(state.speed, state.head_m / WEAK_PUMP) > FLOW_SLACK * best_m3h


def possible_flows_m3h(model: Station, measured: Measured) -> tuple[float, float] | None:
    """What pumps much like these could give against the measured head; None while an input is unknown."""
    speeds, head_m = measured.speeds, measured.head_m
    if speeds is None or measured.flow_m3h is None or head_m is None:
        return None
    if measured.flow_estimated or measured.head_estimated:
        return -math.inf, math.inf
    least_m3h = most_m3h = slack_m3h = 0.0
    for name, speed in speeds.items():
        pump, state = model.by_id[name], measured.pumps[name]
        slack_m3h += FLOW_SLACK * pump.curves.best_m3h
        most_m3h += pump.flow_at(speed, head_m / HEAD_FACTORS[1])
        if not state.ramping and not draws_too_little(pump, state):
            least_m3h += pump.flow_at(speed, head_m / HEAD_FACTORS[0])
    return least_m3h - slack_m3h, most_m3h + slack_m3h


def contradictory(model: Station, measured: Measured) -> bool:
    """For one settled reading. With every pump standing, water may pass by gravity."""
    span = possible_flows_m3h(model, measured)
    return bool(span and measured.speeds and not span[0] <= (measured.flow_m3h or 0.0) <= span[1])


class Contradiction:
    """For live readings. `doubtful` comes at once, and `lasting` when no lag can explain it any more."""

    def __init__(self, station: Station) -> None:
        self._ramp_s = station.file.control.soft_start_s
        self._span_m3h: tuple[float, float] | None = None
        self._doubt_s = 0.0
        self.doubtful = self.lasting = False

    def judge(self, elapsed_s: float, model: Station, measured: Measured) -> None:
        patience_s = CONFIRM_S
        # Keep the last verdict while inputs are missing.
        if (span := possible_flows_m3h(model, measured)) is not None:
            flow_m3h, running, present = measured.flow_m3h or 0.0, measured.speeds or {}, span
            if self._span_m3h is not None and math.isfinite(span[0] + self._span_m3h[0]):
                kept = math.exp(-elapsed_s / METER_LAG_S)
                least, most = (
                    now + kept * (was - now) for now, was in zip(span, self._span_m3h, strict=True)
                )
                span = (min(span[0], least), max(span[1], most))
            self.doubtful = bool(running) and not span[0] <= flow_m3h <= span[1]
            # The meter can lag only from what it shows, not from all that the pumps might have given.
            self._span_m3h = (
                max(span[0], min(present[0], flow_m3h)),
                min(span[1], max(present[1], flow_m3h)),
            )
            unseen = (
                not model.by_id[name].variable and measured.pumps[name].power_kw is None for name in running
            )
            if flow_m3h < span[0] and any(unseen):  # Its soft stop shows in no signal.
                patience_s += self._ramp_s
        self._doubt_s = min(
            max(self._doubt_s + (elapsed_s if self.doubtful else -elapsed_s), 0.0), 3 * patience_s
        )
        if self.doubtful:
            self.lasting |= self._doubt_s >= patience_s
        else:
            self.lasting &= self._doubt_s >= CONFIRM_S
