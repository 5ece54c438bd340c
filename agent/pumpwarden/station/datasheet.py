"""Builds a pump model's curves, and refuses those that no pump could have."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

from pumpwarden.hydraulics.curves import Curve, Shape, polynomial, through
from pumpwarden.hydraulics.pump import PumpCurves
from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.station.base import FaultAt
from pumpwarden.station.pumps import CurveSpec, PumpModelSpec


def build_curve(spec: CurveSpec, shape: Shape) -> Curve:
    return through(spec.points, shape) if spec.points else polynomial(spec.polynomial or ())


@lru_cache(maxsize=256)  # A fleet's stations share their models.
def build_curves(spec: PumpModelSpec) -> PumpCurves:
    """Raises FaultAt, with the key of the curve that is to blame."""
    head = build_curve(spec.head_m, "head")
    efficiency = build_curve(spec.efficiency_pct, "efficiency") if spec.efficiency_pct else None
    power = build_curve(spec.shaft_power_kw, "line") if spec.shaft_power_kw else None
    npsh = build_curve(spec.npsh_required_m, "line") if spec.npsh_required_m else None
    left, right = spec.working_zone_m3h
    zone = [left + (right - left) * step / 50 for step in range(51)]
    _check_points(spec)
    _check_head(head, zone)
    if efficiency:
        _check_efficiency("efficiency_pct", [(flow, efficiency(flow)) for flow in zone])
    for key, curve in (("shaft_power_kw", power), ("npsh_required_m", npsh)):
        if curve and curve(lowest := min(zone, key=curve)) <= 0:
            raise FaultAt((key,), f"it is {curve(lowest):.3g} at {lowest:.4g} m³/h; it must be positive")
    if power:
        implied = [(flow, 100 * hydraulic_power_kw(flow, head(flow)) / power(flow)) for flow in zone]
        _check_efficiency("shaft_power_kw", implied)
    return PumpCurves(head, (left, right), efficiency, power, npsh, spec.efficiency_speed_exponent)


def _check_points(spec: PumpModelSpec) -> None:
    for key in ("head_m", "efficiency_pct", "shaft_power_kw", "npsh_required_m"):
        curve: CurveSpec | None = getattr(spec, key)
        for flow, value in (curve and curve.points) or ():
            if value < 0 or (key == "efficiency_pct" and value >= 100):
                raise FaultAt((key,), f"no pump has {value:g} at {flow:g} m³/h; check that point")


def _check_head(head: Curve, zone: list[float]) -> None:
    order = "check the points, or that coefficients run from the constant up"
    if head(0.0) <= 0:
        raise FaultAt(("head_m",), f"the shut-off head is {head(0.0):.3g} m; {order}")
    if head(lowest := min((zone[0] * step / 100 for step in range(100)), key=head)) <= 0:
        raise FaultAt(("head_m",), f"it dips to {head(lowest):.3g} m near {lowest:.4g} m³/h; {order}")
    heads = [head(flow) for flow in zone]
    peak = heads.index(max(heads))
    if peak > len(zone) / 2 or heads[-1] >= heads[peak] or head(zone[-1] * 1.01) >= heads[-1]:
        raise FaultAt(("head_m",), f"head does not fall as flow rises through the working zone; {order}")
    for flow, (before, after) in zip(zone[peak:], pairwise(heads[peak:]), strict=False):
        if after > before + 1e-9:
            raise FaultAt(("head_m",), f"head rises again near {flow:.4g} m³/h, in the working zone; {order}")
    if min(heads) <= 0:
        message = f"the head curve is at {min(heads):.3g} m inside this zone; narrow it, or check head_m"
        raise FaultAt(("working_zone_m3h",), message)


def _check_efficiency(key: str, samples: list[tuple[float, float]]) -> None:
    best = max(value for _, value in samples)
    if 0 < best <= 1 and key == "efficiency_pct":
        raise FaultAt((key,), f"it peaks at {best:.2f}; write percent, not fractions")
    for flow, value in samples:
        if not 1 < value < 100:
            message = f"it gives an efficiency of {value:.4g} % at {flow:.4g} m³/h; check the curve and zone"
            raise FaultAt((key,), message)
