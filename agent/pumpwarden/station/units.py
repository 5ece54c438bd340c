"""Keys of the station file in other units, such as `head_ft`, turned into the file's own before it is validated."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, get_origin

from pydantic import BaseModel

from pumpwarden.station.base import FaultAt, Location
from pumpwarden.station.explain import model_in
from pumpwarden.station.pumps import CurveSpec
from pumpwarden.station.system import VolumeSpec
from pumpwarden.station.yamlfile import Document
from pumpwarden.tables.units import FOOT_M, UNITS, WATER_KPA_PER_M, Quantity, unit_factor


def _endings(quantity: Quantity, endings: str) -> dict[str, float]:
    return {
        ending: factor
        for ending in endings.split()
        if (factor := unit_factor(quantity, ending.replace("_", "/")))
    }


_FLOWS = _endings("flow", "m3h l_s lps l_min m3s m3d gpm mgd ml_d cfs")
_LENGTHS, _PRESSURES = _endings("length", "m ft"), _endings("pressure", "kpa bar psi")
_HEADS = _LENGTHS | {ending: kpa / WATER_KPA_PER_M for ending, kpa in _PRESSURES.items()}
# For each ending of the file's own, the endings that may stand in its place. The longer ones come first.
ENDINGS = {
    "m_per_m3h2": {f"{h}_per_{q}2": m / m3h**2 for h, m in _HEADS.items() for q, m3h in _FLOWS.items()},
    "m3h_per_m": {f"{q}_per_{h}": m3h / m for h, m in _LENGTHS.items() for q, m3h in _FLOWS.items()},
    "kwh_m3": {},
    "m_s": {"ft_s": FOOT_M},
    "m3h": _FLOWS,
    "kpa": _PRESSURES,
    "kw": _endings("power", "w hp"),
    "m3": _endings("volume", "gal kgal ft3"),
    "m2": {"ft2": FOOT_M**2},
    "mm": {"in": 1000 * UNITS["length"]["inch"]},
    "m": _LENGTHS,
}
# The unit of a curve's first figure is that of this key beside it.
_ALONG = {CurveSpec: "working_zone_m3h", VolumeSpec: "max_level_m"}
AS_WRITTEN = ("signals", "devices", "log", "economics", "fluid")


@cache
def other_keys(model: type[BaseModel]) -> dict[str, tuple[str, float]]:
    """Each key in another unit, with the model's own key and the factor to it."""
    found: dict[str, tuple[str, float]] = {}
    for key in model.model_fields:
        if ending := next((ending for ending in ENDINGS if key.endswith(f"_{ending}")), None):
            others = _HEADS if ending == "m" and "head" in key else ENDINGS[ending]
            found |= {
                key.removesuffix(ending) + other: (key, factor)
                for other, factor in others.items()
                if other != ending
            }
    return found


def in_own_units(document: Document, model: type[BaseModel]) -> Document:
    """Raises FaultAt. Errors about a converted key are still given at its line."""
    lines = dict(document.lines)
    return replace(document, data=_section(document.data, model, (), lines), lines=lines)


def _section(data: Any, model: type[BaseModel], at: Location, lines: dict[Location, int]) -> Any:
    if not isinstance(data, dict):
        return data
    others, result = other_keys(model), dict[str, Any]()
    keys = {key: others.get(key, (key, 1.0)) for key in data}
    factors = dict(keys.values())
    for written, (key, factor) in keys.items():
        value, field = data[written], model.model_fields.get(key)
        if key in result:
            raise FaultAt((*at, written), f"{key} is given twice, in two units; keep one")
        if written != key and (*at, written) in lines:
            lines[(*at, key)] = lines[(*at, written)]
        inner = model_in(field.annotation) if field and key not in AS_WRITTEN else None
        if inner in _ALONG and isinstance(value, dict):
            along = factors.get(_ALONG[inner], 1.0)
            value = value if along == factor == 1 else _curve(value, along, factor)
        elif field and inner and get_origin(field.annotation) is dict and isinstance(value, dict):
            value = {name: _section(each, inner, (*at, key, name), lines) for name, each in value.items()}
        elif inner and isinstance(value, list):
            value = [_section(each, inner, (*at, key, index), lines) for index, each in enumerate(value)]
        elif inner:
            value = _section(value, inner, (*at, key), lines)
        elif factor != 1:
            value = _scaled(value, factor)
        result[key] = value
    return result


def _scaled(value: Any, factor: float) -> Any:
    """What is no number stays as it is, for the validation to name."""
    if isinstance(value, list):
        return [_scaled(each, factor) for each in value]
    try:
        return float(value) * factor
    except (TypeError, ValueError):
        return value


def _curve(curve: dict[str, Any], along: float, factor: float) -> dict[str, Any]:
    result = dict(curve)
    if isinstance(points := curve.get("points"), list):
        result["points"] = [
            [_scaled(point[0], along), _scaled(point[1], factor)]
            if isinstance(point, list) and len(point) == 2
            else point
            for point in points
        ]
    if isinstance(terms := curve.get("polynomial"), list):
        result["polynomial"] = [
            _scaled(term, factor / along ** min(power, 9)) for power, term in enumerate(terms)
        ]
    return result
