"""The monthly report: energy, money, CO₂, alarms, and the pumps ranked by what their wear costs."""

from __future__ import annotations

from calendar import monthrange
from collections import Counter, defaultdict
from datetime import datetime
from typing import Any

import numpy as np

from pumpwarden.alarms.catalog import term, texts
from pumpwarden.errors import InputError
from pumpwarden.health.savings import REASONS, Hours, without_stalls
from pumpwarden.history.rollup import FINE_MS
from pumpwarden.history.savings import recorded_hours, recorded_savings
from pumpwarden.history.store import Store
from pumpwarden.reports.chart import Chart
from pumpwarden.reports.pages import render
from pumpwarden.station.model import Station
from pumpwarden.station.times import midnight

MOST_EVENTS, MOST_ALARM_ROWS = 100_000, 10
_PRIORITIES = ("critical", "high", "medium", "low")
_SUMS = ("run_hours", "energy_kwh")
_HEALTH = ("wear_kwh_per_month", "wear_money_per_month", "wear_points", "flow_change_pct", "power_change_pct")


def month_span(station: Station, month: str) -> tuple[float, float]:
    try:
        start = datetime.strptime(month.strip(), "%Y-%m").replace(tzinfo=station.timezone)
        return start.timestamp(), midnight(
            start.timestamp(), station.timezone, monthrange(start.year, start.month)[1]
        )
    except (ValueError, OverflowError):
        raise InputError(f"{month[:40]!r} is no month; write it as 2026-03") from None


def monthly_figures(station: Station, store: Store, month: str) -> dict[str, Any]:
    since, until = month_span(station, month)
    hours, agent = recorded_hours(station, store, until)
    inside = hours.time >= since
    if not inside.any():
        raise InputError(f"nothing of {station.name} is recorded in {month}; choose another month")
    own = Hours._make(column[inside] for column in hours)
    power_kw = without_stalls(own, np.where(np.isnan(own.counted_kw), own.power_kw, own.counted_kw))
    paired = ~np.isnan(power_kw + own.flow_m3h)
    energy_kwh, paired_m3 = _sum(power_kw), _sum(own.flow_m3h[paired])
    first_day = datetime.fromtimestamp(since, station.timezone).toordinal()
    spills = [event.data for event in store.events("spill", since, until - 0.001, MOST_EVENTS)]
    sums: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for point in store.rollups("pump", FINE_MS, since, until - 0.001, _SUMS):
        sums[point.tags["pump"]].update({key: point.fields[key] for key in _SUMS if key in point.fields})
    return {
        "month": month.strip(),
        "month_hours": (until - since) / 3600,
        "hours": len(own.time),
        "agent_hours": float(agent[inside].sum()),
        "energy_kwh": energy_kwh,
        "unmetered_hours": int(np.isnan(power_kw).sum()),
        "volume_m3": _sum(own.flow_m3h),
        "specific_energy_kwh_m3": float(power_kw[paired].sum()) / paired_m3 if paired_m3 else None,
        "cost": _sum(power_kw * own.paid),
        "unpriced_hours": int((np.isnan(own.paid) & (power_kw > 0)).sum()),
        "co2_kg": energy_kwh and energy_kwh * station.file.economics.co2_g_per_kwh / 1000,
        "days": [
            {"day": int(day - first_day + 1), "energy_kwh": _sum(power_kw[own.day == day])}
            for day in np.unique(own.day)
        ],
        "savings": recorded_savings(station, hours, agent, since),
        "alarms": _alarms(store, since, until),
        "spills": spills[::-1],
        "pumps": sorted(
            (_pump(station, store, pump.id, (since, until - 0.001), sums[pump.id]) for pump in station.pumps),
            key=lambda pump: (
                -(pump["wear_kwh_per_month"] or 0.0),
                pump["change"] != "worn",
                pump["status"] != "warning",
            ),
        ),
    }


def _sum(values: Any) -> float | None:
    return None if np.isnan(values).all() else float(np.nansum(values))


def _alarms(store: Store, since: float, until: float) -> list[dict[str, Any]]:
    """One for each kind and pump, with its count and its latest text. The most urgent come first."""
    counts: Counter[tuple[str, str | None]] = Counter()
    latest = {}
    for event in reversed(store.events("alarm", since, until - 0.001, MOST_EVENTS)):
        key = (event.data["code"], event.data["pump"])
        counts[key] += event.data["change"] == "raised"
        latest[key] = event.data
    rows = [
        {
            "code": code,
            "pump": pump,
            "count": counts[code, pump],
            "priority": data["priority"],
            "active": data["active"],
        }
        | {"message": texts(code, pump, data["facts"], "en")[0]}
        for (code, pump), data in latest.items()
        if counts[code, pump]
    ]
    return sorted(rows, key=lambda row: (_PRIORITIES.index(row["priority"]), -row["count"]))


def _pump(
    station: Station, store: Store, name: str, span: tuple[float, float], sums: Counter[str]
) -> dict[str, Any]:
    """Its sums over the month, and its condition at the end of it. The verdicts expire with the raw points."""
    tags = {"station": station.name, "pump": name}
    trend = store.trend("health", _HEALTH, tags, *span, 200)
    figures = {
        key: next((value for value in reversed(trend[key]) if value is not None), None) for key in _HEALTH
    }
    points = list(store.points("health", *span, tags))
    words = {
        key: points[-1].fields.get(key) if points else None
        for key in ("status", "cause", "as_found", "change")
    }
    energy_kwh = sums.get("energy_kwh") or (None if sums.get("run_hours") else sums.get("energy_kwh"))
    return {"id": name, "run_hours": sums.get("run_hours"), "energy_kwh": energy_kwh} | figures | words


def monthly_page(station: Station, figures: dict[str, Any], simulated: bool) -> str:
    start = datetime.strptime(figures["month"], "%Y-%m").replace(tzinfo=station.timezone)
    expected = [
        (datetime.fromisoformat(day["time"]).day, day["baseline_kwh"]) for day in figures["savings"]["days"]
    ]
    used = [(day["day"], day["energy_kwh"]) for day in figures["days"] if day["energy_kwh"] is not None]
    last_day = monthrange(start.year, start.month)[1]
    chart = Chart([0, 1], [0.0, *(kwh for _, kwh in used + expected)], 680, 170)
    chart.x.ticks = [0.4, last_day + 0.6]
    return render(
        "monthly.html",
        station.file.display,
        name=station.name,
        title=f"Monthly report, {start:%B %Y}",
        simulated=simulated,
        month=figures,
        currency=station.file.economics.currency,
        reasons=[REASONS[reason] for reason in figures["savings"]["not_verified_because"]],
        chart=chart,
        used=used,
        expected=expected,
        day_ticks=range(1, last_day + 1, 3),
        most_alarms=MOST_ALARM_ROWS,
        cause=lambda key: term(key, "en"),
    )
