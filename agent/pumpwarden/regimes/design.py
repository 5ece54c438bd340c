"""Checks of a station's design: whether its pumps can serve its whole range of demand safely."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from pumpwarden.hydraulics.roots import edge
from pumpwarden.hydraulics.water import hydraulic_power_kw, sump_volume_m3
from pumpwarden.regimes.fullspeed import on_system, transitions
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import flow_ceiling_m3h, plan
from pumpwarden.regimes.point import Duty
from pumpwarden.regimes.policies import STAGING, Choice
from pumpwarden.station.model import USUAL_CONVERTER_EFFICIENCY, Pump, Station

LEAST_MOTOR_MARGIN = 0.05
# The usual preferred region of a pump, as shares of its best-efficiency flow.
PREFERRED_SHARES = (0.7, 1.2)


class Finding(NamedTuple):
    code: str
    message: str
    pump: str | None = None


def dissimilarity(station: Station) -> float | None:
    """τ = (Q_B − Q_fixed)/Q_Z at the first transition head. It applies where a fixed pump joins one drive."""
    pumps = station.in_service
    if len(pumps) < 2 or not pumps[0].variable or pumps[1].variable:
        return None
    driven, fixed = pumps[:2]
    first = transitions(station)[0]
    left_m3h = driven.curves.zone_m3h[0]
    at_left_edge = left_m3h * (first.head_m / driven.head_at(left_m3h, 1.0)) ** 0.5
    return (first.flow_m3h - fixed.flow_at(1.0, first.head_m)) / at_left_edge if first.flow_m3h else None


def safe_bands_m3h(station: Station, steps: int = 150) -> list[tuple[float, float]]:
    """The bands of demand that some setting serves at exactly the target head."""
    limits, choice = Limits(station), Choice(station.in_service)

    def safe(flow_m3h: float) -> bool:
        return bool(STAGING["optimal"].solve(limits, choice, flow_m3h, station.target_head_m(flow_m3h)))

    step_m3h = flow_ceiling_m3h(choice.pumps) / steps
    bands = []
    for inside, run in groupby(
        (step_m3h * (index + 1) for index in range(steps if step_m3h else 0)), key=safe
    ):
        flows = list(run)
        if inside:
            low, high = flows[0], flows[-1]
            bands.append((edge(safe, low, low - step_m3h, 10), edge(safe, high, high + step_m3h, 10)))
    return bands


def share_of_best(duty: Duty) -> float:
    """A duty's flow over the pump's best-efficiency flow at that speed."""
    return duty.flow_m3h / (duty.speed * duty.pump.curves.best_m3h)


def duties_at(station: Station, flow_m3h: float) -> tuple[Duty, ...]:
    """Where the pumps work at this demand under the station's policy, whenever they run."""
    point = plan(station, flow_m3h, policy=station.file.control.policy)
    return (point.awake or point.regime).duties


def motor_load(station: Station, pump: Pump) -> float:
    """Shaft power over the rating, alone at full speed, and no further right than the working zone."""
    alone_m3h = on_system(station, {pump.id: pump.max_speed}).flow_m3h
    flow_m3h = min(alone_m3h, pump.curves.zone_m3h[1] * pump.max_speed)
    return pump.shaft_power_kw(flow_m3h, pump.max_speed) / pump.spec.motor_kw


def design_findings(station: Station, likeliest_m3h: float | None = None) -> list[Finding]:
    if not station.in_service:
        return [Finding("no_pumps", "no pump is in service")]
    findings = [
        Finding(
            "one_point_curve",
            f"model {name} has one design point, so its curve is drawn by EPANET's rule: a third more head at no flow, "
            "and none at twice the flow. Enter the data sheet's curve before you trust limits or wear",
        )
        for name in station.drawn_from_a_point
    ]
    findings += _range_findings(station)
    for pump in station.in_service:
        findings += _pump_findings(station, pump)
    findings += _match_findings(station, likeliest_m3h or station.file.study.likeliest_flow_m3h)
    return findings + list(_unchecked(station))


