"""The ways to regulate, against sums made by hand."""

import math

import pytest

from pumpwarden.regimes.design import design_findings
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.study import series
from pumpwarden.study.checks import design_checks
from pumpwarden.study.comparison import against, best, level_ways
from pumpwarden.study.costs import DRIVES, Purchase, money, payback_years
from pumpwarden.study.outcome import outcome
from pumpwarden.study.regulation import all_ways, least_power
from pumpwarden.study.variants import on_system_curve, with_drives
from tests.study.parts import PRICES, held
from tests.support import stations

# H = 60 − 0.0002·Q² at a flat 80 %, with a perfect motor, against H = 20 + 0.0001·Q².
PLAIN = {
    "format": 1,
    "name": "plain",
    "system": {"kind": "network", "static_head_m": 20, "resistance_m_per_m3h2": 1e-4},
    "pump_models": {
        "M": {
            "head_m": {"polynomial": [60, 0, -2e-4]},
            "efficiency_pct": {"polynomial": [80]},
            "efficiency_speed_exponent": 0,
            "npsh_required_m": {"polynomial": [3]},
            "working_zone_m3h": [100, 450],
        }
    },
    "pumps": [
        {"id": "A", "model": "M", "drive": "variable", "motor_kw": 75, "motor_efficiency": 1}
        | {"converter_efficiency": 0.96}
    ],
}


def plain(**changes):
    return stations.build(stations.merged(PLAIN, changes))


def kw(flow_m3h, head_m):
    return 9.81 * flow_m3h * head_m / 3600 / 0.8


def compare(station, demand):
    ways, _ = all_ways(on_system_curve(station), demand)
    rows = [outcome(way, demand.load) for way in ways]
    return {row["key"]: against(row, rows[0]) for row in rows}


def test_each_way_takes_the_power_of_its_formula():
    rows = compare(plain(), held(200, 300))
    expected = {
        "throttle": kw(200, 52) + kw(300, 42),
        "suction_throttle": kw(200, 52) + kw(300, 42),
        "staging": kw(200, 52) + kw(300, 42),
        "bypass": kw((36 / 2e-4) ** 0.5, 24) + kw((31 / 2e-4) ** 0.5, 29),
        # The deepest cut that still gives 300 m³/h at 29 m is to 92 %; KSB's law scales Q and H by D².
        "trim": sum(kw(q, 0.92**2 * (60 - 2e-4 * (q / 0.92**2) ** 2)) for q in (200, 300)),
        "constant_head": (kw(200, 29) + kw(300, 29)) / 0.96,
        "critical_point": (kw(200, 24) + kw(300, 29)) / 0.96,
        "optimal": (kw(200, 24) + kw(300, 29)) / 0.96,
    }
    assert {key: row["energy_kwh"] / 4380 for key, row in rows.items()} == pytest.approx(expected, rel=1e-3)


def test_a_bypass_gets_no_efi_credit_for_what_it_spills():
    station = plain(pumps={0: {"efi_reference_kwh_m3": 0.1}})
    row = compare(station, held(200))["bypass"]
    assert row["efi"] == pytest.approx(row["specific_energy_kwh_m3"] / 0.1 - 1)


def test_suction_throttling_is_paid_for_in_npsh():
    def suction(level_m):
        found = plain(system={"suction": {"pump_level_m": 0, "water_level_m": level_m}})
        return compare(found, held(300))["suction_throttle"]

    # The valve takes 13 m, the pump needs 3.5, and the air gives 10.1.
    assert suction(7)["sound"]
    assert suction(6)["caveats"] == ["is outside the limits for 100 % of the time (cavitation)"]
    unknown = compare(plain(), held(300))["suction_throttle"]
    assert not unknown["sound"]
    assert "takes up to 13 m from the suction" in unknown["caveats"][0]


def test_a_way_that_fails_says_so_and_is_never_the_best():
    rows = compare(plain(economics={"baseline_head_m": 21}), held(200, 300))
    assert rows["constant_head"]["energy_kwh"] < rows["optimal"]["energy_kwh"]
    assert "gives too little head for 100 % of the time" in rows["constant_head"]["caveats"]
    assert rows["constant_head"]["saving_kwh"] is None
    assert best(list(rows.values()), "specific_energy_kwh_m3")["key"] == "critical_point"
    for row in compare(plain(), held(200, 600)).values():
        assert not row["serves_demand"]
        assert "of the water undelivered" in row["caveats"][0]


def test_a_wet_well_cycles_between_its_transition_points():
    well = with_drives(stations.station("sewage-3"), 0)
    one, two, _ = transitions(well)
    row = compare(well, held(0.75 * one.flow_m3h + 0.25 * two.flow_m3h))["staging"]
    assert row["energy_kwh"] / 8760 == pytest.approx(0.75 * one.power_kw + 0.25 * two.power_kw)
    assert row["extra_leakage_pct"] is None
    assert "the main silts" in compare(well, held(100))["bypass"]["caveats"][0]


