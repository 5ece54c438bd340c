"""Energy over a period: steady power, integrated over the hours spent at each flow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pumpwarden.hydraulics.water import SECONDS_PER_HOUR
from pumpwarden.regimes.point import Plan, signed_efi, station_efi
from pumpwarden.sensing.validity import Array
from pumpwarden.station.economics import Economics


@dataclass(frozen=True)
class Load:
    """The hours spent at each of a row of flows."""

    flows_m3h: Array
    hours: Array

    @classmethod
    def from_series(cls, times: Array, flows_m3h: Array, bins: int = 300) -> Load:
        return cls._from_ramps(flows_m3h, np.diff(times) / SECONDS_PER_HOUR, bins)

    @classmethod
    def from_duration_curve(cls, flows_m3h: Array, hours_exceeded: Array, bins: int = 300) -> Load:
        return cls._from_ramps(flows_m3h, -np.diff(hours_exceeded), bins)

    @classmethod
    def _from_ramps(cls, flows_m3h: Array, hours: Array, bins: int) -> Load:
        """Flow runs linearly from each value to the next."""
        # Half the grid follows the data, so that one wild value cannot leave the rest in a single bin.
        shares = np.linspace(0, 1, max(bins // 2, 2))
        even = flows_m3h.min() + shares * np.ptp(flows_m3h)
        grid = np.unique(np.concatenate([even, np.quantile(flows_m3h, shares)]))
        total = np.zeros(len(grid))
        parts = int(np.clip(200_000 // max(len(hours), 1), 2, 200))
        for part in range(parts):
            flows = flows_m3h[:-1] + np.diff(flows_m3h) * (part + 0.5) / parts
            total += _shared(grid, flows, hours / parts)
        return cls(grid[total > 0], total[total > 0])

    @property
    def total_hours(self) -> float:
        return float(self.hours.sum())

    @property
    def volume_m3(self) -> float:
        return float(self.hours @ self.flows_m3h)

    def exceeded_m3h(self, share: float) -> float:
        """The least flow that is exceeded for no more than this share of the time."""
        at = np.searchsorted(np.cumsum(self.hours), (1 - share) * self.total_hours)
        return float(self.flows_m3h[min(int(at), len(self.hours) - 1)])

    def coarser(self, bins: int) -> Load:
        """The same hours and volume at fewer flows."""
        grid = np.unique(self.flows_m3h[np.linspace(0, len(self.hours) - 1, bins).round().astype(int)])
        return Load(grid, _shared(grid, self.flows_m3h, self.hours))


def _shared(grid: Array, flows_m3h: Array, hours: Array) -> Array:
    """Hours are shared between the two nearest flows of the grid, which keeps time and volume exact."""
    share, index = np.modf(np.interp(flows_m3h, grid, np.arange(len(grid))))
    total = np.zeros(len(grid) + 1)
    for offset, weight in ((0, 1 - share), (1, share)):
        total += np.bincount(index.astype(int) + offset, weight * hours, len(total))
    return total[:-1]


def delivered_efi(plan: Plan) -> float | None:
    """EFI on the water that is delivered, so that a bypass gets no credit for what it spills."""
    regime = plan.regime
    if plan.fallback or not 0 < plan.met_m3h < regime.flow_m3h * 0.999:
        return regime.efi
    kept = plan.met_m3h / regime.flow_m3h
    return station_efi(
        (duty.flow_m3h, signed_efi(duty.power_kw, duty.flow_m3h * kept, duty.pump.efi_reference_kwh_m3))
        for duty in regime.duties
    )


@dataclass(frozen=True)
class EnergyUse:
    load: Load
    plans: tuple[Plan, ...]

    @classmethod
    def under(cls, load: Load, plan_for: Callable[[float], Plan]) -> EnergyUse:
        return cls(load, tuple(plan_for(float(flow)) for flow in load.flows_m3h))

    def integral(self, of: Callable[[Plan], float]) -> float:
        return float(self.load.hours @ np.array([of(plan) for plan in self.plans], dtype=float))

    @property
    def energy_kwh(self) -> float:
        return self.integral(lambda plan: plan.mean_power_kw)

    def to_json(self, economics: Economics) -> dict[str, Any]:
        energy_kwh, volume_m3 = self.energy_kwh, self.integral(lambda plan: plan.met_m3h)
        rated_hours = self.integral(lambda plan: plan.regime.efi is not None)
        return {
            "energy_kwh": energy_kwh,
            "volume_m3": volume_m3,
            "specific_energy_kwh_m3": energy_kwh / volume_m3 if volume_m3 > 0 else None,
            "hours": self.load.total_hours,
            "fuel_tce": energy_kwh * economics.fuel_g_per_kwh / 1e6,
            "co2_t": energy_kwh * economics.co2_g_per_kwh / 1e6,
            "efi": self.integral(lambda plan: delivered_efi(plan) or 0.0) / rated_hours
            if rated_hours
            else None,
            "infeasible_hours": self.integral(lambda plan: not plan.feasible and plan.fallback != "cycling"),
            "unmet_m3": self.integral(lambda plan: plan.flow_m3h - plan.met_m3h),
        }
