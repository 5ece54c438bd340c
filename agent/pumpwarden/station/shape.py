"""The volume of a tank or a well against its level."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass

# Where a table gives two levels one volume, the water still needs some surface: this share of the mean.
LEAST_AREA = 1e-3


@dataclass(frozen=True)
class Shape:
    """Straight lines between rising points, continued beyond the first and the last.

    >>> cone = Shape.through([(0, 0), (1, 10), (2, 40)])
    >>> cone.volume_m3(1.5), cone.level_m(25), cone.area_m2(3)
    (25.0, 1.5, 30.0)
    """

    levels_m: tuple[float, ...]
    volumes_m3: tuple[float, ...]

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]]) -> Shape:
        levels, volumes = [points[0][0]], [points[0][1]]
        least_m2 = LEAST_AREA * (points[-1][1] - points[0][1]) / (points[-1][0] - points[0][0])
        for level_m, volume_m3 in points[1:]:
            volumes.append(max(volume_m3, volumes[-1] + least_m2 * (level_m - levels[-1])))
            levels.append(level_m)
        return cls(tuple(levels), tuple(volumes))

    def volume_m3(self, level_m: float) -> float:
        return _along(level_m, self.levels_m, self.volumes_m3)

    def level_m(self, volume_m3: float) -> float:
        return _along(volume_m3, self.volumes_m3, self.levels_m)

    def area_m2(self, level_m: float) -> float:
        return _slope(
            bisect(self.levels_m, level_m, 1, len(self.levels_m) - 1), self.levels_m, self.volumes_m3
        )

    def least_area_m2(self, low_m: float, high_m: float) -> float:
        return min(map(self.area_m2, [low_m, *(at for at in self.levels_m if low_m < at < high_m)]))


def _slope(at: int, xs: Sequence[float], ys: Sequence[float]) -> float:
    return (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1])


def _along(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    at = bisect(xs, x, 1, len(xs) - 1)
    return ys[at - 1] + (x - xs[at - 1]) * _slope(at, xs, ys)
