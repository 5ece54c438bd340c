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
    at, change, alarm = LANGUAGES.index(payload["language"]), payload["change"], payload["alarm"]
    # A mail reader would decode "=?…?=" in a subject.
    station = payload["station"].replace("=?", "= ?")
    time = payload["time"].replace("T", " ")
    if alarm is None:
        return MessageText(f"{station}: {_HEADLINES[change][at]}", f"{_TEST[at]}\n{time}", "info")
    if change == "cleared":
        lines, tone = [_CLEARED[at].format(message=alarm["message"])], "success"
    elif change == "acknowledged":
        lines, tone = [_ACKNOWLEDGED[at].format(by=payload["by"]), alarm["message"]], "info"
    else:
        lines = [alarm["message"], alarm["action"]]
        tone = "failure" if alarm["priority"] in ("high", "critical") else "warning"
    headline = _HEADLINES[change][at].format(priority=_PRIORITIES[alarm["priority"]][at])
    lines += [time, _REFERENCE[at].format(alarm=alarm["id"], id=payload["id"])]
    return MessageText(f"{station}: {headline}", "\n".join(lines), tone)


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
    own, names = message_text(sample), sorted(counts)
    *lines, time, _ = own.body.splitlines()  # The last line names one station's message.
    if change == "over":
        since, until = min(part["since"] for part in parts), max(part["time"] for part in parts)
        time = _TIMES[at].format(
            count=max(counts.values()), since=since.replace("T", " "), until=until.replace("T", " ")
        )
    who = own.title.rpartition(": ")[0]
    if len(names) > 1:
        who, more = _STATIONS[at].format(count=len(names)), len(names) - MOST_NAMES
        lines[0] = _SUCH_AS[at].format(station=sample["station"], message=lines[0])
        if sample["alarm"]["code"] == "no_link" and change in _ACTIVE:
            lines[-1] = _ONE_NETWORK[at]
        lines.append(", ".join(names[:MOST_NAMES]) + (" " + _MORE[at].format(count=more) if more > 0 else ""))
    headline = _HEADLINES[change][at].format(priority=_PRIORITIES[sample["alarm"]["priority"]][at])
    return MessageText(f"{who}: {headline}", "\n".join([*lines, time]), own.tone)
