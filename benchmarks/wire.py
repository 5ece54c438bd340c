"""Seeded runs of faults in the wires, the servers and the agent itself, over real sockets."""

import logging
import os
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks._report import in_parallel, table
from tests.campaign.wire import campaign_run
from tests.support.influx import influxd

RUNS = 200
WORKERS = os.cpu_count()


def some_runs(seeds):
    logging.disable()
    results = []
    with tempfile.TemporaryDirectory() as root, influxd(Path(root)) as influx:
        for seed in seeds:
            (folder := Path(root) / f"run-{seed}").mkdir()
            run = campaign_run(seed, folder, influx)
            results.append(
                (seed, run.example, run.plan, run.problems, run.points, run.alarms, run.unserved_s)
            )
    return results


def main():
    results = [
        each
        for some in in_parallel(some_runs, [range(at, RUNS, WORKERS) for at in range(WORKERS)])
        for each in some
    ]
    _, _, plans, problems, points, alarms, unserved_s = zip(*results, strict=True)
    faults = Counter(kind for plan in plans for _, _, kind in plan)
    row = [
        len(results),
        faults.total(),
        sum(map(bool, problems)),
        f"{sum(points):,}",
        sum(alarms),
        f"{np.median(unserved_s):.1f} s",
        f"{max(unserved_s):.0f} s",
    ]
    table(
        [
            "Runs",
            "Faults",
            "Runs with a problem",
            "Points checked",
            "Alarm changes checked",
            "Supply lost, median",
            "Worst",
        ],
        [row],
    )
    for seed, example, plan, found, *_ in sorted(results):
        if found:
            print(f"seed {seed} on {example}: {found[:3]} after {sorted(plan)}")
