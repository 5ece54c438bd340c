"""Decides what of each cycle is worth keeping, and when."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from pumpwarden.alarms.book import AlarmChange
from pumpwarden.history import measurements
from pumpwarden.history.points import Batch, Event, Point
from pumpwarden.sensing.counter import CountedPower
from pumpwarden.sensing.spills import Spill
from pumpwarden.station.model import Station
from pumpwarden.station.times import QUARTER_S
from pumpwarden.view import AHEAD_S, Outcome, StationView

STATE_EVERY_S = 60.0
READINGS_EVERY_S = 900.0
HEALTH_EVERY_S = 3600.0


def alarm_records(station: Station, changes: list[AlarmChange]) -> tuple[list[Point], list[Event]]:
    points, events = [], []
    for order, change in enumerate(changes):
        alarm = change.alarm.to_json(station.timezone, station.file.alarms.language)
        time = change.time + order / 1000  # Points that share a series and a millisecond would merge.
        points.append(measurements.alarm_point(station, time, change, alarm))
        events.append(Event(change.id, time, "alarm", alarm | {"change": change.what, "by": change.by}))
    return points, events


def spill_event(station: Station, spill: Spill) -> Event:
    volume = "an unknown volume" if spill.volume_m3 is None else f"about {spill.volume_m3:.0f} m³"
    data = spill.to_json(station.timezone) | {
        "message": f"Spill of {'' if spill.complete else 'at least '}{spill.duration_s / 60:.0f} min and {volume}"
    }
    return Event(f"spill-{spill.began:.3f}", spill.began, "spill", data)


class Source(Protocol):
    """What history needs of a cycle: its view, and its state, which is stored without being looked into."""

    recorded: bool

    @property
    def view(self) -> StationView: ...

    def dump(self) -> Any: ...

    def stored_state(self) -> dict[str, Any]: ...

    def load(self, saved: Callable[[str], Any]) -> None: ...

    def close_months(self, time: float) -> list[dict[str, Any]]: ...


class HistoryWriter:
    def __init__(self, source: Source) -> None:
        self.phase, source.recorded = 0.0, True
        self._source, self._station = source, source.view.station
        self.state, self.restore = source.stored_state, source.load
        self._period_s = self._station.file.history.period_s
        self._counted = CountedPower(self._station)
        self._slots: dict[str, int] = {}
        self._qualities: dict[str, str] = {}
        self._switched_at = source.view.switched_at
        self._findings: list[tuple[str, str | None]] = []

    def due(self, what: str, every_s: float, clock_s: float, shifted: bool = True) -> bool:
        """`phase` shifts a station's slots, or a whole fleet would do its hourly work in the same second."""
        slot = int(clock_s / every_s + self.phase * shifted)
        due, self._slots[what] = self._slots.get(what) != slot, slot
        return due

    def reviews(self, time: float) -> Batch:
        """Of the months that have ended."""
        points, events = [], []
        for review in self._source.close_months(time):
            points += measurements.review_points(self._station, review)
            data = review | {"message": f"Review of {review['month']}"}
            events.append(Event(f"review-{review['month']}", time, "review", data))
        return Batch(points, events, self.state() if events else {})

    def batch(self, outcome: Outcome) -> Batch:
        """The state goes into the same transaction as the events that changed it."""
        view, station = self._source.view, self._station
        time, clock_s = outcome.snapshot.time, outcome.snapshot.clock_s
        self._counted.add(outcome.snapshot)
        points, events = alarm_records(station, outcome.alarm_changes)
        for spill in outcome.spills:
            points.append(measurements.spill_point(station, spill))
            events.append(spill_event(station, spill))
        for result in (result for result in outcome.tests if result["points"]):
            message = f"Test of {result['pump']}: {len(result['points'])} duties measured"
            events.append(Event(f"test-{view.now:.3f}", time, "test", result | {"message": message}))
        for order, decision in enumerate(outcome.decisions):
            data = decision.to_json()
            points.append(measurements.decision_point(station, time, data))
            events.append(Event(f"decision-{view.now:.3f}-{order}", time, "decision", data))
        if self.due("points", self._period_s, clock_s):
            points += measurements.assessment_points(
                outcome.snapshot,
                outcome.assessment,
                _marks(view, outcome),
                counted_kw=self._counted.take_kw(),
            )
        schedule = view.plan and view.plan.schedule
        if schedule and self.due("plan", QUARTER_S, schedule.made_at + AHEAD_S, shifted=False):
            points += measurements.plan_points(station, schedule)
        every = self.due("readings", READINGS_EVERY_S, clock_s)
        for signal, reading in outcome.snapshot.readings.items():
            if every or self._qualities.get(signal) != reading.quality:
                self._qualities[signal] = reading.quality
                points.append(measurements.reading_point(station, time, signal, reading))
        state: dict[str, Any] = {}
        findings = [(finding.code, finding.pump) for finding in view.health.findings]
        judged = self.due("health", HEALTH_EVERY_S, clock_s) or findings != self._findings or outcome.tests
        if judged:
            self._findings = findings
            points += measurements.health_points(station, time, view.health)
            state |= self.state()
        if judged or outcome.alarm_changes:
            points += measurements.waste_points(station, time, view.health.waste, view.alarms)
        if self.due("state", STATE_EVERY_S, clock_s) or events or view.switched_at != self._switched_at:
            self._switched_at = view.switched_at
            state["cycle"] = self._source.dump()
        return Batch(points, events, state)


def _marks(view: StationView, outcome: Outcome) -> measurements.Fields:
    marks: measurements.Fields = {
        "in_control": float(view.in_control),
        "steady": float(outcome.steady),
        "mode": view.mode,
    }
    if view.plan is None:
        return marks
    step = outcome.planned
    return marks | {
        "planned_level_m": step.level_at(outcome.snapshot.time) if step else None,
        "planned_flow_m3h": step.flow_m3h if step else None,
        "on_schedule": float(view.plan.followed),
        "month_peak_kw": view.plan.month_peak_kw,
    }
