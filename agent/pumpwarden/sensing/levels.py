"""What the balance of a wet well or a tank predicts of its level, and when the level must be tested.

A level that rests may be stuck, or pumping may just match the demand. Where the demand that it would take cannot
be true, the sensor is stuck. Where that demand is only unlikely, a change of pumping is asked for, which settles it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from pumpwarden.sensing.balance import SHORTEST_WINDOW_S, Balance
from pumpwarden.sensing.predictors import Readings
from pumpwarden.sensing.stuck import CONFIRM_S, Expected, StuckCheck
from pumpwarden.sensing.track import Track
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.parts import Tank, WetWell
from pumpwarden.station.times import DAY_S, HOUR_S
from pumpwarden.station.tolerances import METER_LAG_S

LEAST_CHANGE_M = 0.1  # A smaller change of level proves nothing.
LEAST_DEMAND, MOST_DEMAND = 0.5, 1.6  # While a level rests, demand stays within these factors of what it was.
DEMAND_DOUBT = 0.2  # It is likely to stay within this share.
SHORTEST_REST_S = 300.0  # A level may rest this long before anything is made of its resting alone.
HIDDEN_DEMAND = 0.3  # A stuck level may be hiding an error of this share of the demand.
NO_DEMAND = 0.03  # Of the pumps' flow. It is what a stuck level shows while they stand.
TANK_TEST_S = 2 * HOUR_S  # A large tank whose demand is known is tested after one to three times this.
CYCLING_SWITCHES = 6  # No PLC starts and stops its pumps this often while the well overflows.


class Rest:
    """A time in which the level stands still. Its test is due from when it has become suspect until the level moves."""

    def __init__(self, balance: Balance, track: Track) -> None:
        self.balance, self.track, self.began = balance, track, track.still_since
        self.area_m2 = balance.shape.area_m2(track.rest)
        # The demand when it began, and the first one known.
        self.before_m3h = self.first_m3h = balance.recent_m3h
        self.watched_at = self.began  # When something else last showed that the level is right.
        self.test_due = False
        self.pumped_m3h = self._elapsed_s = self._mean_m3h = self._mean_s = 0.0
        self._switches = -1

    def advance(self, elapsed_s: float, pumped_m3h: float) -> None:
        self._switches += self._switches < 0 or bool(pumped_m3h) != bool(self.pumped_m3h)
        self._elapsed_s, self.pumped_m3h = elapsed_s, pumped_m3h
        self.first_m3h = self.balance.recent_m3h if self.first_m3h is None else self.first_m3h

    def if_demand(
        self, least_m3h: float, most_m3h: float, change_m: float = 0.0, basis: str = "demand"
    ) -> Expected:
        """The level's change in the last step at such a demand. A change of less than `change_m` proves nothing."""
        storage, margin_m = self.balance.storage, max(change_m, LEAST_CHANGE_M, 4 * self.track.band) / 2
        m_per_m3h = storage.way * max(self._elapsed_s, 1e-9) / HOUR_S / self.area_m2
        least_m, most_m = sorted([m_per_m3h * (self.pumped_m3h - each) for each in (least_m3h, most_m3h)])
        # A distant tank's report, which would show the movement, may still be on its way.
        confirm_s = max(CONFIRM_S, storage.report_s)
        return Expected(storage.signal, basis, -margin_m, margin_m, least_m, most_m, (), confirm_s)

    def by_pumping(self, settled: bool) -> Expected:
        """Demand does not change in step with the pumps, so a large change of pumping must move the level.

        This needs nothing known of the demand: for as long as the level rests, the demand is what is being pumped.
        """
        balance, least_m3h, most_m3h = self.balance, -math.inf, math.inf
        if self.track.rest >= balance.brim_m:  # An overflow takes any excess, so the level need not move.
            stuck = self._switches >= CYCLING_SWITCHES
            return self.if_demand(math.inf if stuck else least_m3h, most_m3h, basis="pumping")
        # The sensor's noise and the flow meter's lag can hide this much water.
        hidden_m3 = 2 * self.track.band * self.area_m2 + balance.least_m3h * METER_LAG_S / HOUR_S
        if self._mean_s:
            doubt_m3h = HOUR_S * hidden_m3 / self._mean_s
            least_m3h, most_m3h = (
                LEAST_DEMAND * self._mean_m3h - doubt_m3h,
                MOST_DEMAND * self._mean_m3h + doubt_m3h,
            )
        if settled and self._elapsed_s and least_m3h <= self.pumped_m3h <= most_m3h:
            longest_s = max(SHORTEST_REST_S, 4 * HOUR_S * hidden_m3 / balance.least_m3h, self._elapsed_s)
            self._mean_s = min(self._mean_s + self._elapsed_s, longest_s)
            self._mean_m3h += self._elapsed_s / self._mean_s * (self.pumped_m3h - self._mean_m3h)
        return self.if_demand(least_m3h, most_m3h, basis="pumping")


