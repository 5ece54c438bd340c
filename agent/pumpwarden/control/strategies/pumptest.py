"""Pump tests: one pump is led through several duties, and the readings at each are averaged.

A test only says which regime it wants. The sequencer and the guard bring that about like any other, or in `advise`
mode an operator does. Any disturbance ends it in the same cycle, and the station's own strategy goes on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean
from typing import Annotated, Any, NamedTuple

from pumpwarden.control.changeover import TRANSFER_S
from pumpwarden.control.decisions import Decision
from pumpwarden.control.roster import Roster
from pumpwarden.control.strategies.base import Inputs, Strategy
from pumpwarden.control.strategies.duties import Duties, Wanted
from pumpwarden.control.tuning import REPLAN_URGENT_S
from pumpwarden.errors import InputError
from pumpwarden.regimes.point import Regime
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.vessel import has_flow_meter
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.economics import within_hours
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S
from pumpwarden.station.tolerances import SETTLE_S, SPEED_TOLERANCE

LOOK_S = 30.0  # Between two looks for a chance to test.
# For a duty to be reached by the agent, and by an operator.
REACH_S = (300.0, 900.0)
WAITS_S = (6 * 3600.0, DAY_S)  # For a chance to go on: a scheduled test, and one that was asked for.
BETWEEN_TESTS_S = 1800.0
RETRY_S = DAY_S / 2  # After a scheduled test has ended early.
DOUBT_SOONER = 3  # A pump in doubt is tested this many times as often.
DEMAND_STEP = 0.15  # A test in a network ends when demand moves by this share.
REFUSED_S = 10.0  # It also ends when the guard has refused for this long.
LEAST_SHARE = 1 / 3  # A duty that the stop level cuts short still counts after this share of its time.


class Point(NamedTuple):
    """The means at one duty. Beside other pumps, with one meter for all, the pump's own flow is an estimate."""

    frequency_hz: float
    flow_m3h: float
    head_m: float
    power_kw: float | None
    flow_estimated: bool
    head_estimated: bool
    duration_s: float


@dataclass(slots=True)
class PumpTest:
    """`by` is None for a scheduled test. `ended` is "done", or else the cause as a term of the alarm catalogue."""

    pump: str
    by: str | None
    waits_since: float
    duties: list[Wanted] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    ended: str | None = None


class ControlStatus(NamedTuple):
    """What the controller knows beside the readings. `advising` is a test that an operator carries out."""

    advising: bool
    in_control: bool
    changing: bool
    refused: bool


@dataclass(slots=True)
class Measurement:
    """The duty that is under way. Each of the `readings` is a time step, speed, flow, head and power."""

    regime: Regime
    began: float
    planned_at: float
    reached_at: float
    refused_s: float = 0.0
    measured_s: float = 0.0
    readings: list[tuple[float, ...]] = field(default_factory=list)


