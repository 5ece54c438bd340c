"""What the same water would have cost at the best hours that the storage allowed.

It is far coarser than a schedule, and so cheap that every station of a fleet can be judged each day.
"""

from __future__ import annotations

from bisect import insort
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

STEPS = 4  # Between the usual flow and the greatest.


class Hour(NamedTuple):
    """By its end, up to `less_m3` less could have been pumped in all, or up to `more_m3` more."""

    price_per_kwh: float
    pumped_m3: float
    less_m3: float
    more_m3: float


def lift_work(usual_m3h: float, head_m: Callable[[float], float]) -> Callable[[float], float]:
    """An hour's volume times its head, to which its energy is taken to be proportional.

    Below the usual flow, pumps are taken to run for part of the hour, so slower pumping is given no credit.
    """
    return lambda volume_m3: volume_m3 * head_m(max(volume_m3, usual_m3h))


def cheapest_volumes(
    hours: Sequence[Hour], usual_m3h: float, most_m3h: float, work: Callable[[float], float]
) -> list[float]:
    """The volume for each hour, with the same sum.

    Each hour offers its water in parts that grow dearer. The cheapest offers so far are taken when the storage
    would run out, and the dearest are withdrawn when it would overflow. For convex costs that is the optimum.
    """
    edges = [0.0, *(usual_m3h + (most_m3h - usual_m3h) * step / STEPS for step in range(STEPS + 1))]
    parts = [
        (high - low, (work(high) - work(low)) / (high - low)) for low, high in pairwise(edges) if high > low
    ]
    offers: list[tuple[float, int, float]] = []  # The cost of a m³, its hour, and the volume.
    volumes, pumped_m3, taken_m3, offered_m3 = [0.0] * len(hours), 0.0, 0.0, 0.0
    for at, hour in enumerate(hours):
        for size_m3, each in parts:
            insort(offers, (hour.price_per_kwh * each, at, size_m3))
            offered_m3 += size_m3
        pumped_m3 += hour.pumped_m3
        less_m3, more_m3 = (hour.less_m3, hour.more_m3) if at < len(hours) - 1 else (0.0, 0.0)
        while offers and (short_m3 := pumped_m3 - less_m3 - taken_m3) > 1e-6:
            cost, when, size_m3 = offers.pop(0)
            part_m3 = min(size_m3, short_m3)
            volumes[when], taken_m3 = volumes[when] + part_m3, taken_m3 + part_m3
            if part_m3 < size_m3:
                offers.insert(0, (cost, when, size_m3 - part_m3))
        while offers and (over_m3 := offered_m3 - pumped_m3 - more_m3) > 1e-6:
            cost, when, size_m3 = offers.pop()
            offered_m3 -= min(size_m3, over_m3)
            if over_m3 < size_m3:
                offers.append((cost, when, size_m3 - over_m3))
    return volumes
