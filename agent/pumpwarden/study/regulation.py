"""The ways to regulate a station's flow, each as a function from demand to operating point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from pumpwarden.regimes.fullspeed import at_head, transitions
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import plan
from pumpwarden.regimes.point import Plan, Regime
from pumpwarden.station.datasheet import build_curves
from pumpwarden.station.model import Station
from pumpwarden.station.parts import Borehole
from pumpwarden.study.costs import Purchase, drives_of, times
from pumpwarden.study.demand import Profile
from pumpwarden.study.installation.trim import USUAL_LEAST_RATIO, trimmed
from pumpwarden.study.outcome import Point, Way, outcome
from pumpwarden.study.variants import drive_count, with_drives

Points = Callable[[float], Point]


def all_ways(station: Station, demand: Profile) -> tuple[list[Way], dict[str, str]]:
    """The ways that apply, with the usual one without drives first, and why each of the others does not."""
    fixed = with_drives(station, 0)
    valve = {"study.valve_cost": station.file.study.valve_cost}
    how = "Pumps start in the file's order at full speed; a valve after them takes up the surplus head"
    ways = [Way("throttle", "Discharge throttling", how, fixed, _throttled(fixed), valve)]
    ways.insert(0 if station.stores else 1, _staging(fixed))
    absent: dict[str, str] = {}
    for name, way in (
        ("Suction throttling", _suction(fixed, valve, demand)),
        ("Bypass", _bypass(fixed, valve)),
        ("Impeller trim", _trim(fixed, valve, demand)),
    ):
        if isinstance(way, str):
            absent[name] = way
        else:
            ways.append(way)
    if isinstance(station.source, Borehole) and not station.tank:
        how = "Pumps run at full speed on the system curve, and stop when a tank is full"
        doubt = "needs a storage tank, which the study neither sizes nor prices"
        ways.append(Way("tank", "On/off into a tank", how, fixed, _cycling(fixed), {}, doubt))
    if not station.destination.needs_head:
        absent["Constant head"] = (
            f"a {_vessel(station)} is regulated by its level, and its main has no head to hold"
        )
    return ways + _speed_control(with_drives(station, drive_count(station) or 1), demand), absent


def _vessel(station: Station) -> str:
    return "tank" if station.tank else "wet well"


def planned(
    station: Station, policy: str, head_m: float | None = None, level_m: float | None = None
) -> Points:
    return cache(
        lambda flow: Point.of(station, plan(station, flow, head_m, policy, level_m=level_m), level_m)
    )


def least_power(station: Station, key: str, name: str, level_m: float | None = None) -> Way:
    """The pumps and speeds that take least power, or with no drives at all, the best mix of pumps."""
    how = "The agent's choice of pumps and of each one's speed, for the least power on the system curve"
    settings, stores = station.file.study, station.stores
    purchase = drives_of(station.pumps, settings)
    if drive_count(station) and not stores:  # Following the system curve takes an instrument.
        purchase["study.sensor_cost"] = settings.sensor_cost
    cycles = stores and not drive_count(station)
    point = _cycling(station, level_m) if cycles else planned(station, "optimal", level_m=level_m)
    return Way(key, name, how, station, point, purchase)


def _speed_control(station: Station, demand: Profile) -> list[Way]:
    file, optimal = station.file, least_power(station, "optimal", "Optimal speed control")
    order = "Pumps start in the file's order, with all drives at one speed"
    in_order = replace(optimal, key="critical_point", point=planned(station, "sequence"))
    if station.stores:
        how = f"{order}, to follow the demand; where no safe speed gives it, they start and stop"
        return [replace(in_order, name="Constant level", how=how), optimal]
    head_m = file.economics.baseline_head_m or station.required_head_m(demand.peak_m3h)
    constant = replace(
        optimal,
        key="constant_head",
        name="Constant head",
        how=f"{order}, to hold {head_m:.1f} m at the station",
        point=planned(station, "sequence", head_m),
        purchase=drives_of(station.pumps, file.study),
    )
    critical = replace(
        in_order,
        name="Critical-point head",
        how=f"{order}, to give just the head that the network's worst point needs",
    )
    return [constant, critical, optimal]


def _throttled(station: Station) -> Points:
    pumped = planned(station, "throttle")
    return lambda flow_m3h: pumped(flow_m3h)._replace(header_m=station.required_head_m(flow_m3h))


def _staging(station: Station) -> Way:
    how = "The best mix of pumps runs at full speed with no valve, and the network takes the surplus head"
    if station.stores:
        how = f"Pumps run at full speed; the last one starts and stops as the {_vessel(station)} fills and empties"
    return replace(least_power(station, "staging", "On/off staging"), how=how)


def _cycling(station: Station, level_m: float | None = None) -> Points:
    """Between the flows of k − 1 and k pumps, k run for the share (Q − Q_{k−1})/(Q_k − Q_{k−1}) of the time."""
    limits = Limits(station, level_m)
    steps = [Regime(station.static_head_m(level_m), ()), *transitions(station, level_m)]
    broken = [frozenset(violation.rule for violation in limits.regime_violations(step)) for step in steps]

    def point(flow_m3h: float) -> Point:
        at = next((at for at in range(1, len(steps)) if steps[at].flow_m3h >= flow_m3h), len(steps) - 1)
        lower, upper = steps[at - 1 : at + 1]
        met_m3h = min(flow_m3h, upper.flow_m3h)
        share = (met_m3h - lower.flow_m3h) / max(upper.flow_m3h - lower.flow_m3h, 1e-9)
        mean_kw = share * upper.power_kw + (1 - share) * lower.power_kw
        needed_m = station.required_head_m(flow_m3h, level_m)
        cycle = Plan(flow_m3h, needed_m, upper, "pumps cycle", mean_kw, met_m3h, "cycling")
        outside = share * bool(broken[at]) + (1 - share) * bool(broken[at - 1])
        return Point(cycle, max(needed_m, upper.head_m), broken[at] | broken[at - 1], outside)

    return point


def _suction(station: Station, valve: Purchase, demand: Profile) -> Way | str:
    file, throttled = station.file, _throttled(station)
    if any((pump.spec.motor or station.source.usual_motor) == "submersible" for pump in station.pumps):
        return "a submersible pump has no suction pipe to put a valve in"
    margin_m = file.system.suction.npsh_margin_m if file.system.suction else 0.0

    def point(flow_m3h: float) -> Point:
        found = throttled(flow_m3h)
        regime = found.plan.regime
        for pump, _, pumped_m3h, _ in regime.duties:
            available_m = station.npsh_available_m(pumped_m3h, None)
            needed_m = (pump.curves.npsh_required_m(pumped_m3h, 1.0) or 0.0) + margin_m
            if available_m is not None and available_m - (regime.head_m - found.header_m) < needed_m:
                return found.breaking("npsh")
        return found

    doubt = None
    if file.system.suction is None or not all(pump.curves.npsh for pump in station.pumps):
        points = map(throttled, demand.load.flows_m3h.tolist())
        loss_m = max(each.plan.regime.head_m - each.header_m for each in points)
        doubt = f"takes up to {loss_m:.0f} m from the suction, and the file does not tell if NPSH allows it"
    how = "As discharge throttling, but the valve stands before the pumps and takes its head from their NPSH"
    return Way("suction_throttle", "Suction throttling", how, station, point, valve, doubt)


def _bypass(station: Station, valve: Purchase) -> Way:
    pumped = planned(station, "bypass")

    def point(flow_m3h: float) -> Point:
        silts = 0 < flow_m3h < station.destination.scouring_flow_m3h  # Spilled flow scours nothing.
        return pumped(flow_m3h).breaking(*(["min_velocity"] if silts else []))

    how = "Pumps start in the file's order at full speed; a valve spills the surplus flow back to the source"
    return Way("bypass", "Bypass", how, station, point, valve)


def _trim(station: Station, valve: Purchase, demand: Profile) -> Way | str:
    """The best of the cuts that still give the peak, with all impellers cut alike."""
    file, settings = station.file, station.file.study
    if any(file.pump_models[pump.spec.model].type == "axial" for pump in station.pumps):
        return "an axial impeller cannot be trimmed"
    stores, peak_m = station.stores, station.required_head_m(demand.peak_m3h)
    cost = times(settings.trim_cost, len(station.pumps))
    purchase = ({} if stores else valve) | {"study.trim_cost": cost}
    models = {pump.spec.model: file.pump_models[pump.spec.model] for pump in station.pumps}
    ways = []
    for cut_pct in range(2, round(100 * (1 - USUAL_LEAST_RATIO)) + 1, 2):
        ratio = 1 - cut_pct / 100
        curves = {
            name: build_curves(trimmed(spec, ratio, settings.trim_law)) for name, spec in models.items()
        }
        cut = Station(file, tuple(replace(pump, curves=curves[pump.spec.model]) for pump in station.pumps))
        if at_head(cut.pumps, dict.fromkeys(cut.by_id, 1.0), peak_m).flow_m3h < demand.peak_m3h:
            break
        how = (
            f"As {'on/off staging' if stores else 'discharge throttling'}, with all impellers cut to "
            f"{100 - cut_pct} % of their diameter. That uses up spare capacity, and efficiency is taken as "
            "unchanged, which flatters it"
        )
        ways.append(
            Way("trim", "Impeller trim", how, cut, (_cycling if stores else _throttled)(cut), purchase)
        )
    load = demand.load.coarser(40)

    def merit(way: Way) -> tuple[bool, float]:
        found = outcome(way, load)
        return not found["sound"], found["energy_kwh"]

    return min(ways, key=merit) if ways else "the pumps have no head to spare at the peak demand"
