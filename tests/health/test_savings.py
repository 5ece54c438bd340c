"""Verified savings, on logs whose true saving is known. benchmarks/savings.py has them on the plant."""

import math
import random
from datetime import UTC, datetime

import numpy as np
import pytest

from pumpwarden.health.baseline import student_t
from pumpwarden.health.savings import Hours, verify
from pumpwarden.replay.counters import CounterRates
from tests.support import stations

TOWN = stations.station()
MARCH = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
NIGHT = {
    "price_per_kwh": 0.2,
    "currency": "EUR",
    "zones": [{"start": "00:00", "end": "06:00", "price_per_kwh": 0.1}],
}


def hourly(seed, saving=0.0, days=(21, 14), volume=1.0, inlet_m=0.0, noise=0.02):
    """Rows of hour, flow, inlet head and power, and the true saving. After the baseline, volume and inlet move."""
    rng, rows, saved_kwh, busy, error = random.Random(seed), [], 0.0, 0.0, 0.0
    for day in range(-days[0], days[1]):
        busy, error = 0.6 * busy + rng.gauss(0, 0.04), 0.4 * error + rng.gauss(0, noise)
        inlet = 10 + rng.gauss(0, 0.2) + inlet_m * (day >= 0)
        for hour in range(24):
            flow_m3h = 300 * (1 + busy) * (volume if day >= 0 else 1) * (1 + 0.3 * math.sin(hour / 3.8))
            power_kw = (2 + flow_m3h * (50 - inlet + 6e-5 * flow_m3h**2) / 367 / 0.75) * (1 + error)
            saved_kwh += power_kw * saving * (day >= 0)
            rows.append((24 * day + hour, flow_m3h, inlet, power_kw * (1 - saving * (day >= 0))))
    return rows, saved_kwh


def verified(rows):
    hour, flow_m3h, inlet_m, power_kw = np.array(rows).T
    none, one = np.full(len(hour), np.nan), np.ones(len(hour))
    hours = Hours(
        MARCH + 3600 * hour,
        hour // 24,
        hour % 24,
        one,
        power_kw,
        none,
        flow_m3h,
        -inlet_m,
        none,
        none,
        0 * one,
    )
    return verify(TOWN, hours, hour < 0, hour >= 0)


def savings(cli, folder, header, rows, *flags, **changes):
    lines = [
        ",".join([datetime.fromtimestamp(MARCH + 3600 * hour, UTC).isoformat(), *map(str, cells)])
        for hour, *cells in rows
    ]
    (folder / "log.csv").write_text("\n".join([f"time,{header}", *lines]))
    station = stations.save(folder, stations.data(timezone="UTC", **changes))
    return cli("savings", station, folder / "log.csv", "--baseline-until", "2025-03-01", *flags)


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, {"volume": 1.15}, {"inlet_m": 4}, {"days": (8, 60)}])
def test_the_interval_holds_the_truth_and_no_saving_is_seldom_verified(change):
    runs = [
        (verified(rows), saved_kwh)
        for rows, saved_kwh in (hourly(seed, 0.08, **change) for seed in range(150))
    ]
    assert sum(
        result["low_kwh"] <= saved_kwh <= result["high_kwh"] for result, saved_kwh in runs
    ) >= 0.9 * len(runs)
    assert sum(verified(hourly(seed, **change)[0])["verified"] for seed in range(150)) <= 0.05 * 150
    assert change or all(result["verified"] for result, _ in runs[:40])


def test_the_interval_is_never_narrower_than_the_guidelines():
    result = verified(hourly(1, 0.08)[0])
    half_kwh = 1.26 * 2.093 * result["cv_rmse"] * math.sqrt((1 + 2 / 21) / 14) * result["baseline_kwh"]
    assert half_kwh <= result["high_kwh"] - result["saving_kwh"] < 3.5 * half_kwh
    assert [student_t(freedom) for freedom in (2, 5, 19)] == pytest.approx([4.303, 2.571, 2.093], rel=0.01)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"days": (3, 9)}, "no_baseline"),
        ({"days": (5, 9)}, "short_baseline"),
        ({"noise": 0.35}, "poor_fit"),
        ({"days": (9, 2)}, "few_days"),
    ],
)
def test_a_large_saving_on_a_weak_baseline_is_not_verified(change, reason):
    result = verified(hourly(2, 0.6, **change)[0])
    assert (result["verified"], result["not_verified_because"][0]) == (False, reason)


def test_the_command_adjusts_for_the_inlet_and_prices_the_saving(cli, tmp_path):
    rows, saved_kwh = hourly(3, 0.08, inlet_m=3, noise=0.003)
    rows = [(hour, flow, 9.81 * inlet, power) for hour, flow, inlet, power in rows]
    header, flat = "station.flow_m3h,station.suction_pressure_kpa,station.power_kw", {"price_per_kwh": 0.2}
    result = savings(cli, tmp_path, header, rows, "--json", economics=flat).json
    assert (result["verified"], result["low_kwh"] < saved_kwh < result["high_kwh"]) == (True, True)
    assert (result["saving_pct"], result["nmbe"], result["energy_from"]) == (
        pytest.approx(8, abs=1.5),
        0,
        "power",
    )
    assert result["saving_money"] == pytest.approx(0.2 * result["saving_kwh"])
    assert savings(cli, tmp_path, header, rows).out.startswith("Verified: ")


