"""The agent on a plant that was written from its manual. `make bench ONLY=outside` runs every scenario."""

import pytest

from tests.campaign.outside.run import failed, play

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["vessel", "no_flow_meter", "quiet_inlet", "trip", "plc_stop", "storm"])
def test_it_meets_the_plants_criteria(name):
    assert failed(name, play(name)) == []


def test_a_morning_with_no_power_meter_is_no_stuck_gauge():
    got = play("no_power_meter")
    assert (got["hand_backs"], got["alarms"]) == (0, [])


def test_its_stuck_gauge_is_named():
    got = play("frozen")
    assert (got["hand_backs"], got["alarms"]) == (1, ["bad_signal"])
    assert "station.discharge_pressure_kpa (frozen)" in got["messages"][0]
