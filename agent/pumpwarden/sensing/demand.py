"""What is drawn from a tank or flows into a well: from its own meter, or else from pumped flow and level."""

from __future__ import annotations

import statistics
from collections import deque
from typing import Any

from pumpwarden.station.shape import Shape
from pumpwarden.station.storage import Storage

HOUR_S = 3600.0
HOURS_KEPT = 9 * 168
LEAST_KNOWN_S = 1200.0  # An hour that is known for less is a gap.
# The present demand is a mean over as long as a tenth of the pumps' flow takes to move the level by WAVES_M.
WAVES_M, SHORTEST_S, LONGEST_S = 0.015, 120.0, 900.0
MEAN_S, SAMPLE_S = 2700.0, 10.0
LEVEL_FILTER_S = 20.0
LONGEST_STEP_S = 60.0  # Across a longer break in the readings, the pumped volume is not known.


class DemandMeter:
    """`hourly_m3h` is keyed by hours since the epoch."""

    def __init__(self, storage: Storage, shape: Shape) -> None:
        self._storage, self._shape = storage, shape
        self.hourly_m3h: dict[int, float] = {}
        self.recent_m3h: float | None = None
        self._hour = 0
        self._hour_m3 = self._hour_s = 0.0
        self._balance_m3: float | None = None
        self._read_at = self._pumped_m3 = self._drawn_m3 = 0.0
        self._samples: deque[tuple[float, float]] = deque()
        self._long: deque[tuple[float, float]] = deque()

    def add(
        self,
        now: float,
        time: float,
        pumped_m3h: float | None,
        level_m: float | None,
        metered_m3h: float | None,
    ) -> None:
        step_s, self._read_at = now - self._read_at, now
        if pumped_m3h is None or level_m is None or step_s > LONGEST_STEP_S:
            self._balance_m3 = self.recent_m3h = None
            self._samples.clear()
            self._long.clear()
            return
        self._pumped_m3 += pumped_m3h * step_s / HOUR_S
        balance_m3 = self._pumped_m3 - self._storage.way * self._shape.volume_m3(level_m)
        if self._balance_m3 is None:
            self._balance_m3 = balance_m3
            return
        # Filtering the balance, and not the level alone, smooths waves and keeps a pump's start out of the demand.
        drawn_m3 = step_s / (LEVEL_FILTER_S + step_s) * (balance_m3 - self._balance_m3)
        self._balance_m3 += drawn_m3
        if metered_m3h is not None:
            drawn_m3 = metered_m3h * step_s / HOUR_S
        self._add_to_hour(time, step_s, drawn_m3)
        self._drawn_m3 += drawn_m3
        if not self._samples or now - self._samples[-1][0] >= SAMPLE_S:
            self._average(now, level_m)

    def _average(self, now: float, level_m: float) -> None:
        window_s = HOUR_S * WAVES_M * self._shape.area_m2(level_m) / (self._storage.capacity_m3h / 10)
        window_s, samples = min(max(window_s, SHORTEST_S), LONGEST_S), self._samples
        samples.append((now, self._drawn_m3))
        self._long.append((now, self._drawn_m3))
        while now - self._long[0][0] > MEAN_S:
            self._long.popleft()
        while len(samples) > 1 and now - samples[1][0] >= window_s:
            samples.popleft()
        if (span_s := now - samples[0][0]) >= window_s or (span_s and self.recent_m3h is not None):
            self.recent_m3h = (self._drawn_m3 - samples[0][1]) * HOUR_S / span_s

    def mean_m3h(self) -> float | None:
        """Over the last three quarters of an hour, which is long enough for a network to settle after a start."""
        if self.recent_m3h is None:
            return None
        (since, drawn_m3), now = self._long[0], self._read_at
        return (
            (self._drawn_m3 - drawn_m3) * HOUR_S / (now - since)
            if now - since > LONGEST_S
            else self.recent_m3h
        )

    def _add_to_hour(self, time: float, step_s: float, drawn_m3: float) -> None:
        if (hour := int(time // HOUR_S)) != self._hour:
            if self._hour_s >= LEAST_KNOWN_S:
                self.hourly_m3h[self._hour] = round(max(self._hour_m3, 0.0) * HOUR_S / self._hour_s, 2)
            self.hourly_m3h = {
                at: flow for at, flow in self.hourly_m3h.items() if 0 < hour - at <= HOURS_KEPT
            }
            self._hour, self._hour_m3, self._hour_s = hour, 0.0, 0.0
        self._hour_m3, self._hour_s = self._hour_m3 + drawn_m3, self._hour_s + step_s

    def usual_m3h(self) -> float | None:
        """At this hour of the last seven days."""
        days = [self.hourly_m3h.get(self._hour - 24 * back) for back in range(1, 8)]
        known = [flow_m3h for flow_m3h in days if flow_m3h is not None]
        return statistics.median_low(known) if known else None

    def peak_m3h(self) -> float | None:
        """The highest hour of a usual day, once there has been a whole one."""
        days = (
            [self.hourly_m3h[at] for at in range(end - 24, end) if at in self.hourly_m3h]
            for end in range(self._hour, self._hour - 168, -24)
        )
        peaks = [max(day) for day in days if len(day) > 20]
        return statistics.median_low(peaks) if peaks else None

    def dump(self) -> list[tuple[int, float]]:
        return sorted(self.hourly_m3h.items())

    def restore(self, saved: list[Any]) -> None:
        self.hourly_m3h = dict(saved)
