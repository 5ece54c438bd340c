"""The head to hold in a network: what the station owes, within the bounds of its header, its source and its PLC."""

from __future__ import annotations

from typing import Any

from pumpwarden.control.strategies.base import smoothing
from pumpwarden.hydraulics.water import pressure_head_m
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

# The critical point trims the setpoint slowly, since it answers late, and by no more than this share.
CRITICAL_RESET_S, CRITICAL_BOUND = 120.0, 0.3
MAX_HEAD_ROOM = 0.97  # Of the header's limit, for overshoot.
LEAST_HEAD_M = 1.0  # Where the inlet alone would do, the pumps still need a head to be planned for.
# Over the source's reserve the setpoint falls by up to this share. Pumps stop and restart at these shares of it.
DROOP, STOP_RESERVE, RESTART_RESERVE = 0.5, 0.1, 1.5
# An inlet main is followed as fast as the head is, so that the two filters cancel. A level is slow and noisy.
HEAD_FILTER, LEVEL_FILTER = (1.5, 0.5), (10.0, 0.25)
FLOW_BINS = 12
# After a hand-back the PLC needs this long to reach its own setpoint. It is then averaged over as long again.
PLC_SETTLES_S = 120.0


class PlcPressure:
    """What the PLC has held at each flow, as head at the source's usual level."""

    def __init__(self, station: Station) -> None:
        self._station, self._bin_m3h = station, flow_ceiling_m3h(station.pumps) / FLOW_BINS
        self._held_m: dict[int, float] = {}
        self._plc_s = 0.0

    def observe(self, elapsed_s: float, sensed: Sensed, in_control: bool) -> None:
        measured = sensed.measured
        ours = in_control or sensed.snapshot.value("plc.owner") != 0
        self._plc_s = 0.0 if ours else self._plc_s + elapsed_s
        if ours or measured.head_m is None or measured.flow_m3h is None:
            return
        held_m = measured.head_m + self._station.source.head_m(measured.source_m)
        at = round(measured.flow_m3h / self._bin_m3h)
        if self._plc_s > PLC_SETTLES_S and sensed.steady:
            before_m = self._held_m.get(at, held_m)
            self._held_m[at] = before_m + smoothing(elapsed_s, PLC_SETTLES_S) * (held_m - before_m)
        elif not self._held_m:
            self._held_m[at] = held_m  # The first take-over comes sooner than that.

    def at(self, flow_m3h: float) -> float | None:
        """Between the nearest flows at which it was seen, and beyond them as at the last."""
        if given_m := self._station.file.economics.baseline_head_m:
            return given_m
        at = flow_m3h / self._bin_m3h
        below = max((known for known in self._held_m if known <= at), default=None)
        above = min((known for known in self._held_m if known > at), default=None)
        if below is None or above is None:
            return self._held_m.get(above if below is None and above is not None else below or 0)
        return self._held_m[below] + (self._held_m[above] - self._held_m[below]) * (at - below) / (
            above - below
        )

    def dump(self) -> list[tuple[int, float]]:
        return sorted(self._held_m.items())

    def restore(self, saved: list[Any]) -> None:
        self._held_m = dict(saved)


class HeadSetpoint:
    def __init__(self, station: Station) -> None:
        self._station, self._control = station, station.file.control
        self.plc = PlcPressure(station)
        self.level_m: float | None = None
        self.source_low = False
        self._limit_m3h = float("inf")
        self._offset_m = self._droop = 0.0

    def at(self, flow_m3h: float) -> float:
        """Flow beyond the burst limit raises it no further."""
        station, below_m = self._station, self._control.max_below_plc_m
        head_m = station.target_head_m(min(flow_m3h, self._limit_m3h), self.level_m) + self._offset_m
        if below_m is not None and (held_m := self.plc.at(flow_m3h)) is not None:
            head_m = max(head_m, held_m - below_m - station.source.head_m(self.level_m))
        if most_m := station.destination.max_head_m:
            head_m = min(head_m, MAX_HEAD_ROOM * most_m - station.header_m(0.0, self.level_m))
        return max((1 - self._droop) * head_m, LEAST_HEAD_M)

    def observe(self, elapsed_s: float, flow_m3h: float, sensed: Sensed, in_control: bool) -> None:
        measured, self._limit_m3h = sensed.measured, sensed.burst_limit_m3h
        self._follow_source(elapsed_s, measured.source_m)
        if self._control.max_below_plc_m is not None:
            self.plc.observe(elapsed_s, sensed, in_control)
        if self._control.target == "critical_point" and not sensed.burst:
            self._follow_critical_point(elapsed_s, flow_m3h, measured)
        elif self._control.discharge_pressure_kpa:
            self._follow_discharge_gauge(elapsed_s, flow_m3h, sensed)

    def _follow_source(self, elapsed_s: float, level_m: float | None) -> None:
        """As the source nears the level at which pumps run dry, less head draws less from it."""
        source = self._station.source
        if level_m is None:
            return
        before_m = level_m if self.level_m is None else self.level_m
        weight = smoothing(elapsed_s, *(LEVEL_FILTER if source.inlet_head_m is None else HEAD_FILTER))
        self.level_m = before_m + weight * (level_m - before_m)
        if source.min_level_m is not None:
            reserve = (self.level_m - source.min_level_m) / source.reserve_m
            self._droop = DROOP * min(max(1 - reserve, 0.0), 1.0)
            self.source_low = reserve < RESTART_RESERVE if self.source_low else reserve <= STOP_RESERVE

    def _follow_critical_point(self, elapsed_s: float, flow_m3h: float, measured: Measured) -> None:
        curve_m = self._station.required_head_m(min(flow_m3h, self._limit_m3h), self.level_m)
        if measured.critical_head_m is None or measured.head_m is None:
            needed_m = max(self._offset_m, 0.0)  # Without the sensor, never less than the system curve.
        else:
            needed_m = (
                measured.head_m + (self._control.critical_head_m or 0.0) - measured.critical_head_m - curve_m
            )
        needed_m = min(max(needed_m, -CRITICAL_BOUND * curve_m), CRITICAL_BOUND * curve_m)
        self._offset_m += smoothing(elapsed_s, CRITICAL_RESET_S) * (needed_m - self._offset_m)

    def _follow_discharge_gauge(self, elapsed_s: float, flow_m3h: float, sensed: Sensed) -> None:
        """Takes up whatever lies between the gauge and the head, such as velocity heads."""
        gauge_kpa, head_m = sensed.snapshot.value("station.discharge_pressure_kpa"), sensed.measured.head_m
        if gauge_kpa is not None and head_m is not None:
            short_kpa = (self._control.discharge_pressure_kpa or 0.0) - gauge_kpa
            needed_m = head_m + pressure_head_m(short_kpa, self._station.file.fluid.density_kg_m3)
            needed_m -= self._station.target_head_m(flow_m3h, sensed.measured.source_m)
            self._offset_m += smoothing(elapsed_s, *HEAD_FILTER) * (needed_m - self._offset_m)
