"""A figure that cannot be true is unknown, and a bad figure that is true is still shown."""

import random
from datetime import UTC, datetime

import numpy as np
import pytest

from pumpwarden.history.measurements import assessment_points
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.regimes.possible import is_possible
from pumpwarden.replay.log import StationLog
from pumpwarden.replay.run import Replay
from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.station.signals import Snapshot
from pumpwarden.tables import TableOptions
from pumpwarden_sim.datasheet import KW_PER_M3H_M
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import START, Watched

TOWN = stations.station()
STATION_RATIOS = ("efi", "specific_energy_kwh_m3", "excess_power_kw", "saving_kw")
PUMP_RATIOS = ("efficiency_pct", "expected_efficiency_pct", "efi", "efi_signed")


def one_running(station, speed, power_kw, flow_m3h, head_m):
    pumps = {pump.id: PumpState(pump.id, False, 0.0, 0.0, 0.0) for pump in station.pumps}
    pumps["P1"] = PumpState("P1", True, speed, power_kw, flow_m3h, head_m)
    return Measured(pumps, flow_m3h, head_m, None, power_kw, False, False)


def stored(assessment, duration_s=1.0):
    """The fields that history gets: the station's, and then each pump's."""
    return [point.fields for point in assessment_points(Snapshot(0, 0, {}), assessment, {}, duration_s)]


def ratios(assessment):
    station, pump, *_ = stored(assessment)
    found = [(name, station[name]) for name in STATION_RATIOS] + [(name, pump[name]) for name in PUMP_RATIOS]
    return [(name, value) for name, value in found if value is not None]


@pytest.mark.parametrize("seed", range(3))
def test_no_readings_give_a_figure_that_physics_rules_out(seed):
    rng, station = random.Random(seed), stations.random_station(seed, 2)
    pump, optimum, shown = station.pumps[0], Optimum(station), 0
    best_m3h = pump.curves.best_m3h
    usual = (0.9, pump.input_power_kw(best_m3h, 0.9), best_m3h, pump.head_at(best_m3h, 0.9))
    for _ in range(400):
        factors = (rng.choice([1, 1, 1, 0, -0.1, 10 ** rng.randint(-4, 2), rng.random()]) for _ in usual)
        _, power_kw, flow_m3h, head_m = readings = [a * b for a, b in zip(usual, factors, strict=True)]
        measured = one_running(station, *readings)
        found = ratios(Assessment(station, optimum, measured, ["P1", "P2"]))
        assert all(is_possible(name, value) for name, value in found), (readings, found)
        if flow_m3h > 0.1 * best_m3h and KW_PER_M3H_M * flow_m3h * head_m > 1.001 * max(power_kw, 0):
            assert {name for name, _ in found} <= {"expected_efficiency_pct"}, (readings, found)
        shown += "efficiency_pct" in dict(found)
        for doubt in ({"settled": False}, {"doubtful": True}):
            assert ratios(Assessment(station, optimum, measured, ["P1", "P2"], **doubt)) == []
    assert shown > 50


def test_sums_count_a_ramp_but_not_readings_that_are_wrong():
    def amounts(power_kw, **doubt):
        measured = one_running(TOWN, 0.87, power_kw, 331, 24.4)
        fields = stored(Assessment(TOWN, Optimum(TOWN), measured, ["P1"], **doubt), 3600)[0]
        return fields["excess_kwh"], fields["saving_kwh"]

    assert amounts(39.6) == amounts(39.6, settled=False) == pytest.approx((10, -10), abs=0.2)
    assert amounts(39.6, doubtful=True) == amounts(3.96) == (None, None)


def watch(loop, seconds):
    """Each efficiency that was shown, with the plant's own and whether it ran steadily; and the station's fields."""
    efficiencies, fields = [], []
    for _ in range(seconds):
        outcome = loop.step(1.0)
        fields.append(stored(outcome.assessment)[0])
        for name, unit in loop.plant.pumps.items():
            if (shown := outcome.assessment.pumps[name].efficiency_pct) is not None:
                true = 100 * KW_PER_M3H_M * unit.flow_m3h * loop.plant.head_m / unit.shaft_kw
                efficiencies.append((shown, true, outcome.steady))
    return np.array(efficiencies).T, fields


