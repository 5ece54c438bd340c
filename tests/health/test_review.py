import json
from datetime import datetime

import pytest

from pumpwarden.health.diagnosis import SystemWatch
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.health.windows import Window
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.sensing.counter import Counter
from pumpwarden.sensing.measure import measure
from pumpwarden.station.signals import Reading, Snapshot
from tests.support import stations

HEADER = "month,pump,hours,volume_m3,lower_level_m,upper_level_m,counter_start,counter_end,counter_ratio,mean_power_kw"
# P2 at 351.2 m³/h and 26.53 m takes 33.2 kW, by the published table.
TOWN = stations.data(pumps={1: {"pipe_resistance_m_per_m3h2": 4.53 / 351.2**2}})


def reviews(cli, tmp_path, *rows, header=HEADER, station=TOWN):
    (tmp_path / "sheet.csv").write_text("\n".join([header, *rows]))
    return cli("review", stations.save(tmp_path, station), tmp_path / "sheet.csv", "--json")


def test_a_month_by_hand(cli, tmp_path):
    (month,) = reviews(cli, tmp_path, "2026-01,P2,500,175600,100,122,1000,1083,200,33.2").json["reviews"]
    (pump,) = month["pumps"]
    assert pump["unit_efficiency_pct"] == pytest.approx(100 * 9.81 * 351.2 / 3600 * 22 * 500 / 16_600)
    assert pump["pipe_efficiency_pct"] == pytest.approx(100 * 22 / 26.53)
    assert pump["efficiency_pct"] == pytest.approx(80.39, abs=0.15)
    assert pump["energy_by_water_kwh"] == pytest.approx(16_600, rel=0.002)
    assert pump["norm_kwh_per_1000_m3"] == pytest.approx(2.725 * 22 / (0.8039 * 0.95 * 22 / 26.53), rel=0.001)
    assert (pump["findings"], pump["drop_points"]) == ([], None)


def test_the_norm_rises_with_the_age_of_pump_and_pipes(cli, tmp_path):
    old = stations.merged(
        TOWN, {"system": {"installed": "2006-01-01"}, "pumps": {1: {"installed": "2016-01-01"}}}
    )
    (month,) = reviews(cli, tmp_path, "01.2026,P2,500,175600,100,122,1000,1083,200,33.2", station=old).json[
        "reviews"
    ]
    assert month["pumps"][0]["norm_kwh_per_1000_m3"] == pytest.approx(
        2.725 * (22 + 1.2 * 4.53) / (0.7739 * 0.95), rel=0.001
    )


def test_a_drop_is_told_from_a_wrong_meter(cli, tmp_path):
    months = reviews(
        cli,
        tmp_path,
        "2026-02,P2,500,175600,100,122,1083,1169,200,34.4",
        "2026-01,P2,500,175600,100,122,1000,1083,200,33.2",
        "2026-03,P2,500,175600,100,122,1169,1270,200,34.4",
    ).json["reviews"]
    assert [[found["code"] for found in month["pumps"][0]["findings"]] for month in months] == [
        [],
        ["degradation_review"],
        ["energy_balance"],
    ]
    assert months[1]["pumps"][0]["drop_points"] == pytest.approx(2.8, abs=0.1)


def test_a_station_volume_is_shared_by_the_curves_so_that_the_worn_pump_shows(cli, tmp_path):
    header = "month,pump,hours,station_volume_m3,head_m,mean_power_kw"
    (month,) = reviews(
        cli, tmp_path, "2026-01,P2,200,140480,26.53,33.2", "2026-01,P3,200,,26.53,37", header=header
    ).json["reviews"]
    assert [pump["efficiency_loss_points"] for pump in month["pumps"]] == pytest.approx([0, 8.2], abs=0.2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("January,P2,500,175600,100,122,1,2,1,33", "is no month"),
        ("2026-01,P7,500,175600,100,122,1,2,1,33", "no pump 'P7'"),
        ("2026-01,P2,900,175600,100,122,1,2,1,33", "hours must be"),
        ("2026-01,P2,500,,100,122,1,2,1,33", "give its volume_m3"),
        ("2026-01,P2,500,175600,122,100,1,2,1,33", "must lie above"),
    ],
)
def test_a_bad_row_is_named(cli, tmp_path, row, message):
    result = reviews(cli, tmp_path, row)
    assert (result.code, "sheet.csv:2: " in result.err, message in result.err) == (2, True, True)


