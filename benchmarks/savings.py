"""Whether the interval of `savings` holds the plant's true saving, and how often it verifies none.

Each plant runs under its PLC for the baseline. Then it runs on twice, with the same demand: under the agent, and
under the PLC. The true saving is what the plant itself counted in the two, at equal volume.
"""

import copy
import math
import random
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks._report import fresh_seeds, in_parallel, share, table
from pumpwarden.cycle import Cycle
from pumpwarden.replay.log import StationLog
from pumpwarden.replay.run import Replay
from pumpwarden.replay.savings import LoggedHours
from pumpwarden.simulation.closedloop import ClosedLoop, in_mode
from pumpwarden.tables import TableOptions
from pumpwarden_sim.datasheet import Lookup
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.lift import random_site
from tests.support.loops import START
from tests.support.wear import DAY_S, DRIFT_PER_YEAR

RUNS, BASELINE_DAYS, REPORTING_DAYS, ROW_S = 40, 12, 5, 120
KINDS = {
    "Network, with an inlet that moves": ("mixed-4", {"system": {"inlet_head_m": 10}}),
    "Network, one drive": ("town-35k", {}),
    "Wet well": ("sewage-3", {}),
    "Tank": ("tower-3", {"economics": None}),
}


def wandering(rng, size, trend):
    """For each day: a value that is like the day's before, about a trend."""
    values = [rng.gauss(0, size)]
    for _ in range(BASELINE_DAYS + REPORTING_DAYS + 1):
        values.append(0.6 * values[-1] + rng.gauss(0, 0.8 * size))
    days = np.arange(len(values))
    return Lookup(days * float(DAY_S), np.array(values) + trend * days / len(days))


def logged(loop, days, inlet_m, rng, rates):
    simulator, rows = loop.simulator, []
    for _ in range(days * DAY_S // ROW_S):
        if inlet_m:
            simulator.plant.move_inlet(inlet_m(simulator.time_s))
        years, gains = ROW_S / DAY_S / 365, simulator.sensors.gain
        for name, rate in rates.items():
            gains[name] = (
                gains.get(name, 1.0) + rate * years + rng.gauss(0, DRIFT_PER_YEAR * math.sqrt(years))
            )
        rows.append((START + simulator.time_s, simulator.sensors.read()))
        loop.run(ROW_S)
    return rows


def verified(station, rows, with_counter):
    names = [name for name in rows[0][1] if with_counter or not name.endswith("energy_kwh")]
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            ",".join([datetime.fromtimestamp(at, UTC).isoformat(), *(f"{row[n]:.3f}" for n in names)])
            for at, row in rows
        ]
        (path := Path(folder) / "log.csv").write_text("\n".join([",".join(["time", *names]), *lines]))
        hours = LoggedHours(station, START + BASELINE_DAYS * DAY_S)
        Replay(station, StationLog(station, path, TableOptions())).run(hours.add)
    return hours.savings(by_level=False)


def one_run(seed):
    rng, (kind, (example, changes)) = random.Random(seed), list(KINDS.items())[seed % len(KINDS)]
    station = in_mode(stations.station(example, **changes), "control")
    day, busy = usual_day(1.0), wandering(rng, 0.05, rng.uniform(-0.12, 0.12))
    inlet_m = wandering(rng, 0.5, rng.uniform(-3, 3)) if "system" in changes else None
    peak_m3h = rng.uniform(0.5, 0.65) * Simulator(station.file).plant.capacity_m3h()
    held_m = None if station.stores else station.required_head_m(1.2 * peak_m3h) * rng.uniform(1, 1.1)
    options = {
        "site": random_site(rng, static_error_m=0.0, resistance_error=0.0),
        "noise": 0.01,
        "seed": seed,
    }
    simulator = Simulator(
        station.file, lambda at: peak_m3h * day(at) * (1 + busy(at)), cascade_head_m=held_m, **options
    )
    rates = {
        name: rng.gauss(0, DRIFT_PER_YEAR)
        for name in simulator.sensors.read()
        if name.endswith(("_m3h", "_kw"))
    }
    before = logged(ClosedLoop(simulator, None), BASELINE_DAYS, inlet_m, rng, rates)
    used, results = [], []
    for cycle in (Cycle(station), None):
        twin = copy.deepcopy(simulator)
        after = logged(ClosedLoop(twin, cycle, START + simulator.time_s), REPORTING_DAYS, inlet_m, rng, rates)
        used.append(
            (
                twin.score.energy_kwh - simulator.score.energy_kwh,
                twin.score.volume_m3 - simulator.score.volume_m3,
            )
        )
        results.append(verified(station, before + after, with_counter=seed // len(KINDS) % 2))
    (agent_kwh, agent_m3), (plc_kwh, plc_m3) = used
    true_kwh, (found, unchanged) = plc_kwh * agent_m3 / plc_m3 - agent_kwh, results
    half_pct = 50 * (found["high_kwh"] - found["low_kwh"]) / found["baseline_kwh"]
    held = found["low_kwh"] <= true_kwh <= found["high_kwh"]
    return (
        kind,
        100 * true_kwh / (true_kwh + agent_kwh),
        half_pct,
        held,
        found["verified"],
        unchanged["verified"],
    )


def main():
    runs, rows = in_parallel(one_run, fresh_seeds(RUNS)), []
    for kind in (*KINDS, "All"):
        _, true_pct, half_pct, *flags = zip(*(run for run in runs if kind in (run[0], "All")), strict=True)
        spans = (
            f"{min(true_pct):.1f} to {max(true_pct):.1f} %",
            f"±{min(half_pct):.1f} to {max(half_pct):.1f} %",
        )
        rows.append([kind, *spans, *map(share, flags)])
    table(
        [
            "Station",
            "True saving",
            "Interval",
            "Holds the true saving",
            "Verified",
            "Verified with no change",
        ],
        rows,
    )
