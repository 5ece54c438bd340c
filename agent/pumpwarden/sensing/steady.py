"""Whether the pumps run steadily. Only steady readings are compared with curves."""

from __future__ import annotations

import math
from collections.abc import Mapping

from pumpwarden.station.model import Station
from pumpwarden.station.tolerances import AT_SPEED, SETTLE_S

MEAN_S = 20.0
# Speed may wander this far from its recent mean, as a share of nominal. A ramp or a changeover goes further.
WANDER = 0.035
# Between readings further apart than this, demand itself moves the speeds, so a change is no sign of a ramp.
RAMP_STEP_S = 300.0


class Steadiness:
    """Steady means the same pumps, at speed and near their recent speeds, for some time."""

    def __init__(self, station: Station) -> None:
        self._least = {pump.id: AT_SPEED * pump.min_speed for pump in station.pumps}
        self._speeds: dict[str, float] = {}
        self._since = 0.0
        self.switched = False
        """Whether the last reading was the first after a start, a stop or a step in speed."""

    def judge(self, now: float, elapsed_s: float, speeds: Mapping[str, float]) -> bool:
        """`speeds` are those of the running pumps."""
        # Further apart than MEAN_S, the recent mean is one reading, whose own noise needs room too.
        wander = WANDER if elapsed_s <= MEAN_S else 1.5 * WANDER if elapsed_s < RAMP_STEP_S else math.inf
        means, share = self._speeds, 1.0 if elapsed_s > MEAN_S else elapsed_s / MEAN_S
        switched = unsteady = speeds.keys() != means.keys()
        for name, speed in () if switched else speeds.items():
            change = speed - means[name]
            means[name] += share * change
            if not -wander <= change <= wander:
                switched = unsteady = True
            elif speed < self._least[name]:  # It is starting or stopping, or a log's row is a mean over that.
                unsteady = True
        self.switched = switched
        if unsteady:
            self._speeds, self._since = dict(speeds), now
        return bool(speeds) and now - self._since >= SETTLE_S
