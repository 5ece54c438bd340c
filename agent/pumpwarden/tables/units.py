"""Units as sites have them. A value is converted once, where it enters or leaves the program."""

from __future__ import annotations

from typing import Literal

Quantity = Literal[
    "flow", "length", "pressure", "power", "energy", "volume", "frequency", "voltage", "current"
]

US_GALLON_M3 = 0.003785411784

# The factor that turns a value in each unit into the first unit of its quantity.
UNITS: dict[Quantity, dict[str, float]] = {
    "flow": {
        "m3/h": 1.0,
        "L/s": 3.6,
        "L/min": 0.06,
        "m3/s": 3600.0,
        "m3/min": 60.0,
        "m3/d": 1 / 24,
        "gpm": US_GALLON_M3 * 60,
    },
    "length": {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048},
    "pressure": {
        "kPa": 1.0,
        "Pa": 0.001,
        "MPa": 1000.0,
        "bar": 100.0,
        "kgf/cm2": 98.0665,
        "psi": 6.894757293,
    },
    "power": {"kW": 1.0, "W": 0.001, "MW": 1000.0, "hp": 0.745699872},
    "energy": {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0},
    "volume": {"m3": 1.0, "L": 0.001, "gal": US_GALLON_M3},
    "frequency": {"Hz": 1.0},
    "voltage": {"V": 1.0, "kV": 1000.0},
    "current": {"A": 1.0, "mA": 0.001},
}

_SPELLINGS = {
    "об/мин": "rpm",
    "1/min": "rpm",
    "r/min": "rpm",
    "percent": "%",
    "usgpm": "gpm",
    "m3h": "m3/h",
    "m3/hr": "m3/h",
    "m3/day": "m3/d",
    "m3s": "m3/s",
    "m3d": "m3/d",
    "cmh": "m3/h",
    "lps": "l/s",
    "ls": "l/s",
    "l/sec": "l/s",
    "lpm": "l/min",
    "м3/час": "m3/h",
    "л/мин": "l/min",
    "м3/ч": "m3/h",
    "м3/с": "m3/s",
    "м3/сут": "m3/d",
    "л/с": "l/s",
    "м": "m",
    "м3": "m3",
    "квт": "kw",
    "вт": "w",
    "квтч": "kwh",
    "гц": "hz",
    "бар": "bar",
    "кпа": "kpa",
    "мпа": "mpa",
    "кгс/см2": "kgf/cm2",
}
_PLAIN = str.maketrans({"³": "3", "²": "2", "^": None, " ": None, "·": None})


def _fold(unit: str) -> str:
    folded = unit.translate(_PLAIN).casefold()
    return _SPELLINGS.get(folded, folded)


def relative_unit(unit: str | None) -> str | None:
    """`%` and `rpm`, however spelt. They have no factor of their own: the signal states its full scale."""
    return _fold(unit) if unit and _fold(unit) in ("%", "rpm") else None


def unit_factor(quantity: Quantity, unit: str) -> float | None:
    """What a value in `unit` is multiplied by, or None if that is no unit of the quantity."""
    wanted = _fold(unit)
    return next((factor for name, factor in UNITS[quantity].items() if _fold(name) == wanted), None)
