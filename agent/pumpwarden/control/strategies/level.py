"""Level control of storage, and the following of a schedule within it.

Pumps start at the start level with the flow that costs least per m³, and keep it until the stop level: below
that flow it is cheaper, and scours better, to cycle. Beyond the start level the wanted flow rises in proportion,
to all that the pumps can give. A proportional loop on a tank cannot wind up or oscillate, and needs neither its
area nor the demand. A tank is run as a wet well upside down: both go by the *need*, a level that rises when
more pumping is needed.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from pumpwarden.control.strategies.base import Choices, Inputs, Proposal, Strategy, local_flow_m3h
from pumpwarden.control.tuning import FLOW_STEP, KEEP, TAKE, LowPass
from pumpwarden.planning.schedule import Step
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.nearest import along, nearest
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.storage import Storage
from pumpwarden.station.times import HOUR_S

FOLLOW = Margin(flow=0.005)  # Less than a schedule keeps, so that a small error does not stop its pumps.
SETTINGS_TRIED = 17  # Between the ends of a range of speed, head or flow.
# A flow must differ by more than this factor to move the level, or to be worth a start.
WORTH_A_SWITCH = 1.03
# A regime serves a duty if its flow is within these factors of it. The level takes up the difference.
NEAR_ENOUGH = (0.7, 1.5)
LEVEL_FILTER = (4.0, 0.7)  # Enough to smooth ripples, with little lag against a storm.
# A pump test begins, and goes on, within these shares of the way from the start level to where all pumps run.
TEST_RESERVE = (0.2, 0.5)


class SensorTest(Enum):
    """How a level that has stood still is made to move."""

    PUMP_MORE, STOP_PUMPS = range(2)


class FlowRange(NamedTuple):
    """From the flow that costs least per m³, to that of all pumps. It changes slowly, with the calibration."""

    economic_m3h: float = 0.0
    most_m3h: float = 0.0
    found_at: float = -math.inf


@dataclass(slots=True)
class Following:
    """The schedule's step, or why it is set aside, and the power before any switch that it asks for."""

    step: Step | None = None
    set_aside: str | None = None
    before_kw: float = 0.0


