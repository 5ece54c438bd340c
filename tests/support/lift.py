"""Lift stations on the harsh plant, under their PLC, and the logs that they leave.

Inflow follows the day, wanders, and swells with rain. At one station in three, part of it comes in pulses from
a station upstream. Pumps and main are off their file, and the level is noisy and rounded to a centimetre.
"""

import math
import random
from datetime import UTC, datetime

import numpy as np

from pumpwarden.replay.log import StationLog
from pumpwarden.replay.run import Replay
from pumpwarden.tables import TableOptions
from pumpwarden_sim.datasheet import Lookup
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import START

DAY_S = 86_400
LEVEL_ONLY = ("level_m", "running")
AMPS_PER_KW, IDLE_AMPS = 1.55, 0.35  # A motor's current at 400 V has a part that no load moves.


def random_lift_station(seed, **changes):
    rng = random.Random(seed)
    best_m3h, head_m = rng.uniform(50, 400), rng.uniform(12, 30)
    shaft_kw, friction = best_m3h * head_m / 367 / 0.72, rng.uniform(0.15, 0.5)
    pump = {"model": "m", "drive": rng.choice(["fixed", "fixed", "variable"]), "motor": "submersible"}
    pump |= {"motor_kw": round(1.4 * shaft_kw, 1), "motor_efficiency": 0.9, "max_starts_per_hour": 20}
    content = {
        "format": 1,
        "name": f"lift-{seed}",
        "system": {
            "kind": "wet_well",
            "outlet_level_m": (1 - friction) * head_m + 1.8,
            "resistance_m_per_m3h2": friction * head_m / best_m3h**2,
            "min_level_m": 0.4,
            "max_level_m": 4.0,
            "area_m2": round(best_m3h * rng.uniform(4, 10) / 60 / 1.44, 1),
        },
        "pump_models": {
            "m": {
                "head_m": {
                    "polynomial": [1.45 * head_m, -0.25 * head_m / best_m3h, -0.2 * head_m / best_m3h**2]
                },
                "efficiency_pct": {"polynomial": [15, 114 / best_m3h, -57 / best_m3h**2]},
                "working_zone_m3h": [0.4 * best_m3h, 1.45 * best_m3h],
            }
        },
        "pumps": [{"id": f"P{at + 1}", **pump} for at in range(rng.choice([2, 2, 3]))],
    }
    return stations.build(stations.merged(content, changes))


def random_site(rng, **changes):
    options = {
        "start_delay_s": rng.uniform(1, 6),
        "ramp_s": rng.uniform(10, 30),
        "soft_start_s": rng.choice([0, 10, 20, 30]),
        "head_errors": tuple(rng.uniform(-0.04, 0.04) for _ in range(3)),
        "resistance_error": rng.uniform(-0.2, 0.3),
        "static_error_m": rng.uniform(-0.3, 0.3),
        "slip": rng.uniform(0, 0.015),
    }
    return Site(**options | changes)


def sewer_inflow(rng, pump_m3h, days, rain=True, pulses=None):
    """It rains about every sixth day, for some hours, at up to one and a half times a pump's flow."""
    times = np.arange(0, (days + 1) * DAY_S, 300.0)
    day, peak = usual_day(1.0), rng.uniform(0.25, 0.6) * pump_m3h
    wander = np.interp(times, times[::6], [rng.gauss(1, 0.06) for _ in times[::6]])
    dry, wet, at = peak * np.array([day(time) for time in times]) * wander, np.zeros(len(times)), 0.0
    while rain and (at := at + rng.expovariate(1 / (6 * DAY_S))) < times[-1]:
        since = np.maximum(times - at, 0.0) / (rng.uniform(0.5, 3) * 3600)
        wet += (
            rng.uniform(0.2, 1.5)
            * pump_m3h
            * (since**2 * np.exp(2 - 2 * since) + 0.08 * (since > 0) * np.exp(-since / 20))
        )
    pulses = rng.random() < 1 / 3 if pulses is None else pulses
    period_s, dry_at, wet_at = rng.uniform(900, 2400), Lookup(times, dry), Lookup(times, wet)

    def inflow(time_s):
        upstream = math.sin(2 * math.pi * time_s / period_s + 3 * math.sin(time_s / 7000)) > 0.5
        return wet_at(time_s) + dry_at(time_s) * (0.7 + 0.9 * upstream if pulses else 1.0)

    return inflow


