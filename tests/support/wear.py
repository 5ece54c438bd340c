"""Logs of a plant whose pumps wear, made with the simulator's pumps. Only the station's flow is metered.

Demand follows the day and the season, the head target moves every few weeks, the order of the pumps is drawn anew each
day, each sensor has noise and a slow drift, and each pump starts up to 2 points off its data sheet.
"""

import math
import random
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from pumpwarden.replay.log import StationLog
from pumpwarden.replay.run import Replay
from pumpwarden.tables import TableOptions
from pumpwarden_sim.datasheet import KW_PER_M3H_M
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.plant import Plant, _zero
from pumpwarden_sim.sensors import COUNTS
from pumpwarden_sim.site import Site
from tests.support.loops import START

DAY_S = 86_400
DRIFT_PER_YEAR = 0.005  # The standard deviation of each sensor's steady drift, and of its wander.


class WearingPlant:
    def __init__(
        self, station, seed, step_s=900, noise=0.01, offset_points=2.0, drift=DRIFT_PER_YEAR, harsh=False
    ):
        """If `harsh`, heads are up to 3 % off their data sheets, motors slip, and registers are coarse."""
        self.station, self.step_s, self.noise, self.drift = station, step_s, noise, drift
        self.rng, self.plant = random.Random(seed), Plant(station.file, Site(slip=0.005 * harsh))
        self.harsh = harsh
        self.units = list(self.plant.pumps.values())
        for unit in self.units:
            share = self.rng.uniform(-offset_points, offset_points) / (100 * unit.sheet.best_efficiency)
            unit.condition.head_scale = 1 + self.rng.uniform(-0.01, 0.01) * (3 if harsh else 1)
            unit.condition.power_scale = 1 / (1 + share)
        self._day, self._season = usual_day(0.7 * self.plant.capacity_m3h()), self.rng.uniform(0, 2 * math.pi)
        self.signals = ["station.flow_m3h", "station.head_m"]
        self.signals += [f"{unit.id}.{what}" for unit in self.units for what in ("power_kw", "frequency_hz")]
        self._rates = [self.rng.gauss(0, drift) * (not name.endswith("hz")) for name in self.signals]
        self.gains = [1.0] * len(self.signals)
        self.rows, self.time_s, self.duties = [], 0.0, {unit.id: [] for unit in self.units}
        self._order, self._extra_m = list(self.units), 0.0
        self._saved_health = None

    def run(self, days):
        rng, years = self.rng, self.step_s / (365 * DAY_S)
        for _ in range(round(days * DAY_S / self.step_s)):
            if self.time_s % DAY_S == 0:
                turn = rng.sample(self.units, len(self.units))
                self._order = sorted(turn, key=lambda unit: not unit.variable)
            if self.time_s % (23 * DAY_S) == 0:
                self._extra_m = rng.uniform(0, 0.08) * self.plant.lift_m
            season = 1 + 0.15 * math.sin(self._season + 2 * math.pi * self.time_s / (365 * DAY_S))
            flow_m3h = self._day(self.time_s) * season * rng.gauss(1, 0.02)
            head_m = self._settle(
                flow_m3h, self.plant.lift_m + self._extra_m + self.plant.resistance * flow_m3h**2
            )
            true = [sum(unit.flow_m3h for unit in self.units), head_m]
            true += [value for unit in self.units for value in (unit.power_kw, unit.frequency_hz)]
            row = [START + self.time_s]
            for at, (value, rate) in enumerate(zip(true, self._rates, strict=True)):
                self.gains[at] += rate * years + rng.gauss(0, self.drift * math.sqrt(years)) * bool(rate)
                row.append(
                    value
                    * self.gains[at]
                    * rng.gauss(1, self.noise if rate or at < 2 or at % 2 == 0 else self.noise / 10)
                )
            self.rows.append(row)
            self.time_s += self.step_s
        return self

    def _settle(self, flow_m3h, head_m):
        """A cascade: as few pumps as will do, with the drives at one speed."""
        running = []
        for unit in self._order:
            running.append(unit)
            if sum(each.rated_flow_m3h(head_m) for each in running) > 1.1 * flow_m3h:
                break

        def excess(hertz):
            for unit in self.units:
                unit.run = unit in running
                unit.frequency_hz = (hertz if unit.variable else unit.nominal_hz) * unit.run
            return sum(unit.delivery_m3h(head_m) for unit in self.units) - flow_m3h

        excess(_zero(excess, 45.0, 25.0, 50.0))
        for unit in self.units:
            unit.settle(head_m, 0)
            if unit.run and unit.flow_m3h > 0.6 * unit.sheet.best_m3h * unit.frequency_hz / unit.nominal_hz:
                self.duties[unit.id].append((unit.frequency_hz, head_m))
        return head_m

    def efficiency_pct(self, name, condition):
        """The plant's truth: the mean over the pump's recent duties, each at the flow that it gives now."""
        unit, found = self.plant.pumps[name], []
        actual = unit.condition
        for hertz, head_m in self.duties[name][-300::10]:
            unit.run, unit.frequency_hz, unit.condition = True, hertz, actual
            flow_m3h = unit.delivery_m3h(head_m)
            unit.condition = condition
            unit.settle(at_m := _zero(lambda h: flow_m3h - unit.delivery_m3h(h), head_m, 0.0, 200.0), 0)  # noqa: B023
            found.append(100 * KW_PER_M3H_M * unit.flow_m3h * at_m / unit.shaft_kw)
        unit.condition = actual
        return float(np.mean(found))

    def loss_points(self, name, against=None):
        actual = self.plant.pumps[name].condition
        return self.efficiency_pct(name, against or type(actual)()) - self.efficiency_pct(name, actual)

    def wear(self, name, kind, points):
        """Adds as much `leakage`, `friction`, `clogging` or `power_scale` as costs these points."""
        unit = self.plant.pumps[name]
        before, amount = replace(unit.condition), 0.02
        for _ in range(3):
            setattr(unit.condition, kind, getattr(before, kind) + amount)
            amount *= points / self.loss_points(name, before)
        setattr(unit.condition, kind, getattr(before, kind) + amount)
        return before

    def busiest(self):
        return sorted(self.duties, key=lambda name: -len(self.duties[name]))

    def save(self, path, without=()):
        """`without` are the signals that the site lacks."""
        columns = [at for at, name in enumerate(self.signals) if name not in without]
        counts = [next(c for end, c in COUNTS.items() if name.endswith(end)) for name in self.signals]
        with path.open("w") as stream:
            stream.write(",".join(["time", *(self.signals[at] for at in columns)]) + "\n")
            for time, *values in self.rows:
                if self.harsh:
                    values = [
                        count * round(value / count) for value, count in zip(values, counts, strict=True)
                    ]
                cells = (f"{values[at]:.3f}" for at in columns)
                stream.write(",".join([datetime.fromtimestamp(time, UTC).isoformat(), *cells]) + "\n")
        return path

    def replayed(self, folder, without=()):
        run = Replay(
            self.station, StationLog(self.station, self.save(folder / "log.csv", without), TableOptions())
        )
        if self._saved_health:
            run.health.restore(deepcopy(self._saved_health))
        run.run()
        return run

    def replay(self, folder, without=()):
        return self.replayed(folder, without).to_json()

    def checkpoint(self, folder):
        """Judges the healthy rows so far, so that later replays begin from here and need not read them again."""
        run = self.replayed(folder)
        assert run.changes == []
        self._saved_health, self.rows = run.health.dump(), []
        return self

    def copy(self):
        return deepcopy(self, {id(self.station): self.station, id(self.station.file): self.station.file})


def alarms(result, prefix="degradation"):
    """(pump, day) of each alarm."""
    return [
        (alarm["pump"], (datetime.fromisoformat(alarm["raised_at"]).timestamp() - START) / DAY_S)
        for alarm in result["alarms"]
        if alarm["code"].startswith(prefix)
    ]
