"""The worked example of Elovik, Voitov and Sedlukho (2022).

Its speed control is the study's critical-point head, or `--policy sequence`. `energy` integrates on a finer grid of
flows than the study does, and differs from it by up to 0.1 %. The published likeliest demand, 274.5 m³/h, is a row of
table 5.2, whose next row is 309.8.

Errors in the publication, beside those that a test notes:

- The text gives H_static = 15 m and S = 3.588e-5. Every table uses 22 m and 2.1528e-5, and so do we.
- Table 5.3 calls the efficiency coefficients b, like those of power. They are efficiency, in percent.
- Table 5.4 has 93.6 m³/h for 96.3.
- The EFI references are not printed. The study takes 0.080 kWh/m³ for P1 under every way, so that they compare.
- The duration curve covers 8,457.6 hours, and is called a year. We report the hours covered.
- The results of equation 1.29 need the factor φ = 0.75 of (1.30), and H* = 1.1525 where 1.15 is printed.
- The result of (1.30) is printed as 826,383.4; table 5.13 has 82,683.4. The study leaves that equation out, since it
  needs a reading from Leznov's chart.
"""

import csv

import numpy as np
import pytest

from pumpwarden.regimes.design import dissimilarity
from pumpwarden.regimes.fullspeed import throttled, transitions
from pumpwarden.regimes.plan import plan
from pumpwarden.regimes.policies import at_common_speed
from pumpwarden.study.demand import Profile
from pumpwarden.study.leznov import Estimate
from tests.support import stations
from tests.support.needs import ROOT

TOWN = stations.station()
# In these rows, which end a stage, the publication leaves the converter's 2 % loss out.
WITHOUT_CONVERTER = {(458.7, 0), (657.3, 1), (746.6, 2)}


def table(name):
    with (ROOT / "tests/data" / name).open() as stream:
        return [
            {key: float(cell) if cell else None for key, cell in row.items()}
            for row in csv.DictReader(stream)
        ]


ROWS = table("town-35k-speed-control.csv")


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['flow_m3h']}+{row['fixed_pumps_running']:.0f}")
def test_speed_control_row(row):
    """Some printed figures are cut off, not rounded, so the least tolerance is one unit of the last digit."""
    flow_m3h, fixed = row["flow_m3h"], int(row["fixed_pumps_running"])
    regime = at_common_speed(TOWN.pumps[: 1 + fixed], flow_m3h, TOWN.required_head_m(flow_m3h))
    driven, converter = regime.duties[0], 0.98 if (flow_m3h, fixed) in WITHOUT_CONVERTER else 1.0
    assert regime.head_m == pytest.approx(row["head_m"], abs=0.01)
    assert driven.flow_m3h == pytest.approx(row["p1_flow_m3h"], abs=1.0)
    assert driven.speed == pytest.approx(row["p1_speed_ratio"], abs=0.01)
    assert driven.efficiency_pct == pytest.approx(row["p1_efficiency_pct"], abs=0.15)
    assert driven.power_kw * converter == pytest.approx(row["p1_power_kw"], abs=0.15)
    assert regime.power_kw - driven.power_kw * (1 - converter) == pytest.approx(row["power_kw"], abs=0.15)
    assert abs((1 + driven.signed_efi) * converter - 1) == pytest.approx(row["p1_efi"], abs=0.011)
    assert regime.efi == pytest.approx(row["station_efi"], abs=0.02 if converter == 1 else 0.03)
    for duty in regime.duties[1:]:
        assert duty.flow_m3h == pytest.approx(row["fixed_flow_m3h"], abs=0.2)
        assert duty.efficiency_pct == pytest.approx(row["fixed_efficiency_pct"], abs=0.02)
        assert duty.power_kw == pytest.approx(row["fixed_power_kw"], abs=0.1)
        assert abs(duty.signed_efi) == pytest.approx(row["fixed_efi"], abs=0.01)


def test_the_sequence_policy_stages_as_published():
    assert len(ROWS) == 27
    for row in (row for row in ROWS if row["flow_m3h"] not in (458.7, 657.3)):
        point = plan(TOWN, row["flow_m3h"], policy="sequence")
        assert point.feasible
        assert list(point.regime.frequencies_hz) == ["P1", "P2", "P3"][: 1 + int(row["fixed_pumps_running"])]


def test_transitions_and_dissimilarity():
    first, second, _ = transitions(TOWN)
    assert (first.flow_m3h, first.head_m) == pytest.approx((458.7, 26.53), rel=0.001)
    assert (second.flow_m3h, second.head_m) == pytest.approx((657.3, 31.30), rel=0.001)
    assert dissimilarity(TOWN) == pytest.approx(1.04, abs=0.005)


def test_the_year_under_speed_control(cli):
    year = cli(
        "energy",
        "town-35k",
        "--duration-curve",
        ROOT / "tests/data/town-35k-duration.csv",
        "--policy",
        "sequence",
        "--json",
    ).json
    assert year["energy_kwh"] == pytest.approx(263_613.6, rel=0.005)
    assert year["volume_m3"] == pytest.approx(2_779_524, rel=1e-4)
    assert year["hours"] == pytest.approx(8457.6, abs=0.1)
    assert (year["fuel_tce"], year["co2_t"]) == pytest.approx((62.87, 89.78), rel=0.005)


THROTTLED = table("town-35k-throttling.csv")


