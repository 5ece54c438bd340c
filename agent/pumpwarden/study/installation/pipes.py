"""The system curve from a list of pipes and fittings."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple, Self

from fluids.friction import LAMINAR_TRANSITION_PIPE, friction_factor
from pydantic import Field, model_validator

from pumpwarden.hydraulics.water import (
    velocity_head_m,
    velocity_m_s,
    water_density_kg_m3,
    water_viscosity_mm2_s,
)
from pumpwarden.station.base import FaultAt, Name, NonNegative, Number, Section
from pumpwarden.station.system import Fluid
from pumpwarden.study.installation.duty import static_head_m
from pumpwarden.study.installation.fittings import Bore, Fitting, loss_coefficient
from pumpwarden.study.installation.sheets import rounded

CURVE_POINTS = 10
POOR_FIT = 0.05  # The worst error, as a share of the loss at the largest flow.
FASTEST_USUAL_M_S = 5.0


class Liquid(Fluid):
    """Density and viscosity are those of water at this temperature, unless they are given."""

    viscosity_mm2_s: Annotated[Number, Field(ge=0.1, le=1e5)] | None = None


class Pipe(Section):
    name: Name | None = None
    length_m: NonNegative
    diameter_mm: Bore
    roughness_mm: NonNegative
    parallel: Annotated[int, Field(ge=1, le=100)] = 1
    suction: bool = False
    fittings: tuple[Fitting, ...] | None = None

    @model_validator(mode="after")
    def _open(self) -> Self:
        if self.roughness_mm > self.diameter_mm / 10:
            raise FaultAt(("roughness_mm",), "it is over a tenth of the diameter; both are in mm")
        return self


class Pipework(Section):
    flow_m3h: Annotated[Number, Field(ge=0.01, le=1e7)]
    lift_m: Number | None = None
    outlet_pressure_kpa: Number = 0.0
    fluid: Liquid = Liquid()
    pipes: Annotated[tuple[Pipe, ...], Field(min_length=1, max_length=1000)]

    @model_validator(mode="after")
    def _whole_static_head(self) -> Self:
        if self.outlet_pressure_kpa and self.lift_m is None:
            raise FaultAt(("outlet_pressure_kpa",), "a static head also needs lift_m; add it, if only as 0")
        return self

    @property
    def density_kg_m3(self) -> float:
        given = "density_kg_m3" in self.fluid.model_fields_set
        return self.fluid.density_kg_m3 if given else water_density_kg_m3(self.fluid.temperature_c)

    @property
    def viscosity_mm2_s(self) -> float:
        return self.fluid.viscosity_mm2_s or water_viscosity_mm2_s(self.fluid.temperature_c)


class Loss(NamedTuple):
    velocity_m_s: float
    reynolds: float
    friction_factor: float
    fittings_k: float
    friction_m: float
    fittings_m: float

    @property
    def total_m(self) -> float:
        return self.friction_m + self.fittings_m


def pipe_loss(pipe: Pipe, flow_m3h: float, viscosity_mm2_s: float) -> Loss:
    """h = (λ·L/d + ΣK)·v²/(2g), with λ by Colebrook, or 64/Re in laminar flow. Parallel pipes share the flow.

    >>> round(pipe_loss(Pipe(length_m=600, diameter_mm=210.1, roughness_mm=0.05), 200, 1.0).total_m, 1)
    6.1
    """
    own_m3h = flow_m3h / pipe.parallel
    speed_m_s, dynamic_m = velocity_m_s(own_m3h, pipe.diameter_mm), velocity_head_m(own_m3h, pipe.diameter_mm)
    reynolds = 1000 * speed_m_s * pipe.diameter_mm / viscosity_mm2_s
    friction = friction_factor(reynolds, pipe.roughness_mm / pipe.diameter_mm)
    k = sum((loss_coefficient(part, pipe.diameter_mm, friction) for part in pipe.fittings or ()), 0.0)
    friction_m = friction * 1000 * pipe.length_m / pipe.diameter_mm * dynamic_m
    return Loss(speed_m_s, reynolds, friction, k, friction_m, k * dynamic_m)


def resistance(flows_m3h: list[float], losses_m: list[float]) -> float:
    """The S of least squares in loss = S·Q²: Σh·Q²/ΣQ⁴, in m per (m³/h)².

    >>> resistance([10, 20], [1, 4])
    0.01
    """
    return sum(h * q**2 for q, h in zip(flows_m3h, losses_m, strict=True)) / sum(q**4 for q in flows_m3h)


def system_curve(work: Pipework) -> dict[str, Any]:
    """The station file's `system` keys, each pipe at the largest flow, and the true curve beside S·Q²."""
    flows = [work.flow_m3h * (step + 1) / CURVE_POINTS for step in range(CURVE_POINTS)]
    table = [[pipe_loss(pipe, flow, work.viscosity_mm2_s) for pipe in work.pipes] for flow in flows]
    losses = [sum(loss.total_m for loss in row) for row in table]
    fitted = rounded(resistance(flows, losses), 5)
    worst_m = max(abs(fitted * flow**2 - loss) for flow, loss in zip(flows, losses, strict=True))
    names = [pipe.name or f"pipe {index + 1}" for index, pipe in enumerate(work.pipes)]
    notes = [note for name, loss in zip(names, table[-1], strict=True) for note in _doubts(name, loss)]
    if worst_m > POOR_FIT * losses[-1]:
        notes.append(f"S·Q² fits these pipes poorly: it is up to {worst_m:.2f} m off")
    system, static_m = {"resistance_m_per_m3h2": fitted}, None
    if work.lift_m is not None:
        static_m = static_head_m(work.lift_m, work.outlet_pressure_kpa, work.density_kg_m3)
        if static_m < 0:
            notes.append(f"the static head is {static_m:.2f} m, and the station file takes none below 0")
        else:
            system = {"static_head_m": round(static_m, 2)} | system
    return {
        "system": system,
        "suction_loss_m_per_m3h2": _suction_resistance(work, flows, table),
        "flow_m3h": work.flow_m3h,
        "loss_m": losses[-1],
        "head_m": None if static_m is None else static_m + losses[-1],
        "worst_error_m": worst_m,
        "pipes": [{"name": name} | loss._asdict() for name, loss in zip(names, table[-1], strict=True)],
        "curve": [
            {"flow_m3h": flow, "loss_m": loss, "fitted_loss_m": fitted * flow**2}
            for flow, loss in zip(flows, losses, strict=True)
        ],
        "notes": notes,
    }


def _suction_resistance(work: Pipework, flows: list[float], table: list[list[Loss]]) -> float | None:
    """Against one pump's flow, as the station file wants it. The most divided suction pipe is one pump's."""
    pumps = max((pipe.parallel for pipe in work.pipes if pipe.suction), default=0)
    if not pumps:
        return None
    losses = [
        sum(loss.total_m for pipe, loss in zip(work.pipes, row, strict=True) if pipe.suction) for row in table
    ]
    return float(rounded(resistance([flow / pumps for flow in flows], losses), 5))


def _doubts(name: str, loss: Loss) -> list[str]:
    if loss.velocity_m_s > FASTEST_USUAL_M_S:
        return [f"{name}: {loss.velocity_m_s:.1f} m/s is very fast; check its diameter and the flow"]
    if loss.reynolds < 2 * LAMINAR_TRANSITION_PIPE:
        return [
            f"{name}: the flow is not fully turbulent (Re {loss.reynolds:.0f}), so fittings may lose more"
        ]
    return []
