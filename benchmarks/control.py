"""Closed-loop control, scored by the plant: a week of measured demand, and a day on random stations."""

from dataclasses import replace

import numpy as np

from benchmarks._report import in_parallel, table, timed
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.simulation.trial import Trial
from pumpwarden.tables import TableOptions, read_demand
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import START
from tests.support.needs import ROOT

DEMAND = ROOT.parent / "shared/data/district-5-inflow-2022.csv"
DAY_S = 86_400
RANDOM_STATIONS = 30


def week(case):
    example, scale, error = case
    station = stations.station(example)
    demand = read_demand(DEMAND, timezone=station.timezone, options=TableOptions())
    trial = Trial(station, demand.times, demand.flows_m3h * scale, 7 * DAY_S)
    if error:
        trial = replace(trial, site=Site(head_errors=(error, -error)), noise=0.01)
    result, seconds = timed(lambda: trial.run("agent"))
    savings = trial.savings(result)
    share = [f"{savings[key] / savings['cascade_kwh']:.1%}" for key in ("lower_head_kwh", "staging_kwh")]
    return [
        f"`{example}`" + (f", demand ×{scale}" if scale != 1 else "") + (", curves ±5 %" if error else ""),
        "–" if error else f"{result['energy_kwh'] / trial.steady_optimum_kwh() - 1:+.2%}",
        f"{result['head_deficit_s'] / trial.duration_s:.3%}",
        f"{result['outside_zone_s'] / trial.duration_s:.3%}",
        result["max_starts_per_hour"],
        *share,
        f"{seconds:.0f} s",
    ]


def random_day(case):
    seed, error = case
    station = stations.random_station(seed, 3 + seed % 3, fixed=0.2, bands=0.3)
    shares = np.interp(np.arange(25), [0, 4, 8, 13, 19, 24], [0.3, 0.25, 0.8, 0.6, 0.75, 0.3])
    flows = shares * transitions(station)[-1].flow_m3h
    site = Site(head_errors=(error * (-1) ** seed, -error * (-1) ** seed))
    trial = Trial(station, START + np.arange(25.0) * 3600, flows, DAY_S, None, site, 0.01, seed)
    result = trial.run("agent")
    excess = result["energy_kwh"] / trial.steady_optimum_kwh() - 1
    return (
        excess,
        result["head_deficit_s"] / DAY_S,
        result["outside_zone_s"] / DAY_S,
        result["start_limit_broken"],
    )


def main():
    if DEMAND.exists():
        cases = [
            ("mixed-4", 1, 0),
            ("mixed-4", 1, 0.05),
            ("town-35k", 1, 0),
            ("town-35k", 1.8, 0),
            ("town-35k", 1.8, 0.05),
        ]
        cases += [("sewage-3", 0.6, 0), ("boreholes-2", 0.3, 0)]
        headers = ["A week", "Energy over optimum", "Short of head", "Outside a zone", "Most starts/h"]
        table([*headers, "Saved by head", "Saved by staging", "CPU"], in_parallel(week, cases))
    else:
        print(f"The week is left out, because {DEMAND.name} is not in ../shared/data.")
    rows = []
    for error in (0, 0.05):
        results = np.array(in_parallel(random_day, [(seed, error) for seed in range(RANDOM_STATIONS)]))
        cells = [
            f"{(column < limit).sum()} (worst {column.max():.{digits}%})"
            for column, limit, digits in zip(results.T, (0.01, 0.001, 0.001), (1, 3, 3), strict=False)
        ]
        rows.append(
            [
                "Curves ±5 %" if error else "Exact curves",
                "–" if error else cells[0],
                *cells[1:],
                int(results[:, 3].sum()),
            ]
        )
    table(
        [
            f"Of {RANDOM_STATIONS} random stations",
            "Energy within 1 %",
            "Head within 0.1 %",
            "Zone within 0.1 %",
            "Start limit broken",
        ],
        rows,
    )
