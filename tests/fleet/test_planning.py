"""The planning process, as a real process: its life, its faults, and what it keeps."""

import asyncio
import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from pumpwarden.planning.planner import Planner
from pumpwarden.planning.tariff import Tariff
from pumpwarden.runtime import planning, planning_process
from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until
from tests.support.loops import Watched
from tests.support.needs import ROOT

pytestmark = pytest.mark.slow

SPEED = 40
SHORT = {"horizon_hours": 24, "holidays": "DE"}


def proc(pid, name):
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except OSError:
        return ""


def planners_of(parent):
    pids = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
    return [
        pid
        for pid in pids
        if f"PPid:\t{parent}\n" in proc(pid, "status") and "planning_process" in proc(pid, "cmdline")
    ]


def has_ended(pid):
    return not proc(pid, "cmdline")


@asynccontextmanager
async def tower(folder):
    """Gives the runner of a station that asks for a plan at once."""
    prompt = {"overrides": {"plan_suspended": {"on_delay_s": 0}}}
    content = stations.data("tower-3", planning=SHORT, alarms=prompt)
    async with rig(stations.document(content), Simulator(stations.build(content).file), SPEED) as plant:
        agent = Agent(folder, PlantClock(plant.simulator, SPEED))
        async with agent.running([stations.build(wired_data(plant, "control"))]):
            agent.runners["tower-3"].cycle.sensing.demand.usual_m3h = lambda: 300.0
            yield agent.runners["tower-3"]


async def run_until_killed(folder):
    async with tower(Path(folder)):
        await asyncio.Event().wait()


@pytest.fixture(scope="module")
def asked():
    """A station, and the first situation that its cycle wants a plan for."""
    loop = Watched(stations.station("tower-3", planning=SHORT), 200)
    loop.cycle.sensing.demand.usual_m3h = lambda: 200.0
    return loop.station, loop.cycle.due_for_planning()


@pytest.fixture
def process():
    made = planning._Process()
    yield made
    made._stop()


async def test_a_stopped_process_holds_up_no_cycle_and_its_death_costs_one_schedule(tmp_path, monkeypatch):
    async with tower(tmp_path) as runner:
        cycle, follower = runner.cycle, runner.cycle.follower
        (first,) = await until(lambda: planners_of(os.getpid()))
        os.kill(first, signal.SIGSTOP)
        cycles = runner.pace.cycles
        await until(lambda: runner.pace.cycles > cycles + 30 and cycle.controller.in_control)
        assert (follower.schedule, follower.failure) == (None, None)
        with monkeypatch.context() as patch:
            patch.setattr(cycle, "due_for_planning", lambda: None)
            os.kill(first, signal.SIGKILL)
            (alarm,) = await until(lambda: [a for a in cycle.book.alarms if a.code == "plan_suspended"])
        assert "The planning process was ended by signal 9" in str(alarm)
        cycle.tariff = Tariff(cycle.station)  # This makes a plan due before the next quarter-hour.
        await until(lambda: follower.schedule, 180)
        (second,) = planners_of(os.getpid())
        assert (second != first, follower.failure, cycle.controller.in_control) == (True, None, True)
    await until(lambda: has_ended(second))


async def test_stations_that_do_not_plan_start_no_process(utility):
    utility.write("a")
    await utility.start()
    await until(lambda: utility.runners["a"].pace.cycles > 5)
    await until(lambda: not planners_of(os.getpid()))  # An earlier test's may still be ending.


async def test_the_process_holds_nothing_ignores_signals_and_ends_with_a_killed_agent(tmp_path):
    program = (
        f"import uvloop, tests.fleet.test_planning as t; uvloop.run(t.run_until_killed({str(tmp_path)!r}))"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT) as agent:
        try:
            (pid,) = await until(lambda: planners_of(agent.pid))
            for number in (signal.SIGINT, signal.SIGHUP):
                os.kill(pid, number)
            wanted = min(os.getpriority(os.PRIO_PROCESS, agent.pid) + planning_process.NICENESS, 19)
            await until(lambda: os.getpriority(os.PRIO_PROCESS, pid) == wanted)
            held = [
                os.path.realpath(each) for each in Path(f"/proc/{pid}/fd").iterdir() if int(each.name) > 2
            ]
            assert not [path for path in held if "socket:" in path or path.startswith(str(tmp_path))]
            assert not has_ended(pid)
        finally:
            agent.kill()
    await until(lambda: has_ended(pid))


def test_it_gives_the_planners_own_schedule_and_is_replaced_when_it_hangs_or_has_died(process, asked, caplog):
    station, situation = asked
    request, wanted = pickle.dumps((1, station, situation)), Planner(station).plan(situation)
    assert process.plan(1, request) == wanted
    child, channel = process._running
    child.send_signal(signal.SIGSTOP)
    channel.settimeout(0.1)
    assert process.plan(1, request) == "The planning process gave no answer in 300 s"
    assert child.returncode == -signal.SIGKILL
    process._running = child, channel
    assert process.plan(1, request) == wanted
    assert "the planning process was ended by signal 9, and is started again" in caplog.text

    broken = pickle.dumps((1, station, situation._replace(tariff=None)))
    assert process.plan(1, broken).startswith("AttributeError")
    assert (caplog.records[-1].station, "Traceback" in caplog.records[-1].message) == ("tower-3", True)


def test_a_process_that_cannot_be_started_gives_the_reason(process, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.executable", str(tmp_path / "python"))
    assert process.plan(1, b"") == "The planning process cannot be started: No such file or directory"


def test_a_planner_keeps_its_work_between_plans_and_goes_with_its_station(process, asked, monkeypatch):
    """The program runs in a thread here, so that its planners can be counted."""
    station, situation = asked
    renewals, renew = [], Planner._renew
    monkeypatch.setattr(Planner, "_renew", lambda *given: renewals.append(1) or renew(*given))
    monkeypatch.setattr("logging.root.handlers", [])
    ours, theirs = socket.socketpair()
    serving = threading.Thread(target=planning_process.serve, args=(theirs,))

    def planners():
        gc.collect()
        return sum(type(each) is Planner for each in gc.get_objects())

    with ours, theirs, subprocess.Popen(["sleep", "600"]) as stand_in:
        process._running, before = (stand_in, ours), planners()
        serving.start()
        try:
            for key, now in [(1, situation), (1, situation), (2, situation._replace(usable=frozenset()))]:
                process.plan(key, pickle.dumps((key, station, now)))
            assert (len(renewals), planners() - before) == (1, 2)
            process.forget(1)
            process.plan(2, pickle.dumps((2, station, now)))
            assert planners() - before == 1
        finally:
            process.forget(2)
        serving.join()
        assert stand_in.returncode == -signal.SIGKILL
