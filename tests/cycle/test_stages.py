"""An error costs its own stage and an alarm that names it. The plant shows what goes on."""

import pytest

from pumpwarden.alarms.book import Condition
from pumpwarden.alarms.catalog import KINDS, term, texts
from pumpwarden.cycle import Cycle
from pumpwarden.history.writer import HistoryWriter
from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden.station.signals import Snapshot
from pumpwarden.web.status import Shown, status
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until
from tests.support.loops import Watched
from tests.support.storage import Scheduled

TOWN = stations.station()
FAULTS = {
    "sensing": "pumpwarden.sensing.live.Sensing.sense",
    "service_alarms": "pumpwarden.cycle.service_conditions",
    "planning": "pumpwarden.planning.tariff.Tariff.price_at",
    "control": "pumpwarden.control.controller.Controller.step",
    "pump_alarms": "pumpwarden.alarms.rules.pump_conditions",
    "assessment": "pumpwarden.regimes.settling.Settling.update",
    "advice": "pumpwarden.control.advice.Adviser.step",
    "health": "pumpwarden.health.monitor.HealthMonitor.add",
}


def bug(*_):
    return 1 / 0


def live(loop):
    loop.cycle.isolates_failures = True
    return loop


def active(cycle):
    return {(alarm.code, alarm.pump or alarm.source) for alarm in cycle.view.alarms if not alarm.cleared_at}


def test_every_stage_is_tested_and_named():
    names = [name for name, _ in Cycle._STAGES]
    assert names == list(FAULTS)
    assert {stage for kind in KINDS.values() for stage in kind.stages} <= set(names)
    assert all(term(name, "ru") != name for name in [*names, "history"])


def test_a_simulation_hides_no_error(monkeypatch):
    loop = Watched(TOWN, 300)
    monkeypatch.setattr(FAULTS["health"], bug)
    with pytest.raises(ZeroDivisionError):
        loop.seconds(1)


@pytest.mark.parametrize("stage", [name for name in FAULTS if name != "sensing"])
def test_a_stage_fails_alone(stage, monkeypatch, caplog):
    loop = live(Watched(TOWN, 300, "advise" if stage == "advice" else "control"))
    monkeypatch.setattr(FAULTS[stage], bug)
    loop.plant.pumps["P3"].condition.tripped = True
    loop.seconds(30)
    assert bool(loop.plc.owner) == loop.cycle.view.in_control == (stage not in ("control", "advice"))
    assert loop.plant.flow_m3h == pytest.approx(300, rel=0.1)
    tripped = {("pump_tripped", "P3")} if stage != "pump_alarms" else set()
    assert active(loop.cycle) == {("cycle_failed", stage)} | tripped
    alarm = next(alarm for alarm in loop.raised if alarm.code == "cycle_failed")
    assert f"in {term(stage, 'en')}: ZeroDivisionError" in texts(alarm.code, None, alarm.facts, "en")[0]
    for unit in loop.plant.pumps.values():
        unit.condition.tripped = True
    loop.seconds(130)
    assert ("low_head" in loop.codes) == (stage != "service_alarms")
    assert caplog.messages == [f"the {stage} stage failed"]


def test_a_dry_pump_is_alarmed_while_health_fails(monkeypatch):
    loop = live(Watched(TOWN, 300, "monitor"))
    monkeypatch.setattr(FAULTS["health"], bug)
    loop.plant.pumps["P1"].condition.dry = True
    loop.until(lambda: ("dry_running", "P1") in active(loop.cycle), 120)


@pytest.mark.parametrize("stage", ["sensing", "control"])
def test_sensing_and_control_hand_back_at_once_and_return_when_they_work(stage, monkeypatch):
    loop = live(Watched(TOWN, 300))
    with monkeypatch.context() as patch:
        patch.setattr(FAULTS[stage], bug)
        loop.seconds(1)
        shown = status(Shown(loop.cycle.view, "en", stale=False, simulated=False))
        assert (shown["in_control"], shown["not_in_control_because"]) == (False, term("cycle_failed", "en"))
        assert (shown["flow_m3h"] is None) == (stage == "sensing")
        loop.seconds(1)
        assert (loop.plc.owner, loop.reasons[-1]) == (0, "hand_back")  # Long before the PLC's watchdog.
        loop.seconds(100)
        assert (loop.plc.owner, active(loop.cycle)) == (0, {("cycle_failed", stage)})
    loop.until(lambda: loop.plc.owner and not active(loop.cycle), 300)


