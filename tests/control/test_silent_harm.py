"""Faults that harm the town and look like nothing. Each must raise the alarm that names its cause."""

import json
from dataclasses import replace

import pytest

from pumpwarden.cycle import Cycle
from pumpwarden_sim.sensors import BrokenLoop
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import Watched

pytestmark = pytest.mark.slow

TOWN, MIXED, WELL, BORE = map(stations.station, ("town-35k", "mixed-4", "sewage-3", "boreholes-2"))
HOUR, LEVEL, HEAD = 3600, "station.level_m", "station.head_m"
ONE_WAY = ("plc.heartbeat", "plc.distress")
NO_RESCUE = Site(rescue=False)


def named(loop):
    return [alarm.facts["detail"] for alarm in loop.raised if alarm.code == "bad_signal"]


@pytest.mark.parametrize("missing", [(), ("flow_m3h", HEAD, "power_kw")], ids=["all", "level only"])
@pytest.mark.parametrize("after_s", [0, 120])
def test_a_level_that_sticks_while_the_pumps_stand(missing, after_s):
    loop = Watched(WELL, 100, site=replace(NO_RESCUE, missing=missing))
    loop.until(lambda: loop.running)
    loop.until(lambda: not loop.running)
    loop.seconds(after_s)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.simulator.demand_factor = 2.5
    loop.run(HOUR)
    assert (loop.plant.spilled_m3, loop.plc.owner, named(loop)) == (0, 0, [f"{LEVEL} (frozen)"])
    assert loop.raised[0].priority == "high"


@pytest.mark.parametrize("missing", [(), ("flow_m3h", HEAD)], ids=["all", "level only"])
@pytest.mark.parametrize(("inflow_m3h", "factor"), [(100, 1), (250, 1.4), (250, 0.6)])
def test_a_level_that_sticks_while_the_pumps_run(missing, inflow_m3h, factor):
    loop = Watched(WELL, inflow_m3h, site=replace(NO_RESCUE, missing=missing))
    loop.run(600)
    loop.until(lambda: loop.running)
    loop.seconds(200)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.simulator.demand_factor = factor
    loop.run(HOUR)
    assert (loop.plant.spilled_m3, loop.score.dry_run_s, named(loop)) == (0, 0, [f"{LEVEL} (frozen)"])


def test_in_monitor_mode_a_shared_stuck_level_is_alarmed_before_the_spill():
    loop = Watched(WELL, 120, mode="monitor", site=Site(shared_transmitter=True))
    loop.run(HOUR)
    loop.until(lambda: not loop.running)
    loop.seconds(200)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.until(lambda: loop.codes)
    assert (loop.plant.spilled_m3, named(loop)) == (0, [f"{LEVEL} (frozen)"])


@pytest.mark.parametrize(("mode", "most_alarms"), [("control", 0), ("monitor", 1)])
def test_a_well_with_no_inflow_at_night_is_no_nuisance(mode, most_alarms):
    night = [(0, 80), (1, 80), (1.01, 0), (6, 0), (6.01, 80), (23.99, 80)]
    loop = Watched(WELL, [(24 * day + hour, flow) for day in range(2) for hour, flow in night], mode=mode)
    loop.run(31 * HOUR)
    assert len(loop.codes) <= most_alarms
    assert "hand_back" not in loop.reasons
    assert loop.reasons.count("sensor_test") <= 2 * 3


def test_a_float_speaks_for_a_level_that_stuck_with_no_inflow_to_judge_it_by():
    loop = Watched(
        WELL, [(0, 80), (0.2, 0), (3, 0), (3.01, 250), (9, 250)], site=replace(NO_RESCUE, high_float=True)
    )
    loop.run(2.5 * HOUR)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.run(2 * HOUR)
    assert (loop.plant.spilled_m3, loop.plc.owner) == (0, 0)
    assert {"high_float", "bad_signal"} & set(loop.codes)


