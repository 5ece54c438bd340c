"""A message as a person reads it: plain text, with the news first because an SMS may be cut short."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpwarden.station.alarms import LANGUAGES

_HEADLINES = {
    "raised": ("{priority} alarm", "тревога, {priority} приоритет"),
    "escalated": ("{priority} alarm, NOT ANSWERED", "тревога БЕЗ ОТВЕТА, {priority} приоритет"),
    "unshelved": ("{priority} alarm, back from the shelf", "отложенная тревога, {priority} приоритет"),
    "acknowledged": ("acknowledged", "тревога квитирована"),
    "cleared": ("cleared", "тревога снята"),
    "over": ("{priority} alarm, now over", "тревога была и снята, {priority} приоритет"),
    "test": ("test message", "проверка связи"),
}
_PRIORITIES = {
    "low": ("low", "низкий"),
    "medium": ("medium", "средний"),
    "high": ("high", "высокий"),
    "critical": ("critical", "критический"),
}
_TEST = (
    "Alarms can reach you here. Nothing needs doing.",
    "Тревоги будут приходить сюда. Действий не требуется.",
)
_ACKNOWLEDGED = ("Acknowledged by {by}.", "Квитировал(а): {by}.")
_CLEARED = ("No longer so: {message}", "Больше не наблюдается: {message}")
_REFERENCE = ("Alarm {alarm}, message {id}", "Тревога {alarm}, сообщение {id}")
_STATIONS = ("{count} stations", "Станций: {count}")
_MORE = ("and {count} more", "и ещё {count}")
_SUCH_AS = ("At {station}: {message}", "На станции {station}: {message}")
_ONE_NETWORK = (
    "They fell silent together, so check the network that they share first.",
    "Связь пропала одновременно: сначала проверьте общую сеть.",
)
_DIGEST = (
    "The Stations page lists them all. Message {id}",
    "Полный список на странице станций. Сообщение {id}",
)
_TIMES = ("Up to {count} time(s) from {since} to {until}", "До {count} раз с {since} по {until}")
MOST_NAMES = 8
_ACTIVE = ("escalated", "raised", "unshelved")


class MessageText(NamedTuple):
    title: str
    body: str
    tone: str
    """One of Apprise's notification types."""


def message_text(payload: Mapping[str, Any]) -> MessageText:
    if "parts" in payload:
        return _digest_text(payload)
    at, alarm, time = LANGUAGES.index(payload["language"]), payload["alarm"], _spaced(payload["time"])
    title = _title(payload["station"], payload["change"], alarm, at)
    if alarm is None:
        return MessageText(title, f"{_TEST[at]}\n{time}", "info")
    lines, tone = _news(payload, at)
    reference = _REFERENCE[at].format(alarm=alarm["id"], id=payload["id"])
    return MessageText(title, "\n".join([*lines, time, reference]), tone)


def _title(who: str, change: str, alarm: Mapping[str, Any] | None, at: int) -> str:
    headline = _HEADLINES[change][at].format(priority=alarm and _PRIORITIES[alarm["priority"]][at])
    return f"{who.replace('=?', '= ?')}: {headline}"  # A mail reader would decode "=?…?=" in a subject.


def _news(payload: Mapping[str, Any], at: int) -> tuple[list[str], str]:
    """The lines that tell of an alarm's change, and their tone."""
    change, alarm = payload["change"], payload["alarm"]
    if change == "cleared":
        return [_CLEARED[at].format(message=alarm["message"])], "success"
    if change == "acknowledged":
        return [_ACKNOWLEDGED[at].format(by=payload["by"]), alarm["message"]], "info"
    tone = "failure" if alarm["priority"] in ("high", "critical") else "warning"
    return [alarm["message"], alarm["action"]], tone


def _spaced(time: str) -> str:
    return time.replace("T", " ")


def _digest_text(digest: Mapping[str, Any]) -> MessageText:
    """A paragraph for each kind of alarm and its latest change, the most urgent first."""
    at = LANGUAGES.index(digest["language"])
    latest = {part["alarm"]["id"]: part for part in digest["parts"]}
    raised = {part["alarm"]["id"]: part["time"] for part in digest["parts"] if part["change"] == "raised"}
    standing = {
        (part["station"], part["alarm"]["code"]) for part in latest.values() if part["alarm"]["active"]
    }
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for alarm_id, part in latest.items():
        code, change = part["alarm"]["code"], part["change"]
        # A station whose alarm gave way to another of its kind has not recovered.
        if change == "cleared" and (part["station"], code) in standing:
            continue
        if change == "cleared" and alarm_id in raised:
            change, part = "over", {**part, "since": raised[alarm_id]}
        groups.setdefault((code, change), []).append(part)

    def urgency(key: tuple[str, str]) -> tuple[bool, int, int]:
        return (
            key[1] in _ACTIVE,
            list(_PRIORITIES).index(groups[key][0]["alarm"]["priority"]),
            len(groups[key]),
        )

    first, *others = (
        _paragraph(key[1], groups[key], at) for key in sorted(groups, key=urgency, reverse=True)
    )
    title = f"{first.title}, {_MORE[at].format(count=len(others))}" if others else first.title
    bodies = [
        first.body,
        *(f"{each.title}\n{each.body}" for each in others),
        _DIGEST[at].format(id=digest["id"]),
    ]
    return MessageText(title, "\n\n".join(bodies), first.tone)


def _paragraph(change: str, parts: list[Mapping[str, Any]], at: int) -> MessageText:
    sample, counts = parts[0], Counter(part["station"] for part in parts)
    lines, tone = _news(sample, at)
    who, names, time = sample["station"], sorted(counts), _spaced(sample["time"])
    if change == "over":
        since, until = min(part["since"] for part in parts), max(part["time"] for part in parts)
        time = _TIMES[at].format(count=max(counts.values()), since=_spaced(since), until=_spaced(until))
    if len(names) > 1:
        who, more = _STATIONS[at].format(count=len(names)), len(names) - MOST_NAMES
        lines[0] = _SUCH_AS[at].format(station=sample["station"], message=lines[0])
        if sample["alarm"]["code"] == "no_link" and change in _ACTIVE:
            lines[-1] = _ONE_NETWORK[at]
        lines.append(", ".join(names[:MOST_NAMES]) + (" " + _MORE[at].format(count=more) if more > 0 else ""))
    return MessageText(_title(who, change, sample["alarm"], at), "\n".join([*lines, time]), tone)