@pytest.mark.parametrize(
    "row", THROTTLED, ids=lambda row: f"{row['flow_m3h']}+{row['fixed_pumps_running']:.0f}"
)
def test_throttling_row(row):
    # Under throttling, the publication takes P1's EFI against another reference.
    pumps = stations.station(pumps={0: {"efi_reference_kwh_m3": 0.122}}).pumps
    regime = throttled(pumps[: 1 + int(row["fixed_pumps_running"])], row["flow_m3h"])
    first, *fixed = regime.duties
    wider = 3.2 if len(fixed) == 2 else 1  # For the publication's error, which the next test shows.

    def near(key, tolerance):
        return pytest.approx(row[key] or 0, abs=wider * tolerance)

    assert TOWN.required_head_m(row["flow_m3h"]) == pytest.approx(row["required_head_m"], abs=0.01)
    assert regime.head_m == near("pump_head_m", 0.06)
    assert regime.power_kw == near("power_kw", 0.15)
    assert first.flow_m3h == near("p1_flow_m3h", 1.0)
    assert first.efficiency_pct == near("p1_efficiency_pct", 0.1)
    assert first.power_kw == near("p1_power_kw", 0.15)
    assert abs(first.signed_efi) == pytest.approx(row["p1_efi"], abs=0.006)
    assert sum(duty.power_kw for duty in fixed) == near("all_fixed_power_kw", 0.15)
    for duty in fixed:
        assert duty.flow_m3h == near("fixed_flow_m3h", 1.0)
        assert duty.efficiency_pct == near("fixed_efficiency_pct", 0.1)
        assert abs(duty.signed_efi) == pytest.approx(row["fixed_efi"], abs=0.01)


def test_the_throttled_rows_of_three_pumps_are_off_the_publication_s_own_curve():
    """At 34 m, it gives a fixed pump 197.7 m³/h here, and 202.4 under speed control."""
    for row in (row for row in THROTTLED if row["fixed_pumps_running"] == 2):
        assert TOWN.pumps[0].head_at(row["p1_flow_m3h"], 1) == pytest.approx(row["pump_head_m"], abs=0.02)
        on_curve_m = TOWN.pumps[1].head_at(row["fixed_flow_m3h"], 1)
        assert on_curve_m - row["pump_head_m"] == pytest.approx(0.18, abs=0.02)


def test_the_throttle_policy_stages_as_published():
    assert len(THROTTLED) == 27
    for row in (row for row in THROTTLED if row["flow_m3h"] not in (458.7, 657.3)):
        point = plan(TOWN, row["flow_m3h"], policy="throttle")
        assert len(point.regime.duties) == 1 + row["fixed_pumps_running"]
        assert point.mean_power_kw == pytest.approx(row["power_kw"], rel=0.005)


@pytest.mark.slow
def test_the_study_gives_both_years_and_the_saving(cli):
    study = cli(
        "study", "town-35k", "--duration-curve", ROOT / "tests/data/town-35k-duration.csv", "--json"
    ).json
    ways = {way["key"]: way for way in study["ways"]}
    for key, published in (
        ("critical_point", (263_613.6, 62.87, 89.78)),
        ("throttle", (354_403.8, 84.53, 120.71)),
    ):
        ours = [ways[key][figure] for figure in ("energy_kwh", "fuel_tce", "co2_t")]
        assert ours == pytest.approx(published, rel=0.005)
    assert ways["critical_point"]["saving_kwh"] == pytest.approx(90_790.2, rel=0.015)
    assert study["tau"] == pytest.approx(1.04, abs=0.005)
    assert study["demand"]["likeliest_m3h"] == pytest.approx(274.5, rel=0.03)
    # The study takes Leznov's inputs from the station, and covers 8,458 hours where the publication takes 8,760.
    yearly = [study["leznov"][key] * 8760 / 8457.6 for key in ("speed_control_kwh", "throttle_kwh")]
    assert yearly == pytest.approx([275_533.5, 358_388.1], rel=0.02)


# Table 5.2: a demand in m³/h, and the percentage of the time for which it is exceeded.
EXCEEDED_PCT = {
    96.3: 96.7, 113.5: 95.5, 148.7: 90.9, 198.3: 80.7, 218.8: 75.7, 238.1: 70.6,
    274.5: 60.7, 309.8: 51.1, 347.1: 41.2, 388.3: 31.3, 410.4: 26.5, 437.0: 21.2,
    506.7: 10.6, 563.7: 5.3, 604.0: 3.2, 676.0: 1.5, 718.3: 0.9, 746.6: 0.4,
}  # fmt: skip


def test_the_demand_table():
    load = Profile.from_gamma(324.2, 0.43, 0.43, hours=100).load
    exceeded_pct = 100 - np.cumsum(load.hours) + load.hours / 2
    ours = np.interp(list(EXCEEDED_PCT), load.flows_m3h, exceeded_pct)
    assert ours == pytest.approx(list(EXCEEDED_PCT.values()), abs=1.0)


def test_leznov_s_three_figures():
    estimate = Estimate(peak_shaft_kw=85.4, hours=8760, least_share=0.129, motor_efficiency=0.95, factor=0.75)
    assert estimate.energy_kwh(22 / 34) == pytest.approx(275_533.5, rel=1e-4)
    assert estimate.energy_kwh(1.1525) == pytest.approx(358_388.1, rel=1e-4)
    assert estimate.saving_kwh(0.18, 0.02, 0.98) == pytest.approx(82_683.4, rel=1e-4)
