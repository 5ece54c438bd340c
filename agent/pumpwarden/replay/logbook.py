"""Monthly reviews from a logbook sheet, for stations with no telemetry: one row for each pump and month."""

from __future__ import annotations

import re
from calendar import monthrange
from collections import defaultdict
from pathlib import Path
from typing import Any

from pumpwarden.errors import InputError, suggest
from pumpwarden.health.review import LEAST_HOURS, PumpMonth, review
from pumpwarden.station.model import Station
from pumpwarden.tables import Row, TableOptions, read_table

OPTIONAL = (
    *("volume_m3", "station_volume_m3", "station_hours", "lower_level_m", "upper_level_m", "head_m"),
    *("counter_start", "counter_end", "counter_ratio", "mean_power_kw"),
)
_MONTH_FORMS = (
    r"(?P<year>\d{4})[-./](?P<month>\d\d?)(?:[-./T ].*)?",
    r"(?:\d\d?\.)?(?P<month>\d\d?)[-./](?P<year>\d{4})",
)


def review_sheet(
    station: Station, path: Path, options: TableOptions
) -> tuple[list[dict[str, Any]], list[str]]:
    """The reviews in order, and notes on what was left out."""
    table = read_table(path, numbers=["hours"], texts=["month", "pump"], optional=OPTIONAL, options=options)
    sheet, months = _Sheet(station, path, table.columns), defaultdict[str, dict[str, Row]](dict)
    for row in table.rows:
        month, name = sheet.month(row), row.text("pump")
        if name not in station.by_id:
            raise sheet.fault(row, f"{station.name} has no pump {name!r} ({suggest(name, station.by_id)})")
        if name in months[month]:
            raise sheet.fault(
                row, f"{name} is given twice for {month} (first on line {months[month][name].line})"
            )
        months[month][name] = row
    reviews: list[dict[str, Any]] = []
    for month, rows in sorted(months.items()):
        reviews.append(review(station, month, sheet.entries(month, rows), reviews[-1] if reviews else None))
    return reviews, table.notes.lines() + sheet.notes


class _Sheet:
    def __init__(self, station: Station, path: Path, columns: tuple[str, ...]) -> None:
        self._station, self._path, self._columns = station, path, columns
        self.notes: list[str] = []

    def fault(self, row: Row, message: str) -> InputError:
        return InputError(f"{self._path}:{row.line}: {message}")

    def _note(self, row: Row, message: str) -> None:
        self.notes.append(f"{self._path}:{row.line}: {message}")

    def month(self, row: Row) -> str:
        text = row.text("month")
        for form in _MONTH_FORMS:
            found = re.fullmatch(form, text)
            if found and 1 <= int(found["month"]) <= 12 and int(found["year"]) > 1900:
                return f"{found['year']}-{int(found['month']):02}"
        raise self.fault(row, f"{text!r} is no month; write it as 2026-03")

    def entries(self, month: str, rows: dict[str, Row]) -> list[PumpMonth]:
        hours = {name: self._hours(row) for name, row in rows.items()}
        rows = {name: row for name, row in rows.items() if hours[name]}
        lifts = {name: self._lift_m(row) for name, row in rows.items()}
        volumes = self._volumes(rows, hours, lifts)
        # Unless the sheet says how long the station ran, pumps are taken to overlap only as far as they must.
        stated_h = [row.number("station_hours") or 0.0 for row in rows.values()]
        month_h = 24 * monthrange(*map(int, month.split("-")))[1]
        station_h = max(*stated_h, *hours.values()) if any(stated_h) else min(sum(hours.values()), month_h)
        main_m3h = sum(volumes.values()) / station_h if volumes else 0.0
        return [
            self._entry(row, hours[name], volumes[name], lifts[name], main_m3h) for name, row in rows.items()
        ]

    def _entry(self, row: Row, hours: float, volume_m3: float, lift_m: float, main_m3h: float) -> PumpMonth:
        name = row.text("pump")
        if (own := self._station.by_id[name].spec.pipe_resistance_m_per_m3h2) is None:
            loss_m = self._station.file.system.resistance_m_per_m3h2 * main_m3h**2
        else:
            loss_m = own * (volume_m3 / hours) ** 2
        power_kw, counted_kwh = row.number("mean_power_kw"), self._counted_kwh(row)
        if hours < LEAST_HOURS:
            self._note(row, f"{name} is not reviewed, because it ran under {LEAST_HOURS:g} h")
        elif not (power_kw or counted_kwh):
            self._note(row, f"{name} is not reviewed, because it has no counter readings or power")
        head_m = row.number("head_m") or lift_m + loss_m
        return PumpMonth(name, hours, volume_m3, lift_m, head_m, counted_kwh, power_kw and power_kw * hours)

    def _hours(self, row: Row) -> float:
        hours = row.number("hours")
        if hours is None or not 0 <= hours <= 745:
            raise self.fault(row, "hours must be from 0 to 744, as run in that month")
        return hours

    def _lift_m(self, row: Row) -> float:
        lower_m, upper_m = row.number("lower_level_m"), row.number("upper_level_m")
        if lower_m is None or upper_m is None:
            if "upper_level_m" in self._columns:
                self._note(row, "a level is missing, so the station file's static head is used")
            return self._station.static_head_m(lower_m)
        if upper_m <= lower_m:
            raise self.fault(row, "upper_level_m must lie above lower_level_m")
        return upper_m - lower_m

    def _counted_kwh(self, row: Row) -> float | None:
        start, end = row.number("counter_start"), row.number("counter_end")
        if start is None or end is None:
            return None
        if end < start:
            self._note(row, "the counter went back, so it is left out; was it replaced?")
            return None
        return (end - start) * (row.number("counter_ratio") or 1.0)

    def _volumes(
        self, rows: dict[str, Row], hours: dict[str, float], lifts: dict[str, float]
    ) -> dict[str, float]:
        """Pumps with no meter share the station's volume as their curves and hours suggest."""
        stated = {name: row.number("volume_m3") for name, row in rows.items()}
        volumes = {name: volume_m3 for name, volume_m3 in stated.items() if volume_m3 is not None}
        for name, volume_m3 in volumes.items():
            if volume_m3 < 0:
                raise self.fault(rows[name], "volume_m3 cannot be negative")
        if unmetered := [name for name in rows if name not in volumes]:
            stated_totals = (row.number("station_volume_m3") for row in rows.values())
            totals = {total for total in stated_totals if total is not None}
            if len(totals) != 1:
                raise self.fault(
                    rows[unmetered[0]], "give its volume_m3, or one station_volume_m3 for the month"
                )
            pumps = {name: self._station.by_id[name] for name in unmetered}
            shares = {
                n: hours[n] * max(p.flow_at(p.max_speed, lifts[n]), p.curves.zone_m3h[0])
                for n, p in pumps.items()
            }
            rest_m3 = max(totals.pop() - sum(volumes.values()), 0.0)
            volumes |= {name: rest_m3 * share / sum(shares.values()) for name, share in shares.items()}
        return volumes