class LoggedPlant:
    """Any station under its PLC. `logged` are the endings of the signals that go into a row every `row_s`."""

    def __init__(self, station, demand, site, seed, logged=LEVEL_ONLY, row_s=60, noise=0.01, step_s=15):
        self.station, self.row_s, self._step_s = station, row_s, min(step_s, row_s)
        self.simulator = Simulator(station.file, demand, site=site, noise=noise, seed=seed)
        self.plant, self.rows = self.simulator.plant, []
        self.signals = [name for name in self._read() if name.endswith(logged) and not name.startswith("plc")]
        self.pumped_m3, self.inflow_m3 = dict.fromkeys(self.plant.pumps, 0.0), 0.0
        self.spills = []

    def _read(self):
        values = self.simulator.read()
        for name, unit in self.plant.pumps.items():
            load = math.hypot(
                values.get(f"{name}.power_kw", 0.0), IDLE_AMPS * unit.spec.motor_kw * unit.running
            )
            values[f"{name}.current_a"] = round(AMPS_PER_KW * load, 1)
        return values

    def run(self, days):
        simulator, plant = self.simulator, self.plant
        for _ in range(round(days * DAY_S / self.row_s)):
            values, left_s = self._read(), self.row_s
            self.rows.append([START + simulator.time_s, *(values[name] for name in self.signals)])
            while left_s > 0:
                busy = any(unit.ramping or unit.flow_m3h < 0 for unit in plant.pumps.values())
                step_s, spilled_m3 = min(5 if busy else self._step_s, left_s), plant.spilled_m3
                simulator.step(step_s)
                left_s -= step_s
                self.inflow_m3 += plant.demand_m3h * step_s / 3600
                for name, unit in plant.pumps.items():
                    self.pumped_m3[name] += max(unit.flow_m3h, 0.0) * step_s / 3600
                if plant.spilled_m3 > spilled_m3:
                    if not self.spills or simulator.time_s - self.spills[-1]["end"] > 600:
                        self.spills.append({"duration_s": 0.0, "volume_m3": 0.0})
                    spill = self.spills[-1]
                    spill |= {"end": simulator.time_s, "duration_s": spill["duration_s"] + step_s}
                    spill["volume_m3"] += plant.spilled_m3 - spilled_m3
        return self

    def flow_m3h(self, name):
        """The plant's truth: this pump alone at full speed, at the level of the moment."""
        unit, plant = self.plant.pumps[name], self.plant
        hertz, unit.frequency_hz, low, high = unit.frequency_hz, unit.max_hz, 0.0, 5000.0
        lift_m = plant.lift_m + (plant.level_m - 1.84 if plant.well else 0.0)
        for _ in range(30):
            middle = (low + high) / 2
            more = unit.delivery_m3h(lift_m + plant.resistance * middle**2) > middle
            low, high = (middle, high) if more else (low, middle)
        unit.frequency_hz = hertz
        return low

    def lose_flow(self, name, share, *kinds):
        """Adds as much of these faults as costs this share of its flow. With no kinds, the main is throttled."""
        condition, resistance = self.plant.pumps[name].condition, self.plant.resistance
        wanted_m3h, low, high = (1 - share) * self.flow_m3h(name), 0.0, 1.0 if kinds else 30.0
        before = {kind: getattr(condition, kind) for kind in kinds}
        for _ in range(14):
            amount = (low + high) / 2
            self.plant.resistance = resistance * (1 + amount * (not kinds))
            for kind, was in before.items():
                setattr(condition, kind, was - amount if kind.endswith("scale") else was + amount)
            low, high = (amount, high) if self.flow_m3h(name) > wanted_m3h else (low, amount)

    def save(self, path, keep=("",), every=1):
        """`keep` are the endings of the signals to write, and `every` thins the rows."""
        columns = [at for at, name in enumerate(self.signals) if name.endswith(keep)]
        with path.open("w") as stream:
            stream.write(",".join(["time", *(self.signals[at] for at in columns)]) + "\n")
            for time, *values in self.rows[::every]:
                cells = (f"{values[at]:.3f}" for at in columns)
                stream.write(",".join([datetime.fromtimestamp(time, UTC).isoformat(), *cells]) + "\n")
        return path

    def replay(self, folder, **options):
        run = Replay(
            self.station, StationLog(self.station, self.save(folder / "log.csv", **options), TableOptions())
        )
        run.run()
        return run.to_json()


def lift_plant(seed, days, station=None, rain=True, pulses=None, site=None, **options):
    """It has inflow for `days`, and has not run yet."""
    rng, station = random.Random(f"lift {seed}"), station or random_lift_station(seed)
    inflow = sewer_inflow(rng, station.pumps[0].curves.best_m3h, days, rain, pulses)
    return LoggedPlant(station, inflow, random_site(rng, **site or {}), seed, **options)