@pytest.mark.parametrize(
    "broken",
    [(-1.25, 0), (-1.25, 20), (0.0, 0), (0.0, 300), (5.93, 0)],
    ids=lambda pair: f"{pair[0]} in {pair[1]} s",
)
def test_a_broken_level_loop_is_unknown_and_the_plc_takes_over(broken):
    loop = Watched(WELL, 250, site=NO_RESCUE)
    loop.simulator.sensors.broken[LEVEL] = BrokenLoop(*broken)
    loop.run(HOUR)
    assert (loop.plant.spilled_m3, loop.plc.owner, loop.codes) == (0, 0, ["bad_signal"])
    assert broken[1] > 100 or "source_low" not in loop.reasons
    loop.simulator.sensors.broken.clear()
    loop.seconds(240)
    assert loop.plc.owner


@pytest.mark.parametrize("level_m", [27.0, 50.0, 100.0])
def test_a_boreholes_level_that_fails_high(level_m):
    loop = Watched(BORE, 60)
    loop.simulator.sensors.forced[LEVEL] = level_m
    loop.seconds(400)
    assert (loop.score.head_deficit_s, loop.plc.owner, loop.codes) == (0, 0, ["bad_signal"])


def test_a_boreholes_level_that_sticks():
    loop = Watched(BORE, [(0, 40), (0.1, 100), (9, 100)])
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.run(HOUR / 2)
    assert (loop.plc.owner, named(loop)) == (0, [f"{LEVEL} (frozen)"])


@pytest.mark.parametrize("missing", [(), ("flow_m3h",)], ids=["metered", "no flow meter"])
@pytest.mark.parametrize("jitters", [False, True])
def test_a_coarse_gauge_that_sticks_is_frozen_and_stays_so_across_a_restart(missing, jitters):
    loop = Watched(TOWN, [(0, 380), (0.3, 200), (9, 200)], site=Site(missing=missing))
    sensors = loop.simulator.sensors
    if jitters:
        sensors.broken[HEAD] = BrokenLoop(loop.plant.head_m)
    else:
        sensors.frozen.add(HEAD)
    loop.seconds(900)
    assert (named(loop), loop.reasons) == ([f"{HEAD} (frozen)"], ["hand_back"])
    assert loop.score.lowest_head_margin_m > -3
    saved, loop.cycle = json.dumps(loop.cycle.dump()), Cycle(loop.station, 2)
    loop.cycle.restore(json.loads(saved))
    loop.until(lambda: loop.simulator.time_s > 1500 or loop.plc.owner)
    assert not loop.plc.owner
    sensors.frozen.clear()
    sensors.broken.clear()
    loop.until(lambda: loop.plc.owner, 120)


def test_a_flow_meter_that_sticks_is_found_when_demand_moves():
    loop = Watched(MIXED, [(0, 220), (0.5, 320), (9, 320)])
    loop.simulator.sensors.frozen.add("station.flow_m3h")
    loop.seconds(1800)
    assert (named(loop), loop.plc.owner) == (["station.flow_m3h (frozen)"], 0)
    assert loop.score.lowest_head_margin_m > -3


@pytest.mark.parametrize(
    ("mode", "missing", "within_s"), [("control", (), 10), ("monitor", (), 10), ("control", ONE_WAY, 35)]
)
@pytest.mark.parametrize("station", [TOWN, WELL], ids=["town", "well"])
def test_a_plc_in_stop(station, mode, missing, within_s):
    loop = Watched(station, 250, mode=mode, site=Site(missing=missing))
    loop.plc.stopped = True
    loop.seconds(within_s)
    assert [(alarm.code, alarm.priority) for alarm in loop.raised][-1] == ("plc_stopped", "critical")
    assert not loop.cycle.controller.in_control
    loop.seconds(60)
    assert set(loop.codes) <= {"plc_stopped", "control_lost"}
    loop.plc.stopped = False
    loop.seconds(400)
    assert (bool(loop.plc.owner), loop.cycle.book.active("plc_stopped")) == (mode == "control", False)


