"""Sums that need no file."""

from __future__ import annotations

from typing import Annotated

from pumpwarden.cli import options as opt
from pumpwarden.cli.installation import common
from pumpwarden.cli.installation.common import Altitude, Diameter, Flow, Head, Temperature, number, show
from pumpwarden.errors import InputError
from pumpwarden.hydraulics.water import (
    air_pressure_kpa,
    least_submergence_m,
    sump_volume_m3,
    velocity_head_m,
    velocity_m_s,
    water_density_kg_m3,
)
from pumpwarden.study.installation import duty as sums
from pumpwarden.study.installation import intake

Density = Annotated[float | None, number("In kg/m³, for a liquid other than water.", 500, 2500)]
SuctionLoss = Annotated[float, number("Loss in the suction line in m.", 0)]


def water(temperature: Temperature = 20, altitude: Altitude = 0, as_json: opt.Json = False) -> None:
    """Density, viscosity and vapour pressure of water, and air pressure."""
    show(intake.water_properties(temperature, altitude), as_json)


def duty(
    flow: Flow,
    head: Head,
    efficiency: Annotated[float | None, number("In percent; gives the shaft power.", 2, 100)] = None,
    rpm: common.Rpm = None,
    to_rpm: Annotated[float | None, number("Move the duty to this speed.", 1, 1e5)] = None,
    stages: common.Stages = 1,
    double_entry: common.DoubleEntry = False,
    suction_mm: Annotated[float | None, number("Bore at the suction gauge.", 5, 10_000)] = None,
    discharge_mm: Annotated[float | None, number("Bore at the discharge gauge.", 5, 10_000)] = None,
    gauge_height: Annotated[float, number("Discharge gauge above the suction gauge, in m.", -1000, 1000)] = 0,
    temperature: Temperature = 20,
    density: Density = None,
    as_json: opt.Json = False,
) -> None:
    """Power, specific speed and gauge pressures at a duty, or at another speed."""
    if (suction_mm is None) != (discharge_mm is None) or (gauge_height and not suction_mm):
        raise InputError("the difference between the gauges needs both --suction-mm and --discharge-mm")
    if to_rpm and not rpm:
        raise InputError("--to-rpm needs --rpm, the speed at which the duty is given")
    if not (efficiency or rpm or suction_mm):
        raise InputError("give --efficiency for power, --rpm for specific speed, or both bores for pressure")
    density = density or water_density_kg_m3(temperature)
    if to_rpm and rpm:
        (flow, head), rpm = sums.at_speed(flow, head, to_rpm / rpm), to_rpm
    difference_kpa = None
    if suction_mm and discharge_mm:
        difference_kpa = sums.gauge_difference_kpa(
            flow, head, suction_mm, discharge_mm, gauge_height, density
        )
    figures = {
        "flow_m3h": flow,
        "head_m": head,
        "shaft_power_kw": efficiency and sums.shaft_power_kw(flow, head, efficiency, density),
        "specific_speed": rpm and sums.specific_speed(flow, head, rpm, stages, double_entry),
        "gauge_difference_kpa": difference_kpa,
    }
    show(figures, as_json)


def head(
    flow: Flow,
    lift: Annotated[float, number("The outlet above the source's surface, in m.", -1e4)],
    loss: Annotated[float, number("Loss in the pipes in m, without the outlet's velocity head.", 0)],
    diameter: Annotated[float, number("The outlet's inner diameter in mm.", 5, 10_000)],
    pressure: Annotated[float, number("At the outlet, above that over the source, in kPa.", -1e4)] = 0,
    temperature: Temperature = 20,
    density: Density = None,
    as_json: opt.Json = False,
) -> None:
    """The head that a system needs at one flow, where its loss is known."""
    static_m = sums.static_head_m(lift, pressure, density or water_density_kg_m3(temperature))
    parts = {"static_head_m": static_m, "velocity_head_m": velocity_head_m(flow, diameter), "loss_m": loss}
    show(parts | {"head_m": sum(parts.values())}, as_json)


