"""Holds a wet well's level to its water balance: what flows in, less what is pumped, must show.

Inflow is known from how fast the level has risen with the pumps standing, lately and at this hour of other
days. A level that should have risen and has not may also mean that the inflow has stopped. Where the agent
runs the pumps, a short test run settles that.
"""

from __future__ import annotations

import math
from typing import Any

from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.track import Track
from pumpwarden.station.model import Station
from pumpwarden.station.parts import WetWell

HOUR_S, DAY_S = 3600.0, 86_400.0
SUSPECT_RISE = 0.25  # The missing rise that calls for a test run, as a share of the band from stop to start.
INFLOW_MEMORY_S = 120.0
# With no inflow known, or pumps running and no other sign of the level, a test is due after this long.
UNPROVEN_S = 300.0
# A start or a stop must show in the level within this time, or once it should have moved by SHOWS_M.
SHOWS_S, SHOWS_M = 300.0, 0.1
TEST_RUN_S = 90.0  # Of pumping, where no area says how soon that must show.
# A level that crossed its band in under BRISK_S stops dead only if the inflow steps to just what is pumped.
# After DEAD_STOP such crossings it is tested; with no test it is given ten times as long.
BRISK_S, DEAD_STOP = 45.0, 8
MOVED, RAMP_LAG_S = 0.01, 10.0  # Of nominal speed; and for the flow to follow a ramp.


