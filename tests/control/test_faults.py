"""Whatever fails, and whenever, the water stays on."""

import json

import pytest

from pumpwarden.cycle import Cycle
from pumpwarden.station.signals import Reading, Snapshot
from tests.support import stations
from tests.support.loops import Watched

TOWN, MIXED = stations.station(), stations.station("mixed-4")


def kill(loop):
    loop.cycle = None


def cut(loop):
    loop.link = False


def freeze_head(loop):
    loop.simulator.sensors.frozen.add("station.head_m")


def freeze_flow(loop):
    loop.simulator.sensors.frozen.add("station.flow_m3h")


def wild_head(loop):
    loop.simulator.sensors.gain["station.head_m"] = 1.5


def trip_joining(loop):
    loop.plant.pumps[loop.joining].condition.tripped = True


def trip_running(loop):
    loop.plant.pumps[loop.staying].condition.tripped = True


def changing(station, demand):
    loop = Watched(station, demand, noise=0.01)  # With noise, a frozen value shows before it harms.
    loop.run(60)
    loop.until(lambda: (change := loop.cycle.controller.sequencer.change) and change.joining)
    return loop


@pytest.mark.slow
@pytest.mark.parametrize("after_s", [1, 4, 20])
@pytest.mark.parametrize(
    "fault", [kill, cut, freeze_head, freeze_flow, wild_head, trip_joining, trip_running]
)
@pytest.mark.parametrize(
    ("station", "demand"),
    [(TOWN, [(0, 420), (0.04, 440), (0.34, 470), (9, 470)]), (MIXED, [(0, 312), (0.15, 330), (9, 330)])],
    ids=["town", "mixed"],
)
def test_a_fault_during_a_changeover(station, demand, fault, after_s):
    loop = changing(station, demand)
    change = loop.cycle.controller.sequencer.change
    loop.seconds(after_s)
    loop.joining, loop.staying = min(change.joining), min(change.old.ids)
    fault(loop)
    loop.seconds(420)
    assert loop.score.unserved_m3 < loop.plant.demand_m3h * 20 / 3600  # Less than 20 s of supply.
    assert loop.score.head_deficit_s <= 60
    assert loop.plant.head_m > loop.plant.required_head_m - 1
    assert loop.plc.offences == []
    assert bool(loop.plc.owner) == (fault in (trip_joining, trip_running))


def test_a_failed_start_moves_on_to_the_standby():
    def jam(simulator):
        simulator.plant.pumps["P2"].condition.fails_to_start = True

    loop = Watched(TOWN, [(0, 400), (0.5, 500), (9, 500)], prepare=jam)
    loop.run(1500)
    assert loop.running == {"P1", "P3"}
    assert [(alarm.code, alarm.pump, alarm.facts) for alarm in loop.raised] == [
        ("pump_failed", "P2", {"failure": "start"})
    ]
    assert loop.score.head_deficit_s == 0


def test_a_trip_is_one_alarm_and_the_standby_starts():
    loop = Watched(MIXED, 240)
    loop.plant.pumps["P1"].condition.tripped = True
    loop.seconds(300)
    assert (loop.codes, loop.reasons[0]) == (["pump_tripped"], "lost_pump")
    assert loop.plant.head_m == pytest.approx(loop.plant.required_head_m, abs=0.5)


def test_a_pump_that_runs_dry_is_stopped_and_replaced():
    loop = Watched(MIXED, 240)
    loop.plant.pumps["P1"].condition.dry = True
    loop.seconds(300)
    assert [(alarm.pump, alarm.facts) for alarm in loop.raised] == [("P1", {"failure": "dry"})]
    assert "P1" not in loop.running
    assert loop.plant.head_m == pytest.approx(loop.plant.required_head_m, abs=0.5)


def test_a_lost_plc_is_one_alarm_and_control_returns_with_the_link():
    loop = Watched(TOWN, 300)
    cut(loop)
    loop.seconds(8)
    assert not loop.plc.owner
    loop.seconds(100)
    assert loop.codes == ["no_link"]
    loop.link = True
    loop.seconds(40)
    assert loop.plc.owner


def test_one_lost_poll_only_pauses_the_writes():
    loop = Watched(TOWN, 300)
    cut(loop)
    loop.seconds(2)
    loop.link = True
    loop.seconds(10)
    assert (loop.reasons, loop.score.agent_s) == ([], 12)


def test_taking_over_and_handing_back_are_bumpless():
    def locked(simulator):
        simulator.plc.key_switch = False

    loop = Watched(MIXED, 400, prepare=locked, cascade_head_m=55)
    assert loop.plc.writes == 0
    heads = []
    for key_switch in (True, False):
        loop.plc.key_switch = key_switch
        for _ in range(120):
            loop.step(1.0)
            heads.append(loop.plant.head_m)
        assert bool(loop.plc.owner) == key_switch
    assert max(abs(after - before) for before, after in zip(heads, heads[1:], strict=False)) < 0.3  # noqa: RUF007
    assert loop.score.head_deficit_s == 0


def test_a_pump_in_local_is_left_alone_and_counted():
    loop = Watched(TOWN, 560)
    loop.plant.pumps["P2"].condition.local = True
    loop.seconds(200)
    assert not [name for name in loop.outcome.commands.values if name.startswith("P2.")]
    assert loop.running == {"P1", "P2"}
    assert loop.plant.head_m == pytest.approx(loop.plant.required_head_m, abs=0.4)


def test_a_pump_taken_out_of_service_is_replaced_before_it_stops():
    loop = Watched(MIXED, 240)
    loop.cycle.set_in_service("P1", False)
    loop.seconds(400)
    assert (loop.running, loop.reasons, loop.score.head_deficit_s) == ({"P3"}, ["out_of_service"], 0)


def test_a_second_agent_writes_nothing_and_says_why():
    loop = Watched(TOWN, 300)
    second = Cycle(loop.station, agent_id=2)
    for time in range(60):
        loop.step(1.0)
        readings = {name: Reading(value, "good", time) for name, value in loop.simulator.read().items()}
        assert second.step(Snapshot(time, time, readings)).commands is None
    assert [(alarm.code, alarm.facts) for alarm in second.book.alarms] == [
        ("control_lost", {"cause": "other_agent"})
    ]


def test_a_restarted_agent_does_not_take_its_own_last_id_for_another_agent():
    loop = Watched(TOWN, 300)
    loop.cycle = Cycle(loop.station, agent_id=2)
    loop.seconds(30)
    assert (loop.plc.owner, loop.codes) == (2, [])


def test_timers_survive_a_restart():
    loop = Watched(TOWN, [(0, 420), (0.3, 500), (9, 500)])
    loop.until(lambda: len(loop.running) == 2)
    loop.seconds(30)
    (started,) = loop.running - {"P1"}
    saved = json.loads(json.dumps(loop.cycle.dump()))
    kill(loop)
    loop.seconds(20)
    loop.cycle = Cycle(loop.station, agent_id=2)
    loop.cycle.restore(saved)
    loop.seconds(10)
    assert loop.plc.owner == 2
    assert loop.cycle.roster.recent_starts(started) == 1
    assert loop.cycle.roster.unchanged_s(started) == pytest.approx(60, abs=2)


@pytest.mark.parametrize("step_s", [-86_400, 86_400])
def test_a_step_of_the_calendar_moves_no_timer(step_s):
    loop = Watched(TOWN, 300)
    before = loop.cycle.now
    loop.start_time += step_s
    loop.seconds(10)
    assert (loop.cycle.now - before, loop.score.agent_s) == (10, 10)
