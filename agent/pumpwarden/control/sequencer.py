"""Decides which pumps run, and turns that into one request to the guard each cycle."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from pumpwarden.control.changeover import TRANSFER_S, Changeover, speeds_of
from pumpwarden.control.confirm import Confirmation
from pumpwarden.control.decisions import Decision
from pumpwarden.control.guard import Guard, Request
from pumpwarden.control.roster import Roster
from pumpwarden.control.rotation import LEAST_SAVING, bias_by_hours, rotation_due
from pumpwarden.control.strategies.base import Choices, Proposal, Saturation, Strategy
from pumpwarden.control.tuning import HIGH_HEAD, REPLAN_URGENT_S
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.regimes.policies import Choice, Pumps
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.times import HOUR_S
from pumpwarden.station.tolerances import METER_LAG_S, SETTLE_S, SPEED_TOLERANCE

REPLAN_S = 300.0
MOST_ALTERNATIVES = 4


class LastPlan(NamedTuple):
    """When the regime was last chosen, and for what duty."""

    at: float
    flow_m3h: float
    head_m: float


class Sequencer:
    def __init__(self, station: Station, roster: Roster, guard: Guard, strategy: Strategy) -> None:
        self._settings = station.file.control
        self._model, self._roster, self._guard, self._strategy = station, roster, guard, strategy
        self.regime = Regime(0.0, ())
        self.change: Changeover | None = None
        self._asked = Request({})
        self._confirmation = Confirmation(roster)
        self._planned: LastPlan | None = None
        self._compared_at = self._settled_at = self._added_at = self._forgone_kwh = 0.0
        self._lost_pump = self._tested = False

    def unsettled(self, now: float) -> bool:
        """Whether pumps are changing over, or the flow meter has yet to show the demand again after that."""
        return self.change is not None or now < self._settled_at

    def take_over(self, now: float, measured: Measured, model: Station) -> None:
        """Starts from the flows that the pumps have now, and moves to the planned shares gradually."""
        self._model = model
        self._guard.adopt(measured)
        self._strategy.take_over(measured)
        setting, head_m = self._guard.setting, measured.head_m or 0.0
        self.regime, self.change = self._hold(setting), None
        # A pump that the PLC has only just started joins as if the agent had started it.
        duties = tuple(
            Duty(model.by_id[name], speed, measured.pumps[name].flow_m3h or 0.0, head_m)
            for name, speed in setting.items()
            if not measured.pumps[name].starting
        )
        starting = len(duties) < len(setting)
        # If these pumps need more head than the PLC held, others are sought before it is raised.
        if starting or (duties and self.regime.head_m <= HIGH_HEAD * head_m):
            self.change = Changeover(Regime(head_m, duties), self.regime, starting, now)
        self._planned, self._compared_at, self._forgone_kwh, self._lost_pump = None, now, 0.0, False
        self._confirmation, self._asked = Confirmation(self._roster), Request(dict(setting))

    def step(
        self, now: float, elapsed_s: float, measured: Measured, model: Station, tested: Regime | None = None
    ) -> tuple[Request, list[Decision]]:
        """`tested` is the regime that a pump test wants, in the place of the strategy's."""
        self._model, strategy, decisions = model, self._strategy, []
        if any(measured.pumps[name].running and measured.pumps[name].remote for name in self._guard.local):
            self.take_over(now, measured, model)  # A pump that comes back from local goes on as it is.
        if lost := self._lost(now, elapsed_s, measured):
            self._drop(now, lost, measured)
        if strategy.must_stop:
            if (self.change.new if self.change else self.regime).duties:
                idle = Regime(self.regime.head_m, ())
                decisions = [Decision(strategy.stop_reason, self.regime.ids.union(self._guard.setting), idle)]
                self.change = Changeover(self.regime, idle, True, now, "done")
        elif self.change is None:
            if self._tested and tested is None:
                strategy.ease_from(self.regime.head_m)
                self._settled_at = now + SETTLE_S
            self._tested = tested is not None
            if tested is not None and not lost:
                self._follow_test(now, tested)
            elif self._due(now):
                decisions = self._replan(now, measured)
        elif strategy.urgent and now - self._added_at >= REPLAN_URGENT_S:
            decisions = self._add_to_change(now, self.change, measured)
        if self.change and self.change.phase == "done" and self._guard.setting.keys() <= self.change.new.ids:
            self.regime, self.change = self.change.new, None
            # The flow meter began to settle while the flow was moved over.
            self._planned, self._settled_at = None, now + SETTLE_S - TRANSFER_S
        speeds, destination = self._speeds(now, elapsed_s)
        self._asked = Request(speeds, destination, strategy.target_head_m, frozenset(lost))
        return self._asked, decisions

    def _speeds(self, now: float, elapsed_s: float) -> tuple[dict[str, float], dict[str, float] | None]:
        """The speeds to ask for now, and in a changeover those at which they will settle."""
        strategy, setting, change = self._strategy, self._guard.setting, self.change
        regime = change.new if change else self.regime
        if self.unsettled(now):  # Extra head is now expected and will pass, so only a shortage is corrected.
            saturation = Saturation.NO_FALL
        else:
            unmet = sum(self._asked.speeds.values()) - sum(setting.values())
            saturation = Saturation(int(unmet > 1e-9) - int(unmet < -1e-9))
        if change is None or change.phase != "start":
            strategy.correct(elapsed_s, regime, setting, saturation)
        settled = speeds_of(regime, strategy, self._model)
        if change:
            return change.speeds(settled, strategy, self._model), settled
        return settled, settled if now < self._settled_at else None

    def _begin(self, now: float, new: Regime, abrupt: bool = False) -> Changeover:
        fixed = any(not self._model.by_id[name].variable for name in new.ids ^ self.regime.ids)
        self.change = Changeover(self.regime, new, abrupt or fixed or not self.regime.duties, now)
        self._guard.begin_transit()
        return self.change

    def _follow_test(self, now: float, tested: Regime) -> None:
        """Each new duty is a changeover, even of the same pumps, so that the flow moves over gently."""
        self._planned, speeds = None, {duty.pump.id: duty.speed for duty in self.regime.duties}
        same_pumps = tested.ids == speeds.keys()
        if same_pumps and all(abs(d.speed - speeds[d.pump.id]) < SPEED_TOLERANCE for d in tested.duties):
            self.regime = tested
        else:
            self._begin(now, tested)

    def _lost(self, now: float, elapsed_s: float, measured: Measured) -> set[str]:
        """Confirms every start and stop, and gives the pumps that can no longer be counted on."""
        change, setting, refused = self.change, self._guard.setting, self._guard.refused
        excused = change.joining if change else frozenset()
        # A pump that waits for its turn to stop may never have started.
        if change and change.phase == "done":
            excused |= setting.keys() - change.new.ids
        lost = self._confirmation.lost(now, measured, self._model, setting, excused)
        for duty in self.regime.duties:  # The guard drops a pump by itself when it trips or goes to local.
            if (state := measured.pumps[duty.pump.id]).fault or state.drawn_down or not state.remote:
                lost.add(state.id)
        self._lost_pump |= bool(lost)
        if change is not None and not lost:
            blocked = any(violation.rule == "max_head" for violation in refused)
            starting = change.phase == "start"
            # A drive that the guard holds back has not failed to reach its speed.
            asked = self._asked._replace(speeds={**self._asked.speeds, **(setting if refused else {})})
            lost.update(change.advance(now, elapsed_s, asked, setting, measured, self._model, blocked))
            for name in lost & setting.keys():  # It was the guard that held any other back.
                self._roster.fail(name, "start")
                self._lost_pump = True
            if starting and change.phase != "start":
                self._guard.begin_transit()
        return lost

    def _add_to_change(self, now: float, change: Changeover, measured: Measured) -> list[Decision]:
        """The process suffers in mid-change: no pump leaves after all, and more may join without waiting."""
        self._added_at, before, need = now, change.new.ids, self._strategy.more_reason
        if not change.overlap or (proposal := self._propose(before, measured)).need != need:
            return []
        leaving = (change.old.ids - before).intersection(self._guard.setting, self._roster.usable(measured))
        if leaving:
            proposal = self._propose(before | leaving, measured)
        move = proposal.move if proposal.need == need else proposal.stay
        if move is None or not move.ids > before:
            return []
        change.new, change.abrupt, change.phase, change.began = move, True, "start", now
        self._guard.begin_transit()
        lost_pump, self._lost_pump = self._lost_pump, False
        return [Decision("lost_pump" if lost_pump else need, before, move)]

    def _drop(self, now: float, lost: set[str], measured: Measured) -> None:
        """Abandons any changeover, and goes on with every pump that still turns or has been told to start."""
        joining = self.change.joining if self.change else frozenset()
        kept = [name for name in self._guard.setting if name not in lost]
        turning = [name for name in kept if measured.pumps[name].running and name not in joining]
        lost.update(set(kept) - set(turning) - joining)
        self.regime, self.change, self._planned, self._settled_at = self._hold(turning), None, None, 0.0
        if starting := [name for name in kept if name in joining]:
            self._begin(now, self._hold(turning + starting), abrupt=True)

    def _pumps(self, names: Collection[str]) -> Pumps:
        return [pump for pump in self._model.pumps if pump.id in names]

    def _hold(self, names: Collection[str]) -> Regime:
        return self._strategy.hold(self._pumps(names))

    def _propose(self, names: Collection[str], measured: Measured) -> Proposal:
        return self._strategy.propose(self._pumps(names), self._choices(names, measured))

    def _due(self, now: float) -> bool:
        if self._planned is None:
            return True
        (at, flow_m3h, planned_m), strategy = self._planned, self._strategy
        head_m = strategy.target_head_m or 0.0  # It moves without the flow when the inlet or the level does.
        if abs(head_m - planned_m) > strategy.replan_share * head_m:
            return True
        moved = abs(strategy.flow_m3h - flow_m3h) > strategy.replan_share * flow_m3h
        pressed = strategy.over_pressure or strategy.wants_change or self._guard.refused
        if pressed or not self.regime.duties or any(map(self._roster.is_last_choice, self.regime.ids)):
            return now - at >= REPLAN_URGENT_S
        if strategy.urgent:  # Once every pump runs, a search can find little, and it is costly.
            spare = len(self.regime.duties) < len(self._model.in_service)
            return now - at >= (REPLAN_URGENT_S if moved or spare else METER_LAG_S)
        return moved or now - at >= REPLAN_S

    def _choices(self, running: Collection[str], measured: Measured) -> Choices:
        roster, least_s = self._roster, (self._settings.min_rest_s, self._settings.min_run_s)
        usable = [name for name in roster.usable(measured) if measured.pumps[name].remote]
        locked = frozenset(name for name in usable if roster.unchanged_s(name) < least_s[name in running])
        able = {name for name in usable if name in running or roster.starts_left(name) > 0}
        rested = {name for name in able if name in running or name not in locked}
        rested = {name for name in rested if not roster.is_last_choice(name)} or rested
        staying = able.intersection(running) if self._strategy.wants_more else set()
        # A pump that could not be started again is kept running, unless another could stand in for it.
        restartable = {name for name in able if roster.starts_left(name) > 1}
        kept = staying | locked | (set() if restartable.difference(running) else able - restartable)
        bias = bias_by_hours(self._pumps(able), running, roster)
        usual = Choice(self._pumps(rested), kept.intersection(running, rested), bias)
        return Choices(usual, Choice(self._pumps(able), staying, bias), locked)

    def _replan(self, now: float, measured: Measured) -> list[Decision]:
        strategy, running = self._strategy, self.regime.ids
        settling = self.unsettled(now) and not (strategy.urgent or strategy.over_pressure)
        at = self._settled_at - REPLAN_S if settling else now  # The next is due as soon as it has settled.
        self._planned = LastPlan(at, strategy.flow_m3h, strategy.target_head_m or 0.0)
        if settling:
            self.regime = self._hold(running)
            return []
        choices = self._choices(running, measured)
        if (
            strategy.urgent
            and len(choices.urgent.pumps) <= len(running)
            and self._roster.release_due_retries()
        ):
            choices = self._choices(running, measured)
        proposal = strategy.propose(self._pumps(running), choices)
        self.regime = stay = proposal.stay
        move, reason = self._switch(now, proposal, running, choices)
        lost_pump, self._lost_pump = self._lost_pump, False
        if move is None or reason is None or move.ids == stay.ids:
            return []
        change, self._forgone_kwh = self._begin(now, move, strategy.urgent or lost_pump), 0.0
        most_m3h = self._model.file.planning.max_outflow_m3h
        if most_m3h and strategy.scheduled and change.joining and stay.ids - move.ids:
            # Both sets at once might pass the greatest outflow, and storage bridges a break.
            joined_m3h = sum(duty.flow_m3h for duty in move.duties if duty.pump.id in change.joining)
            change.overlap = stay.flow_m3h + joined_m3h <= most_m3h
        saving_kw = stay.power_kw - move.power_kw if proposal.need in (None, "too_much_head") else None
        others = self._alternatives(stay, move, choices.urgent)
        reason = "lost_pump" if lost_pump else reason
        return [Decision(reason, stay.ids, move, others, saving_kw, detail=dict(proposal.detail))]

    def _switch(
        self, now: float, proposal: Proposal, running: Collection[str], choices: Choices
    ) -> tuple[Regime | None, str | None]:
        stay, move, need, _ = proposal
        waited_s, self._compared_at = min(now - self._compared_at, REPLAN_S), now
        if need is not None:
            return move, need
        if not all(map(self._roster.in_service, running)):
            return self._strategy.safe_regime(choices.urgent), "out_of_service"
        if any(
            self._roster.is_last_choice(p.id) and p not in choices.usual.pumps for p in self._pumps(running)
        ):
            return self._strategy.safe_regime(choices.usual), "not_pumping"
        saving_kw = stay.power_kw - move.power_kw if move is not None and move.ids != stay.ids else 0.0
        if move is None or saving_kw <= LEAST_SAVING * stay.power_kw:
            self._forgone_kwh /= 2
            return rotation_due(stay, choices.usual, self._strategy, self._roster, self._settings)
        # Wait until the saving forgone has paid for a start, so that a passing saving starts nothing.
        self._forgone_kwh += saving_kw * waited_s / HOUR_S
        cost_kwh = max(map(self._model.start_cost_kwh, self._pumps(move.ids ^ stay.ids)))
        return (move, "saving") if self._forgone_kwh >= cost_kwh else (None, None)

    def _alternatives(self, stay: Regime, move: Regime, choice: Choice) -> tuple[Regime, ...]:
        """Staying as it is, and the best regime without each of the chosen pumps."""
        found = {stay.ids: stay} if stay.duties else {}
        for name in sorted(move.ids)[:MOST_ALTERNATIVES]:
            others = [pump for pump in choice.pumps if pump.id != name]
            if others and (regime := self._strategy.safe_regime(Choice(others))):
                found.setdefault(regime.ids, regime)
        return tuple(found.values())