@pytest.mark.slow
def test_through_starts_and_stops_on_the_harsh_plant_every_figure_is_near_the_truth():
    loop = Watched(TOWN, [(0, 250), (0.05, 600), (0.12, 600), (0.17, 250), (1, 250)], "monitor", noise=0.01)
    (shown, true, _), fields = watch(loop, 900)
    assert (len(loop.score.start_times["P2"]), loop.running, loop.codes) == (1, {"P1"}, [])
    assert np.abs(shown - true).max() < 10
    assert shown.mean() == pytest.approx(true.mean(), abs=0.5)
    rated = [each for each in fields if each["efi"] is not None]
    assert 0.6 * len(fields) < len(rated) < len(fields)
    assert all(0.075 < each["specific_energy_kwh_m3"] < 0.13 and each["efi"] < 0.6 for each in rated)
    optimal_kwh = sum(each["optimal_power_kw"] for each in fields) / 3600
    excess_kwh = sum(each["excess_kwh"] for each in fields)
    assert excess_kwh == pytest.approx(loop.score.energy_kwh - optimal_kwh, abs=0.002 * optimal_kwh)


@pytest.mark.slow
@pytest.mark.parametrize(("area_m2", "site"), [(1.2, Site()), (1, Site(flow_damping_s=2, ramp_s=5))])
def test_a_well_whose_runs_are_too_short_to_be_steady_has_a_trend(area_m2, site):
    station = stations.station("sewage-3", system={"area_m2": area_m2}, planning={"enabled": False})
    (shown, true, steady), _ = watch(Watched(station, 60, "monitor", noise=0.01, site=site), 600)
    assert (len(shown) > 15, steady.any()) == (True, False)
    assert shown.mean() == pytest.approx(true.mean(), abs=1)


@pytest.mark.parametrize(("fault", "amount"), [("leakage", 0.25), ("friction", 0.5)])
def test_a_worn_pump_shows_its_bad_figures(fault, amount):
    def wear(simulator):
        setattr(simulator.plant.pumps["P1"].condition, fault, amount)

    (shown, true, _), fields = watch(Watched(TOWN, 250, "monitor", wear, noise=0.01), 30)
    assert (len(shown), true.mean() < 65) == (30, True)
    assert shown.mean() == pytest.approx(true.mean(), abs=1)
    assert all(each["efi"] > 0.2 for each in fields)


@pytest.mark.slow
def test_a_log_of_starts_and_stops_gives_only_figures_near_the_truth(tmp_path):
    """Each pump has its own flow meter, since a shared one is split by the data sheets, which this pump has left."""
    loop = Watched(
        TOWN,
        [(0, 250), (0.05, 600), (0.12, 600), (0.17, 250), (1, 250)],
        "monitor",
        noise=0.01,
        pump_flows=True,
    )
    loop.plant.pumps["P1"].condition.leakage, loop.cycle = 0.25, None
    names = [name for name in loop.simulator.read() if name.endswith(("_m3h", "head_m", "_kw", "_hz"))]
    lines, true = [",".join(["time", *names])], []
    for step in range(180):
        loop.seconds(5)
        values, unit = loop.simulator.read(), loop.plant.pumps["P1"]
        true.append(100 * KW_PER_M3H_M * unit.flow_m3h * loop.plant.head_m / unit.shaft_kw)
        moment = datetime.fromtimestamp(START + 5 * step, UTC).isoformat()
        lines.append(",".join([moment, *(str(values[name]) for name in names)]))
    (tmp_path / "log.csv").write_text("\n".join(lines))
    shown = []
    Replay(TOWN, StationLog(TOWN, tmp_path / "log.csv", TableOptions())).run(
        lambda block, assessment: shown.append((block.rows, assessment.pumps["P1"].efficiency_pct))
    )
    known = [(rows, pct) for rows, pct in shown if pct is not None]
    assert 90 < sum(len(rows) for rows, _ in known) < 180
    for rows, pct in known:  # A figure is of the mean of several rows, within which the truth may move.
        assert min(true[at] for at in rows) - 3 < pct < max(true[at] for at in rows) + 3
    assert max(pct for _, pct in known) < 70
