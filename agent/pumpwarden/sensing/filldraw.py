"""The arithmetic of fill and draw: what the level does on either side of a start or a stop.

Demand, which for a wet well is its inflow, runs on smoothly through a switch. So the change in the level's
slope, times the area, is the change in pumped flow. An error in the area passes straight into it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pumpwarden.sensing.validity import Array
from pumpwarden.station.times import HOUR_S

# The columns of a sample. STORED rises with pumping: it is a tank's volume, or minus a wet well's.
# CURVE is what the data sheets say has been pumped since the stretch began.
TIME, STORED, CURVE, LEVEL, SPEED, SOURCE, HEAD, POWER, CURRENT = range(9)
# In an hour, demand may change by this share of itself, and this share of the pumps' flow.
DEMAND_CHANGE, LEAST_CHANGE = 0.6, 0.02
DRAINED_S = 90.0  # After a stop, what comes back has not done so sooner.
RAMPS_SHARE = 0.3  # The most of a short run that is left out at each end.


@dataclass(slots=True)
class Stretch:
    """A time in which the same pumps ran. `sharp` tells that its beginning is known closely."""

    pumps: frozenset[str]
    began: float
    sharp: bool
    samples: list[tuple[float, ...]] = field(default_factory=list)
    curve_m3: dict[str, float] = field(default_factory=dict)
    duration_s: float = 0.0
    spilled: bool = False

    def settled(self, ramp_s: float) -> Array:
        """Its samples clear of the ramps, if that leaves enough."""
        rows = np.array(self.samples).reshape(-1, CURRENT + 1)
        if len(rows) < 3:
            return rows
        times = rows[:, TIME]
        trim_s = min(ramp_s, RAMPS_SHARE * (times[-1] - times[0]))
        inner: Array = rows[(times >= times[0] + trim_s) & (times <= times[-1] - trim_s * bool(self.pumps))]
        return inner if len(inner) >= 3 else rows


def first(rows: Array, span_s: float) -> Array:
    """The samples of the first `span_s`, and at least two."""
    return rows[: max(int((rows[:, TIME] <= rows[0, TIME] + span_s).sum()), 2)] if len(rows) else rows


def last(rows: Array, span_s: float) -> Array:
    return rows[-max(int((rows[:, TIME] >= rows[-1, TIME] - span_s).sum()), 2) :] if len(rows) else rows


def slope_m3h(rows: Array, column: int = STORED) -> float:
    hours = (rows[:, TIME] - rows[:, TIME].mean()) / HOUR_S
    return float(hours @ rows[:, column] / (hours @ hours))


def ripple_m(rows: Array) -> float | None:
    """The level's own noise, from how far each sample lies off the line between its neighbours."""
    if len(rows) < 6:
        return None
    levels_m, times = rows[:, LEVEL], rows[:, TIME]
    between_m = levels_m[:-2] + (levels_m[2:] - levels_m[:-2]) * (times[1:-1] - times[:-2]) / (
        times[2:] - times[:-2]
    )
    return float(np.sort(np.abs(levels_m[1:-1] - between_m))[len(between_m) // 2]) / 0.826


def constant_demand_rows(rows: Array, ratio: float, noise_m3: float) -> Array:
    """The first rows, for as long as demand is constant. It steps whenever a station upstream starts or stops.

    `ratio` is roughly the pumps' flow over that of their data sheets. It gives no rows if not even three do.
    """
    if len(rows) < 3:
        return rows
    times = rows[:, TIME] - rows[0, TIME]
    demand_m3 = rows[:, STORED] - rows[0, STORED] - ratio * (rows[:, CURVE] - rows[0, CURVE])
    counts = np.arange(1, len(rows) + 1)
    t, v, tt, tv, vv = np.cumsum([times, demand_m3, times**2, times * demand_m3, demand_m3**2], axis=1)[:, 2:]
    counts = counts[2:]
    left = vv - v * v / counts - (tv - t * v / counts) ** 2 / (tt - t * t / counts)
    # What noise alone leaves over, with room for chance.
    even = left <= noise_m3**2 * (1.3 * (counts - 2) + 3 * np.sqrt(2 * (counts - 2)))
    return rows[: counts[even][-1] if even.any() else 0]


class Step(NamedTuple):
    """`ratio` is the pumps' flow over that of their data sheets, and `sigma` its standard error.

    `ahead_m3` is how much more had been pumped at the first sample of the side with more pumps than at the other side.
    """

    ratio: float
    sigma: float
    ahead_m3: float


def flow_step(fewer: Array, more: Array, fewer_ratio: float, noise_m3: float) -> Step | None:
    """From the samples on both sides of one switch. `fewer_ratio` is that of the side with fewer pumps.

    One parabola stands for the demand through both sides. Each side has its own offset, so it does not
    matter how long the ramp took, or when between two samples it began.
    """
    if len(fewer) < 2 or len(more) < 2 or (curve_m3h := slope_m3h(more, CURVE)) <= 0:
        return None
    hours = (np.append(fewer[:, TIME], more[:, TIME]) - more[0, TIME]) / HOUR_S
    stored_m3 = np.append(fewer[:, STORED] - fewer_ratio * fewer[:, CURVE], more[:, STORED])
    is_more = np.arange(len(hours)) >= len(fewer)
    pumped_m3 = np.append(np.zeros(len(fewer)), more[:, CURVE] - more[0, CURVE])
    terms = np.column_stack([pumped_m3, hours**2 / 2, hours, is_more, ~is_more])
    demand_m3h = abs(fewer_ratio * slope_m3h(fewer, CURVE) - slope_m3h(fewer))
    products = terms.T @ terms
    products[1, 1] += (noise_m3 / (DEMAND_CHANGE * demand_m3h + LEAST_CHANGE * curve_m3h)) ** 2
    try:
        inverse = np.linalg.inv(products)
    except np.linalg.LinAlgError:
        return None
    found = inverse @ (terms.T @ (stored_m3 - stored_m3[0]))
    misses_m3 = stored_m3 - stored_m3[0] - terms @ found
    scatter_m3 = max(float(misses_m3 @ misses_m3 / max(len(hours) - 4, 1)) ** 0.5, noise_m3)
    return Step(float(found[0]), scatter_m3 * abs(float(inverse[0, 0])) ** 0.5, float(found[3] - found[4]))


def backflow_m3(draw: Array, at_stop: Array, fill: Array) -> float | None:
    """The least that a wet well gained at a stop, beyond its inflow. `fill` shows that inflow, some time later.

    `at_stop` are the two samples on either side of the stop. The nearer one of them lies to it, the more it shows.
    A well that narrows toward its floor seems to gain too. But then it also seemed to lose faster at the end
    of the draw, and that much is taken off.
    """
    if len(draw) < 3 or len(fill) < 4 or fill[-1, TIME] - fill[0, TIME] < DRAINED_S:
        return None

    def beyond(line: Array, sample: Array) -> float:
        apart_h = (sample[TIME] - line[:, TIME].mean()) / HOUR_S
        return float(sample[STORED] - line[:, STORED].mean() - slope_m3h(line) * apart_h)

    narrowing_m3 = beyond(draw[: (len(draw) + 1) // 2], draw[-1])
    return max(beyond(fill, sample) for sample in at_stop) - max(narrowing_m3, 0.0)
