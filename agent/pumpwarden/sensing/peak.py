"""Learns the town's peak flow, so that a burst main can be told from demand."""

from __future__ import annotations

from pumpwarden.station.model import Station

DAY_S = 86_400.0
# A week shows the usual peak. Flow this many times above it is a burst main or a fire draw.
LEARNING_S, MEMORY_S, BURST_OVER_PEAK = 7 * DAY_S, 365 * DAY_S, 1.25
RECENT_S, SUDDEN = 300.0, 1.12  # Flow is sudden when it is this far above its recent mean.
FILTER_S, DEAD_BAND = 15.0, 0.97


class Peak:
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
        def toward(before: float, value: float, time_s: float) -> float:
            return before + elapsed_s / (time_s + elapsed_s) * (value - before)

        flow_m3h = self._flow_m3h = toward(self._flow_m3h or metered_m3h, metered_m3h, FILTER_S)
        self._recent_m3h = toward(self._recent_m3h or flow_m3h, flow_m3h, RECENT_S)
        learned = self._watched_s > LEARNING_S
        if not self.burst and learned and flow_m3h < SUDDEN * self._recent_m3h:
            # A burst is sudden. Flow that grows slowly past the learned limit is seasonal demand.
            self._peak_m3h = max(self._peak_m3h, 1.02 * flow_m3h / BURST_OVER_PEAK)
        self.burst = flow_m3h > self.limit_m3h * (DEAD_BAND if self.burst else 1.0)
        self._watched_s += elapsed_s
        self._peak_m3h *= 1 - elapsed_s / MEMORY_S
        if not self.burst and flow_m3h > self._peak_m3h:
            # Once learned, the peak rises slowly, so that a growing burst cannot raise its own limit.
            self._peak_m3h = toward(self._peak_m3h, flow_m3h, DAY_S / 4 if learned else RECENT_S)

    def dump(self) -> dict[str, float]:
        return {"peak_m3h": self._peak_m3h, "watched_s": self._watched_s}

    def restore(self, saved: dict[str, float]) -> None:
        self._peak_m3h, self._watched_s = saved.get("peak_m3h", 0.0), saved.get("watched_s", 0.0)
