"""Units as sites have them. A value is converted once, where it enters or leaves the program."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Literal

Quantity = Literal[
    "flow", "length", "pressure", "power", "energy", "volume", "frequency", "voltage", "current"
]

US_GALLON_M3, IMPERIAL_GALLON_M3, FOOT_M = 0.003785411784, 0.00454609, 0.3048
WATER_KPA_PER_M = 9.80665

# The factor that turns a value in each unit into the first unit of its quantity. Gallons are the US's.
UNITS: dict[Quantity, dict[str, float]] = {
    "flow": {
        "m3/h": 1.0,
        "L/s": 3.6,
        "L/min": 0.06,
        "m3/s": 3600.0,
        "m3/min": 60.0,
        "m3/d": 1 / 24,
        "gpm": US_GALLON_M3 * 60,
        "MGD": US_GALLON_M3 * 1e6 / 24,
        "IMGD": IMPERIAL_GALLON_M3 * 1e6 / 24,
        "ML/d": 1000 / 24,
        "cfs": FOOT_M**3 * 3600,
    },
    "length": {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M, "inch": FOOT_M / 12, "mWs": 1.0},
    "pressure": {
        "kPa": 1.0,
        "Pa": 0.001,
        "MPa": 1000.0,
        "bar": 100.0,
        "mbar": 0.1,
        "kgf/cm2": 98.0665,
        "psi": 6.894757293,
        "mWs": WATER_KPA_PER_M,
        "m": WATER_KPA_PER_M,
        "ft": WATER_KPA_PER_M * FOOT_M,
    },
    "power": {"kW": 1.0, "W": 0.001, "MW": 1000.0, "hp": 0.745699872},
    "energy": {"kWh": 1.0, "Wh": 0.001, "MWh": 1000.0},
    "volume": {
        "m3": 1.0,
        "L": 0.001,
        "kL": 1.0,
        "ML": 1000.0,
        "gal": US_GALLON_M3,
        "kgal": US_GALLON_M3 * 1e3,
        "MG": US_GALLON_M3 * 1e6,
        "Igal": IMPERIAL_GALLON_M3,
        "ft3": FOOT_M**3,
    },
    "frequency": {"Hz": 1.0},
    "voltage": {"V": 1.0, "kV": 1000.0},
    "current": {"A": 1.0, "mA": 0.001},
}
# What a rate adds up to over time.
AMOUNTS: dict[Quantity, Quantity] = {"flow": "volume", "power": "energy"}
_HOURS = {
    name: hours
    for names, hours in (
        ("s sec second с сек", 1 / 3600),
        ("min minute мин", 1 / 60),
        ("h hr hour std ч час", 1.0),
        ("d day tag j сут", 24.0),
    )
    for name in names.split()
}
PER_TIME = rf"(\d*)({'|'.join(_HOURS)})"

_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "rpm": "об/мин 1/min r/min",
        "%": "percent pct",
        "m3/h": "m3h m3hr cmh m3ph",
        "m3/s": "m3s cms cumec cumecs",
        "m3/d": "m3d",
        "l/s": "lps ls",
        "l/min": "lpm",
        "l/h": "lph",
        "gpm": "usgpm",
        "gal/h": "gph",
        "gal/d": "gpd",
        "igal/min": "igpm impgpm ukgpm",
        "mgd": "usmgd",
        "imgd": "migd impmgd ukmgd",
        "ml/d": "mld tcmd",
        "cfs": "cusec cusecs",
        "m": "м metre metres meter meters maod masl mnn mnhn",
        "cm": "см",
        "mm": "мм",
        "ft": "feet fth2o ftwc",
        "inch": "inches",
        "mws": "mh2o mwc mwg mce mca mvp мводст",
        "m3": "м3 cbm",
        "l": "л litre litres liter liters",
        "gal": "gallon gallons usgal",
        "igal": "impgal ukgal",
        "mg": "mgal",
        "ft3": "cf cuft",
        "kw": "квт",
        "w": "вт watt watts",
        "hp": "bhp",
        "kwh": "квтч",
        "hz": "гц hertz",
        "v": "в volt volts",
        "a": "а amp amps",
        "bar": "бар barg",
        "psi": "psig",
        "kpa": "кпа kpag",
        "mpa": "мпа",
        "kgf/cm2": "кгс/см2 kg/cm2",
    }.items()
    for spelling in spellings.split()
}
_PLAIN = str.maketrans("³²₂", "322", "^ ·.*")
_MILLI = ("mL", "mW", "mPa")  # Only their case tells these from mega.


def _fold(unit: str) -> str:
    folded = re.sub(r"[\s_]per[\s_]", "/", unit).translate(_PLAIN).casefold()
    return _SPELLINGS.get(folded, folded)


def relative_unit(unit: str | None) -> str | None:
    """`%` and `rpm`, however spelt. They have no factor of their own: the signal states its full scale."""
    return _fold(unit) if unit and _fold(unit) in ("%", "rpm") else None


@lru_cache(maxsize=4096)
def unit_factor(quantity: Quantity, unit: str) -> float | None:
    """What a value in `unit` is multiplied by, or None if that is no unit of the quantity.

    Any amount over any time is a rate, such as `gal/h` or `m3/15min`.
    """
    wanted = _fold(unit)
    if unit.partition("/")[0].strip() in _MILLI:
        return None
    for name, factor in UNITS[quantity].items():
        if _fold(name) == wanted:
            return factor
    if quantity not in AMOUNTS or (rate := re.fullmatch(rf"(.+)/{PER_TIME}", wanted)) is None:
        return None
    amount, hours = unit_factor(AMOUNTS[quantity], rate[1]), int(rate[2][:6] or 1) * _HOURS[rate[3]]
    return amount / hours if amount and hours else None
