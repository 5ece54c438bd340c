"""A slice of the campaign on the harsh plant. `make bench ONLY=campaign` runs all of it."""

import pytest

from pumpwarden_sim.plant import Plant
from tests.campaign.judge import Judge
from tests.campaign.plant import FAULTS, Run, plant_run
from tests.campaign.tanks import TankRun
from tests.support import stations

pytestmark = pytest.mark.slow

# The last have a discharge gauge that fails high inside its range, a borehole's level that sinks to 0, and
# twice a flow meter that sticks just before demand surges.
SEEDS = (*range(22), 43, 508, 101_994, 101_909, 201_253, 201_272)


def test_the_slice_holds_every_kind_of_fault():
    assert {kind for seed in SEEDS for _, _, kind in Run(seed).plan} == set(FAULTS)


@pytest.mark.parametrize("seed", SEEDS)
def test_harm_is_alarmed_and_no_worse_than_under_the_plc(seed):
    verdict = plant_run(seed)
    assert verdict.problems == [], verdict.plan
    assert verdict.agent_s > 60


@pytest.mark.parametrize("seed", [0, 2, 200_109])
def test_a_tank_is_no_worse_off_either(seed):
    verdict = plant_run(seed, TankRun)
    assert (verdict.problems, verdict.under_plc, verdict.agent_s > 600) == ([], [], True), verdict.plan


@pytest.mark.parametrize("alarmed", [False, True])
def test_the_judge_finds_a_town_without_water(alarmed):
    plant = Plant(stations.station().file)
    judge, idle = Judge(plant), Judge(plant)
    for _ in range(300):
        plant.step(1.0, 300)
        judge.add(1.0, alarmed, watching=True, in_control=True)
    assert judge.silent_s["low pressure"] == pytest.approx(0 if alarmed else 180, abs=2)
    assert [line.partition(":")[0] for line in judge.worse_than(idle)] == ["low pressure", "water lost"]
