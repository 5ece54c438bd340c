"""A distant tank's level between two of its reports, reckoned from what is pumped and what was last drawn."""

from __future__ import annotations

from pumpwarden.sensing.demand import HOUR_S, LONGEST_STEP_S
from pumpwarden.station.parts import Tank


class Reckoning:
    """A report shows only as a change of the reading. `demand_m3h` is the mean between the last two."""

    def __init__(self, tank: Tank) -> None:
        self._tank = tank
        self.demand_m3h: float | None = None
        self._reported_m: float | None = None
        self._read_at = self._since = self._pumped_m3 = 0.0
        self._since_a_report = False  # Otherwise the reading was older than that, by an unknown time.

    def level_m(self, now: float, reading_m: float | None, pumped_m3h: float | None) -> float | None:
        step_s, self._read_at, shape = now - self._read_at, now, self._tank.shape
        if reading_m is None or pumped_m3h is None or step_s > LONGEST_STEP_S or self._reported_m is None:
            self._begin(now, reading_m, reported=False)
            self.demand_m3h = None
            return reading_m
        self._pumped_m3 += pumped_m3h * step_s / HOUR_S
        reported, overdue = reading_m != self._reported_m, now - self._since > self._tank.overdue_s
        if overdue or (reported and self._since_a_report and now > self._since):
            gained_m3 = shape.volume_m3(reading_m) - shape.volume_m3(self._reported_m)
            self.demand_m3h = (self._pumped_m3 - gained_m3) * HOUR_S / (now - self._since)
        if reported or overdue:
            self._begin(now, reading_m, reported)
        if self.demand_m3h is None or not self._since_a_report:
            return reading_m
        drawn_m3 = max(self.demand_m3h, 0.0) * (now - self._since) / HOUR_S
        return shape.level_m(shape.volume_m3(reading_m) + self._pumped_m3 - drawn_m3)

    def _begin(self, now: float, reading_m: float | None, reported: bool) -> None:
        self._reported_m, self._since, self._since_a_report, self._pumped_m3 = reading_m, now, reported, 0.0
