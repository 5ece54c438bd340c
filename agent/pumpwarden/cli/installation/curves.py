"""Commands that print a changed data sheet, ready for the station file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.installation import common
from pumpwarden.cli.installation.common import labelled, number
from pumpwarden.cli.output import print_json, print_yaml, say
from pumpwarden.errors import InputError, suggest
from pumpwarden.hydraulics.water import head_pressure_kpa, water_density_kg_m3, water_viscosity_mm2_s
from pumpwarden.study.installation.duty import shaft_power_kw, specific_speed

if TYPE_CHECKING:
    from pumpwarden.station.pumps import PumpModelSpec
    from pumpwarden.station.system import Fluid

Model = Annotated[str | None, typer.Option(help="The pump model, where the station has several.")]
_WATER_NPSH = "NPSH required is still that for water; ask the maker how much more this liquid needs"


def _open_model(station: Path, name: str | None) -> tuple[str, PumpModelSpec, Fluid]:
    file = opt.open_station(station).file
    models = file.pump_models
    if name is None and len(models) > 1:
        raise InputError(f"{station} has several pump models; give --model ({suggest('', models)})")
    name = next(iter(models)) if name is None else name
    if name not in models:
        raise InputError(f"{station} has no pump model {name!r} ({suggest(name, models)})")
    return name, models[name], file.fluid


def _sheet(name: str, ending: str, spec: PumpModelSpec) -> dict[str, Any]:
    from pumpwarden.study.installation.sheets import model_entry

    return {"pump_models": {f"{name[:70]}-{ending}": model_entry(spec)}}  # Names hold 80 characters.


def _print(sections: dict[str, Any], figures: dict[str, Any], notes: list[str], as_json: bool) -> None:
    """All but the sections are comments, so the whole output can be pasted."""
    if as_json:
        print_json(sections | figures | {"notes": notes})
        return
    rows = (labelled(key, value) for key, value in figures.items() if isinstance(value, float))
    say(
        *(f"# {name}: {value} {unit}".rstrip() for name, value, unit in rows),
        *(f"# {note}" for note in notes),
    )
    print_yaml(sections, inline_lists=True)


def trim(
    station: opt.StationArg,
    model: Model = None,
    ratio: Annotated[float | None, number("The new diameter over the old.", 0.1, 1)] = None,
    diameter: Annotated[float | None, number("The new diameter in mm.", 5, 10_000)] = None,
    flow: Annotated[float | None, number("The duty to meet, in m³/h.")] = None,
    head: Annotated[float | None, number("The duty's head in m.")] = None,
    law: Annotated[
        Literal["ksb", "halko"], typer.Option(help="Flow goes with D² (ksb) or with D (halko).")
    ] = "ksb",
    as_json: opt.Json = False,
) -> None:
    """A trimmed impeller's curves, from a ratio, a diameter or a duty."""
    from pumpwarden.station.datasheet import build_curves
    from pumpwarden.study.installation.trim import USUAL_LEAST_RATIO, ratio_for_duty, trimmed

    if [ratio, diameter, flow].count(None) != 2 or (flow is None) != (head is None):
        raise InputError("give one of --ratio, --diameter, or --flow with --head")
    name, spec, _ = _open_model(station, model)
    if diameter:
        if not spec.impeller_diameter_mm:
            raise InputError(f"{station}: model {name} has no impeller_diameter_mm; add it, or give --ratio")
        ratio = diameter / spec.impeller_diameter_mm
    elif flow and head:
        ratio = ratio_for_duty(spec, flow, head, law)
    if ratio is None:
        cause = "it is axial" if spec.type == "axial" else "that duty lies beyond its full impeller's curve"
        raise InputError(f"no trim of {name} gives {flow:g} m³/h at {head:g} m: {cause}")
    smaller = trimmed(spec, ratio, law)
    sheet = _sheet(name, "trimmed", smaller)
    curves = build_curves(smaller)
    notes = []
    if ratio < USUAL_LEAST_RATIO:
        notes.append("so deep a cut loses efficiency, which neither law shows; ask the maker for its curves")
    if flow and not curves.zone_m3h[0] <= flow <= curves.zone_m3h[1]:
        notes.append("the duty lies outside the trimmed pump's working zone")
    figures = {
        "law": law,
        "diameter_pct": 100 * ratio,
        "diameter_mm": smaller.impeller_diameter_mm,
        "best_flow_m3h": curves.best_m3h,
        "best_head_m": curves.head(curves.best_m3h),
    }
    _print(sheet, figures, notes, as_json)


