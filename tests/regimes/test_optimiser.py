import math
import random

import pytest

from pumpwarden.regimes.design import design_findings
from pumpwarden.regimes.fullspeed import at_head, transitions
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import plan
from tests.support import stations
from tests.support.exhaustive import least_power_kw
from tests.support.needs import shared

LIKE_PUMPS = {1: {"model": "D125-400V", "motor_kw": 55}, 2: {"model": "D125-400V", "motor_kw": 55}}


@pytest.mark.parametrize("seed", range(24))
def test_within_two_per_mille_of_exhaustive_search(seed):
    content = stations.random_data(seed, 1 + seed % 12, fixed=0.25, bands=0.4)
    station, rng = stations.build(content), random.Random(seed)
    for _ in range(3):
        flow_m3h = rng.uniform(0.1, 1.0) * transitions(station)[-1].flow_m3h
        point = plan(station, flow_m3h)
        best_kw = least_power_kw(content, flow_m3h, point.required_head_m, bins=700)
        assert point.feasible or math.isinf(best_kw)
        assert Limits(station).regime_violations(point.regime) == []
        if point.feasible:
            assert point.regime.flow_m3h == pytest.approx(flow_m3h, rel=2e-5)
            assert point.regime.power_kw <= 1.002 * best_kw


@pytest.mark.parametrize("seed", range(40))
def test_any_safe_setting_is_found_feasible_even_on_its_limits(seed):
    station, rng = stations.random_station(seed, 2 + seed % 7, fixed=0.5, bands=0.5), random.Random(seed)
    head_m = station.static_head_m() * rng.uniform(1.15, 1.4)
    spans = {pump.id: Limits(station).reach(pump, head_m).spans for pump in station.pumps}
    speeds = {name: rng.choice(rng.choice(own)) for name, own in spans.items() if own and rng.random() < 0.7}
    setting = at_head([station.by_id[name] for name in speeds], speeds, head_m)
    point = plan(station, setting.flow_m3h, head_m)
    assert point.feasible
    assert point.regime.power_kw <= 1.002 * setting.power_kw


def test_like_drives_run_at_one_speed():
    speeds = plan(stations.station("mixed-4"), 420).regime.frequencies_hz
    assert speeds.keys() == {"P1", "P3"}
    assert speeds["P1"] == pytest.approx(speeds["P3"], abs=0.02)


def test_a_pump_out_of_service_is_left_out():
    station = stations.station("mixed-4", pumps={0: {"in_service": False}})
    assert plan(station, 250).regime.ids == {"P3"}


def test_the_gap_of_like_pumps_is_served_with_a_little_more_head():
    station = stations.station(pumps=LIKE_PUMPS)
    point = plan(station, 540)
    assert (point.feasible, point.fallback) == (False, "more_head")
    assert "more head" in point.reason
    assert 0 < point.regime.head_m - point.required_head_m < 2
    assert point.regime.flow_m3h == pytest.approx(540, rel=1e-4)
    assert Limits(station).regime_violations(point.regime) == []
    assert {"dissimilarity", "unsafe_band"} <= {finding.code for finding in design_findings(station)}


def test_fixed_pumps_alone_ride_up_their_curve():
    station = stations.station(pumps={0: {"in_service": False}})
    point = plan(station, 300)
    assert point.regime.ids == {"P2"}
    assert point.regime.head_m == pytest.approx(39.1857482 - 0.01145739 * 300 - 0.00007 * 300**2, abs=0.01)


def test_too_little_demand_sleeps_and_too_much_runs_all():
    town = stations.station()
    low, high = plan(town, 30), plan(town, 900)
    assert (low.fallback, low.regime.duties) == ("too_low", ())
    assert low.mean_power_kw == pytest.approx(30 / 96.3 * 9.8, rel=0.02)
    assert high.fallback == "too_high"
    assert high.regime.frequencies_hz == pytest.approx({"P1": 50, "P2": 50, "P3": 50})


def test_a_wet_well_cycles_below_its_scouring_flow():
    point = plan(stations.station("sewage-3"), 70)
    assert point.fallback == "cycling"
    assert point.regime.flow_m3h == pytest.approx(0.8 * 3600 * math.pi * 0.125**2, rel=1e-3)
    assert point.mean_power_kw == pytest.approx(point.regime.power_kw * 70 / point.regime.flow_m3h)


def test_a_borehole_adds_its_drawdown():
    assert plan(stations.station("boreholes-2"), 60).regime.head_m == pytest.approx(
        62 + 60 / 12 + 4e-4 * 60**2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "constant_kwh", "cascade_kwh", "optimum_kwh"),
    [("mixed-4", 484_003, 417_727, 406_391), ("town-35k", 231_022, 217_250, 217_250)],
)
def test_a_year_of_measured_demand(cli, example, constant_kwh, cascade_kwh, optimum_kwh):
    def year(*options):
        return cli(
            "energy", example, "--demand", shared("data/district-5-inflow-2022.csv"), "--json", *options
        ).json["energy_kwh"]

    peak_m = stations.station(example).required_head_m(404.541)
    assert year("--policy", "sequence", "--head", peak_m) == pytest.approx(constant_kwh, rel=0.002)
    assert year("--policy", "sequence") == pytest.approx(cascade_kwh, rel=0.002)
    assert year() == pytest.approx(optimum_kwh, rel=0.002)


def test_too_much_demand_under_throttling_falls_to_the_system_curve():
    point = plan(stations.station(), 3150, policy="throttle")
    assert (point.regime.flow_m3h, point.regime.head_m) == pytest.approx((749.6, 34.1), abs=0.1)
