"""The one meter of energy and volume: a reading counts for the time that it stands for."""

from __future__ import annotations

from typing import NamedTuple

from pumpwarden.sensing.measure import Measured, PumpState


class Amounts(NamedTuple):
    """An amount is None where its rate is unknown."""

    hours: float
    volume_m3: float | None
    energy_kwh: float | None


def metered(state: Measured | PumpState, duration_s: float) -> Amounts:
    hours, flow_m3h, power_kw = duration_s / 3600, state.flow_m3h, state.power_kw
    return Amounts(hours, flow_m3h and flow_m3h * hours, power_kw and power_kw * hours)
