"""The life cycle of alarms, after ISA-18.2: delays, acknowledgement, shelving and escalation."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

from pumpwarden.alarms.catalog import KINDS, Kind, texts
from pumpwarden.errors import InputError, Unavailable, suggest
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.alarms import PRIORITIES, Language, Priority
from pumpwarden.station.schema import StationFile
from pumpwarden.station.times import iso

Key = tuple[str, str | None, str | None]
Unjudged = str | tuple[str, str]
"""A code, or a code and a pump."""
What = Literal["raised", "cleared", "acknowledged", "shelved", "unshelved", "escalated"]
_BRIDGED = ("low_head", "high_head", "low_level", "high_level")


class Condition(NamedTuple):
    """Something that is wrong in this cycle. `source` tells apart conditions of one code that have no pump.

    `priority` replaces that of its kind, unless the station file gives one.
    """

    code: str
    pump: str | None = None
    facts: Mapping[str, Any] = {}
    source: str | None = None
    priority: Priority | None = None

    @property
    def key(self) -> Key:
        return self.code, self.pump, self.source


@dataclass(slots=True)
class Alarm:
    """It stays in the book until it has both cleared and been acknowledged. Timers are on the cycle's clock."""

    id: str
    code: str
    pump: str | None
    source: str | None
    priority: Priority
    facts: dict[str, Any]
    raised_at: float
    unanswered_since: float
    cleared_at: float | None = None
    acknowledged_by: str | None = None
    shelved_by: str | None = None
    shelf_ends: float | None = None
    shelved_until: float | None = None
    escalated: bool = False
    changes: int = 0
    absent_since: float | None = field(default=None, compare=False)

    @property
    def state(self) -> str:
        if self.shelf_ends is not None:
            return "shelved"
        if self.cleared_at is not None:
            return "cleared"
        return "acknowledged" if self.acknowledged_by else "unacknowledged"

    @property
    def needs_attention(self) -> bool:
        """Its cause is still there, and it is not shelved."""
        return self.cleared_at is None and self.shelf_ends is None

    @property
    def closed(self) -> bool:
        return self.state == "cleared" and bool(self.acknowledged_by)

    def to_json(self, zone: ZoneInfo, language: Language) -> dict[str, Any]:
        message, action = texts(self.code, self.pump, self.facts, language)
        return {
            "id": self.id,
            "code": self.code,
            "pump": self.pump,
            "priority": self.priority,
            "state": self.state,
            "active": self.cleared_at is None,
            "message": message,
            "action": action,
            "facts": self.facts,
            "raised_at": iso(self.raised_at, zone),
            "cleared_at": iso(self.cleared_at, zone),
            "acknowledged_by": self.acknowledged_by,
            "shelved_by": self.shelved_by,
            "shelved_until": iso(self.shelved_until, zone),
            "escalated": self.escalated,
        }


class AlarmChange(NamedTuple):
    what: What
    time: float
    alarm: Alarm
    by: str | None = None

    @property
    def id(self) -> str:
        """The same however often the change is delivered."""
        return f"{self.alarm.id}-{self.alarm.changes}"


def _own(alarm: Alarm) -> Priority | None:
    """The priority of a single signal's alarm came with its condition."""
    return (
        alarm.priority if alarm.code == "bad_signal" and alarm.source != alarm.facts.get("device") else None
    )


