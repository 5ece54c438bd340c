"""Whether flow, head, speed and power can all be true at once."""

from __future__ import annotations

from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.station.model import Pump, Station

# Far wider than wear or a poor data sheet explains, because the curves have been calibrated already.
HEAD_FACTORS = (0.75, 1.15)
FLOW_SLACK = 0.15
DRY_POWER = 0.6


def runs_dry(pump: Pump, state: PumpState) -> bool:
    """Even shut in, a pump full of water draws far more than an empty one."""
    speed, power_kw = state.speed, state.power_kw
    if not state.running or speed is None or speed < pump.min_speed * 0.98 or power_kw is None:
        return False
    return power_kw < 0.3 * pump.spec.motor_kw * speed**3 and power_kw < DRY_POWER * pump.input_power_kw(
        0.0, speed
    )


def contradictory(model: Station, measured: Measured) -> bool | None:
    """Whether no pumps much like these could give the measured flow against the measured head, if all are known."""
    speeds, flow_m3h, head_m = measured.speeds, measured.flow_m3h, measured.head_m
    if speeds is None or flow_m3h is None or head_m is None:
        return None
    if not speeds or measured.flow_estimated or measured.head_estimated:
        return False
    least_m3h = most_m3h = slack_m3h = 0.0
    for name, speed in speeds.items():
        pump = model.by_id[name]
        slack_m3h += FLOW_SLACK * pump.curves.best_m3h
        if not runs_dry(pump, measured.pumps[name]):
            least_m3h += pump.flow_at(speed, head_m / HEAD_FACTORS[0])
            most_m3h += pump.flow_at(speed, head_m / HEAD_FACTORS[1])
    return not least_m3h - slack_m3h <= flow_m3h <= most_m3h + slack_m3h
