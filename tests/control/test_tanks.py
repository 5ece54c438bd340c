"""Tanks, boreholes and a tunnel under the live agent, judged by the plant."""

import json

import numpy as np
import pytest

from pumpwarden.cycle import Cycle
from pumpwarden.history.writer import HistoryWriter
from pumpwarden.planning.foresight import cheapest_schedule
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden_sim.sensors import BrokenLoop
from pumpwarden_sim.site import Site
from tests.campaign.sites import FIXED
from tests.support import stations, storage
from tests.support.storage import DAY, HOUR, MONDAY, Scheduled

pytestmark = pytest.mark.slow

TOWER = stations.station("tower-3")
LEVEL = "station.tank_level_m"


def tower(level_m=3.0, hour=0, station=TOWER, **options):
    return Scheduled(station, 420, level_m, hour, **options)


def unharmed(loop):
    score = loop.score
    return score.below_reserve_s == score.overflow_s == score.dry_run_s == 0 and score.outside_zone_s < 30


@pytest.mark.parametrize(
    ("site", "noise"),
    [
        (Site(), 0),
        (
            Site(
                head_errors=(-0.04, 0.02),
                resistance_error=0.3,
                static_error_m=-2,
                beyond_town=0.4,
                main_m=1500,
            ),
            0.01,
        ),
        (Site(missing=("flow_m3h", "plc.heartbeat"), two_gauges=True), 0),
    ],
    ids=["as in the file", "floating, and off its file", "no flow meter"],
)
def test_a_day_keeps_the_band_and_stays_out_of_the_dear_evening(site, noise):
    loop, evening_kwh = tower(site=site, noise=noise), 0.0
    for hour in range(24):
        before_kwh = loop.score.energy_kwh
        loop.run(HOUR)
        evening_kwh += (loop.score.energy_kwh - before_kwh) * (17 <= hour < 21)
    assert (loop.codes, loop.causes, unharmed(loop), loop.plc.offences) == ([], [], True, [])
    assert evening_kwh < 0.015 * loop.score.energy_kwh
    assert loop.score.highest_level_m - loop.score.lowest_level_m > 4
    stop = next(each for each in loop.decisions if each.get("price_per_kwh", 0) > 0.3)
    assert (stop["reason"], stop["saving_money_per_h"] > 3, "0.320 EUR" in stop["message"]) == (
        "dear_power",
        True,
        True,
    )
    if site == Site():
        demand = storage.days_of_demand(420, 1, wobble=0)
        best = cheapest_schedule(
            TOWER, *demand, Tariff(TOWER), loop.score.first_level_m, loop.plant.tank_level_m
        )
        assert loop.score.cost == pytest.approx(best["cost"], rel=0.02)


def test_with_no_prices_and_no_history_it_takes_less_energy_than_trigger_levels():
    station = stations.station("tower-3", economics=None)
    agent, plc = (tower(station=station, learned=False, mode=mode) for mode in ("control", "monitor"))
    plc.cycle = None
    for loop in (agent, plc):
        loop.run(DAY / 2)
    assert (agent.codes, unharmed(agent)) == ([], True)
    assert sum(agent.score.to_json()["starts"].values()) < 6
    assert agent.score.energy_kwh / agent.score.volume_m3 < 0.95 * plc.score.energy_kwh / plc.score.volume_m3


def test_with_planning_off_it_runs_between_the_trigger_levels():
    loop = tower(5.0, station=stations.station("tower-3", planning={"enabled": False}), hour=21)
    loop.run(12 * HOUR)
    assert (loop.codes, unharmed(loop), loop.cycle.follower) == ([], True, None)
    assert 3.0 < loop.score.lowest_level_m < 4.2 < loop.score.highest_level_m < 5.8


def test_a_fire_in_the_dear_evening_outranks_the_plan():
    loop = tower(4.9, hour=17)
    loop.run(HOUR)
    assert not loop.running
    loop.plant.burst_m3h = 400
    loop.run(2 * HOUR)
    assert (loop.causes[0], sorted(loop.codes)) == ("surge", ["plan_suspended", "tank_falling"])
    assert (len(loop.running), unharmed(loop)) == (3, True)
    loop.plant.burst_m3h = 0
    loop.run(2 * HOUR)
    assert (loop.cycle.follower.cause, loop.cycle.book.active("tank_falling")) == (None, False)


