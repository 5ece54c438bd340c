"""The station file's tanks, volumes, boreholes, prices and rules of planning, and the offline commands on them."""

import re

import pytest

from benchmarks import blominmaki
from pumpwarden.errors import InputError
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.station.load import load_station
from tests.study.parts import use_coarse_grid
from tests.support import stations, storage
from tests.support.needs import shared
from tests.support.stations import data


def tower(**changes):
    return data("tower-3", **changes)


def zone(**keys):
    return tower(economics={"zones": [{"price_per_kwh": 1} | keys]})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tower(system={"tank": {"area_m2": None}}), "give area_m2 or volume_m3"),
        (tower(system={"tank": {"volume_m3": {"points": [[0, 0], [1, 9]]}}}), "keep one of the two"),
        (storage.tunnel(system={"volume_m3": {"points": [[0, 50], [1, 9]]}}), "volume must rise with level"),
        (tower(system={"tank": {"max_level_m": 1}}), "above min_level_m"),
        (tower(system={"max_head_m": 48}), "with the tank full"),
        (data("sewage-3", system={"tank": tower()["system"]["tank"]}), "belongs to kind: network"),
        (tower(control={"start_level_m": 5.9}), "min, low, start, stop and max level must rise"),
        (tower(control={"target": "constant", "head_m": 50}), "a tank sets the head itself"),
        (tower(planning={"draw_down_level_m": 2}), "it belongs to a wet well"),
        (tower(planning={"turnover_pct": 70}), "has room for 60 %"),
        (tower(planning={"holidays": "XX"}), "no holidays are known for 'XX'"),
        (data(planning={"enabled": True}), "a schedule needs system.tank"),
        (storage.wellfield(system={"tank": None}), "a system.tank to fill"),
        (storage.wellfield(system={"rest_level_m": 20}), "none is shared"),
        (data(log={"columns": {"station.tank_level_m": "LT1"}}), "this signal needs system.tank"),
        (zone(start="22:10"), "write a quarter-hour"),
        (zone(start=6, end="06:00"), "it equals start"),
        (zone(days=["holiday"]), "needs planning.holidays"),
        (tower(economics={"price_per_kwh": None}), "add the price outside these zones"),
        (
            tower(economics={"day_ahead": {"url": "https://anna:pw@127.0.0.1/p"}}),
            "a password goes into token",
        ),
    ],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stations.build(content)


def test_times_of_day_need_no_quotes(tmp_path):
    path = stations.save(tmp_path, tower(economics=None))
    path.write_text(
        path.read_text()
        + "economics: {price_per_kwh: 1, zones: [{start: 22:00, end: 06:00, price_per_kwh: 0}]}"
    )
    assert load_station(path).file.economics.mean_price_per_kwh == pytest.approx(2 / 3)


def test_level_is_the_tanks_in_plan_and_guard(cli):
    for level_m in (2, 5):
        (point,) = cli("plan", "tower-3", "--flow", 250, "--level", level_m, "--json").json["points"]
        assert point["head_m"] == pytest.approx(44 + level_m + 3e-5 * 250**2)
    assert cli("plan", "tower-3", "--flow", 40, "--json").json["points"][0]["fallback"] == "cycling"
    full = cli("guard", "tower-3", "--set", "P3=50", "--level", 6, "--json")
    assert (full.code, [each["rule"] for each in full.json["violations"]]) == (1, ["tank_full"])


def test_each_borehole_adds_its_own_lift_and_drawdown(cli, tmp_path):
    path = stations.save(tmp_path, storage.wellfield())
    for name, lift_m, yield_m3h_per_m in (("W1", 0, 12), ("W2", 5, 6)):
        flow = cli("guard", path, "--set", f"{name}=50", "--level", 2, "--json").json["flow_m3h"]
        needed_m = 70 + 2 + lift_m + flow / yield_m3h_per_m + 4e-4 * flow**2
        assert 125 - 0.15 * flow - 0.0075 * flow**2 == pytest.approx(needed_m)


