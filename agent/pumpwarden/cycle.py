"""The one cycle: a snapshot goes in; an assessment, commands and alarm changes come out.

It does no I/O and reads no clock, so the live agent and `simulate` run the same logic. `replay` runs its
sensing and health on a log.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pumpwarden.alarms import rules
from pumpwarden.alarms.book import AlarmBook, AlarmChange, Condition, Unjudged
from pumpwarden.alarms.catalog import KINDS
from pumpwarden.alarms.service import SERVICE_CODES, service_conditions
from pumpwarden.alarms.signals import alarm_signals
from pumpwarden.control.advice import Adviser
from pumpwarden.control.calibration import Calibration
from pumpwarden.control.controller import Controller
from pumpwarden.control.decisions import Decision
from pumpwarden.control.follower import Follower
from pumpwarden.control.guard import Commands, announce
from pumpwarden.control.installed import Installed
from pumpwarden.control.roster import Roster
from pumpwarden.control.strategies.base import Inputs
from pumpwarden.errors import InputError
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.planning.planner import Situation
from pumpwarden.planning.schedule import Step
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.sensing.live import Sensed, Sensing
from pumpwarden.sensing.spills import Spill
from pumpwarden.station.model import Station
from pumpwarden.station.settings import MODES, Mode
from pumpwarden.station.signals import Snapshot

# After a stall, ramps and filters move as if no more than this had passed.
LONGEST_STEP_S = 30.0


@dataclass(frozen=True, slots=True)
class Outcome:
    """`snapshot` is the one given, with stale, impossible and frozen readings marked.

    `planned` is the schedule's step for this time, and `set_aside` the reason, if any, not to follow it.
    `tests` and `spills` are those that have just ended.
    """

    snapshot: Snapshot
    assessment: Assessment
    steady: bool
    commands: Commands | None
    decisions: list[Decision]
    alarm_changes: list[AlarmChange]
    planned: Step | None = None
    set_aside: str | None = None
    tests: Sequence[dict[str, Any]] = ()
    spills: Sequence[Spill] = ()


class Cycle:
    """`agent_id` tells this agent from any other at the PLC.

    Between two steps, the caller may replace `tariff` and `price_fault`, and give `follower` a new schedule.
    """

    def __init__(self, station: Station, agent_id: int = 1) -> None:
        self.station = station
        self.mode: Mode = station.file.control.mode
        self.tariff = Tariff(station)
        self.price_fault: str | None = None
        self.roster = Roster(station)
        self.calibration = Calibration(station)
        self.controller = Controller(station, self.roster, agent_id)
        self.health = HealthMonitor(station)
        self.book = AlarmBook(station.file)
        self.sensing = Sensing(station)
        self.installed = Installed(station)
        self.follower: Follower | None = None
        if station.plans and station.storage and self.sensing.demand:
            self.follower = Follower(station, station.storage, self.roster, self.sensing.demand)
        self._last: tuple[Snapshot, Sensed, list[Condition], list[Unjudged]] | None = None
        self._adviser = Adviser()
        self._optimum = Optimum(station)
        self._clock_s: float | None = None
        self.now = self._time = 0.0

    def step(self, snapshot: Snapshot, faults: Sequence[Condition] = ()) -> Outcome:
        """`faults` are the agent's own, such as a full disk, which only the caller can see."""
        elapsed_s = self._advance(snapshot)
        sensed, service, unknown = self._sense(snapshot, elapsed_s)
        now, snapshot, measured, steady = self.now, sensed.snapshot, sensed.measured, sensed.steady
        self.roster.observe(now, elapsed_s, measured)
        self.calibration.update(now, measured, steady)
        self.health.add(now, elapsed_s, measured, steady)
        if (meter := self.sensing.vessel and self.sensing.vessel.meter) and meter.found:
            self.health.add_by_level(now, meter.found)
            meter.found = []
        self.installed.update(now, self.calibration.model, measured, steady)
        model, follower = self.installed.now, self.follower
        if self._optimum.model is not model:
            self._optimum = Optimum(model)
        assessment = Assessment(
            self.station,
            self._optimum,
            sensed.by_level or measured,
            self.roster.usable(measured),
            self.tariff.price_at(snapshot.time),
        )
        news = list(follower.observe(elapsed_s, sensed, self.tariff)) if follower else []
        planned, cause = (follower.step, follower.cause) if follower else (None, None)
        inputs = Inputs(now, elapsed_s, sensed, model, None if cause else planned, cause)
        tests = self.controller.tests
        tests.alarmed, tests.doubted = rules.forbids_tests(self.book), self.health.doubted
        commands, decisions = self.controller.step(inputs, self.mode)
        tested, tests.ended = [self.health.add_test(test, now, snapshot.time) for test in tests.ended], []
        acting = self.mode == "advise" or self.controller.in_control
        decisions = news + decisions if acting else decisions
        if self.controller.strategy.gauge_is_deaf:
            self.sensing.condemn_gauge()
        if self.mode == "advise" and tests.regime is None:
            decisions += self._adviser.step(now, assessment, inputs.planned)
        conditions = [
            *faults,
            *rules.health_conditions(self.health),
            *service,
            *rules.pump_conditions(model, measured, self.roster, self.book),
            *rules.control_conditions(self.controller, self.book),
            *rules.planning_conditions(
                follower if acting else None, self.tariff, snapshot.time, self.price_fault
            ),
        ]
        changes = self.book.update(
            now, snapshot.time, conditions, unknown + rules.unjudged(measured, self.roster)
        )
        if self.mode != "monitor" and self.station.file.alarms.write_to_plc:
            commands = announce(self.station, snapshot, commands, alarm_signals(self.station, self.book))
        spilled = self.sensing.vessel.take_spills() if self.sensing.vessel else []
        return Outcome(
            snapshot, assessment, steady, commands, decisions, changes, planned, cause, tested, spilled
        )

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

    def _sense(self, snapshot: Snapshot, elapsed_s: float) -> tuple[Sensed, list[Condition], list[Unjudged]]:
        """Once for each snapshot, however the rest of its step ends."""
        if self._last is None or self._last[0] is not snapshot:
            sensed = self.sensing.sense(
                snapshot, elapsed_s, self.installed.settled, self.roster.isolated_pumps
            )
            self._last = (snapshot, sensed, *service_conditions(self.station, sensed, self.book))
        return self._last[1:]

    def step_alarms_only(self, snapshot: Snapshot, faults: Sequence[Condition]) -> list[AlarmChange]:
        """For a snapshot on which `step` failed. The failure is alarmed, and the service is still watched."""
        elapsed_s, conditions, judged = self._advance(snapshot), [*faults], {fault.code for fault in faults}
        with suppress(Exception):  # It may be sensing itself that fails.
            _, service, unknown = self._sense(snapshot, elapsed_s)
            conditions += service
            judged |= SERVICE_CODES.difference(unknown)
        return self.book.update(self.now, snapshot.time, conditions, KINDS.keys() - judged)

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
        self._clock_s, self._time = snapshot.clock_s, snapshot.time
        return min(elapsed_s, LONGEST_STEP_S)

    def set_mode(self, mode: Mode) -> None:
        """Any choice of mode also resets a lockout."""
        ceiling = self.station.file.control.mode
        # Advice writes nothing, so it needs no permission.
        if mode == "control" and ceiling != "control":
            raise InputError(f"the station file allows only {ceiling}; set control.mode: control in it first")
        if mode != self.mode and self.controller.tests.test:
            self.controller.tests.stop()
        self.mode = mode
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

    def dump(self) -> dict[str, Any]:
        """What must survive a restart, as JSON. Health is larger and changes slowly, so it has its own."""
        return {
            "now": self.now,
            "time": self._time,
            "mode": self.mode,
            "file_mode": self.station.file.control.mode,
            "roster": self.roster.dump(),
            "calibration": self.calibration.dump(),
            "loop": self.controller.strategy.dump() | self.sensing.peak.dump(),
            "sensing": self.sensing.dump(),
            "rescues": self.controller.rescues.dump(),
            "tests": self.controller.tests.dump(),
            "alarms": self.book.dump(),
            **(
                {"system": self.installed.dump(), "tally": self.follower.tally.dump()}
                if self.follower
                else {}
            ),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.now, self._time = saved["now"], saved["time"]
        # An operator's choice of mode stands until somebody edits the mode in the file.
        if saved["file_mode"] == self.mode and saved["mode"] in MODES:
            self.mode = saved["mode"]
        self.roster.restore(saved["roster"])
        self.calibration.restore(saved["calibration"])
        self.controller.strategy.restore(saved["loop"])
        self.sensing.peak.restore(saved["loop"])
        self.sensing.restore(saved.get("sensing", {}))
        self.controller.rescues.restore(saved.get("rescues", {}))
        self.controller.tests.restore(saved.get("tests", {}))
        self.book.restore(saved["alarms"])
        if self.follower and "tally" in saved:
            self.installed.restore(saved["system"])
            self.follower.tally.restore(saved["tally"])
