"""Learns the town's peak flow, so that a burst main can be told from demand."""

from __future__ import annotations

from typing import Annotated

from pumpwarden.sensing.balance import Balance
from pumpwarden.sensing.track import low_pass
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S, HOUR_S
from pumpwarden.station.tolerances import METER_LAG_S

# A week shows the usual peak. Flow this many times above it is a burst main or a fire draw.
LEARNING_S, MEMORY_S, BURST_OVER_PEAK = 7 * DAY_S, 365 * DAY_S, 1.25
RECENT_S, SUDDEN = 300.0, 1.12  # Flow is sudden when it is this far above its recent mean.
DEAD_BAND = 0.97
# A tank's demand is a burst at this many times a usual day's highest hour, and until it falls below this share of that.
TANK_OVER_PEAK, TANK_DEAD_BAND = 1.5, 0.85


class Peak(Stateful):
    """Of a network that the pumps feed directly."""

    _peak_m3h: Annotated[float, Saved()]
    _watched_s: Annotated[float, Saved()]

    def __init__(self, station: Station) -> None:
        self._given_m3h, pumps = station.file.control.max_flow_m3h, station.in_service
        head_m = station.head_on_system_m({pump.id: pump.max_speed for pump in pumps})
        self._capacity_m3h = sum(pump.flow_at(pump.max_speed, head_m) for pump in pumps)
        self._peak_m3h = self._flow_m3h = self._recent_m3h = self._watched_s = 0.0
        self.burst = False

    @property
    def limit_m3h(self) -> float:
        """Flow beyond this is taken for a burst. Until a week has shown the peak, it is the capacity."""
        if self._given_m3h or self._watched_s < LEARNING_S:
            return self._given_m3h or self._capacity_m3h
        return min(BURST_OVER_PEAK * self._peak_m3h, self._capacity_m3h)

    def observe(self, elapsed_s: float, metered_m3h: float) -> None:
        flow_m3h = self._flow_m3h = low_pass(self._flow_m3h or None, metered_m3h, elapsed_s, METER_LAG_S)
        self._recent_m3h = low_pass(self._recent_m3h or None, flow_m3h, elapsed_s, RECENT_S)
        learned = self._watched_s > LEARNING_S
        if not self.burst and learned and flow_m3h < SUDDEN * self._recent_m3h:
            # A burst is sudden. Flow that grows slowly past the learned limit is seasonal demand.
            self._peak_m3h = max(self._peak_m3h, 1.02 * flow_m3h / BURST_OVER_PEAK)
        self.burst = flow_m3h > self.limit_m3h * (DEAD_BAND if self.burst else 1.0)
        self._watched_s += elapsed_s
        self._peak_m3h *= 1 - elapsed_s / MEMORY_S
        if not self.burst and flow_m3h > self._peak_m3h:
            # Once learned, the peak rises slowly, so that a growing burst cannot raise its own limit.
            self._peak_m3h = low_pass(self._peak_m3h, flow_m3h, elapsed_s, DAY_S / 4 if learned else RECENT_S)


class TankDraw:
    """Of a town that draws from a tank. Until a whole day is known, its peak is taken as the pumps' best flows."""

    def __init__(self, station: Station, balance: Balance) -> None:
        self._given_m3h, self._balance = station.file.control.max_flow_m3h, balance
        self._hour, self.limit_m3h, self.burst = -1.0, 0.0, False

    def observe(self, time: float, pumped_m3h: float, level_rests: bool) -> None:
        if time // HOUR_S != self._hour:
            self._hour, capacity_m3h = time // HOUR_S, self._balance.storage.capacity_m3h
            peak_m3h = max(self._balance.peak_m3h() or capacity_m3h, capacity_m3h / 5)
            self.limit_m3h = self._given_m3h or TANK_OVER_PEAK * peak_m3h
        if (demand_m3h := self._balance.recent_m3h) is None:
            return
        if self.burst:
            self.burst = demand_m3h > TANK_DEAD_BAND * self.limit_m3h
        else:
            self.burst = demand_m3h > max(self.limit_m3h, pumped_m3h) and not level_rests
