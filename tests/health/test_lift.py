"""Lift stations with only a level and run signals. benchmarks/lift.py has the rates."""

import copy
import json
import random

import pytest

from pumpwarden.cycle import Cycle
from pumpwarden.history.writer import HistoryWriter
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.lift import LEVEL_ONLY, LoggedPlant, lift_plant, random_lift_station, random_site
from tests.support.loops import Watched

pytestmark = pytest.mark.slow

NAMEPLATE = {"motor_voltage_v": 400, "motor_power_factor": 0.85}
GAUGED = (*LEVEL_ONLY, "head_m")


@pytest.fixture(scope="module")
def settled():
    """Two fixed pumps, after the days of their baseline."""
    logged = (*GAUGED, "power_kw", "current_a")
    return lift_plant(0, 8, rain=False, pulses=False, logged=logged, step_s=30).run(3.3)


@pytest.fixture
def plant(settled):
    return copy.deepcopy(settled)


def raised(result):
    return [(alarm["code"], alarm["pump"], alarm["facts"].get("cause")) for alarm in result["alarms"]]


def test_flows_volumes_inflow_and_starts_are_the_plants(settled, tmp_path):
    result = settled.replay(tmp_path, keep=(*LEVEL_ONLY, "power_kw"))
    score = settled.simulator.score
    assert result["inflow_m3"] == pytest.approx(settled.inflow_m3, rel=0.015)
    assert result["specific_energy_kwh_m3"] == pytest.approx(score.energy_kwh / score.volume_m3, rel=0.02)
    for pump in result["pumps"]:
        assert pump["volume_m3"] == pytest.approx(settled.pumped_m3[pump["id"]], rel=0.015)
        assert pump["flow_m3h"] == pytest.approx(settled.flow_m3h(pump["id"]), rel=0.015)
        assert pump["starts"] == pytest.approx(len(score.start_times[pump["id"]]), abs=1)
        assert (pump["health"]["status"], pump["health"]["change"]["by"]) == ("good", "fill_and_draw")
    assert (result["alarms"], result["spills"]) == ([], [])


def test_a_station_upstream_does_not_spoil_the_volume(tmp_path):
    plant = lift_plant(6, 2, rain=False, pulses=True, step_s=30).run(2)
    assert plant.replay(tmp_path)["volume_m3"] == pytest.approx(sum(plant.pumped_m3.values()), rel=0.03)


def test_current_gives_energy_only_with_the_nameplate(plant, tmp_path):
    result = plant.replay(tmp_path, keep=(*LEVEL_ONLY, "current_a"))
    assert (result["energy_kwh"], any("motor_voltage_v" in note for note in result["notes"])) == (None, True)
    plant.station = random_lift_station(0, pumps=dict.fromkeys((0, 1), NAMEPLATE))
    amps = sum(
        row[1 + plant.signals.index(f"{name}.current_a")] for row in plant.rows for name in ("P1", "P2")
    )
    result = plant.replay(tmp_path, keep=(*LEVEL_ONLY, "current_a"))
    assert result["energy_kwh"] == pytest.approx(3**0.5 * 400 * 0.85 * amps / 60_000)


@pytest.mark.parametrize(
    ("kind", "friction", "cause"),
    [("leakage", 0, "wear"), ("clogging", 0, "ragging"), ("clogging", 0.2, "ragging")],
)
def test_a_tenth_of_the_flow_is_missed_within_two_days_and_the_current_tells_why(
    plant, tmp_path, kind, friction, cause
):
    plant.lose_flow("P2", 0.1, kind)
    plant.plant.pumps["P2"].condition.friction = friction
    plant.run(2)
    assert raised(plant.replay(tmp_path, keep=LEVEL_ONLY)) == [("degradation", "P2", "rag_likely")]
    result = plant.replay(tmp_path, keep=(*LEVEL_ONLY, "current_a"))
    assert raised(result) == [("degradation", "P2", cause)]
    assert result["pumps"][1]["health"]["change"]["flow_pct"] == pytest.approx(-10, abs=1)
    assert "% of its flow since its first days" in result["alarms"][0]["message"]
    assert [pump["health"]["change"]["verdict"] for pump in result["pumps"]] == ["no_wear_found", "worn"]