def test_moving_the_same_energy_into_the_night_saves_money_alone(cli, tmp_path):
    rows = [
        (hour, 400 * on, 40 * on)
        for hour in range(-240, 240)
        if (on := int(hour % 24 // 6 == (hour < 0))) + 1
    ]
    result = savings(cli, tmp_path, "station.flow_m3h,station.power_kw", rows, "--json", economics=NIGHT).json
    assert (result["verified"], result["money_verified"]) == (False, True)
    assert (result["saving_kwh"], result["saving_money"]) == pytest.approx((0, 10 * 6 * 40 * 0.1), abs=1e-3)


@pytest.mark.parametrize("every", [1, 24])
def test_the_counter_outranks_a_wattmeter_that_was_recalibrated(cli, tmp_path, every):
    rows, _ = hourly(4, noise=0.003)
    kwh, m3 = (np.cumsum([0] + [row[at] for row in rows]) for at in (3, 1))
    logged = [
        (h, round(m3[at]), round(kwh[at] + 90_000) % 100_000, kw * (0.9 if h >= 0 else 1))
        for at, (h, _, _, kw) in enumerate(rows)
    ]
    result = savings(
        cli, tmp_path, "station.volume_m3,station.energy_kwh,station.power_kw", logged[::every], "--json"
    ).json
    assert (result["energy_from"], result["verified"], result["saving_pct"]) == (
        "counter",
        False,
        pytest.approx(0, abs=0.6),
    )


def test_days_with_gaps_are_left_out_and_a_time_outside_the_log_is_refused(cli, tmp_path):
    rows = [(hour, flow, power) for hour, flow, _, power in hourly(5)[0] if not 30 < hour < 60]
    result = savings(cli, tmp_path, "station.flow_m3h,station.power_kw", rows, "--json").json
    assert (result["reporting_days"], result["days_left_out"]) == (12, 2)
    refused = savings(cli, tmp_path, "station.flow_m3h,station.power_kw", rows[:100])
    assert (refused.code, "is not inside the log, which runs from 2025-02-08" in refused.err) == (2, True)


@pytest.mark.parametrize("chunk", [1, 3, 99])
@pytest.mark.parametrize(
    ("counts", "rates"),
    [
        ([0, 10, None, None, 40, 50], [10, 10, 10, 10, 10]),
        ([980, 990, 0, 10, 20, 30], [10, 10, 10, 10, 10]),
        ([500, 510, 4, 14, 24, 34], [10, 4, 10, 10, 10]),
        ([500, 510, 0, 530, 540, 550], [10, 10, 10, 10, 10]),
        ([500, 510, 9e6, 9e6 + 10, 9e6 + 20, 9e6 + 30], [10, math.nan, 10, 10, 10]),
    ],
    ids=["sparse", "wrap", "reset", "dropout", "replaced"],
)
def test_a_counter_gives_the_same_rates_however_the_log_is_cut(counts, rates, chunk):
    times, values = 3600.0 * np.arange(6), np.array(counts, dtype=float)[:, None]
    chunks = ((times[at : at + chunk], values[at : at + chunk]) for at in range(0, 6, chunk))
    found = np.concatenate([rows[:, 0] for _, rows in CounterRates({0: 50}).chunks(chunks)])
    assert found.tolist() == pytest.approx([*rates, math.nan], nan_ok=True)


def test_a_meter_that_stands_still_is_no_saving():
    rows = [
        (hour, flow, inlet, power * (not 30 < hour < 90))
        for hour, flow, inlet, power in hourly(6, noise=0.003)[0]
    ]
    result = verified(rows)
    assert (result["verified"], result["days_left_out"], abs(result["saving_pct"]) < 0.5) == (False, 3, True)


def test_a_volume_that_is_read_once_a_day_is_no_stalled_meter():
    assert (
        verified([(hour, 100, 10, 40 * (hour % 24 < 6)) for hour in range(-240, 240)])["days_left_out"] == 0
    )


def test_an_inlet_that_rose_unseen_is_not_passed_off_as_adjusted_for():
    rows = hourly(7, inlet_m=5, noise=0.003)[0]
    lost = verified([(hour, flow, inlet if hour < 24 else math.nan, kw) for hour, flow, inlet, kw in rows])
    assert (lost["not_verified_because"], lost["lift_adjusted"]) == (["lift_lost"], False)


def test_daily_readings_pay_the_days_mean_price_and_a_reset_saves_nothing(cli, tmp_path):
    rows = [
        (24 * day, 1000 * (day + 10), 500 * day + (50_000 if day < 5 else -2400)) for day in range(-10, 11)
    ]
    result = savings(
        cli, tmp_path, "station.volume_m3,station.energy_kwh", rows, "--json", economics=NIGHT
    ).json
    assert (result["saving_kwh"], result["cost"]) == pytest.approx(
        (0, 0.175 * result["energy_kwh"]), abs=0.01
    )
    assert (result["money_verified"], "used evenly" in result["notes"][-1]) == (False, True)
