"""Dynamic programming, backward in time: the least cost from each step, volume and set of running pumps.

It counts the cost of starts, but not the least run and rest times or the limits on starts. `search` keeps those.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pumpwarden.planning.problem import NODES, Problem, Weights
from pumpwarden.sensing.validity import Array

# Of a long span, only so many steps are held at once. The others are worked out again when they are needed.
BLOCK = 800


class Values:
    def __init__(self, problem: Problem, weights: Weights) -> None:
        self.problem, self.weights, menu = problem, weights, problem.menu
        added = np.maximum(menu.counts[None] - menu.counts[:, None], 0)
        self._switches = (added @ problem.start_costs * weights.start_factor)[:, :, None]
        self._firsts = np.flatnonzero(np.diff(menu.set_of, prepend=-1))
        shape, steps = (1 << len(problem.marks), len(menu.counts), NODES), len(problem.hours)
        self._checkpoints = {
            steps: np.broadcast_to(problem.end_costs(problem.grid_m3, weights), shape).copy()
        }
        self._held: dict[int, Array] = {}
        for first in reversed(range(0, steps, BLOCK)):
            self._work_out(first)

    def _work_out(self, first: int) -> None:
        problem = self.problem
        last = min(first + BLOCK, len(problem.hours))
        after, self._held = self._checkpoints[last], {}
        for step in reversed(range(first, last)):
            if problem.marks and problem.ends_day(step):
                after = after[0] + problem.missed(step)[:, None, None]
            self._held[step] = after
            effect = problem.effect(step, problem.hours[step], problem.grid_m3, problem.tables, self.weights)
            position, passed = self.position(effect.volumes_m3), problem.passed(effect.volumes_m3)
            before = np.empty_like(after)
            for flags in range(len(after)):
                totals = effect.costs + self.after(step, passed | flags, position)
                before[flags] = (np.minimum.reduceat(totals, self._firsts) + self._switches).min(axis=1)
            after = before
        self._checkpoints[first] = after

    def position(self, volumes_m3: Array) -> Array:
        return np.asarray(np.interp(volumes_m3, self.problem.grid_m3, _NODE_NUMBERS))

    def after(self, step: int, flags: NDArray[np.intp], position: Array) -> Array:
        """From the end of this step. Rows are settings, as in `Problem.effect`."""
        if step not in self._held:
            self._work_out(step - step % BLOCK)
        table, below = self._held[step], position.astype(np.intp)
        at = (flags * table.shape[1] + self.problem.menu.set_of[:, None]) * NODES + below
        low, high = table.take(at), table.take(at + 1)
        found: Array = low + (position - below) * (high - low)
        return found

    def least(self, flags: int = 0) -> float:
        """From the problem's start, with whichever pumps running are best."""
        costs = self._checkpoints[0][flags].min(axis=0)
        return float(np.interp(self.problem.start_m3, self.problem.grid_m3, costs))


_NODE_NUMBERS = np.minimum(np.arange(NODES, dtype=float), NODES - 1 - 1e-9)
