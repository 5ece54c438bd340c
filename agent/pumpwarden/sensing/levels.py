"""What the balance of a wet well or a tank predicts of its level, and when the level must be tested.

A level that rests may be stuck, or pumping may just match the demand. Where the demand that it would take cannot
be true, the sensor is stuck. Where that demand is only unlikely, a change of pumping is asked for, which settles it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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


def by_balance(
    balance: Balance,
    track: Track,
    elapsed_s: float,
    basis: str,
    net_m3h: tuple[float, float],
    change_m: float = 0.0,
) -> Expected:
    """The level's change, if pumping exceeds demand by between these two flows. Less than `change_m` proves nothing."""
    storage, margin_m = balance.storage, max(change_m, LEAST_CHANGE_M, 4 * track.band) / 2
    m_per_m3h = storage.way * max(elapsed_s, 1e-9) / HOUR_S / balance.shape.area_m2(track.rest)
    least_m, most_m = sorted((m_per_m3h * net_m3h[0], m_per_m3h * net_m3h[1]))
    # A distant tank's report, which would show the movement, may still be on its way.
    confirm_s = max(CONFIRM_S, storage.report_s)
    return Expected(storage.signal, basis, -margin_m, margin_m, least_m, most_m, (), confirm_s)


class PumpingResponse:
    """Demand does not change in step with the pumps, so a large change of pumping must move the level.

    This needs nothing known of the demand: as long as the level rests, the demand is what is being pumped.
    """

    def __init__(self, balance: Balance) -> None:
        self._balance = balance
        self._rest_began, self._mean_m3h, self._mean_s = math.nan, 0.0, 0.0

    def expect(self, elapsed_s: float, track: Track, pumped_m3h: float, settled: bool) -> Expected:
        if track.still_since != self._rest_began:
            self._rest_began, self._mean_s = track.still_since, 0.0
        balance, net_m3h = self._balance, (-math.inf, math.inf)
        # The sensor's noise and the flow meter's lag can hide this much water.
        hidden_m3 = (
            2 * track.band * balance.shape.area_m2(track.rest) + balance.least_m3h * METER_LAG_S / HOUR_S
        )
        if self._mean_s:
            doubt_m3h = HOUR_S * hidden_m3 / self._mean_s
            demand_m3h = (MOST_DEMAND * self._mean_m3h + doubt_m3h, LEAST_DEMAND * self._mean_m3h - doubt_m3h)
            net_m3h = (pumped_m3h - demand_m3h[0], pumped_m3h - demand_m3h[1])
        if settled and elapsed_s and net_m3h[0] <= 0 <= net_m3h[1]:
            longest_s = max(SHORTEST_REST_S, 4 * HOUR_S * hidden_m3 / balance.least_m3h)
            self._mean_s = min(self._mean_s + elapsed_s, max(longest_s, elapsed_s))
            self._mean_m3h += elapsed_s / self._mean_s * (pumped_m3h - self._mean_m3h)
        return by_balance(balance, track, elapsed_s, "pumping", net_m3h)


@dataclass(slots=True)
class Rest:
    """A time in which the level stands still. Its test is due from when it has become suspect until the level moves.

    `before_m3h` is the demand when it began, if that was known, and `first_m3h` the first one that was known.
    `lasts_s` stays 0 while a distant tank's next report may still show that the level has moved.
    """

    began: float = math.nan
    before_m3h: float | None = None
    first_m3h: float | None = None
    lasts_s: float = 0.0
    test_due: bool = False


class Limits(NamedTuple):
    """Of a rest: the level's change at the demand that is likely, and at any that is possible; and how long the
    rest may last untested, however likely it is."""

    likely: Expected | None
    possible: Expected | None
    longest_s: float


class StoredLevel(Stateful, ABC):
    def __init__(self, balance: Balance) -> None:
        self._balance, self._response, self._unlikely = balance, PumpingResponse(balance), StuckCheck()
        self._tested_hour = math.nan  # The last hour in which a test moved the level.
        self.rest = Rest()

    def expect(self, seen: Readings, pumped_m3h: float, lift_known: bool) -> Iterator[Expected]:
        """`lift_known` tells that flow or head would show a change of level."""
        balance, track = self._balance, seen.tracks[self._balance.storage.signal]
        if track.still_since != self.rest.began:
            self._tested_hour = seen.time // HOUR_S if self.rest.test_due else self._tested_hour
            self.rest = Rest(track.still_since, balance.recent_m3h)
        rest = self.rest
        rest.first_m3h = balance.recent_m3h if rest.first_m3h is None else rest.first_m3h
        rest.lasts_s = seen.now - rest.began if seen.now - rest.began > 2 * balance.storage.report_s else 0.0

        def if_demand(least_m3h: float, most_m3h: float, change_m: float = 0.0) -> Expected:
            net_m3h = (pumped_m3h - most_m3h, pumped_m3h - least_m3h)
            return by_balance(balance, track, seen.elapsed_s, "demand", net_m3h, change_m)

        likely, possible, longest_s = self._limits(seen, track, if_demand, bool(pumped_m3h), lift_known)
        unlikely = likely is not None and self._unlikely.is_stuck(seen.elapsed_s, track, likely)
        rest.test_due |= rest.lasts_s > (0.0 if unlikely else longest_s)
        for expected in (self._response.expect(seen.elapsed_s, track, pumped_m3h, seen.settled), possible):
            if expected is not None:
                yield expected if rest.lasts_s else expected._replace(confirm_s=math.inf)

    @abstractmethod
    def _limits(
        self,
        seen: Readings,
        track: Track,
        if_demand: Callable[..., Expected],
        pumping: bool,
        lift_known: bool,
    ) -> Limits:
        """`if_demand` gives the change between a least and a most demand, and takes the change that counts."""


