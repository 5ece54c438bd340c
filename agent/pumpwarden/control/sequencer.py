"""Decides which pumps run, and turns that into one request to the guard each cycle."""

from __future__ import annotations

from collections.abc import Iterable

from pumpwarden.control.changeover import Changeover, speeds_of
from pumpwarden.control.confirm import Confirmation
from pumpwarden.control.decisions import SCHEDULED, Decision
from pumpwarden.control.guard import NEAR, Guard, Request
from pumpwarden.control.roster import Roster
from pumpwarden.control.rotation import bias_by_hours, rotation_due
from pumpwarden.control.strategies.base import Choices, Outlook, Saturation, Strategy
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.regimes.policies import Choice, Pumps
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

REPLAN_S, REPLAN_URGENT_S = 300.0, 3.0
REPLAN_HEAD_SHARE = 0.01  # The setpoint moves without the flow when the inlet or the level does.
# After a changeover the header and the meter's damping need this long before the flow shows demand again.
SETTLE_S = 30.0
LEAST_SAVING = 0.004  # As a share of power. The calibrated curves are no more exact than this.
TAKE_OVER_RISE = 1.05  # Of the head that the PLC held.
MOST_ALTERNATIVES = 4


class Sequencer:
    def __init__(self, station: Station, roster: Roster, guard: Guard, strategy: Strategy) -> None:
        self._settings = station.file.control
        self._roster, self._guard, self._strategy = roster, guard, strategy
        self._model = station
        self.regime = Regime(0.0, ())
        self.change: Changeover | None = None
        self._asked = Request({})
        self._confirmation = Confirmation(roster)
        self._planned: tuple[float, float] | None = None  # when, and for what flow
        self._planned_head_m = 0.0
        self._compared_at = self._settled_at = self._added_at = 0.0
        self._forgone_kwh = 0.0
        self._lost_pump = self._tested = False

    def unsettled(self, now: float) -> bool:
        return self.change is not None or now < self._settled_at

    def take_over(self, now: float, measured: Measured, model: Station) -> None:
        """Starts from the flows that the pumps have now, and moves to the planned shares gradually."""
        self._model = model
        self._guard.adopt(measured)
        self._strategy.take_over(measured)
        head_m = measured.head_m or 0.0
        duties = [
            Duty(model.by_id[name], speed, measured.pumps[name].flow_m3h or 0.0, head_m)
            for name, speed in self._guard.setting.items()
        ]
        self.regime = self._stay(self._guard.setting, measured)
        # A pump that the PLC has only just started joins as if the agent had started it.
        found = Regime(head_m, tuple(duty for duty in duties if not measured.pumps[duty.pump.id].starting))
        self.change = Changeover(found, self.regime, len(found.duties) < len(duties), now) if duties else None
        if len(found.duties) == len(duties) and self.regime.head_m > TAKE_OVER_RISE * head_m:
            self.change = None  # Before raising the head to suit these pumps, it looks for others.
        self._planned, self._forgone_kwh, self._lost_pump = None, 0.0, False
        self._confirmation = Confirmation(self._roster)
        self._compared_at = now
        self._asked = Request(dict(self._guard.setting))

    def step(
        self, now: float, elapsed_s: float, measured: Measured, model: Station, tested: Regime | None = None
    ) -> tuple[Request, list[Decision]]:
        """`tested` is the regime that a pump test wants, in the place of the strategy's."""
        self._model = model
        if any(measured.pumps[name].running and measured.pumps[name].remote for name in self._guard.local):
            self.take_over(now, measured, model)  # A pump that comes back from local goes on as it is.
        decisions = []
        lost = self._lost(now, elapsed_s, measured)
        if lost:
            self._drop(now, lost, measured)
        if self._strategy.must_stop and (self.change.new if self.change else self.regime).duties:
            idle = Regime(self.regime.head_m, ())
            decisions.append(
                Decision(self._strategy.stop_reason, self.regime.ids | self._guard.setting.keys(), idle)
            )
            self.change = Changeover(self.regime, idle, True, now, "done")
        elif self.change is not None and self._strategy.urgent and now - self._added_at >= REPLAN_URGENT_S:
            decisions += self._add_to_change(now, self.change, measured)
        if self.change is not None and self.change.phase == "done":
            if self._guard.setting.keys() <= self.change.new.ids:
                self.regime, self.change = self.change.new, None
                self._planned, self._settled_at = None, now + SETTLE_S
        elif self.change is None and not self._strategy.must_stop:
            if self._tested and tested is None:
                self._strategy.ease_from(self.regime)
                self._settled_at = now + 1.5 * SETTLE_S
            self._tested = tested is not None
            if tested is not None and not lost:
                self._follow_test(now, tested)
            elif self._due(now):
                decisions += self._replan(now, measured)
        if self.change is not None:
            # Extra head in a changeover is expected and passes; only a shortage is corrected.
            if self.change.phase != "start":
                self._strategy.correct(elapsed_s, self.change.owed, self._guard.setting, Saturation.NO_FALL)
            request = self.change.request(self._strategy, model)
        elif self.unsettled(now):
            self._strategy.correct(elapsed_s, self.regime, self._guard.setting, Saturation.NO_FALL)
            speeds = speeds_of(self.regime, self._strategy, model)
            request = Request(speeds, speeds, self._strategy.target_head_m)
        else:
            unmet = sum(self._asked.speeds.values()) - sum(self._guard.setting.values())
            saturation = Saturation(int(unmet > 1e-9) - int(unmet < -1e-9))
            self._strategy.correct(elapsed_s, self.regime, self._guard.setting, saturation)
            request = Request(
                speeds_of(self.regime, self._strategy, model), None, self._strategy.target_head_m
            )
        self._asked = request._replace(protective_stops=frozenset(lost))
        return self._asked, decisions

    def _follow_test(self, now: float, tested: Regime) -> None:
        """Each new duty is a changeover, even of the same pumps, so that the flow moves over gently."""
        self._planned = None
        speeds = {duty.pump.id: duty.speed for duty in self.regime.duties}
        if tested.ids == speeds.keys() and all(
            abs(d.speed - speeds[d.pump.id]) < NEAR for d in tested.duties
        ):
            self.regime = tested
            return
        fixed = any(not self._model.by_id[name].variable for name in tested.ids ^ self.regime.ids)
        self.change = Changeover(self.regime, tested, fixed or not self.regime.duties, now)
        self._guard.begin_transit()

    def _lost(self, now: float, elapsed_s: float, measured: Measured) -> set[str]:
        """Confirms every start and stop, and gives the pumps that can no longer be counted on."""
        change, setting = self.change, self._guard.setting
        joining = change.joining if change else frozenset()
        # A pump that only waits for its turn to stop may never have started.
        waiting = setting.keys() - change.new.ids if change and change.phase == "done" else set()
        lost = self._confirmation.lost(now, measured, self._model, setting, joining | waiting)
        # The guard drops a pump by itself when it trips or goes to local.
        lost |= {
            name
            for name in self.regime.ids
            if (state := measured.pumps[name]).fault or state.drawn_down or not state.remote
        }
        self._lost_pump |= bool(lost)
        if change is not None and not lost:
            blocked = any(violation.rule == "max_head" for violation in self._guard.refused)
            starting = change.phase == "start"
            # A drive that the guard holds back has not failed to reach its speed.
            held = setting if self._guard.refused else {}
            asked = self._asked._replace(speeds={**self._asked.speeds, **held})
            for name in change.advance(now, elapsed_s, asked, setting, measured, self._model, blocked):
                if name in setting:  # Otherwise it was the guard that held it back.
                    self._roster.fail(name, "start")
                    self._lost_pump = True
                lost.add(name)
            if starting and change.phase != "start":
                self._guard.begin_transit()
        return lost

    def _add_to_change(self, now: float, change: Changeover, measured: Measured) -> list[Decision]:
        """The process suffers in mid-change: no pump leaves after all, and more may join without waiting."""
        self._added_at = now
        begun = change.new.ids | (
            self._guard.setting.keys() & change.old.ids & set(self._roster.usable(measured))
        )
        if self._strategy.must_stop or not change.overlap:
            return []
        pumps = [pump for pump in self._model.pumps if pump.id in change.new.ids]
        planned = self._strategy.outlook(pumps, self._choices(pumps, measured), stay_only=False)
        if planned.need not in ("demand_up", "level_up", "tank_needs_water"):
            return []
        move = planned.move
        if begun != change.new.ids:
            pumps = [pump for pump in self._model.pumps if pump.id in begun]
            outlook = self._strategy.outlook(pumps, self._choices(pumps, measured), stay_only=False)
            move = outlook.move if outlook.need == planned.need else outlook.stay
        if move is None or not move.ids > change.new.ids:
            return []
        before, change.new, change.abrupt = change.new.ids, move, True
        change.phase, change.began = "start", now
        self._guard.begin_transit()
        lost_pump, self._lost_pump = self._lost_pump, False
        return [Decision("lost_pump" if lost_pump else planned.need, before, move)]

    def _drop(self, now: float, lost: set[str], measured: Measured) -> None:
        """Abandons any changeover, and goes on with every pump that still turns or has been told to start."""
        joining = self.change.joining if self.change else frozenset()
        kept = [name for name in self._guard.setting if name not in lost]
        turning = [name for name in kept if measured.pumps[name].running and name not in joining]
        lost.update(set(kept) - set(turning) - joining)
        self.regime = self._stay(turning, measured)
        self.change, self._planned, self._settled_at = None, None, 0.0
        if starting := [name for name in kept if name in joining]:
            self.change = Changeover(self.regime, self._stay(turning + starting, measured), True, now)
            self._guard.begin_transit()

    def _stay(self, names: Iterable[str], measured: Measured) -> Regime:
        pumps = [self._model.by_id[name] for name in names]
        return self._strategy.outlook(pumps, self._choices(pumps, measured), stay_only=True).stay

    def _due(self, now: float) -> bool:
        if self._planned is None:
            return True
        at, flow_m3h = self._planned
        head_m = self._strategy.target_head_m or 0.0
        if abs(head_m - self._planned_head_m) > REPLAN_HEAD_SHARE * head_m:
            return True
        doubted = any(map(self._roster.shunned, self.regime.ids))
        pressed = self._strategy.urgent or self._strategy.over_pressure
        if pressed or self._strategy.wants_change or self._guard.refused or doubted or not self.regime.duties:
            return now - at >= REPLAN_URGENT_S
        return (
            now - at >= REPLAN_S
            or abs(self._strategy.flow_m3h - flow_m3h) > self._strategy.replan_share * flow_m3h
        )

    def _choices(self, running: Pumps, measured: Measured) -> Choices:
        roster, names = self._roster, {pump.id for pump in running}
        usable = [self._model.by_id[name] for name in roster.usable(measured) if measured.pumps[name].remote]
        able = [pump for pump in usable if pump.id in names or roster.starts_left(pump.id) > 0]
        rested = [p for p in able if p.id in names or roster.unchanged_s(p.id) >= self._settings.min_rest_s]
        # A pump that could not be started again is kept running, unless another could stand in for it.
        spare = any(pump.id not in names and roster.starts_left(pump.id) > 1 for pump in able)
        kept = {
            pump.id
            for pump in able
            if pump.id in names
            and (
                roster.unchanged_s(pump.id) < self._settings.min_run_s
                or not (spare or roster.starts_left(pump.id) > 1)
            )
        }
        rested = [pump for pump in rested if not roster.shunned(pump.id)] or rested
        kept &= {pump.id for pump in rested}
        bias = bias_by_hours(able, names, roster)
        staying = names & {pump.id for pump in able} if self._strategy.wants_more else set()
        kept |= staying & {pump.id for pump in rested}
        least_s = (self._settings.min_rest_s, self._settings.min_run_s)
        locked = frozenset(p.id for p in usable if roster.unchanged_s(p.id) < least_s[p.id in names])
        return Choices(Choice(rested, kept, bias), Choice(able, staying, bias), locked)

    def _replan(self, now: float, measured: Measured) -> list[Decision]:
        running = [pump for pump in self._model.pumps if pump.id in self.regime.ids]
        choices = self._choices(running, measured)
        if (
            self._strategy.urgent
            and len(choices.pressing.pumps) <= len(running)
            and self._roster.release_due_retries()
        ):
            choices = self._choices(running, measured)
        settling = self.unsettled(now) and not (self._strategy.urgent or self._strategy.over_pressure)
        outlook = self._strategy.outlook(running, choices, stay_only=settling)
        self.regime, self._planned_head_m = outlook.stay, self._strategy.target_head_m or 0.0
        self._planned = (now - REPLAN_S + SETTLE_S if settling else now, self._strategy.flow_m3h)
        if settling:
            return []
        move, reason = self._switch(now, outlook, running, choices)
        lost_pump, self._lost_pump = self._lost_pump, False
        if move is None or reason is None or move.ids == outlook.stay.ids:
            return []
        fixed = any(not self._model.by_id[name].variable for name in move.ids ^ outlook.stay.ids)
        self.change = Changeover(
            outlook.stay, move, fixed or self._strategy.urgent or lost_pump or not running, now
        )
        most_m3h, joining = self._model.file.planning.max_outflow_m3h, move.ids - outlook.stay.ids
        if most_m3h and self._strategy.scheduled and joining and outlook.stay.ids - move.ids:
            # Both sets at once might pass the greatest outflow, and storage bridges a break.
            joined_m3h = sum(duty.flow_m3h for duty in move.duties if duty.pump.id in joining)
            self.change.overlap = outlook.stay.flow_m3h + joined_m3h <= most_m3h
        self._guard.begin_transit()
        self._forgone_kwh = 0.0
        could_stay = outlook.need in (None, "too_much_head")
        saving_kw = outlook.stay.power_kw - move.power_kw if could_stay else None
        alternatives = self._alternatives(outlook.stay, move, choices.pressing)
        money = self._strategy.money() if reason in SCHEDULED else {}
        reason = "lost_pump" if lost_pump else reason
        return [Decision(reason, outlook.stay.ids, move, alternatives, saving_kw, detail=money)]

    def _switch(
        self, now: float, outlook: Outlook, running: Pumps, choices: Choices
    ) -> tuple[Regime | None, str | None]:
        stay, move, need = outlook
        waited_s, self._compared_at = min(now - self._compared_at, REPLAN_S), now
        if need is not None:
            return move, need
        if any(not self._roster.in_service(pump.id) for pump in running):
            return self._strategy.safe_regime(choices.pressing), "out_of_service"
        if any(self._roster.shunned(pump.id) and pump not in choices.usual.pumps for pump in running):
            return self._strategy.safe_regime(choices.usual), "not_pumping"
        saving_kw = stay.power_kw - move.power_kw if move is not None and move.ids != stay.ids else 0.0
        if move is None or saving_kw <= LEAST_SAVING * stay.power_kw:
            self._forgone_kwh /= 2
            return rotation_due(stay, choices.usual, self._strategy, self._roster, self._settings)
        # Wait until the saving forgone has paid for a start, so that a passing saving starts nothing.
        self._forgone_kwh += saving_kw * waited_s / 3600
        cost_kwh = max(self._model.start_cost_kwh(self._model.by_id[name]) for name in move.ids ^ stay.ids)
        return (move, "saving") if self._forgone_kwh >= cost_kwh else (None, None)

    def _alternatives(self, stay: Regime, move: Regime, choice: Choice) -> tuple[Regime, ...]:
        """Staying as it is, and the best regime without each of the chosen pumps."""
        found = {stay.ids: stay} if stay.duties else {}
        for name in sorted(move.ids)[:MOST_ALTERNATIVES]:
            others = [pump for pump in choice.pumps if pump.id != name]
            if others and (regime := self._strategy.safe_regime(Choice(others))):
                found.setdefault(regime.ids, regime)
        return tuple(found.values())
