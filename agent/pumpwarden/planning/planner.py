"""The rolling schedule of a live station: from what is known now, the cheapest way through the next day or two.

The costs of all ways onward are worked out once an hour, and whenever prices or pumps change. Every plan in
between is a new search from the level and the pumps as they are. It blocks, so the agent runs it in another process.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pumpwarden.planning.forecast import HISTORY_HOURS, HOUR_S, Forecast, forecast
from pumpwarden.planning.framing import Frame, edges_of, frame, marks_of, rules_of, steps_of, storage_of
from pumpwarden.planning.menu import Menu, build_menu
from pumpwarden.planning.problem import Problem
from pumpwarden.planning.schedule import Schedule
from pumpwarden.planning.search import Start, Timers, search
from pumpwarden.planning.solve import Solution, Sums, Terms, carried_over, solve
from pumpwarden.planning.tariff import Tariff
from pumpwarden.planning.values import Values
from pumpwarden.regimes.limits import Margin
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.times import midnight, public_holidays

log = logging.getLogger(__name__)

MARGIN = Margin(flow=0.015)
WIDTH = 24
RETUNE_S = 12 * HOUR_S
NEW_MENU_S = 6 * HOUR_S  # For curves that have only drifted.
# A plan turns this many clearances inside each end of the band. At one, the level overrules it.
NEED_CLEARANCES, ROOM_CLEARANCES = 2.5, 1.5
SPARE_S = 120.0  # Of all pumps' flow, above a well's stop level, where pumping must never stop.
SPARE_STARTS_WORTH = 0.003  # Of the horizon's cost.
# The buffer holds so many hours of the forecast's error, but lies within these shares of the band.
BUFFER_H, BUFFER_SHARES = 3.0, (0.06, 0.25)
MARK_ROOM = 0.01
DEVIATION_ROOM = 0.97  # A plant that follows forecasts is less even than its plans.
# Demand outside the forecast's interval is expected to fade into it with this time.
SURPRISE_S = 2 * HOUR_S


class PlanningError(Exception):
    """No schedule can be made, for a reason that the operator can mend."""


class Situation(NamedTuple):
    """A copy of all that a plan depends on, so that the cycle can go on meanwhile."""

    time: float
    level_m: float
    model: Station
    source_m: float | None
    usable: frozenset[str]
    pumps: Mapping[str, Timers]
    tariff: Tariff
    hourly_m3h: Mapping[int, float]
    recent_m3h: float
    levels_today_m: tuple[float, float]
    pumped: Mapping[int, Sums]
    month_peak_kw: float
    flow_m3h: float | None


class Planner:
    """With `look_ahead_s`, a schedule lists only the steps of that time. They are still chosen for the horizon."""

    def __init__(self, station: Station, look_ahead_s: float | None = None) -> None:
        self._station, self._look_ahead_s = station, look_ahead_s
        self._storage, self._shape = storage_of(station)
        self._bounds_m = bounds_m(station)
        self._lowest_m = min(self._bounds_m)
        storage, volume_m3 = self._storage, self._shape.volume_m3
        limits_m = (storage.inside_m(storage.need_m, 1.0), storage.full_m)
        need_m3, room_m3 = (
            abs(volume_m3(a) - volume_m3(b)) for a, b in zip(self._bounds_m, limits_m, strict=True)
        )
        self._leeways_m3 = (need_m3, room_m3) if storage.way > 0 else (room_m3, need_m3)
        self._menu: Menu | None = None
        self._menu_for: Situation | None = None
        self._basis: tuple[object, ...] = ()
        self._made: tuple[Frame, Solution, Forecast] | None = None
        self._tuned_at, self._failed = -math.inf, False

    def attempt(self, now: Situation) -> Schedule | str:
        """The schedule, or why there is none. Whatever goes wrong here, the level goes on being controlled."""
        try:
            return self.plan(now)
        except Exception as error:
            if not isinstance(error, PlanningError) and not self._failed:
                log.exception("planning failed", extra={"station": self._station.name})
            self._made, self._failed = None, True
            return str(error) if isinstance(error, PlanningError) else f"{type(error).__name__}: {error}"

    def plan(self, now: Situation) -> Schedule:
        menu = self._menu_at(now)
        basis = (now.time // HOUR_S, menu, now.tariff.serial)
        if self._made is None or basis != self._basis or self._surprised(now, self._made[0], self._made[2]):
            self._made, self._basis = self._renew(now, menu, basis[1:] != self._basis[1:]), basis
        framed, (values, _), expected = self._made
        problem = framed.problem
        most_steps = self._look_ahead_s and math.ceil(self._look_ahead_s / HOUR_S / problem.hours.max())
        path = search(
            values, self._start(now, framed), self._terms(now, problem).rules, WIDTH, int(most_steps or 0)
        )
        highs_m3h = None if expected.rough else _by_step(expected, expected.high_m3h, problem.edges)
        running = frozenset(name for name, timers in now.pumps.items() if timers.running)
        return Schedule(steps_of(framed, path, highs_m3h), now.usable, running)

    def _terms(self, now: Situation, problem: Problem) -> Terms:
        deviation_m3h, menu = self._station.file.planning.outflow_deviation_m3h, problem.menu
        kwh_per_m3 = float(menu.powers_kw.max() / menu.flows_m3h.max())
        spare = (
            SPARE_STARTS_WORTH * problem.usual_price * kwh_per_m3 * float(problem.demands_m3h @ problem.hours)
        )
        rules = rules_of(self._station)
        rules = rules._replace(last_start_cost=spare if 1 < rules.starts_per_day < math.inf else 0.0)
        return Terms(
            rules, deviation_m3h and DEVIATION_ROOM * deviation_m3h, now.pumped, now.month_peak_kw, spare
        )

    def _menu_at(self, now: Situation) -> Menu:
        was, storage = self._menu_for, self._storage
        if self._menu is None or was is None or was.usable != now.usable or _has_moved(was, now):
            self._menu, self._menu_for = (
                build_menu(now.model, now.usable, storage.ends_m, now.source_m, MARGIN),
                now,
            )
        if len(self._menu.settings) < 2:
            raise PlanningError("No setting of the pumps keeps their limits")
        return self._menu

    def _start(self, now: Situation, framed: Frame) -> Start:
        seen_m3 = np.array([self._shape.volume_m3(level_m) for level_m in now.levels_today_m])
        # The marks lie a little beyond what the rule asks, so coming that near them has met it.
        asked = replace(framed.problem, marks=marks_of(self._station, self._lowest_m, MARK_ROOM / 3))
        flags = int(np.bitwise_or.reduce(asked.passed(seen_m3)))
        return Start(now.time, self._shape.volume_m3(now.level_m), now.pumps, flags, now.flow_m3h)

    def _renew(self, now: Situation, menu: Menu, changed: bool) -> tuple[Frame, Solution, Forecast]:
        station, zone = self._station, self._station.timezone
        hour = now.time // HOUR_S * HOUR_S
        until = hour + HOUR_S * math.ceil(station.file.planning.horizon_hours + 1)
        edges, expected = edges_of(station, menu, hour, until), self._forecast(now, hour, until)
        edges = edges[np.searchsorted(edges, now.time, side="right") - 1 :]
        demands, highs = (
            _by_step(expected, flows, edges) for flows in (expected.flows_m3h, expected.high_m3h)
        )
        low_m3h, high_m3h = (demands[0], demands[0]) if expected.rough else (expected.low_m3h[0], highs[0])
        surprise_m3h = now.recent_m3h - float(np.clip(now.recent_m3h, low_m3h, high_m3h))
        extra = surprise_m3h * np.exp(-(edges[:-1] - edges[0]) / SURPRISE_S)
        demands, highs = np.maximum(demands + extra, 0.0), np.maximum(highs + extra, 0.0)
        moment = datetime.fromtimestamp(now.time, zone)
        next_month = datetime(moment.year + moment.month // 12, moment.month % 12 + 1, 1, tzinfo=zone)
        today = [
            now.hourly_m3h.get(at)
            for at in range(int(midnight(now.time, zone) // HOUR_S), int(hour // HOUR_S))
        ]
        before_h = (float(edges[0]) - midnight(now.time, zone)) / HOUR_S
        before_m3h = float(np.mean([flow for flow in today if flow is not None] or [demands[0]]))
        framed = frame(
            *(station, menu, now.tariff, edges, demands),
            need_m3=self._need_m3(menu, edges, highs),
            room_m3=np.full(len(demands), self._shape.volume_m3(self._bounds_m[1])),
            start_m3=self._shape.volume_m3(now.level_m),
            end_m3=None,
            marks=marks_of(station, self._lowest_m, MARK_ROOM),
            # A higher peak is paid for once, and serves all the days that are left of the month.
            charged_share=min((until - now.time) / (next_month.timestamp() - now.time), 1.0),
            drawn_before={moment.toordinal(): (before_h, before_h * before_m3h)},
        )
        band_m3 = abs(self._shape.volume_m3(self._bounds_m[0]) - self._shape.volume_m3(self._bounds_m[1]))
        least_m3, most_m3 = (share * band_m3 for share in BUFFER_SHARES)
        buffer_m3 = min(max(BUFFER_H * float((highs - demands).mean()), least_m3), most_m3)
        problem = replace(framed.problem, leeways_m3=self._leeways_m3, buffer_m3=buffer_m3)
        framed = framed._replace(problem=problem)
        start, terms = self._start(now, framed), self._terms(now, problem)
        last = self._made and self._made[1]
        uneven = bool(last and terms.deviation_m3h and not last.values.weights.evenness)
        if (
            last is None
            or uneven
            or now.time - self._tuned_at > RETUNE_S
            or (changed and problem.peak_charge)
        ):
            self._tuned_at, solution = now.time, solve(problem, start, terms, WIDTH)
        else:
            values = Values(problem, carried_over(problem, last, terms))
            # The whole path is needed only to see how even it is.
            path = search(values, start, terms.rules, WIDTH) if terms.deviation_m3h else last.path
            solution = Solution(values, path)
        return framed, solution, expected

    def _forecast(self, now: Situation, hour: float, until: float) -> Forecast:
        last = int(hour // HOUR_S)
        past = np.array([now.hourly_m3h.get(at, np.nan) for at in range(last - HISTORY_HOURS, last)])
        if np.isnan(past).all():
            past[-1] = now.recent_m3h
        holidays = public_holidays(self._station.file.planning.holidays)
        return forecast(past, hour, round((until - hour) / HOUR_S), self._station.timezone, holidays)

    def _surprised(self, now: Situation, framed: Frame, expected: Forecast) -> bool:
        """Whether demand has left its interval, or the level the range that the costs were worked out for."""
        problem, width_m3h = framed.problem, float(expected.high_m3h[0] - expected.flows_m3h[0])
        planned_m3h = float(problem.demands_m3h[np.searchsorted(problem.edges, now.time, side="right") - 1])
        inside = problem.grid_m3[0] <= self._shape.volume_m3(now.level_m) <= problem.grid_m3[-1]
        return (
            not inside or abs(now.recent_m3h - planned_m3h) > 2 * width_m3h + self._storage.capacity_m3h / 20
        )

    def _need_m3(self, menu: Menu, edges: Array, highs_m3h: Array) -> Array:
        """At each step's end, enough that the pumps could still hold the level if demand were at its highest."""
        way, hours = self._storage.way, np.diff(edges) / HOUR_S
        need_m3, room_m3 = (way * self._shape.volume_m3(level_m) for level_m in self._bounds_m)
        most_m3h = float(menu.flows_m3h[:, 0 if way > 0 else -1].max())
        needs, extra_m3 = np.empty(len(hours)), 0.0
        for step in reversed(range(len(hours))):
            needs[step] = min(need_m3 + extra_m3, (need_m3 + 3 * room_m3) / 4)
            extra_m3 = max(extra_m3 + (highs_m3h[step] - most_m3h) * hours[step], 0.0)
        return way * needs


