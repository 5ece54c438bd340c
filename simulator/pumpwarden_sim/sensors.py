"""The instruments: damped, coarse and slowly refreshed, and able to drift, stick or break."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass

from pumpwarden_sim.plant import Plant

KPA_PER_M = 9.81
LEVEL_NOISE_M_PER_SHARE = 0.5
JITTER_COUNTS = 0.3
CUT_OFF = 0.02  # Of all pumps' best flows.
USUAL_INLET_M = 10.0
# One count of each register, by the ending of its signal.
COUNTS = {
    "_m3h": 1.0,
    "head_m": 1 / KPA_PER_M,
    "pressure_kpa": 1.0,
    "level_m": 0.01,
    "frequency_hz": 0.1,
    "power_kw": 0.1,
    "energy_kwh": 0.1,
}


@dataclass
class BrokenLoop:
    """A 4–20 mA loop whose reading decays to `ends_at`, or jumps there, and goes on jittering by a count."""

    ends_at: float
    decay_s: float = 0.0
    value: float | None = None


class Sensors:
    """`noise` is the standard deviation of flow, pressure and power as a share of the reading, after damping.

    `frozen` signals keep their last value, and `forced` ones have the value given.
    """

    def __init__(self, plant: Plant, noise: float, seed: int, pump_flows: bool) -> None:
        self._plant, self._site, self._noise, self._pump_flows = plant, plant.site, noise, pump_flows
        self._rng = random.Random(seed)
        self.gain: dict[str, float] = {}
        self.frozen: set[str] = set()
        self.forced: dict[str, float] = {}
        self.broken: dict[str, BrokenLoop] = {}
        self._cut_off_m3h = CUT_OFF * sum(unit.sheet.best_m3h for unit in plant.pumps.values())
        self._damped = self._true()
        self._counts = {
            name: next((count for ending, count in COUNTS.items() if name.endswith(ending)), 0.0)
            for name in self._damped
            if not name.endswith(self._site.missing)
        }
        dampings = {"_m3h": self._site.flow_damping_s}
        dampings |= dict.fromkeys(("head_m", "pressure_kpa", "level_m"), self._site.pressure_damping_s)
        self._dampings_s = {
            name: time_s
            for name in self._counts
            for end, time_s in dampings.items()
            if name.endswith(end) and time_s
        }
        self._registers: dict[str, float] = {}
        self._age_s = self._tank_age_s = 0.0
        self._refresh()

    def read(self) -> dict[str, float]:
        return self._registers | self.forced

    def step(self, step_s: float) -> None:
        before, self._damped = self._damped, self._true()
        for name, damping_s in self._dampings_s.items():
            self._damped[name] += (before[name] - self._damped[name]) * math.exp(-step_s / damping_s)
        for name, loop in self.broken.items():
            kept = math.exp(-step_s / loop.decay_s) if loop.decay_s else 0.0
            loop.value = loop.ends_at + kept * (
                (before[name] if loop.value is None else loop.value) - loop.ends_at
            )
        self._age_s += step_s
        self._tank_age_s += step_s
        if self._age_s >= self._site.refresh_s:
            self._age_s = self._age_s % self._site.refresh_s if self._site.refresh_s else 0.0
            self._refresh()

    def _true(self) -> dict[str, float]:
        plant, file = self._plant, self._plant.file
        values = {"station.flow_m3h": plant.flow_m3h}
        if not self._site.two_gauges:
            values["station.head_m"] = plant.head_m
        if plant.level_m is not None:
            values["station.level_m"] = plant.level_m
        if (
            self._site.two_gauges
            or file.system.inlet_head_m is not None
            or file.control.discharge_pressure_kpa
        ):
            kpa_per_m, inlet_m = KPA_PER_M * file.fluid.density_kg_m3 / 1000, plant.level_m
            if any(unit.spec.borehole for unit in plant.pumps.values()):
                inlet_m = 0.0
            elif inlet_m is None:
                nominal_m = file.system.inlet_head_m
                inlet_m = (USUAL_INLET_M if nominal_m is None else nominal_m) - plant.drawdown_m
                values["station.suction_pressure_kpa"] = inlet_m * kpa_per_m
            values["station.discharge_pressure_kpa"] = (
                inlet_m + plant.head_m - file.gauges.height_m
            ) * kpa_per_m
        if file.control.target == "critical_point":
            values["station.critical_head_m"] = plant.critical_head_m
        if plant.tank:
            values["station.tank_level_m"] = plant.tank_level_m
        if self._site.demand_meter and plant.stores:
            values["station.demand_m3h"] = plant.demand_m3h + plant.burst_m3h
        if self._site.high_float and plant.stores:
            values["station.high_level_float"] = float(plant.float_is_up)
        for name, unit in plant.pumps.items():
            running = unit.running
            values[f"{name}.running"] = float(running)
            values[f"{name}.fault"] = float(unit.condition.tripped)
            values[f"{name}.remote"] = float(not unit.condition.local)
            values[f"{name}.power_kw"] = unit.power_kw
            values[f"{name}.energy_kwh"] = unit.energy_kwh
            if unit.variable:
                values[f"{name}.frequency_hz"] = unit.frequency_hz * running
            if (own_m := unit.level_m) is not None:
                values[f"{name}.level_m"] = own_m
            if self._pump_flows:
                values[f"{name}.flow_m3h"] = unit.flow_m3h
        return values

    def _refresh(self) -> None:
        registers, held = {}, self.frozen
        if (tank := self._plant.system.tank) and self._tank_age_s < tank.report_s:
            held = held | {"station.tank_level_m"}
        else:
            self._tank_age_s = 0.0
        for name, count in self._counts.items():
            value = self._damped[name]
            if name in held and name in self._registers:
                value = self._registers[name]
            elif name in self.broken and (broken := self.broken[name].value) is not None:
                value = count * (round(broken / count) + self._rng.choice((0, 0, 1)))
            elif count and value:
                value = self._reading(name, value * self.gain.get(name, 1.0), count)
            registers[name] = value
        self._registers = registers

    def _reading(self, name: str, value: float, count: float) -> float:
        analogue = not name.endswith(("_hz", "_kwh"))
        if analogue and self._noise:
            value += self._rng.gauss(0, self._noise) * (
                LEVEL_NOISE_M_PER_SHARE if name.endswith("level_m") else value
            )
        if not self._site.coarse:
            return value
        if name.endswith("flow_m3h") and abs(value) < self._cut_off_m3h:
            return 0.0
        jitter = JITTER_COUNTS * (2 * self._rng.random() - 1) if analogue else 0.0
        return count * round(value / count + jitter)
