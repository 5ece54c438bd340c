"""How soon and how surely wear is found from a log, and how often it is found wrongly."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks._report import fresh_seeds, in_parallel, share, table
from tests.support import stations
from tests.support.wear import WearingPlant, alarms

CASES = 30
HEALTHY_YEARS = 18
WEAR_DAY, GRADUAL_DAYS = 30, 60
SITES = {"Flow, head and power": (), "No flow meter": ("station.flow_m3h",), "No gauge": ("station.head_m",)}
# The estimator knows a leak and a factor on power. It has no term like friction, which rises with the square of
# speed, or like a rough impeller, which loses head with the square of flow.
CAUSES = {"leakage": ("leakage",), "friction": ("mechanical",), "clogging": ("clogging", "leakage")}


def plant_for(seed):
    station = (
        stations.random_station(seed, 3)
        if seed % 3 == 2
        else stations.station(("town-35k", "mixed-4")[seed % 3])
    )
    return WearingPlant(station, seed, harsh=True)


def replay(plant, without=()):
    with tempfile.TemporaryDirectory() as folder:
        return plant.replay(Path(folder), without)


def regular_pump(plant):
    return plant.rng.choice(
        [name for name, duties in plant.duties.items() if len(duties) > 0.2 * len(plant.rows)]
    )


def found_after(result, name):
    raised = alarms(result)
    days = [day - WEAR_DAY for pump, day in raised if pump == name and day >= WEAR_DAY]
    return min(days, default=np.nan), len(raised) > sum(
        pump == name and day >= WEAR_DAY for pump, day in raised
    )


def two_points(case):
    seed, kind, days = case
    plant = plant_for(seed).run(WEAR_DAY)
    name = regular_pump(plant)
    condition, before = plant.plant.pumps[name].condition, plant.wear(name, kind, 2.0)
    for day, amount in enumerate(np.linspace(0, getattr(condition, kind), days + 1)[1:]):
        setattr(condition, kind, float(amount))
        plant.run(1 if day < days - 1 else 7)
    result = replay(plant)
    health = next(pump["health"] for pump in result["pumps"] if pump["id"] == name)
    error = (
        abs(health["wear_points"]["value"] - plant.loss_points(name, before))
        if health.get("wear_points")
        else 9
    )
    return *found_after(result, name), error, health["cause"] in CAUSES[kind]


def more_power(case):
    """Friction that adds 5 % to the power at the pump's recent duties."""
    seed, site = case
    plant = plant_for(seed).run(WEAR_DAY)
    name = regular_pump(plant)
    plant.wear(
        name, "friction", plant.efficiency_pct(name, replace(plant.plant.pumps[name].condition)) * 5 / 105
    )
    return found_after(replay(plant.run(14), SITES[site]), name)


def healthy_year(seed):
    plant = plant_for(seed + 5000).run(365)
    results = [replay(plant, without) for without in SITES.values()]
    pumps = sum(len(duties) > 0.05 * len(plant.rows) for duties in plant.duties.values())
    return [(pumps, len(alarms(result)), len(result["alarms"]) - len(alarms(result))) for result in results]


def wear():
    rows = []
    for days in (1, GRADUAL_DAYS):
        for kind in CAUSES:
            cases = [(seed, kind, days) for seed in fresh_seeds(CASES)]
            after, wrong, errors, cause = np.array(in_parallel(two_points, cases)).T
            found, label = ~np.isnan(after), f"{kind}, " + (f"over {days} days" if days > 1 else "at once")
            rows.append(
                [
                    label,
                    share(found),
                    f"{np.nanmedian(after):.1f}",
                    int(wrong.sum()),
                    share(errors <= 0.7),
                    share(cause[found] > 0),
                ]
            )
    table(
        [
            "2 points lost",
            "Alarm 7 days after",
            "Median days from onset",
            "Wrong alarms",
            "Loss within 0.7",
            "Cause named",
        ],
        rows,
    )


def power():
    rows = []
    for site in list(SITES)[1:]:
        after, wrong = np.array(in_parallel(more_power, [(seed, site) for seed in fresh_seeds(CASES)])).T
        rows.append([site, share(~np.isnan(after)), f"{np.nanmedian(after):.1f}", int(wrong.sum())])
    table(["5 % more power", "Alarm in 14 days", "Median days", "Wrong alarms"], rows)


def false_alarms():
    totals = np.array(in_parallel(healthy_year, fresh_seeds(HEALTHY_YEARS))).sum(axis=0)
    table(
        ["Healthy", "Pump-years", "False wear alarms", "Per 10 pump-years", "Other health alarms"],
        [
            [site, years, false, f"{10 * false / years:.2f}", other]
            for site, (years, false, other) in zip(SITES, totals, strict=True)
        ],
    )


def main():
    wear()
    power()
    false_alarms()
