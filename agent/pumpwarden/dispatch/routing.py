"""Who is told of which change, and the message that goes into the outbox for each."""

from __future__ import annotations

from collections.abc import Iterable

from pumpwarden.alarms.book import AlarmChange
from pumpwarden.history.points import Message
from pumpwarden.station.alarms import PRIORITIES, Priority
from pumpwarden.station.model import Station
from pumpwarden.station.notify import Audience, Route
from pumpwarden.station.times import iso

CHANNEL_ALARM = "notify_failed"


def _wants(audience: Audience, priority: Priority, escalated: bool) -> bool:
    if isinstance(audience, Route) and audience.escalations_only and not escalated:
        return False
    return PRIORITIES.index(priority) >= PRIORITIES.index(audience.min_priority)


def reach(station: Station, priority: Priority) -> int:
    """How many of its channels hear of a new alarm of this priority."""
    return sum(_wants(audience, priority, False) for audience in station.file.notify.audiences.values())


def hears(channel: str, audience: Audience, change: AlarmChange) -> bool:
    alarm = change.alarm
    if not _wants(audience, alarm.priority, alarm.escalated):
        return False
    if alarm.code == CHANNEL_ALARM and alarm.source == channel:  # A channel is not told that it is down.
        return False
    if not isinstance(audience, Route):  # A program that mirrors the alarms must learn why one falls silent.
        return alarm.state != "shelved" or change.what == "shelved"
    if alarm.state == "shelved":
        return False
    if change.what == "cleared":
        return audience.follow_ups
    return alarm.cleared_at is None and (audience.follow_ups or change.what != "acknowledged")


def messages(station: Station, changes: Iterable[AlarmChange]) -> list[Message]:
    """A message holds its texts, so that it says the same whenever it is sent."""
    found = []
    for change in changes:
        for channel, audience in station.file.notify.audiences.items():
            if hears(channel, audience, change):
                language = audience.language or station.file.alarms.language
                payload = {
                    "id": change.id,
                    "station": station.name,
                    "time": iso(change.time, station.timezone),
                    "change": change.what,
                    "by": change.by,
                    "language": language,
                    "alarm": change.alarm.to_json(station.timezone, language),
                }
                found.append(Message(change.id, channel, change.time, payload))
    return found