class LevelControl(Strategy):
    replan_share = 0.04
    less_reason: str
    full_reason: str

    def __init__(self, station: Station, storage: Storage) -> None:
        self._model, self._storage, self._policy = station, storage, STAGING[station.file.control.policy]
        levels_m = (storage.stop_m, storage.start_m, storage.flat_out_m, storage.full_m)
        self._stop_m, self._start_m, self._flat_out_m, self._full_m = (-storage.way * m for m in levels_m)
        self._urgent_m, self._half_band_m = self._flat_out_m, (self._start_m - self._stop_m) / 2
        self._ceiling_m3h = self.flow_m3h = flow_ceiling_m3h(station.pumps)
        self._max_outflow_m3h = station.file.planning.max_outflow_m3h or math.inf
        self._filter, self._range, self._following = LowPass(*LEVEL_FILTER), FlowRange(), Following()
        self._test: SensorTest | None = None
        self._source_m: float | None = None
        self._need_m, self._local_m3h, self._demand_m3h = -math.inf, 0.0, 0.0

    @abstractmethod
    def _source_at(self, level_m: float) -> float | None:
        """The source's level, with the storage at this one."""

    @abstractmethod
    def _next_test(self, pumping: bool) -> SensorTest | None:
        """A test that can be made safely now."""

    def can_control(self, measured: Measured) -> bool:
        return measured.stored_m(self._model) is not None

    def has_room_for_test(self, begun: bool) -> bool:
        most_m = self._start_m + TEST_RESERVE[begun] * (self._flat_out_m - self._start_m)
        enough = self._need_m > self._stop_m + self._half_band_m
        return not self._test and self._need_m <= most_m and (begun or (enough and not self.must_stop))

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        measured, model, way, following = (
            inputs.sensed.measured,
            inputs.model,
            self._storage.way,
            self._following,
        )
        self._model, level_m = model, measured.stored_m(model)
        if level_m is None:
            return
        self._need_m = need_m = self._filter.add(inputs.elapsed_s, -way * level_m)
        self._source_m, self.urgent = self._source_at(-way * need_m), need_m >= self._urgent_m
        test_due = inputs.sensed.level_test_due or (self.plc_is_silent and bool(measured.speeds))
        testing = test_due and in_control and not self.urgent
        self._test = (self._test or self._next_test(bool(measured.speeds))) if testing else None
        step = None if self._test else inputs.planned
        full_m = self._full_m if step else max(self._full_m, self._stop_m)
        self.must_stop = self._test is SensorTest.STOP_PUMPS if self._test else need_m <= full_m
        self.stop_reason = "sensor_test" if self._test else self.full_reason
        if inputs.now - self._range.found_at > HOUR_S and model.in_service:
            most = self._flat_out(model.in_service, self._source_at(self._storage.flat_out_m))
            self._range = FlowRange(self._economic_m3h(), most.flow_m3h, inputs.now)
        # Where a schedule is set aside, the level may be anywhere in its band, and must not get worse.
        self._demand_m3h = (measured.demand_m3h or 0.0) if model.plans else 0.0
        head_m = measured.head_m or model.static_head_m(self._source_m)
        self._local_m3h, following.set_aside = local_flow_m3h(model, measured, head_m), inputs.set_aside
        self.flow_m3h = (step.flow_m3h or self.flow_m3h) if step else self._wanted_m3h(need_m)
        self.wants_change = bool(step) != self.scheduled
        if step:
            running = {name for name, state in measured.pumps.items() if state.running and not state.stopping}
            self.wants_change |= running != step.frequencies_hz.keys()
        following.step, self.scheduled = step, step is not None
        if not self.wants_change:
            following.before_kw = step.power_kw if step else measured.power_kw or 0.0

    def _wanted_m3h(self, need_m: float) -> float:
        base_m3h = max(self._range.economic_m3h, self._demand_m3h)
        share = max(need_m - self._start_m, 0.0) / (self._flat_out_m - self._start_m)
        wanted_m3h = base_m3h + share * max(self._range.most_m3h - base_m3h, 0.0)
        if not self.urgent:  # At the level's limit, the flow that holds it may pass the greatest outflow.
            holding_m3h = WORTH_A_SWITCH * base_m3h if self._following.set_aside == "level_limit" else 0.0
            wanted_m3h = min(wanted_m3h, max(self._max_outflow_m3h, holding_m3h))
        return min(max(wanted_m3h - self._local_m3h, 0.01 * self._ceiling_m3h), self._ceiling_m3h)

    def _economic_m3h(self) -> float:
        """The flow of one pump that takes least energy per m³, or the flow that scours the main if that is more."""
        model, source_m = self._model, self._source_at(self._storage.start_m)
        regimes = [
            on_system(model, {pump.id: speed}, source_m)
            for pump in model.in_service
            for speed in {
                pump.max_speed - (pump.max_speed - pump.min_speed) * (at + 1) / SETTINGS_TRIED
                for at in range(SETTINGS_TRIED)
            }
        ]
        safe = [r for r in regimes if r.flow_m3h > 0 and not Limits(model, source_m).regime_violations(r)]
        best = min(safe, key=lambda regime: regime.power_kw / regime.flow_m3h, default=None)
        return max(best.flow_m3h if best else 0.0, (1 + FLOW_STEP) * model.destination.scouring_flow_m3h)

    def _head_m(self, flow_m3h: float) -> float:
        return self._model.required_head_m(flow_m3h + self._local_m3h, self._source_m)

    def _search(self, choice: Choice, from_m3h: float, upward: bool, margin: Margin = KEEP) -> Regime | None:
        """The first safe regime along the system curve."""
        path = along(self._head_m, from_m3h, self._ceiling_m3h * 1.01 if upward else 1e-6)
        limits = Limits(self._model, self._source_m, margin)
        return nearest(limits, self._policy, choice, path) if choice.pumps else None

    def _closest(self, choice: Choice, *margins: Margin) -> Regime | None:
        """At or below the wanted flow if possible, so that a fixed pump that gives a little less needs no second."""
        found = (
            self._search(choice, self.flow_m3h, up, margin) for margin in margins for up in (False, True)
        )
        return next(filter(None, found), None)

    def safe_regime(self, choice: Choice) -> Regime | None:
        found = self._closest(choice, TAKE)
        return found if found and NEAR_ENOUGH[0] < found.flow_m3h / self.flow_m3h < NEAR_ENOUGH[1] else None

    def _flat_out(self, pumps: Pumps, source_m: float | None) -> Regime:
        return on_system(self._model, {pump.id: pump.max_speed for pump in pumps}, source_m)

    @property
    def _leaves_staging_to_schedule(self) -> bool:
        """The first schedule is only minutes away, and a switch now might bind it for a whole least run time."""
        awaited = self._following.set_aside == "learning" and self._need_m < self._flat_out_m
        return self.scheduled or (awaited and not self._test)

    def _within_limits(self, pumps: Pumps) -> Regime | None:
        margins = (FOLLOW, Margin()) if self._leaves_staging_to_schedule else (KEEP,)
        return self._closest(Choice.exactly(pumps), *margins) if pumps else Regime(self._head_m(0.0), ())

    def hold(self, running: Pumps) -> Regime:
        return self._within_limits(running) or self._flat_out(running, self._source_m)

    def propose(self, running: Pumps, choices: Choices) -> Proposal:
        held, step, set_aside = self._within_limits(running), self._following.step, self._following.set_aside
        stay = held or self._flat_out(running, self._source_m)
        if step and (move := self._scheduled_switch(step, running, choices)):
            before_kw, currency = self._following.before_kw, self._model.file.economics.currency
            return Proposal(stay, move, step.reason(before_kw), step.money(before_kw, currency))
        if held is None:
            move = self._closest(choices.urgent, KEEP)
            return Proposal(stay, move, "limits" if move else None)
        if self._leaves_staging_to_schedule:
            return Proposal(stay)
        # One pump that gives up its rest now spares starting them all at the limit.
        choice = choices.urgent if self.urgent or set_aside == "level_limit" else choices.usual
        more_reason = "sensor_test" if self._test else self.more_reason
        if not running:
            due = self._test is SensorTest.PUMP_MORE or set_aside == "surge" or self._need_m >= self._start_m
            if not (due and choice.pumps):
                return Proposal(stay)
            move = self._closest(choice, TAKE, Margin()) or self._flat_out(choice.pumps[:1], self._source_m)
            return Proposal(stay, move, more_reason)
        if not self.urgent and stay.flow_m3h > WORTH_A_SWITCH * max(self._max_outflow_m3h, self.flow_m3h):
            # An emergency is over. The outflow goes back under its greatest, if that can hold the level.
            move = self._search(choices.urgent, self._max_outflow_m3h, upward=False)
            if move and move.flow_m3h >= self._demand_m3h:
                return Proposal(stay, move, self.less_reason)
        if stay.flow_m3h * WORTH_A_SWITCH < self.flow_m3h:
            move = self._search(choice, self.flow_m3h, upward=False)
            more = move is not None and move.flow_m3h > stay.flow_m3h * WORTH_A_SWITCH
            return Proposal(stay, move, more_reason) if more else Proposal(stay)
        if stay.flow_m3h > self.flow_m3h * 1.001:
            return self._stage_down(stay, choice)
        limits = Limits(self._model, self._source_m, TAKE)
        return Proposal(stay, self._policy.solve(limits, choice, stay.flow_m3h, stay.head_m))

    def _stage_down(self, stay: Regime, choice: Choice) -> Proposal:
        """A pump that was added stays until the level has come back by half the band from stop to start."""
        lagging_m = self._need_m + self._half_band_m
        if stay.flow_m3h <= (enough_m3h := self._wanted_m3h(lagging_m)):
            return Proposal(stay)
        # At the bottom of the band any smaller regime will do, or a second pump would never stop.
        bottom = lagging_m <= self._start_m and len(stay.duties) > 1
        move = self._closest(choice, KEEP) if bottom else self._search(choice, enough_m3h, upward=True)
        less = move is not None and move.flow_m3h * WORTH_A_SWITCH < stay.flow_m3h
        return Proposal(stay, move, self.less_reason) if less else Proposal(stay)

    def _scheduled_switch(self, step: Step, running: Pumps, choices: Choices) -> Regime | None:
        """The schedule's pumps at its flow, if they differ and may all be switched now."""
        wanted = [pump for pump in choices.urgent.pumps if pump.id in step.frequencies_hz]
        switched = {pump.id for pump in running} ^ step.frequencies_hz.keys()
        allowed = len(wanted) == len(step.frequencies_hz) and not choices.locked & switched
        return self._within_limits(wanted) if switched and allowed else None

    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        driven = {duty.pump.id: duty.flow_m3h for duty in regime.duties if duty.pump.variable}
        return driven, self._head_m(regime.flow_m3h)
