"""One change of running pumps, made before it is broken: start, confirm, move the flow over, then stop."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from pumpwarden.control.confirm import OnDelay
from pumpwarden.control.guard import Request, clear_of_bands
from pumpwarden.control.strategies.base import Strategy
from pumpwarden.control.tuning import HEAD_ROOM, HEAD_TOLERANCE_M
from pumpwarden.regimes.point import Regime
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.tolerances import SPEED_TOLERANCE

TRANSFER_S = 15.0  # To move the flow over: several times what a pressure wave takes along a long main.
# A fixed pump is some seconds from opening its check valve at this share of the power that it will draw then.
ABOUT_TO_OPEN = 0.85


def speed_for(pump: Pump, flow_m3h: float, head_m: float) -> float:
    return clear_of_bands(pump, pump.within_range(pump.speed_for(flow_m3h, head_m)))


def speeds_of(regime: Regime, strategy: Strategy, model: Station) -> dict[str, float]:
    flows, head_m = strategy.flows(regime)
    return {
        duty.pump.id: speed_for(model.by_id[duty.pump.id], flows.get(duty.pump.id, 0.0), head_m)
        for duty in regime.duties
    }


@dataclass
class Changeover:
    """`abrupt` skips the gradual transfer: a fixed pump brings its flow all at once, and so does an emergency."""

    old: Regime
    new: Regime
    abrupt: bool
    began: float
    phase: Literal["start", "transfer", "done"] = "start"
    share: float = 0.0
    overlap: bool = True
    _stall: OnDelay = field(default_factory=OnDelay)

    @property
    def joining(self) -> frozenset[str]:
        return self.new.ids - self.old.ids

    def speeds(self, settled: dict[str, float], strategy: Strategy, model: Station) -> dict[str, float]:
        """What to ask for now, on the way to the `settled` speeds."""
        if self.phase == "done" or not self.overlap:
            return settled
        speeds = speeds_of(self.old, strategy, model)
        if self.abrupt:
            return speeds | (settled if self.phase == "transfer" else settled | speeds)
        (old_flows, old_m), (new_flows, new_m) = strategy.flows(self.old), strategy.flows(self.new)
        head_m = old_m + self.share * (new_m - old_m)
        for name in old_flows | new_flows:
            flow_m3h = (1 - self.share) * old_flows.get(name, 0.0) + self.share * new_flows.get(name, 0.0)
            # A drive with no flow to give waits just short of the speed at which its check valve opens.
            speeds[name] = speed_for(model.by_id[name], flow_m3h, head_m if flow_m3h else HEAD_ROOM * head_m)
        return speeds

    def _arrived(self, pump: Pump, asked: Request, measured: Measured, either_side: bool) -> bool:
        state = measured.pumps[pump.id]
        if not state.running:
            return False
        if pump.variable:
            gap = asked.speeds.get(pump.id, 2.0) - (state.speed or 0.0)
            return (abs(gap) if either_side else gap) < SPEED_TOLERANCE
        if not state.starting or either_side:
            return not state.starting
        # On a soft starter it delivers only at the top of its ramp, which its power or the head gives away.
        head_m = measured.head_m or 0.0
        opens_at = min(pump.speed_for(0.0, head_m), 1.0)
        if state.power_kw and opens_at > 0:
            return state.power_kw > ABOUT_TO_OPEN * pump.input_power_kw(0.0, opens_at)
        return head_m > (asked.target_head_m or math.inf) + HEAD_TOLERANCE_M

    def advance(
        self,
        now: float,
        elapsed_s: float,
        asked: Request,
        started: Collection[str],
        measured: Measured,
        model: Station,
        blocked: bool,
    ) -> list[str]:
        """Moves on when the pumps have done what was last asked. Gives the pumps that failed to start.

        `started` are those that the guard has let start. `blocked` tells that the header cannot carry both sets
        at once, so that this step has to be cut short.
        """

        def arrived(name: str, either_side: bool) -> bool:
            return self._arrived(model.by_id[name], asked, measured, either_side)

        def stalled(name: str) -> bool:
            """A soft starter may report running only at the top of its ramp, but its power rises on the way."""
            pump, state = model.by_id[name], measured.pumps[name]
            if name not in started or (state.running and not pump.variable):
                return False
            load = (state.power_kw or 0.0) / pump.spec.motor_kw
            speed = (state.speed or 0.0) if pump.variable else load ** (1 / 3)
            blind_s = control.soft_start_s if state.power_kw is None and not pump.variable else 0.0
            return self._stall.lasted_s(now, name, True, speed) > max(control.confirm_s, blind_s)

        control, waited_s = model.file.control, now - self.began
        confirm_s, transit_s = control.confirm_s, control.transit_s
        silent = [name for name in self.joining if not measured.pumps[name].running]
        if self.phase == "start":
            slow = [name for name in self.joining if not arrived(name, either_side=False)]
            if slow and not blocked:
                return [name for name in slow if stalled(name) or waited_s > transit_s - 2 * elapsed_s]
            self.phase, self.began = "transfer", now
        elif self.phase == "transfer":
            if blocked and self.overlap and waited_s > TRANSFER_S and self.old.ids - self.new.ids:
                self.overlap, self.began = False, now  # Both sets cannot run together: break, then make.
            elif silent and waited_s > confirm_s + TRANSFER_S:
                return silent
            settled = self.abrupt or self.share >= 1
            self.share = min(self.share + elapsed_s / TRANSFER_S, 1.0)
            there = all(arrived(name, either_side=True) for name in self.new.ids)
            overdue = waited_s > transit_s / 2 or (blocked and not self.joining)
            if not silent and ((settled and there) or overdue):
                self.phase = "done"
        return []
