"""Pump tests, judged from the plant's side."""

import json

import pytest

from pumpwarden.control.strategies.pumptest import Point, PumpTest
from pumpwarden.errors import InputError
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden_sim.site import Site
from tests.support import stations
from tests.support.loops import Watched

QUICK = {"pump_tests": {"duty_s": 60}, "control": {"period_s": 2}, "planning": {"enabled": False}}


class Tested(Watched):
    __test__ = False

    def __init__(self, example, demand, mode="control", changes=None, **options):
        self.results = []
        content = stations.merged(stations.data(example, **QUICK), changes or {})
        super().__init__(stations.build(content), demand, mode, **options)
        self.tests = self.cycle.controller.tests
        self.run(400)

    def step(self, step_s):
        outcome = super().step(step_s)
        self.results += outcome.tests
        return outcome

    def begin(self, name):
        self.cycle.request_test(name, "anna")
        self.until(lambda: self.tests.progress()["state"] == "measuring")

    def finish(self):
        while self.tests.test:
            self.run(20)
        return self.results[-1]

    def unharmed(self):
        score = self.score
        return not (
            score.head_deficit_s
            or score.outside_zone_s
            or score.overflow_s
            or score.silting_s
            or self.plc.offences
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "demand", "name", "duties", "options"),
    [
        ("sewage-3", 80, "P2", 4, {}),
        ("tower-3", 150, "P1", 4, {}),
        ("tower-3", 150, "P3", 1, {}),
        ("town-35k", 250, "P1", 2, {}),
        ("mixed-4", 400, "P3", 4, {"pump_flows": True}),
    ],
)
def test_the_points_are_the_plants_and_the_service_goes_on(example, demand, name, duties, options):
    loop = Tested(example, demand, site=Site(head_errors=(-0.03,)), noise=0.003, **options)
    loop.plant.pumps[name].condition.power_scale = 1.04
    loop.begin(name)
    result = loop.finish()
    loop.run(300)
    points = result["points"]
    assert (result["ended"], len(points), loop.unharmed(), loop.codes) == ("done", duties, True, [])
    assert len({round(point["frequency_hz"], 1) for point in points}) == duties
    for point in points:
        assert point["head_m"] / point["expected_head_m"] == pytest.approx(0.97, abs=0.008)
        assert point["efficiency_pct"] / point["expected_efficiency_pct"] == pytest.approx(1 / 1.04, abs=0.01)
    assert (loop.reasons.count("test_done"), "hand_back" in loop.reasons) == (1, False)


@pytest.mark.parametrize("extra_pct", [0, 8])
def test_a_networks_head_rises_no_further_than_the_file_permits(extra_pct):
    loop = Tested("town-35k", 250, changes={"pump_tests": {"extra_head_pct": extra_pct}})
    needed_m = loop.plant.required_head_m
    loop.begin("P1")
    loop.finish()
    assert loop.score.highest_head_m / needed_m - 1 == pytest.approx(0.045 * bool(extra_pct), abs=0.035)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "demand", "upset", "cause", "within_s"),
    [
        ("town-35k", 250, lambda loop: setattr(loop.simulator, "demand_factor", 1.8), "service_first", 12),
        ("town-35k", 250, lambda loop: setattr(loop.simulator, "demand_factor", 0.6), "demand_moved", 20),
        (
            "town-35k",
            250,
            lambda loop: setattr(loop.plant.pumps["P3"].condition, "tripped", True),
            "pump_lost",
            3,
        ),
        (
            "town-35k",
            250,
            lambda loop: setattr(loop.plant.pumps["P1"].condition, "local", True),
            "pump_lost",
            3,
        ),
        ("town-35k", 250, lambda loop: setattr(loop.plc, "key_switch", False), "control_lost", 3),
        ("town-35k", 250, lambda loop: loop.cycle.set_mode("advise"), "stopped", 1),
        ("sewage-3", 80, lambda loop: setattr(loop, "link", False), "bad_inputs", 3),
        ("tower-3", 150, lambda loop: loop.tests.stop(), "stopped", 1),
    ],
)
def test_any_disturbance_ends_it_at_once(example, demand, upset, cause, within_s):
    loop = Tested(example, demand)
    loop.begin("P1")
    upset(loop)
    loop.seconds(within_s)
    ended = [decision for decision in loop.decisions if decision["reason"] == "test_ended"]
    assert ([decision["cause"] for decision in ended], loop.tests.regime) == ([cause], None)


