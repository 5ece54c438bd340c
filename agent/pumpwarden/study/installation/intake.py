"""The suction side: NPSH, the sump and the priming tank. Pressures are absolute unless named as gauge."""

from __future__ import annotations

import math

from pumpwarden.errors import InputError
from pumpwarden.hydraulics.water import (
    air_pressure_kpa,
    head_pressure_kpa,
    pressure_head_m,
    vapour_pressure_kpa,
    water_density_kg_m3,
    water_viscosity_mm2_s,
)


def water_properties(temperature_c: float, altitude_m: float) -> dict[str, float]:
    """Of fresh water, and of the air over it.

    >>> round(water_properties(20, 500)["air_pressure_kpa"], 1)
    95.5
    """
    return {
        "temperature_c": temperature_c,
        "altitude_m": altitude_m,
        "density_kg_m3": water_density_kg_m3(temperature_c),
        "viscosity_mm2_s": water_viscosity_mm2_s(temperature_c),
        "vapour_pressure_kpa": vapour_pressure_kpa(temperature_c),
        "air_pressure_kpa": air_pressure_kpa(altitude_m),
    }


def npsh_available_m(
    level_m: float, loss_m: float, temperature_c: float = 20, altitude_m: float = 0, gauge_kpa: float = 0
) -> float:
    """(p_gauge + p_air − p_vapour)/(ρ·g) + level − loss, for water drawn from a still surface.

    `level_m` is the surface above the impeller's eye: negative for a suction lift, positive when flooded.

    >>> round(npsh_available_m(-3, 0.39, altitude_m=500), 2)
    6.12
    >>> round(npsh_available_m(2, 0.39, altitude_m=500, gauge_kpa=-40), 2)
    7.04
    """
    air_kpa = air_pressure_kpa(altitude_m)
    if gauge_kpa <= -air_kpa:
        raise InputError(
            f"a tank at {gauge_kpa:g} kPa is beyond a full vacuum, which is {-air_kpa:.1f} kPa here"
        )
    above_boiling_kpa = gauge_kpa + air_kpa - vapour_pressure_kpa(temperature_c)
    return pressure_head_m(above_boiling_kpa, water_density_kg_m3(temperature_c)) + level_m - loss_m


def priming_pressure_kpa(suction_head_m: float, air_kpa: float, temperature_c: float = 20) -> float:
    """p_air − ρ·g·H_s: the lowest pressure while priming. H_s is the lift plus the suction line's loss.

    >>> round(priming_pressure_kpa(2.67, 98.9), 1)
    72.8
    """
    density_kg_m3 = water_density_kg_m3(temperature_c)
    most_m = pressure_head_m(air_kpa - vapour_pressure_kpa(temperature_c), density_kg_m3)
    if suction_head_m >= most_m:
        raise InputError(
            f"water at {temperature_c:g} °C boils under a suction head of {max(most_m, 0):.2f} m, "
            f"and this one is {suction_head_m:g} m; set the pump lower"
        )
    return air_kpa - head_pressure_kpa(suction_head_m, density_kg_m3)


def priming_volume_m3(
    diameter_mm: float, length_m: float, suction_head_m: float, air_kpa: float, temperature_c: float = 20
) -> float:
    """V = π/4·d²·L·p_air/(p_air − ρ·g·H_s): the air of the empty suction pipe, expanded. No reserve is added.

    >>> round(priming_volume_m3(210.1, 3, 2.67, 98.9), 3)
    0.141
    """
    pipe_m3 = math.pi / 4 * (diameter_mm / 1000) ** 2 * length_m
    return pipe_m3 * air_kpa / priming_pressure_kpa(suction_head_m, air_kpa, temperature_c)
