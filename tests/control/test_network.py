"""The agent in closed loop with a network, scored by the plant."""

import numpy as np
import pytest

from pumpwarden.control.strategies import strategy_for
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.regimes.plan import plan
from pumpwarden.simulation.trial import Trial
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import START, Watched
from tests.support.needs import shared

pytestmark = pytest.mark.slow

TOWN, MIXED = stations.station(), stations.station("mixed-4")
HOUR = 3600


def within_targets(result):
    allowed_s = 0.001 * result["hours"] * HOUR
    return (
        result["head_deficit_s"] < allowed_s
        and result["outside_zone_s"] < allowed_s
        and not result["start_limit_broken"]
    )


def test_a_day_of_measured_demand(cli):
    day = cli(
        "simulate",
        "mixed-4",
        "--demand",
        shared("data/district-5-inflow-2022.csv"),
        "--days",
        1,
        "--compare",
        "--json",
    ).json
    assert day["hours"] == day["agent_hours"] == pytest.approx(24)
    assert day["energy_kwh"] == pytest.approx(day["steady_optimum_kwh"], rel=0.01)
    assert within_targets(day)
    assert day["savings"]["lower_head_kwh"] > day["savings"]["staging_kwh"] > 0


def test_a_day_on_a_random_station_whose_pumps_are_off_their_curves():
    """`make bench ONLY=control` has sixty such days."""
    station = stations.random_station(3, 3, fixed=0.2, bands=0.3)
    flows = (
        np.interp(np.arange(25), [0, 4, 8, 13, 19, 24], [0.3, 0.25, 0.8, 0.6, 0.75, 0.3])
        * transitions(station)[-1].flow_m3h
    )
    site = Site(head_errors=(0.05, -0.05))
    trial = Trial(station, START + np.arange(25.0) * HOUR, flows, 24 * HOUR, site=site, noise=0.01, seed=3)
    assert within_targets(trial.run("agent"))


def test_fixed_pumps_join_and_leave_without_a_dip_and_every_decision_says_why():
    loop = Watched(TOWN, [(0, 300), (2, 720), (2.5, 720), (4.5, 300)])
    loop.run(4.5 * HOUR)
    assert loop.reasons == ["demand_up", "demand_up", "saving", "too_much_head"]
    assert (loop.score.head_deficit_s, loop.codes, loop.plc.offences) == (0, [], [])
    last = loop.decisions[-2]
    assert last["saving_kw"] == pytest.approx(
        last["alternatives"][0]["power_kw"] - last["chosen"]["power_kw"], abs=0.02
    )
    assert last["message"].startswith(
        f"Stop {last['stop'][0]}: other pumps give the same duty for less power (saves "
    )


def test_long_steps_score_as_one_second_steps_do():
    times, flows = START + np.array([0.0, 1, 2]) * HOUR, np.array([270.0, 350, 260])
    long, short = (
        Trial(MIXED, times, flows, 2 * HOUR, calm_step_s=step).run("agent") for step in (None, 1.0)
    )
    assert long["energy_kwh"] == pytest.approx(short["energy_kwh"], rel=0.002)
    assert within_targets(long)
    assert within_targets(short)


def test_demand_that_hovers_at_a_transition_does_not_cycle_a_pump():
    loop = Watched(TOWN, [(at / 6, 452 + 10 * (-1) ** at) for at in range(25)])
    loop.run(4 * HOUR)
    assert sum(map(len, loop.score.start_times.values())) <= 1


def test_a_small_saving_must_first_repay_the_start():
    def switched_after_s(cost_kwh):
        station = stations.station("mixed-4", control={"switch_cost_kwh": cost_kwh})
        loop = Watched(station, 400)  # The PLC leaves the old pump running, which costs some kW.
        loop.until(lambda: "P2" not in loop.running, 3 * HOUR)
        return loop.simulator.time_s

    assert 3 * switched_after_s(1) < switched_after_s(4)


def test_equal_pumps_share_their_hours_and_idle_ones_are_exercised():
    station = stations.station("mixed-4", control={"balance_hours": 2, "exercise_days": 0.4})
    loop = Watched(station, 240)
    loop.run(14 * HOUR)
    hours = {name: record.run_s / HOUR for name, record in loop.cycle.roster.records.items()}
    assert abs(hours["P1"] - hours["P3"]) < 2.2
    assert 0 < hours["P2"] < 0.5
    assert {"balance", "exercise"} <= set(loop.reasons)
    assert loop.score.head_deficit_s == 0


def test_a_step_in_demand_is_met_within_a_minute():
    loop = Watched(MIXED, 200)
    loop.simulator.demand_factor = 2.2
    loop.seconds(300)
    assert loop.score.head_deficit_s < 60
    assert loop.plant.head_m == pytest.approx(loop.plant.required_head_m, abs=0.4)
    assert loop.plc.owner


