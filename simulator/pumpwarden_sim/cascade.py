"""The PLC's own control, as a good integrator would commission it: pumps in a fixed order at one speed."""

from __future__ import annotations

import math

from pumpwarden_sim.plant import Plant
from pumpwarden_sim.pump import PumpUnit
from pumpwarden_sim.sensors import KPA_PER_M, USUAL_INLET_M, Sensors

RESET_S = 4.0
STAGE_UP_S = 4.0
STAGE_DOWN_S = 60.0
STAGE_PAUSE_S = 25.0
MERGE_S = 8.0
SETPOINT_M_PER_S = 0.2
START_FAILED_S = 10.0


class Cascade:
    """Holds `head_m` or, where that is None, the system curve. With storage it works on `triggers`.

    Those are the levels at which the last pump stops, the first starts, and all run.
    """

    def __init__(self, plant: Plant, sensors: Sensors, head_m: float | None) -> None:
        self._plant, self._sensors, self._head_m = plant, sensors, head_m
        # It waits until the pump that it has just started delivers.
        fixed = any(not unit.variable for unit in plant.pumps.values())
        self._pause_s = max(STAGE_PAUSE_S, 5 + plant.site.start_delay_s + plant.site.soft_start_s * fixed)
        self._units = [unit for unit in plant.pumps.values() if unit.spec.in_service]
        self._starts: dict[str, list[float]] = {unit.id: [] for unit in self._units}
        self._failed_until = dict.fromkeys(self._starts, 0.0)
        self._offsets_hz = dict.fromkeys(self._starts, 0.0)
        self._common_hz = plant.file.nominal_frequency_hz
        self._setpoint_m = self._flow_m3h = self._short_s = self._spare_s = self._now = 0.0
        self._staged_at = -math.inf
        self._source_low = False
        self.calm = False
        self.triggers: tuple[float, float, float] | None = None
        if plant.well:
            self.triggers = (plant.well.stop_m, plant.well.start_m, plant.well.high_m)
        elif plant.tank:
            self.triggers = (plant.tank.stop_m, plant.tank.start_m, plant.tank.low_m)

    def track(self, step_s: float) -> None:
        """While the agent leads, follow the station, so that taking over moves nothing."""
        self._now += step_s
        drives = [unit for unit in self._units if unit.run and unit.variable]
        self._common_hz = max((unit.frequency_hz for unit in drives), default=self._common_hz)
        for unit in self._units:
            self._offsets_hz[unit.id] = unit.setpoint_hz - self._common_hz if unit in drives else 0.0
            if unit.run and not unit.frequency_hz:
                self._note_start(unit)
        self._setpoint_m, self._flow_m3h = self._readings()[0], self._plant.flow_m3h

    def _readings(self) -> tuple[float, float | None]:
        """Its discharge pressure, as head over the usual inlet, and its level. Its own instruments are exact."""
        plant = self._plant
        head_m, level_m = plant.head_m + plant.inlet_rise_m, plant.level_m
        if plant.site.shared_transmitter:
            values = self._sensors.read()
            level_m = values.get("station.level_m", level_m)
            if "station.head_m" in values:
                head_m = values["station.head_m"] + plant.inlet_rise_m
            elif "station.discharge_pressure_kpa" in values:
                usual_m = USUAL_INLET_M if plant.system.inlet_head_m is None else plant.system.inlet_head_m
                inlet_m = usual_m if plant.level_m is None else plant.level_m
                head_m = (
                    values["station.discharge_pressure_kpa"] / KPA_PER_M
                    - inlet_m
                    + plant.file.gauges.height_m
                )
        return head_m, level_m

    def _note_start(self, unit: PumpUnit) -> None:
        recent = [at for at in self._starts[unit.id] if self._now - at < 3660]
        if not recent or self._now - recent[-1] > 2 * START_FAILED_S:
            recent.append(self._now)
        self._starts[unit.id] = recent

    def step(self, step_s: float) -> None:
        self._now += step_s
        for unit in self._units:
            starts = self._starts[unit.id]
            if unit.run and not unit.frequency_hz and (not starts or self._now - starts[-1] > START_FAILED_S):
                self._failed_until[unit.id] = self._now + 1800
            if unit.borehole_dry:
                self._failed_until[unit.id] = self._now + 1800
            if unit.condition.tripped or self._failed_until[unit.id] > self._now:
                unit.command(False, unit.setpoint_hz)
        if self.triggers:
            self._hold_level(self.triggers)
        else:
            self._hold_head(step_s)

    def _running(self) -> list[PumpUnit]:
        return [unit for unit in self._units if unit.run and not unit.condition.local]

    def _standby(self) -> list[PumpUnit]:
        return [
            unit
            for unit in self._units
            if not (unit.run or unit.condition.tripped or unit.condition.local)
            and self._failed_until[unit.id] <= self._now
            and sum(self._now - at < 3660 for at in self._starts[unit.id]) < unit.starts_per_hour
        ]

    def _switch(self, unit: PumpUnit, run: bool) -> None:
        unit.command(run, self._common_hz)
        self._staged_at, self._short_s, self._spare_s = self._now, 0.0, 0.0
        if run:
            self._note_start(unit)

    def _stops_for_the_source(self, level_m: float | None) -> bool:
        if level_m is not None and (least_m := self._plant.system.min_level_m) is not None:
            self._source_low = level_m < least_m + (1.0 if self._source_low else 0.1)
        for unit in self._running() if self._source_low else ():
            self._switch(unit, False)
        return self._source_low

    def _hold_level(self, triggers: tuple[float, float, float]) -> None:
        plant, level_m, running = self._plant, self._readings()[1], self._running()
        self.calm = True
        if plant.tank:  # A tank is a well upside down.
            if self._stops_for_the_source(level_m):
                return
            shared = self._sensors.read() if plant.site.shared_transmitter else {}
            level_m = -shared.get("station.tank_level_m", plant.tank_level_m)
        stop_m, start_m, high_m = (-at_m if plant.tank else at_m for at_m in triggers)
        level_m = level_m or 0.0
        rung_m = (high_m - start_m) / max(len(self._units) - 1, 1)
        standby = sorted(self._standby(), key=lambda unit: (self._starts[unit.id] or [-math.inf])[-1])
        if standby and level_m >= start_m + rung_m * len(running) and self._now - self._staged_at > 10:
            self._switch(standby[0], True)
        elif running and level_m <= stop_m + rung_m * (len(running) - 1):
            self._switch(running[-1], False)
        for unit in self._running():
            unit.command(True, unit.max_hz)

    def _hold_head(self, step_s: float) -> None:
        plant = self._plant
        self._flow_m3h += min(step_s / 20, 0.5) * (plant.flow_m3h - self._flow_m3h)
        (head_m, level_m), lift_m = self._readings(), plant.lift_m + plant.inlet_rise_m
        wanted_m = self._head_m or lift_m + plant.system.resistance_m_per_m3h2 * self._flow_m3h**2
        most_m = SETPOINT_M_PER_S * step_s
        self._setpoint_m = max(
            min(max(wanted_m, self._setpoint_m - most_m), self._setpoint_m + most_m), lift_m
        )
        error_m = self._setpoint_m - head_m
        running = self._running()
        if self._stops_for_the_source(level_m):
            return
        drives = [unit for unit in running if unit.variable]
        if drives and not any(
            unit.ramping and error_m * (unit.setpoint_hz - unit.frequency_hz) > 0 for unit in drives
        ):
            metres_per_hz = 2 * drives[0].sheet.shutoff_m / drives[0].nominal_hz
            self._common_hz += min(step_s / RESET_S, 0.6) * error_m / metres_per_hz
            self._common_hz = min(
                max(self._common_hz, min(u.min_hz for u in drives)), max(u.max_hz for u in drives)
            )
        for unit in drives:
            self._offsets_hz[unit.id] *= math.exp(-step_s / MERGE_S)
            hertz = self._common_hz + self._offsets_hz[unit.id]
            hertz = next((high for low, high in unit.spec.skip_bands_hz if low < hertz < high), hertz)
            unit.command(True, hertz)
        self._stage(step_s, running, error_m)
        self.calm = (abs(error_m) < 0.5 or not drives) and self._now - self._staged_at > 2 * self._pause_s

    def _stage(self, step_s: float, running: list[PumpUnit], error_m: float) -> None:
        local_m3h = sum(unit.flow_m3h for unit in self._units if unit.condition.local)
        rated = [unit.rated_flow_m3h(self._setpoint_m - self._plant.inlet_rise_m) for unit in running]
        flat_out = all(unit.frequency_hz > unit.max_hz - 0.1 for unit in running)
        short = (flat_out and error_m > 0.3) or (self._flow_m3h - local_m3h > sum(rated) and error_m > -0.5)
        spare = len(running) > 1 and self._flow_m3h - local_m3h < 0.93 * sum(rated[:-1]) and error_m < 0.3
        self._short_s = self._short_s + step_s if short else 0.0
        self._spare_s = self._spare_s + step_s if spare else 0.0
        standby = self._standby()
        if standby and not running and error_m > 0:
            self._switch(standby[0], True)
        elif self._now - self._staged_at < self._pause_s:
            return
        elif standby and self._short_s >= STAGE_UP_S:
            self._switch(standby[0], True)
        elif self._spare_s >= STAGE_DOWN_S:
            self._common_hz = 0.98 * self._plant.file.nominal_frequency_hz
            self._switch(running[-1], False)
