"""The stability limits: which ones a duty breaks, and which speeds keep them all."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pumpwarden.hydraulics.roots import edge
from pumpwarden.hydraulics.water import least_submergence_m, velocity_m_s
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.station.model import Pump, Station

# Rounding must not turn a duty that was placed exactly on a limit into a violation.
SLACK = 1e-6


class Violation(NamedTuple):
    """`pump` is None for a limit of the whole station."""

    pump: str | None
    rule: str
    value: float
    limit: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit) / max(abs(self.limit), abs(self.value), 1e-9)

    def __str__(self) -> str:
        sentence = RULES[self.rule].format(value=self.value, limit=self.limit)
        return f"{self.pump}: {sentence}" if self.pump else sentence


RULES = {
    "frequency_range": "{value:.1f} Hz is not a speed it may run at; the nearest is {limit:.1f} Hz",
    "skip_band": "{value:.1f} Hz is in a skip band, whose nearest edge is {limit:.1f} Hz",
    "shutoff_head": "the header is at {value:.1f} m, and its shut-off head is {limit:.1f} m",
    "rising_curve": "{value:.0f} m³/h is on the rising part of its curve, left of {limit:.0f} m³/h",
    "zone_left": "{value:.0f} m³/h is left of its working zone, which starts at {limit:.0f} m³/h",
    "zone_right": "{value:.0f} m³/h is right of its working zone, which ends at {limit:.0f} m³/h",
    "motor_power": "{value:.1f} kW on the shaft is more than the motor's {limit:.1f} kW",
    "npsh": "{value:.1f} m of NPSH is available, and {limit:.1f} m is needed",
    "submergence": "{value:.2f} m of water covers the inlet, and {limit:.2f} m is needed",
    "cooling_flow": "{value:.1f} m³/h is less than the {limit:.1f} m³/h that cools the motor",
    "min_velocity": "{value:.2f} m/s in the main is less than the {limit:.2f} m/s that scours it",
    "max_head": "{value:.1f} m is more than the header's limit of {limit:.1f} m",
    "dry_run": "the level is {value:.2f} m, and pumps run dry below {limit:.2f} m",
    "tank_full": "the tank is at {value:.2f} m, and overflows at {limit:.2f} m",
    "starts_per_hour": "this would be start {value:.0f} within an hour, and {limit:.0f} are allowed",
    "unavailable": "it is tripped, in local control or out of service",
}


class Margin(NamedTuple):
    """Room for noise and for the control loop, as shares of best-efficiency flow and of full speed.

    `swing_m3h` is further room at the left edge.
    """

    flow: float = 0.0
    speed: float = 0.0
    swing_m3h: float = 0.0


class Reach(NamedTuple):
    """What one pump can safely do at one head. With no spans, `too_high` tells which way the head is off."""

    spans: tuple[tuple[float, float], ...]
    least_m3h: float
    most_m3h: float
    too_high: bool = False


@dataclass(frozen=True, slots=True)
class Limits:
    """A station's limits at one suction level. `violations` ignores the margin; `reach` keeps it."""

    station: Station
    level_m: float | None = None
    margin: Margin = Margin()  # noqa: RUF009

    def violations(self, duty: Duty) -> Iterator[Violation]:
        pump, speed, flow_m3h, head_m = duty
        hertz, curves = pump.nominal_hz, pump.curves
        if not pump.min_speed - SLACK <= speed <= pump.max_speed + SLACK:
            limit = pump.min_speed if speed < pump.min_speed else pump.max_speed
            yield Violation(pump.id, "frequency_range", speed * hertz, limit * hertz)
        for low, high in pump.skip_speeds:
            if low + SLACK < speed < high - SLACK:
                nearest = low if speed - low < high - speed else high
                yield Violation(pump.id, "skip_band", speed * hertz, nearest * hertz)
        if head_m >= pump.shutoff_head_m(speed):
            yield Violation(pump.id, "shutoff_head", head_m, pump.shutoff_head_m(speed))
        if curves.peak_m3h > 0 and flow_m3h <= curves.peak_m3h * speed:
            yield Violation(pump.id, "rising_curve", flow_m3h, curves.peak_m3h * speed)
        left, right = curves.zone_m3h
        if flow_m3h < left * speed * (1 - SLACK):
            yield Violation(pump.id, "zone_left", flow_m3h, left * speed)
        if flow_m3h > right * speed * (1 + SLACK):
            yield Violation(pump.id, "zone_right", flow_m3h, right * speed)
        cooling_m3h = pump.spec.cooling_flow_m3h
        if cooling_m3h and flow_m3h < cooling_m3h * (1 - SLACK):
            yield Violation(pump.id, "cooling_flow", flow_m3h, cooling_m3h)
        yield from self._load_violations(pump, speed, flow_m3h, SLACK)

    def regime_violations(self, regime: Regime) -> list[Violation]:
        found = [violation for duty in regime.duties for violation in self.violations(duty)]
        main, diameter_mm = self.station.destination, self.station.file.system.main_diameter_mm
        header_m = self.station.header_m(regime.head_m, self.level_m)
        if regime.duties and main.overloaded(header_m, 1 + SLACK):
            found.append(Violation(None, "max_head", header_m, main.max_head_m or 0.0))
        if regime.duties and diameter_mm and regime.flow_m3h < main.scouring_flow_m3h * 0.9998:
            actual, least = (velocity_m_s(q, diameter_mm) for q in (regime.flow_m3h, main.scouring_flow_m3h))
            found.append(Violation(None, "min_velocity", actual, least))
        return found

    def level_violations(self) -> list[Violation]:
        """The levels at which no pump may run."""
        source, tank, tank_m = self.station.source, self.station.tank, self.station.tank_level_m
        if tank and tank_m is not None and tank_m >= tank.max_level_m:
            return [Violation(None, "tank_full", tank_m, tank.max_level_m)]
        dry = source.runs_dry(self.level_m)
        return [Violation(None, "dry_run", self.level_m or 0.0, source.min_level_m or 0.0)] if dry else []

    def _load_violations(
        self, pump: Pump, speed: float, flow_m3h: float, slack: float
    ) -> Iterator[Violation]:
        """The limits that have no closed form in speed."""
        shaft_kw = pump.shaft_power_kw(flow_m3h, speed)
        if shaft_kw > pump.spec.motor_kw * (1 + slack):
            yield Violation(pump.id, "motor_power", shaft_kw, pump.spec.motor_kw)
        suction = self.station.file.system.suction
        if suction is None:
            return
        available_m = self.station.npsh_available_m(flow_m3h, self.level_m)
        required_m = pump.curves.npsh_required_m(flow_m3h, speed)
        if available_m is not None and required_m is not None:
            needed_m = required_m + suction.npsh_margin_m
            if available_m < needed_m * (1 - slack):
                yield Violation(pump.id, "npsh", available_m, needed_m)
        surface_m = self.station.suction_level_m(self.level_m)
        if suction.inlet_diameter_mm and suction.inlet_level_m is not None and surface_m is not None:
            needed_m = least_submergence_m(flow_m3h, suction.inlet_diameter_mm)
            if surface_m - suction.inlet_level_m < needed_m * (1 - slack):
                yield Violation(pump.id, "submergence", surface_m - suction.inlet_level_m, needed_m)

    def reach(self, pump: Pump, head_m: float) -> Reach:
        """The spans of speed in which the pump keeps every limit of its own against this head."""
        curves, room = pump.curves, self.margin.flow
        left, right = curves.zone_m3h
        room_m3h = min(room * curves.best_m3h, (right - left) / 4)
        stable_m3h = max(left + room_m3h + self.margin.swing_m3h, curves.peak_m3h)
        stable_m = min(curves.head(stable_m3h), curves.shutoff_head_m * (1 - SLACK - room / 4))
        low = pump.speed_at(stable_m3h, stable_m, head_m)
        high = pump.speed_at(right - room_m3h, curves.head(right - room_m3h), head_m)
        if pump.most_m3h < math.inf:
            high = min(high, pump.speed_for(pump.most_m3h, head_m))
        if pump.spec.cooling_flow_m3h:
            low = max(low, pump.speed_for(pump.spec.cooling_flow_m3h * (1 + room), head_m))
        top = max(pump.min_speed, pump.max_speed * (1 - self.margin.speed))
        too_high = low > top
        low, high = max(low, pump.min_speed), min(high, top)
        spans = self._loadable(pump, head_m, low, high) if low <= high else []
        for start, end in pump.skip_speeds:
            parts = [part for a, b in spans for part in ((a, min(b, start)), (max(a, end), b))]
            spans = [(a, b) for a, b in parts if a <= b]
        if not spans:
            flow_m3h = pump.flow_at(min(low, top), head_m)
            return Reach((), flow_m3h, flow_m3h, too_high)
        return Reach(tuple(spans), pump.flow_at(spans[0][0], head_m), pump.flow_at(spans[-1][1], head_m))

    def _loadable(self, pump: Pump, head_m: float, low: float, high: float) -> list[tuple[float, float]]:
        def holds(speed: float) -> bool:
            return not any(
                self._load_violations(pump, speed, pump.flow_at(speed, head_m), -self.margin.flow / 2)
            )

        if holds(high) and holds(low):
            return [(low, high)]
        if low == high:
            return []
        speeds = [low + (high - low) * step / 12 for step in range(13)]
        good = [index for index, speed in enumerate(speeds) if holds(speed)]
        if not good:
            return []
        first, last = good[0], good[-1]
        start = edge(holds, speeds[first], speeds[first - 1], 16) if first else low
        return [(start, edge(holds, speeds[last], speeds[last + 1], 16) if last < 12 else high)]