def test_a_worn_pump_runs_less():
    def wear(simulator):
        simulator.plant.pumps["P1"].condition.friction = 0.05

    loop = Watched(stations.station("mixed-4", control={"balance_hours": 1}), 240, prepare=wear)
    loop.run(6 * HOUR)
    records = loop.cycle.roster.records
    # It runs until its twin, which is assumed no better, is tried for the balance of hours; and never again.
    assert (records["P1"].run_s, records["P3"].run_s) == pytest.approx((HOUR, 5 * HOUR), rel=0.05)


def test_a_constant_target():
    loop = Watched(stations.station(control={"target": "constant", "head_m": 30}), [(0, 200), (1, 380)])
    loop.run(HOUR)
    assert loop.plant.head_m == pytest.approx(30, abs=0.3)


def test_a_critical_point_corrects_a_wrong_system_curve_and_falls_back_when_lost():
    def rougher(simulator):
        simulator.plant.resistance *= 2

    station = stations.station(control={"target": "critical_point", "critical_head_m": 18})
    loop = Watched(station, 380, prepare=rougher)
    loop.run(HOUR / 2)
    assert loop.plant.critical_head_m == pytest.approx(18, abs=0.3)
    loop.simulator.sensors.forced["station.critical_head_m"] = -500
    loop.run(HOUR / 2)
    assert loop.plc.owner
    assert loop.plant.critical_head_m == pytest.approx(18, abs=0.5)


def test_a_burst_main_caps_the_target_and_raises_an_alarm():
    loop = Watched(stations.station(control={"max_flow_m3h": 420}), 300)
    loop.plant.burst_m3h = 330
    loop.run(900)
    assert loop.plant.head_m == pytest.approx(TOWN.required_head_m(420), abs=0.4)
    assert loop.codes == ["burst_main"]


def test_with_no_limit_given_a_burst_is_told_from_the_learned_peak():
    loop = Watched(TOWN, 300)
    loop.cycle.sensing.peak.restore({"peak_m3h": 320, "watched_s": 8 * 24 * HOUR})
    loop.plant.burst_m3h = 250
    loop.run(900)
    assert loop.codes == ["burst_main"]


def test_with_no_demand_it_sleeps_and_wakes_when_head_falls():
    loop = Watched(TOWN, [(0, 120), (0.2, 0), (1, 0), (1.2, 150), (2, 150)])
    loop.run(0.9 * HOUR)
    assert loop.running == set()
    loop.run(0.5 * HOUR)
    assert loop.running == {"P1"}
    assert {"sleep", "wake"} <= set(loop.reasons)
    assert loop.score.head_deficit_s < 60
    assert not loop.score.to_json()["start_limit_broken"]


def test_below_the_least_flow_head_is_still_held_and_the_pump_is_alarmed():
    loop = Watched(TOWN, [(0, 150), (0.3, 50), (2, 50)])
    loop.run(HOUR)
    assert loop.plant.head_m == pytest.approx(loop.plant.required_head_m, abs=1)
    assert loop.codes == ["outside_limits"]


def test_a_header_limit_is_kept_through_a_fixed_pumps_start_and_stop():
    loop = Watched(stations.station(system={"max_head_m": 31.5}), [(0, 400), (1, 520), (2, 380)])
    loop.run(2 * HOUR)
    assert loop.reasons == ["demand_up", "too_much_head"]
    assert loop.score.highest_head_m <= 31.5
    assert loop.score.head_deficit_s < 30


def test_advice_names_the_better_pumps_and_writes_nothing():
    loop = Watched(MIXED, 420, mode="advise")
    loop.run(900)
    (advice,) = loop.decisions
    assert (advice["advice"], advice["start"], advice["stop"]) == (True, ["P3"], ["P2"])
    assert advice["saving_kw"] == pytest.approx(
        loop.plant.power_kw - plan(MIXED, 420).regime.power_kw, abs=1.5
    )
    assert loop.plc.writes == 0


@pytest.mark.parametrize(("edit", "kept"), [({}, True), ({"system": {"inlet_head_m": 5}}, False)])
def test_the_plcs_pressure_survives_a_restart_but_not_an_edit_of_the_inlet(edit, kept):
    data = stations.data(control={"max_below_plc_m": 2})
    before = Watched(stations.build(data), 300, cascade_head_m=33).cycle.controller.strategy
    after = strategy_for(stations.build(stations.merged(data, edit)))
    assert after.restore(before.dump()) == []
    assert before.target_head_m == pytest.approx(31, abs=0.5)
    assert after.dump()["plc_held_m"] == (before.dump()["plc_held_m"] if kept else [])
