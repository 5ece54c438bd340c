"""Whether one reading of flow, head and power can be true. A wrong unit or scale shows here, and nowhere else."""

from __future__ import annotations

from typing import NamedTuple

from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

# From wire to water, no pump set does better, and one that does worse is hardly pumping.
EFFICIENCY_PCT = (15.0, 90.0)
POWER_RATIO = (0.75, 1.35)
FLOW_SLACK = 0.25  # of the running pumps' best flows
ROUGH_FLOW_RATIO = 2.5  # Either way, where the head is only that of the system curve.


class Check(NamedTuple):
    """`ok` is None where it could not be made."""

    name: str
    ok: bool | None
    message: str


def physics_checks(station: Station, measured: Measured) -> list[Check]:
    speeds = measured.speeds
    if speeds is None:
        return [Check("physics", None, "it needs to know which pumps run, and how fast")]
    if not speeds:
        return [Check("physics", None, "no pump is running; probe again while one is")]
    return [_efficiency(station, measured), _flow(station, measured), *_powers(station, measured)]


def _efficiency(station: Station, measured: Measured) -> Check:
    name, flow_m3h, head_m, power_kw = "efficiency", measured.flow_m3h, measured.head_m, measured.power_kw
    if flow_m3h is None or head_m is None or power_kw is None or measured.flow_estimated:
        return Check(name, None, "it needs a flow meter, head and power")
    water_kw = hydraulic_power_kw(flow_m3h, head_m, station.file.fluid.density_kg_m3)
    estimated = " (estimated)" * measured.head_estimated
    facts = f"{flow_m3h:.1f} m³/h at {head_m:.1f} m{estimated} is {water_kw:.1f} kW in the water"
    if power_kw <= 0:
        return Check(name, False, f"{facts}, from {power_kw:.1f} kW; check the meter and its transformers")
    share_pct = 100 * water_kw / power_kw
    facts += f", {share_pct:.0f} % of the {power_kw:.1f} kW drawn"
    if EFFICIENCY_PCT[0] <= share_pct <= EFFICIENCY_PCT[1]:
        return Check(name, True, facts)
    return Check(name, False, f"{facts}; check units, scales and transformer ratios")


def _flow(station: Station, measured: Measured) -> Check:
    name, flow_m3h, head_m = "flow against the curves", measured.flow_m3h, measured.head_m
    speeds = measured.speeds or {}
    if flow_m3h and measured.head_estimated and not measured.flow_estimated and station.stores:
        model = station.at(measured.tank_level_m)
        head_m = model.head_on_system_m(speeds, measured.source_m)
        curves_m3h = sum(station.by_id[pump].flow_at(speed, head_m) for pump, speed in speeds.items())
        if curves_m3h and not 1 / ROUGH_FLOW_RATIO < flow_m3h / curves_m3h < ROUGH_FLOW_RATIO:
            facts = (
                f"the meter shows {flow_m3h:.1f} m³/h where the pump and system curves give {curves_m3h:.1f}"
            )
            return Check(name, False, f"{facts}; check the unit of flow, the frequency, and the curves")
    if flow_m3h is None or head_m is None or measured.flow_estimated or measured.head_estimated:
        return Check(name, None, "it needs a flow meter and a measured head")
    curves_m3h = sum(station.by_id[pump].flow_at(speed, head_m) for pump, speed in speeds.items())
    facts = f"the meter shows {flow_m3h:.1f} m³/h where the curves give {curves_m3h:.1f}"
    if abs(flow_m3h - curves_m3h) > FLOW_SLACK * sum(station.by_id[pump].curves.best_m3h for pump in speeds):
        return Check(name, False, f"{facts}; check the units of flow and head, the frequency, and the curves")
    return Check(name, True, facts)


def _powers(station: Station, measured: Measured) -> list[Check]:
    checks = []
    for pump_id, speed in (measured.speeds or {}).items():
        state, name = measured.pumps[pump_id], f"{pump_id} power against the curves"
        if state.power_kw is None or state.head_m is None:
            checks.append(Check(name, None, "it needs the pump's power and head"))
            continue
        # From head alone: an estimated flow leans on the very power that is to be judged.
        pump = station.by_id[pump_id]
        curves_kw = pump.input_power_kw(pump.bare.flow_at(speed, state.head_m), speed)
        facts = f"it draws {state.power_kw:.1f} kW where the curves give {curves_kw:.1f}"
        ok = POWER_RATIO[0] * curves_kw <= state.power_kw <= POWER_RATIO[1] * curves_kw
        remedy = (
            "" if ok else "; check its unit, its transformer ratios, and the scales of head and frequency"
        )
        checks.append(Check(name, ok, facts + remedy))
    return checks
