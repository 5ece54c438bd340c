"""Who is told of which change, and the message that goes into the outbox for each."""

from __future__ import annotations

from collections.abc import Iterable

from pumpwarden.alarms.book import AlarmChange
from pumpwarden.history.points import Message
from pumpwarden.station.alarms import PRIORITIES
from pumpwarden.station.model import Station
from pumpwarden.station.notify import Audience, Route
from pumpwarden.station.times import iso

CHANNEL_ALARM = "notify_failed"


def hears(channel: str, audience: Audience, change: AlarmChange) -> bool:
    alarm = change.alarm
    if PRIORITIES.index(alarm.priority) < PRIORITIES.index(audience.min_priority):
        return False
    if alarm.code == CHANNEL_ALARM and alarm.source == channel:  # A channel is not told that it is down.
        return False
    if not isinstance(audience, Route):  # A program that mirrors the alarms must learn why one falls silent.
        return alarm.state != "shelved" or change.what == "shelved"
    if alarm.state == "shelved" or (audience.escalations_only and not alarm.escalated):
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
