"""One scheduling problem, and what each setting does and costs in each of its steps."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwarden.planning.menu import Menu
from pumpwarden.sensing.validity import Array
from pumpwarden.station.shape import Shape

NODES = 200  # Of stored volume.
BEYOND = 0.02  # The grid goes this share of the band beyond each bound.
# Penalties, as multiples of what a m³ may cost: for each m³ beyond a bound in each step, and for each m³ that the
# pumps could move in a step that breaks a rule of operation, or a limit of the guard.
LEVEL_PENALTY, RULE_PENALTY, LIMIT_PENALTY = 200.0, 5.0, 1e4
# So many such steps count as much as: a start or a stop against a pump's rules, a day without its draw-down or
# turnover, and a level that overrules the plan.
WRONG_SWITCH, MISSED_MARK, OVERRULED = 4, 3, 10
# An hour with the buffer used up costs this share of an hour's pumping. That is less than a dear hour makes it
# worth, and more than the lower lift does, so a plan may touch its bound but does not ride along it.
BUFFER_COST = 0.08


class Mark(NamedTuple):
    """A volume that must be passed once a day: `way` is 1 for upward and −1 for downward."""

    volume_m3: float
    way: int


class Weights(NamedTuple):
    """Prices of the rules that hold for a whole day or month. `solve` finds them."""

    start_factor: float = 1.0
    evenness: float = 0.0  # Money for each (m³/h)² and hour away from the day's mean.
    mean_flows_m3h: dict[int, float] | None = None  # By the day's number.
    peak_kw: float = np.inf


class Effect(NamedTuple):
    volumes_m3: Array
    flows_m3h: Array
    powers_kw: Array
    costs: Array


@dataclass(frozen=True)
class Problem:
    """Steps lie between `edges`. Bounds hold at each step's end, and `days` numbers each step's local day.

    The plan ends with at least `end_m3` in a tank, or at most that in a well. Without it, the water that is
    left is valued at what it would cost to pump.
    """

    menu: Menu
    shape: Shape
    way: int
    edges: Array
    days: NDArray[np.int64]
    prices: Array
    demands_m3h: Array
    lows_m3: Array
    highs_m3: Array
    start_m3: float
    end_m3: float | None
    start_costs_kwh: Array  # For each group of twins.
    keep_pumping: bool = False
    marks: tuple[Mark, ...] = ()
    marked_days: frozenset[int] = field(default_factory=frozenset)
    peak_charge: float = 0.0  # What one more kW of peak costs within these steps.
    most_m3h: float = np.inf  # A greatest outflow that the menu does not keep by itself.
    buffer_m3: float = 0.0  # For the forecast's errors, on the side where pumping is needed.
    # Beyond the low and the high bound, before pumps are overruled.
    leeways_m3: tuple[float, float] = (np.inf, np.inf)

    @cached_property
    def hours(self) -> Array:
        return np.diff(self.edges) / 3600

    @cached_property
    def grid_m3(self) -> Array:
        """Even in a blend of volume and level, so that a narrow sump below a wide tunnel gets its nodes."""
        low, high = min(self.lows_m3.min(), self.start_m3), max(self.highs_m3.max(), self.start_m3)
        low_m, high_m = self.shape.level_m(low), self.shape.level_m(high)
        levels_m = np.linspace(low_m - BEYOND * (high_m - low_m), high_m + BEYOND * (high_m - low_m), 400)
        volumes = np.array([self.shape.volume_m3(level_m) for level_m in levels_m.tolist()])
        blend = (volumes - volumes[0]) / np.ptp(volumes) + np.linspace(0, 0.5, len(volumes))
        return np.array(np.interp(np.linspace(0, 1.5, NODES), blend, volumes))

    @cached_property
    def tables(self) -> Array:
        """Flow, power, and their slopes against volume: each for every setting and node."""
        levels_m = [self.shape.level_m(volume_m3) for volume_m3 in self.grid_m3.tolist()]
        flows, powers = (
            np.array([np.interp(levels_m, self.menu.levels_m, row) for row in table])
            for table in (self.menu.flows_m3h, self.menu.powers_kw)
        )
        return np.array(
            [flows, powers, *(np.gradient(each, self.grid_m3, axis=1) for each in (flows, powers))]
        )

    @cached_property
    def safe_m3(self) -> Array:
        ends = (self.menu.lowest_m.tolist(), self.menu.highest_m.tolist())
        return np.array([[self.shape.volume_m3(m) if np.isfinite(m) else m for m in end] for end in ends])[
            ..., None
        ]

    @cached_property
    def usual_price(self) -> float:
        return max(float(np.abs(self.prices).mean()), 1e-6)

    @cached_property
    def dearest_m3(self) -> float:
        """More than a m³ costs in any step."""
        flows, powers = self.menu.flows_m3h.max(axis=1), self.menu.powers_kw.max(axis=1)
        per_kw = self.usual_price + np.ptp(self.prices) + self.peak_charge / float(self.hours.sum())
        return float(per_kw * (powers / np.maximum(flows, 1e-9)).max()) or 1.0

    @cached_property
    def rule_penalty(self) -> float:
        return (
            RULE_PENALTY
            * self.dearest_m3
            * max(float(self.menu.flows_m3h.max()), 1.0)
            * float(self.hours.max())
        )

    @cached_property
    def start_costs(self) -> Array:
        return self.start_costs_kwh * self.usual_price

    @cached_property
    def _level_penalties(self) -> list[float]:
        """It is better to break a rule for one pump than to have the level overrule them all."""
        least = LEVEL_PENALTY * self.dearest_m3
        return [max(least, OVERRULED * self.rule_penalty / leeway_m3) for leeway_m3 in self.leeways_m3]

    @cached_property
    def _buffer_cost(self) -> float:
        kwh_per_m3 = self.menu.powers_kw.max() / self.menu.flows_m3h.max()
        return float(BUFFER_COST * self.usual_price * kwh_per_m3 * self.demands_m3h.mean())

    def ends_day(self, step: int) -> bool:
        return step + 1 == len(self.days) or self.days[step + 1] != self.days[step]

    def effect(self, step: int, hours: float, volumes_m3: Array, tables: Array, weights: Weights) -> Effect:
        """Of each setting (rows) from each volume (columns). Flow and power are those of the step's middle."""
        flows, powers, flow_slopes, power_slopes = tables
        gains = (flows - self.demands_m3h[step]) * (self.way * hours)
        gains /= np.maximum(1 - flow_slopes * (self.way * hours / 2), 1.0)
        flows, powers = self.demands_m3h[step] + gains * (self.way / hours), powers + power_slopes * gains / 2
        ends = volumes_m3 + gains
        below, above = self._level_penalties
        beyond = np.maximum(below * (self.lows_m3[step] - ends), above * (ends - self.highs_m3[step]))
        costs = powers * (self.prices[step] * hours) + np.maximum(beyond, 0.0)
        if self.buffer_m3:
            inside = ends - self.lows_m3[step] if self.way > 0 else self.highs_m3[step] - ends
            costs += (self._buffer_cost * hours) * np.maximum(1 - inside / self.buffer_m3, 0.0) ** 2
        unsafe = (np.minimum(volumes_m3, ends) < self.safe_m3[0]) | (
            np.maximum(volumes_m3, ends) > self.safe_m3[1]
        )
        costs += unsafe * (LIMIT_PENALTY * self.rule_penalty)
        if self.most_m3h < np.inf:
            over = np.maximum(flows - self.most_m3h, 0.0)  # Its square spreads what cannot be avoided.
            costs += (RULE_PENALTY * self.dearest_m3 * hours) * (over + 4 * over**2 / self.most_m3h)
        if self.keep_pumping:
            costs[0] += self.rule_penalty
        if weights.evenness and weights.mean_flows_m3h:
            costs += (weights.evenness * hours) * (flows - weights.mean_flows_m3h[int(self.days[step])]) ** 2
        if weights.peak_kw < np.inf:
            costs += self.peak_charge * np.maximum(powers - weights.peak_kw, 0.0)
        return Effect(ends, flows, powers, costs)

    def passed(self, volumes_m3: Array) -> NDArray[np.intp]:
        """A bit for each mark."""
        flags = np.zeros(volumes_m3.shape, np.intp)
        for bit, (mark_m3, way) in enumerate(self.marks):
            flags |= (way * (volumes_m3 - mark_m3) >= 0) << bit
        return flags

    def missed(self, step: int) -> Array:
        """The penalty at the end of this step's day, for each value of those bits."""
        unset = [len(self.marks) - flags.bit_count() for flags in range(1 << len(self.marks))]
        penalty = MISSED_MARK * self.rule_penalty * (int(self.days[step]) in self.marked_days)
        return np.array([count * penalty for count in unset])

    def end_costs(self, volumes_m3: Array, weights: Weights) -> Array:
        if self.end_m3 is None:
            return -self._water_value(weights) * self.way * (volumes_m3 - self.start_m3)
        return min(self._level_penalties) * np.maximum(self.way * (self.end_m3 - volumes_m3), 0.0)

    def _water_value(self, weights: Weights) -> float:
        """The cost of a m³ at which the cheapest steps would just meet the demand, were storage no limit."""
        flows, powers = self.tables[:2, :, NODES // 2]
        costs = self.prices[:, None] * powers + self.peak_charge * np.maximum(powers - weights.peak_kw, 0.0)
        costs += weights.evenness * (flows - self.demands_m3h.mean()) ** 2
        low, high = -self.dearest_m3, 2 * self.dearest_m3
        for _ in range(16):
            value = (low + high) / 2
            enough = (
                flows[(costs - value * flows).argmin(axis=1)] @ self.hours >= self.demands_m3h @ self.hours
            )
            low, high = (low, value) if enough else (value, high)
        return high
