"""A lift station with only a level and run signals: volumes, spills, faults and false alarms, from its log."""

import random
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks._report import fresh_seeds, in_parallel, share, table
from tests.support.lift import LEVEL_ONLY, lift_plant
from tests.support.wear import alarms

CASES, BEFORE_DAYS, AFTER_DAYS = 60, 6, 3
HEALTHY, HEALTHY_DAYS = 32, 150
# Each with the alarm that it must raise, and the simulator's faults that take 10 % of a pump's flow.
FAULTS = {
    "Worn clearances": ("degradation", ("leakage",)),
    "Ragged": ("degradation", ("clogging",)),
    "Blocked main": ("main_blocked", ()),
    "Check valve leaks 10 % of a pump's flow": ("check_valve", None),
    "Main drains back 10 % of a run": ("check_valve", None),
}


def replay(plant, **options):
    with tempfile.TemporaryDirectory() as folder:
        return plant.replay(Path(folder), **options)


def with_fault(case):
    seed, fault = case
    rng, (code, kinds) = random.Random(seed), FAULTS[fault]
    plant = lift_plant(seed, BEFORE_DAYS + AFTER_DAYS + 1, logged=(*LEVEL_ONLY, "current_a"), step_s=20)
    day = BEFORE_DAYS + rng.randrange(24) / 24
    name = rng.choice(list(plant.run(day).plant.pumps))
    condition = plant.plant.pumps[name].condition
    if kinds is not None:
        plant.lose_flow(name, 0.1, *kinds)
        condition.friction = rng.choice([0.0, rng.uniform(0.1, 0.2)]) * (fault == "Ragged")
    elif "leaks" in fault:
        condition.valve_leak = 0.1
    else:
        condition.drain_back_m3 = (
            0.1 * sum(plant.pumped_m3.values()) / sum(map(len, plant.simulator.score.start_times.values()))
        )
    result = replay(plant.run(AFTER_DAYS), keep=LEVEL_ONLY)
    right = [at - day for pump, at in alarms(result, code) if at >= day and (pump == name or not kinds)]
    causes = [a["facts"].get("cause") for a in replay(plant)["alarms"] if a["pump"] == name] if kinds else []
    return (
        min(right, default=np.nan),
        len(result["alarms"]) > len(right),
        ("ragging" if fault == "Ragged" else "wear") in causes,
    )


def healthy(seed):
    plant = lift_plant(seed, HEALTHY_DAYS, step_s=30).run(HEALTHY_DAYS)
    result, coarse = replay(plant), replay(plant, every=5)
    pumped_m3, spills = sum(plant.pumped_m3.values()), [s for s in plant.spills if s["duration_s"] >= 1800]
    errors = [
        result["volume_m3"] / pumped_m3,
        max(
            (pump["volume_m3"] / plant.pumped_m3[pump["id"]] for pump in result["pumps"]),
            key=lambda r: abs(r - 1),
        ),
        result["inflow_m3"] / plant.inflow_m3,
        (coarse["volume_m3"] or np.nan) / pumped_m3,
    ]
    ends = [
        (np.datetime64(s["start"][:19]).astype(float) + s["duration_s"] - plant.rows[0][0], s)
        for s in result["spills"]
    ]
    matched = [(true, min(ends, key=lambda end: abs(end[0] - true["end"]))[1]) for true in spills]
    found = [
        (s["duration_s"] / true["duration_s"], (s["volume_m3"] or 0) / true["volume_m3"])
        for true, s in matched
    ]
    return len(plant.pumped_m3) * HEALTHY_DAYS / 365, [a["code"] for a in result["alarms"]], errors, found


def spread(ratios, ends=(0, 100)):
    return "{:+.1f} % to {:+.1f} %".format(*100 * (np.nanpercentile(ratios, ends) - 1))


def faults():
    rows = []
    for fault, (_, kinds) in FAULTS.items():
        cases = [(seed, fault) for seed in fresh_seeds(CASES if kinds else CASES // 3)]
        days, others, named = np.array(in_parallel(with_fault, cases)).T
        cause = share(named[~np.isnan(days)] > 0) if kinds else ""
        rows.append([fault, share(~np.isnan(days)), f"{np.nanmedian(days):.1f}", int(others.sum()), cause])
    table(
        ["Fault", f"Alarm in {AFTER_DAYS} days", "Median days", "Other alarms", "Cause named, with current"],
        rows,
    )


def main():
    faults()
    years, raised, errors, spills = zip(*in_parallel(healthy, fresh_seeds(HEALTHY)), strict=True)
    errors, codes = np.array(errors), [code for each in raised for code in each]
    names = ("Station's volume", "The worst pump's", "Inflow", "Station's, from 5 min rows")
    table(
        [f"{HEALTHY} healthy stations", "Error", "Within 3 %"],
        [
            [name, spread(column), share(abs(column - 1) <= 0.03)]
            for name, column in zip(names, errors.T, strict=True)
        ],
    )
    table(
        ["Pump-years", "False alarms", "Per 10 pump-years"],
        [
            [
                f"{sum(years):.0f}",
                ", ".join(f"{n} {code}" for code, n in Counter(codes).items()) or 0,
                f"{10 * len(codes) / sum(years):.2f}",
            ]
        ],
    )
    lengths, volumes = np.array([spill for each in spills for spill in each]).T
    table(
        ["Spills of over 30 min", "Length, middle 80 %", "Volume, middle 80 %"],
        [[len(lengths), spread(lengths, (10, 90)), spread(volumes, (10, 90))]],
    )
