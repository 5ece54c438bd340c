"""Wet wells and boreholes in closed loop."""

import numpy as np
import pytest

from pumpwarden.simulation.trial import Trial
from tests.campaign.sites import FIXED
from tests.support import stations
from tests.support.loops import START, Watched

pytestmark = pytest.mark.slow

HOUR = 3600
DAY = [(0, 50), (3, 30), (6, 200), (8, 330), (11, 160), (12, 50)]


@pytest.mark.parametrize(
    ("pumps", "error"), [({}, 0.95), (dict.fromkeys(range(3), FIXED), 1.0)], ids=["driven, one weak", "fixed"]
)
def test_a_wet_well_neither_overflows_nor_runs_dry_nor_silts(pumps, error):
    def weaken(simulator):
        simulator.plant.pumps["P1"].condition.head_scale = error

    loop = Watched(stations.station("sewage-3", pumps=pumps), DAY, prepare=weaken)
    levels = []
    loop.run(12 * HOUR, lambda _: levels.append(loop.plant.level_m))
    score = loop.score.to_json()
    assert 1.0 < min(levels) < max(levels) < 3.5
    assert score["overflow_s"] == score["dry_run_s"] == 0
    assert max(score["silting_s"], score["outside_zone_s"]) < 0.001 * 12 * HOUR
    assert not score["start_limit_broken"]
    assert min(score["starts"].values()) > 0
    assert (score["agent_hours"], loop.codes) == (pytest.approx(12), [])


def test_below_its_least_flow_a_well_cycles_between_its_levels():
    loop = Watched(stations.station("sewage-3"), 60)
    flows = []
    loop.run(3 * HOUR, lambda _: flows.append(loop.plant.flow_m3h))
    assert {"level_up", "source_low"} == set(loop.reasons)
    assert np.median([flow for flow in flows if flow]) > loop.station.destination.scouring_flow_m3h


def test_a_storm_beyond_the_pumps_runs_them_all_and_raises_the_alarm():
    loop = Watched(stations.station("sewage-3"), [(0, 200), (0.2, 600), (9, 600)])
    loop.run(HOUR)
    assert loop.running == {"P1", "P2", "P3"}
    assert "high_level" in loop.codes


def test_a_frozen_level_hands_the_well_back_before_it_overflows():
    loop = Watched(stations.station("sewage-3"), 100)
    loop.until(lambda: not loop.running)
    loop.simulator.sensors.frozen.add("station.level_m")
    loop.run(HOUR)
    assert (loop.plc.owner, loop.score.overflow_s, loop.score.dry_run_s) == (0, 0, 0)


def test_boreholes_follow_demand_through_their_drawdown():
    flows = np.array([30.0, 25, 90, 125, 60, 30])
    trial = Trial(stations.station("boreholes-2"), START + np.arange(6.0) * 3 * HOUR, flows, 15 * HOUR)
    day = trial.run("agent")
    assert day["energy_kwh"] == pytest.approx(trial.steady_optimum_kwh(), rel=0.01)
    assert max(day["head_deficit_s"], day["outside_zone_s"], day["uncooled_s"]) < 0.001 * 15 * HOUR


def test_an_overdrawn_borehole_is_eased_and_never_runs_dry():
    loop = Watched(stations.station("boreholes-2", system={"specific_yield_m3h_per_m": 5}), 110)
    loop.run(6 * HOUR)
    assert loop.score.dry_run_s == 0
    assert 3 < loop.plant.level_m < 6.4
    assert loop.plant.flow_m3h == pytest.approx(5 * (20 - loop.plant.level_m), rel=0.03)