def test_a_burst_is_not_forgotten_while_the_level_is_lost():
    loop = tower(4.5, hour=17)
    loop.plant.burst_m3h = 400
    loop.run(HOUR / 2)
    loop.simulator.sensors.forced[LEVEL] = 99.0
    loop.run(HOUR)
    loop.simulator.sensors.forced.clear()
    loop.until(lambda: loop.plc.owner)
    loop.run(300)
    assert (loop.cycle.follower.cause, len(loop.running), "bad_signal" in loop.codes) == ("surge", 3, True)


def test_a_new_station_knows_a_burst_too():
    loop = tower(4.0, hour=1, learned=False)
    loop.run(HOUR)
    loop.plant.burst_m3h = 500
    loop.run(HOUR / 2)
    assert (loop.causes, loop.codes, unharmed(loop)) == (["surge"], ["plan_suspended"], True)


def test_a_small_tank_whose_level_was_never_seen_to_move_is_tested_before_it_spills():
    station = stations.station("tower-3", system={"tank": {"area_m2": 25}})
    stick = lambda simulator: simulator.sensors.frozen.add(LEVEL)  # noqa: E731
    loop = tower(3.0, hour=1, station=station, learned=False, site=Site(rescue=False), prepare=stick)
    loop.until(lambda: loop.codes, 1800)
    assert (loop.raised[0].facts["detail"], unharmed(loop)) == (f"{LEVEL} (frozen)", True)


def by_radio(*args, **options):
    return tower(*args, station=stations.station("tower-3", system={"tank": {"report_s": 900}}), **options)


def test_a_level_that_comes_every_quarter_hour_is_reckoned_in_between():
    loop, errors_m = by_radio(4.0, hour=1), []
    loop.run(HOUR)
    loop.run(
        6 * HOUR, lambda o: errors_m.append(o.assessment.measured.tank_level_m - loop.plant.tank_level_m)
    )
    assert (loop.codes, loop.causes, unharmed(loop), loop.score.highest_level_m > 5.6) == ([], [], True, True)
    assert np.abs(errors_m).max() < 0.07
    loop.plant.burst_m3h = 500
    loop.run(HOUR)
    assert (loop.causes[0], "tank_falling" in loop.codes, unharmed(loop)) == ("surge", True, True)


@pytest.mark.parametrize(("level_m", "hour", "after_s"), [(4.5, 2, HOUR), (4.5, 17, HOUR), (4.0, 2, 0)])
def test_telemetry_that_stops_is_found_before_it_harms(level_m, hour, after_s):
    loop = by_radio(level_m, hour, site=Site(rescue=False), learned=bool(after_s))
    loop.run(after_s)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.run(4 * HOUR)
    assert [alarm.facts["detail"] for alarm in loop.raised] == [f"{LEVEL} (frozen)"]
    assert (loop.plc.owner, unharmed(loop)) == (0, True)


def test_a_burst_beyond_the_pumps_is_alarmed_at_the_reserve():
    loop = tower(2.0, hour=8)
    loop.plant.burst_m3h = 900
    loop.run(HOUR)
    assert ({"tank_falling", "tank_low"} <= set(loop.codes), len(loop.running), bool(loop.plc.owner)) == (
        True,
        3,
        True,
    )


def test_a_lost_pump_means_level_control_until_it_is_taken_out_of_service():
    loop = tower(hour=8)
    loop.run(900)
    name = min(loop.running)
    loop.plant.pumps[name].condition.tripped = True
    loop.run(HOUR)
    assert (loop.causes, loop.codes, bool(loop.running)) == (
        ["pump_lost"],
        ["pump_tripped", "plan_suspended"],
        True,
    )
    loop.cycle.set_in_service(name, False)
    loop.run(300)
    follower = loop.cycle.follower
    assert (follower.cause, any(name in step.frequencies_hz for step in follower.schedule.steps)) == (
        None,
        False,
    )


