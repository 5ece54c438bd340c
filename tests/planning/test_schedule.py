"""`schedule`, against an independent programme, the guard, the plant and each of its rules."""

from collections import Counter
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

from pumpwarden.api import guard
from pumpwarden.planning import values
from pumpwarden.planning.foresight import cheapest_schedule
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.simulation import trial
from tests.support import stations, storage
from tests.support.storage import HOUR, MONDAY


def plan(data, peak_m3h=420, level_m=3.0, days=2, prices=None):
    station = stations.build(data)
    return cheapest_schedule(
        station, *storage.days_of_demand(peak_m3h, days), Tariff(station, prices), level_m
    )


def column(found, key):
    return np.array([step[key] for step in found["steps"]])


def running(found):
    return np.array([[pump["running"] for pump in step["pumps"]] for step in found["steps"]])


def save(path, header, times, numbers):
    rows = (
        f"{datetime.fromtimestamp(time, UTC).isoformat()},{number}"
        for time, number in zip(times, numbers, strict=True)
    )
    path.write_text("\n".join([f"time,{header}", *rows]))
    return path


@pytest.fixture
def files(tmp_path):
    prices = storage.days_of_prices(2)
    return (
        save(tmp_path / "demand.csv", "flow_m3h", *storage.days_of_demand(420, 2)),
        save(tmp_path / "prices.csv", "price_eur_mwh", prices.times[:-1], 1000 * prices.per_kwh[:-1]),
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "fixed"), [(1, 1), (2, 1), (3, 0.5), (0, 0)])
def test_it_is_as_cheap_as_an_independent_programme_and_holds_on_the_plant(seed, fixed):
    station, peak_m3h = storage.random_tank(seed, 2 + seed % 3, fixed)
    demand, prices = storage.days_of_demand(peak_m3h, 1, seed), storage.days_of_prices(1, seed)
    found = cheapest_schedule(station, *demand, Tariff(station, prices), 2.5)
    assert found["cost"] == pytest.approx(storage.least_cost(station, *demand, prices, 2.5), rel=0.01)
    cost, levels_m, score = storage.run_open_loop(station, found["steps"], *demand)
    assert cost == pytest.approx(found["cost"], rel=0.015)
    assert levels_m == pytest.approx(column(found, "level_m"), abs=0.08)
    assert (found["feasible"], found["last_level_m"] >= 2.5, score.overload_s) == (True, True, 0)
    for step in found["steps"]:
        hertz = {pump["id"]: pump["frequency_hz"] for pump in step["pumps"]}
        assert 1 <= step["level_m"] < 5
        assert guard(station, hertz, level_m=step["level_m"])["violations"] == []


@pytest.mark.slow
def test_the_command_with_prices_with_the_contract_and_with_neither(cli, files, tmp_path):
    demand, prices = files
    market = cli("schedule", "tower-3", "--demand", demand, "--prices", prices, "--level", 2, "--json").json
    kwh = column(market, "power_kw") * column(market, "duration_s") / HOUR
    assert (market["cost"], market["energy_kwh"]) == pytest.approx(
        (kwh @ column(market, "price_per_kwh"), kwh.sum())
    )
    first = market["steps"][0]
    assert (first["time"], first["level_m"]) == ("2025-01-06T00:00:00+01:00", 2)
    assert first["price_per_kwh"] == pytest.approx(storage.days_of_prices(2).per_kwh[0] + 0.04)
    contract = cli("schedule", "tower-3", "--demand", demand, "--level", 2, "--json").json
    assert not column(contract, "flow_m3h")[column(contract, "price_per_kwh") > 0.3].any()
    plain = stations.save(tmp_path, stations.data("tower-3", economics=None))
    least = cli("schedule", plain, "--demand", demand, "--level", 2, "--json").json
    assert (least["cost"], least["energy_kwh"] < min(market["energy_kwh"], contract["energy_kwh"])) == (
        None,
        True,
    )
    assert "P3 50.0 Hz" in cli("schedule", "tower-3", "--demand", demand).out


def test_bad_input_is_named(cli, files, tmp_path):
    demand, _ = files
    old = save(tmp_path / "old.csv", "price_per_kwh", MONDAY - HOUR * np.arange(48.0), np.ones(48))
    for arguments, message in (
        (["town-35k"], "has no storage to schedule"),
        (["tower-3", "--level", 7], "--level: 7 m is not between"),
        (
            ["tower-3", "--prices", old],
            "47.0 h of the demand have no price, first at 2025-01-06T01:00:00+01:00",
        ),
    ):
        result = cli("schedule", *arguments, "--demand", demand)
        assert (result.code, message in result.err) == (2, True), result.err


