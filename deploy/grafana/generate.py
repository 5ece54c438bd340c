"""Writes the dashboards. From the top of the repository: `python -m deploy.grafana.generate`."""

from __future__ import annotations

import json
from pathlib import Path

from grafana_foundation_sdk.builders.dashboard import Panel
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.panels import URGENCY, Property, board, chart, figure, listing, timeline, variable
from pumpwarden.regimes.possible import POSSIBLE

FOLDER = Path(__file__).parent / "dashboards"

# Grafana has no format that quotes a value for InfluxQL, but `regex` escapes all that could end a pattern.
STATION = '"station" =~ /^${station:regex}$/'
PUMP = STATION + ' AND "pump" =~ /^${pump:regex}$/'
LATELY = "time > now() - 15m"
# With no condition on time, InfluxDB 3 lists only the tags of the last day, and a dead station would vanish.
EVER = "time > '2000-01-01T00:00:00Z'"
STATIONS = 'SHOW TAG VALUES FROM "station" WITH KEY = "station" WHERE '
ONE, SEVERAL = (
    variable("station", STATIONS + "$timeFilter", False),
    variable("station", STATIONS + EVER, True),
)
PUMPS = variable(
    "pump", f'SHOW TAG VALUES FROM "pump" WITH KEY = "pump" WHERE {STATION} AND $timeFilter', True
)


def columns(function: str = "", **labels: str) -> str:
    form = '{0}("{1}") AS "{2}"' if function else '"{1}" AS "{2}"'
    return ", ".join(form.format(function, field, label) for field, label in labels.items())


def select(what: str, measurement: str, by: str = "", when: str = "$timeFilter") -> str:
    scope = PUMP if measurement in ("pump", "health", "review") and "station" not in by else STATION
    return f'SELECT {what} FROM "{measurement}" WHERE {scope} AND {when}' + (f" GROUP BY {by}" if by else "")


def latest(measurement: str, anchor: str, by: str = "", when: str = "$timeFilter", /, **labels: str) -> str:
    """All from the newest point that has `anchor`: last() of each field would show an unknown value's old one."""
    return select(f'last("{anchor}") AS "{anchor}", {columns(**labels)}', measurement, by, when)


def newest(measurement: str, when: str = "$timeFilter", /, **labels: str) -> str:
    return select(columns(**labels), measurement, when=when) + " ORDER BY time DESC LIMIT 200"


def now(title: str, field: str, unit: str = "", decimals: int = 0) -> Panel:
    query = latest("station", "duration_s", "", LATELY, **{field: "Value"})
    return figure(title, query, unit, decimals, "The newest point, if it is under 15 minutes old.")


def total(title: str, field: str, unit: str, about: str = "") -> Panel:
    return figure(title, select(f'sum("{field}") AS "Value"', "station"), unit, about=about)


def means(measurement: str, labels: dict[str, str], by: str = "", when: str = "$timeFilter") -> list[str]:
    """Earlier releases wrote figures that cannot be true, so a figure with a possible range is averaged within it.

    Each such figure has its own query, since a condition on one field drops the other fields of a point too.
    """
    groups: dict[str, dict[str, str]] = {}
    for field, label in labels.items():
        span = POSSIBLE.get(field)
        within = f' AND "{field}" >= {span[0]:g} AND "{field}" <= {span[1]:g}' if span else ""
        groups.setdefault(when + within, {})[field] = label
    return [
        select(columns("mean", **group), measurement, "time($__interval)" + by, condition)
        for condition, group in groups.items()
    ]


def trend(title: str, unit: str, about: str = "", **labels: str) -> Panel:
    return chart(title, means("station", labels), unit, about=about)


def planned(title: str, unit: str, **labels: str) -> Panel:
    about = "Past times show the last plan made before them."
    return chart(title, means("plan", labels), unit, about=about, step="15m")


def by_pump(title: str, measurement: str, unit: str, about: str = "", **labels: str) -> Panel:
    when = "$timeFilter" + (' AND "running" = 1' if measurement == "pump" else "")
    queries = means(measurement, labels, ', "pump"', when)
    return chart(title, queries, unit, "$tag_pump $col", about, "6h" if measurement == "health" else "1m")


def daily(title: str, what: str, unit: str, when: str = "$timeFilter", measurement: str = "station") -> Panel:
    return chart(title, [select(what, measurement, "time(1d)", when)], unit, about="Days are in UTC.")


EFI = "How far specific energy is from the pump's reference, as a share. It moves with head too."
SAVING = "Against a PLC's cascade at the same flow, as the pump curves give it."
SPECIFIC = 'sum("energy_kwh") / sum("volume_m3")'
BOTH_KNOWN = '$timeFilter AND "energy_kwh" >= 0 AND "volume_m3" >= 0'
CONDITION = {
    "efficiency_loss_points": "Below data sheet, points",
    "wear_points": "Below baseline, points",
    "cause": "Likely cause",
    "limit_expected_at": "Limit expected",
    "lost_kwh_per_month": "Lost kWh a month",
}
RAISED = "$timeFilter AND \"change\" = 'raised'"
ALARM_KEY = '"station", "code", "pump", "source"'
ALARM_STATES = (
    f'SELECT last("open") AS "open", "priority", "state", "message", "action" FROM "alarm" '
    f"WHERE {STATION} GROUP BY {ALARM_KEY}"
)