def test_an_error_that_comes_only_in_control_stays_alarmed_between_attempts(monkeypatch):
    loop = live(Watched(TOWN, 300))
    monkeypatch.setattr("pumpwarden.control.guard.Guard.review", bug)
    for _ in range(300):
        loop.seconds(1)
        assert active(loop.cycle) or loop.cycle.view.in_control
    assert (loop.reasons.count("hand_back"), active(loop.cycle)) == (3, {("control_lost", None)})


@pytest.mark.parametrize(
    ("stage", "code"),
    [("pump_alarms", "pump_tripped"), ("health", "check_valve"), ("sensing", "low_head")],
)
def test_a_failed_stage_leaves_its_alarms_as_they_are(stage, code, monkeypatch):
    loop = live(Watched(TOWN, 300, "monitor"))
    cycle = loop.cycle
    for now in (cycle.now - 100, cycle.now):
        cycle.book.update(now, loop.outcome.snapshot.time, [Condition(code)])
    with monkeypatch.context() as patch:
        patch.setattr(FAULTS[stage], bug)
        loop.seconds(40)
        assert cycle.book.active(code)
    loop.seconds(40)
    assert not cycle.book.active(code)


@pytest.mark.slow
def test_a_tank_is_kept_by_its_level_while_planning_fails(monkeypatch):
    loop = live(Scheduled(stations.station("tower-3"), 330, 1.7, hour=17))
    monkeypatch.setattr("pumpwarden.control.follower.Follower.observe", bug)
    loop.run(2 * 3600)
    assert (loop.codes, loop.cycle.view.plan.set_aside) == (["cycle_failed"], "planning_failed")
    assert loop.plc.owner
    assert loop.plant.tank_level_m > 1.5


@pytest.mark.parametrize(
    ("stage", "fault"),
    [
        ("history", "pumpwarden.history.writer.HistoryWriter.batch"),
        ("history", "pumpwarden.cycle.Cycle.dump"),
        ("planning", "pumpwarden.runtime.planning.Planning.after_cycle"),
    ],
)
async def test_alarms_reach_the_journal_while_a_stage_outside_the_cycle_fails(
    stage, fault, tmp_path, monkeypatch
):
    simulator = Simulator(TOWN.file, lambda _: 300.0)
    agent = Agent(tmp_path, PlantClock(simulator, 20))
    async with (
        rig(stations.document(stations.data()), simulator, 20) as wired,
        agent.running([stations.build(wired_data(wired, "monitor"))]),
    ):
        store = agent.runners[TOWN.name].store
        with monkeypatch.context() as patch:
            patch.setattr(fault, bug)
            simulator.plant.pumps["P3"].condition.tripped = True
            await until(lambda: len(store.events("alarm")) > 1)
        found = {event.data["code"]: event.data["facts"].get("stage") for event in store.events("alarm")}
    assert found == {"pump_tripped": None, "cycle_failed": stage}


def test_a_view_never_changes_and_shares_what_has_not():
    loop = Watched(TOWN, 300)
    HistoryWriter(cycle := loop.cycle)
    loop.plant.pumps["P3"].condition.tripped = True
    loop.seconds(5)
    before = cycle.view
    loop.seconds(1)
    assert cycle.view is cycle.view is not before
    assert (cycle.view.alarms is before.alarms, cycle.view.health is before.health) == (True, True)
    cycle.book.acknowledge(before.alarms[0].id, "Anna")
    cycle.set_in_service("P3", False)
    cycle.refresh_view()
    seen = [(view.alarms[0].state, view.figures["pumps"][2]["in_service"]) for view in (before, cycle.view)]
    assert seen == [("unacknowledged", True), ("acknowledged", False)]
    shown = status(Shown(before, "en", stale=True, simulated=False))
    assert (before.in_control, shown["in_control"]) == (True, False)


@pytest.mark.parametrize(("age_s", "written"), [(1, {"agent.id": 0}), (600, None)])
def test_an_old_permit_allows_no_write_although_sensing_fails(age_s, written, monkeypatch):
    loop = live(Watched(TOWN, 300))
    monkeypatch.setattr(FAULTS["sensing"], bug)
    last = loop.outcome.snapshot
    outcome = loop.cycle.step(Snapshot(last.time + age_s, last.clock_s + age_s, last.readings))
    assert (outcome.commands and outcome.commands.values) == written
    assert active(loop.cycle) == {("cycle_failed", "sensing")}