def bounds_m(station: Station) -> tuple[float, float]:
    """The levels between which a live schedule turns: where more pumping is needed, and where there is no room."""
    (storage, shape), planning = storage_of(station), station.file.planning
    room_m = storage.inside_m(storage.room_m, ROOM_CLEARANCES)
    # Inflow may fall short of its forecast, and no pump may stop for it.
    if station.well and planning.keep_pumping:
        spare_m = shape.level_m(shape.volume_m3(storage.room_m) + SPARE_S / HOUR_S * storage.capacity_m3h)
        top_m = storage.start_m if planning.draw_down_level_m is None else planning.draw_down_level_m
        room_m = max(room_m, min(spare_m, (storage.room_m + top_m) / 2))
    return storage.inside_m(storage.need_m, NEED_CLEARANCES), room_m


def _by_step(expected: Forecast, flows_m3h: Array, edges: Array) -> Array:
    return flows_m3h[np.searchsorted(expected.times, edges[:-1], side="right") - 1]


def _has_moved(was: Situation, now: Situation) -> bool:
    """Whether pumps or system now give flows that differ by some percent from those of the menu."""
    head_m, flow_m3h = now.model.static_head_m(now.source_m), storage_of(now.model)[0].capacity_m3h
    moves = [
        abs(a.head_factor - b.head_factor) for a, b in zip(was.model.pumps, now.model.pumps, strict=True)
    ]
    for share in (0.3, 0.8):
        before_m, after_m = (
            each.model.required_head_m(share * flow_m3h, each.source_m) for each in (was, now)
        )
        moves.append(abs(before_m - after_m) / max(head_m, after_m, 1.0))
    age_s = now.time - was.time
    return age_s > 900 and max(moves) > (0.002 if age_s > NEW_MENU_S else 0.01)
