"""The ways to regulate side by side, and what more drives or another source level would change."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pumpwarden.station.model import Station
from pumpwarden.study.costs import payback_years
from pumpwarden.study.outcome import Row, Way
from pumpwarden.study.regulation import least_power
from pumpwarden.study.variants import drive_count, drive_counts, with_drives, with_source_raised


def against(row: Row, baseline: Row) -> Row:
    """Savings are per m³ delivered, and there are none in kWh or money for leaving demand unmet."""
    ours, theirs = row["specific_energy_kwh_m3"], baseline["specific_energy_kwh_m3"]
    fair = row["serves_demand"] and baseline["serves_demand"] and row["energy_kwh"] is not None
    return row | {
        "saving_pct": 100 * (1 - ours / theirs) if ours and theirs else None,
        "saving_kwh": baseline["energy_kwh"] - row["energy_kwh"] if fair else None,
        "payback_years": payback_years(row, baseline) if fair else None,
    }


def best(rows: list[Row], measure: str) -> Row | None:
    """The sound row that is least by this measure, if the measure is known for every sound row."""
    sound = [row for row in rows if row["sound"]]
    if not sound or any(row[measure] is None for row in sound):
        return None
    least = min(row[measure] for row in sound)
    # Of rows that differ only by rounding, the earlier is the simpler.
    return next(row for row in sound if row[measure] <= least * 1.0005)


def drive_ways(station: Station, optimal: Way) -> list[Way]:
    """The least-power control with one, several and all pumps on drives."""
    ways = []
    for count in drive_counts(station):
        variant = with_drives(station, count)
        key, name = f"drives_{count}", f"{count} drive{'s' * (count > 1)}"
        way = optimal if count == drive_count(optimal.station) else least_power(variant, key, name)
        ids = ", ".join(pump.id for pump in variant.pumps if pump.variable)
        ways.append(replace(way, key=key, name=name, how=ids))
    return ways


def level_ways(station: Station, as_built: Way) -> Iterator[tuple[float, Way]]:
    """Rises of the source, each with the least-power control of the station as it is built."""
    if (well := station.well) and well.sets_lift:
        for name, level_m in (("Stop", well.stop_m), ("Start", well.start_m), ("High", well.high_m)):
            way = as_built if level_m == well.start_m else least_power(station, "level", "", level_m)
            yield level_m - well.start_m, replace(way, name=f"{name} level, {level_m:.2f} m")
        return
    for rise_m, name in ((-1.0, "1 m lower"), (0.0, "As in the file"), (1.0, "1 m higher")):
        if rise_m <= 0 or rise_m < station.static_head_m():
            way = least_power(with_source_raised(station, rise_m), "level", "") if rise_m else as_built
            yield rise_m, replace(way, name=name)
