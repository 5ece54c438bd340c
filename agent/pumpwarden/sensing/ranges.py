"""The values that each signal of a station can have at all."""

from __future__ import annotations

from pumpwarden.station.model import Station
from pumpwarden.station.signals import signal_kinds

Range = tuple[float, float]


def plausible_ranges(station: Station) -> dict[str, Range]:
    """For every signal, the file's `range`, or else a wide one that follows from the pumps."""
    file = station.file
    head_m = 1.5 * max(pump.curves.peak_head_m * pump.max_speed**2 for pump in station.pumps)
    groups = {pump.id: (pump,) for pump in station.pumps} | {"station": station.pumps}
    ranges = {}
    for name, kind in signal_kinds(station.by_id).items():
        owner, _, what = name.rpartition(".")
        pumps = groups.get(owner, ())
        flow_m3h = 1.2 * sum(min(p.curves.runout_m3h, 2 * p.curves.zone_m3h[1]) * p.max_speed for p in pumps)
        power_kw = 2 * sum(pump.spec.motor_kw for pump in pumps)
        own = station.by_id[owner].borehole if owner in station.by_id else None
        by_name = {
            "flow_m3h": (-0.3 * flow_m3h, flow_m3h),
            "head_m": (-0.2 * head_m, head_m),
            "critical_head_m": (-10.0, head_m + 100),
            "suction_pressure_kpa": (-101.0, 2500.0),
            "discharge_pressure_kpa": (-101.0, 2500 + 10 * head_m),
            "power_kw": (-0.02 * power_kw, power_kw),
            "frequency_hz": (-0.5, 1.35 * file.nominal_frequency_hz),
            "demand_m3h": (-flow_m3h, 10 * flow_m3h),
            "level_m": (own or station.source).possible_levels_m(head_m),
            "tank_level_m": station.tank.possible_levels_m if station.tank else (-1000.0, 6000.0),
            "heartbeat": (-1e20, 1e20),
            "outlet_level_m": (-1000.0, 6000.0),
            "voltage_v": (0.0, 15_000.0),
            "current_a": (0.0, 5 * power_kw),
            "power_factor": (-1.0, 1.0),
        }
        given = file.signals[name].range if name in file.signals else None
        ranges[name] = given or ((0.0, 1.0) if kind.flag else by_name.get(what, (0.0, 1e12)))
    return ranges
