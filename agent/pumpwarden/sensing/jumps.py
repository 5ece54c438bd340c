"""Finds a level that has moved faster than water can."""

from __future__ import annotations

from collections.abc import Mapping

from pumpwarden.sensing.stuck import CONFIRM_S
from pumpwarden.sensing.track import low_pass
from pumpwarden.station.model import Station
from pumpwarden.station.signals import TANK_LEVEL
from pumpwarden.station.times import HOUR_S
from pumpwarden.station.tolerances import METER_LAG_S

# Waves, foam and echoes move a reading by up to this share of the depth.
WAVES = 0.1
# Room for a wrong area or wrong curves, and for a storm beyond all that the pumps can lift.
FALL_ROOM, RISE_ROOM = 3.0, 5.0
SEEPAGE_M_S = 2e-5
# With no area given, a well holds at least this much pumping between its stop and start level.
LEAST_HOLD_S = 60.0
# A borehole or a reservoir goes from one end of its range to the other in no less than this.
FASTEST_SWING_S = 60.0
# A borehole falls that fast only while its flow is this far above its recent mean, and otherwise this much slower.
MORE_FLOW, STEADY_SLOWER = 1.05, 10.0


class Jumps:
    """After a jump the level is believed again once it has moved smoothly the other way, or at once after a spike."""

    def __init__(self, station: Station, signal: str) -> None:
        owner, well, tank = signal.rpartition(".")[0], station.well, station.tank
        self._most_m3h = sum(pump.curves.zone_m3h[1] * pump.max_speed for pump in station.pumps)
        self._best_m3h = {pump.id: pump.curves.best_m3h for pump in station.pumps}
        self._area_m2: float | None = None
        if tank and signal == TANK_LEVEL:  # A burst main may draw as much as a storm brings.
            area_m2 = tank.shape.least_area_m2(tank.min_level_m, tank.max_level_m)
            self._rise_m_s = RISE_ROOM * self._most_m3h / HOUR_S / area_m2
            self._slack_m = WAVES * tank.band_m + self._rise_m_s * tank.report_s
        elif well:
            largest_m3 = max(pump.curves.best_m3h for pump in station.pumps) * LEAST_HOLD_S / HOUR_S
            self._area_m2 = largest_m3 / (well.start_m - well.stop_m)
            if well.shape:
                self._area_m2 = well.shape.least_area_m2(well.min_level_m, well.max_level_m)
            self._slack_m = WAVES * (well.max_level_m - well.min_level_m)
            self._rise_m_s = RISE_ROOM * self._most_m3h / HOUR_S / self._area_m2
        else:
            source = (station.by_id[owner].borehole if owner in station.by_id else None) or station.source
            rest_m, least_m = source.usual_level_m, source.min_level_m
            depth_m = max(rest_m - least_m, 10.0) if rest_m is not None and least_m is not None else 20.0
            self._slack_m, self._rise_m_s = WAVES * depth_m, depth_m / FASTEST_SWING_S
        self._fall_m_s = self._rise_m_s
        self._span_m: tuple[float, float] | None = None
        self._read_at = self._failed_at = self._jumped_at = self._furthest_m = 0.0
        self._spike_span_m = (0.0, 0.0)
        self._recent_m3h: float | None = None
        self._way = 0  # Of the jump that is not yet disproved: 1 up, −1 down.

    def draw(self, elapsed_s: float, flow_m3h: float | None, speeds: Mapping[str, float] | None) -> None:
        """A wet well falls only as fast as its pumps may draw, and a borehole only fast when more is drawn from it."""
        if self._area_m2:
            most_m3h = (
                self._most_m3h if speeds is None else sum(self._best_m3h[n] * speeds[n] for n in speeds)
            )
            # A pump that has just stopped is still running down.
            self._recent_m3h = max(low_pass(self._recent_m3h, 0.0, elapsed_s, METER_LAG_S), most_m3h)
            self._fall_m_s = FALL_ROOM * self._recent_m3h / HOUR_S / self._area_m2 + SEEPAGE_M_S
        else:
            self._recent_m3h = low_pass(self._recent_m3h, flow_m3h or 0.0, elapsed_s, 3 * FASTEST_SWING_S)
            steady = flow_m3h is not None and flow_m3h <= MORE_FLOW * self._recent_m3h
            self._fall_m_s = self._rise_m_s / (STEADY_SLOWER if steady else 1.0)

    def implausible(self, level_m: float, now: float) -> bool:
        apart_s, self._read_at = now - self._read_at, now
        near_m = (level_m - self._slack_m, level_m + self._slack_m)
        low_m, high_m = self._span_m or near_m
        low_m, high_m = low_m - self._fall_m_s * apart_s, high_m + self._rise_m_s * apart_s
        if low_m <= level_m <= high_m:
            self._span_m = (max(low_m, near_m[0]), min(high_m, near_m[1]))
        else:
            self._span_m, self._jumped_at = near_m, now
            if not self._way:
                self._way, self._failed_at, self._furthest_m = (1 if level_m > high_m else -1), now, level_m
                self._spike_span_m = (low_m, high_m)
        if self._way:
            self._furthest_m = self._way * max(self._way * self._furthest_m, self._way * level_m)
            turned = abs(level_m - self._furthest_m) > self._slack_m / 2
            back = (
                self._spike_span_m[0] <= level_m <= self._spike_span_m[1]
                and now - self._failed_at <= CONFIRM_S
            )
            if turned and (back or now - self._jumped_at > CONFIRM_S):
                self._way = 0
        return bool(self._way)
