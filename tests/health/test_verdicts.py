"""As first found and since then, with all instruments and with few."""

import json

import pytest

from pumpwarden.health.instruments import instruments
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.health.tolerance import AsFound, tolerance_of
from tests.support import stations
from tests.support.needs import shared
from tests.support.wear import WearingPlant, alarms

TOWN = stations.station(economics={"price_per_kwh": 0.2})
NO_METER, NO_GAUGE = ("station.flow_m3h",), ("station.head_m",)


def found_as(station=TOWN, **condition):
    site = WearingPlant(station, 1, step_s=3600, offset_points=0, drift=0)
    vars(site.plant.pumps["P1"].condition).update({"head_scale": 1.0} | condition)
    return site.run(15)


def first(result):
    return result["pumps"][0]["health"]


def test_a_new_pump_at_the_edge_of_its_tolerance_is_good_until_it_wears(tmp_path):
    site = found_as(head_scale=0.96, power_scale=1.045)
    result = site.replay(tmp_path)
    health = first(result)
    assert (health["status"], health["as_found"]["verdict"], result["alarms"]) == (
        "good",
        "within_tolerance",
        [],
    )
    assert (health["as_found"]["head_pct"], health["as_found"]["efficiency_pct"]) == pytest.approx(
        (-4, -4.3), abs=0.4
    )
    assert (health["change"]["verdict"], health["wear_kwh_per_month"]) == ("no_wear_found", 0)
    assert not health["limits"]["efficiency"]["reached"]
    site.wear("P1", "friction", 2.0)
    health = first(site.run(9).replay(tmp_path))
    assert (health["status"], health["as_found"]["verdict"], health["change"]["verdict"]) == (
        "warning",
        "within_tolerance",
        "worn",
    )
    assert health["wear_money_per_month"] == pytest.approx(0.2 * health["wear_kwh_per_month"])
    assert health["wear_kwh_per_month"] == pytest.approx(health["lost_kwh_per_month"] * 2 / 5.4, rel=0.3)


def test_the_same_pump_fails_a_tighter_grade(tmp_path):
    station = stations.station(pump_models={"D125-400V": {"acceptance_grade": "1B"}})
    as_found = first(found_as(station, head_scale=0.96, power_scale=1.045).replay(tmp_path))["as_found"]
    assert (as_found["grade"], as_found["outside"]) == ("1B", ["curve", "efficiency"])


@pytest.mark.slow
@pytest.mark.parametrize(("without", "scale"), [((), 1.13), (NO_GAUGE, 1.13), (NO_METER, 1.25)])
def test_a_pump_far_outside_is_not_good_and_not_worn(tmp_path, without, scale):
    health = first(found_as(power_scale=scale).replay(tmp_path, without))
    assert (health["status"], health["as_found"]["verdict"], health["change"]["verdict"]) == (
        "warning",
        "outside_tolerance",
        "no_wear_found",
    )
    assert health["as_found"]["power_pct"] == pytest.approx(100 * (scale - 1), abs=1)


@pytest.mark.slow
def test_the_real_pumps_that_draw_more_than_their_data_sheets_are_not_good(cli):
    result = cli(
        "replay", shared("stations/blominmaki.yaml"), shared("data/blominmaki-8-days.xlsx"), "--json"
    ).json
    healths = {pump["id"]: pump["health"] for pump in result["pumps"]}
    assert (healths["P14"]["status"], healths["P14"]["cause"]) == ("warning", "as_found")
    assert healths["P14"]["as_found"]["power_pct"] == pytest.approx(13, abs=1)
    assert "good" not in {health["status"] for health in healths.values()}
    assert result["alarms"] == []


@pytest.mark.parametrize(
    ("found", "outside"),
    [
        (AsFound(-12, -4.9, -4.9, 0), []),  # On a flat curve, it passes by its head.
        (AsFound(-7.9, -9, 0, 0), []),  # On a steep one, by its flow.
        (AsFound(-8.1, -5.1, 0, 0), ["curve"]),
        (AsFound(0, 0, -5.1, 5.4), ["efficiency"]),
        (AsFound(0, 0, 9, -8), ["efficiency"]),
        (AsFound(power_pct=8.1), ["power"]),
        (AsFound(power_pct=8.1, noise_pct=0.2), []),
    ],
)
def test_the_tolerance_cross_of_grade_2b(found, outside):
    assert found.outside(tolerance_of(TOWN, TOWN.pumps[0])) == outside


@pytest.mark.slow
@pytest.mark.parametrize(("without", "cause"), [(NO_METER, "mechanical"), (NO_GAUGE, "mechanical_or_leak")])
def test_five_percent_more_power_is_found_with_an_instrument_missing_and_kept_over_a_restart(
    tmp_path, without, cause
):
    site = WearingPlant(TOWN, 4, harsh=True).run(8)
    assert first(site.replay(tmp_path, without))["status"] == "not_enough_evidence"
    site.plant.pumps["P1"].condition.power_scale *= 1.05
    run = site.run(6).replayed(tmp_path, without)
    result = run.to_json()
    ((pump, day),) = alarms(result)
    assert (pump, 8 < day < 13, first(result)["cause"], first(result).get("wear_points")) == (
        "P1",
        True,
        cause,
        None,
    )
    assert first(result)["change"]["power_pct"] == pytest.approx(5, abs=0.7)
    again = HealthMonitor(TOWN)
    again.restore(json.loads(json.dumps(run.health.dump())))
    assert (again.report("P1"), again.findings) == (run.health.report("P1"), run.health.findings)


@pytest.mark.slow
def test_power_that_rises_in_every_pump_is_put_down_to_an_instrument(tmp_path):
    site = WearingPlant(stations.station("mixed-4"), 4, step_s=1800).run(10)
    for unit in site.units:
        unit.condition.power_scale *= 1.05
    result = site.run(8).replay(tmp_path, NO_METER)
    assert [alarm["code"] for alarm in result["alarms"] if alarm["active"]] == ["instrument_drift"]


def test_check_says_what_each_further_instrument_would_add(cli, tmp_path):
    columns = {"station.level_m": "L"} | {f"P{at}.running": f"R{at}" for at in (1, 2, 3)}
    content = stations.data("sewage-3", log={"columns": columns})
    found = cli("check", stations.save(tmp_path, content), "--json").json["instruments"]
    adds = {each["instrument"].split(",")[0]: "; ".join(each["adds"]) for each in found["further"]}
    assert "a pump that loses flow" in found["shows"]
    assert any("efficiency" in what for what in found["cannot_show"])
    assert adds["each motor's current"] == "a rag, told from wear"
    assert "kWh/m³" in adds["each pump's power"]
    assert adds["a pressure gauge on the discharge"] == "a partly blocked main, told from worn pumps"
    assert "With each motor's current: a rag" in cli("check", tmp_path / "station.yaml").out
    assert instruments(stations.station("sewage-3")) is None