class AlarmBook(Stateful):
    def __init__(self, file: StationFile) -> None:
        self._name, self._settings = file.name, file.alarms
        self._pumps = {pump.id for pump in file.pumps}
        self._kinds = dict(KINDS)
        for code, override in file.alarms.overrides.items():
            if code not in KINDS:
                raise InputError(
                    f"{file.name}: alarms.overrides: no alarm is called {code!r} ({suggest(code, KINDS)})"
                )
            self._kinds[code] = KINDS[code]._replace(**override.model_dump(exclude_none=True))
        self._alarms: dict[Key, Alarm] = {}
        self._copies: tuple[Alarm, ...] = ()
        self._present_since: dict[Key, float] = {}
        self._last_active: dict[str, float] = {}
        self._unknown_since: dict[Unjudged, float] = {}
        self._changes: list[AlarmChange] = []
        self._now = self._time = 0.0
        self._started = False

    @property
    def alarms(self) -> list[Alarm]:
        """The most urgent first."""
        return sorted(self._alarms.values(), key=lambda a: (-PRIORITIES.index(a.priority), -a.raised_at))

    def copies(self) -> tuple[Alarm, ...]:
        """Of `alarms`, which no later cycle changes. A copy is shared for as long as its alarm stays the same."""
        if (alarms := tuple(self.alarms)) != self._copies:
            kept = {copy.id: copy for copy in self._copies}
            self._copies = tuple(kept[a.id] if kept.get(a.id) == a else replace(a) for a in alarms)
        return self._copies

    def active(self, code: str, pump: str | None = None) -> bool:
        """For dead bands: a rule lets go of an active alarm later than it raised it."""
        alarm = self._alarms.get((code, pump, None))
        return alarm is not None and alarm.cleared_at is None

    def active_since(self, codes: Iterable[str], since: float) -> bool:
        """Whether an alarm of one of these codes has been active at any time since then."""
        return any(self._last_active.get(code, -1.0) >= since for code in codes)

    def update(
        self, now: float, time: float, conditions: Iterable[Condition], unknown: Collection[Unjudged] = ()
    ) -> list[AlarmChange]:
        """Alarms that are `unknown` could not be judged in this cycle, and stay as they are.

        The time in which a head or a level was unknown counts toward its on delay.
        """
        self._now, self._time, self._started = now, time, True
        present = {condition.key: condition for condition in conditions}
        since = {key: at for key, at in self._present_since.items() if key in present or key[0] in unknown}
        self._present_since = {key: self._unknown_since.get(key[0], now) for key in present} | since
        self._unknown_since = {
            code: self._unknown_since.get(code, now) for code in unknown if code in _BRIDGED
        }
        for key, condition in present.items():
            self._present(condition, self._kinds[condition.code], self._present_since[key])
        for key, alarm in list(self._alarms.items()):
            if key not in present:
                self._absent(alarm, judged=alarm.code not in unknown and key[:2] not in unknown)
            if alarm.cleared_at is None:
                self._last_active[alarm.code] = now
            self._run_timers(alarm)
            if alarm.closed:
                del self._alarms[key]
        return self.take_changes()

    def take_changes(self) -> list[AlarmChange]:
        changes, self._changes = self._changes, []
        return changes

    def _present(self, condition: Condition, kind: Kind, since: float) -> None:
        alarm = self._alarms.get(condition.key)
        if alarm is not None and alarm.cleared_at is None:
            alarm.facts, alarm.absent_since = dict(condition.facts), None
        elif self._now - since >= kind.on_delay_s:
            name = hashlib.sha256(repr((self._name, condition.key, self._now)).encode()).hexdigest()[:10]
            priority = self._priority(condition.code, condition.priority)
            new = Alarm(name, *condition.key, priority, dict(condition.facts), self._time, self._now)
            if alarm is not None:
                self._inherit(new, alarm)
            self._alarms[condition.key] = new
            self._note("raised", new)

    def _priority(self, code: str, own: Priority | None) -> Priority:
        override = self._settings.overrides.get(code)
        return (override and override.priority) or own or KINDS[code].priority

    def _inherit(self, new: Alarm, old: Alarm) -> None:
        """A chattering alarm stays on its shelf, and does not escape escalation by starting afresh."""
        new.shelved_by, new.shelf_ends, new.shelved_until = old.shelved_by, old.shelf_ends, old.shelved_until
        patience_s = self._settings.escalate_after_s.get(new.priority, 0.0)
        recent = old.absent_since is not None and self._now - old.absent_since < patience_s
        if recent and not old.acknowledged_by and not old.escalated:
            new.unanswered_since = old.unanswered_since

    def _absent(self, alarm: Alarm, judged: bool) -> None:
        if not judged:
            if alarm.cleared_at is None:  # The off delay counts only time in which it is seen to be gone.
                alarm.absent_since = None
            return
        if alarm.absent_since is None:
            alarm.absent_since = self._now
        if alarm.cleared_at is None and self._now - alarm.absent_since >= self._kinds[alarm.code].off_delay_s:
            alarm.cleared_at = self._time
            self._note("cleared", alarm)

    def _run_timers(self, alarm: Alarm) -> None:
        if alarm.shelf_ends is not None and self._now >= alarm.shelf_ends:
            self._unshelve(alarm, None)
        patience_s = self._settings.escalate_after_s.get(alarm.priority)
        overdue = patience_s is not None and self._now - alarm.unanswered_since >= patience_s
        if overdue and alarm.state == "unacknowledged" and not alarm.escalated:
            alarm.escalated = True
            self._note("escalated", alarm)

    def _unshelve(self, alarm: Alarm, by: str | None) -> None:
        """One that is still active asks for an answer again; one that cleared on the shelf is done with."""
        alarm.acknowledged_by = None if alarm.cleared_at is None else alarm.shelved_by
        alarm.shelved_by = alarm.shelf_ends = alarm.shelved_until = None
        alarm.unanswered_since, alarm.escalated = self._now, False
        self._note("unshelved", alarm, by)

    def _note(self, what: What, alarm: Alarm, by: str | None = None) -> None:
        alarm.changes += 1
        self._changes.append(AlarmChange(what, self._time, replace(alarm), by))

    def _find(self, alarm_id: str) -> Alarm:
        if not self._started:  # Only a cycle tells the book the time.
            raise Unavailable(f"{self._name} is starting; try again in a moment")
        for alarm in self._alarms.values():
            if alarm.id == alarm_id:
                return alarm
        raise InputError(f"{self._name} has no open alarm {alarm_id!r}; list the alarms for their ids")

    def acknowledge(self, alarm_id: str, by: str) -> None:
        alarm = self._find(alarm_id)
        if not alarm.acknowledged_by:
            alarm.acknowledged_by = by
            self._note("acknowledged", alarm, by)

    def shelve(self, alarm_id: str, by: str, hours: float) -> None:
        """Zero hours takes it off the shelf."""
        alarm, longest = self._find(alarm_id), self._settings.longest_shelf_hours
        if not 0 <= hours <= longest:
            raise InputError(f"a shelf lasts from 0 to {longest:g} hours (alarms.longest_shelf_hours)")
        if hours:
            alarm.shelved_by, alarm.shelf_ends = by, self._now + hours * 3600
            alarm.shelved_until = self._time + hours * 3600
            self._note("shelved", alarm, by)
        elif alarm.shelf_ends is not None:
            self._unshelve(alarm, by)

    @property
    def _saved(self) -> Annotated[list[Alarm], Saved(whole=True)]:
        return list(self._alarms.values())

    @_saved.setter
    def _saved(self, alarms: list[Alarm]) -> None:
        # The release or the station file may have changed since.
        self._alarms = {
            (alarm.code, alarm.pump, alarm.source): replace(
                alarm, priority=self._priority(alarm.code, _own(alarm)), absent_since=None
            )
            for alarm in alarms
            if alarm.code in self._kinds and (alarm.pump is None or alarm.pump in self._pumps)
        }
