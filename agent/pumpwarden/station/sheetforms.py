"""Data sheets that give only a design point, or electrical power, turned into the curves that the agent works with."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.station.base import FaultAt, Positive
from pumpwarden.station.datasheet import build_curve
from pumpwarden.station.pumps import Band, CurveSpec, PumpSpec
from pumpwarden.station.yamlfile import Document

SAMPLES = 9


def usual_forms(document: Document) -> tuple[Document, list[str]]:
    """Also gives the models whose head is drawn from one point. What is malformed is left for the validation."""
    models, pumps = document.data.get("pump_models"), document.data.get("pumps")
    if not isinstance(models, dict) or not isinstance(pumps, list):
        return document, []
    sheets, drawn = dict(models), []
    for name, sheet in models.items():
        if isinstance(sheet, dict):
            own = [pump for pump in pumps if isinstance(pump, dict) and pump.get("model") == name]
            drawn += [name] * bool(_one_point(sheet.get("head_m")))
            sheets[name] = _from_design_point(_from_input_power(name, sheet, own))
    return replace(document, data=document.data | {"pump_models": sheets}), drawn


def _valid(kind: Any, value: Any) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError:
        return None


def _one_point(curve: Any) -> tuple[float, float] | None:
    points = curve.get("points") if isinstance(curve, dict) and len(curve) == 1 else None
    if not isinstance(points, list) or len(points) != 1:
        return None
    point: tuple[float, float] | None = _valid(tuple[Positive, Positive], points[0])
    return point


def _from_design_point(sheet: dict[str, Any]) -> dict[str, Any]:
    """EPANET's rule: a third more head at no flow, and none at twice the flow. Efficiency peaks at the point."""
    if (design := _one_point(sheet.get("head_m"))) is None:
        return sheet
    flow_m3h, head_m = design
    terms = [4 / 3 * head_m, 0.0, -head_m / 3 / flow_m3h**2]
    sheet = sheet | {"head_m": {"polynomial": terms}}
    best = _one_point(sheet.get("efficiency_pct"))
    if power := _one_point(sheet.get("shaft_power_kw")):
        del sheet["shaft_power_kw"]
        water_kw = hydraulic_power_kw(power[0], terms[0] + terms[2] * power[0] ** 2)
        best = best or (power[0], 100 * water_kw / power[1])
    if best:
        sheet["efficiency_pct"] = {"polynomial": [0.0, 2 * best[1] / best[0], -best[1] / best[0] ** 2]}
    return sheet


def _from_input_power(name: str, sheet: dict[str, Any], pumps: list[dict[str, Any]]) -> dict[str, Any]:
    given = sheet.get("input_power_kw")
    if given is None or "shaft_power_kw" in sheet or not pumps:
        return sheet
    rest = {key: value for key, value in sheet.items() if key != "input_power_kw"}
    specs: list[PumpSpec | None] = [_valid(PumpSpec, pump) for pump in pumps]
    if (spec := specs[0]) is None or None in specs:  # The pump's own error is the one to give.
        return rest | {"shaft_power_kw": given}
    if len({(each.motor_kw, each.motor_efficiency) for each in specs if each}) > 1:
        raise FaultAt(
            ("pump_models", name, "input_power_kw"),
            "its pumps have different motors; give each its own model",
        )
    curve, zone = _valid(CurveSpec, given), _valid(Band, sheet.get("working_zone_m3h"))
    if point := _one_point(given):
        points = [point]
    elif curve and curve.points:
        points = curve.points
    elif curve and zone:
        flows = [zone[1] * step / (SAMPLES - 1) for step in range(SAMPLES)]
        points = list(zip(flows, map(build_curve(curve, "line"), flows), strict=True))
    else:
        return sheet if zone else rest | {"shaft_power_kw": given}
    motor = build_curve(spec.motor_efficiency, "flat")

    def shaft_kw(input_kw: float) -> float:
        found_kw = input_kw
        for _ in range(8):
            found_kw = input_kw * motor(found_kw / spec.motor_kw)
        return found_kw

    return rest | {"shaft_power_kw": {"points": [[flow, shaft_kw(input_kw)] for flow, input_kw in points]}}
