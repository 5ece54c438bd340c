"""The head to hold in a network: the file's target, within the bounds of the header, the source and the PLC."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from pumpwarden.control.strategies.base import SOURCE_FILTER, SourceLevel
from pumpwarden.control.tuning import (
    HEAD_FILTER,
    HEAD_ROOM,
    HEAD_TOLERANCE_M,
    NETWORK_LAG_S,
    LowPass,
    smoothing,
)
from pumpwarden.hydraulics.water import pressure_head_m
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import LearnedUnder, Saved, Stateful
from pumpwarden.station.model import Station

CRITICAL_BOUND = 0.3  # The critical point moves the setpoint by no more than this share.
DROOP = 0.5  # Over the source's reserve the setpoint falls by up to this share, so that less is drawn.
FLOW_BINS = 12


class HeadSetpoint(Stateful):
    # What the PLC has held in each bin of flow, as head at the source's usual level.
    _plc_held_m: Annotated[dict[int, float], Saved(pairs=True)]
    _plc_held_under: Annotated[tuple[float, float | None], LearnedUnder()]

    def __init__(self, station: Station) -> None:
        self._station, self._control, source = station, station.file.control, station.source
        # An inlet main is followed as fast as the head is, so that the two filters cancel.
        low_pass = LowPass(*(SOURCE_FILTER if source.inlet_head_m is None else HEAD_FILTER))
        self.source = SourceLevel(source, low_pass)
        self._bin_m3h, self._burst_m3h = flow_ceiling_m3h(station.pumps) / FLOW_BINS, float("inf")
        self._plc_held_m, self._plc_held_under = {}, (round(self._bin_m3h, 1), source.usual_level_m)
        self._offset_m = self._plc_led_s = 0.0

    def at(self, flow_m3h: float) -> float:
        """Flow beyond the burst limit raises it no further."""
        station, level_m, below_m = self._station, self.source.level_m, self._control.max_below_plc_m
        head_m = station.target_head_m(min(flow_m3h, self._burst_m3h), level_m) + self._offset_m
        if below_m is not None and (plc_m := self._plc_head_m(flow_m3h)) is not None:
            head_m = max(head_m, plc_m - below_m - station.source.head_m(level_m))
        if most_m := station.destination.max_head_m:
            head_m = min(head_m, HEAD_ROOM * most_m - station.header_m(0.0, level_m))
        # Where the inlet alone would do, the pumps still need some head to be planned for.
        return max((1 - DROOP * (1 - self.source.reserve)) * head_m, HEAD_TOLERANCE_M)

    def _plc_head_m(self, flow_m3h: float) -> float | None:
        """Interpolated between the flows at which it was seen, and level beyond them."""
        if (given_m := self._station.file.economics.baseline_head_m) or not self._plc_held_m:
            return given_m or None
        bins, heads_m = zip(*sorted(self._plc_held_m.items()), strict=True)
        return float(np.interp(flow_m3h / self._bin_m3h, bins, heads_m))

    def observe(self, elapsed_s: float, flow_m3h: float, sensed: Sensed, in_control: bool) -> None:
        measured, self._burst_m3h = sensed.measured, sensed.burst_limit_m3h
        self.source.observe(elapsed_s, measured.source_m)
        if self._control.max_below_plc_m is not None:
            self._learn_plc_head(elapsed_s, sensed, in_control)
        if self._control.target == "critical_point" and not sensed.burst:
            self._follow_critical_point(elapsed_s, flow_m3h, measured)
        elif self._control.discharge_pressure_kpa:
            self._follow_discharge_gauge(elapsed_s, flow_m3h, sensed)

    def _learn_plc_head(self, elapsed_s: float, sensed: Sensed, in_control: bool) -> None:
        measured, plc_leads = sensed.measured, not in_control and sensed.snapshot.value("plc.owner") == 0
        self._plc_led_s = self._plc_led_s + elapsed_s if plc_leads else 0.0
        # After a hand-back the PLC needs time to reach its own setpoint. The first take-over comes sooner.
        usable = not self._plc_held_m or (self._plc_led_s > NETWORK_LAG_S and sensed.steady)
        if plc_leads and usable and measured.head_m is not None and measured.flow_m3h is not None:
            held_m = measured.head_m + self._station.source.head_m(measured.source_m)
            at = round(measured.flow_m3h / self._bin_m3h)
            before_m = self._plc_held_m.get(at, held_m)
            self._plc_held_m[at] = before_m + smoothing(elapsed_s, NETWORK_LAG_S) * (held_m - before_m)

    def _follow_critical_point(self, elapsed_s: float, flow_m3h: float, measured: Measured) -> None:
        curve_m = self._station.required_head_m(min(flow_m3h, self._burst_m3h), self.source.level_m)
        if measured.critical_head_m is None or measured.head_m is None:
            needed_m = max(self._offset_m, 0.0)  # Without the sensor, never less than the system curve.
        else:
            short_m = (self._control.critical_head_m or 0.0) - measured.critical_head_m
            needed_m = measured.head_m + short_m - curve_m
        needed_m = min(max(needed_m, -CRITICAL_BOUND * curve_m), CRITICAL_BOUND * curve_m)
        self._offset_m += smoothing(elapsed_s, NETWORK_LAG_S) * (needed_m - self._offset_m)

    def _follow_discharge_gauge(self, elapsed_s: float, flow_m3h: float, sensed: Sensed) -> None:
        """Takes up whatever lies between the gauge and the head, such as velocity heads."""
        gauge_kpa, head_m = sensed.snapshot.value("station.discharge_pressure_kpa"), sensed.measured.head_m
        if gauge_kpa is not None and head_m is not None:
            short_kpa = (self._control.discharge_pressure_kpa or 0.0) - gauge_kpa
            needed_m = head_m + pressure_head_m(short_kpa, self._station.file.fluid.density_kg_m3)
            needed_m -= self._station.target_head_m(flow_m3h, sensed.measured.source_m)
            self._offset_m += smoothing(elapsed_s, *HEAD_FILTER) * (needed_m - self._offset_m)
