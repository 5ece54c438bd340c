"""JSON Schemas, with which an editor completes and checks a file as it is typed."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from pumpwarden.station.explain import model_in
from pumpwarden.station.profiles import Profile, shipped
from pumpwarden.station.schema import StationFile
from pumpwarden.station.units import AS_WRITTEN, other_keys

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def _as_editors_read(node: Any) -> Any:
    """An editor types `id: 1` as a number, where the reader takes it for text."""
    if isinstance(node, list):
        return [_as_editors_read(item) for item in node]
    if not isinstance(node, dict):
        return node
    # pydantic leaves a bound that follows a validator under its own name.
    schema = {_BOUNDS.get(key, key): _as_editors_read(value) for key, value in node.items()}
    return schema | {"type": ["string", "number"]} if schema.get("type") == "string" else schema


def _schema(model: type[StationFile | Profile]) -> dict[str, Any]:
    return {"$schema": GenerateJsonSchema.schema_dialect, **_as_editors_read(model.model_json_schema())}


def _allow_other_units(model: type[BaseModel], own: dict[str, Any], definitions: dict[str, Any]) -> None:
    others = other_keys(model)
    for key in dict.fromkeys(key for key, _ in others.values()):
        pattern = "|".join(other for other in others if others[other][0] == key)
        own.setdefault("patternProperties", {})[f"^({pattern})$"] = own["properties"][key]
        if key in own.get("required", ()):
            own["required"].remove(key)
    for name, field in model.model_fields.items():
        if name not in AS_WRITTEN and (inner := model_in(field.annotation)):
            _allow_other_units(inner, definitions[inner.__name__], definitions)


def station_schema() -> dict[str, Any]:
    schema = _schema(StationFile)
    schema["$defs"]["DeviceSpec"]["properties"]["profile"]["examples"] = list(shipped())
    del schema["$defs"]["SignalSpec"]["required"]  # An entry that adjusts a profile's signal names no device.
    schema["$defs"]["CurveSpec"]["properties"]["points"]["anyOf"][0]["minItems"] = 1  # A design point.
    _allow_other_units(StationFile, schema, schema["$defs"])
    for key, section in schema["properties"].items():
        if key not in schema["required"]:  # All its lines may be commented out.
            schema["properties"][key] = {"anyOf": [section, {"type": "null"}]}
    # What is required may come from an included file.
    schema |= {
        "if": {"required": ["include"]},
        "else": {"required": schema["required"]},
        "required": ["name"],
    }
    return schema


def profile_schema() -> dict[str, Any]:
    return _schema(Profile)
