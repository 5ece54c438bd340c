"""Eight days of HSY's Blominmäki tunnel: pumps learned by `fit`, then `schedule` and the closed loop."""

import json
import subprocess
import sys
from zoneinfo import ZoneInfo

import numpy as np
from openpyxl import load_workbook

from benchmarks._report import in_parallel, table
from pumpwarden.planning.foresight import cheapest_schedule
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.simulation.trial import Trial
from pumpwarden.station.yamlfile import read_yaml
from tests.support import stations
from tests.support.needs import ROOT

LOG = ROOT.parent / "shared/data/blominmaki-8-days.xlsx"
FILE = ROOT.parent / "shared/stations/blominmaki.yaml"
DAY_S, DEVIATION_M3H, DRY_M3H = 86_400, 1369, 4500
# The highest level and outflow: those of the published figures, and those that this log's operators reached.
ENVELOPES = ((5.3, 10_500), (2.52, 9300))


def log():
    """Times, and the columns after them. The log's prices are in cents."""
    rows = list(load_workbook(LOG, read_only=True).active.values)[2:]
    times = [row[0].replace(tzinfo=ZoneInfo("Europe/Helsinki")).timestamp() for row in rows]
    return np.array(times), np.array([row[1:] for row in rows], float)


def fitted_models():
    command = [sys.executable, "-m", "pumpwarden", "fit", FILE, LOG, "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["pump_models"]


def station(models, high_m=5.3, most_m3h=10_500):
    data = read_yaml(FILE).data
    levels_m = np.r_[0.4, 0.45, np.arange(0.5, 5.95, 0.1)]
    volumes = [
        [0, 0],
        *([level, 350 + 2500 * (level - 0.4) ** 2] for level in levels_m.tolist()),
        [8, 133_725],
    ]
    changes = {
        "system": {"volume_m3": {"points": volumes}},
        "pump_models": models,
        "pumps": {
            at: {"model": f"{pump['id']}-installed"} for at, pump in enumerate(data["pumps"]) if models
        },
        "control": {"stop_level_m": 0.02, "start_level_m": 1.5, "high_level_m": high_m},
        "planning": {
            "max_outflow_m3h": most_m3h,
            "outflow_deviation_m3h": DEVIATION_M3H,
            "keep_pumping": True,
        },
    }
    changes["control"] |= {"min_run_s": 7200, "min_rest_s": 7200}
    changes["planning"] |= {"draw_down_level_m": 0.5, "dry_inflow_m3h": DRY_M3H}
    return stations.build(stations.merged(data, changes))


def energy_error(model):
    """The model's energy for the metered volume, at the logged speeds and levels, over the metered energy."""
    _, values = log()
    volume_m3 = energy_kwh = 0.0
    for row in values:
        speeds = {
            pump.id: hertz / 50 for pump, hertz in zip(model.pumps, row[20:28], strict=True) if hertz > 47
        }
        regime = on_system(model, speeds, row[0])
        volume_m3, energy_kwh = volume_m3 + regime.flow_m3h, energy_kwh + regime.power_kw
    return energy_kwh / volume_m3 * values[:, 2].sum() / values[:, 12:20].sum() - 1


def rules_kept(times, levels_m, flows_m3h, running, inflows_m3h):
    """From evenly spaced samples of the plant or the plan."""
    days, step_s = ((times - times[0]) // DAY_S).astype(int), times[1] - times[0]
    deviation = np.sqrt(np.mean([flows_m3h[days == day].var() for day in range(8)]))
    dry = [day for day in range(8) if inflows_m3h[days == day].mean() < DRY_M3H]
    spans = np.concatenate([np.diff(np.flatnonzero(np.diff(pump))) * step_s for pump in running.T])
    return [
        f"{levels_m.max():.2f} m, {flows_m3h.max():,.0f} m³/h",
        f"{deviation:,.0f}",
        f"{sum(levels_m[days == day].min() < 0.5 for day in dry)} of {len(dry)}",
        f"{(~running.any(axis=1)).sum() * step_s / 60:.0f} min",
        f"{(spans < 7200 - 60).sum()} of {len(spans)}",
    ]


def run(case):
    models, closed, envelope = case
    model, (times, values) = station(models, *envelope), log()
    prices, level_m = Prices.of(times, values[:, -1] / 100), float(values[0, 0])
    # Each row is a quarter-hour's mean.
    edges = np.r_[times[0], times + 450, times[-1] + 900]
    inflows = 4 * np.r_[values[0, 3], values[:, 3], values[-1, 3]]
    if not closed:
        plan = cheapest_schedule(model, edges, inflows, Tariff(model, prices), level_m, values[-1, 0])
        columns = ("level_m", "flow_m3h", "demand_m3h")
        levels_m, flows, demands = (np.array([step[key] for step in plan["steps"]]) for key in columns)
        running = np.array([[pump["running"] for pump in step["pumps"]] for step in plan["steps"]])
        kept = rules_kept(times, levels_m, flows, running, demands)
        return [plan["cost"], plan["energy_kwh"], plan["last_level_m"], *kept]
    loop, seen = Trial(model, edges, inflows, 8 * DAY_S, market=prices, level_m=level_m).loop("agent"), []
    plant = loop.simulator.plant
    for _ in range(8 * 1440 - 1):
        loop.run(60)
        seen.append([plant.level_m, plant.flow_m3h, plant.demand_m3h, *(u.run for u in plant.pumps.values())])
    samples, score = np.array(seen), loop.simulator.score
    # The water that it leaves beyond the operators' is charged at the last day's mean price.
    left_m3 = plant.vessel.volume_m3(plant.level_m) - plant.vessel.volume_m3(values[-1, 0])
    kept = rules_kept(60.0 * np.arange(len(seen)), *samples.T[:2], samples[:, 3:] > 0, samples[:, 2])
    left_kwh = left_m3 * score.energy_kwh / score.volume_m3
    return [
        score.cost + left_kwh * values[-96:, -1].mean() / 100,
        score.energy_kwh + left_kwh,
        plant.level_m,
        *kept,
    ]


def main():
    if not LOG.exists():
        print(f"Left out, because {LOG.name} is not in ../shared/data.")
        return
    models, (times, values) = fitted_models(), log()
    errors = [f"{energy_error(station(each)):+.1%}" for each in ({}, models)]
    table(["Energy against the metered", "Data sheets", "After `fit`"], [["At the logged speeds", *errors]])
    cases = [(models, closed, envelope) for closed in (True, False) for envelope in ENVELOPES]
    powers = values[:, 12:20].sum(axis=1)
    kept = rules_kept(times, values[:, 0], values[:, 2], values[:, 20:28] > 10, 4 * values[:, 3])
    found = [[powers @ values[:, -1] / 400, powers.sum() / 4, values[-1, 0], *kept], *in_parallel(run, cases)]
    names = [f"{'Closed loop' if closed else '`schedule`'}, to {limits[0]} m" for _, closed, limits in cases]
    rows = [
        [name, f"{cost:,.0f}", f"{kwh:,.0f}", f"{last_m:.2f} m", *rest]
        for name, (cost, kwh, last_m, *rest) in zip(["The operators", *names], found, strict=True)
    ]
    headers = ["Eight days", "€", "kWh", "Last level", "Highest", "Deviation, m³/h", "Dry days drawn down"]
    table([*headers, "No pump running", "Runs or rests under 2 h"], rows)