@pytest.mark.parametrize("missing", [(), ONE_WAY], ids=["distress", "permit alone"])
def test_after_a_second_rescue_the_agent_stays_out_until_it_is_reset(missing):
    # The network needs so much more than the file says that the agent trips the pressure switch.
    loop = Watched(TOWN, 200, site=Site(missing=missing, static_error_m=8), cascade_head_m=33)
    loop.run(HOUR)
    saved, loop.cycle = json.dumps(loop.cycle.dump()), Cycle(loop.station, 2)
    loop.cycle.restore(json.loads(saved))
    loop.run(2 * HOUR)
    assert (loop.plc.rescues, loop.plc.owner) == (2, 0)
    assert loop.codes == ["plc_rescue"] * (1 if missing else 2) + ["control_locked_out"]
    loop.cycle.set_mode("control")
    loop.until(lambda: loop.plc.owner, 60)
    assert not loop.cycle.book.active("control_locked_out")


@pytest.mark.parametrize(("missing", "turns"), [((), 3), (ONE_WAY, 1)])
def test_the_key_switch_is_no_rescue(missing, turns):
    loop = Watched(TOWN, 300, site=Site(missing=missing))
    for key_switch in (False, True) * turns:
        loop.plc.key_switch = key_switch
        loop.seconds(90)
    assert (loop.codes, loop.plc.owner) == ([], 1)


def test_an_overdrawn_borehole_is_low_head_and_saves_nothing():
    station = stations.station("boreholes-2", system={"specific_yield_m3h_per_m": 5})
    loop = Watched(station, 110)
    loop.run(4 * HOUR)
    assert loop.cycle.book.active("low_head")
    assert loop.outcome.assessment.saving_kw is None


def test_a_well_books_no_modelled_saving():
    loop = Watched(WELL, 200)
    assert (bool(loop.running), loop.outcome.assessment.saving_kw) == (True, None)


@pytest.mark.parametrize(("head_m", "code"), [(44.0, "high_head"), (0.0, "low_head")])
def test_head_alarms_need_no_flow_meter(head_m, code):
    loop = Watched(stations.station(system={"max_head_m": 40}), 300, mode="monitor")
    loop.simulator.sensors.forced |= {"station.flow_m3h": -9999.0, HEAD: head_m}
    loop.seconds(100)
    assert set(loop.codes) == {"bad_signal", code}


def test_head_alarms_need_no_suction_gauge():
    station = stations.station(system={"inlet_head_m": 10})
    loop = Watched(station, 300, mode="monitor", site=Site(two_gauges=True))
    loop.simulator.sensors.forced["station.suction_pressure_kpa"] = -9999.0
    for unit in loop.plant.pumps.values():
        unit.condition.tripped = True
    loop.seconds(130)
    assert "low_head" in loop.codes


def test_a_trip_stays_when_its_fault_bit_becomes_unreadable():
    loop = Watched(TOWN, 300)
    loop.plant.pumps["P3"].condition.tripped = True
    loop.seconds(10)
    loop.simulator.sensors.forced["P3.fault"] = 9.0
    loop.seconds(60)
    assert loop.cycle.book.active("pump_tripped", "P3")


def test_a_tank_on_the_network_is_not_controlled():
    def float_a_tank(simulator):
        simulator.sensors.forced["station.outlet_level_m"] = 4.0

    loop = Watched(TOWN, 300, prepare=float_a_tank)
    assert [(alarm.code, alarm.facts) for alarm in loop.raised] == [
        ("control_lost", {"cause": "floating_tank"})
    ]
    assert loop.plc.writes == 0


