"""Traces of the campaign and of healthy days, as the lines of `pumpwarden step`.

They show whether a change that should alter no behaviour has altered any. Record them before the change, and
compare after it:

    python -m tests.campaign.traces record FOLDER
    python -m tests.campaign.traces compare FOLDER
"""

import gzip
import json
import sys
from pathlib import Path

from pumpwarden.cycle import Cycle
from pumpwarden.simulation.closedloop import in_mode
from pumpwarden.simulation.lockstep import LockStep
from tests.campaign import healthy, sites
from tests.campaign.plant import Run

HEALTHY_S = 8 * 3600
NAMES = [f"campaign-{seed}" for seed in range(24)] + [f"healthy-{seed}" for seed in range(len(sites.KINDS))]


class Recorded(Cycle):
    """Keeps each snapshot as a line, and what was written in answer to it."""

    def __init__(self, station):
        super().__init__(station)
        self.lines, self.writes = [], []

    def step(self, snapshot, *others):
        outcome = super().step(snapshot, *others)
        signals = {name: reading.value for name, reading in snapshot.readings.items()}
        self.lines.append(json.dumps({"time": snapshot.time, "signals": signals}).encode())
        self.writes.append(dict(outcome.commands.values) if outcome.commands else {})
        return outcome


def _case(name):
    """Its station, its closed loop, and how to play it."""
    group, seed = name.split("-")
    if group == "campaign":
        run = Run(int(seed))
        return run.station, run.loop, run.play
    day = healthy.trial(sites.KINDS[int(seed)], int(seed), 0.01 * (int(seed) % 2))
    loop = day.loop("agent")
    return in_mode(day.station, "control"), loop, lambda: loop.run(HEALTHY_S)


def record(name):
    """A trace ends where the agent crashes."""
    station, loop, play = _case(name)
    cycle = loop.cycle = Recorded(station)
    play()
    return cycle


def main(action, folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    differing = 0
    for name in NAMES:
        given, answered = (Path(folder, f"{name}.{end}.jsonl.gz") for end in ("in", "out"))
        if action == "record":
            given.write_bytes(gzip.compress(b"\n".join(record(name).lines), 1))
        answers = list(LockStep(_case(name)[0]).answers(gzip.decompress(given.read_bytes()).splitlines()))
        if action == "record":
            answered.write_bytes(gzip.compress("\n".join(answers).encode(), 1))
        pairs = enumerate(
            zip(gzip.decompress(answered.read_bytes()).decode().splitlines(), answers, strict=True)
        )
        if first := next(((at, old, new) for at, (old, new) in pairs if old != new), None):
            differing += 1
            print(f"{name} differs from line {first[0] + 1}:\n  was {first[1]}\n  now {first[2]}")
    print(f"{len(NAMES) - differing} of {len(NAMES)} traces are the same")
    return bool(differing)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
