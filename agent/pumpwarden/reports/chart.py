"""The axes of a small chart, for a template to draw as SVG."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

MARGINS = (46, 12, 8, 34)  # Left, right, top and bottom.


class Axis:
    """Round ticks that cover the values, between two places on the page."""

    def __init__(self, values: Iterable[float], start: float, end: float) -> None:
        low, high = min(known := list(values)), max(known)
        rough = ((high - low) or abs(high) or 1.0) / 5
        power = 10 ** math.floor(math.log10(rough))
        step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough)
        first = math.floor(low / step)
        self.ticks: list[float] = [
            step * at for at in range(first, max(math.ceil(high / step), first + 1) + 1)
        ]
        self.digits = max(-math.floor(math.log10(step)), 0)
        self.start, self.end = start, end

    def at(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


class Chart:
    def __init__(self, xs: Iterable[float], ys: Iterable[float], width: int, height: int) -> None:
        left, right, top, bottom = MARGINS
        self.width, self.height = width, height
        self.x, self.y = Axis(xs, left, width - right), Axis(ys, height - bottom, top)

    def points(self, pairs: Iterable[Sequence[float]]) -> str:
        return " ".join(f"{self.x.at(x)},{self.y.at(y)}" for x, y in pairs)