def test_a_counter_that_wraps_or_is_replaced_gives_no_negative_or_huge_energy():
    counter, readings = (
        Counter(most_per_hour=100),
        [65_533, 65_534, 65_535, 0, 1, 900_000, 900_001, None, 0, 900_002, 900_003],
    )
    assert [counter.added(60 * at, value) for at, value in enumerate(readings)] == [
        None,
        1,
        1,
        None,
        1,
        None,
        1,
        None,
        None,
        None,
        1,
    ]


def live_day(health, date, power_kw, estimated=()):
    """P1 at one duty, read every ten minutes. Its head is only estimated in the readings numbered in `estimated`."""
    station, start = stations.station(), datetime.fromisoformat(f"{date}T00:00+03:00").timestamp()
    optimum = Optimum(station)
    for step in range(144):
        time = start + 600 * step
        values = {"station.flow_m3h": 331.4, "P1.frequency_hz": 43.54, "P1.power_kw": power_kw}
        values |= {"P1.energy_kwh": power_kw * step / 6, "P2.running": 0, "P3.running": 0}
        values |= {} if step in estimated else {"station.head_m": 24.36}
        snapshot = Snapshot(
            time, time, {name: Reading(value, "good", time) for name, value in values.items()}
        )
        health.account(snapshot, Assessment(station, optimum, measure(station, snapshot), ["P1"]), False)
    return start


def restarted(health):
    again = HealthMonitor(stations.station())
    assert again.ledger.restore(json.loads(json.dumps(health.ledger.dump()))) == []
    return again


def grounds(health):
    return [(found.code, found.facts.get("ground")) for found in health.summary.findings]


def test_the_live_review_catches_up_after_downtime_and_runs_once():
    health = HealthMonitor(stations.station())
    live_day(health, "2026-01-20", 29.6)
    later = live_day(health, "2026-02-20", 31.0) + 60 * 86_400
    health = restarted(health)
    before = health.summary
    assert health.summary is before
    january, february = health.ledger.close_months(later)
    assert (january["month"], february["month"]) == ("2026-01", "2026-02")
    assert [january["pumps"][0][f"energy_by_{way}_kwh"] for way in ("water", "counter", "power")] == (
        pytest.approx([29.6 * 143 / 6] * 3, rel=0.003)
    )
    assert grounds(health) == grounds(restarted(health)) == [("degradation_review", "monthly_drop")]
    assert [summary.reports["P1"]["status"] for summary in (before, health.summary)] == [
        "not_enough_evidence",
        "warning",
    ]
    assert not health.ledger.close_months(later)
    health.record_overhaul("P1")
    assert grounds(health) == []


@pytest.mark.parametrize(("estimated", "judged"), [([143], True), (range(143), False), (range(30), False)])
def test_a_month_counts_as_estimated_by_its_share_and_not_by_its_last_reading(estimated, judged):
    health = HealthMonitor(stations.station())
    start = live_day(health, "2026-01-20", 35.0, estimated)
    health = restarted(health)
    health.ledger.close_months(start + 30 * 86_400)
    assert grounds(health) == [("degradation_review", "efficiency_below")] * judged


def test_a_month_with_an_impossible_efficiency_has_none_and_is_not_compared_with_the_next(cli, tmp_path):
    rows = ("2026-01,P2,500,175600,100,122,1000,1083,100,", "2026-02,P2,500,175600,100,122,1083,1166,200,")
    wrong, right = (month["pumps"][0] for month in reviews(cli, tmp_path, *rows).json["reviews"])
    assert (wrong["efficiency_pct"], wrong["findings"][0]["code"]) == (None, "energy_balance")
    assert (right["drop_points"], right["findings"]) == (None, [])


def test_a_rougher_main_moves_the_system_curve():
    station = stations.station("sewage-3")
    watch = SystemWatch(station)
    for extra_m in (0.3, 1.5):
        for _ in range(5 * 24):
            watch.add(
                Window(0, 3600, 1, {}, 200, station.required_head_m(200, 2) + extra_m, None, 2, None, False)
            )
        assert watch.change_m(0.04) == (None if extra_m < 1 else pytest.approx(1.2, abs=0.02))


def test_duty_and_standby_do_not_share_the_main(cli, tmp_path):
    rows = [f"2026-01,{pump},350,{350 * 351.2},100,123.875,0,{350 * 33.2},1," for pump in ("P2", "P3")]
    (month,) = reviews(cli, tmp_path, *rows, station=stations.data()).json["reviews"]
    assert [pump["efficiency_pct"] for pump in month["pumps"]] == pytest.approx([80.39] * 2, abs=0.15)
