import numpy as np
import pytest

from pumpwarden_sim.plant import Plant
from pumpwarden_sim.score import Score
from pumpwarden_sim.sensors import BrokenLoop
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import Site
from tests.support import stations


def run(plant, seconds, demand_m3h, score=None, **hertz):
    for name, unit in plant.pumps.items():
        unit.command(name in hertz, hertz.get(name, 0))
    for _ in range(seconds):
        plant.step(1.0, demand_m3h)
        if score:
            score.add(1.0, False)
    return plant


def town(**site):
    return Plant(stations.station().file, Site(**site))


def test_it_settles_on_the_published_row():
    plant = run(town(), 200, 515.6, P1=41.25, P2=50)
    assert plant.head_m == pytest.approx(27.72, abs=0.03)
    assert [unit.flow_m3h for unit in plant.pumps.values()] == pytest.approx([184.5, 331, 0], abs=0.7)
    assert plant.power_kw == pytest.approx(51.6, abs=0.15)


def test_a_drive_ramps_and_its_check_valve_opens_only_above_the_header():
    plant = run(town(), 100, 300, P2=50)
    assert run(plant, 4, 300, P1=38, P2=50).pumps["P1"].frequency_hz == 0
    assert run(plant, 10, 300, P1=38, P2=50).pumps["P1"].frequency_hz == 20
    run(plant, 60, 300, P1=38, P2=50)
    assert plant.pumps["P1"].flow_m3h == 0 < plant.pumps["P1"].power_kw
    assert run(plant, 60, 300, P1=42, P2=50).pumps["P1"].flow_m3h > 30


def test_the_header_empties_gradually_and_demand_falls_with_it():
    plant = run(town(soft_start_s=0), 100, 300, P2=50)
    before_m = plant.head_m
    assert 0.6 * before_m < run(plant, 3, 300).head_m < before_m
    run(plant, 5, 300)
    assert plant.drawn_m3h == pytest.approx(300 * (plant.head_m / plant.required_head_m) ** 0.5)
    assert plant.drawn_m3h < 270


def test_leakage_costs_flow_and_friction_costs_power():
    unit = run(town(), 100, 300, P1=45).pumps["P1"]
    unit.settle(28, 0)
    flow_m3h, power_kw = unit.flow_m3h, unit.power_kw
    unit.condition.leakage = 0.05
    unit.settle(28, 0)
    assert (unit.flow_m3h, unit.power_kw) == (pytest.approx(flow_m3h - 13.8, abs=0.2), power_kw)
    unit.condition.leakage, unit.condition.friction = 0, 0.05
    unit.settle(28, 0)
    assert (unit.flow_m3h, unit.power_kw) == (flow_m3h, pytest.approx(power_kw + 1.63, abs=0.02))


def test_a_well_keeps_its_water_balance():
    plant = run(Plant(stations.station("sewage-3").file), 600, 100, P1=48)
    assert (2.56 - plant.level_m) * 20 == pytest.approx(plant.volume_m3 - 100 / 6)


def test_a_borehole_recovers_slowly():
    plant = run(Plant(stations.station("boreholes-2").file), 20_000, 60, W1=48)
    assert plant.level_m == pytest.approx(15, abs=0.01)
    assert run(plant, 2400, 0).level_m == pytest.approx(20 - 5 / np.e, abs=0.03)


def test_the_score_excuses_the_first_and_last_minute_of_a_run():
    plant = town()
    score = Score(plant)
    run(plant, 500, 40, score, P1=36)
    run(plant, 100, 40, score)
    assert score.outside_zone_s == pytest.approx(500 - 4 + 18 - 120, abs=3)
    assert score.to_json()["starts"] == {"P1": 1, "P2": 0, "P3": 0}


def test_noise_has_the_stated_size_and_is_seeded():
    def flows(seed):
        simulator = Simulator(stations.station().file, noise=0.01, seed=seed)
        readings = [simulator.sensors.step(2.0) or simulator.read()["station.flow_m3h"] for _ in range(2000)]
        return np.array(readings) / simulator.plant.flow_m3h

    assert flows(1).std() == pytest.approx(0.01, rel=0.05)
    assert (flows(1) == flows(1)).all()


def test_the_plcs_cascade_holds_its_head_through_a_day():
    simulator = Simulator(stations.station().file, cascade_head_m=31)
    for _ in range(86_400 // 2):
        simulator.step(2.0)
    assert simulator.score.head_deficit_s < 86
    assert 0 < simulator.score.to_json()["max_starts_per_hour"] <= 2


def readings(simulator, signal, seconds):
    return [simulator.step(1.0) or simulator.read()[signal] for _ in range(seconds)]


def test_registers_are_coarse_slow_and_damped():
    simulator = Simulator(stations.station().file, lambda _: 300.0, site=Site(refresh_s=2))
    assert set(readings(simulator, "station.flow_m3h", 100)) == {300}
    simulator.plant.pumps["P1"].condition.tripped = True
    flows = readings(simulator, "station.flow_m3h", 8)
    assert len(set(flows)) <= 5
    assert flows[-1] == pytest.approx(300 / np.e, rel=0.15)


def test_a_soft_starter_reports_running_all_the_way_down():
    plant = run(town(), 100, 300, P2=50)
    unit = run(plant, 15, 300).pumps["P2"]
    assert (unit.running, unit.flow_m3h) == (True, 0)


def test_a_broken_loop_decays_and_still_jitters():
    simulator = Simulator(stations.station("sewage-3").file)
    simulator.sensors.broken["station.level_m"] = BrokenLoop(-1.25, decay_s=5)
    levels = readings(simulator, "station.level_m", 100)
    assert -1 < levels[3] < 2
    assert sorted(set(levels[60:])) == pytest.approx([-1.25, -1.24])


def test_an_elastic_main_settles_where_a_stiff_one_does_and_surges_on_a_stop():
    file = stations.station("sewage-3").file
    stiff, elastic = (run(Plant(file, Site(main_m=length_m)), 200, 265, P1=50) for length_m in (0, 1500))
    assert elastic.flow_m3h == pytest.approx(stiff.flow_m3h, rel=0.005)
    elastic.pumps["P1"].condition.tripped = True
    heads = [elastic.step(0.25, 265) or elastic.head_m for _ in range(80)]
    assert min(heads) < elastic.lift_m - 10 < elastic.lift_m + 5 < max(heads)


def test_a_plc_in_stop_drops_its_pumps_and_serves_old_values():
    simulator = Simulator(stations.station().file, lambda _: 300.0)
    before, simulator.plc.stopped = simulator.read(), True
    readings(simulator, "station.head_m", 60)
    assert (simulator.read(), simulator.plant.flow_m3h) == (before, 0)
