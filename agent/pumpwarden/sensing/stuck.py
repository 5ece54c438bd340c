"""The one check for a stuck signal: the change that is expected of it, against a reading that stands still.

A coarse register rests on one count for minutes when all is well, so stillness alone proves nothing. Each part of
the station predicts a signal from the others, with its uncertainty. Only the change since the reading came to rest
counts, so curves that are some percent off do not matter.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pumpwarden.sensing.track import Track

CONFIRM_S = 12.0
"""How long readings must disagree before one of them is called wrong."""


class Expected(NamedTuple):
    """What a signal should read, apart from an unknown offset: between `low` and `high`.

    Since the last prediction, the offset has changed by between `least` and `most`. A prediction from curves
    moves `low` and `high`, and one from a balance of water moves the offset. `basis` names what it is predicted
    from, and `rivals` are the other signals whose sticking would look the same.
    """

    signal: str
    basis: str
    low: float
    high: float
    least: float = 0.0
    most: float = 0.0
    rivals: tuple[str, ...] = ()
    confirm_s: float = CONFIRM_S


class StuckCheck:
    """Follows one signal against one series of predictions.

    A signal that really stands still has one value, so all predictions made during its rest must overlap.
    """

    __slots__ = ("_disagreed_s", "_floor", "_rest_began", "_top", "disagrees")

    def __init__(self) -> None:
        self._rest_began, self._floor, self._top = math.nan, -math.inf, math.inf
        self._disagreed_s, self.disagrees = 0.0, False

    def is_stuck(self, elapsed_s: float, track: Track, expected: Expected) -> bool:
        if track.still_since != self._rest_began:
            self._rest_began, self._floor, self._top = track.still_since, -math.inf, math.inf
            self._disagreed_s = 0.0
        self._floor = max(self._floor - expected.most, expected.low)
        self._top = min(self._top - expected.least, expected.high)
        self.disagrees = expected.low > self._top or expected.high < self._floor
        # However long the step, one reading alone is not enough.
        step_s = min(elapsed_s, expected.confirm_s / 2)
        self._disagreed_s = max(self._disagreed_s + (step_s if self.disagrees else -step_s), 0.0)
        return self.disagrees and self._disagreed_s >= expected.confirm_s
