"""A beam search, forward in time, that gives each start and stop to a pump and keeps every pump's own rules.

`Values` tells it what each partial plan will still cost, so a narrow beam is enough.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwarden.planning.problem import LIMIT_PENALTY, NODES, WRONG_SWITCH
from pumpwarden.planning.values import Values
from pumpwarden.sensing.validity import Array, Mask

HOUR_S = 3600.0
START_WINDOW_S = HOUR_S + 60
# A pump is seen to start or stop some seconds after the plan says so. That must not cost it a whole step.
LATE_S = 60.0
LEAST_STEP_S = 90.0  # For less, no pump is switched and no speed changed.


class Timers(NamedTuple):
    """One pump as the plan finds it. `run_s` orders twins that are otherwise equal."""

    running: bool = False
    changed_at: float = -math.inf
    started_at: float = -math.inf
    starts_today: int = 0
    run_s: float = 0.0


class Start(NamedTuple):
    time: float
    volume_m3: float
    pumps: Mapping[str, Timers]
    flags: int = 0  # The marks that have been passed today.
    flow_m3h: float | None = None  # What is being pumped.


class Rules(NamedTuple):
    min_run_s: float
    min_rest_s: float
    starts_per_day: float
    last_start_cost: float = 0.0  # Of a pump's last start of the day, which a surprise may need.


class Path(NamedTuple):
    """From step `first` on. `volumes_m3` is one longer. `score` has the penalties, but each start at its true cost."""

    first: int
    hours: Array
    settings: NDArray[np.intp]
    running: Mask
    volumes_m3: Array
    flows_m3h: Array
    powers_kw: Array
    score: float


class _Beam(NamedTuple):
    """A row for each partial plan, and a column for each pump."""

    volumes_m3: Array
    costs: Array
    start_costs: Array
    flags: NDArray[np.intp]
    running: Mask
    free_at: Array
    may_start_at: Array
    starts: NDArray[np.int64]


def search(values: Values, start: Start, rules: Rules, width: int, most_steps: int | None = None) -> Path:
    problem = values.problem
    first = max(int(np.searchsorted(problem.edges, start.time, side="right")) - 1, 0)
    last = min(len(problem.hours), first + (most_steps or len(problem.hours)))
    searcher, trail = _Searcher(values, start, rules), []
    beam, totals = searcher.first_beam, np.zeros(1)
    for step in range(first, last):
        beam, totals, made = searcher.advance(beam, step, max(float(problem.edges[step]), start.time), width)
        trail.append((*made, beam.running, beam.volumes_m3))
    best = at = int(totals.argmin())
    rows = []
    for parents, *columns in reversed(trail):
        rows.append([column[at] for column in columns])
        at = parents[at]
    settings, flows, powers, running, volumes = (
        np.array(column) for column in zip(*reversed(rows), strict=True)
    )
    hours = np.diff(np.maximum(problem.edges[first : last + 1], start.time)) / HOUR_S
    score = totals[best] - (values.weights.start_factor - 1) * beam.start_costs[best]
    return Path(first, hours, settings, running, np.r_[start.volume_m3, volumes], flows, powers, float(score))


class _Searcher:
    def __init__(self, values: Values, start: Start, rules: Rules) -> None:
        self._values, self._problem, self._rules = values, values.problem, rules
        menu, self._flow_m3h = self._problem.menu, start.flow_m3h
        timers = [start.pumps.get(pump.id, Timers()) for pump in menu.pumps]
        self._group = np.repeat(np.arange(len(menu.groups)), [len(group) for group in menu.groups])
        self._members = (self._group[:, None] == np.arange(len(menu.groups))).astype(np.int64)
        self._twins = self._group[:, None] == self._group
        # Even spacing is stricter than a count in any hour, and needs no list of past starts.
        self._spacing_s = np.array([START_WINDOW_S / pump.starts_per_hour for pump in menu.pumps])
        self._wear = np.argsort(np.argsort([each.run_s for each in timers], kind="stable")) / 100
        self._by_node = np.ascontiguousarray(self._problem.tables.transpose(2, 0, 1))
        running, changed_at, started_at, starts, _ = np.array(timers, float).reshape(-1, 5).T[:, None]
        free_at = changed_at + np.where(running, rules.min_run_s, rules.min_rest_s) - LATE_S
        one = np.zeros(1)
        self.first_beam = _Beam(
            *(one + start.volume_m3, one, one, np.array([start.flags])),
            *(running > 0, free_at, started_at + self._spacing_s, starts.astype(np.int64)),
        )

    def advance(
        self, beam: _Beam, step: int, now: float, width: int
    ) -> tuple[_Beam, Array, tuple[NDArray[np.intp], NDArray[np.intp], Array, Array]]:
        """The next beam, its totals to the end of the problem, and each row's parent, setting, flow and power."""
        problem, values, menu = self._problem, self._values, self._problem.menu
        length_s = float(problem.edges[step + 1]) - now
        position = values.position(beam.volumes_m3)
        below = position.astype(np.intp)
        low = self._by_node[below]
        tables = low + (position - below)[:, None, None] * (self._by_node[below + 1] - low)
        effect = problem.effect(
            step, length_s / HOUR_S, beam.volumes_m3, tables.transpose(1, 2, 0), values.weights
        )

        brief = length_s < LEAST_STEP_S and length_s < problem.hours[step] * HOUR_S
        free = (beam.free_at <= now) & (not brief)
        may_start = ~beam.running & (beam.may_start_at <= now)
        willing = np.where(beam.running, free, may_start & free & (beam.starts < self._rules.starts_per_day))
        changes = menu.counts[:, None] - beam.running @ self._members
        more, fewer = np.maximum(changes, 0), np.maximum(-changes, 0)
        broken = np.maximum(more - (willing & may_start) @ self._members, 0)
        broken += np.maximum(fewer - (willing & beam.running) @ self._members, 0)
        barred = (more > may_start @ self._members).any(axis=2)
        start_costs = more @ problem.start_costs
        switches = values.weights.start_factor * start_costs
        if self._rules.last_start_cost:
            ample = willing & may_start & (beam.starts < self._rules.starts_per_day - 1)
            switches += self._rules.last_start_cost * np.maximum(more - ample @ self._members, 0).sum(axis=2)
        switches += problem.rule_penalty * (WRONG_SWITCH * broken.sum(axis=2) + 100 * LIMIT_PENALTY * barred)

        costs = beam.costs + effect.costs + switches[menu.set_of]
        if brief and self._flow_m3h is not None:
            costs += problem.dearest_m3 * np.abs(effect.flows_m3h - self._flow_m3h)
        flags, position = beam.flags | problem.passed(effect.volumes_m3), values.position(effect.volumes_m3)
        totals = costs + values.after(step, flags, position)
        # Between two nodes its kink is lost.
        if step + 1 == len(problem.hours) and problem.end_m3 is not None:
            totals = (
                costs + problem.end_costs(effect.volumes_m3, values.weights) + problem.missed(step)[flags]
            )
        # Of plans that have come to the same state, only the cheapest is kept.
        flat = totals.ravel()
        order = np.argpartition(flat, min(6 * width, flat.size - 1))[: 6 * width]
        order = order[np.argsort(flat[order], kind="stable")]
        settings, parents = np.divmod(order, len(beam.costs))
        sets = menu.set_of[settings]
        held = (~free).sum(axis=1)[parents] + 13 * np.abs(changes[sets, parents]).sum(axis=1)
        if self._rules.starts_per_day < math.inf:
            held += 169 * beam.starts.sum(axis=1)[parents]
        states = ((held * 4 + flags.ravel()[order]) * len(menu.counts) + sets) * NODES + position.ravel()[
            order
        ] // 1
        kept = np.sort(np.unique(states, return_index=True)[1])[:width]
        settings, parents, sets = settings[kept], parents[kept], sets[kept]

        chosen = (settings, parents)
        readiness = (willing + 1.0 * may_start)[parents]
        after = self._switched(
            _Beam._make(column[parents] for column in beam), changes[sets, parents], readiness, now
        )
        after = after._replace(
            volumes_m3=effect.volumes_m3[chosen],
            costs=costs[chosen],
            start_costs=after.start_costs + start_costs[sets, parents],
            flags=flags[chosen],
        )
        if problem.ends_day(step):
            missed = problem.missed(step)[after.flags]
            after = after._replace(costs=after.costs + missed, flags=0 * after.flags, starts=0 * after.starts)
        return after, totals[chosen], (parents, settings, effect.flows_m3h[chosen], effect.powers_kw[chosen])

    def _switched(self, beam: _Beam, changes: NDArray[np.int64], readiness: Array, now: float) -> _Beam:
        """Among twins, the readiest goes first, then the one with the fewest starts, then the least worn."""
        if not changes.any():
            return beam
        running, rules = beam.running, self._rules
        turn = beam.starts - 1e4 * readiness + np.where(running, -self._wear, self._wear)
        rivals = self._twins & (running[:, :, None] == running[:, None, :])
        rank = (rivals & (turn[:, None, :] < turn[:, :, None])).sum(axis=2)
        wanted = changes[:, self._group]
        started, stopped = ~running & (rank < wanted), running & (rank < -wanted)
        free_at = np.where(stopped, now + rules.min_rest_s, beam.free_at)
        return beam._replace(
            running=running ^ (started | stopped),
            free_at=np.where(started, now + rules.min_run_s, free_at),
            may_start_at=np.where(started, now + self._spacing_s, beam.may_start_at),
            starts=beam.starts + started,
        )
