"""What the study's tests and its benchmark share."""

import csv
import random

import numpy as np

from pumpwarden.regimes.energy import Load
from pumpwarden.study.demand import Profile
from pumpwarden.tables import read_duration_curve
from tests.support.needs import ROOT

DURATION = ROOT / "tests/data/town-35k-duration.csv"
PRICES = {
    "economics": {"price_per_kwh": 0.2, "currency": "EUR"},
    "study": {"drive_cost_per_kw": 100, "valve_cost": 2000, "trim_cost": 500, "sensor_cost": 1500},
}


def use_coarse_grid(monkeypatch):
    """Studies every station on the grid of flows that a large one gets, which is a third of the work."""
    monkeypatch.setattr("pumpwarden.study.engineering.MANY_PUMPS", 1)


def town_year(bins=40):
    flows_m3h, hours, _ = read_duration_curve(DURATION)
    return Profile(Load.from_duration_curve(flows_m3h, hours, bins), "duration_curve", "the published year")


def held(*flows_m3h):
    """A year shared evenly among these flows."""
    flows = np.array(flows_m3h, dtype=float)
    return Profile(Load(flows, np.full(len(flows), 8760 / len(flows))), "series", "steady flows")


def model(best_m3h, best_m, best_pct=80, **more):
    shaft_kw = 9.81 * best_m3h * best_m / 36 / best_pct
    shares = (0, 0.4, 0.7, 1, 1.2, 1.4)
    return {
        "head_m": {"points": [[s * best_m3h, best_m * (1.28 - 0.28 * s * s)] for s in shares]},
        "efficiency_pct": {"points": [[s * best_m3h, best_pct * (1 - 0.85 * (1 - s) ** 2)] for s in shares]},
        "working_zone_m3h": [0.4 * best_m3h, 1.35 * best_m3h],
        "motor_kw": 1.3 * shaft_kw,
        "motor_efficiency": 0.94,
        "price": round(1700 * shaft_kw**0.6),
    } | more


def random_catalogue(seed, count, peak_m3h=750, head_m=34):
    rng = random.Random(seed)
    sizes = ((rng.uniform(0.1, 0.8), rng.uniform(0.8, 1.4), rng.uniform(72, 86)) for _ in range(count))
    return {
        "pump_models": {f"M{at}": model(q * peak_m3h, h * head_m, e) for at, (q, h, e) in enumerate(sizes)}
    }


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))