def test_stale_prices_mean_level_control_and_are_warned_of_before():
    loop = tower(2.0, station=stations.station("tower-3", economics={"day_ahead": {}}))
    loop.cycle.tariff = Tariff(loop.station, Prices.of(MONDAY + HOUR * np.arange(5.0), np.ones(5)))
    loop.run(2 * HOUR)
    assert (loop.cycle.follower.cause, loop.cycle.book.active("prices_stale")) == (None, True)
    loop.run(6 * HOUR)
    assert (loop.causes[-1], loop.cycle.book.active("plan_suspended"), unharmed(loop)) == (
        "no_price",
        True,
        True,
    )
    assert (loop.outcome.assessment.price_per_kwh, loop.plant.tank_level_m > 2.6) == (None, True)


@pytest.mark.parametrize("cause", ["solver_failed", "plan_old"])
def test_a_planner_that_fails_or_hangs_leaves_safe_level_control(cause, monkeypatch):
    loop = tower(4.0, hour=17)
    loop.run(900)
    if cause == "solver_failed":
        monkeypatch.setattr("pumpwarden.planning.planner.search", lambda *_: 1 / 0)
    else:
        loop.planner = None
    loop.run(4 * HOUR)
    assert (loop.causes, loop.codes, unharmed(loop)) == ([cause], ["plan_suspended"], True)
    assert ("ZeroDivisionError" in loop.raised[0].facts["detail"]) == (cause == "solver_failed")


@pytest.mark.parametrize(
    ("level_m", "hour", "learned"), [(5.0, 2, True), (4.5, 17, True), (1.7, 9, True), (4.0, 2, False)]
)
def test_a_stuck_level_is_found_before_it_harms(level_m, hour, learned):
    loop = tower(level_m, hour, site=Site(rescue=False), learned=learned)
    loop.run(1200)
    loop.simulator.sensors.frozen.add(LEVEL)
    loop.run(5 * HOUR)
    (alarm,) = loop.raised
    assert (alarm.code, alarm.priority, alarm.facts["detail"]) == ("bad_signal", "high", f"{LEVEL} (frozen)")
    assert (loop.plc.owner, loop.score.overflow_s, loop.score.lowest_level_m > 1.4) == (0, 0, True)


@pytest.mark.parametrize(
    "loop_fault", [BrokenLoop(0), BrokenLoop(-1.5, 300), BrokenLoop(7.1), BrokenLoop(5.9)]
)
def test_a_broken_loop_is_unknown_and_the_plc_gets_the_station(loop_fault):
    loop = tower(4.0, hour=10)
    loop.run(900)
    loop.simulator.sensors.broken[LEVEL] = loop_fault
    loop.run(900)
    # A reading that sinks slowly looks like a burst at first.
    assert set(loop.codes) - ({"tank_falling"} if loop_fault.decay_s else set()) == {"bad_signal"}
    assert (loop.plc.owner, loop.outcome.assessment.measured.tank_level_m) == (0, None)


def test_a_pump_left_running_by_hand_is_alarmed_before_the_tank_spills():
    loop = tower(5.7, hour=1)
    for name in ("P1", "P3"):
        loop.plant.pumps[name].command(True, 50)
        loop.plant.pumps[name].condition.local = True
    loop.until(lambda: "tank_high" in loop.codes)
    assert (loop.plant.spilled_m3, loop.plant.pumps["P2"].run) == (0, False)


def test_a_float_that_contradicts_the_sensor_is_believed():
    loop = tower(5.0, hour=3, site=Site(high_float=True))
    loop.simulator.sensors.forced["station.high_level_float"] = 1
    loop.run(60)
    assert (sorted(loop.codes), loop.plc.owner) == (["control_lost", "tank_high"], 0)


def test_in_advise_mode_the_schedule_is_only_a_recommendation():
    loop = tower(4.1, hour=16, mode="advise")
    loop.run(2 * HOUR)
    last = loop.decisions[-1]
    assert (last["advice"], last["reason"], bool(last["stop"]), loop.plc.writes) == (
        True,
        "dear_power",
        True,
        0,
    )
    assert (bool(loop.running), loop.codes) == (True, [])


def test_history_prices_and_the_days_tally_survive_a_restart():
    loop = tower(hour=5, station=stations.station("tower-3", economics={"day_ahead": {}}))
    loop.market = storage.days_of_prices(2)
    loop.run(2 * HOUR)
    before, saved = loop.cycle, json.loads(json.dumps(HistoryWriter(loop.cycle).state()))
    after = Cycle(loop.station)
    HistoryWriter(after).restore(saved.get)
    assert after.sensing.demand.hourly_m3h == before.sensing.demand.hourly_m3h
    assert after.follower.tally.dump() == before.follower.tally.dump()
    assert after.tariff.price_at(MONDAY + 20 * HOUR) == before.tariff.price_at(MONDAY + 20 * HOUR) > 0.2


