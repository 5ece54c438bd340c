"""A pressure must answer a change of speed. Only the controller knows that it has asked."""

from __future__ import annotations

import math

from pumpwarden.sensing.live import Sensed
from pumpwarden.station.model import Station

# A trim that has moved the speeds by this much head, and this share of the setpoint, must have moved the gauge.
LEAST_M, LEAST_SHARE = 1.5, 0.04
# With no flow meter a stuck gauge misleads the feed-forward too, which then does all but this share of the moving.
TRIMS_SHARE = 0.25


class GaugeResponse:
    def __init__(self) -> None:
        self.still_s = 0.0
        self.trimmed_m = 0.0
        """What the trim has added since the gauge came to rest. The controller keeps this sum."""
        self._still_since: float | None = None
        self._speeds_then: dict[str, float] = {}

    def is_missing(
        self,
        elapsed_s: float,
        sensed: Sensed,
        model: Station,
        setpoint_m: float,
        in_control: bool,
        changing: bool,
    ) -> bool:
        speeds, unmetered = sensed.measured.speeds or {}, sensed.measured.flow_estimated
        if sensed.head_still_since != self._still_since or not in_control:
            self._still_since, self.still_s, self._speeds_then = sensed.head_still_since, 0.0, {}
        if speeds.keys() != self._speeds_then.keys() or (changing and unmetered):
            self._speeds_then, self.trimmed_m = speeds, 0.0
        self.still_s += elapsed_s
        # A noisy gauge can cross its whole band, and still count as standing.
        least_m = max(LEAST_M, LEAST_SHARE * setpoint_m, 2 * sensed.head_band_m)
        if abs(self.trimmed_m) <= least_m * (TRIMS_SHARE if unmetered else 1):
            return False
        moved_m = [
            pump.shutoff_head_m(speeds[pump.id]) - pump.shutoff_head_m(self._speeds_then[pump.id])
            for pump in model.pumps
            if pump.variable and pump.id in speeds
        ]
        return bool(moved_m) and math.copysign(1, self.trimmed_m) * sum(moved_m) / len(moved_m) > least_m