def viscous(
    station: opt.StationArg,
    flow_factor: Annotated[float, number("f_Q, from the chart.", 0.05, 1)],
    head_factor: Annotated[float, number("f_H, from the chart.", 0.05, 1)],
    efficiency_factor: Annotated[float, number("f_η, from the chart.", 0.05, 1)],
    density: Annotated[float, number("Of the liquid, in kg/m³.", 500, 2500)],
    model: Model = None,
    best_flow: Annotated[float | None, number("With water, in m³/h; by default from the curves.")] = None,
    as_json: opt.Json = False,
) -> None:
    """A pump's curves for a viscous liquid, from the factors of KSB's chart."""
    from pumpwarden.study.installation.corrections import Factors, viscous_model, viscous_points

    name, spec, _ = _open_model(station, model)
    factors = Factors(flow_factor, head_factor, efficiency_factor)
    sheet = _sheet(name, "viscous", viscous_model(spec, factors, best_flow))
    points = [
        point._asdict() | {"shaft_power_kw": shaft_power_kw(*point, density)}
        for point in viscous_points(spec, factors, best_flow)
    ]
    figures = {"points": points, "largest_shaft_power_kw": max(point["shaft_power_kw"] for point in points)}
    notes = [_WATER_NPSH] if spec.npsh_required_m else []
    _print({"fluid": {"density_kg_m3": density}} | sheet, figures, notes, as_json)


def solids(
    station: opt.StationArg,
    concentration: Annotated[float, number("The solids' share of the flow, in percent by volume.", 0.01, 50)],
    grain: Annotated[float, number("Mean grain diameter in mm.", 0.001, 100)],
    solid_density: Annotated[float, number("In kg/m³.", 1001, 8000)] = 2650,
    settling: Annotated[
        float | None, number("Of one grain, in m/s; by default a sphere's.", 1e-6, 10)
    ] = None,
    head_coefficient: Annotated[float, number("The pump's ψ.", 0.1, 2)] = 1,
    model: Model = None,
    rpm: common.Rpm = None,
    stages: common.Stages = 1,
    double_entry: common.DoubleEntry = False,
    as_json: opt.Json = False,
) -> None:
    """A pump's curves for water that carries sand or gravel."""
    from pumpwarden.station.datasheet import build_curves
    from pumpwarden.study.installation.corrections import Slurry, slurry_model

    name, spec, fluid = _open_model(station, model)
    if not (rpm := rpm or spec.nominal_speed_rpm):
        raise InputError(f"{station}: model {name} has no nominal_speed_rpm; add it, or give --rpm")
    carrier = water_density_kg_m3(fluid.temperature_c), water_viscosity_mm2_s(fluid.temperature_c)
    slurry = Slurry(concentration / 100, grain, solid_density, *carrier)
    if slurry.density_kg_m3 > 2500:
        raise InputError(
            f"the mixture weighs {slurry.density_kg_m3:.0f} kg/m³, and a station takes 2500 at most"
        )
    curves = build_curves(spec)
    best_m = curves.head(curves.best_m3h)
    speed = specific_speed(curves.best_m3h, best_m, rpm, stages, double_entry)
    settling = settling or slurry.settling_m_s()
    loss = slurry.head_loss(speed, settling, head_coefficient)
    sheet = _sheet(name, "solids", slurry_model(spec, loss))
    figures = {
        "specific_speed": speed,
        "settling_m_s": settling,
        "head_loss_pct": 100 * loss,
        "best_head_m": best_m * (1 - loss),
        "pressure_rise_kpa": head_pressure_kpa(best_m * (1 - loss), slurry.density_kg_m3),
    }
    notes = ["efficiency is taken to fall as head does", *([_WATER_NPSH] if spec.npsh_required_m else [])]
    _print({"fluid": {"density_kg_m3": round(slurry.density_kg_m3, 1)}} | sheet, figures, notes, as_json)
