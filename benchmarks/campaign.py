"""Seeded runs of plant and instrument faults on the harsh plant, judged from the plant's side."""

from collections import Counter
from functools import partial

from benchmarks._report import in_parallel, table
from tests.campaign.plant import plant_run
from tests.campaign.tanks import TankRun

SEEDS = range(300_000, 302_000)  # The detectors were tuned on lower seeds.
TANK_SEEDS = SEEDS[:180]


def main():
    verdicts = in_parallel(plant_run, SEEDS)
    verdicts += in_parallel(partial(plant_run, kind=TankRun), TANK_SEEDS)
    groups = {
        "Silent harm": lambda verdict: [line for line in verdict.problems if "no alarm" in line],
        "Worse under the agent": lambda verdict: [
            line for line in verdict.problems if "no alarm" not in line
        ],
        "Worse after it left": lambda verdict: verdict.under_plc,
        "No instrument shows it": lambda verdict: verdict.unseen,
    }
    runs = Counter(verdict.kind for verdict in verdicts)
    rows = [
        [
            f"`{kind}`",
            runs[kind],
            *(sum(v.kind == kind and bool(of(v)) for v in verdicts) for of in groups.values()),
        ]
        for kind in runs
    ]
    table(["Station", "Runs", *groups], rows)
    for title, of in groups.items():
        print(f"\n{title}:")
        for verdict in filter(of, verdicts):
            print(f"- {verdict.seed}, {verdict.kind}, {verdict.plan}: {'; '.join(of(verdict))}")