@pytest.mark.slow
@pytest.mark.parametrize(
    "content", [tower(), storage.wellfield(), storage.tunnel()], ids=["tank", "boreholes", "tunnel"]
)
def test_every_offline_command_takes_storage(cli, tmp_path, monkeypatch, content):
    use_coarse_grid(monkeypatch)
    path, station = stations.save(tmp_path, content), stations.build(content)
    flow_m3h = station.pumps[0].curves.best_m3h
    (demand := tmp_path / "demand.csv").write_text(
        f"time,flow_m3h\n2025-01-06 00:00,{flow_m3h / 2}\n2025-01-07 00:00,{flow_m3h}"
    )
    assert cli("check", path, "--json").json["valid"]
    assert cli("energy", path, "--demand", demand, "--json").json["volume_m3"] == pytest.approx(18 * flow_m3h)
    assert cli("study", path, "--demand", demand, "--json").json["ways"]


def test_check_says_when_prices_cannot_be_used(cli, tmp_path):
    path = stations.save(tmp_path, data("sewage-3", economics=tower()["economics"]))
    assert "not_planned" in [each["code"] for each in cli("check", path, "--json").json["warnings"]]


def test_check_warns_of_a_tiny_tank_and_a_missing_price_file(cli, tmp_path):
    content = tower(system={"tank": {"area_m2": 2}}, economics={"day_ahead": {"file": "gone.csv"}})
    warnings = cli("check", stations.save(tmp_path, content), "--json").json["warnings"]
    assert {"tank_volume", "no_prices"} <= {each["code"] for each in warnings}


def test_no_borehole_is_planned_or_allowed_beyond_its_yield(cli, tmp_path):
    path = stations.save(
        tmp_path, storage.wellfield(pumps={1: {"borehole": {"specific_yield_m3h_per_m": 2}}})
    )
    verdict = cli("guard", path, "--set", "W2=50", "--json").json
    assert ("W2", "dry_run") in [(each["pump"], each["rule"]) for each in verdict["violations"]]
    (point,) = cli("plan", path, "--flow", 200, "--json").json["points"]
    assert point["pumps"][1]["flow_m3h"] < 2 * 17
    assert "--level: 40 m is not between" in cli("guard", path, "--set", "W1=50", "--level", 40).err


def test_fit_learns_pumps_from_a_level_where_no_head_is_logged(cli, tmp_path):
    true = stations.station("tower-3", system={"static_head_m": 48})
    rows = ["time,station.tank_level_m,P1.frequency_hz,P1.flow_m3h,P1.power_kw,P2.frequency_hz,P3.running"]
    for at in range(48):
        regime = on_system(true.at(2 + at / 16), {"P1": 0.97})
        rows.append(
            f"{storage.MONDAY + 900 * at:.0f},{2 + at / 16},48.5,{regime.flow_m3h},{1.1 * regime.power_kw},0,0"
        )
    (log := tmp_path / "log.csv").write_text("\n".join(rows))
    found = cli("fit", "tower-3", log, "--json").json
    pumps = {at: {"model": f"P{at + 1}-installed"} for at in range(3)}
    fitted = stations.station("tower-3", pump_models=found["pump_models"], pumps=pumps)
    got, wanted = (on_system(each.at(4), {"P1": 0.97}) for each in (fitted, true))
    assert (got.flow_m3h, got.power_kw) == pytest.approx((wanted.flow_m3h, 1.1 * wanted.power_kw), rel=0.005)
    assert "its like pumps'" in found["notes"][1]


@pytest.mark.slow
def test_fit_brings_blominmaki_within_two_percent_of_its_meters():
    shared("data/blominmaki-8-days.xlsx")
    assert abs(blominmaki.energy_error(blominmaki.station(blominmaki.fitted_models()))) < 0.02
