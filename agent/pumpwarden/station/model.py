"""The physical model of a station, built from its file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pumpwarden.errors import InputError, suggest
from pumpwarden.hydraulics.curves import Curve, polynomial
from pumpwarden.hydraulics.pump import PumpCurves
from pumpwarden.hydraulics.roots import root
from pumpwarden.hydraulics.water import (
    WATER_DENSITY_KG_M3,
    air_pressure_kpa,
    hydraulic_power_kw,
    pressure_head_m,
    vapour_pressure_kpa,
)
from pumpwarden.station.base import FaultAt
from pumpwarden.station.datasheet import build_curve, build_curves
from pumpwarden.station.parts import Destination, Source, WetWell
from pumpwarden.station.pumps import PumpSpec
from pumpwarden.station.schema import StationFile

USUAL_CONVERTER_EFFICIENCY = 0.97


class Correction(NamedTuple):
    """How a pump as installed differs from its data sheet: factors on head and power at one flow and speed."""

    head: float = 1.0
    power: float = 1.0


@dataclass(frozen=True, slots=True)
class Pump:
    """A pump with its motor and converter. `speed` is the ratio to nominal speed."""

    id: str
    spec: PumpSpec
    curves: PumpCurves
    variable: bool
    nominal_hz: float
    min_speed: float
    max_speed: float
    skip_speeds: tuple[tuple[float, float], ...]
    motor_efficiency: Curve
    converter_efficiency: Curve
    density_kg_m3: float
    starts_per_hour: int
    efi_reference_kwh_m3: float
    head_factor: float = 1.0
    power_factor: float = 1.0
    flat_efficiency: float | None = field(init=False, compare=False)  # Where it does not depend on load.

    def __post_init__(self) -> None:
        flat = not (self.motor_efficiency.breaks or self.converter_efficiency.breaks)
        value = self.motor_efficiency(1.0) * self.converter_efficiency(1.0) if flat else None
        object.__setattr__(self, "flat_efficiency", value)

    def head_at(self, flow_m3h: float, speed: float) -> float:
        return self.head_factor * self.curves.head_at(flow_m3h, speed)

    def flow_at(self, speed: float, head_m: float) -> float:
        return self.curves.flow_at(speed, head_m / self.head_factor)

    def speed_for(self, flow_m3h: float, head_m: float) -> float:
        return self.curves.speed_for(flow_m3h, head_m / self.head_factor)

    def within_range(self, speed: float) -> float:
        return min(max(speed, self.min_speed), self.max_speed)

    def steepness(self, flow_m3h: float, speed: float) -> float:
        """−dH/dQ in m per m³/h, kept above zero where the curve is flat or rising."""
        step_m3h = 0.02 * self.curves.best_m3h
        fall_m = self.head_at(flow_m3h, speed) - self.head_at(flow_m3h + step_m3h, speed)
        return max(fall_m / step_m3h, 0.03 * self.curves.shutoff_head_m / self.curves.best_m3h)

    def shutoff_head_m(self, speed: float) -> float:
        return self.head_factor * self.curves.shutoff_head_m * speed * speed

    def shaft_power_kw(self, flow_m3h: float, speed: float) -> float:
        scale = self.power_factor * self.density_kg_m3 / WATER_DENSITY_KG_M3
        return scale * self.curves.shaft_power_kw(flow_m3h, speed)

    def drive_efficiency(self, shaft_power_kw: float) -> float:
        """Of motor and converter together."""
        load = shaft_power_kw / self.spec.motor_kw
        return self.motor_efficiency(load) * self.converter_efficiency(load)

    def input_power_kw(self, flow_m3h: float, speed: float) -> float:
        shaft_kw = self.shaft_power_kw(flow_m3h, speed)
        return shaft_kw / (self.flat_efficiency or self.drive_efficiency(shaft_kw))

    def shaft_from_input_kw(self, input_kw: float) -> float:
        shaft_kw = input_kw
        for _ in range(3):  # Efficiency changes slowly with load, so this converges at once.
            shaft_kw = input_kw * (self.flat_efficiency or self.drive_efficiency(shaft_kw))
        return shaft_kw

    def efficiency_pct(self, flow_m3h: float, head_m: float, shaft_power_kw: float) -> float:
        return 100 * hydraulic_power_kw(flow_m3h, head_m, self.density_kg_m3) / shaft_power_kw

    def direct_on_line(self) -> Pump:
        """The same pump without its converter."""
        return replace(
            self,
            variable=False,
            min_speed=1.0,
            max_speed=1.0,
            skip_speeds=(),
            converter_efficiency=polynomial([1.0]),
        )


@dataclass(frozen=True)
class Station:
    """A source, pumps and a destination."""

    file: StationFile
    pumps: tuple[Pump, ...]

    @cached_property
    def by_id(self) -> dict[str, Pump]:
        return {pump.id: pump for pump in self.pumps}

    @cached_property
    def source(self) -> Source:
        return self.file.parts[0]

    @cached_property
    def destination(self) -> Destination:
        return self.file.parts[1]

    @cached_property
    def well(self) -> WetWell | None:
        return self.source if isinstance(self.source, WetWell) else None

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(self.file.timezone)

    @property
    def in_service(self) -> tuple[Pump, ...]:
        return tuple(pump for pump in self.pumps if pump.spec.in_service)

    def pump(self, pump_id: str) -> Pump:
        if pump_id not in self.by_id:
            raise InputError(f"{self.name} has no pump {pump_id!r} ({suggest(pump_id, self.by_id)})")
        return self.by_id[pump_id]

    def corrected(self, corrections: Mapping[str, Correction]) -> Station:
        pumps = []
        for pump in self.pumps:
            head, power = corrections.get(pump.id, Correction())
            pumps.append(replace(pump, head_factor=head, power_factor=power))
        return Station(self.file, tuple(pumps))

    def static_head_m(self, level_m: float | None = None) -> float:
        return self.destination.static_head_m - self.source.head_m(level_m)

    def required_head_m(self, flow_m3h: float, level_m: float | None = None) -> float:
        """The system curve."""
        loss_m = self.destination.loss_m(flow_m3h)
        return self.static_head_m(level_m) + loss_m + self.source.drawdown_m(flow_m3h, level_m)

    def header_m(self, head_m: float, level_m: float | None) -> float:
        """The header's pressure, as the head across the pumps that would give it at the usual inlet."""
        return head_m if self.source.level_moves else head_m + self.source.head_m(level_m)

    def target_head_m(self, flow_m3h: float, level_m: float | None = None) -> float:
        """The head that the station owes: the file's constant head or discharge pressure, or the system curve."""
        control, suction = self.file.control, self.file.system.suction
        if control.head_m:
            return control.head_m - self.header_m(0.0, level_m)
        if not control.discharge_pressure_kpa:
            return self.required_head_m(flow_m3h, level_m)
        if level_m is None:
            level_m = self.source.usual_level_m
            level_m = (suction and suction.water_level_m) or 0.0 if level_m is None else level_m
            level_m -= self.source.drawdown_m(flow_m3h)
        gauge_m = pressure_head_m(control.discharge_pressure_kpa, self.file.fluid.density_kg_m3)
        return gauge_m + self.file.gauges.height_m - level_m

    def head_on_system_m(self, speeds: Mapping[str, float], level_m: float | None = None) -> float:
        """Where pumps at these speeds meet the system curve."""
        pumps = [self.pump(pump_id) for pump_id in speeds]
        head_m = balance_head_m(pumps, speeds, lambda flow, head: head - self.required_head_m(flow, level_m))
        return max(head_m, self.static_head_m(level_m))

    def suction_level_m(self, level_m: float | None) -> float | None:
        """The measured level or, failing that, the lowest at which the pumps are meant to run."""
        suction = self.file.system.suction
        if level_m is None and suction:
            level_m = suction.water_level_m
        return self.source.lowest_level_m if level_m is None else level_m

    def npsh_available_m(self, flow_m3h: float, level_m: float | None) -> float | None:
        suction, surface_m = self.file.system.suction, self.suction_level_m(level_m)
        if suction is None or surface_m is None:
            return None
        fluid = self.file.fluid
        margin_kpa = air_pressure_kpa(self.file.altitude_m) - vapour_pressure_kpa(fluid.temperature_c)
        loss_m = suction.loss_m_per_m3h2 * flow_m3h**2
        return pressure_head_m(margin_kpa, fluid.density_kg_m3) + surface_m - suction.pump_level_m - loss_m


