"""The water: a header with some give that feeds a town, or a rising main out of a well or into a tank."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import cycle

from pumpwarden.station.parts import Tank, WetWell
from pumpwarden.station.schema import StationFile
from pumpwarden_sim.datasheet import DataSheet
from pumpwarden_sim.pipeline import Pipeline
from pumpwarden_sim.pump import PumpUnit
from pumpwarden_sim.site import HARSH, Site
from pumpwarden_sim.store import Vessel, settling_m

# The header stores what the pumps deliver in this time, for a rise from nothing to their rated head.
HEADER_GIVE_S = 4.0
VAPOUR_HEAD_M = -10.0
FLOAT_M = 0.01  # A tank's float switch, below its overflow.


class Plant:
    """`head_m` is the head across the pumps. `level_m` is None where the station has no level."""

    def __init__(self, file: StationFile, site: Site = HARSH) -> None:
        sheets = {name: DataSheet(spec) for name, spec in file.pump_models.items()}
        self.file, self.system, self.site = file, file.system, site
        self.pumps = {spec.id: PumpUnit(file, spec, sheets[spec.model], site) for spec in file.pumps}
        for unit, error in zip(self.pumps.values(), cycle(site.head_errors)):
            unit.condition.head_scale = 1 + error
        source, destination = file.parts  # Only their settings are used, never their formulas.
        self.well = source if isinstance(source, WetWell) else None
        self.tank = destination if isinstance(destination, Tank) else None
        self.tank_level_m = self.tank.start_m if self.tank else 0.0
        self.stores = bool(self.well or self.tank)
        self.scouring_flow_m3h = destination.scouring_flow_m3h
        used = [unit.sheet for unit in self.pumps.values()]
        self._top_m = 2.5 * max(sheet.peak_m for sheet in used)
        self._give_m3h_s_per_m = HEADER_GIVE_S * sum(sheet.best_m3h / sheet.best_head_m for sheet in used)
        self.level_m = self.well.start_m if self.well else self.system.rest_level_m
        band_m = self.well.start_m - self.well.stop_m if self.well else 1.0
        # With no area given, the well holds six minutes of the largest pump between stop and start level.
        sized = self.system.tank or self.system
        self.vessel = Vessel(sized.area_m2 or max(s.best_m3h for s in used) / 10 / band_m, sized.volume_m3)
        # A tank is empty where it holds nothing or, if its levels are elevations, a whole band below its reserve.
        self.empty_m = -math.inf
        if self.tank:
            self.empty_m = max(self.vessel.level_m(0.0), 2 * self.tank.min_level_m - self.tank.max_level_m)
        self.drawdown_m = self.flow_m3h = self.drawn_m3h = self.demand_m3h = self.burst_m3h = 0.0
        self.spilled_m3 = self.volume_m3 = 0.0
        self.resistance = self.system.resistance_m_per_m3h2 * (1 + site.resistance_error)
        self.head_m = self.lift_m
        self._main: Pipeline | None = None
        if site.main_m:
            self._main = Pipeline(site.main_m, self.system.main_diameter_mm, self.capacity_m3h(), self.lift_m)
            vessel = self._give_m3h_s_per_m if site.vessel and not self.stores else 0.0
            self._give_m3h_s_per_m = vessel + self._main.give_m3h_s_per_m

    @property
    def lift_m(self) -> float:
        if self.system.outlet_level_m is not None and self.level_m is not None:
            return self.system.outlet_level_m - self.level_m + self.site.static_error_m
        return (
            (self.system.static_head_m or 0.0)
            + self.tank_level_m
            + self.drawdown_m
            + self.site.static_error_m
        )

    @property
    def required_head_m(self) -> float:
        return self.lift_m + self.resistance * (self.flow_m3h if self.stores else self.demand_m3h) ** 2

    @property
    def stored_m(self) -> float | None:
        """The level of the tank or the wet well."""
        return self.tank_level_m if self.tank else self.level_m if self.well else None

    def fill_to(self, level_m: float) -> None:
        if self.tank:
            self.tank_level_m = level_m
        else:
            self.level_m = level_m

    @property
    def critical_head_m(self) -> float:
        """Pressure head at the worst-placed consumer, who has just enough when the system curve is met."""
        enough_m = self.file.control.critical_head_m or 20.0
        return max(enough_m + self.head_m - self.lift_m - self.resistance * self.drawn_m3h**2, 0.0)

    @property
    def power_kw(self) -> float:
        return sum(unit.power_kw for unit in self.pumps.values())

    @property
    def source_dry(self) -> bool:
        least_m = self.system.min_level_m
        return self.level_m is not None and least_m is not None and self.level_m < least_m

    @property
    def float_is_up(self) -> bool:
        if self.tank:
            return self.tank_level_m > self.tank.max_level_m - FLOAT_M
        return self.well is not None and (self.level_m or 0.0) > self.well.alarm_level_m

    @property
    def inlet_rise_m(self) -> float:
        """Of an inlet main, above its usual pressure."""
        return 0.0 if self.level_m is not None or self.system.specific_yield_m3h_per_m else -self.drawdown_m

    def move_inlet(self, rise_m: float) -> None:
        """The header keeps its pressure, so the head across the pumps changes at once."""
        self.head_m, self.drawdown_m = max(self.head_m - rise_m - self.drawdown_m, 0.0), -rise_m

    def capacity_m3h(self) -> float:
        """Where all pumps at full speed meet the system, by the data sheets."""
        yield_m3h_per_m = self.system.specific_yield_m3h_per_m or math.inf
        lift_m = self.lift_m - self.drawdown_m

        def flow(head_m: float) -> float:
            return sum(unit.rated_flow_m3h(head_m) for unit in self.pumps.values() if unit.spec.in_service)

        def excess(head_m: float) -> float:
            return head_m - lift_m - self.resistance * flow(head_m) ** 2 - flow(head_m) / yield_m3h_per_m

        return flow(_zero(excess, lift_m, 0.0, self._top_m))

    def step(self, step_s: float, demand_m3h: float) -> None:
        self.demand_m3h = demand_m3h
        for unit in self.pumps.values():
            unit.turn(step_s)
        active = [unit for unit in self.pumps.values() if unit.frequency_hz or unit.valve_leak]

        def pumped(head_m: float) -> float:
            return sum([unit.delivery_m3h(head_m) for unit in active])

        if self._main:
            self._fill_main(self._main, step_s, pumped)
        elif self.stores:
            lift_m = self.lift_m
            self.head_m = _zero(lambda h: h - lift_m - self._loss_m(pumped(h)), self.head_m, 0.0, self._top_m)
        else:
            self._fill_header(step_s, pumped)
        for unit in self.pumps.values():
            unit.settle(self.head_m, step_s)
        self.flow_m3h = sum([unit.flow_m3h for unit in active])
        self.volume_m3 += self.flow_m3h * step_s / 3600
        self._move_level(step_s)

    def _loss_m(self, flow_m3h: float) -> float:
        """Beyond the town, a floating tank's main carries what the town leaves, or what it lacks."""
        beyond, onward_m3h = self.site.beyond_town, flow_m3h - self.demand_m3h - self.burst_m3h
        return self.resistance * ((1 - beyond) * flow_m3h**2 + beyond * onward_m3h * abs(onward_m3h))

    def _fill_header(self, step_s: float, pumped: Callable[[float], float]) -> None:
        """An implicit step, which is stable however long it is."""
        drawdown_m, demand_m3h, before_m = self.drawdown_m, self.demand_m3h, self.head_m
        enough_m = max(self.required_head_m - drawdown_m, 1e-6)
        give = self._give_m3h_s_per_m / step_s

        def drawn(head_m: float) -> float:
            # Taps give their demand at the required head, and less below it. A burst has no such ceiling.
            root = math.sqrt(max(head_m - drawdown_m, 0.0) / enough_m)
            return demand_m3h * min(root, 1.0) + self.burst_m3h * root

        self.head_m = _zero(
            lambda h: give * (h - before_m) + drawn(h) - pumped(h), before_m, 0.0, self._top_m
        )
        self.drawn_m3h = drawn(self.head_m)

    def _fill_main(self, main: Pipeline, step_s: float, pumped: Callable[[float], float]) -> None:
        before_m, give, lift_m = self.head_m, self._give_m3h_s_per_m / step_s, self.lift_m
        town = (max(lift_m - self.drawdown_m, 1e-6), self.demand_m3h, self.burst_m3h)

        town_m = self._loss_m(main.flow_m3h) - self.resistance * main.flow_m3h**2 if self.tank else 0.0

        def carried(head_m: float) -> tuple[float, float, float]:
            if self.stores:
                return main.to_outfall(step_s, self.resistance, head_m, lift_m + town_m), lift_m, 0.0
            return main.to_town(step_s, self.resistance, head_m - self.drawdown_m, *town)

        self.head_m = _zero(
            lambda h: give * (h - before_m) + carried(h)[0] - pumped(h), before_m, VAPOUR_HEAD_M, self._top_m
        )
        main.flow_m3h, main.far_m, self.drawn_m3h = carried(self.head_m)

    def _move_level(self, step_s: float) -> None:
        system = self.system
        hours, spilled_m3 = step_s / 3600, 0.0
        if self.tank:
            wanted_m3h = self.demand_m3h + self.burst_m3h
            self.drawn_m3h = (
                wanted_m3h if self.tank_level_m > self.empty_m else min(wanted_m3h, self.flow_m3h)
            )
            gained_m3 = (self.flow_m3h - self.drawn_m3h) * hours
            self.tank_level_m, spilled_m3 = self.vessel.add(
                self.tank_level_m, gained_m3, self.tank.max_level_m
            )
        elif self.well and self.level_m is not None:
            gained_m3 = (self.demand_m3h - self.flow_m3h) * hours
            self.level_m, spilled_m3 = self.vessel.add(self.level_m, gained_m3, self.well.max_level_m)
        self.spilled_m3 += spilled_m3
        if system.specific_yield_m3h_per_m:
            settled_m = self.flow_m3h / system.specific_yield_m3h_per_m
            change_m = settling_m(self.drawdown_m, settled_m, step_s, system.recovery_time_s)
            self.drawdown_m += change_m
            self.head_m += change_m
            if system.rest_level_m is not None:
                self.level_m = system.rest_level_m - self.drawdown_m


def _zero(rising: Callable[[float], float], guess: float, low: float, high: float) -> float:
    """Secant steps from the last answer, kept inside a shrinking bracket; check valves make jumps."""
    before, at_before = guess, rising(guess)
    if at_before == 0:
        return guess
    here = min(max(guess - math.copysign(0.02, at_before), low), high)
    low, high = (low, before) if at_before > 0 else (before, high)
    for attempt in range(60):
        at_here = rising(here)
        low, high = (low, min(here, high)) if at_here > 0 else (max(here, low), high)
        slope = (at_here - at_before) / (here - before) if here != before else 0.0
        after = here - at_here / slope if slope > 0 and attempt < 10 else math.nan
        if not low <= after <= high:
            after = (low + high) / 2
        if abs(after - here) < 1e-4:
            return after
        before, at_before, here = here, at_here, after
    return here
