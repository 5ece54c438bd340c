"""Pumps at full speed without converters: where they meet the system, and the two ways to waste the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.point import Duty, Plan, Regime
from pumpwarden.regimes.policies import Pumps
from pumpwarden.station.model import Station, balance_head_m


def at_head(pumps: Pumps, speeds: Mapping[str, float], head_m: float) -> Regime:
    duties = (Duty(pump, speeds[pump.id], pump.flow_at(speeds[pump.id], head_m), head_m) for pump in pumps)
    return Regime(head_m, tuple(duties))


def against(pumps: Pumps, speeds: Mapping[str, float], excess: Callable[[float, float], float]) -> Regime:
    """The regime at the head where `excess(flow, head)` is zero."""
    return at_head(pumps, speeds, balance_head_m(pumps, speeds, excess))


def on_system(station: Station, speeds: Mapping[str, float], level_m: float | None = None) -> Regime:
    """Where pumps at these speeds meet the system curve."""
    pumps = [station.pump(pump_id) for pump_id in speeds]
    return at_head(pumps, speeds, station.head_on_system_m(speeds, level_m))


def transitions(station: Station, level_m: float | None = None) -> list[Regime]:
    """Where the first one, two, … pumps meet the system curve at full speed."""
    pumps = station.in_service
    return [
        on_system(station, {p.id: p.max_speed for p in pumps[:count]}, level_m)
        for count in range(1, len(pumps) + 1)
    ]


def throttled(pumps: Pumps, flow_m3h: float) -> Regime:
    """These pumps, direct on line, held back by a valve to this flow."""
    direct = [pump.direct_on_line() for pump in pumps]
    regime = against(direct, {pump.id: 1.0 for pump in direct}, lambda flow, _: flow_m3h - flow)
    if abs(regime.flow_m3h - flow_m3h) > 1e-3 * flow_m3h and len(direct) == 1:  # Left of a hump.
        head_m = direct[0].head_at(flow_m3h, 1.0)
        return Regime(head_m, (Duty(direct[0], 1.0, flow_m3h, head_m),))
    return regime


def throttle(limits: Limits, pumps: Pumps, flow_m3h: float, head_m: float) -> Plan:
    return _staged(
        limits,
        pumps,
        flow_m3h,
        head_m,
        lambda open_valve: throttled([d.pump for d in open_valve.duties], flow_m3h),
    )


def bypass(limits: Limits, pumps: Pumps, flow_m3h: float, head_m: float) -> Plan:
    return _staged(limits, pumps, flow_m3h, head_m, lambda open_valve: open_valve)


def _staged(
    limits: Limits, pumps: Pumps, flow_m3h: float, head_m: float, regulate: Callable[[Regime], Regime]
) -> Plan:
    direct = [pump.direct_on_line() for pump in pumps]
    speeds = {pump.id: 1.0 for pump in direct}
    for count in range(1, len(direct) + 1):
        regime = at_head(direct[:count], speeds, head_m)
        if regime.flow_m3h >= flow_m3h:
            regime = regulate(regime)
            reason = "; ".join(map(str, limits.regime_violations(regime))) or None
            return Plan(flow_m3h, head_m, regime, reason, regime.power_kw, flow_m3h)
    # The pumps cannot hold a head that belongs to a flow they do not reach; it falls to the system's.
    fallen = against(
        direct, speeds, lambda flow, head: head - limits.station.required_head_m(flow, limits.level_m)
    )
    if head_m == limits.station.required_head_m(flow_m3h, limits.level_m):
        regime = fallen
    reason = f"demand is too high; all pumps at full speed give {regime.flow_m3h:.1f} m³/h at {head_m:.2f} m"
    return Plan(flow_m3h, head_m, regime, reason, regime.power_kw, regime.flow_m3h, "too_high")
