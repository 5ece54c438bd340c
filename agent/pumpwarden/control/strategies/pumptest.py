"""Pump tests: one pump is led through several duties, and the readings at each are averaged.

A test only says which regime it wants. The sequencer and the guard bring that about like any other, or in `advise`
mode an operator does. Any disturbance ends it in the same cycle, and the station's own strategy goes on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from pumpwarden.control.decisions import Decision
from pumpwarden.control.roster import Roster
from pumpwarden.control.strategies.base import Inputs, Strategy
from pumpwarden.control.strategies.duties import Duties, Wanted
from pumpwarden.errors import InputError
from pumpwarden.regimes.point import Regime
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.vessel import has_flow_meter
from pumpwarden.station.economics import within_hours
from pumpwarden.station.model import Station

DAY_S = 86_400.0
SETTLE_S = 60.0
REPLAN_S, LOOK_S = 5.0, 30.0
# For a duty to be reached by the agent, and by an operator.
REACH_S = (300.0, 900.0)
WAITS_S = (6 * 3600.0, DAY_S)  # For a chance to go on: a scheduled test, and one that was asked for.
BETWEEN_TESTS_S = 1800.0
RETRY_S = DAY_S / 2
DOUBT_SOONER = 3  # A pump in doubt is tested this many times as often.
DEMAND_STEP = 0.15
AT_SPEED = 0.015  # Of nominal speed: how near an operator must set it.
REFUSED_S = 10.0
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


class Surroundings(NamedTuple):
    """What the controller knows beside the readings. `advising` is a test that an operator carries out."""

    advising: bool
    in_control: bool
    changing: bool
    refused: bool


class PumpTests:
    """The caller sets `alarmed` and `doubted`, runs `regime` while there is one, and takes what has `ended`."""

    def __init__(self, station: Station, roster: Roster, strategy: Strategy) -> None:
        self._station, self._roster, self._strategy = station, roster, strategy
        self._settings = station.file.pump_tests
        self.alarmed = False
        self.doubted: Sequence[str] = ()
        self.test: PumpTest | None = None
        self.regime: Regime | None = None
        self.ended: list[PumpTest] = []
        self._tried_at: dict[str, float] = {}
        self._done_at: dict[str, float] = {}
        self._lacks: str | None = "no reading has come yet"
        self._now = self._set_at = self._planned_at = self._reached_at = self._flow_m3h = self._refused_s = (
            0.0
        )
        self._looked_at = float("-inf")
        self._sums = [0.0] * 5
        self._faults: frozenset[str] = frozenset()

    def request(self, pump_id: str, by: str) -> None:
        if self.test is not None:
            raise InputError(f"{self.test.pump} is being tested; stop that test first")
        if not self._roster.in_service(self._station.pump(pump_id).id):
            raise InputError(f"{pump_id} is out of service; put it back first")
        if self._lacks:
            raise InputError(f"{pump_id} cannot be tested: {self._lacks}")
        self.test, self._looked_at = PumpTest(pump_id, by, self._now), float("-inf")

    def stop(self) -> None:
        """It ends in the next cycle."""
        if self.test is None:
            raise InputError("no pump is being tested")
        self.test.ended = "stopped"

    def step(self, inputs: Inputs, around: Surroundings) -> list[Decision]:
        self._now = now = inputs.now
        if self.test is None and now - self._looked_at >= LOOK_S:
            self._looked_at, self._lacks = now, _lacking(self._station, inputs.sensed)
            if around.in_control and not self._lacks:
                self.test = self._scheduled(inputs, around)
        if (test := self.test) is None:
            return []
        decisions = []
        if test.ended is None and not (around.advising or around.in_control) and self.regime is not None:
            test.ended = "control_lost"
        elif test.ended is None:
            decisions = self._go_on(test, inputs, around) if self.regime else self._wait(test, inputs, around)
        if test.ended is None:
            return decisions
        self.test = self.regime = None
        self.ended.append(test)
        self._tried_at[test.pump] = now
        self._done_at |= {test.pump: now} if test.ended == "done" else {}
        if test.ended == "done" or test.duties or test.by:
            detail = {"pump": test.pump} | ({} if test.ended == "done" else {"cause": test.ended})
            decisions.append(
                Decision(
                    "test_done" if test.ended == "done" else "test_ended",
                    advice=around.advising,
                    detail=detail,
                )
            )
        return decisions

    def _scheduled(self, inputs: Inputs, around: Surroundings) -> PumpTest | None:
        """Of the pumps that are due and can be tested now, one in doubt goes first."""
        settings, now = self._settings, inputs.now
        if (
            settings.every_days is None
            or now - max(self._tried_at.values(), default=-DAY_S) < BETWEEN_TESTS_S
        ):
            return None
        moment = datetime.fromtimestamp(inputs.sensed.snapshot.time, self._station.timezone)
        if not within_hours(moment, settings.start, settings.end) or not self._is_calm(inputs, around):
            return None

        def due(name: str) -> bool:
            every_s = (settings.every_days or 0.0) * DAY_S / (DOUBT_SOONER if name in self.doubted else 1)
            # A little early, so that a test stays at its hour of the day.
            waited = now - self._done_at.get(name, -1e9) >= max(every_s, DAY_S) - DAY_S / 8
            return waited and now - self._tried_at.get(name, -1e9) >= RETRY_S

        names = filter(due, self._roster.usable(inputs.sensed.measured))
        for name in sorted(names, key=lambda name: (name not in self.doubted, self._done_at.get(name, -1e9))):
            test = PumpTest(name, None, now)
            if self._next_regime(test, inputs, around):
                self._looked_at = float("-inf")
                return test
        return None

    def _is_calm(self, inputs: Inputs, around: Surroundings) -> bool:
        states = inputs.sensed.measured.pumps.values()
        busy = around.changing or around.refused or any(state.ramping for state in states)
        if busy or self.alarmed or inputs.sensed.doubtful or inputs.sensed.measured.speeds is None:
            return False
        by_hand = any(state.running and not state.remote for state in states)
        return (around.advising or (around.in_control and not by_hand)) and self._strategy.has_room_for_test(
            False
        )

    def _next_regime(self, test: PumpTest, inputs: Inputs, around: Surroundings) -> Regime | None:
        """If it can be begun now, with no least run time or rest cut short, and a start to spare."""
        measured, roster, control = inputs.sensed.measured, self._roster, self._station.file.control
        usable = [name for name in roster.usable(measured) if around.advising or measured.pumps[name].remote]
        if test.pump not in usable:
            return None
        duties, wanted = Duties(inputs.model, self._strategy, measured, test.pump), test.duties
        if not test.points:
            others = [inputs.model.by_id[name] for name in usable if name != test.pump]
            wanted = duties.choose(others, f"{test.pump}.flow_m3h" in inputs.sensed.snapshot.readings)
        wanted = wanted[: len(test.points)] + [
            each for each in wanted[len(test.points) :] if duties.regime(each)
        ]
        if test.points and len(wanted) == len(test.points):
            test.duties, test.ended = wanted, "done"  # The rest are no longer safe.
        regime = duties.regime(wanted[len(test.points)]) if len(wanted) > len(test.points) else None
        if regime is None or not regime.ids <= {*usable}:
            return None
        for name in regime.ids ^ (measured.speeds or {}).keys():
            starts = name in regime.ids
            least_s = control.min_rest_s if starts else control.min_run_s
            if roster.unchanged_s(name) < least_s or roster.starts_left(name) < 1 + starts:
                return None
        test.duties = wanted
        return regime

    def _wait(self, test: PumpTest, inputs: Inputs, around: Surroundings) -> list[Decision]:
        if inputs.now - test.waits_since > WAITS_S[test.by is not None]:
            test.ended = "no_chance"
        elif inputs.now - self._looked_at >= LOOK_S and self._is_calm(inputs, around):
            self._looked_at = inputs.now
            if regime := self._next_regime(test, inputs, around):
                states = inputs.sensed.measured.pumps
                self._faults = frozenset(name for name, state in states.items() if state.fault)
                self._flow_m3h = max(inputs.sensed.measured.flow_m3h or 0.0, self._strategy.flow_m3h)
                return [self._begin(test, regime, inputs, around)]
        return []

    def _begin(self, test: PumpTest, regime: Regime, inputs: Inputs, around: Surroundings) -> Decision:
        self.regime, self._sums, self._refused_s = regime, [0.0] * 5, 0.0
        self._set_at = self._planned_at = self._reached_at = inputs.now
        before = frozenset(inputs.sensed.measured.speeds or ())
        detail = {"pump": test.pump, "duty": len(test.points) + 1, "duties": len(test.duties)}
        return Decision("pump_test", before, regime, advice=around.advising, detail=detail)

    def _go_on(self, test: PumpTest, inputs: Inputs, around: Surroundings) -> list[Decision]:
        now, strategy = inputs.now, self._strategy
        self._refused_s = self._refused_s + inputs.elapsed_s if around.refused else 0.0
        if cause := self._disturbance(test, inputs, around):
            test.ended = cause
            return []
        duties = Duties(inputs.model, strategy, inputs.sensed.measured, test.pump)
        if now - self._planned_at >= REPLAN_S and not around.changing and not strategy.must_stop:
            self._planned_at, self.regime = now, duties.regime(test.duties[len(test.points)])
            if self.regime is None:
                test.ended = "no_safe_duty"
                return []
        self._measure(test, inputs, around)
        # At the stop level nothing is wrong. The test goes on once there is water to pump, or room for it.
        if self._sums[0] < self._settings.duty_s * (LEAST_SHARE if strategy.must_stop else 1.0):
            return self._pause(test, around) if strategy.must_stop else []
        test.points.append(self._point(test, inputs.sensed))
        if len(test.points) == len(test.duties):
            test.ended = "done"
            return []
        if strategy.must_stop or (regime := duties.regime(test.duties[len(test.points)])) is None:
            return self._pause(test, around)
        return [self._begin(test, regime, inputs, around)]

    def _pause(self, test: PumpTest, around: Surroundings) -> list[Decision]:
        self.regime = None
        return [Decision("test_waits", advice=around.advising, detail={"pump": test.pump})]

    def _disturbance(self, test: PumpTest, inputs: Inputs, around: Surroundings) -> str | None:
        sensed, strategy, regime = inputs.sensed, self._strategy, self.regime
        assert regime is not None
        measured = sensed.measured
        unfit = regime.ids.difference(self._roster.usable(measured))
        tripped = any(state.fault and name not in self._faults for name, state in measured.pumps.items())
        by_hand = any(
            not s.remote and (s.running or name in regime.ids) for name, s in measured.pumps.items()
        )
        stepped = (
            not self._station.stores and abs((measured.flow_m3h or 0.0) / self._flow_m3h - 1) > DEMAND_STEP
        )
        for disturbed, cause in (
            (measured.speeds is None or measured.flow_m3h is None, "bad_inputs"),
            (unfit or tripped or (by_hand and not around.advising), "pump_lost"),
            (sensed.implausible or (sensed.doubtful and not around.changing), "implausible"),
            (sensed.burst or sensed.tank_falling or (stepped and not around.changing), "demand_moved"),
            (not strategy.has_room_for_test(True), "service_first"),
            (self.alarmed, "alarm_raised"),
            (self._refused_s > REFUSED_S, "guard_refuses"),
            (inputs.now - self._set_at > REACH_S[around.advising] + self._settings.duty_s, "not_reached"),
        ):
            if disturbed:
                return cause
        return None

    def _measure(self, test: PumpTest, inputs: Inputs, around: Surroundings) -> None:
        sensed, regime = inputs.sensed, self.regime
        assert regime is not None
        speeds, state = sensed.measured.speeds or {}, sensed.measured.pumps[test.pump]
        wanted = next(duty.speed for duty in regime.duties if duty.pump.id == test.pump)
        # The agent's own trim may need another speed than the curves say.
        near = not around.advising or abs(speeds.get(test.pump, 0.0) - wanted) < AT_SPEED
        if speeds.keys() != regime.ids or not near or any(s.ramping for s in sensed.measured.pumps.values()):
            self._reached_at = inputs.now
        settled = sensed.steady and not around.changing and inputs.now - self._reached_at >= SETTLE_S
        if settled and state.speed and state.flow_m3h and state.head_m:
            values = (1.0, state.speed, state.flow_m3h, state.head_m, state.power_kw or float("nan"))
            self._sums = [
                total + inputs.elapsed_s * value for total, value in zip(self._sums, values, strict=True)
            ]

    def _point(self, test: PumpTest, sensed: Sensed) -> Point:
        duration_s, measured = self._sums[0], sensed.measured
        speed, flow_m3h, head_m, power_kw = (total / duration_s for total in self._sums[1:])
        shared = bool(test.duties[len(test.points)].others) and measured.pumps[test.pump].flow_estimated
        hertz = speed * self._station.by_id[test.pump].nominal_hz
        known_kw = power_kw if power_kw == power_kw else None
        return Point(hertz, flow_m3h, head_m, known_kw, shared, measured.head_estimated, duration_s)

    def progress(self) -> dict[str, Any] | None:
        if (test := self.test) is None:
            return None
        return {
            "pump": test.pump,
            "by": test.by,
            "state": "waiting" if self.regime is None else "measuring" if self._sums[0] else "settling",
            "duty": len(test.points) + 1,
            "duties": len(test.duties) or None,
            "frequencies_hz": self.regime.frequencies_hz if self.regime else None,
            "head_m": self.regime.head_m if self.regime else None,
        }

    def dump(self) -> dict[str, Any]:
        """A test under way does not outlive a restart."""
        return {"tried_at": dict(self._tried_at), "done_at": dict(self._done_at)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._tried_at, self._done_at = saved.get("tried_at", {}), saved.get("done_at", {})


def _lacking(station: Station, sensed: Sensed) -> str | None:
    readings = sensed.snapshot.readings
    if not has_flow_meter(station, readings):
        by_level = ". Here every fill and draw is a test" if station.storage and station.storage.shape else ""
        return f"a test needs a flow meter{by_level}"
    if sensed.measured.head_estimated and not station.stores:
        return "in a network, a test needs a pressure gauge"
    return None
