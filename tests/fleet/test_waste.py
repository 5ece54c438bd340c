"""The estimates by which stations are ranked."""

import json
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from pumpwarden.health.waste import Waste
from pumpwarden.history.writer import HistoryWriter
from pumpwarden.planning.hindsight import Hour, cheapest_volumes
from pumpwarden.planning.tariff import MONTH_S
from pumpwarden_sim.site import Site
from tests.support import stations, storage
from tests.support.loops import Watched

PRICED = {"price_per_kwh": 0.2}


def judged(loop, hours, waste=None):
    waste, last = waste or Waste(loop.station), [loop.start_time + loop.score.time_s]

    def sample(outcome):
        waste.add(
            outcome.snapshot.time, outcome.snapshot.time - last[0], outcome.assessment, bool(loop.plc.owner)
        )
        last[0] = outcome.snapshot.time

    loop.run(hours * 3600, sample)
    return waste.figures_from(loop.cycle.health.summary.reports)


@pytest.mark.parametrize("seed", range(20))
def test_hindsight_finds_what_a_linear_programme_does(seed):
    rng = random.Random(seed)
    hours = [
        Hour(rng.uniform(-0.05, 0.3), *(rng.uniform(0, most) for most in (100, 300, 300))) for _ in range(30)
    ]
    volumes = np.array(cheapest_volumes(hours, 100, 100, lambda m3: m3))
    prices, pumped, less, more = np.array(hours).T
    sums, actual = np.tril(np.ones((30, 30))), np.cumsum(pumped)
    limits = np.r_[actual + more, less - actual]
    best = linprog(prices, np.r_[sums, -sums], limits, sums[-1:], actual[-1:], (0, 100))
    assert (prices @ volumes, volumes.sum()) == pytest.approx((best.fun, actual[-1]))
    assert (np.r_[sums, -sums] @ volumes <= limits + 1e-5).all()


def test_excess_head_costs_what_the_plant_saves_without_it():
    station = stations.station(economics=PRICED)
    high, right = (
        Watched(station, 300, "monitor", cascade_head_m=head_m, noise=0.01) for head_m in (32, None)
    )
    lost, none = (judged(loop, 1.1)["lost"] for loop in (high, right))
    true = 0.2 * (high.score.energy_kwh - right.score.energy_kwh) * MONTH_S / (1.1 * 3600)
    assert (lost["head"], lost["timing"], lost["total"]) == (pytest.approx(true, rel=0.15), 0, lost["head"])
    assert none["head"] < 0.02 * true


@pytest.mark.parametrize(("economics", "missing"), [({}, ()), (PRICED, ("head_m",))])
def test_what_has_no_price_or_no_gauge_is_unknown_and_not_zero(economics, missing):
    loop = Watched(
        stations.station(economics=economics), 300, "monitor", cascade_head_m=32, site=Site(missing=missing)
    )
    figures = judged(loop, 1.1)
    assert (figures["lost"]["head"], figures["lost"]["total"], figures["saved"]["total"]) == (
        None,
        None,
        None,
    )
    assert bool(figures["lost_kwh"]) == (not missing)


@pytest.mark.slow
def test_trigger_levels_lose_to_timing_and_the_figures_outlive_a_restart():
    loop = storage.Scheduled(
        stations.station("tower-3", planning={"enabled": False}), 400, 3.0, hour=3, mode="monitor"
    )
    first, second = Waste(loop.station), Waste(loop.station)
    assert judged(loop, 12, first)["lost"]["timing"] is None
    second.restore(json.loads(json.dumps(first.dump())))
    figures = judged(loop, 10.1, second)
    assert 0.05 < figures["lost"]["timing"] / figures["cost"] < 0.3
    assert sum(pump["lost"]["timing"] for pump in figures["pumps"]) == pytest.approx(
        figures["lost"]["timing"]
    )


@pytest.mark.slow
def test_the_health_summary_follows_the_waste_of_a_recorded_cycle():
    loop = Watched(stations.station(economics=PRICED), 300, "monitor", cascade_head_m=32)
    loop.cycle.recorded = True
    alone = judged(loop, 2.1)
    summary = loop.cycle.health.summary.waste
    assert summary["lost"]["head"] == pytest.approx(alone["lost"]["head"], rel=0.02)
    assert summary["cost"] == pytest.approx(alone["cost"], rel=0.02)


@pytest.mark.slow
def test_stations_do_their_hourly_work_at_different_times():
    loop = Watched(stations.station(), 300)
    writers = [HistoryWriter(loop.cycle) for _ in range(4)]
    minutes = [[] for _ in writers]
    for at, writer in enumerate(writers):
        writer.phase = at / 4

    def record(outcome):
        for writer, own in zip(writers, minutes, strict=True):
            if any(point.measurement == "waste" for point in writer.batch(outcome).points):
                own.append(round(outcome.snapshot.clock_s / 60))

    loop.run(4200, record)
    assert [own[1] for own in minutes] == [60, 45, 30, 15]
