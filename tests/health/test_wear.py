"""Wear and its look-alikes, from logs with 1 % noise and one flow meter. benchmarks/health.py has the rates."""

import json
from functools import cache

import numpy as np
import pytest

from pumpwarden.health.monitor import HealthMonitor
from tests.support import stations
from tests.support.wear import WearingPlant, alarms

pytestmark = pytest.mark.slow

MIXED = stations.station("mixed-4")


def plant(station=MIXED, seed=7, days=20, **options):
    return WearingPlant(station, seed, **options).run(days)


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    """Gives a plant after 20 healthy days, which are judged only once for each seed."""
    judged = cache(
        lambda seed: plant(seed=seed, offset_points=0.5).checkpoint(tmp_path_factory.mktemp("healthy"))
    )
    return lambda seed=7: judged(seed).copy()


def health(result, name):
    return next(pump["health"] for pump in result["pumps"] if pump["id"] == name)


def codes(result):
    return [(alarm["code"], alarm["pump"]) for alarm in result["alarms"]]


@pytest.mark.parametrize(("kind", "cause"), [("leakage", "leakage"), ("friction", "mechanical")])
def test_two_points_are_found_on_the_right_pump_within_a_week(healthy, tmp_path, kind, cause):
    errors = []
    for seed in (7, 8, 9):
        site = healthy(seed)
        before = site.wear("P3", kind, 2.0)
        result = site.run(7).replay(tmp_path)
        ((pump, day),) = alarms(result)
        assert (pump, 20 < day <= 27, health(result, "P3")["cause"]) == ("P3", True, cause)
        wear = health(result, "P3")["wear_points"]
        assert wear["low"] < wear["value"] < wear["high"]
        errors.append(wear["value"] - site.loss_points("P3", before))
        errors += [
            entry["efficiency_loss_points"] - site.loss_points(entry["id"]) for entry in result["pumps"][:3]
        ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.5


def test_a_healthy_season_raises_nothing(tmp_path):
    result = plant(days=100, step_s=3600).replay(tmp_path)
    assert (result["alarms"], health(result, "P1")["status"]) == ([], "good")


def test_slow_wear_does_not_drag_the_baseline_along_and_is_forecast_and_priced(tmp_path):
    station = stations.station(
        economics={"price_per_kwh": 0.2}, pump_models={"D125-400V": {"overhaul_cost": 3000}}
    )
    site = plant(station, offset_points=0, drift=0)
    before = site.wear("P1", "friction", 1e-3)
    for _ in range(50):
        site.wear("P1", "friction", 0.05)
        site.run(1)
    result = site.replay(tmp_path)
    found = health(result, "P1")
    assert found["wear_points"]["value"] == pytest.approx(site.loss_points("P1", before), abs=0.5)
    assert [pump for pump, _ in alarms(result)] == ["P1"]
    assert found["points_per_month"] == pytest.approx(1.3, abs=0.35)
    limit = found["limits"]["efficiency"]
    assert not limit["reached"]
    assert "2024-01-24" < limit["earliest"] <= limit["expected"] <= limit["latest"] < "2024-03-01"
    monthly_kwh = result["pumps"][0]["energy_kwh"] * 30.44 / 70
    assert found["lost_kwh_per_month"] == pytest.approx(monthly_kwh * 2.5 / 80, rel=0.3)
    assert found["overhaul_payback_months"] == pytest.approx(3000 / (0.2 * found["lost_kwh_per_month"]))
    assert found["overhaul_at"] > limit["expected"]


@pytest.mark.parametrize("days_to_drift", [1, 25])
def test_a_fault_common_to_all_pumps_points_at_the_meter(healthy, tmp_path, days_to_drift):
    site = healthy()
    for _ in range(days_to_drift):
        site.gains[0] *= 0.95 ** (1 / days_to_drift)
        site.run(1)
    assert codes(site.run(8).replay(tmp_path)) == [("instrument_drift", None)]


def test_once_the_meters_are_trusted_a_common_loss_is_wear(tmp_path):
    site = plant(stations.station("mixed-4", health={"trust_instruments": True}), offset_points=0.5)
    for unit in site.units:
        unit.condition.leakage = 0.04
    assert {pump for pump, _ in alarms(site.run(8).replay(tmp_path))} == {"P1", "P2", "P3", "P4"}


def test_a_passing_check_valve_takes_the_blame_off_the_running_pumps(healthy, tmp_path):
    site = healthy()
    site.plant.pumps["P2"].condition.valve_leak = 0.05
    result = site.run(10).replay(tmp_path)
    (alarm,) = [alarm for alarm in result["alarms"] if alarm["active"]]
    assert (alarm["code"], alarm["pump"]) == ("check_valve", "P2")
    assert alarm["facts"]["flow"] == pytest.approx(0.05 * 230 * (42 / 51) ** 0.5, rel=0.3)


def test_clogging_costs_flow_and_power_together(tmp_path):
    site = plant(stations.station(), offset_points=0.5)
    site.plant.pumps["P1"].condition.clogging = 0.1
    assert health(site.run(4).replay(tmp_path), "P1")["cause"] == "clogging"


def test_lost_head_with_no_suction_margin_is_cavitation(tmp_path):
    station = stations.station(
        system={"suction": {"pump_level_m": 7, "water_level_m": 0}},
        pump_models={"D125-400V": {"npsh_required_m": {"polynomial": [5]}}},
    )
    site = plant(station, offset_points=0.5)
    site.plant.pumps["P1"].condition.clogging = 0.1
    assert health(site.run(4).replay(tmp_path), "P1")["cause"] == "cavitation"


@pytest.mark.parametrize(("kind", "code"), [("centrifugal", "degradation_severe"), ("axial", "degradation")])
def test_an_axial_pump_is_judged_by_head(tmp_path, kind, code):
    site = WearingPlant(stations.station(pump_models={"D125-400V": {"type": kind}}), 1, offset_points=0)
    site.plant.pumps["P1"].condition.leakage = 0.06
    result = site.run(3).replay(tmp_path)
    assert 2 < health(result, "P1")["head_loss_pct"]["value"] < 7
    assert codes(result)[-1] == (code, "P1")


@pytest.mark.parametrize(
    ("installed", "expected"), [("2023-01-01", [("degradation", "P1")]), ("2003-01-01", [])]
)
def test_the_floor_falls_with_age(tmp_path, installed, expected):
    station = stations.station(
        pump_models={"D125-400V": {"efficiency_floor_pct": 82}}, pumps={0: {"installed": installed}}
    )
    site = WearingPlant(station, 1, offset_points=0)
    site.plant.pumps["P1"].condition.power_scale = 1.03
    assert codes(site.run(3).replay(tmp_path)) == expected


def test_a_pump_that_has_hardly_run_has_not_enough_evidence(tmp_path):
    result = plant(stations.station(), days=0.1).replay(tmp_path)
    assert (health(result, "P3")["status"], result["pumps"][2]["efficiency_loss_points"]) == (
        "not_enough_evidence",
        None,
    )


@pytest.fixture
def worn(healthy, tmp_path):
    site = healthy()
    site.wear("P3", "friction", 4.0)
    return site.run(5).replayed(tmp_path).health


def test_health_survives_a_restart_even_with_pumps_reordered_but_not_an_edited_data_sheet(worn):
    content = stations.data("mixed-4", pump_models={"old": {"head_m": {"polynomial": [64, 0, -0.00028]}}})
    content["pumps"].reverse()
    again = HealthMonitor(stations.build(content))
    again.restore(json.loads(json.dumps(worn.dump())))
    assert again.report("P3") == worn.report("P3")
    assert again.report("P3")["status"] == "warning"
    assert again.report("P2")["status"] == "not_enough_evidence"


def test_an_overhaul_starts_a_new_baseline(worn):
    other = worn.report("P1")
    worn.record_overhaul("P3")
    assert (worn.findings, worn.report("P3")["baseline_at"], worn.report("P1")) == ([], None, other)


def test_fit_prints_curves_that_the_station_file_takes(cli, tmp_path):
    site = WearingPlant(stations.station(), 3, offset_points=0, drift=0)
    site.plant.pumps["P1"].condition.head_scale, site.plant.pumps["P1"].condition.power_scale = 0.96, 1.04
    models = cli("fit", "town-35k", site.run(10).save(tmp_path / "log.csv"), "--json").json["pump_models"]
    sheet, fitted = (
        stations.station().pumps[0],
        stations.station(pump_models=models, pumps={0: {"model": "P1-installed"}}).pumps[0],
    )
    assert fitted.head_at(280, 0.85) == pytest.approx(0.96 * sheet.head_at(280, 0.85), rel=0.006)
    assert fitted.input_power_kw(280, 0.85) == pytest.approx(
        0.96 * 1.04 * sheet.input_power_kw(280, 0.85), rel=0.006
    )


@pytest.mark.parametrize("seed", range(2))
def test_leakage_in_the_pump_that_always_runs_is_not_taken_for_a_valve(tmp_path, seed):
    site = plant(stations.station(), seed, step_s=3600)
    for _ in range(20):
        site.plant.pumps["P1"].condition.leakage += 0.002
        site.run(3)
    result = site.replay(tmp_path)
    assert {(code.partition("_")[0], pump) for code, pump in codes(result)} == {("degradation", "P1")}
    assert result["alarms"][-1]["active"]
