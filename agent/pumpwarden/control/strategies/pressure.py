"""Pressure control: feed-forward from the pump curves, and an integral trim on the measured head."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated

from pumpwarden.control import tuning
from pumpwarden.control.strategies.base import Choices, Inputs, Proposal, Saturation, Strategy, local_flow_m3h
from pumpwarden.control.strategies.demand import Demand
from pumpwarden.control.strategies.setpoint import HeadSetpoint
from pumpwarden.control.tuning import FLOW_STEP, HEAD_STEP_M, HEAD_TOLERANCE, KEEP, TAKE, smoothing
from pumpwarden.regimes.fullspeed import at_head
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.plan import flow_ceiling_m3h, plan_within
from pumpwarden.regimes.point import Plan, Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Saved
from pumpwarden.station.model import Station
from pumpwarden.station.times import HOUR_S
from pumpwarden.station.tolerances import SETTLE_S, SPEED_TOLERANCE

RESET_S, TRIM_BOUND = 12.0, 0.25  # The trim's integral time, and its bound as a share of the setpoint.
EASING_M_PER_S = 0.1  # From a higher head down to the setpoint, slowly enough for the mains.
SHORT_FOR_S = 4.0  # A noisy gauge dips for a second or two, so a shortage counts only after this long.
SLEEP_SHARE = 0.1  # Of the least safe flow, where the file gives no `sleep_flow_m3h`.
# A sleep shorter than the first shows that no vessel carries the demand. The pumps then stay awake for the second.
SHORT_SLEEP_S, STAY_AWAKE_S = 120.0, 900.0
# Asleep, a stuck gauge would never wake the pumps. So they wake when it has stood still for this long.
LONGEST_STILL_SLEEP_S = 1200.0


@dataclass(slots=True)
class Sleep:
    """`asleep` tells pumps that were stopped for want of demand from pumps that were lost."""

    asleep: bool = False
    began: float = -math.inf
    barred_until: float = -math.inf
    gauge_still_s: float = 0.0

    def wake(self, now: float) -> None:
        """After a second short sleep within an hour, the next is barred for a whole hour."""
        if self.asleep and self.barred_until < now < self.began + SHORT_SLEEP_S:
            self.barred_until = now + (HOUR_S if now - self.barred_until < HOUR_S else STAY_AWAKE_S)


@dataclass(slots=True)
class Shortage:
    """How long the head has been short, and for how much of that the running pumps had nothing left to give."""

    lasted_s: float = 0.0
    saturated_s: float = 0.0


class PressureControl(Strategy):
    replan_share, more_reason = 0.01, "demand_up"
    target_head_m: float
    _setpoint: Annotated[HeadSetpoint, Saved(whole=True)]

    def __init__(self, station: Station) -> None:
        self._model, self._policy = station, STAGING[station.file.control.policy]
        self._ceiling_m3h = flow_ceiling_m3h(station.pumps)
        self._setpoint, self._demand = HeadSetpoint(station), Demand(station)
        self._sleep, self._shortage = Sleep(), Shortage()
        self._now = self._local_m3h = self._trim_m = self._easing_m = 0.0
        self._at_least_flow = False
        self._least_m3h: dict[tuple[str, float], float] = {}  # By pump and head, until the next plan.
        self.target_head_m = self._setpoint.at(0.0)

    def can_control(self, measured: Measured) -> bool:
        return None not in (measured.flow_m3h, measured.head_m) and not measured.head_estimated

    def obstacle(self, sensed: Sensed) -> str | None:
        """A tank sets the network's head itself, so holding a head would fill it until it overflowed."""
        return "floating_tank" if "station.outlet_level_m" in sensed.snapshot.readings else None

    def has_room_for_test(self, begun: bool) -> bool:
        busy = self._shortage.lasted_s >= SHORT_FOR_S if begun else self.wants_more or self.over_pressure
        return not (busy or self.must_stop)

    def low_flow_confirmed_by_head(self, measured: Measured) -> bool:
        if measured.head_m is None or measured.flow_m3h is None:
            return False
        fallen = measured.flow_m3h < (1 - 2 * FLOW_STEP) * self._demand.flow_m3h
        return fallen and measured.head_m < self.target_head_m - tuning.HEAD_TOLERANCE_M

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        self._now, elapsed_s, sensed, model, *_ = inputs
        measured, demand = sensed.measured, self._demand
        # A gauge that stands still is timed from the take-over at the earliest.
        since = -math.inf if sensed.head_still_since is None else sensed.head_still_since
        still_s = min(sensed.snapshot.clock_s - since, self._sleep.gauge_still_s + elapsed_s)
        self._sleep.gauge_still_s = still_s if in_control else 0.0
        if model is not self._model:
            self._rebase_trim(model, measured)
        if measured.flow_m3h is None or measured.head_m is None:
            return
        demand.observe(elapsed_s, measured, model, self.target_head_m, self._trim_m, changing)
        self._setpoint.observe(elapsed_s, demand.flow_m3h, sensed, in_control)
        self.target_head_m = self._setpoint.at(demand.flow_m3h)
        self.urgent, self.must_stop = demand.short_of(self.target_head_m), self._setpoint.source.must_rest
        self.over_pressure = demand.head_m > tuning.VERY_HIGH_HEAD * self.target_head_m + self._easing_m
        self.wants_more, shortage = self.urgent or demand.rising, self._shortage
        shortage.lasted_s = shortage.lasted_s + elapsed_s if self.urgent else 0.0
        saturated = self.urgent and self._saturated(measured)
        shortage.saturated_s = shortage.saturated_s + elapsed_s if saturated else 0.0
        self._local_m3h = local_flow_m3h(model, measured, self.target_head_m)
        self.flow_m3h = max(demand.flow_m3h - self._local_m3h, 1e-3 * self._ceiling_m3h)
        self._easing_m = max(self._easing_m - EASING_M_PER_S * elapsed_s, 0.0)

    def _saturated(self, measured: Measured) -> bool:
        if self._demand.filling or any(state.ramping for state in measured.pumps.values()):
            return False
        # A trim at its bound shows that some pump gives far less than its curves, as when it is air-locked.
        at_bound = self._trim_m >= (1 - HEAD_TOLERANCE) * TRIM_BOUND * self.target_head_m
        spare = (self._model.by_id[name].max_speed - speed for name, speed in (measured.speeds or {}).items())
        return at_bound or max(spare, default=0.0) <= SPEED_TOLERANCE

    def _rebase_trim(self, model: Station, measured: Measured) -> None:
        """Takes out of the trim what the calibration has just learned, so that the speeds do not jump."""
        running = [pump for pump in model.pumps if measured.pumps[pump.id].running]
        if any(pump.variable for pump in running):
            ratio = fmean(pump.head_factor / self._model.by_id[pump.id].head_factor for pump in running)
            self._trim_m += (ratio - 1) * self.target_head_m
        self._model = model

    def ease_from(self, head_m: float) -> None:
        self._easing_m = max(head_m - self.target_head_m, self._easing_m)

    def take_over(self, measured: Measured) -> None:
        self._sleep.asleep, head_m = not measured.speeds, self._demand.head_m
        self._easing_m = max(head_m - self.target_head_m, 0.0)
        errors_m = [
            pump.head_at(flow_m3h, speed) - head_m
            for name, speed in (measured.speeds or {}).items()
            if (pump := self._model.by_id[name]).variable and (flow_m3h := measured.pumps[name].flow_m3h)
        ]
        # Curves are off by no more than this. A larger error comes from a flow meter that lags.
        self._trim_m = self._bounded(fmean(errors_m or [0.0]), TRIM_BOUND / 2)

    def _bounded(self, head_m: float, share: float) -> float:
        return min(max(head_m, -share * self.target_head_m), share * self.target_head_m)

    def _plan(self, choice: Choice, margin: Margin, lead_m3h: float = 0.0) -> Plan:
        def within(margin: Margin) -> Plan:
            limits = Limits(self._model, self._setpoint.source.level_m, margin)
            return plan_within(limits, self._policy, choice, flow_m3h, lambda _: self.target_head_m)

        flow_m3h = self.flow_m3h + lead_m3h
        found = within(margin)
        if len({duty.pump.variable for duty in found.regime.duties}) < 2:
            return found
        # Beside fixed pumps the drives take every swing of the whole station's flow, and need room for it.
        roomy = within(margin._replace(swing_m3h=tuning.FLOW_NOISE * flow_m3h))
        return roomy if _serves(roomy) else found

    def safe_regime(self, choice: Choice) -> Regime | None:
        return found.regime if _serves(found := self._plan(choice, TAKE)) else None

    def hold(self, running: Pumps) -> Regime:
        return self._held(running)[0] if running else Regime(self.target_head_m, ())

    def _held(self, running: Pumps) -> tuple[Regime, Plan]:
        self._sleep.asleep, self._least_m3h = False, {}
        held = self._plan(Choice.exactly(running), KEEP)
        stay = held.awake or held.regime
        too_few = held.fallback == "too_high" or len(stay.duties) < len(running)
        return self._flat_out(running) if too_few else stay, held

    def propose(self, running: Pumps, choices: Choices) -> Proposal:
        if not running:
            return self._while_idle(choices)
        stay, held = self._held(running)
        if held.fallback == "too_high":
            return Proposal(stay, self._best(choices.urgent, stay.ids), "demand_up")
        if self._shortage.saturated_s >= SHORT_FOR_S:  # Whatever the curves say, these pumps give no more.
            lead_m3h = max((1 + FLOW_STEP) * self._flat_out(running).flow_m3h - self.flow_m3h, 0.0)
            return Proposal(stay, self._best(choices.urgent, stay.ids, lead_m3h), "demand_up")
        if lower := self._with_less_head(stay, choices):
            return Proposal(stay, lower, "too_much_head")
        if not _serves(held):
            return self._at_low_demand(stay, choices)
        # A pump needs most of a minute to start and settle, so it is started for the demand of that time.
        lead_s = self._model.file.control.confirm_s + SETTLE_S
        lead_m3h = min(self._demand.growth_m3h_per_s * lead_s, FLOW_STEP * self.flow_m3h)
        growing = lead_m3h >= self.replan_share * self.flow_m3h
        if growing and self._plan(Choice.exactly(running), KEEP, lead_m3h).fallback == "too_high":
            return Proposal(stay, self._best(choices.usual, stay.ids, lead_m3h), "demand_up")
        return Proposal(stay, self.safe_regime(choices.usual))

    def _while_idle(self, choices: Choices) -> Proposal:
        idle, lost_one = self.hold(()), not (self._sleep.asleep or self._local_m3h)
        if lost_one or self._demand.head_m < self.target_head_m - HEAD_STEP_M:
            self._sleep.wake(self._now)
            return Proposal(idle, self._best(choices.urgent), "wake")
        if min(self._sleep.gauge_still_s, self._now - self._sleep.began) > LONGEST_STILL_SLEEP_S:
            return Proposal(idle, self._best(choices.usual), "sensor_test")
        return Proposal(idle)

    def _at_low_demand(self, stay: Regime, choices: Choices) -> Proposal:
        move = self._best(choices.urgent if len(stay.duties) > 1 else choices.usual)
        sleep_m3h = self._model.file.control.sleep_flow_m3h
        if sleep_m3h is None:
            sleep_m3h = SLEEP_SHARE * (move or stay).flow_m3h
        allowed = not choices.usual.must_run and self._now >= self._sleep.barred_until
        if (
            allowed
            and self.flow_m3h < sleep_m3h
            and self._demand.head_m > self.target_head_m - HEAD_STEP_M / 2
        ):
            self._sleep.asleep, self._sleep.began = True, self._now
            return Proposal(stay, self.hold(()), "sleep")
        # Between two regimes that are both too large, only a clearly smaller one is worth a start.
        smaller = move is not None and move.flow_m3h < (1 - FLOW_STEP) * stay.flow_m3h
        return Proposal(stay, move, "demand_down") if smaller else Proposal(stay)

    def _with_less_head(self, stay: Regime, choices: Choices) -> Regime | None:
        """Pumps that keep their zones only at too much head give way at once to any that need less."""
        target_m = self.target_head_m
        if stay.head_m < tuning.HIGH_HEAD * target_m:
            return None
        very_high = stay.head_m > tuning.VERY_HIGH_HEAD * target_m
        move = self.safe_regime(choices.urgent if very_high else choices.usual)
        return move if move and move.head_m < stay.head_m - (tuning.HIGH_HEAD - 1) * target_m else None

    def _best(self, choice: Choice, running: Collection[str] = (), lead_m3h: float = 0.0) -> Regime | None:
        if not choice.pumps:
            return None
        if not _serves(found := self._plan(choice, TAKE, lead_m3h)):
            found = self._plan(choice, KEEP, lead_m3h)
        if found.fallback == "too_high":
            # Running pumps are kept. A standing one is added only if it can open its check valve.
            against_m = (1 + HEAD_TOLERANCE) * min(self.target_head_m, self._demand.head_m)
            able = [p for p in choice.pumps if p.id in running or p.shutoff_head_m(p.max_speed) > against_m]
            return self._flat_out(able) if able else None
        return found.awake or found.regime

    def _flat_out(self, pumps: Pumps) -> Regime:
        return at_head(pumps, {pump.id: pump.max_speed for pump in pumps}, self.target_head_m)

    def _head_for(self, regime: Regime) -> float:
        """The setpoint, unless these pumps keep their limits only at more head."""
        fixed = not all(duty.pump.variable for duty in regime.duties)
        raised = fixed or regime.head_m > (1 + HEAD_TOLERANCE) * self.target_head_m
        return max(regime.head_m if raised else 0.0, self.target_head_m + self._easing_m)

    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        head_m, pumps = self._head_for(regime), self._model.by_id
        driven = {duty.pump.id: duty.flow_m3h for duty in regime.duties if duty.pump.variable}
        planned_m3h, wanted_m3h, self._at_least_flow = sum(driven.values()), self.flow_m3h, False
        if fixed := [pumps[duty.pump.id] for duty in regime.duties if not duty.pump.variable]:
            # A drive must not be shut in behind fixed pumps; more head is the lesser harm.
            least_m3h = min(planned_m3h, sum(self._least_flow_m3h(name, head_m) for name in driven))
            wanted_m3h -= sum(pump.flow_at(1.0, head_m) for pump in fixed)
            self._at_least_flow = wanted_m3h < (1 + KEEP.flow) * least_m3h
            wanted_m3h = max(wanted_m3h, (1 - KEEP.flow) * least_m3h)  # This is still inside its zone.
        scale = wanted_m3h / planned_m3h if planned_m3h > 0 else 1.0
        return {name: flow_m3h * scale for name, flow_m3h in driven.items()}, head_m + self._trim_m

    def _least_flow_m3h(self, name: str, head_m: float) -> float:
        if (key := (name, round(head_m, 1))) not in self._least_m3h:
            limits = Limits(self._model, self._setpoint.source.level_m, KEEP)
            self._least_m3h[key] = limits.reach(self._model.by_id[name], key[1]).least_m3h
        return self._least_m3h[key]

    def correct(
        self, elapsed_s: float, regime: Regime, setting: Mapping[str, float], saturation: Saturation
    ) -> None:
        error_m = self._head_for(regime) - self._demand.gauged_m
        drives = [(duty.pump, setting.get(duty.pump.id, 0.0)) for duty in regime.duties if duty.pump.variable]
        if error_m > 0:
            frozen = all(speed >= pump.max_speed for pump, speed in drives)
        else:
            # While the demand estimate is still falling, excess head passes without the trim.
            frozen = self._at_least_flow or self._demand.metered_m3h < (1 - FLOW_STEP) * self._demand.flow_m3h
            frozen = frozen or all(
                speed <= pump.min_speed or any(speed == top for _, top in pump.skip_speeds)
                for pump, speed in drives
            )
        if self._trim_m * saturation > 0:  # The trim may be what the guard objects to.
            self._trim_m *= 1 - smoothing(elapsed_s, 2 * RESET_S)
        if not frozen and error_m * saturation <= 0:
            # A large error is a step in demand, which the feed-forward is about to answer.
            self._trim_m += smoothing(elapsed_s, RESET_S, 0.12) * self._bounded(error_m, 2 * HEAD_TOLERANCE)
        self._trim_m = self._bounded(self._trim_m, TRIM_BOUND)


def _serves(plan: Plan) -> bool:
    """Whether it gives the demand, at the setpoint or above."""
    return plan.fallback in (None, "more_head")