class RestLimits(NamedTuple):
    likely: Expected | None  # The level's change at the demand that is likely,
    possible: Expected  # and at any demand that is possible.
    longest_s: float  # How long the rest may last untested, however likely it is.


class StoredLevel(Stateful, ABC):
    """`rested_s` stays 0 while a distant tank's next report may still show that the level has moved."""

    def __init__(self, balance: Balance) -> None:
        self._balance, self._unlikely = balance, StuckCheck()
        self._rest: Rest | None = None
        self._tested_hour = math.nan  # The last hour in which a test moved the level.
        self.rested_s = 0.0

    @property
    def test_due(self) -> bool:
        return self._rest is not None and self._rest.test_due

    def expect(self, seen: Readings, pumped_m3h: float, lift_known: bool) -> Iterator[Expected]:
        """`lift_known` tells that flow or head would show a change of level."""
        storage, rest = self._balance.storage, self._rest
        if rest is None or rest.began != rest.track.still_since:
            self._tested_hour = seen.time // HOUR_S if self.test_due else self._tested_hour
            rest = self._rest = Rest(self._balance, seen.tracks[storage.signal])
        rest.advance(seen.elapsed_s, pumped_m3h)
        rest.watched_at = seen.now if lift_known or not seen.settled else rest.watched_at
        self.rested_s = seen.now - rest.began if seen.now - rest.began > 2 * storage.report_s else 0.0
        likely, possible, longest_s = self._limits(seen, rest)
        unlikely = likely is not None and self._unlikely.is_stuck(seen.elapsed_s, rest.track, likely)
        rest.test_due |= self.rested_s > (0.0 if unlikely else longest_s)
        for expected in (rest.by_pumping(seen.settled), possible):
            yield expected if self.rested_s else expected._replace(confirm_s=math.inf)

    @abstractmethod
    def _limits(self, seen: Readings, rest: Rest) -> RestLimits: ...