def npsh(
    loss: SuctionLoss,
    lift: Annotated[float | None, number("The impeller's eye above the surface, in m.", 0)] = None,
    flooded: Annotated[float | None, number("The surface above the impeller's eye, in m.", 0)] = None,
    required: Annotated[float | None, number("NPSH required, from the data sheet, in m.")] = None,
    margin: Annotated[float, number("Wanted above NPSH required, in m.", 0)] = 0.5,
    tank_pressure: Annotated[float, number("Gauge pressure in a closed tank, in kPa.", -110)] = 0,
    temperature: Temperature = 20,
    altitude: Altitude = 0,
    as_json: opt.Json = False,
) -> None:
    """NPSH available, with a suction lift or a flooded suction."""
    if (lift is None) == (flooded is None):
        raise InputError("give either --lift, for a pump above the water, or --flooded, for one below it")
    available_m = intake.npsh_available_m(
        (flooded or 0) - (lift or 0), loss, temperature, altitude, tank_pressure
    )
    short_m = (required + margin if required else 0) - available_m
    notes = [f"the pump will cavitate or come near it; it must stand at least {short_m:.2f} m lower"]
    figures = {"npsh_available_m": available_m, "npsh_margin_m": required and available_m - required}
    show(figures, as_json, notes if short_m > 0 else [])


def inlet(flow: Flow, diameter: Diameter, as_json: opt.Json = False) -> None:
    """The least submergence of a suction inlet."""
    needed_m = least_submergence_m(flow, diameter)
    show({"velocity_m_s": velocity_m_s(flow, diameter), "submergence_needed_m": needed_m}, as_json)


def orifice(
    flow: Flow,
    drop: Annotated[float, number("The head to take away, in m.")],
    diameter: Diameter,
    factor: Annotated[float | None, number("f from KSB's chart, instead of ISO 5167's loss.", 1, 30)] = None,
    as_json: opt.Json = False,
) -> None:
    """The bore of a throttling plate."""
    from pumpwarden.study.installation.fittings import WIDEST_STANDARD_BORE, orifice_bore_mm

    bore_mm = orifice_bore_mm(flow, drop, diameter, factor)
    notes = []
    if factor:
        notes.append(
            f"read f again at an area ratio of {(bore_mm / diameter) ** 2:.3f}, until it holds still"
        )
    elif bore_mm > WIDEST_STANDARD_BORE * diameter:
        notes.append("so wide a bore is beyond ISO 5167, and its loss is less sure; drill small, and measure")
    show({"bore_mm": bore_mm, "open_area_pct": 100 * (bore_mm / diameter) ** 2}, as_json, notes)


def sump(
    flow: Annotated[float, number("The pump's flow at the start level, in m³/h.")],
    starts: Annotated[float, number("Starts allowed in an hour.", 0.01, 120)],
    stop_flow: Annotated[float | None, number("Its flow at the stop level, if that differs.")] = None,
    inflow: Annotated[float | None, number("In m³/h; by default the worst, half the pump's flow.")] = None,
    as_json: opt.Json = False,
) -> None:
    """The volume between a sump's stop and start levels."""
    mean_m3h = (flow + (stop_flow or flow)) / 2
    figures = {
        "mean_flow_m3h": mean_m3h,
        "volume_m3": sump_volume_m3(mean_m3h, starts, inflow),
        "volume_for_any_inflow_m3": sump_volume_m3(mean_m3h, starts),
    }
    show(figures, as_json)


def priming(
    diameter: Diameter,
    length: Annotated[float, number("Of the suction pipe that holds air, in m.")],
    lift: Annotated[float, number("The suction lift in m.", 0)],
    loss: SuctionLoss = 0,
    reserve: Annotated[float, number("Factor on the least volume; 2 to 3 is usual.", 1, 10)] = 3,
    temperature: Temperature = 20,
    altitude: Altitude = 0,
    as_json: opt.Json = False,
) -> None:
    """The volume of a priming tank."""
    air_kpa = air_pressure_kpa(altitude)
    least_m3 = intake.priming_volume_m3(diameter, length, lift + loss, air_kpa, temperature)
    figures = {
        "least_volume_m3": least_m3,
        "volume_with_reserve_m3": least_m3 * reserve,
        "lowest_pressure_kpa": intake.priming_pressure_kpa(lift + loss, air_kpa, temperature),
    }
    show(figures, as_json)
