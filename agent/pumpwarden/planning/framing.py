"""From a station's file to a scheduling problem, and from its solution to steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pumpwarden.planning.menu import Menu
from pumpwarden.planning.problem import Mark, Problem
from pumpwarden.planning.schedule import Step
from pumpwarden.planning.search import Path, Rules
from pumpwarden.planning.solve import WHOLE_DAY_H
from pumpwarden.planning.tariff import Tariff
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.shape import Shape
from pumpwarden.station.storage import Storage

STEPS_S = (900.0, 300.0, 180.0, 60.0)
STEPS_IN_BAND = 5  # The least setting must take this many steps to cross the band.
# A daily swing begins this share of the band above the lowest level that a plan uses.
SWING_FROM = 0.04


class Frame(NamedTuple):
    """`prices` is None where there are none, and energy is what is saved."""

    problem: Problem
    prices: Array | None
    guessed: list[bool]


def storage_of(station: Station) -> tuple[Storage, Shape]:
    storage = station.storage
    assert storage is not None
    assert storage.shape is not None
    return storage, storage.shape


def rules_of(station: Station) -> Rules:
    control = station.file.control
    return Rules(control.min_run_s, control.min_rest_s, station.file.planning.max_starts_per_day or math.inf)


def edges_of(station: Station, menu: Menu, since: float, until: float) -> Array:
    """Quarter-hours of the clock, or shorter steps where the storage is small."""
    storage, shape = storage_of(station)
    held_m3 = abs(shape.volume_m3(storage.room_m) - shape.volume_m3(storage.need_m))
    least_m3h = float(menu.flows_m3h[1:].max(axis=1).min()) if len(menu.settings) > 1 else 0.0
    step_s = next((s for s in STEPS_S if STEPS_IN_BAND * least_m3h * s / 3600 <= held_m3), STEPS_S[-1])
    inner = step_s * np.arange(math.floor(since / step_s) + 1, math.ceil(until / step_s))
    return np.concatenate([[since], inner, [until]])


def marks_of(station: Station, lowest_m: float, room: float) -> tuple[Mark, ...]:
    """`room` is the share of the band by which a plan overshoots them, so that the plant surely passes them."""
    (storage, shape), planning = storage_of(station), station.file.planning
    if (draw_down_m := planning.draw_down_level_m) is not None:
        below_m = min(room * storage.band_m, (draw_down_m - lowest_m) / 4)
        return (Mark(shape.volume_m3(draw_down_m - below_m), -1),)
    if planning.turnover_pct and station.tank:
        low_m = lowest_m + SWING_FROM * storage.band_m
        swing_m3 = planning.turnover_pct / 100 * shape.volume_m3(station.tank.max_level_m)
        high_m = shape.level_m(shape.volume_m3(low_m) + swing_m3) + 2 * room * storage.band_m
        return Mark(shape.volume_m3(low_m), -1), Mark(shape.volume_m3(high_m), 1)
    return ()


def frame(
    station: Station,
    menu: Menu,
    tariff: Tariff,
    edges: Array,
    demands_m3h: Array,
    *,
    need_m3: Array,
    room_m3: Array,
    start_m3: float,
    end_m3: float | None,
    marks: tuple[Mark, ...],
    charged_share: float,
    drawn_before: Mapping[int, tuple[float, float]] = {},
) -> Frame:
    """The plan stays between `need_m3` and `room_m3`, and bears `charged_share` of a month's demand charge.

    `drawn_before` has the hours and the m³ of demand that a day has had before the first edge.
    """
    storage, shape = storage_of(station)
    zone, hours = station.timezone, np.diff(edges) / 3600
    days = np.array([datetime.fromtimestamp(time, zone).toordinal() for time in (edges[:-1] + 0.5).tolist()])
    prices, guessed = tariff.means(edges)
    priced = not np.isnan(prices).any()
    marked = set()
    for day in np.unique(days).tolist() if marks else ():
        before_h, before_m3 = drawn_before.get(day, (0.0, 0.0))
        day_h = before_h + float(hours[days == day].sum())
        mean_m3h = (before_m3 + float(hours[days == day] @ demands_m3h[days == day])) / day_h
        if day_h > WHOLE_DAY_H and mean_m3h < (station.file.planning.dry_inflow_m3h or math.inf):
            marked.add(day)
    problem = Problem(
        menu,
        shape,
        storage.way,
        edges,
        days,
        prices if priced else np.ones(len(hours)),
        demands_m3h,
        *((need_m3, room_m3) if storage.way > 0 else (room_m3, need_m3)),
        start_m3,
        end_m3,
        np.array([station.start_cost_kwh(group[0]) for group in menu.groups]),
        station.file.planning.keep_pumping,
        marks,
        frozenset(marked),
        tariff.demand_charge_per_kw * charged_share * priced,
    )
    return Frame(problem, prices if priced else None, guessed)


def steps_of(framed: Frame, path: Path, highs_m3h: Array | None = None) -> list[Step]:
    problem, prices, guessed = framed
    names, shape, edges = [pump.id for pump in problem.menu.pumps], problem.shape, problem.edges
    levels_m = [shape.level_m(volume_m3) for volume_m3 in path.volumes_m3.tolist()]
    paid = np.r_[0.0, np.cumsum(problem.prices * np.diff(edges))]
    ends = np.minimum(edges[:-1] + 86_400, edges[-1])
    begins = np.maximum(ends - 86_400, edges[0])
    means = (np.interp(ends, edges, paid) - np.interp(begins, edges, paid)) / (ends - begins)
    steps = []
    for at, step in enumerate(range(path.first, path.first + len(path.hours))):
        running = [name for name, runs in zip(names, path.running[at].tolist(), strict=True) if runs]
        duration_s = round(float(path.hours[at]) * 3600, 6)
        steps.append(
            Step(
                float(edges[step + 1]) - duration_s,
                duration_s,
                problem.menu.frequencies_hz(int(path.settings[at]), running),
                flow_m3h=float(path.flows_m3h[at]) if running else 0.0,
                power_kw=float(path.powers_kw[at]) if running else 0.0,
                level_m=levels_m[at],
                end_level_m=levels_m[at + 1],
                demand_m3h=float(problem.demands_m3h[step]),
                high_m3h=None if highs_m3h is None else float(highs_m3h[step]),
                price_per_kwh=None if prices is None else float(prices[step]),
                mean_price_per_kwh=None if prices is None else float(means[step]),
                guessed=guessed[step],
            )
        )
    return steps
