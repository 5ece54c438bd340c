"""Whether a pump runs, by the best sign of it that there is."""

from __future__ import annotations

from collections.abc import Container

from pumpwarden.station.model import Pump

# With no run signal, a pump counts as running above these shares of nominal speed, motor power and best flow.
RUNNING_SPEED, RUNNING_POWER, RUNNING_FLOW = 0.02, 0.03, 0.05
RUNNING_AMPS_PER_KW = 0.02  # Below the idle current of a 6 kV motor.


def running_signs(pump: Pump, signals: Container[str]) -> list[tuple[str, float]]:
    """Signals, each with the value above which the pump runs. The first whose value is known decides.

    Where there is a run signal nothing stands in for it, so that its failure is seen.
    """
    if f"{pump.id}.running" in signals:
        return [(f"{pump.id}.running", 0.0)]
    speed = (f"{pump.id}.frequency_hz", RUNNING_SPEED * pump.nominal_hz)
    power = (f"{pump.id}.power_kw", RUNNING_POWER * pump.spec.motor_kw)
    current = (f"{pump.id}.current_a", RUNNING_AMPS_PER_KW * pump.spec.motor_kw)
    flow = (f"{pump.id}.flow_m3h", RUNNING_FLOW * pump.curves.best_m3h)
    # A meter on a fixed pump's feeder shows the mains frequency even while the pump stands.
    return [speed, power, flow, current] if pump.variable else [power, speed, flow, current]
