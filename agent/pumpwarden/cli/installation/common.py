"""Options and printing that the `calc` commands share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import figure, print_figures, print_json, warn

# The endings of JSON keys, with the unit and the decimals that a person is shown.
_UNITS = {
    "_kg_m3": ("kg/m³", 1),
    "_mm2_s": ("mm²/s", 3),
    "_m_s": ("m/s", 2),
    "_m3h": ("m³/h", 1),
    "_m3": ("m³", 3),
    "_mm": ("mm", 1),
    "_m": ("m", 2),
    "_kpa": ("kPa", 2),
    "_kw": ("kW", 2),
    "_pct": ("%", 1),
    "_c": ("°C", 1),
    "_per_hour": ("per hour", 0),
    "": ("", 1),
}


def number(text: str, low: float = 0.001, high: float = 1_000_000) -> Any:
    """An option whose bounds keep every formula finite."""
    return opt.finite(text, min=low, max=high, metavar="X")


Flow = Annotated[float, number("Flow in m³/h.")]
Head = Annotated[float, number("Head in m.")]
Temperature = Annotated[float, number("Of the water, in °C.", 0, 100)]
Altitude = Annotated[float, number("Above sea level, in m.", -500, 6000)]
Diameter = Annotated[float, number("The pipe's inner diameter in mm.", 5, 10_000)]
Rpm = Annotated[float | None, number("Speed in rpm.", 1, 1e5)]
Stages = Annotated[int, typer.Option(min=1, max=500, help="Impellers in series.")]
DoubleEntry = Annotated[bool, typer.Option("--double-entry", help="The impeller has two eyes.")]


def labelled(key: str, value: float | None) -> tuple[str, str, str]:
    """`npsh_margin_m` reads as NPSH margin, in m."""
    ending = next(ending for ending in _UNITS if key.endswith(ending))
    unit, digits = _UNITS[ending]
    return (
        key.removesuffix(ending).replace("_", " ").capitalize().replace("Npsh", "NPSH"),
        figure(value, digits),
        unit,
    )


def show(figures: Mapping[str, float | None], as_json: bool, notes: Sequence[str] = ()) -> None:
    if as_json:
        print_json({**figures, "notes": list(notes)})
        return
    print_figures(labelled(key, value) for key, value in figures.items() if value is not None)
    warn(notes)