class WellLevel(StoredLevel):
    """Inflow may cease, and a storm may bring any amount. So only a standing well's level can be judged untested."""

    _rise_by_hour_m_s: Annotated[dict[int, float], Saved("usual_m_s", pairs=True)]
    """Earlier releases stored the usual inflow so, by the hour in UTC. It is moved into the balance's history."""

    def __init__(self, balance: Balance, well: WetWell) -> None:
        super().__init__(balance)
        self._well, self._rise_by_hour_m_s = well, {}
        self._watched_at = (
            -math.inf
        )  # When the lift last showed the level, or a pump last started or stopped.

    def _limits(
        self,
        seen: Readings,
        track: Track,
        if_demand: Callable[..., Expected],
        pumping: bool,
        lift_known: bool,
    ) -> Limits:
        balance, well, rest, hour = self._balance, self._well, self.rest, int(seen.time // HOUR_S)
        area_m2 = balance.shape.area_m2(track.rest)
        while self._rise_by_hour_m_s:
            at, rise_m_s = self._rise_by_hour_m_s.popitem()
            balance.hourly_m3h.setdefault(hour - 1 - (hour - 1 - at) % 24, rise_m_s * HOUR_S * area_m2)
        self._watched_at = seen.now if lift_known or not seen.settled else self._watched_at
        before_m3h = likely_m3h = max(rest.before_m3h or 0.0, 0.0)
        if not pumping and hour != self._tested_hour:
            likely_m3h = max(before_m3h, balance.usual_m3h() or 0.0)
        doubt_m3h, suspect_m = (
            balance.doubt_m3h + DEMAND_DOUBT * likely_m3h,
            DEMAND_DOUBT * (well.start_m - well.stop_m),
        )
        likely = if_demand(likely_m3h - doubt_m3h, likely_m3h + doubt_m3h, suspect_m)
        likely_or_none = None if rest.before_m3h is None else likely
        # In a wide tunnel, even half a pump's flow takes long to show.
        shortest_s = max(SHORTEST_REST_S, HOUR_S * track.band * area_m2 / balance.least_m3h)
        if pumping:
            longest_s = max(self._watched_at - rest.began, 0.0) + 2 * shortest_s
            return Limits(likely_or_none, if_demand(-math.inf, math.inf), longest_s)
        # With no test, the alarm waits until the well should have reached its high level, or for a day.
        room_m = max(well.high_m - track.rest, 2 * suspect_m)
        least_m3h = balance.least_usual_m3h(before_m3h - balance.doubt_m3h)
        possible = if_demand(max(least_m3h, room_m * area_m2 * HOUR_S / DAY_S), math.inf, room_m)
        return Limits(likely_or_none, possible, shortest_s if rest.before_m3h is None else math.inf)


class TankLevel(StoredLevel):
    """A town's demand never ceases, and keeps near what is usual at that hour."""

    def __init__(self, balance: Balance, tank: Tank) -> None:
        super().__init__(balance)
        self._tank = tank

    def _limits(
        self,
        seen: Readings,
        track: Track,
        if_demand: Callable[..., Expected],
        pumping: bool,
        lift_known: bool,
    ) -> Limits:
        usual_m3h, area_m2 = self._balance.usual_m3h(), self._balance.shape.area_m2(track.rest)
        longest_s = self._longest_rest_s(track.rest, area_m2, usual_m3h)
        known = [max(flow_m3h, 0.0) for flow_m3h in (self.rest.first_m3h, usual_m3h) if flow_m3h is not None]
        if usual_m3h is None:
            # Even an unknown demand moves a standing tank within some hours.
            idle_m3h = (not pumping) * LEAST_CHANGE_M * area_m2 * HOUR_S / TANK_TEST_S
            least_m3h = max(LEAST_DEMAND * min(known, default=0.0), idle_m3h)
            most_m3h = max(MOST_DEMAND * max(known, default=math.inf), least_m3h)
            return Limits(None, if_demand(least_m3h, most_m3h), longest_s)
        # After half an hour the demand before the rest is no guide any more, and the usual one is.
        least_m3h = usual_m3h if seen.now - self.rest.began > HOUR_S / 2 else min(known)
        likely = if_demand((1 - DEMAND_DOUBT) * usual_m3h, (1 + DEMAND_DOUBT) * usual_m3h)
        return Limits(likely, if_demand(LEAST_DEMAND * least_m3h, MOST_DEMAND * max(known)), longest_s)

    def _longest_rest_s(self, level_m: float, area_m2: float, usual_m3h: float | None) -> float:
        """The time in which an error in the demand could take the level to an end of its band unseen."""
        tank, capacity_m3h = self._tank, self._balance.storage.capacity_m3h
        room_m3 = min(level_m - tank.min_level_m, tank.max_level_m - level_m) * area_m2
        demand_m3h = self.rest.before_m3h or 0.0 if usual_m3h is None else usual_m3h
        if usual_m3h is None and demand_m3h < NO_DEMAND * capacity_m3h:
            # No demand is known but what this very rest shows, and that cannot validate the level.
            unseen_s = min(HOUR_S * room_m3 / capacity_m3h, TANK_TEST_S / 4)
            return max(unseen_s, SHORTEST_WINDOW_S) + tank.overdue_s
        s_per_m3 = HOUR_S / max(HIDDEN_DEMAND * demand_m3h, 1e-9)
        least_s = min(TANK_TEST_S, s_per_m3 * tank.band_m * area_m2 / 4)  # Less in a small tank.
        return max(min(s_per_m3 * room_m3, 3 * TANK_TEST_S), least_s, SHORTEST_WINDOW_S + tank.overdue_s)
