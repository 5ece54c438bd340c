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


class MessageText(NamedTuple):
    title: str
    body: str
    tone: str
    """One of Apprise's notification types."""


def message_text(payload: Mapping[str, Any]) -> MessageText:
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
