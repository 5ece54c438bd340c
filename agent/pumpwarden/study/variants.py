"""A station as it might be: with other drives, or drawing from another level."""

from __future__ import annotations

from dataclasses import replace

from pumpwarden.station.model import Pump, Station, build_pump


def on_system_curve(station: Station) -> Station:
    """The pumps in service, asked for the head that the system needs and not for a constant target."""
    file = station.file
    control = file.control.model_copy(update={"target": "system_curve", "head_m": None})
    # The constant target lives on as one of the ways that are compared.
    held = {"baseline_head_m": file.control.head_m or file.economics.baseline_head_m}
    changes = {"control": control, "economics": file.economics.model_copy(update=held)}
    return Station(file.model_copy(update=changes), station.in_service)


def drive_count(station: Station) -> int:
    return sum(pump.variable for pump in station.pumps)


def with_drives(station: Station, count: int) -> Station:
    """Drives on this many pumps: first on those that have one, then in the file's order."""
    chosen = {pump.id for pump in sorted(station.pumps, key=lambda pump: not pump.variable)[:count]}
    pumps = (_driven(station, pump) if pump.id in chosen else pump.direct_on_line() for pump in station.pumps)
    return Station(station.file, tuple(pumps))


def _driven(station: Station, pump: Pump) -> Pump:
    if pump.variable:
        return pump
    driven = build_pump(station.file, pump.spec.model_copy(update={"drive": "variable"}), pump.curves)
    return replace(driven, efi_reference_kwh_m3=pump.efi_reference_kwh_m3)


def drive_counts(station: Station) -> list[int]:
    """One, several and all. A large station is not worked out for every number."""
    total = len(station.pumps)
    counts = set(range(1, total + 1)) if total <= 4 else {1, total // 2, drive_count(station), total}
    return sorted(counts - {0})


def with_source_raised(station: Station, rise_m: float) -> Station:
    """For a station whose file gives its static head."""
    system = station.file.system
    changes: dict[str, object] = {"static_head_m": station.destination.static_head_m - rise_m}
    if suction := system.suction:
        inlet_m = None if suction.inlet_level_m is None else suction.inlet_level_m - rise_m
        lowered = {"pump_level_m": suction.pump_level_m - rise_m, "inlet_level_m": inlet_m}
        changes["suction"] = suction.model_copy(update=lowered)
    file = station.file.model_copy(update={"system": system.model_copy(update=changes)})
    return Station(file, station.pumps)
