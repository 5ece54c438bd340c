"""Level control of storage, and the following of a schedule within it.

Pumps start at the start level with the flow that costs least per m³, and keep it until the stop level: below
that flow it is cheaper, and scours better, to cycle. Beyond the start level the wanted flow rises in proportion,
to all that the pumps can give. A proportional loop on a tank cannot wind up or oscillate, and needs neither its
area nor the demand. A tank is run as a wet well upside down: both go by the *need*, a level that rises when
more pumping is needed.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Literal

from pumpwarden.control.strategies.base import (
    KEEP,
    TAKE,
    Choices,
    Inputs,
    Outlook,
    Strategy,
    local_flow_m3h,
    smoothing,
)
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

FOLLOW = Margin(flow=0.005)  # Less than a schedule keeps, so that its pumps are not given up over a hair.
REFRESH_S = 3600.0  # The calibrated curves move slowly, so the cheapest flow is sought no more often.
SPEEDS_TRIED = 17
SCOURING_ROOM = 1.05
HOLDS_LEVEL = 1.03  # Of the demand. At the level's limit, this much may pass the greatest outflow.
# Other pumps are started only if they change the flow by more than this factor.
WORTH_A_SWITCH = 1.03
# A regime serves a duty if its flow is within these factors of it. The level takes up the difference.
NEAR_ENOUGH = (0.7, 1.5)
# Time constant and greatest weight of one sample: enough to smooth ripples, and little lag against a storm.
LEVEL_FILTER = (4.0, 0.7)
# A pump that was added stays until the level has come back by this share of the band from stop to start.
STAGE_DOWN_BAND = 0.5
# A pump test begins, and goes on, within these shares of the way from the start level to where all pumps run.
# It begins only with this share of the band left to pump through.
TEST_RESERVE, TEST_WATER = (0.2, 0.5), 0.6


class LevelControl(Strategy):
    replan_share = 0.04
    reasons: ClassVar[tuple[str, str, str]]  # For more pumping, for less, and for none.

    def __init__(self, station: Station, storage: Storage) -> None:
        self._model, self._storage = station, storage
        self._policy = STAGING[station.file.control.policy]
        levels_m = (storage.stop_m, storage.start_m, storage.flat_out_m)
        self._stop_m, self._start_m, self._flat_out_m = (-storage.way * level_m for level_m in levels_m)
        self._urgent_m, self._full_m = self._flat_out_m, -storage.way * storage.full_m
        self._ceiling_m3h = self.flow_m3h = flow_ceiling_m3h(station.pumps)
        self._scouring_m3h = SCOURING_ROOM * station.destination.scouring_flow_m3h
        self._test: Literal["run", "stop"] | None = None
        self._need_m: float | None = None
        self._source_m: float | None = None
        self._planned: Step | None = None
        self._set_aside: str | None = None
        self._pumping_kw = 0.0  # Before the switch that the schedule asks for.
        self._local_m3h = self._economic_m3h = self._base_m3h = self._most_m3h = self._demand_m3h = 0.0
        self._refreshed_at = float("-inf")

    @abstractmethod
    def _source_at(self, level_m: float) -> float | None:
        """The source's level, with the storage at this one."""

    @abstractmethod
    def _next_test(self, need_m: float, pumping: bool) -> Literal["run", "stop"] | None:
        """How to make a level that has stood still move, if that can be done safely now."""

    def can_control(self, measured: Measured) -> bool:
        return measured.stored_m(self._model) is not None

    def has_room_for_test(self, begun: bool) -> bool:
        need_m, reserve_m = self._need_m, self._flat_out_m - self._start_m
        if need_m is None or self._test or need_m > self._start_m + TEST_RESERVE[begun] * reserve_m:
            return False
        return begun or (
            need_m > self._stop_m + TEST_WATER * (self._start_m - self._stop_m) and not self.must_stop
        )

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        measured, model, way = inputs.sensed.measured, inputs.model, self._storage.way
        self._model, level_m = model, measured.stored_m(model)
        if level_m is None:
            return
        before_m = -way * level_m if self._need_m is None else self._need_m
        need_m = self._need_m = before_m + smoothing(inputs.elapsed_s, *LEVEL_FILTER) * (
            -way * level_m - before_m
        )
        self._source_m, self.urgent = self._source_at(-way * need_m), need_m >= self._urgent_m
        silent = self.plc_is_silent and bool(measured.speeds)
        if not ((inputs.sensed.level_test_due or silent) and in_control) or self.urgent:
            self._test = None
        elif self._test is None:
            self._test = self._next_test(need_m, bool(measured.speeds))
        planned, self._set_aside = None if self._test else inputs.planned, inputs.set_aside
        full_m = self._full_m if planned else max(self._full_m, self._stop_m)
        self.must_stop = self._test == "stop" if self._test else need_m <= full_m
        self.stop_reason = "sensor_test" if self._test else self.reasons[2]
        if inputs.now - self._refreshed_at > REFRESH_S and model.in_service:
            self._refreshed_at = inputs.now
            self._economic_m3h = self._least_specific_energy_flow_m3h()
            speeds = {pump.id: pump.max_speed for pump in model.in_service}
            self._most_m3h = on_system(model, speeds, self._source_at(self._storage.flat_out_m)).flow_m3h
        # Where a schedule is set aside, the level may be anywhere in its band, and must not get worse.
        self._demand_m3h = (measured.demand_m3h or 0.0) * model.plans
        self._base_m3h = max(self._economic_m3h, self._demand_m3h)
        self._local_m3h = local_flow_m3h(
            model, measured, measured.head_m or model.static_head_m(self._source_m)
        )
        self.flow_m3h = (planned.flow_m3h or self.flow_m3h) if planned else self._wanted_m3h(need_m)
        running = {name for name, state in measured.pumps.items() if state.running and not state.stopping}
        self.wants_change = bool(planned) != bool(self._planned) or (
            planned is not None and running != planned.frequencies_hz.keys()
        )
        self._planned, self.scheduled = planned, planned is not None
        if not self.wants_change:
            self._pumping_kw = planned.power_kw if planned else measured.power_kw or 0.0

    def _wanted_m3h(self, need_m: float) -> float:
        share = max(need_m - self._start_m, 0.0) / (self._flat_out_m - self._start_m)
        wanted_m3h = self._base_m3h + share * max(self._most_m3h - self._base_m3h, 0.0)
        if not self.urgent and (most_m3h := self._model.file.planning.max_outflow_m3h):
            holding_m3h = HOLDS_LEVEL * self._base_m3h if self._set_aside == "level_limit" else 0.0
            wanted_m3h = min(wanted_m3h, max(most_m3h, holding_m3h))
        return min(max(wanted_m3h - self._local_m3h, 0.01 * self._ceiling_m3h), self._ceiling_m3h)

    def _least_specific_energy_flow_m3h(self) -> float:
        source_m = self._source_at(self._storage.start_m)
        limits = Limits(self._model, source_m, TAKE)
        regimes = []
        for pump in self._model.in_service:
            for step in range(SPEEDS_TRIED if pump.variable else 1):
                speed = pump.max_speed - (pump.max_speed - pump.min_speed) * (step + 1) / SPEEDS_TRIED
                regime = on_system(self._model, {pump.id: speed}, source_m)
                if regime.flow_m3h > 0 and not limits.regime_violations(regime):
                    regimes.append(regime)
        best = min(regimes, key=lambda regime: regime.power_kw / regime.flow_m3h, default=None)
        return max(best.flow_m3h if best else 0.0, self._scouring_m3h)

    def _head_m(self, flow_m3h: float) -> float:
        return self._model.required_head_m(flow_m3h + self._local_m3h, self._source_m)

    def _nearest(
        self, choice: Choice, margin: Margin, upward: bool, start_m3h: float | None = None
    ) -> Regime | None:
        path = along(self._head_m, start_m3h or self.flow_m3h, self._ceiling_m3h * 1.01 if upward else 1e-6)
        return (
            nearest(Limits(self._model, self._source_m, margin), self._policy, choice, path)
            if choice.pumps
            else None
        )

    def _closest(self, choice: Choice, margin: Margin) -> Regime | None:
        return self._nearest(choice, margin, upward=False) or self._nearest(choice, margin, upward=True)

    def safe_regime(self, choice: Choice) -> Regime | None:
        found = self._closest(choice, TAKE)
        return found if found and NEAR_ENOUGH[0] < found.flow_m3h / self.flow_m3h < NEAR_ENOUGH[1] else None

    def _flat_out(self, pumps: Pumps) -> Regime:
        return on_system(self._model, {pump.id: pump.max_speed for pump in pumps}, self._source_m)

    def outlook(self, running: Pumps, choices: Choices, stay_only: bool) -> Outlook:
        if self._planned is not None:
            return self._follow(self._planned, running, choices, stay_only)
        if self._set_aside == "learning" and (self._need_m or 0.0) < self._flat_out_m and not self._test:
            # The first schedule is minutes away. A switch now might bind it for a whole least run time.
            return self._follow(None, running, choices, stay_only)
        # One pump that gives up its rest now spares starting them all at the limit.
        choice = choices.pressing if self.urgent or self._set_aside == "level_limit" else choices.usual
        if not running:
            idle = Regime(self._head_m(0.0), ())
            due = (
                self._test == "run"
                or self._set_aside == "surge"
                or (self._need_m is not None and self._need_m >= self._start_m)
            )
            if stay_only or not due or not choice.pumps:
                return Outlook(idle)
            # The closest regime, so that a fixed pump that gives a little less does not call a second.
            move = self._closest(choice, TAKE) or self._closest(choice, Margin())
            return Outlook(
                idle,
                move or self._flat_out(choice.pumps[:1]),
                "sensor_test" if self._test else self.reasons[0],
            )
        stay = self._closest(Choice.exactly(running), KEEP)
        if stay_only:
            return Outlook(stay or self._flat_out(running))
        if stay is None:
            move = self._closest(choices.pressing, KEEP)
            return Outlook(self._flat_out(running), move, "limits" if move else None)
        if fewer := self._back_under_greatest_outflow(stay, choices.pressing):
            return Outlook(stay, fewer, self.reasons[1])
        if stay.flow_m3h * WORTH_A_SWITCH < self.flow_m3h:
            move = self._nearest(choice, KEEP, upward=False)
            more = move is not None and move.flow_m3h > stay.flow_m3h * WORTH_A_SWITCH
            return (
                Outlook(stay, move, "sensor_test" if self._test else self.reasons[0])
                if more
                else Outlook(stay)
            )
        if stay.flow_m3h > self.flow_m3h * 1.001:
            lagging_m = (self._need_m or 0.0) + STAGE_DOWN_BAND * (self._start_m - self._stop_m)
            enough_m3h = self._wanted_m3h(lagging_m)
            if stay.flow_m3h <= enough_m3h:
                return Outlook(stay)
            # At the bottom of the band any smaller regime will do, or a second pump would never stop.
            bottom = lagging_m <= self._start_m and len(running) > 1
            move = self._closest(choice, KEEP) if bottom else self._nearest(choice, KEEP, True, enough_m3h)
            less = move is not None and move.flow_m3h * WORTH_A_SWITCH < stay.flow_m3h
            return Outlook(stay, move, self.reasons[1]) if less else Outlook(stay)
        limits = Limits(self._model, self._source_m, TAKE)
        return Outlook(stay, self._policy.solve(limits, choice, stay.flow_m3h, stay.head_m))

    def _back_under_greatest_outflow(self, stay: Regime, choice: Choice) -> Regime | None:
        """Once an emergency is over, if fewer pumps can hold the level."""
        most_m3h = self._model.file.planning.max_outflow_m3h
        if self.urgent or not most_m3h or stay.flow_m3h <= WORTH_A_SWITCH * max(most_m3h, self.flow_m3h):
            return None
        move = self._nearest(choice, KEEP, False, most_m3h)
        return move if move and move.flow_m3h >= self._demand_m3h else None

    def _follow(self, planned: Step | None, running: Pumps, choices: Choices, stay_only: bool) -> Outlook:
        """The schedule's pumps at its flow, as far as the limits allow at this moment."""

        def regime_of(pumps: Pumps) -> Regime | None:
            if not pumps:
                return Regime(self._head_m(0.0), ())
            return self._closest(Choice.exactly(pumps), FOLLOW) or self._closest(
                Choice.exactly(pumps), Margin()
            )

        names, wanted = {pump.id for pump in running}, planned.frequencies_hz.keys() if planned else set()
        able = [pump for pump in choices.pressing.pumps if pump.id in wanted]
        held = regime_of(running)
        stay = held or self._flat_out(running)
        if stay_only:
            return Outlook(stay)
        may_switch = len(able) == len(wanted) and not choices.locked & (names ^ wanted)
        if planned and names != wanted and may_switch and (move := regime_of(able)):
            return Outlook(stay, move, planned.reason(self._pumping_kw))
        move = None if held else self._closest(choices.pressing, KEEP)
        return Outlook(stay, move, "limits" if move else None)

    def money(self) -> dict[str, Any]:
        return (
            self._planned.money(self._pumping_kw, self._model.file.economics.currency)
            if self._planned
            else {}
        )

    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        return {d.pump.id: d.flow_m3h for d in regime.duties if d.pump.variable}, self._head_m(
            regime.flow_m3h
        )