def test_a_blocked_main_is_blamed_on_no_pump(plant, tmp_path):
    plant.lose_flow("P1", 0.1)
    plant.run(2)
    for keep in (LEVEL_ONLY, GAUGED, (*LEVEL_ONLY, "power_kw")):
        assert raised(plant.replay(tmp_path, keep=keep)) == [("main_blocked", None, None)]


def test_a_gauge_tells_pumps_that_wear_alike_from_a_blocked_main(plant, tmp_path):
    for name in ("P1", "P2"):
        plant.lose_flow(name, 0.1, "leakage")
    assert {alarm[:2] for alarm in raised(plant.run(2).replay(tmp_path, keep=GAUGED))} == {
        ("degradation", "P1"),
        ("degradation", "P2"),
    }


@pytest.mark.parametrize(("fault", "share"), [("valve_leak", 0.1), ("drain_back_m3", 0.02)])
def test_a_check_valve_that_lets_water_back_is_named(plant, tmp_path, fault, share):
    pump_m3h = plant.flow_m3h("P1")
    setattr(plant.plant.pumps["P1"].condition, fault, share * pump_m3h if fault.endswith("m3") else share)
    result = plant.run(2.5).replay(tmp_path, keep=LEVEL_ONLY)
    assert raised(result) == [("check_valve", "P1", None)]
    facts = result["alarms"][0]["facts"]
    assert facts.get("flow", facts.get("volume")) == pytest.approx(share * pump_m3h, rel=0.35)


def test_a_well_that_narrows_toward_its_floor_is_no_check_valve(tmp_path):
    benched = {"area_m2": None, "volume_m3": {"points": [[0, 0], [1.5, 15], [4, 65]]}}
    plant = lift_plant(
        1, 2, stations.station("sewage-3", system=benched), rain=False, pulses=False, step_s=30
    ).run(2)
    plant.station = stations.station("sewage-3")
    assert plant.replay(tmp_path)["alarms"] == []


def test_a_power_cut_spills_what_flows_in(tmp_path):
    plant = LoggedPlant(stations.station("sewage-3"), lambda _: 120.0, Site(), 1).run(0.1)
    for tripped, days in ((True, 1 / 12), (False, 0.1)):
        for unit in plant.plant.pumps.values():
            unit.condition.tripped = tripped
        plant.run(days)
    result = plant.replay(tmp_path)
    ((spill,), (true,)) = result["spills"], plant.spills
    assert (spill["duration_s"], spill["volume_m3"]) == pytest.approx(
        (true["duration_s"], true["volume_m3"]), rel=0.08
    )
    assert result["inflow_m3"] == pytest.approx(plant.inflow_m3, rel=0.04)


def test_a_log_of_events_by_the_textbook(cli, tmp_path):
    rows = ["08:00,1.0,OFF", "08:30,2.0,ON", "08:40,1.0,OFF", "09:10,2.0,ON", "09:20,1.0,OFF"]
    (log := tmp_path / "log.csv").write_text(
        "time,station.level_m,P1.running\n" + "".join(f"2025-03-14 {row}\n" for row in rows)
    )
    result = cli("replay", "sewage-3", log, "--json").json
    first = result["pumps"][0]
    # 20 m³ flow in within 30 minutes, and are pumped out within 10.
    assert (first["starts"], first["run_hours"], first["flow_m3h"]) == (
        2,
        pytest.approx(1 / 3),
        pytest.approx(160),
    )
    assert (result["volume_m3"], result["energy_kwh"]) == (pytest.approx(160 / 3), None)


def test_a_tank_is_a_flow_meter_too(tmp_path):
    station = stations.station("tower-3", system={"tank": {"area_m2": 150}})
    site = random_site(random.Random(1), head_errors=(-0.04,))
    plant = LoggedPlant(station, usual_day(150), site, 1, step_s=60, row_s=120).run(4)
    assert plant.replay(tmp_path)["volume_m3"] == pytest.approx(sum(plant.pumped_m3.values()), rel=0.03)


