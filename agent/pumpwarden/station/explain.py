"""Turns a pydantic error into a place in the file and a sentence for the person who wrote it."""

from __future__ import annotations

import re
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pumpwarden.errors import suggest
from pumpwarden.station.base import FaultAt, Location

_ITEM_NAMES = {"pump_models": "model", "devices": "device", "signals": "signal"}
_UNIT_ENDINGS = ("_m", "_mm", "_m2", "_m3", "_m3h", "_kw", "_kpa")
_BOUNDS = {"ge": "at least", "gt": "more than", "le": "at most", "lt": "less than"}


def explain(error: ValidationError, model: type[BaseModel], data: Any) -> tuple[Location, str]:
    # A misspelt key also leaves the right one missing; the misspelling is the cause.
    details = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    location: Location = tuple(part for part in details["loc"] if part != "[key]")
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, FaultAt):
        location += cause.location
    named = location[:-1] if details["type"] in ("extra_forbidden", "missing") else location
    about = subject(named, data)
    sentence = str(cause) if cause else _sentence(details, location, model)
    return location, f"{about}: {sentence}" if about else sentence


def subject(location: Location, data: Any) -> str:
    """`("pumps", 1, "motor_kw")` reads as `pump P2: motor_kw`."""
    item = ""
    if len(location) > 1 and location[0] == "pumps" and isinstance(location[1], int):
        entry = data["pumps"][location[1]]
        name = entry.get("id") if isinstance(entry, dict) else None
        item, location = f"pump {name if isinstance(name, str) else location[1] + 1}", location[2:]
    elif len(location) > 1 and location[0] in _ITEM_NAMES:
        item, location = f"{_ITEM_NAMES[str(location[0])]} {location[1]}", location[2:]
    keys = "".join(f" item {part + 1}" if isinstance(part, int) else f".{part}" for part in location)
    return " ".join(": ".join(filter(None, [item, keys.lstrip(". ")])).split())


def _sentence(details: ErrorDetails, location: Location, model: type[BaseModel]) -> str:
    kind, given, context = details["type"], details["input"], details.get("ctx", {})
    shown = "an empty value" if given is None else repr(given)[:60]
    if kind == "extra_forbidden":
        key = str(location[-1])
        if key.isdigit():
            return f"stray {key!r} (a decimal comma? write numbers with a point)"
        keys = _keys_at(model, location[:-1])
        # To rename a key in an unknown unit would keep its number and change its meaning.
        stem, _, ending = key.rpartition("_")
        own = next(
            (each for each in keys if each.rpartition("_")[0] == stem and each.endswith(_UNIT_ENDINGS)), None
        )
        if own and stem and ending:
            return f"unknown key {key!r} ({ending!r} is no known unit; convert the value, and give it as {own!r})"
        return f"unknown key {key!r} ({suggest(key, keys)})"
    if kind == "missing":
        return "a value is missing" if isinstance(location[-1], int) else f"{location[-1]} is missing; add it"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"]) or [context["expected"]]
        return f"{shown} is not allowed ({suggest(str(given), choices)})"
    if kind in ("float_parsing", "float_type", "finite_number"):
        comma = re.fullmatch(r"-?\d+,\d+(e-?\d+)?", str(given))
        remedy = f"write {str(given).replace(',', '.')}" if comma else "write a plain number such as 12.5"
        return f"{shown} is not a finite number ({remedy})"
    for key, words in _BOUNDS.items():
        if key in context:
            bound = "more than 0" if context[key] == 1e-9 else f"{words} {context[key]:g}"
            return f"{given} is out of range; it must be {bound}"
    if kind in ("model_type", "dict_type"):
        return f"expected `key: value` settings here, not {shown}"
    if kind in ("tuple_type", "list_type"):
        return f"expected a list such as [1, 2] here, not {shown}"
    message = details["msg"].replace("Input", "it").replace("Tuple", "the list")
    return f"{message.replace(' after validation', '')} (given: {shown})"


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = model_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)
