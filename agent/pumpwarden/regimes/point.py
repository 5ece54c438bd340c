"""Operating points, and the energy-efficiency index."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pumpwarden.station.model import Pump, Station


def signed_efi(power_kw: float, flow_m3h: float, reference_kwh_m3: float) -> float | None:
    """(w − w_ref)/w_ref with w = input kW / flow. EFI is its size; below zero, the pump beats the reference."""
    return power_kw / flow_m3h / reference_kwh_m3 - 1 if flow_m3h > 0 else None


def sheet_efficiency_pct(pump: Pump, flow_m3h: float, speed: float) -> float:
    return pump.efficiency_pct(flow_m3h, pump.head_at(flow_m3h, speed), pump.shaft_power_kw(flow_m3h, speed))


def station_efi(pumps: Iterable[tuple[float, float | None]]) -> float | None:
    """The flow-weighted EFI of (flow, signed EFI) pairs."""
    known = [(flow, abs(efi)) for flow, efi in pumps if efi is not None]
    return sum(flow * efi for flow, efi in known) / sum(flow for flow, _ in known) if known else None


class Duty(NamedTuple):
    """Where one running pump works."""

    pump: Pump
    speed: float
    flow_m3h: float
    head_m: float

    @property
    def frequency_hz(self) -> float:
        return self.speed * self.pump.nominal_hz

    @property
    def shaft_power_kw(self) -> float:
        return self.pump.shaft_power_kw(self.flow_m3h, self.speed)

    @property
    def power_kw(self) -> float:
        return self.pump.input_power_kw(self.flow_m3h, self.speed)

    @property
    def efficiency_pct(self) -> float:
        return self.pump.efficiency_pct(self.flow_m3h, self.head_m, self.shaft_power_kw)

    @property
    def signed_efi(self) -> float | None:
        return signed_efi(self.power_kw, self.flow_m3h, self.pump.efi_reference_kwh_m3)


@dataclass(frozen=True, slots=True)
class Regime:
    """Pumps running together against one head."""

    head_m: float
    duties: tuple[Duty, ...]

    @property
    def ids(self) -> frozenset[str]:
        return frozenset(duty.pump.id for duty in self.duties)

    @property
    def flow_m3h(self) -> float:
        return sum((duty.flow_m3h for duty in self.duties), 0.0)

    @property
    def power_kw(self) -> float:
        return sum((duty.power_kw for duty in self.duties), 0.0)

    @property
    def efi(self) -> float | None:
        return station_efi((duty.flow_m3h, duty.signed_efi) for duty in self.duties)

    @property
    def frequencies_hz(self) -> dict[str, float]:
        return {duty.pump.id: duty.frequency_hz for duty in self.duties}


@dataclass(frozen=True, slots=True)
class Plan:
    """A policy's answer to a duty. Where `reason` is set, `regime` is the safest fallback.

    `mean_power_kw` and `met_m3h` are averages over time, which differ from the regime's own figures
    where pumps cycle or flow is spilled. Where pumps sleep, `awake` is the least regime they wake to.
    """

    flow_m3h: float
    required_head_m: float
    regime: Regime
    reason: str | None
    mean_power_kw: float
    met_m3h: float
    fallback: Literal["more_head", "too_high", "too_low", "gap", "cycling"] | None = None
    awake: Regime | None = None

    @property
    def feasible(self) -> bool:
        return self.reason is None

    def to_json(self, station: Station) -> dict[str, Any]:
        duties = {duty.pump.id: duty for duty in self.regime.duties}
        return {
            "flow_m3h": self.flow_m3h,
            "head_m": self.regime.head_m,
            "required_head_m": self.required_head_m,
            "pumped_m3h": self.regime.flow_m3h,
            "feasible": self.feasible,
            "reason": self.reason,
            "fallback": self.fallback,
            "power_kw": self.regime.power_kw,
            "mean_power_kw": self.mean_power_kw,
            "efi": self.regime.efi,
            "pumps": [_duty_json(pump.id, duties.get(pump.id)) for pump in station.pumps],
        }


def _duty_json(pump_id: str, duty: Duty | None) -> dict[str, Any]:
    efi = duty.signed_efi if duty else None
    return {
        "id": pump_id,
        "running": duty is not None,
        "frequency_hz": duty.frequency_hz if duty else 0.0,
        "flow_m3h": duty.flow_m3h if duty else 0.0,
        "head_m": duty.head_m if duty else None,
        "efficiency_pct": duty.efficiency_pct if duty else None,
        "power_kw": duty.power_kw if duty else 0.0,
        "efi": None if efi is None else abs(efi),
        "efi_signed": efi,
        "beyond_data": duty is not None and duty.pump.curves.beyond_data(duty.flow_m3h, duty.speed),
    }