def open_alarms() -> Panel:
    shown = columns(priority="Priority", state="State", message="Message", action="What to do")
    query = f'SELECT {shown} FROM ({ALARM_STATES}) WHERE "open" = 1 GROUP BY {ALARM_KEY}'
    about = "Active, shelved, or cleared and not acknowledged, whatever period is chosen."
    return listing("Open alarms", query, about, time="Last change", empty="None recorded", hide=["source"])


def condition(by: str) -> Panel:
    query = latest("health", "status", by, **CONDITION).replace('AS "status"', 'AS "Condition"')
    return listing("Condition", query, time="Judged").decimals(1)


def silent_stations() -> Panel:
    heard = select('last("heard_at_s") AS "heard"', "agent", '"station"', EVER)
    query = f'SELECT "heard" FROM ({heard}) WHERE "heard" < ${{__to:date:seconds}} - 900 GROUP BY "station"'
    about = "Their agent has written nothing for 15 minutes, so their alarms are not known."
    return last_heard(
        listing("Silent stations", query, about, time="Last heard", empty="None", hide=["heard"])
    )


def last_heard(panel: Panel) -> Panel:
    return panel.override_by_name("Last heard", [Property("unit", "dateTimeFromNow")])


def ranking(title: str, measurement: str, by: str, **more: str) -> Panel:
    labels = {
        "active_alarms": "Alarms",
        "total_money_per_month": "Lost a month",
        "wear_money_per_month": "Wear",
    }
    labels |= {"head_money_per_month": "Excess head", "timing_money_per_month": "Timing"}
    query = latest(measurement, "urgency", by, **labels, **more).replace('AS "urgency"', 'AS "Urgency"')
    about = (
        "Money a month, at the last week's rate. Filter by a column's funnel, and export by Inspect, Data."
    )
    panel = (
        listing(title, query, about, time="Judged", sort=["Urgency", "Lost a month"]).decimals(0).height(12)
    )
    return panel.override_by_name("Urgency", URGENCY)


