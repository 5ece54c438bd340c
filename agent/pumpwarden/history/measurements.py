"""The measurements, tags and fields that history holds. Outside programs rely on every name here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from pumpwarden.alarms.book import Alarm, AlarmChange
from pumpwarden.health.monitor import HealthSummary
from pumpwarden.health.savings import given_lift_m
from pumpwarden.history.points import Point, Value
from pumpwarden.planning.schedule import Schedule
from pumpwarden.regimes.assess import Assessment
from pumpwarden.sensing.meter import metered
from pumpwarden.sensing.spills import Spill
from pumpwarden.station.alarms import PRIORITIES
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden.view import pump_figures, station_figures

Fields = dict[str, Value | None]

# Each of these covers its point's `duration_s`. Their sum is right across gaps and changes of period,
# where an integral of a rate would draw a line through the gap.
AMOUNTS = frozenset(
    {"duration_s", "run_hours", "volume_m3", "energy_kwh", "counted_kwh", "excess_kwh", "saving_kwh"}
    | {"co2_kg", "saving_co2_kg", "cost_money", "saving_money"}
)


def number(flag: bool | None) -> float | None:
    """States are stored as 0 and 1, so that their mean over a period is a share of time."""
    return None if flag is None else float(flag)


def _times(value: Value | None, factor: float | None) -> float | None:
    return None if value is None or factor is None else float(value) * factor


def _station_amounts(assessment: Assessment, duration_s: float) -> Fields:
    hours, volume_m3, energy_kwh = metered(assessment.measured, duration_s)
    co2_kg_kwh = assessment.station.file.economics.co2_g_per_kwh / 1000
    saving_kwh = assessment.saving_kwh(hours)
    return {
        "duration_s": duration_s,
        "volume_m3": volume_m3,
        "energy_kwh": energy_kwh,
        "excess_kwh": assessment.excess_kwh(hours),
        "saving_kwh": saving_kwh,
        "co2_kg": _times(energy_kwh, co2_kg_kwh),
        "saving_co2_kg": _times(saving_kwh, co2_kg_kwh),
        "cost_money": _times(energy_kwh, assessment.price_per_kwh),
        "saving_money": _times(saving_kwh, assessment.price_per_kwh),
    }


def assessment_points(
    snapshot: Snapshot,
    assessment: Assessment,
    extra: Mapping[str, Value | None] = {},
    duration_s: float = 0.0,
    counted_kw: float | None = None,
) -> list[Point]:
    """The points stand for `duration_s` from the snapshot's time: by default the station's own recording period."""
    time, file = snapshot.time, assessment.station.file
    duration_s = duration_s or max(file.history.period_s, file.control.period_s)
    measured, tags = assessment.measured, {"station": assessment.station.name}
    marks = {
        "flow_estimated": number(measured.flow_estimated),
        "head_estimated": number(measured.head_estimated),
        "counted_kwh": _times(counted_kw, duration_s / 3600),
        "given_lift_m": given_lift_m(assessment.station, snapshot, measured),
    }
    fields = station_figures(assessment) | _station_amounts(assessment, duration_s)
    points = [Point("station", time, tags, fields | marks | dict(extra))]
    for name, state in measured.pumps.items():
        if state.running is not None:
            hours, volume_m3, energy_kwh = metered(state, duration_s)
            fields = pump_figures(assessment, name) | {
                "run_hours": _times(state.running, hours),
                "volume_m3": volume_m3,
                "energy_kwh": energy_kwh,
                "running": number(state.running),
                "fault": number(state.fault),
                "flow_estimated": number(state.flow_estimated),
            }
            points.append(Point("pump", time, tags | {"pump": name}, fields))
    return points


def plan_points(station: Station, schedule: Schedule) -> list[Point]:
    """One for each whole quarter-hour of the next day. A later plan replaces those that are still to come."""
    points, band_m = [], station.storage.ends_m if station.storage else (None, None)
    for quarter in range(int(schedule.made_at // 900) + 1, int(schedule.made_at // 900) + 97):
        if step := schedule.step_at(900.0 * quarter):
            fields: Fields = {
                "level_m": step.level_m,
                "flow_m3h": step.flow_m3h,
                "demand_m3h": step.demand_m3h,
                "power_kw": step.power_kw,
                "price_per_kwh": step.price_per_kwh,
                "price_guessed": number(step.guessed),
                "pumps_running": len(step.frequencies_hz),
                "lowest_m": band_m[0],
                "highest_m": band_m[1],
            }
            points.append(Point("plan", step.time, {"station": station.name}, fields))
    return points


def reading_point(station: Station, time: float, signal: str, reading: Reading) -> Point:
    fields = {"value": reading.value, "quality": reading.quality}
    return Point("reading", time, {"station": station.name, "signal": signal}, fields)


def health_points(station: Station, time: float, health: HealthSummary) -> list[Point]:
    points = []
    for pump in station.pumps:
        report = health.reports[pump.id]
        keys = ("status", "cause", "points_per_month", "lost_kwh_per_month", "lost_money_per_month")
        fields: Fields = {key: report.get(key) for key in keys}
        fields |= {key: report[key] for key in ("wear_kwh_per_month", "wear_money_per_month")}
        fields |= {"as_found": report["as_found"]["verdict"], "change": report["change"]["verdict"]}
        fields |= {f"{what}_change_pct": report["change"][f"{what}_pct"] for what in ("flow", "power")}
        dates = (limit["expected"] for limit in report.get("limits", {}).values())
        fields["limit_expected_at"] = min(filter(None, dates), default=None)
        for key in ("efficiency_loss_points", "flow_loss_pct", "head_loss_pct", "wear_points"):
            if estimate := report.get(key):
                fields |= {
                    key: estimate["value"],
                    f"{key}_low": estimate["low"],
                    f"{key}_high": estimate["high"],
                }
        points.append(Point("health", time, {"station": station.name, "pump": pump.id}, fields))
    return points


def waste_points(
    station: Station, time: float, waste: Mapping[str, Any], alarms: Sequence[Alarm]
) -> list[Point]:
    """With the alarms beside the money, since InfluxQL cannot join two measurements to rank by both."""

    def fields(lost: Mapping[str, float | None], own: Sequence[Alarm]) -> Fields:
        ranks = [PRIORITIES.index(alarm.priority) + 1 for alarm in own if alarm.needs_attention]
        money: Fields = {f"{cause}_money_per_month": amount for cause, amount in lost.items()}
        return money | {"active_alarms": len(ranks), "urgency": max(ranks, default=0)}

    tags = {"station": station.name}
    whole = fields(waste["lost"], alarms) | {"saved_money_per_month": waste["saved"]["total"]}
    points = [Point("waste", time, tags, whole | {"currency": station.file.economics.currency or None})]
    for pump in waste["pumps"]:
        own = [alarm for alarm in alarms if alarm.pump == pump["id"]]
        points.append(Point("pump_waste", time, tags | {"pump": pump["id"]}, fields(pump["lost"], own)))
    return points


def spill_point(station: Station, spill: Spill) -> Point:
    fields = {"duration_s": spill.duration_s, "volume_m3": spill.volume_m3}
    return Point("spill", spill.began, {"station": station.name}, fields)


def review_points(station: Station, review: Mapping[str, Any]) -> list[Point]:
    """They carry the time at which their month began."""
    time = datetime.strptime(review["month"], "%Y-%m").replace(tzinfo=station.timezone).timestamp()
    return [
        Point(
            "review",
            time,
            {"station": station.name, "pump": pump["id"]},
            {k: v for k, v in pump.items() if k not in ("id", "findings")},
        )
        for pump in review["pumps"]
    ]


def decision_point(station: Station, time: float, decision: Mapping[str, Any]) -> Point:
    fields = {
        "message": decision["message"],
        "saving_kw": decision["saving_kw"],
        "saving_money_per_h": decision.get("saving_money_per_h"),
        "advice": number(decision["advice"]),
    }
    return Point("decision", time, {"station": station.name, "reason": decision["reason"]}, fields)


def alarm_point(station: Station, time: float, change: AlarmChange, alarm: Mapping[str, Any]) -> Point:
    """The tags are the alarm book's own key, so the last point of a series is that alarm's present state."""
    tags = {"code": alarm["code"], "pump": alarm["pump"] or "", "source": change.alarm.source or ""}
    done = alarm["state"] == "cleared" and bool(alarm["acknowledged_by"])
    fields = {key: alarm[key] for key in ("id", "priority", "state", "message", "action")}
    fields |= {"change": change.what, "changed_by": change.by}
    fields |= {"active": number(alarm["active"]), "open": number(not done)}
    return Point("alarm", time, {"station": station.name} | tags, fields)
