"""The modified Anytown network, with EPANET as the plant. The agent sees the station's signals and one tank's level.

Three like fixed-speed pumps feed a network on which three tanks float. The simulator supplies the PLC, the
instruments and the pumps' start delays; EPANET gives every flow, head, level and pressure, and the power.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from benchmarks._report import in_parallel, table
from pumpwarden.cycle import Cycle
from pumpwarden.simulation.closedloop import ClosedLoop
from pumpwarden_sim.score import Score
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.needs import ROOT
from tests.support.storage import DAY, MONDAY

NETWORK = ROOT.parent / "shared/data/anytown-modified.inp"
TANKS, PUMPS, FLOOR_M = ("65", "165", "265"), ("111", "222", "333"), 60.0
LEAST_PRESSURES_M = {"90": 51, "50": 42, "55": 42, "170": 30}
WARM_UP_DAYS, DAYS = 2, 7
FLOWS = (0, 454.2494, 908.4988, 1362.7482, 1816.9976)


def station(seen, starts_per_day):
    """The tanks differ by up to 2 m, so the file's band is narrower than theirs, by what the level seen may hide."""
    pump = {"model": "anytown", "drive": "fixed", "motor_kw": 750, "motor_efficiency": 1}
    zones = [("07:00", "17:00", 0.3528), ("17:00", "21:00", 0.8097)]
    tank = {
        "area_m2": 3 * np.pi / 4 * 21.55**2,
        "min_level_m": (67.2 if seen == 1 else 66.8) - FLOOR_M,
        "max_level_m": (71.53 if seen == 1 else 70.95) - FLOOR_M,
    }
    return stations.build(
        {
            "format": 1,
            "name": "anytown",
            "timezone": "Europe/Berlin",
            "system": {
                "kind": "network",
                "static_head_m": FLOOR_M - 3.048,
                "resistance_m_per_m3h2": 1.5e-6,
                "tank": tank,
            },
            "pump_models": {
                "anytown": {
                    "head_m": {
                        "points": list(zip(FLOWS, (91.44, 89.0016, 82.296, 70.104, 55.1688), strict=True))
                    },
                    "efficiency_pct": {"points": list(zip(FLOWS[1:], (50, 65, 55, 40), strict=True))},
                    "working_zone_m3h": [450, 1810],
                }
            },
            "pumps": [pump | {"id": name} for name in PUMPS],
            "control": {"mode": "control", "soft_start_s": 5, "min_run_s": 900, "min_rest_s": 900},
            "planning": {"max_starts_per_day": starts_per_day},
            "economics": {
                "currency": "USD",
                "price_per_kwh": 0.1814,
                "zones": [
                    {"start": start, "end": end, "price_per_kwh": price} for start, end, price in zones
                ],
            },
        }
    )


class Network:
    """It takes the place of the simulated plant's own hydraulics."""

    def __init__(self, simulator, folder, seen):
        self.seen = seen
        self.simulator, self.plant, self.project = simulator, simulator.plant, en.createproject()
        project = self.project
        en.open(project, str(NETWORK), str(Path(folder) / "report"), "")
        self.tanks = [en.getnodeindex(project, name) for name in TANKS]
        self.links = {name: en.getlinkindex(project, name) for name in PUMPS}
        self.nodes = {en.getnodeindex(project, name): least_m for name, least_m in LEAST_PRESSURES_M.items()}
        for link in self.links.values():
            en.setlinkvalue(project, link, en.LINKPATTERN, 0)
        en.settimeparam(project, en.DURATION, 30 * DAY)
        en.openH(project)
        en.initH(project, 0)
        self.started, self.levels_m, self.spare_m = False, [], []
        self.plant.step = self.step

    def step(self, step_s, _):
        """Each call solves the network as it stands, and then moves its tanks on by one step."""
        project, plant = self.project, self.plant
        for name, unit in plant.pumps.items():
            unit.turn(step_s)
            en.setlinkvalue(
                project, self.links[name], en.STATUS, unit.running and unit.frequency_hz >= unit.max_hz
            )
        en.runH(project)
        for name, unit in plant.pumps.items():
            unit.flow_m3h, unit.power_kw = (
                en.getlinkvalue(project, self.links[name], what) for what in (en.FLOW, en.ENERGY)
            )
            unit.shaft_kw = unit.power_kw
        plant.flow_m3h = sum(unit.flow_m3h for unit in plant.pumps.values())
        plant.head_m = en.getnodevalue(project, en.getnodeindex(project, "20"), en.HEAD) - 3.048
        self.levels_m = [en.getnodevalue(project, tank, en.HEAD) for tank in self.tanks]
        self.spare_m = min(
            en.getnodevalue(project, node, en.PRESSURE) - least_m for node, least_m in self.nodes.items()
        )
        plant.tank_level_m = sum(self.levels_m[: self.seen]) / self.seen - FLOOR_M
        until_s = en.gettimeparam(project, en.HTIME) + round(step_s) * self.started
        while (left_s := until_s - en.gettimeparam(project, en.HTIME)) > 0:
            en.settimeparam(project, en.HYDSTEP, left_s)
            if en.nextH(project) < left_s:
                en.runH(project)


def week(case):
    seen, starts_per_day = case
    warnings.simplefilter("ignore")  # EPANET warns whenever a tank is at one of its limits.
    model = station(seen, starts_per_day)
    simulator = Simulator(model.file, lambda _: 0.0, site=Site(soft_start_s=0), level_m=66.93 - FLOOR_M)
    loop, alarms, levels, spares, midnights, times = (
        ClosedLoop(simulator, Cycle(model), MONDAY),
        [],
        [],
        [],
        [],
        [],
    )
    with tempfile.TemporaryDirectory() as folder:
        network = Network(simulator, folder, seen)

        def watch(outcome):
            alarms.extend(change.alarm.code for change in outcome.alarm_changes if change.what == "raised")
            levels.append(network.levels_m)
            spares.append(network.spare_m)
            times.append(simulator.time_s)

        loop.settle()
        network.started = True
        loop.run(WARM_UP_DAYS * DAY)
        simulator.score = Score(simulator.plant, lambda s: loop.cycle.tariff.price_at(MONDAY + s))
        midnights.append(network.levels_m)
        for _ in range(DAYS):
            loop.run(DAY, watch)
            midnights.append(network.levels_m)
    score, full_s = simulator.score, np.diff(times) @ (np.max(levels, axis=1)[1:] > 71.529)
    starts = [np.bincount(np.array(times, int) // DAY).max() for times in score.start_times.values() if times]
    return [
        "Their mean" if seen == 3 else "Tank 65's",
        starts_per_day,
        f"{score.cost / DAYS:,.0f}",
        f"{np.min(levels):.2f} to {np.max(levels):.2f}",
        f"{full_s / 60 / DAYS:.0f}",
        f"{np.min(midnights[1:]):.2f}",
        f"{np.mean(midnights[-1]) - np.mean(midnights[0]):+.2f}",
        f"{min(spares):+.2f}",
        max(starts),
        ", ".join(sorted(set(alarms))) or "None",
    ]


def main():
    if not NETWORK.exists():
        print(f"Left out, because {NETWORK.name} is not in ../shared/data.")
        return
    headers = [
        "Level seen",
        "Starts allowed a day",
        "$ a day",
        "Levels, m",
        "A tank full, min a day",
        "Lowest at midnight",
        "Gained in the week",
    ]
    table(
        [*headers, "Least spare pressure, m", "Most starts", "Alarms"],
        in_parallel(week, [(3, 3), (1, 3), (3, 2), (3, 1)]),
    )
