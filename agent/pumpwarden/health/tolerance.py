"""A pump as first found, against its data sheet and the acceptance grades of ISO 9906."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pumpwarden.station.model import Pump, Station

SMALL_KW = 10.0
# Where head comes from the file's system curve, that may be wrong by this much, in percent of the head.
SYSTEM_DOUBT_PCT = 10.0
# No pump is this much more efficient than its data sheet, in percent. An instrument or the sheet is wrong.
TOO_GOOD_PCT = 8.0


class Tolerance(NamedTuple):
    """In percent of the data sheet's values, so 5 % of an efficiency of 80 % is 4 points."""

    grade: str
    flow: tuple[float, float]
    head: tuple[float, float]
    power: float
    efficiency: float


_GRADES = (
    Tolerance("1U", (0, 10), (0, 6), 10, 0),
    Tolerance("1E", (-5, 5), (-3, 3), 4, 0),
    Tolerance("1B", (-5, 5), (-3, 3), 4, 3),
    Tolerance("2B", (-8, 8), (-5, 5), 8, 5),
    Tolerance("2U", (0, 16), (0, 10), 16, 5),
    Tolerance("3B", (-9, 9), (-7, 7), 9, 7),
)


def tolerance_of(station: Station, pump: Pump) -> Tolerance:
    """The model's own grade, or else 2B, or the standard's wider one for small pumps."""
    grade, shaft_kw = (
        station.file.pump_models[pump.spec.model].acceptance_grade,
        pump.shaft_power_kw(pump.curves.best_m3h, 1.0),
    )
    if grade is None and shaft_kw < SMALL_KW:
        efficiency = 10 * (1 - shaft_kw / SMALL_KW) + 7
        return Tolerance("under 10 kW", (-10, 10), (-8, 8), math.hypot(7, efficiency), efficiency)
    return next(each for each in _GRADES if each.grade == (grade or "2B"))


class AsFound(NamedTuple):
    """Each is in percent above the data sheet, and None where it is not measured.

    Flow is compared at one head and speed, and the others at one flow and speed. The doubts are how far head and
    power may be off for want of an instrument, and `noise_pct` is how far by chance.
    """

    flow_pct: float | None = None
    head_pct: float | None = None
    efficiency_pct: float | None = None
    power_pct: float | None = None
    head_doubt_pct: float = 0.0
    power_doubt_pct: float = 0.0
    noise_pct: float = 0.0

    def outside(self, tolerance: Tolerance) -> list[str]:
        """A curve passes if it meets either the flow's tolerance or the head's: the standard's tolerance cross."""

        def beyond(value: float | None, band: tuple[float, float], room: float) -> bool:
            return value is not None and not band[0] - room <= value <= band[1] + room

        noise, found = self.noise_pct, []
        if beyond(self.head_pct, tolerance.head, noise + self.head_doubt_pct) and beyond(
            self.flow_pct, tolerance.flow, noise
        ):
            found.append("curve")
        if beyond(self.efficiency_pct, (-tolerance.efficiency, TOO_GOOD_PCT), noise):
            found.append("efficiency")
        # Power is guaranteed instead of efficiency, not beside it. Far too little is as wrong as too much.
        band = (tolerance.head[0] - TOO_GOOD_PCT, tolerance.power)
        if self.efficiency_pct is None and beyond(self.power_pct, band, noise + self.power_doubt_pct):
            found.append("power")
        return found

    def to_json(self, tolerance: Tolerance) -> dict[str, Any]:
        """A pump can pass only if its efficiency is measured, but can fail on any figure."""
        outside = self.outside(tolerance)
        passed = "unknown" if self.efficiency_pct is None else "within_tolerance"
        figures = dict(zip(self._fields[:4], self[:4], strict=True))
        return {
            "verdict": "outside_tolerance" if outside else passed,
            "grade": tolerance.grade,
            "outside": outside,
        } | figures
