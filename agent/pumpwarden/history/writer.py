"""Decides what of each cycle is worth keeping, and when."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pumpwarden.alarms.book import AlarmChange
from pumpwarden.control.follower import AHEAD_S
from pumpwarden.cycle import Cycle, Outcome
from pumpwarden.health.ledger import Ledger
from pumpwarden.health.waste import Waste
from pumpwarden.history import measurements
from pumpwarden.history.points import Batch, Event, Point
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.sensing.counter import CountedPower
from pumpwarden.sensing.spills import Spill
from pumpwarden.station.model import Station

STATE_EVERY_S = 60.0
READINGS_EVERY_S = 900.0
HEALTH_EVERY_S = 3600.0
PLAN_EVERY_S = 900.0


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


class HistoryWriter:
    def __init__(self, cycle: Cycle) -> None:
        self.phase = 0.0
        self._cycle, self._station = cycle, cycle.station
        self._period_s = cycle.station.file.history.period_s
        self.ledger = Ledger(cycle.station)
        self.waste = Waste(cycle.station)
        self._counted = CountedPower(cycle.station)
        self._slots: dict[str, int] = {}
        self._qualities: dict[str, str] = {}
        self._changed_at = cycle.roster.last_change
        self._findings: list[tuple[str, str | None]] = []

    def _due(self, what: str, every_s: float, clock_s: float, shifted: bool = True) -> bool:
        """`phase` shifts a station's slots, or a whole fleet would do its hourly work in the same second."""
        slot = int(clock_s / every_s + self.phase * shifted)
        due, self._slots[what] = self._slots.get(what) != slot, slot
        return due

    def state(self) -> dict[str, Any]:
        return {
            "cycle": self._cycle.dump(),
            "health": self._cycle.health.dump(),
            "ledger": self.ledger.dump(),
            "waste": self.waste.dump(),
            **self._planning_state(),
        }

    def _planning_state(self) -> dict[str, Any]:
        demand, prices = self._cycle.sensing.demand, self._cycle.tariff.day_ahead
        return ({"demand": demand.dump()} if demand else {}) | ({"prices": prices.dump()} if prices else {})

    def restore(self, saved: Callable[[str], Any]) -> None:
        cycle = self._cycle
        for key, part in (
            ("cycle", cycle),
            ("health", cycle.health),
            ("ledger", self.ledger),
            ("waste", self.waste),
        ):
            if state := saved(key):
                part.restore(state)
        if cycle.sensing.demand and (hours := saved("demand")):
            cycle.sensing.demand.restore(hours)
        if cycle.tariff.day_ahead and (prices := saved("prices")):
            cycle.tariff = Tariff(self._station, Prices.restored(prices))

    def reviews(self, time: float) -> Batch:
        """Of the months that have ended."""
        points, events = [], []
        for review in self.ledger.close_months(time):
            points += measurements.review_points(self._station, review)
            events.append(
                Event(
                    f"review-{review['month']}",
                    time,
                    "review",
                    review | {"message": f"Review of {review['month']}"},
                )
            )
        return Batch(points, events, {"ledger": self.ledger.dump()} if events else {})

    def alarms_only(self, changes: list[AlarmChange]) -> Batch:
        return Batch(*alarm_records(self._station, changes), {"cycle": self._cycle.dump()} if changes else {})

    def _plan_fields(self, outcome: Outcome) -> measurements.Fields:
        follower, step = self._cycle.follower, outcome.planned
        if follower is None:
            return {}
        followed = self._cycle.controller.in_control and outcome.set_aside is None
        return {
            "planned_level_m": step.level_at(outcome.snapshot.time) if step else None,
            "planned_flow_m3h": step.flow_m3h if step else None,
            "on_schedule": float(followed),
            "month_peak_kw": follower.tally.month_peak_kw,
        }

    def batch(self, outcome: Outcome) -> Batch:
        """The state goes into the same transaction as the events that changed it."""
        cycle, station = self._cycle, self._station
        time, clock_s = outcome.snapshot.time, outcome.snapshot.clock_s
        self.ledger.add(outcome.snapshot, outcome.assessment)
        self._counted.add(outcome.snapshot)
        points, events = alarm_records(station, outcome.alarm_changes)
        for spill in outcome.spills:
            points.append(measurements.spill_point(station, spill))
            events.append(spill_event(station, spill))
        for result in (result for result in outcome.tests if result["points"]):
            message = f"Test of {result['pump']}: {len(result['points'])} duties measured"
            events.append(Event(f"test-{cycle.now:.3f}", time, "test", result | {"message": message}))
        for order, decision in enumerate(outcome.decisions):
            data = decision.to_json()
            points.append(measurements.decision_point(station, time, data))
            events.append(Event(f"decision-{cycle.now:.3f}-{order}", time, "decision", data))
        if self._due("points", self._period_s, clock_s):
            controller = cycle.controller
            extra: measurements.Fields = {
                "in_control": float(controller.in_control),
                "steady": float(outcome.steady),
                "mode": cycle.mode,
            } | self._plan_fields(outcome)
            points += measurements.assessment_points(
                outcome.snapshot, outcome.assessment, extra, counted_kw=self._counted.take_kw()
            )
            duration_s = max(self._period_s, station.file.control.period_s)
            self.waste.add(time, duration_s, outcome.assessment, controller.in_control)
        schedule = cycle.follower.schedule if cycle.follower else None
        if (
            schedule
            and station.storage
            and self._due("plan", PLAN_EVERY_S, schedule.made_at + AHEAD_S, shifted=False)
        ):
            points += measurements.plan_points(station, schedule, station.storage.ends_m)
        every = self._due("readings", READINGS_EVERY_S, clock_s)
        for signal, reading in outcome.snapshot.readings.items():
            if every or self._qualities.get(signal) != reading.quality:
                self._qualities[signal] = reading.quality
                points.append(measurements.reading_point(station, time, signal, reading))
        state: dict[str, Any] = {}
        findings = [(finding.code, finding.pump) for finding in cycle.health.findings]
        judged = self._due("health", HEALTH_EVERY_S, clock_s) or findings != self._findings or outcome.tests
        if judged:
            self._findings = findings
            points += measurements.health_points(station, time, cycle.health)
            self.waste.refresh(cycle.health)
            state |= self.state()
        if judged or outcome.alarm_changes:
            points += measurements.waste_points(station, time, self.waste.figures, cycle.book.alarms)
        if (
            self._due("state", STATE_EVERY_S, clock_s)
            or events
            or cycle.roster.last_change != self._changed_at
        ):
            self._changed_at = cycle.roster.last_change
            state["cycle"] = cycle.dump()
        return Batch(points, events, state)
