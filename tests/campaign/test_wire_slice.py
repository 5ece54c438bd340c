"""A slice of the campaign over real sockets. `make bench ONLY=wire` runs all of it."""

import pytest

from tests.campaign.wire import FAULTS, Run, campaign_run

SEEDS = (*range(7), 24, 61)


def test_the_slice_holds_every_kind_of_fault():
    assert {kind for seed in SEEDS for _, _, kind in Run(seed, None, None).plan} == set(FAULTS)


@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_faults_break_no_limit_and_lose_nothing(seed, tmp_path, influx):
    run = campaign_run(seed, tmp_path, influx)
    assert run.problems == [], run.plan
    assert run.points > 100
    assert run.simulator.score.agent_s > 30
    assert run.unserved_s < 60
