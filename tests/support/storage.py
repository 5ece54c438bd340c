"""Stations with storage, their demand and prices, and a dynamic programme that shares no code with the planner."""

import random
from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np

from pumpwarden.planning.prices import Prices
from pumpwarden_sim.demand import series, usual_day
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.score import Score
from pumpwarden_sim.site import HARSH, IDEAL
from tests.support import stations
from tests.support.loops import Watched

HOUR, DAY = 3600, 86_400
MONDAY = datetime(2025, 1, 6, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


def days_of_demand(peak_m3h, days, seed=0, start=MONDAY, wobble=0.03):
    rng, day = random.Random(seed), usual_day(peak_m3h)
    times = np.arange(0, days * DAY + 1, float(HOUR))
    return start + times, np.array([day(time) * rng.gauss(1, wobble) for time in times])


def days_of_prices(days, seed=0, start=MONDAY):
    """Two peaks a day, and a dip at noon that is negative on some."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    shape = np.interp(hours % 24, [0, 4, 8, 13, 19, 24], [0.08, 0.06, 0.16, 0.1, 0.22, 0.08])
    sun = np.repeat(rng.uniform(0, 0.13, days), 24) * np.exp(-(((hours % 24 - 13) / 3) ** 2))
    return Prices.of(start + HOUR * hours.astype(float), shape - sun + rng.normal(0, 0.008, len(hours)))


def wellfield(**changes):
    """Two boreholes with a level each, of which the second is deeper and weaker, fill a tank."""
    system = dict.fromkeys(("specific_yield_m3h_per_m", "rest_level_m", "min_level_m", "recovery_time_s"))
    system |= {"static_head_m": 70, "tank": {"area_m2": 100, "min_level_m": 1, "max_level_m": 4}}
    own = {"rest_level_m": 20, "min_level_m": 3, "specific_yield_m3h_per_m": 12, "recovery_time_s": 900}
    pumps = {0: {"borehole": own}, 1: {"borehole": own | {"specific_yield_m3h_per_m": 6, "extra_lift_m": 5}}}
    economics = stations.data("tower-3")["economics"]
    data = stations.data(
        "boreholes-2", system=system, pumps=pumps, economics=economics, timezone="Europe/Berlin"
    )
    return stations.merged(data, changes)


def tunnel(**changes):
    """The sewage station, with a tunnel above its sump."""
    volumes = {"points": [[0, 0], [1, 40], [2, 440], [4, 1640]]}
    data = stations.data("sewage-3", system={"area_m2": None, "volume_m3": volumes}, timezone="Europe/Berlin")
    data |= {"economics": stations.data("tower-3")["economics"], "control": {"stop_level_m": 0.9}}
    return stations.merged(data, changes)


class Scheduled(Watched):
    """From a Monday's `hour` on, with a week of the same demand behind it."""

    def __init__(self, station, peak_m3h, level_m, hour=0, mode="control", learned=True, **options):
        day, start = usual_day(peak_m3h), MONDAY + hour * HOUR
        points = [(at, day((hour + at) * HOUR)) for at in range(24 * 5)]
        first = int(start // HOUR)
        past = {at: day((at + 0.5) * HOUR - MONDAY) for at in range(first - 168, first)}
        self._past = past if learned else {}
        super().__init__(station, points, mode, start=start, level_m=level_m, **options)

    def settle(self):
        if self.cycle.sensing.demand:
            self.cycle.sensing.demand.hourly_m3h = self._past
        start, tariff = self.start_time, self.cycle.tariff
        super().settle()
        self.simulator.score = Score(self.plant, lambda time_s: tariff.price_at(start + time_s))

    @property
    def causes(self):
        return [each["cause"] for each in self.decisions if each["reason"] == "plan_suspended"]


def random_tank(seed, count, fixed):
    """The station, and its peak demand. The tank holds three to nine hours of mean demand."""
    data, rng = stations.random_data(seed, count, fixed=fixed, bands=0.2), random.Random(-seed)
    if fixed == 1:
        data["pumps"] = [
            {k: v for k, v in pump.items() if "_hz" not in k and "conv" not in k} for pump in data["pumps"]
        ]
        data["pumps"] = [pump | {"drive": "fixed"} for pump in data["pumps"]]
    system = data["system"]
    rated_m = min(model["head_m"]["polynomial"][0] for model in data["pump_models"].values()) / 1.33
    system |= {
        "static_head_m": 0.92 * rated_m - 3,
        "resistance_m_per_m3h2": system["resistance_m_per_m3h2"] / 2,
    }
    system["tank"] = {"area_m2": 1, "min_level_m": 1.0, "max_level_m": 5.0}
    peak_m3h = rng.uniform(0.5, 0.8) * Plant(stations.build(data).file).capacity_m3h()
    system["tank"]["area_m2"] = round(0.65 * peak_m3h * rng.uniform(3, 9) / 4)
    return stations.build(data | {"timezone": "Europe/Berlin"}), peak_m3h


def _duties(station, levels_m, speeds):
    """Flow and power of every mix of so many speeds, by the simulator's pumps. NaN where a limit is broken."""
    plant = Plant(station.file, IDEAL)
    heads_m = plant.system.static_head_m + np.linspace(levels_m[0], levels_m[-1] + 30, 250)
    each = []
    for unit in plant.pumps.values():
        rows, bands = [np.zeros((2, len(heads_m)))], unit.spec.skip_bands_hz
        least_hz = max(unit.min_hz, unit.nominal_hz * (heads_m[0] / unit.sheet.shutoff_m) ** 0.5)
        for hertz in np.linspace(unit.max_hz, least_hz, speeds + 1)[: speeds if unit.variable else 1]:
            unit.run, unit.frequency_hz, row = True, hertz, []
            for head_m in heads_m:
                unit.settle(head_m, 0)
                bad = (
                    unit.outside_zone
                    or unit.shaft_kw > unit.spec.motor_kw
                    or any(a < hertz < b for a, b in bands)
                )
                row.append((unit.flow_m3h, np.nan if bad else unit.power_kw))
            rows.append(np.array(row).T)
        each.append(rows)
    flows, powers = [], []
    for mix in product(*each):
        flow, power = np.sum(mix, axis=0)
        # The level that gives this head.
        held_m = heads_m - plant.system.static_head_m - plant.resistance * flow**2
        flows.append(np.interp(levels_m, held_m, flow))
        powers.append(np.interp(levels_m, held_m, power))
    flows, powers = np.array(flows), np.nan_to_num(powers, nan=1e9)
    # Of mixes with about one flow, the one that takes least energy at some level is enough.
    kept = {0}
    for at in (0, len(levels_m) // 2, -1):
        bins = (150 * flows[:, at] / flows.max()).astype(int)
        order = np.lexsort((powers[:, at] / np.maximum(flows[:, at], 1e-9), bins))
        kept |= {
            order[i]
            for i in range(len(order))
            if powers[order[i], at] < 1e9 and bins[order[i - 1]] != bins[order[i]]
        }
    return flows[sorted(kept)], powers[sorted(kept)]


def least_cost(station, times, flows_m3h, prices, level_m, speeds=9, nodes=901):
    """In quarter-hours, with starts free of charge and of any limit."""
    tank = station.file.system.tank
    levels_m = np.linspace(tank.min_level_m, tank.max_level_m, nodes)
    flows, powers = _duties(station, levels_m, speeds)
    dear = 30 * np.nanmax(prices.per_kwh) * tank.area_m2  # For each metre beyond a limit.
    costs = dear * np.maximum(level_m - levels_m, 0)
    for middle in np.arange(times[0] + 450, times[-1], 900)[::-1]:
        rises_m = (flows - np.interp(middle, times, flows_m3h)) / 4 / tank.area_m2
        rises_m += np.gradient(flows, levels_m, axis=1) * rises_m / 8 / tank.area_m2
        ends_m = levels_m + rises_m
        paid = np.where(powers < 1e8, powers * prices.at(np.array([middle]))[0] / 4, 1e9)
        beyond_m = np.abs(ends_m - ends_m.clip(tank.min_level_m, tank.max_level_m))
        costs = (paid + dear * beyond_m + np.interp(ends_m, levels_m, costs)).min(axis=0)
    return float(np.interp(level_m, levels_m, costs))


def run_open_loop(station, steps, times, flows_m3h, step_s=10):
    """The harsh plant, told only each step's pumps and speeds. Gives its cost, its levels, and its score."""
    plant, demand, cost, levels_m = Plant(station.file, HARSH), series(times, flows_m3h), 0.0, []
    plant.fill_to(steps[0]["level_m"])
    score = Score(plant)
    for step in steps:
        levels_m.append(plant.stored_m)
        for pump in step["pumps"]:
            plant.pumps[pump["id"]].command(pump["running"], pump["frequency_hz"])
        before_kwh = score.energy_kwh
        for _ in range(round(step["duration_s"] / step_s)):
            plant.step(step_s, demand(score.time_s + step_s / 2))
            score.add(step_s, True)
        cost += (score.energy_kwh - before_kwh) * (step["price_per_kwh"] or 0)
    return cost, np.array(levels_m), score
