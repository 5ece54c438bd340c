"""What a policy does about one duty, with the safest fallback where no safe setting gives it."""

from __future__ import annotations

from collections.abc import Callable

from pumpwarden.regimes.fullspeed import bypass, throttle
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.nearest import along, at_their_limit, more_head, nearest
from pumpwarden.regimes.point import Plan, Regime
from pumpwarden.regimes.policies import STAGING, Choice, Policy, Pumps
from pumpwarden.station.model import Station

POLICIES = ("optimal", "sequence", "throttle", "bypass")


def flow_ceiling_m3h(pumps: Pumps) -> float:
    """A flow that these pumps cannot safely pass at any head."""
    return 1.01 * sum(pump.curves.zone_m3h[1] * pump.max_speed for pump in pumps)


def plan(
    station: Station,
    flow_m3h: float,
    head_m: float | None = None,
    policy: str = "optimal",
    *,
    level_m: float | None = None,
    pumps: Pumps | None = None,
) -> Plan:
    """`head_m` defaults to the station's target, and `pumps` to those in service."""

    def head_for(flow: float) -> float:
        return station.target_head_m(flow, level_m) if head_m is None else head_m

    limits = Limits(station, level_m)
    choice = Choice(station.in_service if pumps is None else pumps)
    needed_m = head_for(flow_m3h)
    if flow_m3h <= 0:
        return Plan(flow_m3h, needed_m, Regime(needed_m, ()), None, 0.0, 0.0)
    if not choice.pumps:
        return Plan(flow_m3h, needed_m, Regime(needed_m, ()), "no pump is available", 0.0, 0.0, "too_high")
    if policy in ("throttle", "bypass"):
        return (throttle if policy == "throttle" else bypass)(limits, choice.pumps, flow_m3h, needed_m)
    return plan_within(limits, STAGING[policy], choice, flow_m3h, head_for)


def plan_within(
    limits: Limits, policy: Policy, choice: Choice, flow_m3h: float, head_for: Callable[[float], float]
) -> Plan:
    head_m = head_for(flow_m3h)
    exact = policy.solve(limits, choice, flow_m3h, head_m)
    if exact is not None:
        return Plan(flow_m3h, head_m, exact, None, exact.power_kw, flow_m3h)
    cause = f"no safe setting gives {flow_m3h:.1f} m³/h at {head_m:.2f} m"
    stopped = Regime(head_m, ())
    stores = limits.station.stores
    least_m3h = max(flow_m3h, limits.station.destination.scouring_flow_m3h)
    if not stores:
        lifted = nearest(limits, policy, choice, more_head(limits, choice.pumps, flow_m3h, head_m))
        if lifted is not None:
            reason = f"{cause}; the nearest safe one gives {lifted.head_m - head_m:.2f} m more head"
            return Plan(flow_m3h, head_m, lifted, reason, lifted.power_kw, flow_m3h, "more_head")
    ceiling_m3h = flow_ceiling_m3h(choice.pumps)
    above = None
    if least_m3h < ceiling_m3h:
        above = nearest(limits, policy, choice, along(head_for, least_m3h, ceiling_m3h))
    below = nearest(limits, policy, choice, along(head_for, min(flow_m3h, ceiling_m3h), 1e-6))
    if above is None and not stores:
        above, below = _beyond_the_curve(limits, policy, choice, flow_m3h, head_m, below)
    if above is None:
        if below is None:
            reason = f"{cause}: no pump can work safely at that head"
            return Plan(flow_m3h, head_m, stopped, reason, 0.0, 0.0, "too_high")
        reason = f"{cause}: demand is too high; with the pumps at their limit it is {below.flow_m3h:.1f} m³/h"
        return Plan(flow_m3h, head_m, below, reason, below.power_kw, below.flow_m3h, "too_high")
    lower = below or stopped
    share = (flow_m3h - lower.flow_m3h) / max(above.flow_m3h - lower.flow_m3h, 1e-9)
    mean_kw = share * above.power_kw + (1 - share) * lower.power_kw
    if stores:
        reason = f"no steady setting gives {flow_m3h:.1f} m³/h, so pumps cycle: "
        reason += f"they give {above.flow_m3h:.1f} m³/h for {share:.0%} of the time"
        return Plan(flow_m3h, head_m, above, reason, mean_kw, flow_m3h, "cycling")
    if below is None:
        reason = f"{cause}: demand is too low, below {above.flow_m3h:.1f} m³/h; pumps sleep between runs"
        return Plan(flow_m3h, head_m, stopped, reason, mean_kw, flow_m3h, "too_low", above)
    reason = f"{cause}: demand lies in a gap between {below.flow_m3h:.1f} and {above.flow_m3h:.1f} m³/h"
    return Plan(flow_m3h, head_m, above, reason, mean_kw, flow_m3h, "gap")


def _beyond_the_curve(
    limits: Limits, policy: Policy, choice: Choice, flow_m3h: float, head_m: float, below: Regime | None
) -> tuple[Regime | None, Regime | None]:
    """The regimes above and below a flow, for pumps that are safe only at more head than the system asks."""
    most = at_their_limit(limits, choice.pumps, head_m)
    if most.flow_m3h <= flow_m3h:
        more = most.duties and (below is None or most.flow_m3h > 1.2 * below.flow_m3h)
        return None, most if more else below
    higher = along(lambda _: most.head_m, flow_m3h, most.flow_m3h * 1.001)
    return nearest(limits, policy, choice, higher) or most, below
