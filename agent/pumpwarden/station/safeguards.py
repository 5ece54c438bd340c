"""What a station file that controls lacks for its safety, though it is valid."""

from __future__ import annotations

from collections.abc import Iterator

from pumpwarden.station.model import Station


def missing_safeguards(station: Station) -> Iterator[tuple[str, str]]:
    """Each has a code and a sentence."""
    signals = station.file.signals
    needs_head, control = station.destination.needs_head, station.file.control
    if needs_head and "station.outlet_level_m" in signals:
        yield (
            "floating_tank",
            "station.outlet_level_m means a tank on the network; the agent takes control only once it is "
            "described as system.tank, with its level as station.tank_level_m",
        )
    for name, signal in signals.items():
        if signal.caution:
            yield "doubtful_signal", f"{name}: {signal.caution}"
    if control.mode != "control" or not signals:
        return
    if "plc.heartbeat" not in signals:
        yield (
            "no_plc_heartbeat",
            "plc.heartbeat is not mapped. A PLC in STOP is then found only by nudging a running VFD, "
            "or when a reading proves frozen; map a counter that the PLC's program advances",
        )
    if "plc.distress" not in signals:
        yield (
            "no_plc_distress",
            "plc.distress is not mapped, so a rescue by the PLC looks like its key switch: "
            "two withdrawals of the permit within three hours lock the agent out",
        )
    if station.well and not station.well.shape:
        yield "no_area", "system.area_m2 is not given, so a stuck level sensor takes longer to find"
    follows_inlet = station.source.inlet_head_m is not None or station.source.level_moves
    if needs_head and "station.suction_pressure_kpa" in signals and not follows_inlet:
        yield (
            "moving_inlet",
            "system.inlet_head_m is not given, so every change of the inlet pressure reaches the town",
        )
    gauges = ("station.suction_pressure_kpa", "station.level_m", "station.discharge_pressure_kpa")
    if station.source.inlet_head_m is not None and signals.keys().isdisjoint(gauges):
        yield (
            "inlet_unmeasured",
            "system.inlet_head_m is given, but no gauge or level shows the inlet",
        )
    if needs_head and station.destination.max_head_m is None:
        yield (
            "no_max_head",
            "system.max_head_m is not given, so nothing bounds the pressure or alarms a high one",
        )
    if needs_head and control.target == "system_curve" and control.max_below_plc_m is None:
        yield (
            "unbounded_head",
            "control.max_below_plc_m is not given, so the town gets only what the system curve says; "
            "set it unless that curve has been confirmed at peak demand",
        )
