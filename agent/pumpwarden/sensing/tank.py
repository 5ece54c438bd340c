"""Holds a tank's level to its water balance, and notices when it falls faster than demand explains."""

from __future__ import annotations

import math

from pumpwarden.sensing.demand import HOUR_S, DemandMeter
from pumpwarden.sensing.track import Track
from pumpwarden.station.model import Station
from pumpwarden.station.parts import Tank

# While the level stands still, demand is taken to lie within these factors of what it was and usually is.
LEAST_DEMAND, MOST_DEMAND = 0.5, 1.6
SHOWS_M = 0.1
# Of the pumps' flow. It is what a level that was stuck from the start shows while they stand.
NO_DEMAND = 0.03
RESTS_S = 120.0
# Where demand within this share of the usual would have moved the level, it is tested at once.
USUAL_DOUBT = 0.2
# Pumping that matches demand keeps a level still, so a change of pumping is asked for: once an error of this
# share of the demand could have taken the level to an end of its band, and within these times.
HIDDEN_SHARE, TEST_AFTER_S, UNLEARNED_TEST_AFTER_S = 0.3, (2 * HOUR_S, 6 * HOUR_S), HOUR_S / 2
# With nothing known of demand and every pump standing, a level may rest no longer than this.
LONGEST_REST_S = 3 * HOUR_S
# Demand this many times a usual day's highest hour is a burst main or a fire. Before a day is known, it is
# set against the pumps' best flows.
OVER_PEAK, DEAD_BAND = 1.5, 0.85


class TankWatch:
    def __init__(self, station: Station, tank: Tank, meter: DemandMeter, capacity_m3h: float) -> None:
        self._tank, self._meter, self._capacity_m3h = tank, meter, capacity_m3h
        self._given_m3h = station.file.control.max_flow_m3h
        self._still_since = self._hour = math.nan
        self._before_m3h: float | None = None
        self._usual_m3h: float | None = None
        self._risen_m3 = self._fallen_m3 = self._missing_m3 = self._idle_s = 0.0
        self._owed_s = self._doubted_s = 0.0
        self.limit_m3h = math.inf
        self._seen_moving = False
        self.test_due = self.falling = self.rests = False

    def stuck(self, now: float, elapsed_s: float, time: float, track: Track, pumped_m3h: float) -> bool:
        """Whether the level has stood still while it must have moved, whatever the demand has done."""
        self._look_back(time)
        still_s, recent_m3h = now - track.still_since, self._meter.recent_m3h
        if track.still_since != self._still_since:
            self._still_since, self._before_m3h = track.still_since, recent_m3h
            self._seen_moving = recent_m3h is not None
            self._risen_m3 = self._fallen_m3 = self._missing_m3 = self._owed_s = self._doubted_s = 0.0
        elif self._before_m3h is None:
            self._before_m3h = recent_m3h
        self.rests = still_s > RESTS_S + self._tank.overdue_s
        self.test_due = still_s > self._test_after_s(track.rest)
        known = [
            max(flow_m3h, 0.0) for flow_m3h in (self._before_m3h, self._usual_m3h) if flow_m3h is not None
        ]
        if not known:
            return False
        # Only a usual demand is any guide for longer than the last one holds.
        least_m3h = self._usual_m3h if self._usual_m3h is not None and still_s > HOUR_S / 2 else min(known)
        hours = elapsed_s / HOUR_S
        self._risen_m3 = max(self._risen_m3 + hours * (pumped_m3h - MOST_DEMAND * max(known)), 0.0)
        self._fallen_m3 = max(self._fallen_m3 + hours * (LEAST_DEMAND * least_m3h - pumped_m3h), 0.0)
        shows_m3 = max(SHOWS_M, 4 * track.band) * self._tank.shape.area_m2(track.rest)
        if (usual_m3h := self._usual_m3h) is not None:
            self._missing_m3 += hours * max(abs(pumped_m3h - usual_m3h) - USUAL_DOUBT * usual_m3h, 0.0)
            self._doubted_s += elapsed_s * (self._missing_m3 > shows_m3)
            self.test_due |= self._doubted_s > self._tank.overdue_s
        self._idle_s = 0.0 if pumped_m3h else min(self._idle_s + elapsed_s, still_s)
        unproven = self._usual_m3h is None and self._idle_s > LONGEST_REST_S
        owed = max(self._risen_m3, self._fallen_m3) > shows_m3
        self._owed_s = self._owed_s + elapsed_s if owed else 0.0
        # The report that would show the movement may still be on its way.
        return unproven or (self._owed_s > self._tank.report_s and still_s > self._tank.overdue_s)

    def _test_after_s(self, level_m: float) -> float:
        demand_m3h = self._before_m3h if self._usual_m3h is None else self._usual_m3h
        tank, area_m2 = self._tank, self._tank.shape.area_m2(level_m)
        room_m3 = min(level_m - tank.min_level_m, tank.max_level_m - level_m) * area_m2
        # A demand that was worked out from this very rest says nothing of it.
        unknown = not self._seen_moving or (demand_m3h or 0.0) < NO_DEMAND * self._capacity_m3h
        if self._usual_m3h is None and unknown:
            blind_s = HOUR_S * room_m3 / self._capacity_m3h
            return min(max(blind_s, RESTS_S), UNLEARNED_TEST_AFTER_S) + tank.overdue_s
        hidden_m3h = max(HIDDEN_SHARE * (demand_m3h or 0.0), 1e-9)
        least_s = min(
            TEST_AFTER_S[0], HOUR_S * tank.band_m * area_m2 / 4 / hidden_m3h
        )  # Less in a small tank.
        return max(
            min(max(HOUR_S * room_m3 / hidden_m3h, least_s), TEST_AFTER_S[1]), RESTS_S + tank.overdue_s
        )

    def watch_demand(self, pumped_m3h: float) -> None:
        if (demand_m3h := self._meter.recent_m3h) is not None:
            over = demand_m3h > self.limit_m3h * (DEAD_BAND if self.falling else 1.0)
            self.falling = over and (self.falling or (demand_m3h > pumped_m3h and not self.rests))

    def _look_back(self, time: float) -> None:
        if time // HOUR_S != self._hour:
            self._hour, self._usual_m3h = time // HOUR_S, self._meter.usual_m3h()
            peak_m3h = max(self._meter.peak_m3h() or self._capacity_m3h, self._capacity_m3h / 5)
            self.limit_m3h = self._given_m3h or OVER_PEAK * peak_m3h