def test_leakage_follows_the_root_of_the_pressure():
    hole = plain(study={"leakage": {"area_mm2": 500, "height_m": 4}})
    rows = compare(hole, held(200))
    extra_m3h = 3600 * 0.61 * 500e-6 * (math.sqrt(2 * 9.81 * 48) - math.sqrt(2 * 9.81 * 20))
    assert rows["staging"]["extra_leakage_m3"] == pytest.approx(8760 * extra_m3h, rel=1e-3)
    assert rows["throttle"]["extra_leakage_m3"] == rows["optimal"]["extra_leakage_m3"] == 0
    leaks = {"share_pct": 10, "water_price_per_m3": 0.5}
    row = compare(plain(economics=PRICES["economics"], study={"leakage": leaks}), held(200))["staging"]
    lost_m3 = 8760 * 20 * (math.sqrt(52 / 24) - 1)
    pumped_kwh = (8760 * 200 + lost_m3) * kw(1, 52)
    assert row["running_cost"] == pytest.approx(0.2 * pumped_kwh + 0.5 * lost_m3, rel=1e-3)


def test_a_higher_source_saves_its_share_of_the_head():
    station = plain()
    ways = level_ways(station, least_power(station, "level", ""))
    powers = {rise_m: outcome(way, held(200).load)["energy_kwh"] / 8760 for rise_m, way in ways}
    assert powers == pytest.approx({rise_m: kw(200, 24 - rise_m) / 0.96 for rise_m in (-1, 0, 1)}, rel=1e-3)


def test_life_cycle_cost_and_payback():
    study = {"life_years": 20, "discount_rate_pct": 5, "upkeep_pct": 2, "drive_life_years": 10}
    settings = plain(study=study).file.study
    driven, valve = (
        money(settings, Purchase({DRIVES: 5000}), 1000),
        money(settings, Purchase({"v": 1000}), 3080),
    )
    assert driven["life_cycle_cost"] == pytest.approx(5000 + 1100 * 12.46221 + 5000 * 0.613913, rel=1e-6)
    assert payback_years(driven, valve) == pytest.approx(2.0)
    assert payback_years(valve, driven) is None


def test_drives_are_paid_for_and_a_missing_price_is_not_zero():
    rows = compare(plain(**PRICES), held(200, 300))
    investments = [rows[key]["investment"] for key in ("staging", "throttle", "constant_head", "optimal")]
    assert investments == [0, 2000, 7500, 9000]
    dear = compare(plain(**stations.merged(PRICES, {"study": {"drive_cost_per_kw": 9000}})), held(200, 300))
    assert best(list(dear.values()), "life_cycle_cost")["key"] == "trim"
    rows = compare(plain(economics=PRICES["economics"]), held(200, 300))
    assert (rows["optimal"]["life_cycle_cost"], rows["optimal"]["payback_years"]) == (None, None)
    assert best(list(rows.values()), "life_cycle_cost") is None


def test_in_series_heads_add_at_one_flow():
    pump = PLAIN["pumps"][0]
    high = plain(system={"static_head_m": 70}, pumps=[pump, pump | {"id": "B"}])
    full = series.at_full_speed(high, high.pumps)
    assert (full.flow_m3h, full.head_m) == pytest.approx(((50 / 5e-4) ** 0.5, 80))
    chain = series.least_power(high, 200)
    assert [duty.speed for duty in chain.duties] == pytest.approx([(45 / 60) ** 0.5] * 2)
    assert chain.power_kw == pytest.approx(kw(200, 74) / 0.96)
    assert series.least_power(high, 50) is None


def test_check_warns_of_a_poor_match_to_best_efficiency():
    def matches(station):
        return [finding for finding in design_findings(station) if finding.code == "best_efficiency"]

    assert matches(stations.station(study={"likeliest_flow_m3h": 275})) == []
    (finding,) = matches(stations.station(study={"likeliest_flow_m3h": 110}))
    assert (finding.pump, "49 % of its best-efficiency flow" in finding.message) == ("P1", True)
    assert {finding.pump for finding in matches(stations.station(system={"static_head_m": 34}))} == {
        "P2",
        "P3",
    }


def test_a_check_that_cannot_be_made_has_not_passed():
    def statuses(station):
        return {row["check"]: row["status"] for row in design_checks(station, None)}

    town, small = statuses(stations.station()), statuses(stations.station("sewage-3", system={"area_m2": 1}))
    assert [town[name] for name in ("Dissimilarity τ", "NPSH")] == ["passed", "not checked"]
    assert [small[name] for name in ("Starts against sump volume", "NPSH")] == ["warning", "passed"]
