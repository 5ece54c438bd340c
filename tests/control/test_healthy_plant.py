"""Healthy plant that looks faulty, and upsets in which the agent must do as well as the PLC."""

import pytest

from pumpwarden_sim.site import Site
from tests.campaign.healthy import healthy_day
from tests.campaign.sites import FIXED
from tests.support import stations
from tests.support.loops import Watched

pytestmark = pytest.mark.slow

TOWN, MIXED, WELL, BORE = map(stations.station, ("town-35k", "mixed-4", "sewage-3", "boreholes-2"))
FIXED_WELL = stations.station("sewage-3", pumps=dict.fromkeys(range(3), FIXED))
HOUR = 3600


def test_a_healthy_day():
    """A noisy well that gets no inflow at night. `make bench ONLY=healthy` has every kind of station."""
    day = healthy_day("sewage-3", 0, 0.01)
    assert (day.hand_backs, day.alarms) == ([], [])
    assert day.excess < 0.01


@pytest.mark.parametrize(
    ("ramp_s", "missing"), [(15, ()), (30, ()), (20, ("power_kw",)), (30, ("flow_m3h", "run_request"))]
)
def test_soft_starters_and_a_damped_meter_are_no_faults(ramp_s, missing):
    site = Site(soft_start_s=ramp_s, start_delay_s=6, flow_damping_s=10, missing=missing)
    loop = Watched(FIXED_WELL, [(0, 120), (1.5, 380), (2, 100)], site=site)
    loop.run(2 * HOUR)
    assert (loop.codes, loop.score.agent_s, loop.plant.spilled_m3) == ([], 2 * HOUR, 0)


@pytest.mark.parametrize(("station", "flow_m3h"), [(FIXED_WELL, 200), (MIXED, 240)], ids=["well", "network"])
def test_a_power_meter_that_reads_zero_is_a_bad_signal_and_no_dry_pump(station, flow_m3h):
    loop = Watched(station, flow_m3h, site=Site(missing=("flow_m3h",)))
    loop.simulator.sensors.gain = {f"{name}.power_kw": 0.0 for name in loop.plant.pumps}
    loop.run(HOUR)
    assert (set(loop.codes), loop.score.agent_s) == ({"bad_signal"}, HOUR)
    assert loop.plant.spilled_m3 == loop.score.head_deficit_s == 0


def test_low_power_in_a_full_well_is_alarmed_and_changes_the_pump_but_locks_nothing_out():
    loop = Watched(WELL, 200, site=Site(missing=("flow_m3h",)))
    loop.simulator.sensors.gain = {f"{name}.power_kw": 0.2 for name in loop.running}
    loop.seconds(120)
    assert (loop.codes, loop.reasons) == (["low_power"], ["not_pumping"])
    assert not any(record.failure for record in loop.cycle.roster.records.values())


def test_with_no_usable_pump_it_hands_back_at_once():
    loop = Watched(WELL, 250)
    for unit in loop.plant.pumps.values():
        unit.condition.tripped = True
    loop.seconds(8)
    assert (loop.plc.owner, loop.raised[-1].facts) == (0, {"cause": "no_pumps"})


def test_an_inlet_that_rests_on_one_count_after_moving_is_good():
    loop = Watched(
        stations.station(system={"inlet_head_m": 10}), [(0, 200), (1, 400)], site=Site(two_gauges=True)
    )
    for second in range(60):
        loop.plant.move_inlet(second / 20)
        loop.seconds(1)
    loop.simulator.sensors.frozen.add("station.suction_pressure_kpa")
    loop.run(HOUR)
    assert (loop.codes, loop.plc.owner) == ([], 1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("station", "flow_m3h"), [(MIXED, 420), (TOWN, 560), (WELL, 300)])
def test_a_trip_behind_a_damped_meter_is_only_a_trip(station, flow_m3h, seed):
    loop = Watched(
        station, flow_m3h, site=Site(flow_damping_s=10, refresh_s=2, main_m=1500 * (seed % 2)), seed=seed
    )
    loop.seconds(300 + seed)
    loop.plant.pumps[max(loop.running)].condition.tripped = True
    loop.seconds(300)
    assert (loop.codes, loop.plc.owner) == (["pump_tripped"], 1)


def test_one_zero_sample_of_a_boreholes_level_is_ridden_through():
    loop = Watched(BORE, 60)
    loop.simulator.sensors.forced["station.level_m"] = 0.0
    loop.seconds(1)
    loop.simulator.sensors.forced.clear()
    loop.seconds(60)
    assert (loop.reasons, loop.codes, loop.score.head_deficit_s) == ([], [], 0)


def test_when_demand_doubles_on_the_first_day_pumps_are_only_added():
    def short_s(mode):
        loop = Watched(MIXED, 230, mode=mode, site=Site(head_errors=(-0.04, 0, 0, 0)))
        loop.simulator.demand_factor, margins = 2, []
        for _ in range(150):
            loop.seconds(1)
            margins.append(loop.plant.head_m - loop.plant.required_head_m)
        assert not [decision for decision in loop.decisions if decision["stop"]]
        return sum(margin < -2 for margin in margins)

    assert short_s("control") <= short_s("monitor")


