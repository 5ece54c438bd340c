"""Finds the weights at which the cheapest plan also keeps the rules that hold for a whole day or month.

Those are the demand charge, the pumps' starts and run times, and an even outflow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from pumpwarden.planning.problem import Problem, Weights
from pumpwarden.planning.search import Path, Rules, Start, search
from pumpwarden.planning.values import Values

WIDTH = 48
START_FACTORS = (1.0, 4.0, 16.0, 64.0)
PEAKS_TRIED = 24
EVENNESS_TRIES, EVEN_ENOUGH = 9, 0.99
WHOLE_DAY_H = 22.0

Sums = tuple[float, float, float]
"""Of one day: its hours, and the integrals of flow and of its square."""


class Terms(NamedTuple):
    """`pumped` is what has been pumped so far on this day and the last ones, by their numbers."""

    rules: Rules
    deviation_m3h: float | None = None
    pumped: Mapping[int, Sums] = {}
    month_peak_kw: float = 0.0
    fewer_starts_worth: float = 0.0  # What a plan may cost more if it keeps starts in hand for surprises.


class Solution(NamedTuple):
    values: Values
    path: Path


def solve(problem: Problem, start: Start, terms: Terms, width: int = WIDTH) -> Solution:
    def run(weights: Weights) -> Solution:
        values = Values(problem, weights)
        return Solution(values, search(values, start, terms.rules, width))

    best = run(_with_peak(problem, start, terms))
    if terms.deviation_m3h and deviation_m3h(problem, best.path, terms) > terms.deviation_m3h:
        best = _evened(problem, best, start, terms, width)
    rules, step_s = terms.rules, 3600 * float(problem.hours.max())
    # Dearer starts steer the search away from plans that these rules would cut off further on.
    if rules.starts_per_day < math.inf or max(rules.min_run_s, rules.min_rest_s) > step_s:
        for factor in START_FACTORS[1:]:
            found = run(best.values.weights._replace(start_factor=factor))
            even = not terms.deviation_m3h or deviation_m3h(problem, found.path, terms) <= max(
                terms.deviation_m3h, deviation_m3h(problem, best.path, terms)
            )
            if found.path.score < best.path.score + terms.fewer_starts_worth and even:
                best = found
            elif best.path.score < problem.rule_penalty + best.values.least(start.flags):
                break
    return best


def carried_over(problem: Problem, last: Solution, terms: Terms) -> Weights:
    """The last weights, for a problem that has moved on a little. Evenness is corrected by how the last plan did."""
    weights = last.values.weights
    if not (terms.deviation_m3h and weights.evenness):
        return weights
    off = deviation_m3h(last.values.problem, last.path, terms) / terms.deviation_m3h
    means = _mean_flows(last.values.problem, last.path, terms, set(problem.days.tolist()))
    return weights._replace(evenness=weights.evenness * min(max(off**4, 0.7), 1.5), mean_flows_m3h=means)


def _with_peak(problem: Problem, start: Start, terms: Terms) -> Weights:
    """The cost against the allowed peak falls and then rises, so its least is found by bisection."""
    if not problem.peak_charge:
        return Weights()
    powers = np.unique(problem.menu.powers_kw.max(axis=1))
    powers = np.r_[terms.month_peak_kw, powers[powers > terms.month_peak_kw]]
    peaks = np.unique(powers[np.linspace(0, len(powers) - 1, PEAKS_TRIED).round().astype(int)]).tolist()

    @cache
    def cost(at: int) -> float:
        return Values(problem, Weights(peak_kw=peaks[at])).least(start.flags) + problem.peak_charge * float(
            peaks[at]
        )

    low, high = 0, len(peaks) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if cost(middle) <= cost(middle + 1) else (middle + 1, high)
    return Weights(peak_kw=peaks[low])


def _evened(problem: Problem, uneven: Solution, start: Start, terms: Terms, width: int) -> Solution:
    """The least weight that is enough. Deviation falls about as a power of it."""
    most_m3h = terms.deviation_m3h or 0.0
    weight, too_little, enough = problem.dearest_m3 / most_m3h / 40, 0.0, math.inf
    last, tried = uneven, []
    for _ in range(EVENNESS_TRIES):
        means = _mean_flows(problem, last.path, terms, set(problem.days.tolist()))
        values = Values(problem, uneven.values.weights._replace(evenness=weight, mean_flows_m3h=means))
        last = Solution(values, search(values, start, terms.rules, width))
        share = deviation_m3h(problem, last.path, terms) / most_m3h
        tried.append((max(share, 1.0), weight, last))
        if EVEN_ENOUGH <= share <= 1:
            break
        too_little, enough = (too_little, weight) if share <= 1 else (weight, enough)
        weight *= min(max((share / (1 + EVEN_ENOUGH) * 2) ** 2.5, 0.2), 5.0)
        if not too_little < weight < enough:
            weight = math.sqrt(too_little * enough)
    return min(tried, key=lambda each: each[:2])[2]


def _sums(problem: Problem, path: Path, terms: Terms) -> dict[int, Sums]:
    sums = dict(terms.pumped)
    days = problem.days[path.first : path.first + len(path.hours)]
    for day in np.unique(days).tolist():
        hours, flows = path.hours[days == day], path.flows_m3h[days == day]
        was = sums.get(day, (0.0, 0.0, 0.0))
        sums[day] = (
            was[0] + float(hours.sum()),
            was[1] + float(hours @ flows),
            was[2] + float(hours @ flows**2),
        )
    return sums


def deviation_m3h(problem: Problem, path: Path, terms: Terms) -> float:
    """RMS about each day's own mean, over all the days."""
    sums = [each for each in _sums(problem, path, terms).values() if each[0]]
    squares = sum(square - volume**2 / hours for hours, volume, square in sums)
    return math.sqrt(max(squares, 0.0) / sum(hours for hours, _, _ in sums))


def _mean_flows(problem: Problem, path: Path, terms: Terms, days: set[int]) -> dict[int, float]:
    """A day of which the plan sees only the beginning is expected to go on as the demand does."""
    sums, usual_m3h, means = _sums(problem, path, terms), float(problem.demands_m3h.mean()), {}
    for day in days:
        hours, volume_m3, _ = sums.get(day, (0.0, 0.0, 0.0))
        whole = hours > WHOLE_DAY_H or (hours and problem.end_m3 is not None)
        means[day] = volume_m3 / hours if whole else usual_m3h
    return means
