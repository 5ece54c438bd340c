"""Properties of water and air, and conversions between pressure, head, velocity and power."""

from __future__ import annotations

import math

from pumpwarden.errors import InputError

GRAVITY_M_S2 = 9.81
WATER_DENSITY_KG_M3 = 1000.0
SECONDS_PER_HOUR = 3600.0


def hydraulic_power_kw(flow_m3h: float, head_m: float, density_kg_m3: float = WATER_DENSITY_KG_M3) -> float:
    """ρ·g·Q·H.

    >>> round(hydraulic_power_kw(360, 50), 2)
    49.05
    """
    return density_kg_m3 * GRAVITY_M_S2 * flow_m3h * head_m / 3.6e6


def pressure_head_m(pressure_kpa: float, density_kg_m3: float = WATER_DENSITY_KG_M3) -> float:
    """p/(ρ·g).

    >>> round(pressure_head_m(100), 2)
    10.19
    """
    return pressure_kpa * 1000 / (density_kg_m3 * GRAVITY_M_S2)


def velocity_m_s(flow_m3h: float, diameter_mm: float) -> float:
    """Mean velocity in a full round pipe.

    >>> round(velocity_m_s(200, 200), 2)
    1.77
    """
    return flow_m3h / SECONDS_PER_HOUR / (math.pi / 4 * (diameter_mm / 1000) ** 2)


def velocity_head_m(flow_m3h: float, diameter_mm: float) -> float:
    """v²/(2g)."""
    return velocity_m_s(flow_m3h, diameter_mm) ** 2 / (2 * GRAVITY_M_S2)


def vapour_pressure_kpa(temperature_c: float) -> float:
    """Antoine's equation for water, good to 1 % from 1 to 100 °C.

    >>> round(vapour_pressure_kpa(20), 2)
    2.33
    """
    return 0.133322 * math.pow(10, 8.07131 - 1730.63 / (233.426 + temperature_c))


def air_pressure_kpa(altitude_m: float) -> float:
    """The standard atmosphere.

    >>> round(air_pressure_kpa(1000), 1)
    89.9
    """
    return 101.325 * math.pow(1 - 2.25577e-5 * altitude_m, 5.25588)


def least_submergence_m(flow_m3h: float, inlet_diameter_mm: float) -> float:
    """Depth of water over a suction inlet that keeps air-drawing vortices away: d + 2.3·v·√(d/g).

    >>> round(least_submergence_m(200, 200), 2)
    0.78
    """
    diameter_m = inlet_diameter_mm / 1000
    return diameter_m + 2.3 * velocity_m_s(flow_m3h, inlet_diameter_mm) * math.sqrt(diameter_m / GRAVITY_M_S2)


def water_density_kg_m3(temperature_c: float) -> float:
    """Kell's equation for fresh water at atmospheric pressure, from 0 to 100 °C.

    >>> round(water_density_kg_m3(20), 1)
    998.2
    """
    terms = (999.83952, 16.945176, -7.9870401e-3, -46.170461e-6, 105.56302e-9, -280.54253e-12)
    numerator = sum(term * temperature_c**power for power, term in enumerate(terms))
    return numerator / (1 + 16.87985e-3 * temperature_c)


def water_viscosity_mm2_s(temperature_c: float) -> float:
    """Kinematic viscosity ν = μ/ρ, by Kestin's equation for μ against its 1.002 mPa·s at 20 °C.

    >>> round(water_viscosity_mm2_s(10), 2)
    1.31
    """
    below = 20 - temperature_c
    exponent = below / (temperature_c + 96) * (1.2364 - 1.37e-3 * below + 5.7e-6 * below**2)
    return 1002 * math.pow(10, exponent) / water_density_kg_m3(temperature_c)


def head_pressure_kpa(head_m: float, density_kg_m3: float = WATER_DENSITY_KG_M3) -> float:
    """ρ·g·H.

    >>> round(head_pressure_kpa(10), 1)
    98.1
    """
    return density_kg_m3 * GRAVITY_M_S2 * head_m / 1000


def sump_volume_m3(pump_m3h: float, starts_per_hour: float, inflow_m3h: float | None = None) -> float:
    """V = Q_in·(Q − Q_in)/(Q·Z) between stop and start level, with Q the pump's mean flow.

    With no inflow given it is the worst one, Q/2, and V = Q/(4·Z).

    >>> round(sump_volume_m3(185, 10, 120), 2), sump_volume_m3(185, 10)
    (4.22, 4.625)
    """
    inflow_m3h = pump_m3h / 2 if inflow_m3h is None else inflow_m3h
    if inflow_m3h >= pump_m3h:
        raise InputError(
            f"an inflow of {inflow_m3h:g} m³/h is no less than the pump's {pump_m3h:g}, so the sump never "
            "empties; leave the inflow out to size for the most frequent starts"
        )
    return inflow_m3h * (pump_m3h - inflow_m3h) / (pump_m3h * starts_per_hour)