BOARDS = [
    board(
        "station", "Station", "24h", [ONE, PUMPS],
        now("Flow now", "flow_m3h", "m³/h"),
        now("Head now", "head_m", "m", 1),
        now("Power now", "power_kw", "kW", 1),
        now("Optimal power now", "optimal_power_kw", "kW", 1),
        now("EFI now", "efi", decimals=2),
        now("Mode", "mode"),
        open_alarms().height(5),
        trend("Flow", "m³/h", flow_m3h="Flow"),
        trend("Head", "m", head_m="Head", required_head_m="Head (required)"),
        trend("Power", "kW", power_kw="Power", optimal_power_kw="Power (optimal)"),
        by_pump("Frequency", "pump", "Hz", frequency_hz="running", optimal_frequency_hz="(optimal)"),
        trend("EFI", "", EFI, efi="EFI"),
        trend("Level", "m", "Only where a level is measured.", level_m="Level"),
        timeline("Pumps", select(columns("last", running="Running"), "pump", 'time($__interval), "pump"')),
        listing("Decisions", newest("decision", message="Decision"), time="Time"),
        listing(
            "Readings that were not good",
            newest("reading", "$timeFilter AND \"quality\" != 'good'", signal="Signal", quality="Quality"),
            time="Time", empty="None recorded",
        ),
    ),
    board(
        "health", "Pump health", "90d", [ONE, PUMPS],
        condition('"pump"'),
        by_pump(
            "Efficiency below the data sheet", "health", "points", "With its 95 % interval.",
            efficiency_loss_points="estimate",
            efficiency_loss_points_low="(low)",
            efficiency_loss_points_high="(high)",
        ),
        by_pump("Efficiency below the pump's own baseline", "health", "points", wear_points="wear"),
        by_pump("Flow below the data sheet", "health", "%", flow_loss_pct="loss"),
        by_pump("EFI", "pump", "", EFI, efi="EFI"),
        by_pump("Running efficiency", "pump", "%", efficiency_pct="measured", expected_efficiency_pct="(data sheet)"),
        by_pump("Power", "pump", "kW", power_kw="measured", expected_power_kw="(data sheet)"),
        listing(
            "Monthly reviews",
            newest(
                "review", pump="Pump", hours="Run h", efficiency_pct="Efficiency, %",
                drop_points="Drop in the month, points", kwh_per_1000_m3="kWh/1000 m³", norm_kwh_per_1000_m3="Norm",
            ),
            time="Month from",
        ).decimals(1),
    ),
    board(
        "energy", "Energy and savings", "30d", [ONE, PUMPS],
        total("Energy", "energy_kwh", "kWh").span(5),
        total("Volume", "volume_m3", "m³").span(5),
        figure("Specific energy", select(f'{SPECIFIC} AS "Value"', "station", when=BOTH_KNOWN), "kWh/m³", 3).span(5),
        total("Cost", "cost_money", "", "At the price in force, without any demand charge.").span(5),
        total("CO₂", "co2_kg", "kg"),
        total("Energy saved", "saving_kwh", "kWh", SAVING).span(5),
        total("Still to save", "excess_kwh", "kWh", "Above the optimal regime of the pumps as they now are.").span(5),
        figure(
            "Time measured",
            select('sum("duration_s") / 3600 AS "Value"', "station", when='$timeFilter AND "energy_kwh" >= 0'),
            "h", 1, "Totals hold only this much of the period. Gaps are not filled in.",
        ).span(5),
        total("Money saved", "saving_money", "", SAVING).span(5),
        total("CO₂ avoided", "saving_co2_kg", "kg", SAVING),
        daily("Energy a day", columns("sum", energy_kwh="Energy"), "kWh"),
        daily("Saved a day", columns("sum", saving_kwh="Saved"), "kWh"),
        daily("Specific energy a day", f'{SPECIFIC} AS "Specific energy"', "kWh/m³", BOTH_KNOWN),
        trend("Power", "kW", power_kw="Power", optimal_power_kw="Power (optimal)"),
        listing(
            "By pump",
            select(columns("sum", run_hours="Run h", energy_kwh="kWh", volume_m3="m³"), "pump", '"pump"'),
        ).decimals(0),
    ),
    board(
        "schedule", "Storage and schedule", "24h", [ONE, PUMPS],
        now("Tank level now", "tank_level_m", "m", 2).span(6),
        now("Demand now", "demand_m3h", "m³/h").span(6),
        now("Price now", "price_per_kwh", "", 3).span(6),
        now("Highest quarter-hour this month", "month_peak_kw", "kW").span(6),
        trend("Level", "m", tank_level_m="Tank", level_m="Well or source", planned_level_m="Level (planned)"),
        trend("Flow", "m³/h", flow_m3h="Pumped", demand_m3h="Demand", planned_flow_m3h="Pumped (planned)"),
        trend("Price of a kWh", "", price_per_kwh="Price"),
        trend("Share of time on schedule", "", "0 while the level alone, or the PLC, decides.", on_schedule="Share"),
        timeline("Pumps", select(columns("last", running="Running"), "pump", 'time($__interval), "pump"')),
        planned("Planned level", "m", level_m="Level", lowest_m="Band (low)", highest_m="Band (high)"),
        planned("Planned flow", "m³/h", flow_m3h="Pumped", demand_m3h="Demand (forecast)"),
        planned("Planned price of a kWh", "", price_per_kwh="Price"),
        planned("Planned number of pumps", "", pumps_running="Pumps"),
        listing(
            "Decisions", newest("decision", message="Decision", saving_money_per_h="Saved an hour"), time="Time"
        ).decimals(2),
        ahead="24h",
    ),
    board(
        "alarms", "Alarms", "7d", [SEVERAL],
        open_alarms(),
        daily("Raised a day", columns("count", id="Alarms"), "", RAISED, "alarm"),
        listing(
            "Raised in the period",
            select(columns("count", id="Alarms"), "alarm", '"station", "code"', RAISED),
            empty="None recorded",
        ).span(12),
        listing(
            "Changes",
            newest(
                "alarm", station="Station", priority="Priority", change="Change", changed_by="By", message="Message"
            ),
            "The newest 200.", time="Time",
        ).height(14),
    ),
    board(
        "fleet", "Fleet", "7d", [SEVERAL],
        silent_stations().height(5),
        ranking("Stations by need", "waste", '"station"', saved_money_per_month="Saved a month", currency="Currency"),
        ranking("Pumps by need", "pump_waste", '"station", "pump"'),
        last_heard(listing(
            "Stations",
            latest(
                "station", "duration_s", '"station"', EVER,
                mode="Mode", flow_m3h="m³/h", head_m="Head, m", power_kw="kW", optimal_power_kw="Optimal kW",
            ),
            "The newest point of each station, however old.", time="Last heard", hide=["duration_s"],
        )).decimals(1),
        open_alarms(),
        listing(
            "Totals",
            select(
                columns("sum", energy_kwh="kWh", volume_m3="m³", saving_kwh="Saved kWh",
                        excess_kwh="Still to save, kWh", co2_kg="CO₂, kg"),
                "station", '"station"',
            ),
        ).decimals(0),
        condition('"station", "pump"'),
        listing(
            "Agents",
            latest(
                "agent", "cycles", '"station"',
                missed_cycles="Missed cycles", failed_cycles="Failed cycles", latency_s="Latency, s",
                store_mb="Store, MB", backlog_points="Unsent points", set_aside_points="Refused points",
            ),
            time="Last heard", hide=["cycles"],
        ),
    ),
]  # fmt: skip


def files() -> dict[Path, str]:
    return {
        FOLDER / f"{each.uid}.json": json.dumps(each, cls=JSONEncoder, indent=1, ensure_ascii=False) + "\n"
        for each in BOARDS
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