@pytest.mark.parametrize("site", [Site(), Site(demand_meter=True)], ids=["by balance", "metered"])
def test_demand_is_recorded_hour_by_hour(site):
    loop = tower(hour=5, site=site, noise=0.01, learned=False)
    loop.run(3.1 * HOUR)
    found = [loop.cycle.sensing.demand.hourly_m3h[int(MONDAY // HOUR) + hour] for hour in (5, 6, 7)]
    assert found == pytest.approx([420 * share for share in (0.57, 0.825, 0.975)], rel=0.025)


def test_boreholes_with_a_level_each_are_scheduled_and_judged_by_their_own_lift():
    loop = Scheduled(stations.build(storage.wellfield()), 100, 2.0)
    loop.run(DAY / 2)
    assert (loop.codes, loop.causes, unharmed(loop)) == ([], [], True)
    for name in loop.plant.pumps:
        assert loop.cycle.health.report(name)["efficiency_loss_points"]["value"] == pytest.approx(0, abs=0.7)


def test_a_borehole_that_fails_rests_while_the_other_goes_on():
    loop = Scheduled(stations.build(storage.wellfield()), 100, 1.3, hour=7)
    weak = loop.plant.pumps["W2"]
    weak.spec = weak.spec.model_copy(
        update={"borehole": weak.spec.borehole.model_copy(update={"specific_yield_m3h_per_m": 1.5})}
    )
    loop.until(lambda: weak.flow_m3h > 0)
    loop.until(lambda: not weak.running)
    loop.run(400)
    assert (loop.score.dry_run_s, "pump_lost" in loop.causes, "W1" in loop.running) == (0, True, True)


def test_a_shared_borehole_fills_a_tank_without_being_drawn_dry():
    tank = {"area_m2": 100, "min_level_m": 1, "max_level_m": 4}
    data = stations.data(
        "boreholes-2", system={"tank": tank, "static_head_m": 70, "specific_yield_m3h_per_m": 5}
    )
    loop = Scheduled(stations.build(data | {"economics": stations.data("tower-3")["economics"]}), 70, 1.5)
    loop.run(12 * HOUR)
    assert (loop.codes, unharmed(loop), loop.score.highest_level_m > 3) == ([], True, True)


def test_a_tunnel_stores_through_the_evening_and_a_storm_outranks_that():
    loop = Scheduled(stations.build(storage.tunnel(planning={"max_outflow_m3h": 330})), 200, 1.2, hour=17)
    loop.run(2 * HOUR)
    assert (loop.running, loop.codes) == (set(), [])
    loop.simulator.demand_factor = 2.6
    loop.run(HOUR)
    assert (loop.causes, loop.codes) == (["surge"], ["plan_suspended"])
    assert (300 < loop.plant.flow_m3h < 335, loop.score.overflow_s) == (True, 0)


def test_a_fixed_pump_that_fills_a_tank_best_is_its_own_optimum():
    loop = tower(4.5, hour=9)
    loop.run(900)
    assert loop.running == {"P3"}
    assert loop.outcome.assessment.optimal_power_kw == pytest.approx(loop.plant.power_kw, rel=0.01)


def test_pumps_that_an_emergency_started_do_not_run_out_their_least_time():
    rules = {"control": {"min_run_s": 7200, "min_rest_s": 7200}, "planning": {"max_outflow_m3h": 300}}
    station = stations.build(storage.tunnel(pumps=dict.fromkeys(range(3), FIXED), **rules))
    loop = Scheduled(station, 260, station.well.high_m - 0.15, hour=9)
    loop.run(600)
    loop.plant.fill_to(station.well.high_m + 0.02)
    loop.until(lambda: len(loop.running) == 3, 120)
    loop.run(45)
    loop.plant.fill_to(station.well.high_m - 0.15)  # A narrow well is back inside its limit this soon.
    loop.run(HOUR)
    assert (loop.cycle.follower.cause, loop.plant.flow_m3h < 305, loop.plc.owner) == (None, True, 1)
    assert loop.score.lowest_level_m > station.well.high_m - 0.5