@pytest.mark.slow
def test_a_short_list_of_prices_holds_to_the_end_and_a_gap_is_filled_and_noted(cli, files, tmp_path):
    few = save(tmp_path / "few.csv", "price_per_kwh", MONDAY + HOUR * np.array([0, 7]), [0.1, 0.3])
    found = cli("schedule", "tower-3", "--demand", files[0], "--prices", few, "--json").json
    assert (found["steps"][-1]["price_per_kwh"], found["notes"]) == (pytest.approx(0.34), [])
    gap = save(
        tmp_path / "gap.csv",
        "price_per_kwh",
        MONDAY + HOUR * np.arange(48),
        [*range(24), 0, "n/e", *range(2, 24)],
    )
    found = cli("schedule", "tower-3", "--demand", files[0], "--prices", gap, "--json").json
    assert found["steps"][100]["price_per_kwh"] == pytest.approx(1.04)
    assert any("1.00 h have no price" in note for note in found["notes"])


def test_demand_beyond_the_pumps_is_said_and_met_as_far_as_it_can_be():
    found = plan(stations.data("tower-3"), peak_m3h=1300)
    assert (found["feasible"], "falls below the reserve" in found["broken"][0]) == (False, True)
    assert running(found)[40:80].all()


@pytest.mark.slow
def test_starts_and_run_times_are_kept():
    prices = Prices.of(MONDAY + 900 * np.arange(192.0), 0.1 + 0.2 * (np.arange(192) % 3 == 0))
    assert np.diff(running(plan(stations.data("tower-3"), prices=prices)), axis=0).sum() > 60
    rules = {"control": {"min_run_s": 7200, "min_rest_s": 3600}, "planning": {"max_starts_per_day": 2}}
    found = plan(stations.data("tower-3", **rules), prices=prices)
    assert found["feasible"]
    for pump in running(found).T:
        switches = np.flatnonzero(np.diff(pump, prepend=False))
        assert all(span >= (8, 4)[at % 2] for at, span in enumerate(np.diff(switches)))
        assert max(Counter(switches[::2] // 96).values(), default=0) <= 2
    hourly = running(
        plan(
            stations.data("tower-3", pumps={at: {"max_starts_per_hour": 1} for at in range(3)}), prices=prices
        )
    )
    assert all((np.diff(np.flatnonzero(np.diff(pump, prepend=False))[::2]) > 4).all() for pump in hourly.T)


@pytest.mark.slow
def test_a_demand_charge_lowers_the_peak_by_what_pays():
    free, charged = (
        plan(stations.data("tower-3", economics={"demand_charge_per_kw": money})) for money in (0, 15)
    )
    assert charged["peak_kw"] < 0.75 * free["peak_kw"]
    assert charged["demand_cost"] == pytest.approx(15 * charged["peak_kw"] * 2 / 30.44, rel=0.001)
    assert charged["cost"] < free["cost"] + 15 * free["peak_kw"] * 2 / 30.44


@pytest.mark.slow
def test_turnover_makes_a_tank_swing_that_would_rest_at_its_reserve():
    def swings_m(**planning):
        levels_m = column(
            plan(stations.data("tower-3", economics=None, planning=planning), 380, 1.6), "level_m"
        )
        return np.ptp(levels_m.reshape(2, -1), axis=1)

    assert swings_m().max() < 2.4 <= swings_m(turnover_pct=40).min()


@pytest.mark.slow
def test_sewage_keeps_its_greatest_outflow_its_evenness_and_its_daily_draw_down():
    loose = plan(storage.tunnel(), 260, 2.0)
    rules = {
        "max_outflow_m3h": 300,
        "outflow_deviation_m3h": 45,
        "keep_pumping": True,
        "draw_down_level_m": 1.0,
    }
    found = plan(storage.tunnel(planning=rules), 260, 2.0)
    flows, levels_m = (column(found, key).reshape(2, -1) for key in ("flow_m3h", "level_m"))
    assert column(loose, "flow_m3h").std() > 90
    assert (found["broken"], flows.max() <= 300, np.sqrt(flows.var(axis=1).mean()) <= 45) == ([], True, True)
    assert flows.min() > 0.999 * stations.build(storage.tunnel()).destination.scouring_flow_m3h
    assert (levels_m.min(axis=1) < 1).all()
    assert (found["last_level_m"] <= 2, found["cost"] > loose["cost"]) == (True, True)


def test_the_greatest_outflow_gives_way_before_a_well_passes_its_high_level():
    data = storage.tunnel(planning={"max_outflow_m3h": 230})
    found = plan(data, 420, 2.0, days=1)
    (broken,) = found["broken"]
    assert "more than max_outflow_m3h" in broken
    assert column(found, "level_m").max() <= stations.build(data).well.high_m
    assert 230 < column(found, "flow_m3h").max() < 340


@pytest.mark.slow
def test_a_stop_level_is_no_overflow_and_a_flood_is():
    found = plan(stations.data("tower-3", control={"stop_level_m": 5}), level_m=5.8, days=1)
    assert found["broken"] == ["it ends at 5.00 m, and cannot get back to 5.80 m"]
    assert "the well overflows" in plan(storage.tunnel(), 2000, 2.0, days=0.5)["broken"][1]


def test_a_small_well_gets_short_steps():
    found = plan(stations.data("sewage-3"), 200, 2.0, days=0.25)
    assert (found["feasible"], column(found, "duration_s").max() < 900) == (True, True)


def test_the_better_borehole_is_preferred_and_neither_is_overdrawn():
    data = storage.wellfield(pumps={1: {"borehole": {"specific_yield_m3h_per_m": 3}}})
    found, station = plan(data, 80, 2.0), stations.build(data)
    assert running(found)[:, 0].sum() > running(found)[:, 1].sum() > 0
    _, levels_m, score = storage.run_open_loop(
        station, found["steps"], *storage.days_of_demand(80, 2), step_s=30
    )
    assert (score.dry_run_s, np.abs(levels_m - column(found, "level_m")).max() < 0.15) == (0, True)


def test_a_long_span_is_worked_out_in_blocks_with_the_same_result(monkeypatch):
    whole = plan(stations.data("tower-3"), days=1)
    monkeypatch.setattr(values, "BLOCK", 25)
    assert plan(stations.data("tower-3"), days=1) == whole


@pytest.mark.slow
def test_simulate_scores_only_the_days_after_the_warm_up(cli, files, monkeypatch):
    # Of the warm-up, only the last hours are run. The demand before them is handed over as history.
    monkeypatch.setattr(trial, "Trial", partial(trial.Trial, run_up_s=4 * HOUR))
    arguments = ("simulate", "tower-3", "--demand", files[0], "--prices", files[1], "--level", 3, "--json")
    arguments += ("--step", 30)
    agent = cli(*arguments, "--warm-up-days", 1.25, "--compare").json
    assert (agent["hours"], agent["agent_hours"], agent["below_reserve_s"]) == (18, pytest.approx(18), 0)
    assert (
        1.5
        < agent["lowest_level_m"]
        <= min(agent["first_level_m"], agent["last_level_m"])
        < agent["highest_level_m"]
        < 6
    )
    assert (
        agent["cost"] / agent["energy_kwh"]
        < 0.9 * agent["savings"]["cascade_cost"] / agent["savings"]["cascade_kwh"]
    )
    saved = agent["savings"]
    assert agent["alarms"] == {"prices_stale": 1}  # The prices end where the run does.
    assert saved["staging_kwh"] == pytest.approx(
        saved["cascade_kwh"] - agent["energy_kwh"] - saved["stored_kwh"]
    )
    cascade = cli(*arguments, "--controller", "cascade", "--days", 0.5).json
    assert (cascade["first_level_m"], cascade["highest_level_m"]) == pytest.approx((3, 5.775), abs=0.02)


@pytest.mark.slow
def test_a_drained_tank_is_no_saving_and_simulate_names_the_alarms(cli, tmp_path):
    demand = save(tmp_path / "demand.csv", "flow_m3h", MONDAY + HOUR * np.array([17, 20]), [300, 300])
    found = cli("simulate", "tower-3", "--demand", demand, "--level", 4.2, "--compare", "--json").json
    saved, kwh_per_m3 = (
        found["savings"],
        found["energy_kwh"] / found["volume_m3"] if found["volume_m3"] else 0.2,
    )
    assert found["energy_kwh"] < 0.2 * saved["cascade_kwh"]
    assert saved["stored_kwh"] == pytest.approx(
        420 * (saved["cascade_last_level_m"] - found["last_level_m"]) * kwh_per_m3, rel=0.15
    )
    assert abs(saved["staging_kwh"]) < 0.2 * saved["cascade_kwh"]
    low = cli("simulate", "tower-3", "--demand", demand, "--level", 1.2, "--days", 0.001, "--json").json
    assert low["alarms"]["tank_low"] == 1


def test_rows_that_a_market_lacks_are_said_and_a_long_hole_has_no_price(cli, files, tmp_path):
    def without(hours):
        kept = np.delete(np.arange(48.0), hours)
        path = save(tmp_path / "holed.csv", "price_per_kwh", MONDAY + HOUR * kept, kept / 100)
        return cli("schedule", "tower-3", "--demand", files[0], "--prices", path, "--json")

    found = without([10, 11]).json
    assert found["steps"][4 * 11]["price_per_kwh"] == pytest.approx(0.13)
    assert "rows are missing" in found["notes"][-1]
    assert "12.0 h of the demand have no price, first at 2025-01-06T10:00" in without(range(10, 22)).err