def test_an_untried_pump_is_not_assumed_better():
    loop = Watched(MIXED, 240, site=Site(head_errors=(-0.04,)))
    loop.run(2 * HOUR)
    assert loop.reasons == []
    assert {round(pump.head_factor, 2) for pump in loop.cycle.calibration.model.pumps} == {0.96}


@pytest.mark.parametrize("asked", [True, False], ids=["start delay", "stop ramp"])
@pytest.mark.parametrize("station", [WELL, FIXED_WELL], ids=["driven", "fixed"])
@pytest.mark.parametrize("early_s", [0, 1, 2, 3])
def test_taking_over_undoes_no_start_or_stop_of_the_plcs(station, asked, early_s):
    def locked(simulator):
        simulator.plc.key_switch = False

    loop = Watched(station, 100, prepare=locked, site=Site(start_delay_s=6))
    edge_m = station.well.start_m if asked else station.well.stop_m
    rate_m_s = abs(100 - 250 * (not asked)) / 20 / HOUR
    loop.until(
        lambda: bool(loop.running) != asked and abs(loop.plant.level_m - edge_m) < (early_s + 1) * rate_m_s
    )
    loop.plc.key_switch, units, speeds, requests = True, loop.plant.pumps.values(), [], []
    for _ in range(120):
        loop.seconds(1)
        speeds.append(max(unit.frequency_hz for unit in units))
        requests.append(frozenset(unit.id for unit in units if unit.run))
    assert loop.plc.owner
    assert (len(set(requests)) <= 2, bool(requests[-1])) == (True, asked)
    assert asked or speeds == sorted(speeds, reverse=True)


def test_fixed_pumps_start_and_stop_one_at_a_time():
    loop = Watched(
        FIXED_WELL, [(0, 430), (0.5, 430), (0.51, 0), (9, 0)], site=Site(soft_start_s=0, main_m=1500)
    )
    loop.run(HOUR / 2)
    assert len(loop.running) > 1
    loop.cycle.controller.strategy._stop_m = 3.5  # So that all are told to stop in one cycle.
    stops = []
    for second in range(90):
        before = loop.running
        loop.seconds(1)
        stops += [second] * len(before - loop.running)
    assert not loop.running
    assert len(stops) > 1
    assert min(later - first for first, later in zip(stops, stops[1:], strict=False)) >= 10  # noqa: RUF007


def test_starts_are_staggered():
    loop = Watched(MIXED, 150)
    loop.simulator.demand_factor = 3.8
    loop.seconds(120)
    starts = sorted(at for times in loop.score.start_times.values() for at in times)
    assert len(starts) >= 2
    assert min(later - first for first, later in zip(starts, starts[1:], strict=False)) >= 10  # noqa: RUF007


def test_an_inflow_that_steps_to_just_what_is_pumped_is_no_stuck_level():
    loop = Watched(FIXED_WELL, 60)
    loop.until(lambda: not loop.running)
    loop.until(lambda: loop.running)
    loop.seconds(120)
    loop.simulator.demand_factor = loop.plant.flow_m3h / 60
    loop.seconds(900)
    assert (loop.codes, loop.score.agent_s) == ([], loop.score.time_s)


def test_one_test_run_is_enough_for_a_well_whose_inflow_has_ceased():
    loop = Watched(stations.station("sewage-3", system={"area_m2": 3}), 100)
    loop.seconds(900)
    loop.until(lambda: loop.running)
    loop.simulator.demand_factor = 0
    loop.seconds(900)
    assert (loop.reasons.count("sensor_test"), loop.codes) == (1, [])


def test_short_of_head_at_full_speed_a_pump_is_added_whatever_the_curves_say():
    loop = Watched(MIXED, 250)
    loop.seconds(300)
    (name,), before = loop.running, len(loop.reasons)
    loop.plant.pumps[name].condition.head_scale = 0.72
    loop.seconds(120)
    assert loop.reasons[before] == "demand_up"
    assert loop.plant.head_m > loop.plant.required_head_m - 1


def test_a_drive_at_the_edge_of_its_skip_band_is_no_alarm_but_one_inside_it_is():
    loop = Watched(stations.station(pumps={0: {"skip_bands_hz": [[41.06, 44.04]]}}), 280, mode="monitor")
    unit = loop.plant.pumps["P1"]
    unit.condition.local = True
    for unit.setpoint_hz, codes in ((44.04, []), (43, ["outside_limits"])):
        loop.run(400)
        assert loop.codes == codes


def test_a_pump_that_is_stopped_before_it_has_started_has_not_failed():
    loop = Watched(stations.station("sewage-3"), [(0, 200), (0.5, 200), (0.6, 420), (9, 420)])
    loop.until(lambda: len(loop.cycle.controller.guard.setting) == 2)
    strategy = loop.cycle.controller.strategy
    observe = strategy.observe
    strategy.observe = lambda *arguments: (observe(*arguments), setattr(strategy, "must_stop", True))
    loop.seconds(50)
    assert (loop.running, loop.codes) == (set(), [])
