"""The units in which the page and the reports show their figures. JSON and InfluxDB keep their own."""

from __future__ import annotations

import math
import re
from typing import Literal, NamedTuple

from pydantic import Field

from pumpwarden.station.base import Section
from pumpwarden.tables.units import UNITS, WATER_KPA_PER_M

_IN_WORDS = re.compile(
    r"(?<![\w.,])(\d[\d,]*(?:\.\d+)?)(?:( to | and |–)(\d[\d,]*(?:\.\d+)?))?\s(m³/h|m³|m)(?![\w/²³])"
)


class Shown(NamedTuple):
    """A value in the agent's unit is multiplied by `factor`, and needs `more_digits` to be as exact."""

    label: str
    factor: float = 1.0
    more_digits: int = 0


def _shown(label: str, size: float) -> Shown:
    return Shown(label.replace("m3", "m³"), 1 / size, round(math.log10(size) + 0.1))


class Display(Section):
    units: Literal["metric", "us"] = Field("metric", description="`us` is gpm, feet and gallons")
    flow: Literal["m3/h", "L/s", "m3/d", "ML/d", "gpm", "MGD"] | None = None
    pressure: Literal["bar", "psi", "kPa"] | None = Field(None, description="Shows head as pressure")

    def shown(self) -> dict[str, Shown]:
        """By the page's names for the agent's units. `m` is a level or a length."""
        us = self.units == "us"
        flow, length = self.flow or ("gpm" if us else "m3/h"), "ft" if us else "m"
        head = _shown(length, UNITS["length"][length])
        if self.pressure:
            head = _shown(self.pressure, UNITS["pressure"][self.pressure] / WATER_KPA_PER_M)
        return {
            "m3h": _shown(flow, UNITS["flow"][flow]),
            "m": _shown(length, UNITS["length"][length]),
            "head_m": head,
            "m3": _shown("gal", UNITS["volume"]["gal"]) if us else Shown("m³"),
            "kwh_m3": _shown("kWh/kgal", 1 / UNITS["volume"]["kgal"]) if us else Shown("kWh/m³"),
        }

    def titled(self, title: str) -> Shown:
        """For a title that ends in the agent's unit, such as `Head, m`. The label is the whole new title."""
        name, comma, unit = title.rpartition(", ")
        keys = {"m³/h": "m3h", "m³": "m3", "kWh/m³": "kwh_m3", "m": "head_m" if "Head" in name else "m"}
        if unit not in keys:
            return Shown(title)
        shown = self.shown()[keys[unit]]
        return shown._replace(label=name + comma + shown.label)

    def in_words(self, sentence: str) -> str:
        """With each flow, volume and length also in the chosen unit, in brackets."""

        def both(match: re.Match[str]) -> str:
            shown = self.shown()[match[4].replace("³", "3").replace("/", "")]
            values = [float(text.replace(",", "")) * shown.factor for text in (match[1], match[3]) if text]
            figures = (match[2] or "").join(
                f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values
            )
            return match[0] if shown.factor == 1 else f"{match[0]} ({figures} {shown.label})"

        return _IN_WORDS.sub(both, sentence)
