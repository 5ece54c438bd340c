"""The cheapest schedule over a span whose demand and prices are all known."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pumpwarden.errors import InputError
from pumpwarden.planning.framing import Frame, edges_of, frame, marks_of, rules_of, steps_of, storage_of
from pumpwarden.planning.menu import Menu, build_menu
from pumpwarden.planning.problem import Problem
from pumpwarden.planning.schedule import Schedule
from pumpwarden.planning.search import Path, Start
from pumpwarden.planning.solve import Terms, deviation_m3h, solve
from pumpwarden.planning.tariff import MONTH_S, Tariff
from pumpwarden.regimes.limits import Margin
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.times import iso

MARGIN = Margin(flow=0.002)
CLEAR = 0.002  # Of the band. The bounds are soft, so a plan may come a little closer to the limits than this.


def cheapest_schedule(
    station: Station,
    times: Array,
    flows_m3h: Array,
    tariff: Tariff,
    level_m: float | None,
    end_m: float | None = None,
) -> dict[str, Any]:
    """As the `schedule` command's JSON. Demand runs straight between its rows."""
    if not (station.storage and station.storage.shape):
        raise InputError(
            f"{station.name} has no storage to schedule; give it system.tank, or a wet well with area_m2 or volume_m3"
        )
    (storage, shape), usable = storage_of(station), frozenset(pump.id for pump in station.in_service)
    level_m = storage.start_m if level_m is None else station.possible_level_m(level_m)
    band_m = (min(*storage.ends_m, level_m), max(*storage.ends_m, level_m))
    end_m3 = shape.volume_m3(level_m if end_m is None else end_m)
    charged_share = float(times[-1] - times[0]) / MONTH_S
    terms = Terms(rules_of(station), station.file.planning.outflow_deviation_m3h)
    for level_first in (False, True):
        menu = build_menu(station, usable, band_m, None, MARGIN, capped=not level_first)
        if len(menu.settings) < 2:
            raise InputError(
                f"{station.name} has no setting of its pumps that keeps their limits; see `pumpwarden check`"
            )
        framed = _framed(station, menu, tariff, (times, flows_m3h), (level_m, end_m3), level_first)
        start = Start(float(times[0]), shape.volume_m3(level_m), {})
        path = solve(framed.problem, start, terms).path
        schedule = Schedule(steps_of(framed, path), usable)
        broken = [*_broken_levels(station, schedule), *_broken_end(station, schedule, end_m3)]
        if not broken:
            break
    quarters_kwh: defaultdict[float, float] = defaultdict(float)
    for step in schedule.steps:
        quarters_kwh[step.time // 900] += step.power_kw * step.duration_s / 3600
    peak_kw, cost = 4 * max(quarters_kwh.values()), schedule.cost
    demand_cost = tariff.demand_charge_per_kw * charged_share * peak_kw
    broken += _broken_rules(station, framed.problem, path, terms)
    return {
        "cost": None if cost is None else cost + demand_cost,
        "demand_cost": None if cost is None else demand_cost,
        "energy_kwh": schedule.energy_kwh,
        "volume_m3": float(path.hours @ path.flows_m3h),
        "peak_kw": peak_kw,
        "last_level_m": schedule.steps[-1].end_level_m,
        "outflow_deviation_m3h": deviation_m3h(framed.problem, path, terms),
        "feasible": not broken,
        "broken": broken,
        "steps": [step.to_json(station) for step in schedule.steps],
    }


def _framed(
    station: Station,
    menu: Menu,
    tariff: Tariff,
    demand: tuple[Array, Array],
    ends: tuple[float, float],
    level_first: bool,
) -> Frame:
    """`ends` are the first level and the last volume.

    With `level_first`, every rule of operation gives way before a bound does. That is only the second try,
    since so steep a penalty also keeps the plan further from its bounds than it need be.
    """
    (storage, shape), (level_m, end_m3), times = storage_of(station), ends, demand[0]
    edges, way = edges_of(station, menu, float(times[0]), float(times[-1])), storage.way
    clear_m = way * CLEAR * storage.band_m
    need_m3, room_m3 = map(shape.volume_m3, (storage.need_m, storage.room_m))
    inner_m3 = (shape.volume_m3(storage.need_m + clear_m), shape.volume_m3(storage.room_m - clear_m))
    aim_m3 = way * min(way * end_m3 + 2e-4 * abs(room_m3 - need_m3), way * room_m3)
    needs, rooms = (np.full(len(edges) - 1, volume_m3) for volume_m3 in inner_m3)
    rooms[-1] = way * max(way * inner_m3[1], way * aim_m3)
    framed = frame(
        *(station, menu, tariff, edges, _mean_flows(*demand, edges)),
        need_m3=needs,
        room_m3=rooms,
        start_m3=shape.volume_m3(level_m),
        end_m3=aim_m3,
        marks=marks_of(station, min(*storage.ends_m, level_m), CLEAR),
        charged_share=float(times[-1] - times[0]) / MONTH_S,
    )
    if not level_first:
        return framed
    leeway_m3, most_m3h = CLEAR * abs(room_m3 - need_m3), station.file.planning.max_outflow_m3h or np.inf
    return framed._replace(problem=replace(framed.problem, leeways_m3=(leeway_m3,) * 2, most_m3h=most_m3h))


def _mean_flows(times: Array, flows_m3h: Array, edges: Array) -> Array:
    points = np.union1d(times, edges)
    flows = np.interp(points, times, flows_m3h)
    drawn = np.r_[0.0, np.cumsum(np.diff(points) * (flows[:-1] + flows[1:]) / 2)]
    return np.diff(np.interp(edges, points, drawn)) / np.diff(edges)


def _broken_levels(station: Station, schedule: Schedule) -> Iterator[str]:
    """A level that begins beyond a limit breaks it only by going further, or back again."""
    storage, zone, tank = storage_of(station)[0], station.timezone, station.tank
    need = "falls below the reserve" if tank else "passes the high level"
    spills = tank is not None and storage.room_m == tank.max_level_m
    room = "overflows" if spills else "passes the stop level"
    for limit_m, way, name in (
        (storage.need_m, -storage.way, need),
        (storage.room_m + (not spills) * storage.way * CLEAR * storage.band_m, storage.way, room),
    ):
        beyond = [
            s for s in schedule.steps if way * s.end_level_m > max(way * limit_m, way * s.level_m) + 1e-6
        ]
        if beyond:
            when = iso(beyond[0].time + beyond[0].duration_s, zone)
            yield f"the level {name} at {when}: no setting of the pumps meets this demand"
    if (well := station.well) and (over := [s for s in schedule.steps if s.end_level_m > well.max_level_m]):
        yield f"the well overflows at {iso(over[0].time, zone)}; any level above its top stands for spilled water"


def _broken_end(station: Station, schedule: Schedule, end_m3: float) -> Iterator[str]:
    storage, shape = storage_of(station)
    last_m = schedule.steps[-1].end_level_m
    if storage.way * (shape.level_m(end_m3) - last_m) > CLEAR * storage.band_m:
        yield f"it ends at {last_m:.2f} m, and cannot get back to {shape.level_m(end_m3):.2f} m"


def _broken_rules(station: Station, problem: Problem, path: Path, terms: Terms) -> Iterator[str]:
    rules, zone, days = terms.rules, station.timezone, problem.days
    if problem.keep_pumping and not path.settings.all():
        yield f"pumping stops at {iso(float(problem.edges[path.settings.argmin()]), zone)}"
    if (over := path.flows_m3h > 1.001 * problem.most_m3h).any():
        when = iso(float(problem.edges[over.argmax()]), zone)
        yield f"the level takes more than max_outflow_m3h from {when}, up to {path.flows_m3h.max():.0f} m³/h"
    if terms.deviation_m3h and (found_m3h := deviation_m3h(problem, path, terms)) > terms.deviation_m3h:
        yield f"the outflow cannot be more even than {found_m3h:.0f} m³/h about each day's mean"
    passed = problem.passed(path.volumes_m3[1:])
    for day in sorted(problem.marked_days):
        if np.bitwise_or.reduce(passed[days == day]) != (1 << len(problem.marks)) - 1:
            what = "turnover" if station.tank else "draw-down"
            yield f"the day of {iso(float(problem.edges[days.searchsorted(day)]), zone)} goes without its {what}"
    for pump, running in zip(problem.menu.pumps, path.running.T, strict=True):
        switches = np.flatnonzero(np.diff(running, prepend=False)).tolist()
        starts = Counter(days[switches[::2]].tolist())
        if max(starts.values(), default=0) > rules.starts_per_day:
            yield f"{pump.id} needs {max(starts.values())} starts in a day"
        for first, then in pairwise(switches):
            if problem.edges[then] - problem.edges[first] < (
                rules.min_run_s if running[first] else rules.min_rest_s
            ):
                yield f"{pump.id} cannot keep its least run or rest time at {iso(float(problem.edges[then]), zone)}"
                break
