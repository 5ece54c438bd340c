"""The physical model of a station, built from its file."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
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
from pumpwarden.station.parts import Borehole, Destination, OwnBorehole, Source, Tank, WetWell
from pumpwarden.station.pumps import PumpSpec
from pumpwarden.station.schema import StationFile
from pumpwarden.station.signals import LEVEL, TANK_LEVEL
from pumpwarden.station.storage import Storage
from pumpwarden.station.tolerances import AT_SPEED, LOW_FLOW

USUAL_CONVERTER_EFFICIENCY = 0.97
START_COST_S = 30.0
# A well that holds less than this of its smallest pump's flow has too little room to move pumping in time.
LEAST_PLANNED_HOLD_H = 1.0


class Correction(NamedTuple):
    """How a pump as installed differs from its data sheet: factors on head and power at one flow and speed."""

    head: float = 1.0
    power: float = 1.0


@dataclass(frozen=True, slots=True)
class Pump:
    """A pump with its motor and converter. `speed` is the ratio to nominal speed.

    Heads are those of the header. A pump in a borehole of its own first lifts `lift_m`, and `lift_m_per_m3h`
    for its drawdown. `most_m3h` is then what a schedule may take from that borehole.
    """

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
    lift_m: float = 0.0
    lift_m_per_m3h: float = 0.0
    most_m3h: float = math.inf
    flat_efficiency: float | None = field(init=False, compare=False)  # Where it does not depend on load.

    def __post_init__(self) -> None:
        flat = not (self.motor_efficiency.breaks or self.converter_efficiency.breaks)
        value = self.motor_efficiency(1.0) * self.converter_efficiency(1.0) if flat else None
        object.__setattr__(self, "flat_efficiency", value)

    def head_at(self, flow_m3h: float, speed: float) -> float:
        own_m = self.lift_m + self.lift_m_per_m3h * flow_m3h
        return self.head_factor * self.curves.head_at(flow_m3h, speed) - own_m

    def flow_at(self, speed: float, head_m: float) -> float:
        flow_m3h = self.curves.flow_at(speed, (head_m + self.lift_m) / self.head_factor)
        if self.lift_m_per_m3h and flow_m3h:
            return root(lambda flow: head_m - self.head_at(flow, speed), 0.0, flow_m3h, 1e-7)
        return flow_m3h

    def speed_for(self, flow_m3h: float, head_m: float) -> float:
        own_m = self.lift_m + self.lift_m_per_m3h * flow_m3h
        return self.curves.speed_for(flow_m3h, (head_m + own_m) / self.head_factor)

    def speed_at(self, reduced_m3h: float, sheet_m: float, head_m: float) -> float:
        """The speed at which this point of the data sheet meets the head: a root of h·n² − k·q·n = H."""
        reduced_head_m = max(head_m + self.lift_m, 1e-9) / self.head_factor
        half = self.lift_m_per_m3h * reduced_m3h / self.head_factor / sheet_m / 2
        return half + math.sqrt(half * half + reduced_head_m / sheet_m)

    @property
    def bare(self) -> Pump:
        """The pump between its own flanges, for heads that are measured across it."""
        return replace(self, lift_m=0.0, lift_m_per_m3h=0.0) if self.spec.borehole else self

    @property
    def borehole(self) -> Borehole | None:
        own = self.spec.borehole
        return OwnBorehole(own.min_level_m, own.rest_level_m, own.specific_yield_m3h_per_m) if own else None

    def at_level(self, level_m: float | None) -> Pump:
        """In its own borehole. With no level, that is taken at its settled drawdown for each flow."""
        if (own := self.spec.borehole) is None:
            return self
        if level_m is None:
            return replace(self, lift_m=own.extra_lift_m, lift_m_per_m3h=1 / own.specific_yield_m3h_per_m)
        return replace(self, lift_m=own.extra_lift_m + own.rest_level_m - level_m, lift_m_per_m3h=0.0)

    def within_range(self, speed: float) -> float:
        return min(max(speed, self.min_speed), self.max_speed)

    def at_speed(self, speed: float) -> bool:
        """Whether it has reached its least speed. Below that it is starting or stopping."""
        return speed >= AT_SPEED * self.min_speed

    def flat_out(self, speed: float) -> bool:
        """Whether it has reached its greatest speed."""
        return speed >= AT_SPEED * self.max_speed

    @property
    def low_flow_m3h(self) -> float:
        """Below this flow its check valve may be shut."""
        return LOW_FLOW * self.curves.best_m3h

    def steepness(self, flow_m3h: float, speed: float) -> float:
        """−dH/dQ in m per m³/h, kept above zero where the curve is flat or rising."""
        step_m3h = 0.02 * self.curves.best_m3h
        fall_m = self.head_at(flow_m3h, speed) - self.head_at(flow_m3h + step_m3h, speed)
        return max(fall_m / step_m3h, 0.03 * self.curves.shutoff_head_m / self.curves.best_m3h)

    def shutoff_head_m(self, speed: float) -> float:
        return self.head_factor * self.curves.shutoff_head_m * speed * speed - self.lift_m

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
        head_m += self.lift_m + self.lift_m_per_m3h * flow_m3h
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
    """A source, pumps and a destination, with any tank at `tank_level_m`.

    `system_error` is the static head and the resistance that the system has been found to have beyond its file's.
    """

    file: StationFile
    pumps: tuple[Pump, ...]
    tank_level_m: float | None = None
    system_error: tuple[float, float] = (0.0, 0.0)
    drawn_from_a_point: tuple[str, ...] = ()  # The models whose file gives only a design point.
    path: Path = field(default=Path(), compare=False)  # Of its file.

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

    @cached_property
    def tank(self) -> Tank | None:
        return self.destination if isinstance(self.destination, Tank) else None

    @property
    def stores(self) -> bool:
        """Whether a well or a tank takes up the difference between demand and pumped flow."""
        return bool(self.well or self.tank)

    @cached_property
    def storage(self) -> Storage | None:
        capacity_m3h = sum(pump.curves.best_m3h * pump.max_speed for pump in self.in_service or self.pumps)
        if self.tank:
            return Storage.of_tank(self.tank, self.file.control, capacity_m3h)
        return Storage.of_well(self.well, capacity_m3h) if self.well else None

    @cached_property
    def plans(self) -> bool:
        """Whether the running agent keeps a schedule."""
        storage, wanted = self.storage, self.file.planning.enabled
        if storage is None or storage.shape is None or wanted is False:
            return False
        if wanted or self.tank:
            return True
        held_m3 = storage.shape.volume_m3(storage.need_m) - storage.shape.volume_m3(storage.room_m)
        roomy = held_m3 >= LEAST_PLANNED_HOLD_H * min(pump.curves.best_m3h for pump in self.pumps)
        return roomy and (self.file.economics.prices_vary or bool(self.file.planning.model_fields_set))

    @cached_property
    def has_own_boreholes(self) -> bool:
        return any(pump.spec.borehole for pump in self.pumps)

    @cached_property
    def bare(self) -> Station:
        """For judging each pump by the head across it."""
        return (
            replace(self, pumps=tuple(pump.bare for pump in self.pumps)) if self.has_own_boreholes else self
        )

    def at(self, tank_level_m: float | None, boreholes_m: Sequence[float | None] = ()) -> Station:
        """With its tank, and each pump's own borehole, at these levels."""
        if not self.tank:
            return self
        levels_m = boreholes_m or [None] * len(self.pumps)
        pumps = tuple(pump.at_level(level_m) for pump, level_m in zip(self.pumps, levels_m, strict=True))
        moved = Station(self.file, pumps, tank_level_m, self.system_error)
        # The parts depend on no level, and are slow to build.
        vars(moved).update(source=self.source, destination=self.destination, storage=self.storage)
        return moved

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

    def start_cost_kwh(self, pump: Pump) -> float:
        """What a start must repay: by default, what its motor would use in `START_COST_S`."""
        given_kwh = self.file.control.switch_cost_kwh
        return pump.spec.motor_kw * START_COST_S / 3600 if given_kwh is None else given_kwh

    def given_level(self, level_m: float | None) -> tuple[Station, float | None]:
        """A level that a user gives is the tank's, if there is one. Gives the station, and its source's level."""
        if not self.tank:
            return self, level_m
        if (
            level_m is not None
            and not self.tank.possible_levels_m[0] <= level_m <= self.tank.possible_levels_m[1]
        ):
            self.possible_level_m(level_m)
        # These commands know no time, so a borehole gives what it can for good.
        pumps = (replace(p, most_m3h=p.borehole.safe_yield_m3h) if p.borehole else p for p in self.pumps)
        return replace(self, pumps=tuple(pumps)).at(level_m), None

    def assumed_level(self, signals: Container[str] = ()) -> str | None:
        """In words, where the lift rests on a level that is not among these signals."""
        if self.tank:
            return None if TANK_LEVEL in signals else f"the tank's is assumed to be {self.tank.start_m:.2f} m"
        usual_m = self.source.usual_level_m
        if (
            LEVEL in signals
            or usual_m is None
            or not self.source.level_moves
            or not self.source.head_m(usual_m + 1) - self.source.head_m(usual_m)
        ):
            return None
        return f"the {'well' if self.well else 'borehole'}'s is assumed to be {usual_m:.2f} m"

    def possible_level_m(self, level_m: float) -> float:
        """For a level of its tank or well that a user has given."""
        vessel = self.tank or self.well
        if vessel is None:
            raise InputError(f"--level: {self.name} has no tank or wet well; leave it out")
        least_m = self.tank.possible_levels_m[0] if self.tank else vessel.min_level_m
        if not least_m <= level_m <= vessel.max_level_m:
            raise InputError(
                f"--level: {level_m:g} m is not between {least_m:g} and {vessel.max_level_m:g} m"
            )
        return level_m

    def corrected(self, corrections: Mapping[str, Correction]) -> Station:
        pumps = []
        for pump in self.pumps:
            head, power = corrections.get(pump.id, Correction())
            pumps.append(replace(pump, head_factor=head, power_factor=power))
        return replace(self, pumps=tuple(pumps))

    def static_head_m(self, level_m: float | None = None) -> float:
        return self.destination.head_m(self.tank_level_m) + self.system_error[0] - self.source.head_m(level_m)

    def required_head_m(self, flow_m3h: float, level_m: float | None = None) -> float:
        """The system curve."""
        loss_m = self.destination.loss_m(flow_m3h) + self.system_error[1] * flow_m3h * flow_m3h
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

    peaks = (
        pump.head_factor * pump.curves.peak_head_m * speeds[pump.id] ** 2 - pump.lift_m for pump in pumps
    )
    return root(at, 0.0, max((0.0, *peaks)), 1e-7)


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
    return replace(pump, efi_reference_kwh_m3=spec.efi_reference_kwh_m3 or at_best).at_level(None)
