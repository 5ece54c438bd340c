"""The station file's pump models and pumps."""

from __future__ import annotations

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pumpwarden.station.base import FaultAt, Name, NonNegative, Number, Positive, Section


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"write the lower edge first, then a higher one (given {pair[0]:g}, {pair[1]:g})")
    return pair


Band = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Range = Annotated[tuple[Number, Number], AfterValidator(_ascending)]


class CurveSpec(Section):
    """A curve against flow in m³/h at nominal speed."""

    polynomial: Annotated[tuple[Number, ...], Field(min_length=1, max_length=7)] | None = None
    points: Annotated[tuple[tuple[NonNegative, Number], ...], Field(min_length=2, max_length=500)] | None = (
        None
    )

    @field_validator("points")
    @classmethod
    def _sorted(cls, points: tuple[tuple[float, float], ...] | None) -> Any:
        if points is None:
            return None
        ordered = tuple(sorted(set(points)))
        if len(ordered) < 2:
            raise ValueError("a curve needs at least two different points")
        for before, after in pairwise(ordered):
            if after[0] - before[0] < 1e-6:
                raise ValueError(f"two points give different values at {before[0]:g}; keep one")
        return ordered

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.polynomial is None) == (self.points is None):
            raise ValueError("give either polynomial or points")
        return self


def _as_curve(value: Any) -> Any:
    return value if isinstance(value, dict | CurveSpec) else {"polynomial": [value]}


def _fractions(curve: CurveSpec) -> CurveSpec:
    if curve.polynomial and len(curve.polynomial) > 1:
        raise ValueError("give one number, or points of [load, efficiency]")
    for load, value in curve.points or [(1.0, (curve.polynomial or [0])[0])]:
        if not 0.05 <= value <= 1:
            remedy = f"write {value / 100:g}" if 5 <= value <= 100 else "it must lie between 0.05 and 1"
            raise ValueError(f"{value:g} is not an efficiency as a fraction ({remedy})")
        if load > 2:
            raise ValueError(f"load {load:g} is not a fraction of rated power (write {load / 100:g})")
    return curve


LoadCurve = Annotated[
    CurveSpec,
    BeforeValidator(_as_curve, json_schema_input_type=float | CurveSpec),
    AfterValidator(_fractions),
]


class PumpModelSpec(Section):
    """A data sheet."""

    head_m: CurveSpec
    efficiency_pct: CurveSpec | None = None
    shaft_power_kw: CurveSpec | None = None
    input_power_kw: CurveSpec | None = Field(
        None, description="At the motor's terminals, instead of shaft_power_kw"
    )
    npsh_required_m: CurveSpec | None = None
    working_zone_m3h: Band
    type: Literal["centrifugal", "axial"] = "centrifugal"
    efficiency_speed_exponent: Annotated[Number, Field(ge=0, le=1)] = 0.36
    efficiency_floor_pct: Annotated[Positive, Field(lt=100)] | None = Field(
        None, description="Least best efficiency when new"
    )
    acceptance_grade: Literal["1U", "1E", "1B", "2B", "2U", "3B"] | None = Field(
        None, description="Of ISO 9906; 2B by default, and wider under 10 kW"
    )
    overhaul_cost: Positive | None = None
    nominal_speed_rpm: Positive | None = None
    impeller_diameter_mm: Positive | None = None

    @model_validator(mode="after")
    def _has_power(self) -> Self:
        if not (self.efficiency_pct or self.shaft_power_kw or self.input_power_kw):
            raise ValueError("give efficiency_pct, shaft_power_kw or input_power_kw")
        if self.input_power_kw:
            raise FaultAt(
                ("input_power_kw",), "it needs the motor of a pump that has this model, and no shaft_power_kw"
            )
        if self.head_m.points and len(self.head_m.points) < 3:
            raise FaultAt(("head_m",), "a head curve needs at least three points, or one design point")
        return self


class Gauges(Section):
    """Where a pair of pressure gauges stands, for the height and velocity terms of head."""

    height_m: Number = Field(0.0, description="Discharge gauge above the suction gauge or level datum")
    suction_diameter_mm: Positive | None = None
    discharge_diameter_mm: Positive | None = None


class BoreholeSpec(Section):
    """A borehole that one pump has to itself. Levels are those of the pump's own `level_m` signal."""

    rest_level_m: Number
    min_level_m: Number = Field(description="Below it the pump runs dry")
    specific_yield_m3h_per_m: Positive
    recovery_time_s: Positive | None = None
    extra_lift_m: Number = Field(0.0, description="At rest, beyond system.static_head_m")

    @model_validator(mode="after")
    def _has_water(self) -> Self:
        if self.rest_level_m <= self.min_level_m:
            raise FaultAt(("rest_level_m",), "it must lie above min_level_m")
        return self


class PumpSpec(Section):
    id: Name
    model: Name
    drive: Literal["variable", "fixed"]
    motor_kw: Positive = Field(description="Rated shaft power")
    motor_efficiency: LoadCurve
    motor_voltage_v: Positive | None = Field(None, description="From the nameplate, for power from current")
    motor_power_factor: Annotated[Positive, Field(le=1)] | None = Field(None, description="Its cos φ")
    converter_efficiency: LoadCurve | None = None
    min_frequency_hz: Positive | None = Field(None, description="Half the nominal frequency by default")
    max_frequency_hz: Positive | None = None
    skip_bands_hz: tuple[Band, ...] = ()
    ramp_hz_per_s: Positive = 2.5
    motor: Literal["dry", "submersible"] | None = Field(None, description="Submersible in a borehole")
    max_starts_per_hour: Annotated[int, Field(ge=1, le=120)] | None = None
    cooling_flow_m3h: Positive | None = None
    efi_reference_kwh_m3: Positive | None = None
    pipe_resistance_m_per_m3h2: NonNegative | None = Field(
        None, description="Of its own main, for the monthly review"
    )
    in_service: bool = True
    installed: date | None = None
    gauges: Gauges = Gauges()
    borehole: BoreholeSpec | None = None

    @field_validator("skip_bands_hz")
    @classmethod
    def _merged(cls, bands: tuple[tuple[float, float], ...]) -> Any:
        merged: list[tuple[float, float]] = []
        for low, high in sorted(bands):
            if merged and low < merged[-1][1]:
                low, high = merged[-1][0], max(high, merged.pop()[1])
            merged.append((low, high))
        return tuple(merged)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.id in ("station", "plc", "agent"):
            raise FaultAt(("id",), f"{self.id!r} is kept for signal names; choose another id")
        if self.drive == "fixed":
            for key in ("converter_efficiency", "min_frequency_hz", "max_frequency_hz", "skip_bands_hz"):
                if getattr(self, key):
                    raise FaultAt((key,), "a fixed pump has no converter; remove it or set drive: variable")
        return self