def _match_findings(station: Station, likeliest_m3h: float | None) -> Iterator[Finding]:
    least, most = PREFERRED_SHARES
    for pump in station.in_service:
        # On the system curve a pump is furthest right when it runs alone at full speed.
        share = share_of_best(on_system(station, {pump.id: pump.max_speed}).duties[0])
        if 0 < share < least:
            message = (
                f"even alone at full speed it gives only {100 * share:.0f} % of its best-efficiency flow"
            )
            yield Finding("best_efficiency", f"{message}; it has too little head for this system", pump.id)
    for duty in duties_at(station, likeliest_m3h) if likeliest_m3h else ():
        if not least <= (share := share_of_best(duty)) <= most:
            yield Finding(
                "best_efficiency",
                f"at the likeliest demand, {likeliest_m3h:.0f} m³/h, it gives {100 * share:.0f} % of its "
                f"best-efficiency flow; {100 * least:.0f} % to {100 * most:.0f} % is preferred",
                duty.pump.id,
            )


def _range_findings(station: Station) -> Iterator[Finding]:
    tau = dissimilarity(station)
    if tau is not None and tau < 1:
        yield Finding(
            "dissimilarity",
            f"τ = {tau:.2f} is below 1: when the second pump starts, the driven one is pushed left of its "
            "zone. A smaller fixed pump or a second drive closes the gap",
        )
    if station.well:
        yield from _sump_findings(station, station.well.working_volume_m3)
    if station.stores:
        yield from _storage_findings(station)
        return
    bands = safe_bands_m3h(station)
    if not bands:
        yield Finding("unsafe_band", "no demand can be met safely at exactly the target head")
    for (_, start), (end, _) in pairwise(bands):
        message = f"no setting serves {start:.0f} to {end:.0f} m³/h at the target head; it takes more head"
        yield Finding("unsafe_band", message)


def _storage_findings(station: Station) -> Iterator[Finding]:
    file, tank = station.file, station.tank
    if station.well and file.economics.prices_vary and not station.plans and file.planning.enabled is None:
        why = "holds under an hour of pumping" if station.well.shape else "has no area_m2 or volume_m3"
        yield Finding(
            "not_planned", f"the well {why}, so it is run by its level and prices are only recorded"
        )
    if (
        tank
        and not on_system(
            station.at(tank.max_level_m), {p.id: p.max_speed for p in station.in_service}
        ).flow_m3h
    ):
        yield Finding("shutoff_head", "the pumps cannot lift water to the top of the tank")
    if tank:
        held_m3 = tank.shape.volume_m3(tank.stop_m) - tank.shape.volume_m3(tank.start_m)
        pump = station.in_service[0]
        needed_m3 = sump_volume_m3(
            on_system(station, {pump.id: pump.max_speed}).flow_m3h, pump.starts_per_hour
        )
        if held_m3 < needed_m3:
            message = (
                f"the tank holds {held_m3:.1f} m³ between start and stop level, and its pumps' starts need"
            )
            yield Finding("tank_volume", f"{message} {needed_m3:.1f} m³; it may overflow while a pump stops")
    for pump in station.in_service if tank else ():
        safe_m3h = (pump.borehole or station.source).safe_yield_m3h
        if (least_m3h := on_system(station, {pump.id: pump.min_speed}).flow_m3h) > safe_m3h:
            message = (
                f"it takes at least {least_m3h:.0f} m³/h, and its borehole gives {safe_m3h:.0f} for long"
            )
            yield Finding("overdrawn", f"{message}; a schedule will not use it", pump.id)


