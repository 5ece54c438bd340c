"""Every scenario of a plant that was written from the manual alone, through the lines of `step`."""

from collections import Counter

from benchmarks._report import fresh_seeds, in_parallel, share, table
from tests.campaign.outside.run import failed, play
from tests.campaign.outside.scenarios import SCENARIOS


def main():
    rows, false_hand_backs = [], 0
    for name, scenario in SCENARIOS.items():
        runs = in_parallel(one_run, [(name, seed) for seed in fresh_seeds(6)])
        missed = Counter(criterion for got in runs for criterion in failed(name, got))
        false_hand_backs += sum(max(got["hand_backs"] - scenario.hand_backs, 0) for got in runs)
        if missed:
            span = f"{min(got['low'] for got in runs):.1f} to {max(got['high'] for got in runs):.1f}"
            rows.append([f"`{name}`", share(not failed(name, got) for got in runs), ", ".join(missed), span])
    table(["Scenario", "Runs that pass", "Criteria missed", "Pressure or level, m"], rows)
    print(
        f"\nThe other {len(SCENARIOS) - len(rows)} pass in every run. False hand-backs: {false_hand_backs}."
    )


def one_run(case):
    return play(*case)
