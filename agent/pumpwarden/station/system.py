"""The station file's description of what the pumps draw from and deliver to."""

from __future__ import annotations

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pumpwarden.station.base import FaultAt, NonNegative, Number, Positive, Section
from pumpwarden.station.shape import Shape

Kind = Literal["network", "wet_well", "borehole"]

_ONLY_FOR: dict[str, tuple[Kind, ...]] = {
    "inlet_head_m": ("network",),
    "outlet_level_m": ("wet_well",),
    "max_level_m": ("wet_well",),
    "area_m2": ("wet_well",),
    "volume_m3": ("wet_well",),
    "tank": ("network", "borehole"),
    "min_velocity_m_s": ("wet_well",),
    "specific_yield_m3h_per_m": ("borehole",),
    "rest_level_m": ("borehole",),
    "recovery_time_s": ("borehole",),
}


class Fluid(Section):
    density_kg_m3: Annotated[Number, Field(ge=500, le=2500)] = 1000.0
    temperature_c: Annotated[Number, Field(ge=0, le=100)] = 20.0


class Suction(Section):
    """Heights are on the scale of `station.level_m`."""

    pump_level_m: Number = Field(description="The impeller's eye")
    water_level_m: Number | None = Field(None, description="The lowest level, where none is measured")
    loss_m_per_m3h2: NonNegative = Field(0.0, description="Of one pump's suction line")
    npsh_margin_m: NonNegative = 0.5
    inlet_level_m: Number | None = None
    inlet_diameter_mm: Positive | None = None

    @model_validator(mode="after")
    def _whole_inlet(self) -> Self:
        if (self.inlet_level_m is None) != (self.inlet_diameter_mm is None):
            raise ValueError("submergence needs both inlet_level_m and inlet_diameter_mm")
        return self


class VolumeSpec(Section):
    points: Annotated[tuple[tuple[Number, NonNegative], ...], Field(min_length=2, max_length=2000)] = Field(
        description="Each is [level in m, volume in m³]"
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        ordered = sorted(set(self.points))
        for below, above in pairwise(ordered):
            if above[0] - below[0] < 1e-6 or above[1] < below[1]:
                raise FaultAt(
                    ("points",),
                    f"volume must rise with level, but is {below[1]:g} m³ at {below[0]:g} m "
                    f"and {above[1]:g} m³ at {above[0]:g} m; each point is [level, volume]",
                )
        if ordered[-1][1] - ordered[0][1] < 1e-6:
            raise FaultAt(("points",), "they hold no water; each point is [level, volume]")
        return self


class _Sized(Section):
    area_m2: Positive | None = None
    volume_m3: VolumeSpec | None = Field(
        None, description="Instead of area_m2, where the walls are not upright"
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.area_m2 and self.volume_m3:
            raise FaultAt(("volume_m3",), "area_m2 gives the volume already; keep one of the two")
        return self

    @property
    def shape(self) -> Shape | None:
        if self.volume_m3:
            return Shape.through(sorted(set(self.volume_m3.points)))
        return Shape((0.0, 1.0), (0.0, self.area_m2)) if self.area_m2 else None


class TankSpec(_Sized):
    """A tank that the pumps fill, or that floats on their network. Levels are those of `station.tank_level_m`."""

    min_level_m: Number = Field(description="The reserve, which is never traded for money")
    max_level_m: Number = Field(description="Above it the tank overflows")
    report_s: Annotated[Number, Field(ge=0, le=1800)] = Field(
        0.0, description="Where telemetry brings its level only so often"
    )

    @model_validator(mode="after")
    def _holds_water(self) -> Self:
        if not (self.area_m2 or self.volume_m3):
            raise ValueError("give area_m2 or volume_m3")
        if self.max_level_m - self.min_level_m < 0.1:
            raise FaultAt(("max_level_m",), "it must lie at least 0.1 m above min_level_m")
        return self


class SystemSpec(_Sized):
    kind: Kind
    static_head_m: Number | None = Field(None, description="At no flow; with a tank, at tank level 0")
    resistance_m_per_m3h2: NonNegative
    inlet_head_m: Number | None = Field(None, description="The inlet pressure at which static_head_m holds")
    max_head_m: Positive | None = Field(None, description="The most that the header may carry")
    min_level_m: Number | None = Field(None, description="Below it the pumps run dry")
    max_level_m: Number | None = Field(None, description="Above it the well overflows")
    outlet_level_m: Number | None = None
    main_diameter_mm: Positive | None = None
    min_velocity_m_s: Positive | None = Field(None, description="0.7 by default where the diameter is given")
    specific_yield_m3h_per_m: Positive | None = None
    rest_level_m: Number | None = None
    recovery_time_s: Positive | None = None
    installed: date | None = Field(None, description="When the pipes were laid")
    suction: Suction | None = None
    tank: TankSpec | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise FaultAt((key,), f"this belongs to kind: {kinds[0]}; remove it or change the kind")
        if self.tank and self.static_head_m is not None and self.static_head_m + self.tank.min_level_m < 0:
            raise FaultAt(("static_head_m",), "with the tank at min_level_m, the head must be 0 or more")
        if not self.tank and (self.static_head_m or 0) < 0:
            raise FaultAt(("static_head_m",), "it must be at least 0")
        if self.kind == "wet_well":
            self._check_well()
        elif self.static_head_m is None:
            raise ValueError("static_head_m is missing; add it")
        elif self.static_head_m == 0 and self.resistance_m_per_m3h2 == 0 and not self.tank:
            raise FaultAt(("static_head_m",), "with no resistance either, the system needs no pump")
        if (
            self.rest_level_m is not None
            and self.min_level_m is not None
            and self.rest_level_m <= self.min_level_m
        ):
            raise FaultAt(("rest_level_m",), "it must lie above min_level_m")
        if self.max_head_m is not None and self.max_head_m <= (self.static_head_m or 0):
            raise FaultAt(("max_head_m",), "it must lie above static_head_m")
        if (
            self.max_head_m
            and self.tank
            and self.max_head_m <= (self.static_head_m or 0) + self.tank.max_level_m
        ):
            raise FaultAt(("max_head_m",), "it must lie above static_head_m with the tank full")
        has_level = self.min_level_m is not None or (self.suction and self.suction.water_level_m is not None)
        if self.suction and not has_level:
            raise FaultAt(("suction",), "water_level_m is missing; add the lowest level at the suction")
        return self

    def _check_well(self) -> None:
        if self.min_level_m is None or self.max_level_m is None:
            raise ValueError("a wet well needs min_level_m and max_level_m")
        if self.min_level_m >= self.max_level_m:
            raise FaultAt(("max_level_m",), "it must lie above min_level_m")
        if (self.outlet_level_m is None) == (self.static_head_m is None):
            raise ValueError("a wet well needs either outlet_level_m or static_head_m")
        if self.outlet_level_m is not None and self.outlet_level_m <= self.max_level_m:
            raise FaultAt(("outlet_level_m",), "it must lie above max_level_m, on the same scale")
        if self.min_velocity_m_s is not None and self.main_diameter_mm is None:
            raise FaultAt(("min_velocity_m_s",), "a velocity needs main_diameter_mm; add it")
