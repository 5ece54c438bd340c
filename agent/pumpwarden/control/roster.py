"""Each pump's starts, run time and availability. Starts count whoever made them: the agent, PLC or a hand."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.times import HOUR_S

# An hour, and room for the delay between a motor's start and the reading that shows it.
START_WINDOW_S = HOUR_S + 30
LOCKOUT_S = 1800.0
# While the process suffers, a failed pump is tried again after this, and then after twice as long each time.
RETRY_S = 8.0


@dataclass(slots=True)
class Record:
    taken_out: bool  # An operator's order, so it has no default that saved state could fall back on.
    running: bool | None = None
    changed_at: float | None = None
    first_seen: float | None = None
    starts: list[float] = field(default_factory=list)
    run_s: float = 0.0
    failure: str | None = None
    failed_at: float = 0.0
    failures: int = 0
    start_count: int = 0


class PumpStatus(NamedTuple):
    """A frozen copy of what is shown of a `Record`."""

    in_service: bool
    failure: str | None
    run_s: float
    start_count: int
    recent_starts: int


class Roster(Stateful):
    records: Annotated[dict[str, Record], Saved(whole=True, known_keys=True, order=True)]

    def __init__(self, station: Station) -> None:
        self._station = station
        self.records = {pump.id: Record(taken_out=False) for pump in station.pumps}
        self.last_change = float("-inf")
        self.now = 0.0
        self._last_choice_since: dict[str, float] = {}

    def observe(self, now: float, elapsed_s: float, measured: Measured) -> None:
        self.now = now
        for name, record in self.records.items():
            running = measured.pumps[name].running
            if record.first_seen is None:
                record.first_seen = now
            if record.failure and self._failure_over(record, running):
                record.failure = None
            if running is None:
                continue
            if running:
                record.run_s += elapsed_s
            if record.running is not None and running != record.running:
                record.changed_at = self.last_change = now
                if running:
                    self._count_start(record)
                    record.failure = None
            record.running = running

    def _failure_over(self, record: Record, running: bool | None) -> bool:
        return running is False if record.failure == "stop" else self.now - record.failed_at > LOCKOUT_S

    def _count_start(self, record: Record) -> None:
        record.starts = [at for at in record.starts if self.now - at < START_WINDOW_S] + [self.now]
        record.start_count += 1

    def fail(self, pump_id: str, what: str) -> None:
        """`what` is "start", "run", "dry" or "stop". A failed start heats the motor like any other."""
        record = self.records[pump_id]
        record.failures = record.failures + 1 if self.now - record.failed_at < LOCKOUT_S else 1
        record.failure, record.failed_at = what, self.now
        if what == "start" and not record.running:
            self._count_start(record)

    def mark_last_choice(self, pump_id: str) -> None:
        """It may be blocked, or only a meter may be wrong. So it is the last choice, but not locked out."""
        self._last_choice_since[pump_id] = self.now

    def is_last_choice(self, pump_id: str) -> bool:
        return self.now - self._last_choice_since.get(pump_id, -LOCKOUT_S) < LOCKOUT_S

    def release_due_retries(self) -> bool:
        """Frees the pumps whose retry is due. Most pumps that stop unasked have only lost their supply."""
        due = [
            record
            for record in self.records.values()
            if record.failure in ("start", "run")
            and self.now - record.failed_at >= RETRY_S * 2 ** min(record.failures - 1, 8)
        ]
        for record in due:
            record.failure = None
        return bool(due)

    @property
    def isolated_pumps(self) -> list[str]:
        """Pumps that an operator took out and that have stopped. Their drives may well be switched off."""
        return [name for name, record in self.records.items() if record.taken_out and not record.running]

    def recent_starts(self, pump_id: str) -> int:
        return sum(self.now - at < START_WINDOW_S for at in self.records[pump_id].starts)

    def starts_left(self, pump_id: str) -> int:
        return self._station.by_id[pump_id].starts_per_hour - self.recent_starts(pump_id)

    def unchanged_s(self, pump_id: str) -> float:
        """Time since it started or stopped; infinite where that was before the agent's time."""
        changed_at = self.records[pump_id].changed_at
        return float("inf") if changed_at is None else self.now - changed_at

    def idle_s(self, pump_id: str) -> float:
        record = self.records[pump_id]
        return (
            0.0 if record.running else min(self.unchanged_s(pump_id), self.now - (record.first_seen or 0.0))
        )

    def in_service(self, pump_id: str) -> bool:
        return self._station.by_id[pump_id].spec.in_service and not self.records[pump_id].taken_out

    def statuses(self) -> dict[str, PumpStatus]:
        return {
            name: PumpStatus(
                self.in_service(name), r.failure, r.run_s, r.start_count, self.recent_starts(name)
            )
            for name, r in self.records.items()
        }

    def usable(self, measured: Measured) -> list[str]:
        """Pumps that are in service and have neither tripped, failed nor drawn their borehole down."""
        return [
            name
            for name, record in self.records.items()
            if not (record.failure or measured.pumps[name].fault or measured.pumps[name].drawn_down)
            and self.in_service(name)
        ]
