"""The station file's description of what the pumps draw from and deliver to."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pumpwarden.station.base import FaultAt, NonNegative, Number, Positive, Section

Kind = Literal["network", "wet_well", "borehole"]

_ONLY_FOR: dict[str, tuple[Kind, ...]] = {
    "inlet_head_m": ("network",),
    "outlet_level_m": ("wet_well",),
    "max_level_m": ("wet_well",),
    "area_m2": ("wet_well",),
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


class SystemSpec(Section):
    kind: Kind
    static_head_m: NonNegative | None = None
    resistance_m_per_m3h2: NonNegative
    inlet_head_m: Number | None = Field(None, description="The inlet pressure at which static_head_m holds")
    max_head_m: Positive | None = Field(None, description="The most that the header may carry")
    min_level_m: Number | None = Field(None, description="Below it the pumps run dry")
    max_level_m: Number | None = Field(None, description="Above it the well overflows")
    outlet_level_m: Number | None = None
    area_m2: Positive | None = None
    main_diameter_mm: Positive | None = None
    min_velocity_m_s: Positive | None = Field(None, description="0.7 by default where the diameter is given")
    specific_yield_m3h_per_m: Positive | None = None
    rest_level_m: Number | None = None
    recovery_time_s: Positive | None = None
    installed: date | None = Field(None, description="When the pipes were laid")
    suction: Suction | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for key, kinds in _ONLY_FOR.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise FaultAt((key,), f"this belongs to kind: {kinds[0]}; remove it or change the kind")
        if self.kind == "wet_well":
            self._check_well()
        elif self.static_head_m is None:
            raise ValueError("static_head_m is missing; add it")
        elif self.static_head_m == 0 and self.resistance_m_per_m3h2 == 0:
            raise FaultAt(("static_head_m",), "with no resistance either, the system needs no pump")
        if (
            self.rest_level_m is not None
            and self.min_level_m is not None
            and self.rest_level_m <= self.min_level_m
        ):
            raise FaultAt(("rest_level_m",), "it must lie above min_level_m")
        if self.max_head_m is not None and self.max_head_m <= (self.static_head_m or 0):
            raise FaultAt(("max_head_m",), "it must lie above static_head_m")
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