class PumpTests(Stateful):
    """The caller sets `alarmed` and `doubted`, runs `regime` while there is one, and takes what has `ended`.

    A test under way does not outlive a restart.
    """

    _tried_at: Annotated[dict[str, float], Saved(per_pump=True)]
    _done_at: Annotated[dict[str, float], Saved(per_pump=True)]

    def __init__(self, station: Station, roster: Roster, strategy: Strategy) -> None:
        self._station, self._roster, self._strategy = station, roster, strategy
        self._settings = station.file.pump_tests
        self.alarmed = False
        self.doubted: Sequence[str] = ()
        self.test: PumpTest | None = None
        self.ended: list[PumpTest] = []
        self._duty: Measurement | None = None
        self._tried_at, self._done_at = {}, {}
        self._lacks: str | None = "no reading has come yet"
        self._now, self._looked_at = 0.0, -math.inf
        self._first_m3h, self._first_faults = 0.0, frozenset[str]()  # As they were when the test began.

    @property
    def regime(self) -> Regime | None:
        return self._duty.regime if self._duty else None

    def request(self, pump_id: str, by: str) -> None:
        if self.test is not None:
            raise InputError(f"{self.test.pump} is being tested; stop that test first")
        if not self._roster.in_service(self._station.pump(pump_id).id):
            raise InputError(f"{pump_id} is out of service; put it back first")
        if self._lacks:
            raise InputError(f"{pump_id} cannot be tested: {self._lacks}")
        self.test, self._looked_at = PumpTest(pump_id, by, self._now), -math.inf

    def stop(self) -> None:
        """It ends in the next cycle."""
        if self.test is None:
            raise InputError("no pump is being tested")
        self.test.ended = "stopped"

    def step(self, inputs: Inputs, status: ControlStatus) -> list[Decision]:
        self._now = now = inputs.now
        if self.test is None and now - self._looked_at >= LOOK_S:
            self._looked_at, self._lacks = now, _lacking(self._station, inputs.sensed)
            if status.in_control and not self._lacks:
                self.test = self._scheduled(inputs, status)
        if (test := self.test) is None:
            return []
        before = self._duty
        if test.ended is None:
            self._duty = (
                self._go_on(test, before, inputs, status) if before else self._wait(test, inputs, status)
            )
        detail: dict[str, Any] = {"pump": test.pump}
        if test.ended is not None:
            self.test = self._duty = None
            self.ended.append(test)
            self._tried_at[test.pump] = now
            if test.ended == "done":
                self._done_at[test.pump] = now
                return [Decision("test_done", advice=status.advising, detail=detail)]
            detail["cause"] = test.ended
            return (
                [Decision("test_ended", advice=status.advising, detail=detail)]
                if test.duties or test.by
                else []
            )
        if self._duty is before:
            return []
        if self._duty is None:
            return [Decision("test_waits", advice=status.advising, detail=detail)]
        detail |= {"duty": len(test.points) + 1, "duties": len(test.duties)}
        running = frozenset(inputs.sensed.measured.speeds or ())
        return [Decision("pump_test", running, self.regime, advice=status.advising, detail=detail)]

    def _scheduled(self, inputs: Inputs, status: ControlStatus) -> PumpTest | None:
        """Of the pumps that are due and can be tested now, one in doubt goes first."""
        settings, now, every_days = self._settings, inputs.now, self._settings.every_days
        if every_days is None or any(now - at < BETWEEN_TESTS_S for at in self._tried_at.values()):
            return None
        moment = datetime.fromtimestamp(inputs.sensed.snapshot.time, self._station.timezone)
        if not within_hours(moment, settings.start, settings.end) or not self._is_calm(inputs.sensed, status):
            return None
        done_at = {n: self._done_at.get(n, -math.inf) for n in self._roster.usable(inputs.sensed.measured)}
        for name in sorted(done_at, key=lambda name: (name not in self.doubted, done_at[name])):
            days = max(every_days / (DOUBT_SOONER if name in self.doubted else 1), 1)
            # It is due three hours early, so that it keeps its hour of the day.
            due = now - done_at[name] >= (days - 1 / 8) * DAY_S
            test, retry_at = PumpTest(name, None, now), self._tried_at.get(name, -math.inf) + RETRY_S
            if due and now >= retry_at and self._next_regime(test, inputs, status):
                self._looked_at = -math.inf
                return test
        return None

    def _is_calm(self, sensed: Sensed, status: ControlStatus) -> bool:
        states = sensed.measured.pumps.values()
        busy = status.changing or status.refused or any(state.ramping for state in states)
        if busy or self.alarmed or sensed.doubtful or sensed.measured.speeds is None:
            return False
        in_charge = status.in_control and not any(state.running and not state.remote for state in states)
        return (status.advising or in_charge) and self._strategy.has_room_for_test(begun=False)

    def _next_regime(self, test: PumpTest, inputs: Inputs, status: ControlStatus) -> Regime | None:
        """If it can be begun now, with no least run time or rest cut short, and a start to spare."""
        measured, roster, control = inputs.sensed.measured, self._roster, self._station.file.control
        usable = [name for name in roster.usable(measured) if status.advising or measured.pumps[name].remote]
        if test.pump not in usable:
            return None
        duties, wanted, done = (
            Duties(inputs.model, self._strategy, measured, test.pump),
            test.duties,
            len(test.points),
        )
        if not done:
            others = [inputs.model.by_id[name] for name in usable if name != test.pump]
            wanted = duties.choose(others, f"{test.pump}.flow_m3h" in inputs.sensed.snapshot.readings)
        left = [each for each in wanted[done:] if duties.regime(each)]
        if done and not left:
            test.duties, test.ended = wanted[:done], "done"  # The rest are no longer safe.
        if not (left and (regime := duties.regime(left[0])) and regime.ids <= {*usable}):
            return None
        for name in regime.ids ^ (measured.speeds or {}).keys():
            starts = name in regime.ids
            least_s = control.min_rest_s if starts else control.min_run_s
            if roster.unchanged_s(name) < least_s or roster.starts_left(name) < 1 + starts:
                return None
        test.duties = wanted[:done] + left
        return regime

    def _wait(self, test: PumpTest, inputs: Inputs, status: ControlStatus) -> Measurement | None:
        now, measured = inputs.now, inputs.sensed.measured
        if now - test.waits_since > WAITS_S[test.by is not None]:
            test.ended = "no_chance"
        elif now - self._looked_at >= LOOK_S and self._is_calm(inputs.sensed, status):
            self._looked_at = now
            if regime := self._next_regime(test, inputs, status):
                self._first_faults = frozenset(name for name, state in measured.pumps.items() if state.fault)
                self._first_m3h = max(measured.flow_m3h or 0.0, self._strategy.flow_m3h)
                return Measurement(regime, now, now, now)
        return None

    def _go_on(
        self, test: PumpTest, duty: Measurement, inputs: Inputs, status: ControlStatus
    ) -> Measurement | None:
        """Gives the same duty, or the next, or None if the test pauses or has ended."""
        now, must_stop = inputs.now, self._strategy.must_stop
        duty.refused_s = duty.refused_s + inputs.elapsed_s if status.refused else 0.0
        test.ended = self._disturbance(duty, inputs.sensed, status)
        if test.ended:
            return None
        duties = Duties(inputs.model, self._strategy, inputs.sensed.measured, test.pump)
        if now - duty.planned_at >= REPLAN_URGENT_S and not status.changing and not must_stop:
            if (regime := duties.regime(test.duties[len(test.points)])) is None:
                test.ended = "no_safe_duty"
                return None
            duty.regime, duty.planned_at = regime, now
        _measure(duty, inputs, status)
        # At the stop level nothing is wrong. The test goes on once there is water to pump, or room for it.
        if duty.measured_s < self._settings.duty_s * (LEAST_SHARE if must_stop else 1.0):
            return None if must_stop else duty
        test.points.append(_point(duty, inputs.sensed.measured))
        if len(test.points) == len(test.duties):
            test.ended = "done"
        elif not must_stop and (regime := duties.regime(test.duties[len(test.points)])):
            return Measurement(regime, now, now, now)
        return None

    def _disturbance(self, duty: Measurement, sensed: Sensed, status: ControlStatus) -> str | None:
        measured, ids, states = sensed.measured, duty.regime.ids, sensed.measured.pumps.values()
        unfit = ids.difference(self._roster.usable(measured))
        tripped = any(state.fault and state.id not in self._first_faults for state in states)
        by_hand = any(not state.remote and (state.running or state.id in ids) for state in states)
        in_network = self._station.destination.needs_head
        stepped = in_network and abs((measured.flow_m3h or 0.0) / self._first_m3h - 1) > DEMAND_STEP
        causes = {
            "control_lost": not (status.advising or status.in_control),
            "bad_inputs": measured.speeds is None or measured.flow_m3h is None,
            "pump_lost": unfit or tripped or (by_hand and not status.advising),
            "implausible": sensed.implausible or (sensed.doubtful and not status.changing),
            "service_first": not self._strategy.has_room_for_test(begun=True),
            "demand_moved": sensed.burst or sensed.tank_falling or (stepped and not status.changing),
            "alarm_raised": self.alarmed,
            "guard_refuses": duty.refused_s > REFUSED_S,
            "not_reached": self._now - duty.began > REACH_S[status.advising] + self._settings.duty_s,
        }
        return next((cause for cause, present in causes.items() if present), None)

    def progress(self) -> dict[str, Any] | None:
        if (test := self.test) is None:
            return None
        return {
            "pump": test.pump,
            "by": test.by,
            "state": "waiting" if not self._duty else "measuring" if self._duty.measured_s else "settling",
            "duty": len(test.points) + 1,
            "duties": len(test.duties) or None,
            "frequencies_hz": self.regime.frequencies_hz if self.regime else None,
            "head_m": self.regime.head_m if self.regime else None,
        }


