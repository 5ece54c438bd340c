"""The fleet view: stations and pumps, ranked by their open alarms and then by the money that they lose."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

from pumpwarden.alarms.book import Alarm
from pumpwarden.alarms.catalog import term, texts
from pumpwarden.health.waste import CAUSES
from pumpwarden.station.alarms import PRIORITIES, Language
from pumpwarden.tables.export import write_csv
from pumpwarden.web.status import Shown

Row = dict[str, Any]
ORDERS = ("need", "total", *CAUSES, "name")


def station_row(shown: Shown) -> Row:
    """It solves nothing, since there may be a thousand."""
    view, language = shown.view, shown.language
    figures, alarms = view.health.waste, view.alarms
    pumps = [
        pump
        | {"cause_text": pump["cause"] and term(pump["cause"], language)}
        | _alarms([alarm for alarm in alarms if alarm.pump == pump["id"]], language)
        for pump in figures["pumps"]
    ]
    return {
        **shown.heading(),
        "outage": bool(view.outcome and view.outcome.snapshot.outages),
        "link_unanswered": any(alarm.code == "no_link" and not alarm.acknowledged_by for alarm in alarms),
        "currency": view.station.file.economics.currency,
        **figures,
        **_alarms(alarms, language),
        "pumps": pumps,
    }


def _alarms(alarms: Sequence[Alarm], language: Language) -> Row:
    """`alarms` has the most urgent first. `priority` and `message` are of the first that is active and not shelved."""
    active = [alarm for alarm in alarms if alarm.needs_attention]
    first = active[0] if active else None
    return {
        "open_alarms": len(alarms),
        "active_alarms": len(active),
        "unacknowledged": sum(alarm.state == "unacknowledged" for alarm in alarms),
        "priority": first and first.priority,
        "message": first and texts(first.code, first.pump, first.facts, language)[0],
    }


def chosen(stations: list[Row], of_pumps: bool, search: str, order: str) -> list[Row]:
    """The rows that have every word in their name, pump, mode, cause or alarm, with the first in that order on top."""
    rows, words = stations, search.casefold().split()
    if of_pumps:
        own = ("name", "currency", "stale", "outage")
        rows = [
            pump | {key: station[key] for key in own} for station in stations for pump in station["pumps"]
        ]

    def found(row: Row) -> bool:
        text = " ".join(
            row.get(key) or "" for key in ("name", "id", "mode", "cause_text", "message")
        ).casefold()
        return all(word in text for word in words)

    rows = sorted(filter(found, rows) if words else rows, key=lambda row: row["name"].casefold())
    if order == "need":
        return sorted(rows, key=_need, reverse=True)
    if order == "name":
        return rows
    return sorted(rows, key=lambda row: (row["lost"][order] is not None, row["lost"][order]), reverse=True)


def _need(row: Row) -> tuple[float, ...]:
    """A stalled station comes first, since its alarms are unknown. Without prices, lost energy decides."""
    urgency = PRIORITIES.index(row["priority"]) if row["priority"] else -1
    lost_kwh = row.get("lost_kwh") or row.get("wear_kwh") or 0.0
    return row["stale"], urgency, row["lost"]["total"] or 0.0, lost_kwh, row["open_alarms"]


def summary(stations: list[Row]) -> Row:
    """Of the whole fleet. Money is added up for each currency apart."""
    money: dict[str, dict[str, float | None]] = {}
    for row in stations:
        for key in ("lost", "saved"):
            if (amount := row[key]["total"]) is not None:
                sums = money.setdefault(row["currency"], {"lost": None, "saved": None})
                sums[key] = (sums[key] or 0.0) + amount
    counts = ("stale", "outage", "link_unanswered", "in_control", "active_alarms", "unacknowledged")
    priorities = {row["priority"] for row in stations}
    return {
        "stations": len(stations),
        **{key: sum(row[key] for row in stations) for key in counts},
        "alarmed": sum(bool(row["priority"]) for row in stations),
        "priority": next((priority for priority in reversed(PRIORITIES) if priority in priorities), None),
        "money": [{"currency": currency, **sums} for currency, sums in sorted(money.items())],
    }


def as_csv(rows: list[Row], of_pumps: bool) -> bytes:
    """With a byte-order mark, without which Excel takes it for the local code page."""
    header, stream = list(_cells(0, {"lost": {}, "saved": {}}, of_pumps)), io.StringIO()
    write_csv(
        stream, header, [list(_cells(rank, row, of_pumps).values()) for rank, row in enumerate(rows, 1)]
    )
    return stream.getvalue().encode("utf-8-sig")


def _cells(rank: int, row: Mapping[str, Any], of_pumps: bool) -> dict[str, Any]:
    own = {"pump": "id", "condition": "status", "cause": "cause_text"} if of_pumps else {"mode": "mode"}
    named = {
        "station": "name",
        **own,
        "priority": "priority",
        "active_alarms": "active_alarms",
        "alarm": "message",
    }
    amounts = {f"lost_to_{cause}_per_month": row["lost"].get(cause) for cause in CAUSES}
    amounts["lost_per_month"] = row["lost"].get("total")
    if of_pumps:
        amounts["wear_kwh_per_month"] = row.get("wear_kwh")
    else:
        amounts |= {"saved_per_month": row["saved"].get("total"), "cost_per_month": row.get("cost")}
        amounts |= {"lost_kwh_per_month": row.get("lost_kwh"), "hours_measured": row.get("hours")}
    cells = {"rank": rank} | {column: row.get(key) for column, key in named.items()}
    cells |= {column: amount and round(amount, 2) for column, amount in amounts.items()}
    return cells | {"currency": row.get("currency")} | {"stalled": int(row.get("stale", False))}
