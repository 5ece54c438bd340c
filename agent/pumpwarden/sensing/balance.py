"""The one water balance of a tank or a wet well: demand is what is pumped, less what pumping has stored.

A tank's demand is what the town draws from it, and a wet well's is its inflow. The balance gives the present demand
with its interval, an hourly history of it, and a distant tank's level between two reports.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from typing import Annotated

import numpy as np

from pumpwarden.sensing.track import low_pass
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.shape import Shape
from pumpwarden.station.storage import Storage
from pumpwarden.station.times import HOUR_S, QUARTER_S

HOURS_KEPT = 9 * 168  # For a forecast. A station that makes none keeps eight days.
AT_BRIM_M = 0.015  # A well spills while its level is within this of the overflow.
SAMPLE_S, SAMPLES_KEPT_S = 10.0, 3 * QUARTER_S
# The present demand is taken over as long as a tenth of the pumps' flow needs to move the level by RIPPLE_M.
RIPPLE_M, SHORTEST_WINDOW_S = 0.015, 120.0


class Balance(Stateful):
    """`recent_m3h` is the present demand, give or take `doubt_m3h`. `hourly_m3h` is keyed by hours since 1970."""

    hourly_m3h: Annotated[dict[int, float], Saved(whole=True, pairs=True)]

    def __init__(self, station: Station, storage: Storage) -> None:
        self.storage, self._hours_kept = storage, HOURS_KEPT if station.plans else 8 * 24
        self._overdue_s = station.tank.overdue_s if station.tank else 0.0
        self.brim_m = station.well.max_level_m - AT_BRIM_M if station.well else math.inf
        self.least_m3h = min(pump.curves.best_m3h for pump in station.pumps) / 2
        """The least that a running pump is taken to give."""
        # A well of unknown area is taken to hold no more than half an hour of that, between its stop and start levels.
        self.shape = storage.shape or Shape((storage.stop_m, storage.start_m), (0.0, self.least_m3h / 2))
        self.hourly_m3h = {}
        self.flow_known = (-math.inf, math.inf)
        """The present demand is taken only from between these times. A caller that estimates the flow sets them."""
        self._hour, self._hour_m3, self._hour_s = 0, 0.0, 0.0
        self._usual: tuple[dict[int, float], float | None] = ({}, None)
        self._samples: deque[tuple[float, float]] = deque()  # Each is a time, and all the demand up to then.
        self.interrupt()

    def interrupt(self) -> None:
        """At a gap in the readings, and while a well spills."""
        self.recent_m3h: float | None = None
        self.doubt_m3h = self._pumped_m3 = self._metered_m3 = self._smoothed_m3 = 0.0
        self._last: tuple[float, float, float | None] | None = None  # Time, pumped flow and metered demand.
        self._report: tuple[float, float, float | None] | None = None  # Time, level and pumped volume.
        self._readings: list[tuple[float, float]] = []
        self._sampled_at = -math.inf
        self._samples.clear()

    def add(
        self,
        now: float,
        time: float,
        pumped_m3h: float | None,
        level_m: float | None,
        metered_m3h: float | None,
    ) -> float | None:
        """Gives the level. `time` is the calendar's, and `metered_m3h` the demand where it has a meter."""
        if time // HOUR_S != self._hour:
            self._begin_hour(int(time // HOUR_S))
        if (
            pumped_m3h is None
            or level_m is None
            or (self._last and (self._last[2] is None) != (metered_m3h is None))
        ):
            self.interrupt()
            return level_m
        then, then_m3h, metered_then_m3h = self._last or (now, 0.0, None)
        self._last = (now, pumped_m3h, metered_m3h)
        self._pumped_m3 += then_m3h * (now - then) / HOUR_S
        self._metered_m3 += (metered_then_m3h or 0.0) * (now - then) / HOUR_S
        is_news, volume_m3 = self._is_news(now, level_m), self.shape.volume_m3(level_m)
        if is_news or metered_m3h is not None:
            drawn_m3 = (
                self._pumped_m3 - self.storage.way * volume_m3 if metered_m3h is None else self._metered_m3
            )
            self._readings.append((now, drawn_m3))
            if now - self._sampled_at >= SAMPLE_S:
                self._take_sample(now, level_m)
        if self._report is None or self._report[2] is None or self.recent_m3h is None:
            return level_m
        drawn_m3 = max(self.recent_m3h, 0.0) * (now - self._report[0]) / HOUR_S
        return self.shape.level_m(volume_m3 + self._pumped_m3 - self._report[2] - drawn_m3)

    def _is_news(self, now: float, level_m: float) -> bool:
        """A distant tank's report shows only as a change of the reading. If two bring none, the level has rested."""
        if not self.storage.report_s:
            return True
        first = self._report is None
        reported_at, reported_m, _ = self._report = self._report or (now, level_m, None)
        if level_m == reported_m and now - reported_at <= self._overdue_s:
            return False
        self._report = (now, level_m, self._pumped_m3 if level_m != reported_m else None)
        return not first

    def _take_sample(self, now: float, level_m: float) -> None:
        """A sample is the mean of the readings since the last one, which smooths ripples."""
        samples, count = self._samples, len(self._readings)
        at, drawn_m3 = (sum(column) / count for column in zip(*self._readings, strict=True))
        self._readings, self._sampled_at = [], now
        if samples:
            # Smoothed further, so that one ripple at the turn of an hour does not move water into the next.
            smoothed_m3 = low_pass(self._smoothed_m3, drawn_m3, at - samples[-1][0], 2 * SAMPLE_S)
            self._hour_s += at - samples[-1][0]
            self._hour_m3 += smoothed_m3 - self._smoothed_m3
        self._smoothed_m3 = smoothed_m3 if samples else drawn_m3
        samples.append((at, drawn_m3))
        while len(samples) > 3 and at - samples[0][0] > SAMPLES_KEPT_S:
            samples.popleft()
        window_s = HOUR_S * RIPPLE_M * self.shape.area_m2(level_m) / (self.storage.capacity_m3h / 10)
        window_s = min(max(window_s, SHORTEST_WINDOW_S), QUARTER_S)
        until = min(at, self.flow_known[1])
        if until - max(samples[0][0], self.flow_known[0]) >= window_s - 2 * SAMPLE_S:
            hours, drawn = self._between(
                max(min(until - window_s, samples[-2][0]), self.flow_known[0]), until
            )
            if len(hours) < 2:
                return
            hours, drawn = hours - hours.mean(), drawn - drawn.mean()
            self.recent_m3h = slope = float(hours @ drawn / (hours @ hours))
            misses = drawn - slope * hours
            self.doubt_m3h = 2 * float(misses @ misses / max(len(hours) - 2, 1) / (hours @ hours)) ** 0.5

    def _between(self, since: float, until: float = math.inf) -> np.ndarray:
        """The samples' times, in hours from `since`, and their volumes."""
        rows = []
        for at, drawn_m3 in reversed(self._samples):
            if at < since:
                break
            if at <= until:
                rows.append(((at - since) / HOUR_S, drawn_m3))
        return np.array(rows).reshape(-1, 2).T

    @property
    def samples(self) -> int:
        return len(self._samples)

    def trend(self, at: float, since: float, least_s: float = 0.0) -> tuple[float, float] | None:
        """The demand at one time and its growth in an hour, from the samples since another, if they span enough."""
        hours, drawn_m3 = self._between(since)
        span_s = HOUR_S * float(np.ptp(hours)) if len(hours) else 0.0
        if span_s <= least_s or (least_s and len(hours) < 3):
            return None
        curved = len(hours) > 5 and span_s >= QUARTER_S / 2 - 3 * SAMPLE_S
        terms = np.polyfit(hours - (at - since) / HOUR_S, drawn_m3 - drawn_m3[0], 1 + curved).tolist()
        return max(terms[-2], 0.0), 2 * terms[0] if curved else 0.0

    def mean_m3h(self) -> float | None:
        """Over the last three quarters of an hour, which is long enough for a network to settle after a start."""
        if self.recent_m3h is None:
            return None
        (began, first_m3), (ended, last_m3) = self._samples[0], self._samples[-1]
        return (
            HOUR_S * (last_m3 - first_m3) / (ended - began) if ended - began > QUARTER_S else self.recent_m3h
        )

    def _begin_hour(self, hour: int) -> None:
        """An hour of which less than a third is known stays a gap."""
        if self._hour_s >= HOUR_S / 3:
            self.hourly_m3h[self._hour] = round(max(self._hour_m3, 0.0) * HOUR_S / self._hour_s, 2)
        self.hourly_m3h = {
            at: flow for at, flow in self.hourly_m3h.items() if 0 < hour - at <= self._hours_kept
        }
        self._hour, self._hour_m3, self._hour_s = hour, 0.0, 0.0

    def usual_m3h(self) -> float | None:
        """At this hour of the last seven days."""
        if self._usual[0] is not self.hourly_m3h:  # The history is replaced each hour.
            days = [self.hourly_m3h.get(self._hour - 24 * back) for back in range(1, 8)]
            known = [flow_m3h for flow_m3h in days if flow_m3h is not None]
            self._usual = (self.hourly_m3h, statistics.median_low(known) if known else None)
        return self._usual[1]

    def least_usual_m3h(self, otherwise_m3h: float) -> float:
        """The least around this hour yesterday. An hour that is missing from a known day may have had none."""
        if next(iter(self.hourly_m3h), self._hour) > self._hour - 24:
            return otherwise_m3h
        return min(self.hourly_m3h.get(self._hour - back, 0.0) for back in (23, 24, 25))

    def peak_m3h(self) -> float | None:
        """The highest hour of a usual day, once there has been a whole one."""
        days = (
            [self.hourly_m3h[at] for at in range(end - 24, end) if at in self.hourly_m3h]
            for end in range(self._hour, self._hour - 168, -24)
        )
        peaks = [max(day) for day in days if len(day) > 20]
        return statistics.median_low(peaks) if peaks else None
