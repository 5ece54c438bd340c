"""`schedule` against an independent dynamic programme, its plans on the harsh plant, and its time."""

import numpy as np

from benchmarks._report import in_parallel, table, timed
from pumpwarden.planning.foresight import cheapest_schedule
from pumpwarden.planning.tariff import Tariff
from tests.support import storage

SEEDS = range(100, 120)  # The planner was tuned on seeds below 20.
DRIVES = {"Fixed": 1, "Mixed": 0.5, "Driven": 0}


def planned(seed, count, fixed):
    station, peak_m3h = storage.random_tank(seed, count, fixed)
    demand, prices = storage.days_of_demand(peak_m3h, 2, seed), storage.days_of_prices(2, seed)
    plan, seconds = timed(lambda: cheapest_schedule(station, *demand, Tariff(station, prices), 2.5))
    return station, demand, prices, plan, seconds


def compared(case):
    seed, fixed = case
    station, demand, prices, plan, _ = planned(seed, 2 + seed % 3, fixed)
    cost, levels_m, score = storage.run_open_loop(station, plan["steps"], *demand)
    return (
        plan["cost"] / storage.least_cost(station, *demand, prices, 2.5) - 1,
        cost / plan["cost"] - 1,
        np.abs(levels_m - [step["level_m"] for step in plan["steps"]]).max(),
        score.outside_zone_s + score.overload_s,
        plan["feasible"],
    )


def eight_pumps(case):
    return planned(case[0], 8, case[1])[-1]


def main():
    rows = []
    for title, fixed in DRIVES.items():
        found = np.array(in_parallel(compared, [(seed, fixed) for seed in SEEDS]))
        over, plant, level_m, outside_s, _ = found[found[:, -1] > 0].T
        seconds = in_parallel(eight_pumps, [(seed, fixed) for seed in SEEDS[:6]])
        rows.append(
            [
                title,
                f"{(over < 0.01).sum()} of {len(over)}",
                f"{over.min():+.2%} to {over.max():+.2%}",
                f"{plant.min():+.2%} to {plant.max():+.2%}",
                f"{100 * level_m.max():.0f} cm",
                f"{outside_s.max():.0f} s",
                f"{min(seconds):.1f} to {max(seconds):.1f} s",
            ]
        )
    headers = ["Pumps", "Within 1 %", "Cost over the programme's", "The plant's cost over the plan's"]
    table([*headers, "Level off the plan, worst", "Outside a limit, worst", "CPU for 8 pumps"], rows)