def balance_head_m(
    pumps: Sequence[Pump], speeds: Mapping[str, float], excess: Callable[[float, float], float]
) -> float:
    """The head at which `excess(flow, head)` is zero, for these pumps in parallel."""

    def at(head_m: float) -> float:
        return excess(sum(pump.flow_at(speeds[pump.id], head_m) for pump in pumps), head_m)

    peaks = (pump.head_factor * pump.curves.peak_head_m * speeds[pump.id] ** 2 for pump in pumps)
    return root(at, 0.0, max(peaks, default=0.0), 1e-7)


def build_station(file: StationFile) -> Station:
    """Raises FaultAt for a curve that no pump could have."""
    curves = {}
    for name, model in file.pump_models.items():
        try:
            curves[name] = build_curves(model)
        except FaultAt as fault:
            raise FaultAt(("pump_models", name, *fault.location), str(fault)) from None
    return Station(file, tuple(build_pump(file, spec, curves[spec.model]) for spec in file.pumps))


def build_pump(file: StationFile, spec: PumpSpec, curves: PumpCurves) -> Pump:
    nominal_hz = file.nominal_frequency_hz
    low_hz, high_hz = file.frequency_range_hz(spec)
    variable = spec.drive == "variable"
    converter = polynomial([USUAL_CONVERTER_EFFICIENCY if variable else 1.0])
    pump = Pump(
        id=spec.id,
        spec=spec,
        curves=curves,
        variable=variable,
        nominal_hz=nominal_hz,
        min_speed=low_hz / nominal_hz,
        max_speed=high_hz / nominal_hz,
        skip_speeds=tuple((low / nominal_hz, high / nominal_hz) for low, high in spec.skip_bands_hz),
        motor_efficiency=build_curve(spec.motor_efficiency, "flat"),
        converter_efficiency=build_curve(spec.converter_efficiency, "flat")
        if spec.converter_efficiency
        else converter,
        density_kg_m3=file.fluid.density_kg_m3,
        starts_per_hour=file.starts_per_hour(spec),
        efi_reference_kwh_m3=1.0,
    )
    at_best = pump.input_power_kw(curves.best_m3h, 1.0) / curves.best_m3h
    return replace(pump, efi_reference_kwh_m3=spec.efi_reference_kwh_m3 or at_best)
