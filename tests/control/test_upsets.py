"""Upsets that are common on site, and that must not leave the agent in control but doing nothing useful."""

import pytest

from pumpwarden.errors import InputError
from tests.support import stations
from tests.support.loops import Watched

pytestmark = pytest.mark.slow

TOWN, MIXED, WELL = (stations.station(name) for name in ("town-35k", "mixed-4", "sewage-3"))
FIXED = {"drive": "fixed", "converter_efficiency": None, "min_frequency_hz": None, "max_frequency_hz": None}
HOUR = 3600


def holds_head(loop):
    return loop.plant.head_m > loop.plant.required_head_m - 1


def power_cut(loop, seconds):
    """Every motor stops, with no fault bit."""
    for unit in loop.plant.pumps.values():
        unit.frequency_hz, unit.condition.fails_to_start = 0.0, True
    loop.seconds(seconds)
    for unit in loop.plant.pumps.values():
        unit.condition.fails_to_start = False


@pytest.mark.parametrize("seconds", [3, 25])
def test_after_a_power_dip_the_pumps_are_started_again(seconds):
    loop = Watched(TOWN, 560)
    power_cut(loop, seconds)
    loop.seconds(150)
    assert holds_head(loop)


def test_after_a_power_cut_a_well_does_not_overflow():
    loop = Watched(WELL, 250)
    power_cut(loop, 60)
    loop.run(HOUR)
    assert loop.score.overflow_s == 0


def test_a_ramp_slower_than_the_files_is_no_failure():
    def slow(simulator):
        for unit in simulator.plant.pumps.values():
            unit._ramp_hz_per_s = 0.6

    loop = Watched(MIXED, [(0, 240), (1, 450), (2, 200)], prepare=slow)
    loop.run(2 * HOUR)
    assert (loop.codes, loop.score.head_deficit_s) == ([], 0)


def test_a_level_that_drops_to_zero_is_not_believed():
    loop = Watched(WELL, 250)
    loop.simulator.sensors.forced["station.level_m"] = 0.0
    loop.run(HOUR)
    assert loop.score.agent_s < 10
    assert (loop.score.overflow_s, "low_level" in loop.codes) == (0, False)


def test_fixed_pumps_that_the_header_cannot_carry_together_are_swapped_all_the_same():
    station = stations.station(system={"max_head_m": 36}, pumps={0: FIXED})
    loop = Watched(station, [(0, 300), (0.5, 440), (9, 440)])
    loop.run(HOUR)
    assert holds_head(loop)
    assert loop.score.head_deficit_s < 60
    assert "lost_pump" not in loop.reasons


@pytest.mark.parametrize(("station", "flow_m3h"), [(MIXED, 240), (TOWN, 300)], ids=["mixed", "town"])
def test_a_pump_that_comes_back_from_local_keeps_running(station, flow_m3h):
    loop = Watched(station, flow_m3h)
    for local in (True, False):
        loop.plant.pumps["P1"].condition.local = local
        loop.seconds(120)
    assert (loop.running, loop.score.head_deficit_s, loop.score.start_times["P1"]) == ({"P1"}, 0, [])


def test_demand_that_grows_past_the_learned_peak_is_served():
    loop = Watched(TOWN, [(0, 300), (2, 600), (9, 600)])
    loop.cycle.sensing.peak.restore({"peak_m3h": 300, "watched_s": 8 * 24 * HOUR})
    loop.run(3 * HOUR)
    assert (loop.codes, loop.score.head_deficit_s) == ([], 0)


def test_just_above_capacity_it_does_not_hunt():
    loop = Watched(MIXED, [(0, 500), (0.2, 590), (9, 590)])
    loop.run(HOUR / 2)
    assert len(loop.reasons) <= 4


def test_a_flow_meter_dead_at_zero_does_not_put_the_station_to_sleep_for_good():
    loop = Watched(TOWN, 110)
    loop.simulator.sensors.forced["station.flow_m3h"] = 0.0
    loop.seconds(900)
    assert loop.score.head_deficit_s < 30


def test_with_no_vessel_it_does_not_keep_trying_to_sleep():
    loop = Watched(stations.station(control={"sleep_flow_m3h": 60}), 30)
    loop.run(HOUR)
    assert loop.reasons.count("sleep") <= 2


def test_a_pump_taken_out_may_be_isolated():
    loop = Watched(MIXED, 240)
    loop.cycle.set_in_service("P2", False)
    loop.simulator.sensors.forced |= {
        f"P2.{name}": -1e9 for name in ("running", "remote", "fault", "frequency_hz", "power_kw")
    }
    loop.seconds(60)
    assert loop.score.agent_s == 60


def test_a_pump_that_cannot_be_replaced_says_that_it_still_runs():
    loop = Watched(TOWN, 100)
    loop.cycle.set_in_service("P1", False)
    loop.run(600)
    assert (loop.running, loop.codes) == ({"P1"}, ["still_running"])


def test_a_period_too_long_for_the_watchdog_is_refused():
    with pytest.raises(InputError, match="watchdog_s is 6"):
        stations.station(control={"mode": "control", "period_s": 10})


def test_when_the_only_running_pump_trips_the_standby_starts_at_once():
    loop = Watched(TOWN, 300)
    loop.plant.pumps["P1"].condition.tripped = True
    loop.seconds(3)
    asked = [unit for unit in loop.plant.pumps.values() if unit.run and not unit.condition.tripped]
    assert (loop.reasons, len(asked)) == (["lost_pump"], 1)