@pytest.mark.parametrize(
    "control",
    [
        {},
        {"target": "constant", "head_m": 44},
        {"target": "discharge_pressure", "discharge_pressure_kpa": 530},
    ],
    ids=["curve", "constant", "discharge"],
)
@pytest.mark.parametrize("main_m", [0, 1500])
def test_a_moving_inlet_does_not_reach_the_town(control, main_m):
    station = stations.station("mixed-4", system={"inlet_head_m": 10}, control=control)
    loop = Watched(station, 200, site=Site(two_gauges=True, inlet_swing_m=6, main_m=main_m, vessel=False))
    header_m = []
    loop.run(2 * HOUR, lambda _: header_m.append(loop.plant.head_m + loop.plant.inlet_rise_m))
    owed_m = 44 if control else 40.8
    assert owed_m - 1 < min(header_m) < max(header_m) < owed_m + 1.5
    assert (loop.codes, loop.score.agent_s) == ([], 2 * HOUR)


def test_the_bound_below_the_plcs_pressure_covers_a_wrong_curve_and_outlasts_restarts():
    station = stations.station("mixed-4", control={"max_below_plc_m": 2})
    site = Site(resistance_error=0.3, static_error_m=3)
    loop = Watched(station, [(0, 250), (1, 420), (9, 420)], site=site, cascade_head_m=59)
    for agent_id in range(2, 6):
        loop.run(HOUR / 3)
        saved, loop.cycle = json.dumps(loop.cycle.dump()), Cycle(loop.station, agent_id)
        loop.cycle.restore(json.loads(saved))
    loop.run(HOUR / 3)
    assert (loop.plant.head_m, loop.plc.owner) == (pytest.approx(57, abs=0.3), 5)
    assert loop.score.lowest_head_margin_m > -1


@pytest.mark.parametrize(("station", "flow_m3h"), [(TOWN, 300), (MIXED, 400), (BORE, 60)])
def test_a_flow_meter_that_drops_to_zero_is_named_and_stops_no_pump(station, flow_m3h):
    loop = Watched(station, flow_m3h)
    loop.seconds(400)
    before = len(loop.reasons)
    loop.simulator.sensors.forced["station.flow_m3h"] = 0.0
    loop.seconds(600)
    assert (named(loop), loop.reasons[before:]) == (["station.flow_m3h (frozen)"], ["hand_back"])
    assert (loop.plc.owner, loop.score.head_deficit_s) == (0, 0)


def test_a_blocked_pump_in_a_well_is_named_and_changed():
    loop = Watched(WELL, 200, site=Site(missing=(HEAD,)))
    (name,) = loop.running
    loop.plant.pumps[name].condition.flow_scale = 1e-3
    loop.plant.pumps[name].condition.power_scale = 800
    loop.seconds(200)
    assert [(alarm.code, alarm.pump) for alarm in loop.raised] == [("no_flow", name)]
    assert (name in loop.running, loop.plant.flow_m3h > 150) == (False, True)
    assert loop.cycle.book.active("no_flow", name)


def test_a_fault_too_short_for_its_own_alarm_does_not_hand_back_in_silence():
    loop = Watched(TOWN, 300)
    loop.simulator.sensors.forced[HEAD] = 900.0
    loop.seconds(6)
    loop.simulator.sensors.forced.clear()
    loop.seconds(60)
    assert [(alarm.code, alarm.facts) for alarm in loop.raised] == [("control_lost", {"cause": "bad_inputs"})]
    assert loop.decisions[-2]["signals"] == [f"{HEAD} (out_of_range)"]


def test_a_fixed_pump_that_is_no_longer_needed_does_not_keep_the_pressure_up():
    loop = Watched(TOWN, [(0, 420), (0.1, 520), (9, 520)])
    loop.until(lambda: len(loop.running) == 2)
    loop.seconds(40)
    loop.simulator.demand_factor, over_s = 0.6, 0
    for _ in range(300):
        loop.seconds(1)
        over_s += loop.plant.head_m > loop.plant.required_head_m + 4
    assert (loop.reasons[-1], loop.running) == ("too_much_head", {"P1"})
    assert over_s < 60