def _measure(duty: Measurement, inputs: Inputs, status: ControlStatus) -> None:
    measured, wanted = inputs.sensed.measured, duty.regime.duties[0]
    speeds, state = measured.speeds or {}, measured.pumps[wanted.pump.id]
    # The agent's own trim may need another speed than the curves say.
    near = not status.advising or abs(speeds.get(state.id, 0.0) - wanted.speed) < SPEED_TOLERANCE
    if speeds.keys() != duty.regime.ids or not near or any(s.ramping for s in measured.pumps.values()):
        duty.reached_at = inputs.now
    waited = inputs.now - duty.reached_at >= TRANSFER_S + SETTLE_S
    settled = waited and inputs.sensed.steady and not status.changing
    if settled and state.speed and state.flow_m3h and state.head_m:
        duty.measured_s += inputs.elapsed_s
        duty.readings.append(
            (inputs.elapsed_s, state.speed, state.flow_m3h, state.head_m, state.power_kw or math.nan)
        )


def _point(duty: Measurement, measured: Measured) -> Point:
    (tested, *others), (steps_s, *columns) = duty.regime.duties, zip(*duty.readings, strict=True)
    speed, flow_m3h, head_m, power_kw = (fmean(column, steps_s) for column in columns)
    shared = bool(others) and measured.pumps[tested.pump.id].flow_estimated
    hertz, known_kw = speed * tested.pump.nominal_hz, None if math.isnan(power_kw) else power_kw
    return Point(hertz, flow_m3h, head_m, known_kw, shared, measured.head_estimated, duty.measured_s)


def _lacking(station: Station, sensed: Sensed) -> str | None:
    readings = sensed.snapshot.readings
    if not has_flow_meter(station, readings):
        by_level = ". Here every fill and draw is a test" if station.storage and station.storage.shape else ""
        return f"a test needs a flow meter{by_level}"
    if sensed.measured.head_estimated and not station.stores:
        return "in a network, a test needs a pressure gauge"
    return None
