"""Tells when a pump may be between rest and its speed, although its run signal does not say so."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.sensing.track import low_pass
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.tolerances import METER_LAG_S

# A fixed pump that draws this share of its shut-in power is nearly at speed. One that has fallen to this
# share of its recent power is running down.
NEARLY, RUNNING_DOWN = 0.9, 0.75
# A request that its pump has not followed for this long is no start or stop: the PLC does not mirror it.
LONGEST_FOLLOW_S = 60.0


@dataclass(slots=True)
class _Ramp:
    running: bool | None = None
    started_at: float = -math.inf
    fell_at: float | None = None
    differs_since: float | None = None
    recent_kw: float = 0.0


class Ramps:
    def __init__(self, station: Station) -> None:
        self._pumps = [(pump, _Ramp(), f"{pump.id}.run_request") for pump in station.pumps]
        self._ramp_s = station.file.control.soft_start_s
        self._at_speed_kw = {pump.id: NEARLY * pump.input_power_kw(0.0, 1.0) for pump in station.pumps}
        self.changed_at = -math.inf
        """When a pump last started, stopped or was on a ramp."""

    def mark(self, now: float, elapsed_s: float, snapshot: Snapshot, measured: Measured) -> None:
        """Sets `starting`, `stopping` and `slowing`."""
        for pump, ramp, request in self._pumps:
            state = measured.pumps[pump.id]
            if state.running is None:
                continue
            if ramp.running is not None and state.running != ramp.running:
                self.changed_at, ramp.started_at = now, now if state.running else -math.inf
                ramp.fell_at, ramp.recent_kw = None, 0.0
            ramp.running, asked = state.running, snapshot.flag(request)
            if asked is None or asked == state.running or not state.remote or state.fault:
                ramp.differs_since = None
            elif ramp.differs_since is None:
                ramp.differs_since = now
            if ramp.differs_since is not None and now - ramp.differs_since < LONGEST_FOLLOW_S:
                state.starting, state.stopping = not state.running, state.running
            if state.running and not pump.variable:
                self._follow_power(now, elapsed_s, pump, ramp, state)
                state.slowing &= not asked
            if state.ramping:
                self.changed_at = now

    def _follow_power(self, now: float, elapsed_s: float, pump: Pump, ramp: _Ramp, state: PumpState) -> None:
        power_kw = state.power_kw
        if power_kw is not None and power_kw >= self._at_speed_kw[pump.id]:
            ramp.started_at = -math.inf
        state.starting = now - ramp.started_at < self._ramp_s
        if power_kw is None:
            return
        if power_kw >= RUNNING_DOWN * ramp.recent_kw:
            ramp.fell_at = None
        elif ramp.fell_at is None:
            ramp.fell_at = now
        if ramp.fell_at is not None and now - ramp.fell_at < self._ramp_s:
            state.slowing = True
        else:
            ramp.recent_kw = low_pass(ramp.recent_kw, power_kw, elapsed_s, METER_LAG_S)
