import random
from datetime import datetime, timedelta

import pytest

from tests.support.needs import shared

HEADER = "time,station.flow_m3h,station.head_m,P1.frequency_hz,P1.power_kw,P2.power_kw,P3.power_kw"
HEALTHY = "331.4,24.36,43.54,29.6,0,0"


def replay(cli, tmp_path, rows, header=HEADER):
    """`rows` maps minutes to cells."""
    start = datetime.fromisoformat("2024-03-01T00:00:00+03:00")
    lines = [f"{(start + timedelta(minutes=minute)).isoformat()},{cells}" for minute, cells in rows.items()]
    (tmp_path / "log.csv").write_text("\n".join([header, *lines]))
    return cli("replay", "town-35k", tmp_path / "log.csv", "--json").json


def test_a_real_stations_export(cli):
    result = cli(
        "replay", shared("stations/blominmaki.yaml"), shared("data/blominmaki-8-days.xlsx"), "--json"
    ).json
    pumps = {pump["id"]: pump for pump in result["pumps"]}
    assert (result["energy_kwh"], result["hours"]) == (pytest.approx(118_141, abs=1), 192)
    assert result["volume_m3"] == pytest.approx(933_300, rel=0.005)
    expected = {"P11": 1.03, "P14": 1.13, "P21": 1.04, "P22": 1.12, "P23": 1.09, "P24": 1.05}
    assert {name: pumps[name]["power_ratio"] for name in expected} == pytest.approx(expected, abs=0.012)
    assert (pumps["P13"]["run_hours"], pumps["P13"]["power_ratio"], pumps["P13"]["efi"]) == (0, None, None)
    assert {pump["efficiency_loss_points"] for pump in pumps.values()} == {None}
    assert "head is estimated" in result["notes"][0]
    assert "Pipe loss cannot be told from wear" in result["notes"][0]


def test_a_healthy_pump(cli, tmp_path):
    result = replay(cli, tmp_path, dict.fromkeys(range(0, 600, 10), HEALTHY))
    assert (result["hours"], result["energy_kwh"], result["volume_m3"]) == pytest.approx((10, 296, 3314))
    pump = result["pumps"][0]
    assert (pump["power_ratio"], pump["efi"]) == pytest.approx((1.0, 0.116), abs=0.005)
    assert pump["efficiency_loss_points"] == pytest.approx(0, abs=0.3)
    assert result["alarms"] == []


def test_both_condition_limits_together_advise_taking_the_pump_out(cli, tmp_path):
    result = replay(cli, tmp_path, dict.fromkeys(range(0, 1440, 10), "305,24.36,43.54,29.6,0,0"))
    (alarm,) = result["alarms"]
    assert (alarm["code"], alarm["pump"], alarm["raised_at"][-6:]) == ("degradation_severe", "P1", "+03:00")
    assert result["pumps"][0]["efficiency_loss_points"] == pytest.approx(81.0 - 79.7 * 305 / 331.4, abs=0.3)


def test_one_limit_alone_is_a_warning(cli, tmp_path):
    (alarm,) = replay(cli, tmp_path, dict.fromkeys(range(0, 1440, 10), "331.4,24.36,43.54,32,0,0"))["alarms"]
    assert (alarm["code"], alarm["facts"]["cause"]) == ("degradation", "mechanical")


def test_rows_over_a_start_or_stop_count_in_totals_but_not_against_the_curves(cli, tmp_path):
    cycle = ["0,22,0,0,0,0", "200,23,30,27,0,0", HEALTHY, HEALTHY, "250,24,40,28,0,0"]
    result = replay(cli, tmp_path, {15 * at: cycle[at % 5] for at in range(200)})
    assert result["energy_kwh"] == pytest.approx(40 * (27 + 2 * 29.6 + 28) / 4)
    assert (result["pumps"][0]["power_ratio"], result["alarms"]) == (pytest.approx(1.0, abs=0.005), [])


def test_a_gap_and_an_unknown_cell_are_missing_and_reported(cli, tmp_path):
    rows = dict.fromkeys([*range(0, 60, 10), *range(600, 660, 10)], HEALTHY) | {
        20: "331.4,24.36,43.54,Bad,0,0"
    }
    result = replay(cli, tmp_path, rows)
    assert (result["hours"], result["energy_kwh"]) == pytest.approx((2, 29.6 * 11 / 6))
    assert result["specific_energy_kwh_m3"] == pytest.approx(29.6 / 331.4)
    assert any("9.00 h are missing" in note for note in result["notes"])
    assert any("power is not wholly known for 0.17 h" in note for note in result["notes"])


def test_what_is_not_logged_is_null(cli, tmp_path):
    result = replay(cli, tmp_path, dict.fromkeys(range(0, 60, 10), "300"), header="time,station.flow_m3h")
    assert (result["volume_m3"], result["energy_kwh"], result["pumps"][0]["run_hours"]) == (
        pytest.approx(300),
        None,
        None,
    )


def test_units_in_the_header_are_converted(cli, tmp_path):
    header = "time,station.flow_m3h (L/s),station.power_kw (W)"
    result = replay(cli, tmp_path, dict.fromkeys(range(0, 60, 10), "100,30000"), header=header)
    assert (result["volume_m3"], result["energy_kwh"]) == pytest.approx((360, 30))


def test_standby_pumps_may_be_left_out_of_the_log(cli, tmp_path):
    rows = dict.fromkeys(range(0, 1440, 10), "305,24.36,43.54,29.6") | dict.fromkeys(
        range(1440, 1500, 10), "515.6,27.72,41.25,19.3"
    )
    result = replay(cli, tmp_path, rows, header=HEADER.removesuffix(",P2.power_kw,P3.power_kw"))
    first, second, _ = result["pumps"]
    assert [alarm["pump"] for alarm in result["alarms"]] == ["P1"]
    assert (first["volume_m3"], second["energy_kwh"], second["run_hours"]) == (
        pytest.approx(305 * 24),
        None,
        None,
    )
    assert any("no column for P2, P3" in note for note in result["notes"])


def test_with_no_flow_nothing_is_called_good(cli, tmp_path):
    rows = dict.fromkeys(range(0, 30 * 1440, 60), "24.36,43.54,33.5,0,0")
    result = replay(cli, tmp_path, rows, header=HEADER.replace("station.flow_m3h,", ""))
    assert result["pumps"][0]["health"]["status"] == "not_enough_evidence"
    assert any("without station.flow_m3h" in note for note in result["notes"])


def test_a_meter_that_freezes_in_a_log_is_not_believed_or_blamed_on_the_pump(cli, tmp_path):
    noise = random.Random(1)

    def row(minute):
        flow = 305 if minute >= 600 else round(noise.gauss(331.4, 1), 1)
        return f"{flow},{24.36 + minute % 3 / 100},43.54,29.6,0,0"

    result = replay(cli, tmp_path, {minute: row(minute) for minute in range(0, 2880, 10)})
    assert result["alarms"] == []
    assert any("228 frozen values of station.flow_m3h" in note for note in result["notes"])