def test_live_it_shows_flow_and_inflow_and_records_a_spill_across_a_restart():
    site = Site(missing=("flow_m3h", "head_m", "power_kw", "energy_kwh"), head_errors=(-0.06,))
    station = stations.station("sewage-3", pumps={at: {"max_starts_per_hour": 20} for at in range(3)})
    loop, shown = Watched(station, 90, "monitor", site=site, noise=0.01), []
    loop.run(2 * 3600)
    pumped_m3, began_s = loop.score.volume_m3, loop.simulator.time_s

    def watch(outcome):
        shown.append((loop.simulator.time_s, outcome.assessment.measured))

    loop.run(3 * 3600, watch)
    times = [began_s, *(time for time, _ in shown)]
    volume_m3 = sum(
        m.flow_m3h * (time - before) / 3600 for before, (time, m) in zip(times, shown, strict=False)
    )
    assert volume_m3 == pytest.approx(loop.score.volume_m3 - pumped_m3, rel=0.03)
    assert [measured.demand_m3h for _, measured in shown[::50]] == pytest.approx(
        [90] * len(shown[::50]), abs=12
    )
    for unit in loop.plant.pumps.values():
        unit.condition.tripped = True
    loop.run(2 * 3600)
    (alarm,) = [alarm for alarm in loop.cycle.book.alarms if alarm.code == "spill"]
    assert (alarm.priority, alarm.cleared_at) == ("critical", None)
    saved, loop.cycle = json.loads(json.dumps(HistoryWriter(loop.cycle).state())), Cycle(loop.station)
    (writer := HistoryWriter(loop.cycle)).restore(saved.get)
    (event,) = [event for event in writer.batch(loop.step(1.0)).events if event.kind == "spill"]
    truth = (loop.score.overflow_s, loop.plant.spilled_m3)
    assert (event.data["duration_s"], event.data["volume_m3"]) == pytest.approx(truth, rel=0.06)


def changed(plant, signal, change, first=0):
    at = 1 + plant.signals.index(signal)
    plant.rows[first:] = [(*row[:at], change(row[at]), *row[at + 1 :]) for row in plant.rows[first:]]
    return plant


def test_a_pump_that_always_drew_a_quarter_more_is_not_good(plant, tmp_path):
    result = changed(plant, "P1.power_kw", lambda kw: 1.25 * kw).replay(
        tmp_path, keep=(*LEVEL_ONLY, "power_kw")
    )
    assert [
        (pump["health"]["status"], pump["health"]["as_found"]["outside"]) for pump in result["pumps"]
    ] == [
        ("warning", ["power"]),
        ("good", []),
    ]


@pytest.mark.parametrize("below_m", [0.0, 1.5])
def test_a_level_that_sticks_while_pumps_cycle_is_named_and_is_no_spill(plant, tmp_path, below_m):
    stuck_m = plant.station.well.max_level_m - below_m
    result = changed(plant, "station.level_m", lambda _: stuck_m, -600).replay(tmp_path, keep=LEVEL_ONLY)
    assert (
        result["spills"],
        any("frozen values of station.level_m" in note for note in result["notes"]),
    ) == ([], True)


@pytest.mark.parametrize(("top_m", "complete"), [(0.0, [False]), (-0.04, [])])
def test_a_spill_that_is_cut_off_or_just_missed_is_told(cli, tmp_path, top_m, complete):
    brim_m = stations.station("sewage-3").well.max_level_m + top_m
    rows = [f"2025-03-14 {at // 60:02}:{at % 60:02},{min(2 + at / 20, brim_m):.2f},0\n" for at in range(200)]
    (log := tmp_path / "log.csv").write_text("time,station.level_m,P1.running\n" + "".join(rows))
    result = cli("replay", "sewage-3", log, "--json").json
    assert [spill["complete"] for spill in result["spills"]] == complete
    assert any("lower max_level_m" in note for note in result["notes"]) == (not complete)


def test_a_station_upstream_is_no_main_that_drains_back(tmp_path):
    assert lift_plant(16, 14, step_s=30).run(14).replay(tmp_path)["alarms"] == []
