"""Verified savings from a log, whose days are counted from the time at which the baseline ends."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from pumpwarden.health.savings import Hours, given_lift_m, verify
from pumpwarden.regimes.assess import Assessment
from pumpwarden.replay.run import Block
from pumpwarden.sensing.counter import energy_counters
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.times import HOUR_S


def counted_kw(station: Station, block: Block) -> float | None:
    names = energy_counters(station, block.counted)
    return sum(block.counted[name] for name in names) if names else None


class LoggedHours:
    def __init__(self, station: Station, baseline_until: float) -> None:
        self._station, self._until = station, baseline_until
        self.span: tuple[float, float] | None = None
        # For each hour: every figure times the hours for which it is known, and those hours.
        self._sums: defaultdict[int, Array] = defaultdict(lambda: np.zeros((2, 7)))

    def add(self, block: Block, assessment: Assessment) -> None:
        measured, price = assessment.measured, assessment.price_per_kwh
        power_kw, flow_m3h = measured.power_kw, measured.flow_m3h
        by_counter_kw = counted_kw(self._station, block)
        used_kw = power_kw if by_counter_kw is None else by_counter_kw
        if used_kw is None or flow_m3h is None:
            return
        lift_m = given_lift_m(self._station, block.snapshot, measured)
        cost = None if price is None else price * used_kw
        figures = (power_kw, by_counter_kw, flow_m3h, lift_m, price, cost, measured.flow_estimated)
        values = np.array(figures, dtype=float)
        weighted = np.array([np.nan_to_num(values), ~np.isnan(values)])
        time = block.snapshot.time
        self.span = (self.span[0] if self.span else time, time + block.duration_s)
        start = (time - self._until) / HOUR_S
        end = start + block.duration_s / HOUR_S
        for hour in range(int(np.floor(start)), int(np.ceil(end))):
            self._sums[hour] += weighted * (min(end, hour + 1) - max(start, hour))

    def savings(self, by_level: bool) -> dict[str, Any]:
        """`by_level` tells that flows which have no meter were measured by fill and draw."""
        numbers = np.array(sorted(self._sums), dtype=float)
        sums = np.array([self._sums[hour] for hour in sorted(self._sums)]).reshape(-1, 2, 7)
        with np.errstate(invalid="ignore", divide="ignore"):
            power_kw, by_counter_kw, flow_m3h, lift_m, price, cost, guessed = (sums[:, 0] / sums[:, 1]).T
            used_kw = np.where(np.isnan(by_counter_kw), power_kw, by_counter_kw)
            paid = np.where(used_kw > 0, cost / used_kw, price)
        known_h, guessed = sums[:, 1, 2], guessed * (not by_level)
        figures = (known_h, power_kw, by_counter_kw, flow_m3h, lift_m, price, paid, guessed)
        hours = Hours(self._until + HOUR_S * numbers, numbers // 24, numbers % 24, *figures)
        return verify(self._station, hours, numbers < 0, numbers >= 0)
