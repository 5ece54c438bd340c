"""A study's tables, defined once for the page and for CSV."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

from pumpwarden.station.display import Display
from pumpwarden.study.outcome import Result, Row
from pumpwarden.tables import write_csv


class Column(NamedTuple):
    """`digits` is None for text."""

    key: str
    label: str
    digits: int | None = None
    factor: float = 1.0

    def in_units(self, display: Display) -> Column:
        shown = display.titled(self.label)
        digits = None if self.digits is None else max(self.digits + shown.more_digits, 0)
        return Column(self.key, shown.label, digits, shown.factor)

    def show(self, row: Row) -> str:
        value = row.get(self.key)
        if self.digits is None:
            return "" if value is None else str(_flat(value))
        return "–" if value is None else f"{round(value * self.factor, self.digits) + 0.0:,.{self.digits}f}"


@dataclass(frozen=True)
class Table:
    rows: Sequence[Row]
    columns: Sequence[Column] = ()

    @property
    def shown(self) -> list[Column]:
        """A column in which nothing is known would only be a row of dashes."""
        return [c for c in self.columns if any(row.get(c.key) not in (None, [], "") for row in self.rows)]

    def write(self, stream: TextIO) -> None:
        """Every figure of the rows, under its name in the JSON."""
        keys = list(dict.fromkeys(key for row in self.rows for key in row))
        write_csv(stream, keys, ([_flat(row.get(key)) for key in keys] for row in self.rows))


def _flat(value: Any) -> Any:
    if isinstance(value, dict):
        value = [f"{key}: {part}" for key, part in value.items()]
    return ", ".join(value) if isinstance(value, list) else value


NAME, FLOW, HEAD = Column("name", ""), Column("flow_m3h", "Flow, m³/h", 1), Column("head_m", "Head, m", 2)
KWH, SPECIFIC = Column("energy_kwh", "Energy, kWh", 0), Column("specific_energy_kwh_m3", "kWh/m³", 4)
SAVING = Column("saving_pct", "Saving, %", 1)
EFI = Column("efi", "EFI", 2)
DRIVES = Column("drives", "Drives", 0)
PAYBACK = Column("payback_years", "Payback, years", 1)


def tables(result: Result) -> dict[str, Table]:
    unit = f", {result['currency']}" if result["currency"] else ""
    investment = Column("investment", f"Investment{unit}", 0)
    yearly = Column("yearly_cost", f"Cost a year{unit}", 0)
    total = Column("life_cycle_cost", f"Life-cycle cost{unit}", 0)
    priced = any(row["running_cost"] is not None for row in result["ways"])
    money = [investment, total] if priced else []
    emissions = [Column("fuel_tce", "Fuel, t c.e.", 1), Column("co2_t", "CO₂, t", 1)]
    leaks = [
        Column("extra_leakage_pct", "Extra leakage, %", 1),
        Column("extra_leakage_m3", "Extra leakage, m³", 0),
    ]

    found = {
        "ways": Table(result["ways"], [NAME, KWH, SPECIFIC, SAVING, EFI, *emissions, *leaks]),
        "costs": Table(result["ways"] if priced else [], [NAME, investment, yearly, total, PAYBACK]),
        "drives": Table(
            result["drives"], [NAME, Column("how", "On pumps"), KWH, SPECIFIC, SAVING, *money, PAYBACK]
        ),
        "source-level": Table(result["source_level"], [NAME, KWH, SPECIFIC, SAVING]),
        "checks": Table(result["checks"]),
        "demand": Table(result["demand"]["duration"]),
        "transitions": Table(result["transitions"], _TRANSITIONS),
        "series": Table([row for row in result["series"] if row["from_m3h"]], _SERIES),
        "range": Table(result["range"]),
        "regime-characteristics": Table(result["regime_characteristics"]),
        "installation": Table(result["installation"]["models"], _INSTALLATION),
    }
    if selection := result["selection"]:
        figures = [DRIVES, KWH, SPECIFIC, investment, total]
        found["selection"] = Table(
            selection["ranked"], [Column("rank", "Rank", 0), Column("name", "Pumps"), *figures]
        )
        found["additions"] = Table(selection["additions"], [NAME, *(figures if priced else figures[:3])])
        found["rejected"] = Table(selection["rejected"])
    return found


_TRANSITIONS = (
    Column("pumps", "At full speed"),
    Column("arrangement", "In"),
    FLOW,
    HEAD,
    Column("power_kw", "Power, kW", 1),
    Column("efficiency_pct", "Wire to water, %", 1),
    EFI,
    Column("broken", "Limits broken"),
)
_SERIES = (
    Column("name", "In series, with"),
    Column("from_m3h", "Safe from, m³/h", 0),
    Column("to_m3h", "To, m³/h", 0),
    Column("least_extra_power_pct", "Power above parallel: least, %", 1),
    Column("most_extra_power_pct", "Most, %", 1),
)
_INSTALLATION = (
    Column("best_flow_m3h", "Best-efficiency flow, m³/h", 1),
    Column("best_head_m", "Head there, m", 1),
    Column("specific_speed", "Specific speed nq", 0),
    Column("flow_m3h", "Flow alone at full speed, m³/h", 1),
    Column("npsh_available_m", "NPSH available, m", 2),
    Column("npsh_required_m", "NPSH required, m", 2),
    Column("npsh_margin_m", "NPSH margin, m", 2),
    Column("submergence_m", "Submergence, m", 2),
    Column("submergence_needed_m", "Submergence needed, m", 2),
    Column("starts_per_hour", "Starts allowed an hour", 0),
    Column("sump_volume_m3", "Sump volume, m³", 1),
    Column("sump_volume_needed_m3", "Sump volume needed, m³", 1),
)