@pytest.mark.slow
def test_a_storm_takes_the_pumps_back_in_time():
    loop = Tested("sewage-3", 80, changes={"pump_tests": {"duty_s": 900}})
    loop.begin("P1")
    loop.simulator.demand_factor = 5
    assert loop.finish()["ended"] == "service_first"
    loop.run(1800)
    assert (loop.score.highest_level_m < loop.station.well.alarm_level_m, loop.codes) == (True, [])


def test_it_waits_while_nothing_else_could_carry_the_service():
    loop = Tested("sewage-3", 420)
    loop.cycle.request_test("P1", "anna")
    loop.run(1800)
    assert (loop.tests.progress()["state"], "pump_test" in loop.reasons) == ("waiting", False)


def test_in_advise_mode_it_says_what_to_set_and_writes_nothing():
    loop = Tested("tower-3", 150, "advise", changes={"pump_tests": {"duties": 2}})
    loop.cycle.request_test("P2", "anna")
    loop.until(lambda: loop.tests.regime)
    loop.run(300)
    assert loop.tests.progress()["state"] == "settling"  # Nobody has set it yet.
    while loop.tests.test:
        wanted = loop.tests.progress()["frequencies_hz"]
        for name, unit in loop.plant.pumps.items():
            unit.condition.local, unit.run, unit.setpoint_hz = (
                True,
                name in wanted,
                round(wanted.get(name, 40), 1),
            )
        loop.run(20)
    said = [decision["message"] for decision in loop.decisions if decision["reason"] == "pump_test"]
    assert (loop.results[0]["ended"], len(loop.results[0]["points"]), loop.plc.writes) == ("done", 2, 0)
    assert said[0].startswith("Advice: start P2")
    assert f"duty 2 of 2: P2 at {loop.results[0]['points'][1]['frequency_hz']:.1f} Hz" in said[1]


@pytest.mark.slow
def test_a_schedule_keeps_its_hours_and_takes_a_pump_in_doubt_first():
    # The loop begins at 23:13 in Berlin.
    loop = Tested(
        "tower-3",
        250,
        changes={"pump_tests": {"every_days": 7, "start": "23:45", "end": "03:00", "duties": 1}},
    )
    loop.cycle.health._in_doubt = lambda name: name == "P3"
    loop.run(20 * 60)
    assert "pump_test" not in loop.reasons
    loop.run(4 * 3600)
    assert [(result["pump"], result["by"]) for result in loop.results] == [
        ("P3", None),
        ("P1", None),
        ("P2", None),
    ]


def test_with_no_schedule_and_no_request_nothing_is_tested_and_a_refusal_says_why():
    loop = Tested("sewage-3", 80, site=Site(missing=("flow_m3h",)))
    with pytest.raises(InputError, match=r"needs a flow meter\. Here every fill and draw is a test"):
        loop.cycle.request_test("P1", "anna")
    loop.cycle.set_mode("monitor")
    with pytest.raises(InputError, match="in monitor mode"):
        loop.cycle.request_test("P1", "anna")
    assert loop.results == []


def weekly(health, week, lost):
    """One test of each pump, with these shares of more power."""
    for name, share in lost.items():
        pump = health._station.by_id[name]
        points = [
            Point(50 * n, q, pump.head_at(q, n), pump.input_power_kw(q, n) * (1 + share), False, False, 180)
            for n, q in ((0.98, 260 + week), (0.9, 190), (0.85, 130 - week))
        ]
        health.add_test(PumpTest(name, None, 0, points=points, ended="done"), week * 6e5, week * 6e5)


@pytest.mark.parametrize(("other", "found"), [(0.0, [("degradation", "P1")]), (0.0125, [])])
def test_one_point_takes_two_tests_and_is_no_finding_if_every_pump_shows_it(other, found):
    health = HealthMonitor(station := stations.station("tower-3"))
    for week in range(4):
        weekly(health, week, {"P1": 0.02, "P2": 0.0})
    weekly(health, 4, {"P2": other, "P1": 0.0325})
    assert (health.findings, "P1" in health.doubted) == ([], True)
    for week in range(5, 12):
        saved, health = json.loads(json.dumps(health.dump())), HealthMonitor(station)
        health.restore(saved)
        weekly(health, week, {"P2": other, "P1": 0.0325})
        assert [finding[:2] for finding in health.findings] == found
    health.record_overhaul("P1")
    assert (health.findings, health.report("P1")["tested_at"]) == ([], None)
