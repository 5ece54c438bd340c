"""The one cycle: a snapshot goes in; an assessment, commands and alarm changes come out.

It is a list of stages, and an error costs only its own stage. It does no I/O and reads no clock, so the
live agent and `simulate` run the same logic. `replay` runs its sensing and health on a log.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from pumpwarden.alarms import rules
from pumpwarden.alarms.book import AlarmBook, AlarmChange, Condition, Unjudged
from pumpwarden.alarms.catalog import KINDS
from pumpwarden.alarms.service import service_conditions
from pumpwarden.control.advice import Adviser
from pumpwarden.control.calibration import Calibration
from pumpwarden.control.controller import Controller
from pumpwarden.control.decisions import Decision
from pumpwarden.control.follower import Follower
from pumpwarden.control.guard import Commands, Guard, announce
from pumpwarden.control.installed import Installed
from pumpwarden.control.rescues import Rescues
from pumpwarden.control.roster import Roster
from pumpwarden.control.strategies.base import Inputs, Strategy
from pumpwarden.control.strategies.pumptest import PumpTests
from pumpwarden.errors import InputError
from pumpwarden.health.ledger import Ledger
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.health.waste import Waste
from pumpwarden.planning.planner import Situation
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.schedule import Step
from pumpwarden.planning.tally import Tally
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.regimes.settling import Settling
from pumpwarden.sensing.balance import Balance
from pumpwarden.sensing.live import Sensed, Sensing
from pumpwarden.sensing.measure import measure
from pumpwarden.sensing.peak import Peak
from pumpwarden.sensing.spills import Spill
from pumpwarden.state import FloatOrNan, LearnedUnder, Pumps, Saved, Stateful, Unreadable, curve_fingerprints
from pumpwarden.station.model import Station
from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Snapshot
from pumpwarden.view import Outcome, PlanStatus, StationView

log = logging.getLogger(__name__)

# After a stall, ramps and filters move as if no more than this had passed.
LONGEST_STEP_S = 30.0


@dataclass(slots=True)
class _Step:
    """What the stages of one cycle hand on. The defaults are what is left of a stage that fails."""

    snapshot: Snapshot
    elapsed_s: float
    assessment: Assessment
    sensed: Sensed = field(init=False)
    steady: bool = False
    spills: Sequence[Spill] = ()
    price_per_kwh: float | None = None
    planned: Step | None = None
    set_aside: str | None = None
    commands: Commands | None = None
    tests: Sequence[dict[str, Any]] = ()
    decisions: list[Decision] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    unknown: list[Unjudged] = field(default_factory=list)


class Cycle(Stateful):
    """`agent_id` tells this agent from any other at the PLC.

    Between two steps, the caller may replace `tariff` and `price_fault`, and give `follower` a new schedule.
    `dump` gives the state that changes often, and `stored_state` all of it.
    """

    isolates_failures = False
    """A live agent sets this. Otherwise a stage's error is raised, so that no simulation or test can hide one."""
    recorded = False
    """Whether history is kept. Only then does health keep its monthly accounts, which need an optimum."""

    now: Annotated[float, Saved()] = 0.0
    _time: Annotated[float, Saved()] = 0.0
    mode: Annotated[Mode, Saved(order=True)]
    _file_mode: Annotated[Mode, Saved(order=True)]
    _orders_lost: Annotated[bool, Saved()] = False
    _sheets: Annotated[dict[str, str], LearnedUnder(per_pump=True)]
    roster: Annotated[Roster, Saved(order=True)]
    calibration: Annotated[Calibration, Saved()]
    installed: Annotated[Installed, Saved("system")]
    sensing: Annotated[Sensing, Saved()]
    book: Annotated[AlarmBook, Saved("alarms")]
    _strategy: Annotated[Strategy, Saved("loop")]
    _peak: Annotated[Peak, Saved("loop")]
    _rescues: Annotated[Rescues, Saved()]
    _guard: Annotated[Guard, Saved()]
    _tests: Annotated[PumpTests, Saved()]
    _tally: Annotated[Tally | None, Saved()] = None

    def __init__(self, station: Station, agent_id: int = 1) -> None:
        self.station, self._sheets = station, curve_fingerprints(station)
        self.mode = self._file_mode = station.file.control.mode
        self.tariff = Tariff(station)
        self.price_fault: str | None = None
        self.roster = Roster(station)
        self.calibration = Calibration(station)
        self.controller = controller = Controller(station, self.roster, agent_id)
        self.health = HealthMonitor(station)
        self.book = AlarmBook(station.file)
        self.sensing = Sensing(station)
        self.installed = Installed(station)
        self.follower: Follower | None = None
        if station.plans and station.storage and self.sensing.demand:
            self.follower = Follower(station, station.storage, self.roster, self.sensing.demand)
            self._tally = self.follower.tally
        self._strategy, self._peak = controller.strategy, self.sensing.peak
        self._rescues, self._guard, self._tests = controller.rescues, controller.guard, controller.tests
        self._adviser, self._settling, self._optimum = Adviser(), Settling(), Optimum(station)
        self._nothing_known = Assessment(station, self._optimum, measure(station, Snapshot(0.0, 0.0, {})), ())
        self._health_summary = self.health.summary
        self.outcome: Outcome | None = None
        self.failing: set[str] = set()
        """The stages that failed in the last cycle, or just before it."""
        self._errors: dict[str, Condition] = {}
        self._notices: list[Condition] = []
        self._view: StationView | None = None
        self._clock_s: float | None = None

    def step(self, snapshot: Snapshot, faults: Sequence[Condition] = ()) -> Outcome:
        """`faults` are the agent's own, such as a full disk, which only the caller can see."""
        step, errors = _Step(snapshot, self._advance(snapshot), self._nothing_known), self._errors
        for name, stage in self._STAGES:
            try:
                if "sensing" not in errors:  # Every later stage needs its readings.
                    stage(self, step)
                    continue
            except Exception as error:
                self.failed(name, error)
            step.unknown += [code for code, kind in KINDS.items() if name in kind.stages]
        if "sensing" in errors:  # Nothing has marked the old readings, and an old permit must allow no write.
            oldest = snapshot.time - self.station.file.control.max_age_s
            fresh = {name: reading for name, reading in snapshot.readings.items() if reading.time >= oldest}
            step.snapshot = Snapshot(snapshot.time, snapshot.clock_s, fresh, snapshot.outages)
        if "sensing" in errors or "control" in errors:
            if self.controller.in_control:
                step.decisions.append(Decision("hand_back", detail={"cause": "cycle_failed"}))
            step.commands = self.release_control(step.snapshot, "cycle_failed")
        conditions = [*faults, *errors.values(), *self._notices, *step.conditions]
        if self._orders_lost:
            conditions.append(Condition("orders_lost"))
        self.failing, self._errors, self._notices = set(errors), {}, []
        changes = self.book.update(self.now, snapshot.time, conditions, step.unknown)
        if self.mode != "monitor" and self.station.file.alarms.write_to_plc:
            signals = rules.alarm_signals(self.station, self.book)
            step.commands = announce(self.station, step.snapshot, step.commands, signals)
        self.outcome = Outcome(
            step.snapshot,
            step.assessment,
            step.steady,
            step.commands,
            step.decisions,
            changes,
            step.planned,
            step.set_aside,
            step.tests,
            step.spills,
        )
        return self.outcome

    def _sense(self, step: _Step) -> None:
        sensing, roster = self.sensing, self.roster
        sensed = sensing.sense(step.snapshot, step.elapsed_s, self.installed.settled, roster.isolated_pumps)
        roster.observe(self.now, step.elapsed_s, sensed.measured)
        step.sensed, step.snapshot, step.steady = sensed, sensed.snapshot, sensed.steady
        step.spills = sensing.vessel.take_spills() if sensing.vessel else ()

    def _watch_service(self, step: _Step) -> None:
        conditions, unknown = service_conditions(self.station, step.sensed, self.book)
        step.conditions += conditions
        step.unknown += unknown

    def _follow_schedule(self, step: _Step) -> None:
        follower, time = self.follower, step.snapshot.time
        acting = self.mode == "advise" or self.controller.in_control
        step.set_aside = "planning_failed" if follower else None
        step.price_per_kwh = self.tariff.price_at(time)
        if follower:
            news = list(follower.observe(step.elapsed_s, step.sensed, self.tariff))
            step.planned, step.set_aside = follower.step, follower.cause
            step.decisions += news if acting else ()
        step.conditions += rules.planning_conditions(
            follower if acting else None, self.tariff, time, self.price_fault
        )

    def _control(self, step: _Step) -> None:
        now, sensed, controller = self.now, step.sensed, self.controller
        self.calibration.update(now, sensed.measured, sensed.steady)
        self.installed.update(now, self.calibration.model, sensed.measured, sensed.steady)
        self._tests.alarmed, self._tests.doubted = rules.forbids_tests(self.book), self.health.doubted
        planned = None if step.set_aside else step.planned
        inputs = Inputs(now, step.elapsed_s, sensed, self.installed.now, planned, step.set_aside)
        step.commands, decisions = controller.step(inputs, self.mode)
        step.decisions += decisions
        step.conditions += rules.control_conditions(controller, self.book)

    def _watch_pumps(self, step: _Step) -> None:
        measured = step.sensed.measured
        step.conditions += rules.pump_conditions(self.installed.now, measured, self.roster, self.book)
        step.unknown += rules.unjudged(measured, self.roster)

    def _assess(self, step: _Step) -> None:
        sensed = step.sensed
        if self._optimum.model is not self.installed.now:
            self._optimum = Optimum(self.installed.now)
        step.assessment = Assessment(
            self.station,
            self._optimum,
            sensed.by_level or sensed.measured,
            self.roster.usable(sensed.measured),
            step.price_per_kwh,
            settled=self._settling.update(step.elapsed_s, sensed.measured),
            doubtful=sensed.doubtful,
        )

    def _advise(self, step: _Step) -> None:
        if self.mode == "advise" and self._tests.regime is None:
            planned = None if step.set_aside else step.planned
            step.decisions += self._adviser.step(self.now, step.assessment, planned)

    def _judge_health(self, step: _Step) -> None:
        now, health, tests = self.now, self.health, self._tests
        if (meter := self.sensing.vessel and self.sensing.vessel.meter) and meter.found:
            found, meter.found = meter.found, []
            health.add_by_level(now, found)
        health.add(now, step.elapsed_s, step.sensed.measured, step.steady)
        if tests.ended:
            ended, tests.ended = tests.ended, []
            step.tests = [health.add_test(test, now, step.snapshot.time) for test in ended]
        if self.recorded:
            health.account(step.snapshot, step.assessment, self.controller.in_control)
        step.conditions += rules.health_conditions(health)

    # The alarm catalogue has these names as terms, and says which stages raise each alarm.
    _STAGES = (
        ("sensing", _sense),
        ("service_alarms", _watch_service),
        ("planning", _follow_schedule),
        ("control", _control),
        ("pump_alarms", _watch_pumps),
        ("assessment", _assess),
        ("advice", _advise),
        ("health", _judge_health),
    )

    def failed(self, stage: str, error: Exception) -> None:
        """Raises the alarm for a stage's error. One between two cycles, as in history, is alarmed by the next."""
        if not self.isolates_failures:
            raise error
        if stage not in self.failing and stage not in self._errors:
            log.error("the %s stage failed", stage, exc_info=error, extra={"station": self.station.name})
        facts = {"stage": stage, "detail": f"{type(error).__name__}: {error}"}
        self._errors[stage] = Condition("cycle_failed", None, facts, stage)

    @property
    def view(self) -> StationView:
        """It is made when it is first asked for after a cycle or `refresh_view`, so a simulation never pays."""
        if self._view is None:
            self._view = self._make_view()
        return self._view

    def refresh_view(self) -> None:
        self._view = None

    def _make_view(self) -> StationView:
        try:
            self._health_summary = self.health.summary
        except Exception as error:
            self.failed("health", error)
        controller, follower, plan = self.controller, self.follower, None
        in_control, controlling = controller.in_control, self.failing.isdisjoint(("sensing", "control"))
        if follower:
            cause = self.outcome.set_aside if self.outcome else follower.cause
            followed, peak_kw = in_control and cause is None, follower.tally.month_peak_kw
            plan = PlanStatus(follower.schedule, followed, cause, follower.failure, peak_kw)
        return StationView(
            station=self.station,
            outcome=self.outcome,
            now=self.now,
            mode=self.mode,
            in_control=in_control,
            not_in_control_because=None if in_control else controller.handshake.reason,
            locked_out=self._rescues.locked_out,
            target_head_m=self._strategy.target_head_m if controlling else None,
            pump_test=self._tests.progress() if controlling else None,
            plan=plan,
            pumps=self.roster.statuses(),
            switched_at=self.roster.last_change,
            alarms=self.book.copies(),
            health=self._health_summary,
        )

    def release_control(self, snapshot: Snapshot, reason: str) -> Commands | None:
        """What to write to give the station back, and then to clear the drives' references."""
        self._view = None
        return self.controller.release_control(self.now, snapshot, self._nothing_known.measured, reason)

    def written(self, signal: str, value: float) -> None:
        """Call it for each command that has reached its device."""
        self._guard.written(signal, value)

    def due_for_planning(self) -> Situation | None:
        """What a new schedule is to be made from, once one is due. Asking counts as having begun it."""
        if self.follower is None:
            return None
        controller, change = self.controller, self.controller.sequencer.change
        commanded = (
            (change.new.ids if change else controller.guard.setting) if controller.in_control else None
        )
        return self.follower.ask(
            self.installed.settled, self.tariff, commanded, controller.in_control and bool(change)
        )

    def step_faults_only(self, time: float, clock_s: float, faults: Sequence[Condition]) -> list[AlarmChange]:
        """For when there is not even a snapshot. Every other alarm stays as it is."""
        self._advance(Snapshot(time, clock_s, {}))
        return self.book.update(self.now, time, faults, KINDS.keys() - {fault.code for fault in faults})

    def _advance(self, snapshot: Snapshot) -> float:
        """The cycle's clock never steps or runs back. Only across a restart does it trust the calendar."""
        if self._clock_s is None:
            elapsed_s = 0.0
            self.now += max(snapshot.time - self._time, 0.0)
        else:
            elapsed_s = max(snapshot.clock_s - self._clock_s, 0.0)
            self.now += elapsed_s
        self._clock_s, self._time, self._view = snapshot.clock_s, snapshot.time, None
        return min(elapsed_s, LONGEST_STEP_S)

    def set_mode(self, mode: Mode) -> None:
        """Any choice of mode also resets a lockout, and ends the wait that follows lost orders."""
        ceiling = self.station.file.control.mode
        # Advice writes nothing, so it needs no permission.
        if mode == "control" and ceiling != "control":
            raise InputError(f"the station file allows only {ceiling}; set control.mode: control in it first")
        if mode != self.mode and self.controller.tests.test:
            self.controller.tests.stop()
        self.mode, self._orders_lost = mode, False
        self.controller.rescues.reset()

    def request_test(self, pump_id: str, by: str) -> None:
        if self.mode == "monitor":
            raise InputError(
                "in monitor mode the agent neither runs pumps nor advises; choose another mode first"
            )
        self.controller.tests.request(pump_id, by)

    def set_in_service(self, pump_id: str, in_service: bool) -> None:
        if in_service and not self.station.pump(pump_id).spec.in_service:
            raise InputError(f"{pump_id} has in_service: false in the station file; change it there")
        record = self.roster.records[self.station.pump(pump_id).id]
        record.taken_out, record.failure = not in_service, None

    def record_overhaul(self, pump_id: str) -> None:
        self.health.record_overhaul(self.station.pump(pump_id).id)
        self.calibration.forget(pump_id)

    def close_months(self, time: float) -> list[dict[str, Any]]:
        """The reviews of the months that have ended."""
        return self.health.ledger.close_months(time)

    def stored_state(self) -> dict[str, Any]:
        """All that must survive a restart, by the store's keys."""
        return {key: value for key, value in _Stored(self).dump().items() if value is not None}

    def load(self, saved: Callable[[str], Any]) -> None:
        """Takes back what `stored_state` gave. What cannot be read starts afresh, under an alarm."""
        stored, found, lost = _Stored(self), {}, []
        for key in _Stored.__annotations__:
            try:
                found[key] = saved(key)
            except InputError as error:
                log.error("cannot read the saved %s state: %s", key, error)
                lost.append(Unreadable((key,), order=key == "cycle"))
        # Earlier releases stored the curves' fingerprints only for health.
        with suppress(KeyError, TypeError):
            found["cycle"] = {"sheets": dict(found["health"]["sheets"])} | found["cycle"]
        lost += stored.restore(found)
        if names := [".".join(each.path) or "prices" for each in lost if not each.order]:
            self._notices.append(Condition("state_reset", None, {"detail": ", ".join(names)}))
        if any(each.order for each in lost):
            self._lose_orders()
        self._view = None

    def _lose_orders(self) -> None:
        """The mode, a withdrawn pump or a lockout may be unknown, so no control is taken until a mode is chosen."""
        self._orders_lost = True
        self.mode = "monitor" if self.mode == "control" else self.mode

    def restored(self, pumps: Pumps) -> None:
        # An operator's choice of mode stands until somebody edits the mode in the file.
        if self._file_mode != self.station.file.control.mode:
            self.mode = self._file_mode = self.station.file.control.mode
        if self._orders_lost:
            self._lose_orders()


class _Stored(Stateful):
    """The keys of the store. What is large and changes slowly has its own, so that it can be written less often."""

    cycle: Annotated[Cycle, Saved()]
    health: Annotated[HealthMonitor, Saved()]
    ledger: Annotated[Ledger, Saved()]
    waste: Annotated[Waste, Saved()]
    demand: Annotated[Balance | None, Saved()]
    prices: Annotated[tuple[list[float], list[FloatOrNan]] | None, Saved()]

    def __init__(self, cycle: Cycle) -> None:
        self.cycle, self.health, self.demand = cycle, cycle.health, cycle.sensing.demand
        self.ledger, self.waste, prices = cycle.health.ledger, cycle.health.waste, cycle.tariff.day_ahead
        self.prices = (prices.times.tolist(), prices.per_kwh.tolist()) if prices else None

    def restored(self, pumps: Pumps) -> None:
        if self.prices and self.cycle.tariff.day_ahead:
            self.cycle.tariff = Tariff(self.cycle.station, Prices(*np.array(self.prices)))