class WaterBalance:
    def __init__(self, station: Station, well: WetWell) -> None:
        self._well = well
        self._least_m3h = min(pump.curves.best_m3h for pump in station.pumps) / 2
        self._rise_m_s: float | None = None
        self._usual_m_s: dict[int, float] = {}  # By the hour of the day in UTC.
        self._moved: tuple[float, float] | None = None  # When the level last moved, and where to.
        self._crossing_s = math.inf
        self._switched_at = self._ramped_at = self._witnessed_at = -math.inf
        self._pumps: frozenset[str] = frozenset()
        self._speed = self._speed_then = self._flow_m3h = self._flow_then_m3h = 0.0
        self._pumped_m3 = self._missing_m = self._surely_missing_m = 0.0
        self.test_due = self._idle_test = False

    def stuck(
        self, now: float, elapsed_s: float, time: float, track: Track, measured: Measured, witnessed: bool
    ) -> bool:
        """`witnessed` tells that flow or head would show a change of level."""
        speeds, flow_m3h = measured.speeds, measured.flow_m3h
        if speeds is None:
            return False
        if flow_m3h is None:
            flow_m3h = self._least_m3h * len(speeds)
        if self._moved is None:
            self._pumps, self._flow_m3h = frozenset(speeds), flow_m3h
        if speeds.keys() != self._pumps:
            self._pumps, self._switched_at = frozenset(speeds), now
            self._flow_then_m3h, self._pumped_m3, self._crossing_s = self._flow_m3h, 0.0, math.inf
        if abs(sum(speeds.values()) - self._speed) > MOVED or any(s.ramping for s in measured.pumps.values()):
            self._ramped_at = now
        self._speed = sum(speeds.values())
        if self._moved is None or track.still_since != self._moved[0]:
            self._note_movement(time, track)
        still_s = now - track.still_since
        # While the level stands still, this mean of the pumped flow is the inflow.
        self._flow_m3h += (
            elapsed_s / (min(still_s, INFLOW_MEMORY_S) + elapsed_s + 1e-9) * (flow_m3h - self._flow_m3h)
        )
        if track.still_since < self._switched_at and now - self._switched_at < SHOWS_S:
            self._pumped_m3 += (flow_m3h - self._flow_then_m3h) * elapsed_s / HOUR_S
            if self._should_show(now, track):
                return True
        if not self.test_due:
            self._idle_test = not speeds
        if speeds:
            self._witnessed_at = now if witnessed else self._witnessed_at
            unseen_s = now - max(self._switched_at, self._witnessed_at)
            self.test_due |= min(still_s, unseen_s) > 2 * self._unproven_s(track)
            same = abs(self._speed - self._speed_then) < MOVED
            stopped_dead = same and self._crossing_s < BRISK_S
            self.test_due |= stopped_dead and still_s > max(DEAD_STOP * self._crossing_s, 20.0)
            return stopped_dead and still_s > max(10 * DEAD_STOP * self._crossing_s, UNPROVEN_S)
        return self._should_have_risen(elapsed_s, time, track, still_s)

    def _unproven_s(self, track: Track) -> float:
        """In a wide tunnel, even half a pump's flow takes long to show."""
        area_m2 = self._well.shape.area_m2(track.rest) if self._well.shape else 0.0
        return max(UNPROVEN_S, HOUR_S * track.band * area_m2 / self._least_m3h)

    def _should_show(self, now: float, track: Track) -> bool:
        if self._well.shape:
            area_m2 = self._well.shape.area_m2(track.rest)
            # The shorter it stood before the switch, the more the inflow may have differed from the pumping.
            # So may the metered flow, by the meter's lag behind a pump that was running down.
            lag_m = self._least_m3h * RAMP_LAG_S / HOUR_S / area_m2
            since = (now - self._switched_at) / (self._switched_at - track.still_since)
            unknown_m = (2 * track.band + lag_m) * since
            return abs(self._pumped_m3) / area_m2 > max(SHOWS_M, 4 * track.band) + 2 * unknown_m
        return self.test_due and now - self._switched_at > TEST_RUN_S

    def _should_have_risen(self, elapsed_s: float, time: float, track: Track, still_s: float) -> bool:
        """A test is called on the greater of the inflows, and an alarm without one only on the lesser."""
        well, hour = self._well, int(time % DAY_S // HOUR_S)
        near = [self._usual_m_s[at % 24] for at in (hour - 1, hour, hour + 1) if at % 24 in self._usual_m_s]
        recent_m_s = self._rise_m_s or 0.0
        self._missing_m += max(recent_m_s, self._usual_m_s.get(hour, 0.0)) * elapsed_s
        # Only other days say what is usual, and the hour after this one can have been seen on no other.
        seen_before = hour in self._usual_m_s and (hour + 1) % 24 in self._usual_m_s
        self._surely_missing_m += (min(near) if seen_before else recent_m_s) * elapsed_s
        band_m = well.start_m - well.stop_m
        least_m = max(SUSPECT_RISE * band_m, 6 * track.band)
        self.test_due |= self._missing_m > least_m or (
            self._rise_m_s is None and still_s > self._unproven_s(track)
        )
        return self._surely_missing_m > max(well.high_m - track.rest, 2 * least_m) or still_s > DAY_S

    def _note_movement(self, time: float, track: Track) -> None:
        before, self._moved = self._moved, (track.still_since, track.rest)
        tested, self.test_due = self.test_due and self._idle_test, False
        self._missing_m = self._surely_missing_m = 0.0
        self._speed_then = self._speed
        if before is None:
            return
        took_s, risen_m = track.still_since - before[0], track.rest - before[1]
        self._crossing_s = took_s if before[0] > self._ramped_at + RAMP_LAG_S else math.inf
        if abs(risen_m) > max(SHOWS_M, 4 * track.band) and took_s > UNPROVEN_S:
            return  # It was stuck, and has come free.
        if tested:
            self._rise_m_s = None  # The test has disproved it.
            self._learn(time, took_s, max(risen_m, 0.0) / took_s)
        elif not self._pumps and before[0] > self._switched_at:
            self._learn(time, took_s, max(risen_m, 0.0) / took_s)
        elif self._pumps and track.still_since - self._switched_at > HOUR_S / 2:
            # After so long a run the inflow must be most of what is pumped.
            shape = self._well.shape
            self._rise_m_s = self._flow_m3h / 2 / HOUR_S / shape.area_m2(track.rest) if shape else None

    def _learn(self, time: float, took_s: float, rise_m_s: float) -> None:
        before_m_s = rise_m_s if self._rise_m_s is None else self._rise_m_s
        self._rise_m_s = rise_m_s + (before_m_s - rise_m_s) * math.exp(-took_s / INFLOW_MEMORY_S)
        for hour in range(int((time - min(took_s, DAY_S)) // HOUR_S), int(time // HOUR_S) + 1):
            self._usual_m_s[hour % 24] = self._rise_m_s

    def dump(self) -> dict[str, Any]:
        return {"rise_m_s": self._rise_m_s, "usual_m_s": sorted(self._usual_m_s.items())}

    def restore(self, saved: dict[str, Any]) -> None:
        self._rise_m_s, self._usual_m_s = saved.get("rise_m_s"), dict(saved.get("usual_m_s", ()))