def _sump_findings(station: Station, volume_m3: float | None) -> Iterator[Finding]:
    most_m3h, scouring_m3h = transitions(station)[-1].flow_m3h, station.destination.scouring_flow_m3h
    if most_m3h < scouring_m3h:
        yield Finding(
            "scouring", f"all pumps give {most_m3h:.0f} m³/h, and scouring takes {scouring_m3h:.0f}"
        )
    pump = station.in_service[0]
    if volume_m3 and (flow_m3h := on_system(station, {pump.id: pump.max_speed}).flow_m3h):
        needed_m3 = sump_volume_m3(flow_m3h, pump.starts_per_hour)
        if volume_m3 < needed_m3:
            yield Finding(
                "sump_volume",
                f"the well holds {volume_m3:.1f} m³ between stop and start level; {pump.starts_per_hour} "
                f"starts an hour need {needed_m3:.1f} m³",
                pump.id,
            )


def _pump_findings(station: Station, pump: Pump) -> Iterator[Finding]:
    curves = pump.curves
    left_m3h, right_m3h = curves.zone_m3h
    alone = on_system(station, {pump.id: pump.max_speed}).duties[0]
    if alone.flow_m3h <= 0:
        message = (
            f"its shut-off head, {pump.shutoff_head_m(pump.max_speed):.1f} m, cannot lift the static head"
        )
        yield Finding("shutoff_head", message, pump.id)
        return
    lowest = Limits(station).violations(alone)
    for violation in lowest:
        # A drive can slow down; what it cannot mend is left of its zone.
        if not pump.variable or violation.rule in ("zone_left", "npsh", "submergence", "cooling_flow"):
            sentence = str(violation._replace(pump=None))
            yield Finding(violation.rule, f"alone at full speed on the system curve, {sentence}", pump.id)
    if (load := motor_load(station, pump)) > 1 - LEAST_MOTOR_MARGIN:
        worst_kw = load * pump.spec.motor_kw
        message = f"alone at full speed it takes {worst_kw:.1f} kW of its motor's {pump.spec.motor_kw:g} kW"
        yield Finding("motor_margin", message, pump.id)
    if curves.peak_head_m > curves.shutoff_head_m * 1.001:
        yield Finding(
            "surge",
            f"its head rises from shut-off to {curves.peak_m3h:.0f} m³/h, so it can surge at low flow; "
            "it is kept below its shut-off head",
            pump.id,
        )
    if not left_m3h * 1.01 < curves.best_m3h < right_m3h * 0.99:
        yield Finding("zone", "its best efficiency lies at or beyond an edge of its working zone", pump.id)
    if curves.data_span_m3h and (curves.beyond_data(left_m3h, 1.0) or curves.beyond_data(right_m3h, 1.0)):
        low, high = curves.data_span_m3h
        yield Finding(
            "beyond_data", f"its zone reaches beyond its points ({low:g} to {high:g} m³/h)", pump.id
        )
    if curves.efficiency and curves.power:
        best = curves.best_m3h
        implied_pct = 100 * hydraulic_power_kw(best, curves.head(best)) / curves.power(best)
        if abs(implied_pct - curves.efficiency(best)) > 3:
            given_pct = curves.efficiency(best)
            message = f"its power curve implies {implied_pct:.0f} %, its efficiency curve {given_pct:.0f} %"
            yield Finding("curves_disagree", message, pump.id)


def _unchecked(station: Station) -> Iterator[Finding]:
    pumps, source = station.in_service, station.file.economics.day_ahead
    if source and source.file and not source.file.is_file():
        yield Finding("no_prices", f"there is no file {source.file} yet, so no price is known")
    with_npsh = [pump.id for pump in pumps if pump.curves.npsh]
    if with_npsh and station.file.system.suction is None:
        yield Finding("npsh_unchecked", "NPSH is not checked, because system.suction is not given")
    elif station.file.system.suction and len(with_npsh) < len(pumps):
        yield Finding("npsh_unchecked", "NPSH is not checked for pumps whose model has no npsh_required_m")
    for pump in pumps:
        if pump.variable and pump.spec.converter_efficiency is None:
            message = f"converter_efficiency is not given; {USUAL_CONVERTER_EFFICIENCY} is assumed"
            yield Finding("assumed", message, pump.id)