class WellLevel(StoredLevel):
    """Inflow may cease, and a storm may bring any amount. So only a standing well's level can be judged untested."""

    _rise_by_hour_m_s: Annotated[dict[int, float], Saved("usual_m_s", pairs=True)]
    """Earlier releases stored the usual inflow so, by the hour in UTC. It is moved into the balance's history."""

    def __init__(self, balance: Balance, well: WetWell) -> None:
        super().__init__(balance)
        self._well, self._rise_by_hour_m_s = well, {}

    def _limits(self, seen: Readings, rest: Rest) -> RestLimits:
        balance, well, hour = self._balance, self._well, int(seen.time // HOUR_S)
        while self._rise_by_hour_m_s:
            at, rise_m_s = self._rise_by_hour_m_s.popitem()
            balance.hourly_m3h.setdefault(hour - 1 - (hour - 1 - at) % 24, rise_m_s * HOUR_S * rest.area_m2)
        any_change = rest.if_demand(-math.inf, math.inf)
        if rest.track.rest >= balance.brim_m:
            return RestLimits(None, any_change, math.inf)
        before_m3h = likely_m3h = max(rest.before_m3h or 0.0, 0.0)
        if not rest.pumped_m3h and hour != self._tested_hour:
            likely_m3h = max(before_m3h, balance.usual_m3h() or 0.0)
        doubt_m3h, suspect_m = balance.doubt_m3h + DEMAND_DOUBT * likely_m3h, (well.start_m - well.stop_m) / 5
        likely = None
        if rest.before_m3h is not None:
            likely = rest.if_demand(likely_m3h - doubt_m3h, likely_m3h + doubt_m3h, suspect_m)
        # In a wide tunnel, even half a pump's flow takes long to show.
        shortest_s = max(SHORTEST_REST_S, HOUR_S * rest.track.band * rest.area_m2 / balance.least_m3h)
        if rest.pumped_m3h:
            return RestLimits(likely, any_change, rest.watched_at - rest.began + 2 * shortest_s)
        # With no test, the alarm waits until the well should have reached its high level, or for a day.
        room_m = max(well.high_m - rest.track.rest, 2 * suspect_m)
        least_m3h = balance.least_usual_m3h(before_m3h - balance.doubt_m3h)
        possible = rest.if_demand(max(least_m3h, room_m * rest.area_m2 * HOUR_S / DAY_S), math.inf, room_m)
        return RestLimits(likely, possible, math.inf if likely else shortest_s)


class TankLevel(StoredLevel):
    """A town's demand never ceases, and keeps near what is usual at that hour."""

    def __init__(self, balance: Balance, tank: Tank) -> None:
        super().__init__(balance)
        self._tank = tank

    def _limits(self, seen: Readings, rest: Rest) -> RestLimits:
        usual_m3h = self._balance.usual_m3h()
        known = [max(flow_m3h, 0.0) for flow_m3h in (rest.first_m3h, usual_m3h) if flow_m3h is not None]
        least_m3h, most_m3h = (
            LEAST_DEMAND * min(known, default=0.0),
            MOST_DEMAND * max(known, default=math.inf),
        )
        longest_s = self._longest_rest_s(rest, usual_m3h)
        if usual_m3h is None:
            if not rest.pumped_m3h:  # Even an unknown demand moves a standing tank within some hours.
                least_m3h = max(least_m3h, LEAST_CHANGE_M * rest.area_m2 * HOUR_S / TANK_TEST_S)
            # Demand may have stepped just before the rest, so a test gets its chance before the alarm.
            bounds_m3h = (least_m3h, max(least_m3h, most_m3h))
            return RestLimits(
                rest.if_demand(*bounds_m3h), rest.if_demand(*bounds_m3h, 2 * LEAST_CHANGE_M), longest_s
            )
        if seen.now - rest.began > HOUR_S / 2:  # By now the demand before the rest is no guide any more.
            least_m3h = LEAST_DEMAND * usual_m3h
        likely = rest.if_demand((1 - DEMAND_DOUBT) * usual_m3h, (1 + DEMAND_DOUBT) * usual_m3h)
        return RestLimits(likely, rest.if_demand(least_m3h, most_m3h), longest_s)

    def _longest_rest_s(self, rest: Rest, usual_m3h: float | None) -> float:
        """The time in which an error in the demand could take the level to an end of its band unseen."""
        tank, level_m, capacity_m3h = self._tank, rest.track.rest, self._balance.storage.capacity_m3h
        room_m3 = min(level_m - tank.min_level_m, tank.max_level_m - level_m) * rest.area_m2
        demand_m3h = (rest.before_m3h or 0.0) if usual_m3h is None else usual_m3h
        if usual_m3h is None and demand_m3h < NO_DEMAND * capacity_m3h:
            # Demand that is derived from a flat level cannot validate that level.
            unseen_s = min(HOUR_S * room_m3 / capacity_m3h, TANK_TEST_S / 4)
            return max(unseen_s, SHORTEST_WINDOW_S) + tank.overdue_s
        s_per_m3 = HOUR_S / max(HIDDEN_DEMAND * demand_m3h, 1e-9)
        least_s = min(TANK_TEST_S, s_per_m3 * tank.band_m * rest.area_m2 / 4)  # Less in a small tank.
        return max(min(s_per_m3 * room_m3, 3 * TANK_TEST_S), least_s, SHORTEST_WINDOW_S + tank.overdue_s)
