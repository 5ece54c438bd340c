"""A pump with its motor, drive and check valve, and all that can go wrong with them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pumpwarden.station.pumps import PumpSpec
from pumpwarden.station.schema import StationFile
from pumpwarden_sim.datasheet import DataSheet, load_curve
from pumpwarden_sim.site import Site
from pumpwarden_sim.store import settling_m

DIRECT_START_S = 2.0
DRAINING = 0.3  # Of the best flow, through a check valve that hangs open.


@dataclass
class Condition:
    """Any of these may be changed while the plant runs. Shares are of the best-efficiency duty."""

    head_scale: float = 1.0
    flow_scale: float = 1.0
    power_scale: float = 1.0
    leakage: float = 0.0  # Flow that returns through the wear rings.
    friction: float = 0.0  # Power lost in bearings and seals.
    clogging: float = 0.0  # Head lost in the impeller, rising with the square of flow.
    valve_leak: float = 0.0  # Flow that runs back through the check valve at a standstill.
    drain_back_m3: float = 0.0  # What runs back after each stop, before its check valve seats.
    dry: bool = False
    tripped: bool = False
    fails_to_start: bool = False
    local: bool = False  # The hand switch: the pump stays as it is, whatever the PLC says.


class PumpUnit:
    def __init__(self, file: StationFile, spec: PumpSpec, sheet: DataSheet, site: Site) -> None:
        self.id, self.spec, self.sheet = spec.id, spec, sheet
        self.variable = spec.drive == "variable"
        self.nominal_hz = file.nominal_frequency_hz
        self.min_hz, self.max_hz = file.frequency_range_hz(spec)
        self.starts_per_hour = file.starts_per_hour(spec)
        self.condition = Condition()
        self._density = file.fluid.density_kg_m3 / 1000
        self._ramp_hz_per_s = self.nominal_hz / (
            site.ramp_s if self.variable else site.soft_start_s or DIRECT_START_S
        )
        if self.variable and "ramp_hz_per_s" in spec.model_fields_set:
            self._ramp_hz_per_s = spec.ramp_hz_per_s
        self._soft, self._delay_s, self._waited_s = (
            self.variable or site.soft_start_s > 0,
            site.start_delay_s,
            0.0,
        )
        self._speed_per_hz = (1 - site.slip) / self.nominal_hz
        self._motor = load_curve(spec.motor_efficiency, 1.0)
        self._converter = load_curve(spec.converter_efficiency, 0.97 if self.variable else 1.0)
        self.run, self.setpoint_hz = False, self.min_hz
        self.frequency_hz = self.flow_m3h = self.shaft_kw = self.power_kw = self.energy_kwh = 0.0
        self._valve_open, self._to_drain_m3 = False, 0.0
        self.drawdown_m = 0.0  # In a borehole of its own.
        self._own_lift_m = spec.borehole.extra_lift_m if spec.borehole else 0.0

    @property
    def level_m(self) -> float | None:
        return self.spec.borehole.rest_level_m - self.drawdown_m if self.spec.borehole else None

    @property
    def borehole_dry(self) -> bool:
        own = self.spec.borehole
        return own is not None and own.rest_level_m - self.drawdown_m < own.min_level_m

    @property
    def running(self) -> bool:
        """A VFD or a soft starter reports it all the way down its ramp. A contactor drops out at once."""
        return self.frequency_hz > 0 and not self.condition.tripped and (self.run or self._soft)

    @property
    def valve_leak(self) -> float:
        return self.condition.valve_leak + DRAINING * (self._to_drain_m3 > 0)

    @property
    def ramping(self) -> bool:
        return self.frequency_hz != self._goal_hz()

    def command(self, run: bool, setpoint_hz: float) -> None:
        if not self.condition.local:
            self.run, self.setpoint_hz = run, min(max(setpoint_hz, self.min_hz), self.max_hz)

    def _goal_hz(self) -> float:
        stuck = self.condition.fails_to_start and self.frequency_hz == 0
        return self.setpoint_hz if self.run and not (self.condition.tripped or stuck) else 0.0

    def turn(self, step_s: float) -> None:
        if not self.frequency_hz:
            self._waited_s = self._waited_s + step_s if self._goal_hz() else 0.0
            step_s = min(max(self._waited_s - self._delay_s, 0.0), step_s)
        else:
            self._waited_s = 0.0
        most_hz = step_s * (
            self.nominal_hz / DIRECT_START_S if self.condition.tripped else self._ramp_hz_per_s
        )
        goal_hz = self._goal_hz()
        self.frequency_hz = min(max(goal_hz, self.frequency_hz - most_hz), self.frequency_hz + most_hz)

    def _impeller_m3h(self, head_m: float) -> float:
        condition, sheet = self.condition, self.sheet
        speed = self.frequency_hz * self._speed_per_hz
        if speed <= 0 or condition.dry:
            return 0.0
        sheet_m = (head_m + self._own_lift_m) / (speed * speed * condition.head_scale)
        # A humped pump holds its valve open up to its peak, but cannot open it above its shut-off head.
        if sheet_m >= (sheet.peak_m if self._valve_open else sheet.shutoff_m):
            return 0.0
        flow_m3h = sheet.flow_at(sheet_m)
        for _ in range(6 if condition.clogging else 0):
            lost_m = condition.clogging * sheet.best_head_m * (flow_m3h / sheet.best_m3h) ** 2
            flow_m3h = (flow_m3h + sheet.flow_at(sheet_m + lost_m)) / 2
        return flow_m3h * speed * condition.flow_scale

    def delivery_m3h(self, head_m: float) -> float:
        condition = self.condition
        flow_m3h = self._impeller_m3h(head_m)
        if condition.leakage or self.valve_leak:
            through_gap_m3h = self.sheet.best_m3h * math.sqrt(max(head_m, 0.0) / self.sheet.best_head_m)
            if flow_m3h == 0:
                return -self.valve_leak * through_gap_m3h
            return max(flow_m3h - condition.leakage * through_gap_m3h, 0.0)
        return flow_m3h

    def settle(self, head_m: float, step_s: float) -> None:
        condition, sheet = self.condition, self.sheet
        self.flow_m3h = self.delivery_m3h(head_m)
        self.shaft_kw = self.power_kw = 0.0
        if self.running:
            speed = self.frequency_hz * self._speed_per_hz
            sheet_m3h = self._impeller_m3h(head_m) / (speed * condition.flow_scale)
            nominal = sheet.efficiency(sheet_m3h)
            slowed = max(1 - (1 - nominal) * math.pow(speed, -sheet.speed_exponent), 0.4 * nominal)
            scale = self._density * condition.head_scale * condition.flow_scale * condition.power_scale
            self.shaft_kw = scale * sheet.shaft_kw(sheet_m3h) * speed**3 * nominal / slowed
            self.shaft_kw *= 0.2 if condition.dry else 1.0
            self.shaft_kw += condition.friction * sheet.best_shaft_kw * speed * speed
            load = self.shaft_kw / self.spec.motor_kw
            self.power_kw = self.shaft_kw / (self._motor(load) * self._converter(load))
        self._valve_open = self.flow_m3h > 0
        drained_m3 = -self.flow_m3h * step_s / 3600
        self._to_drain_m3 = condition.drain_back_m3 if self._valve_open else self._to_drain_m3 - drained_m3
        if own := self.spec.borehole:
            settled_m = self.flow_m3h / own.specific_yield_m3h_per_m
            self.drawdown_m += settling_m(self.drawdown_m, settled_m, step_s, own.recovery_time_s)
            self._own_lift_m = own.extra_lift_m + self.drawdown_m
        self.energy_kwh += self.power_kw * step_s / 3600

    @property
    def outside_zone(self) -> bool:
        sheet_m3h = self.flow_m3h / (self.frequency_hz * self._speed_per_hz * self.condition.flow_scale)
        return not self.sheet.left_m3h <= sheet_m3h <= self.sheet.right_m3h

    def rated_flow_m3h(self, head_m: float) -> float:
        """At full speed, by the data sheet and within its zone: what a commissioning engineer would reckon."""
        speed, head_m = self.max_hz / self.nominal_hz, head_m + self._own_lift_m
        if head_m >= self.sheet.shutoff_m * speed**2:
            return 0.0
        return speed * min(self.sheet.flow_at(head_m / speed**2), self.sheet.right_m3h)
