"""A message as a person reads it: plain text, with the news first because an SMS may be cut short."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pumpwarden.station.alarms import LANGUAGES

_HEADLINES = {
    "raised": ("{priority} alarm", "тревога, {priority} приоритет"),
    "escalated": ("{priority} alarm, NOT ANSWERED", "тревога БЕЗ ОТВЕТА, {priority} приоритет"),
    "unshelved": ("{priority} alarm, back from the shelf", "отложенная тревога, {priority} приоритет"),
    "acknowledged": ("acknowledged", "тревога квитирована"),
    "cleared": ("cleared", "тревога снята"),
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
    groups: dict[tuple[str, str], dict[str, Mapping[str, Any]]] = {}
    # A station whose alarm gave way to another of its kind has not recovered.
    standing = {
        (part["station"], part["alarm"]["code"]) for part in latest.values() if part["alarm"]["active"]
    }
    for part in latest.values():
        code = part["alarm"]["code"]
        if part["change"] != "cleared" or (part["station"], code) not in standing:
            groups.setdefault((code, part["change"]), {})[part["station"]] = part

    def urgency(parts: dict[str, Mapping[str, Any]]) -> tuple[bool, int, int]:
        part = next(iter(parts.values()))
        return part["change"] in _ACTIVE, list(_PRIORITIES).index(part["alarm"]["priority"]), len(parts)

    paragraphs = [_paragraph(parts, at) for parts in sorted(groups.values(), key=urgency, reverse=True)]
    first = paragraphs[0]
    bodies = [first.body, *(f"{each.title}\n{each.body}" for each in paragraphs[1:])]
    return first._replace(body="\n\n".join([*bodies, _DIGEST[at].format(id=digest["id"])]))


def _paragraph(parts: Mapping[str, Mapping[str, Any]], at: int) -> MessageText:
    station, sample = next(iter(parts.items()))
    own, names = message_text(sample), sorted(parts)
    *lines, time, _ = own.body.splitlines()  # The last line names one station's message.
    if len(names) == 1:
        return own._replace(body="\n".join([*lines, time]))
    shown = ", ".join(names[:MOST_NAMES])
    if len(names) > MOST_NAMES:
        shown += " " + _MORE[at].format(count=len(names) - MOST_NAMES)
    lines[0] = _SUCH_AS[at].format(station=station, message=lines[0])
    if sample["alarm"]["code"] == "no_link" and sample["change"] in _ACTIVE:
        lines[-1] = _ONE_NETWORK[at]
    headline = _HEADLINES[sample["change"]][at].format(priority=_PRIORITIES[sample["alarm"]["priority"]][at])
    title = f"{_STATIONS[at].format(count=len(names))}: {headline}"
    return MessageText(title, "\n".join([*lines, shown, time]), own.tone)
