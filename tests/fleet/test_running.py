"""Many stations in one agent: reloads, tasks that die, open files, and one message for one cause."""

import asyncio
import gc
import os
import resource
import subprocess
import sys
import weakref
from datetime import UTC, datetime, timedelta

import pytest

from pumpwarden.alarms.book import Condition
from pumpwarden.field.field import Field
from pumpwarden.history.recorder import Recorder
from pumpwarden.runtime import agent as agent_module
from pumpwarden.runtime import prices
from pumpwarden.runtime.openfiles import SPARE_FILES, files_needed
from tests.support.commands import until

pytestmark = pytest.mark.slow


async def test_a_bad_file_stops_no_other_and_dispatchers_hear_of_it(utility):
    utility.write("a")
    utility.write("b", altitude_m="high")
    utility.write("a", "a - Copy.yaml")
    deaf = {
        "duty": {"min_priority": "critical"},
        "chief": {"url": {"file": "hook"}, "escalations_only": True},
    }
    utility.write("A deaf one", notify={"routes": deaf})
    await utility.start()
    assert (list(utility.runners), [path.name for path in utility.agent.not_running]) == (
        ["A deaf one", "a"],
        ["b.yaml", "a - Copy.yaml"],
    )
    await until(lambda: len(utility.hook.taken) == 2)
    said = " ".join(each["message"] for each in utility.hook.taken)
    assert ("b.yaml:3: altitude_m" in said, "named 'a', and a.yaml has that name" in said) == (True, True)
    utility.write("b")
    (utility.folder / "a - Copy.yaml").unlink()
    await utility.reload()
    await until(lambda: not utility.active("station_not_running") and utility.runners["b"].alive)


async def test_a_reload_adds_removes_and_restarts_only_what_has_changed(utility):
    for name in ("same", "moved", "edited", "spoilt", "gone", "renamed"):
        utility.write(name)
    await utility.start()
    before = dict(utility.runners)
    utility.write("new")
    utility.write("edited", altitude_m=100)
    utility.write("spoilt", altitude_m="high")
    utility.write("spoilt", "a-usurper.yaml", altitude_m=5)
    utility.write("other name", "renamed.yaml")
    (utility.folder / "moved.yaml").rename(utility.folder / "elsewhere.yaml")
    (utility.folder / "gone.yaml").unlink()
    await utility.reload()
    assert set(utility.runners) == {"same", "moved", "edited", "spoilt", "new", "renamed"}
    assert {name for name, runner in utility.runners.items() if runner is before.get(name)} == {
        "same",
        "moved",
        "spoilt",
        "renamed",
    }
    await until(
        lambda: (
            utility.active("reload_failed") == ["renamed", "spoilt"]
            and all(r.alive for r in utility.runners.values())
        )
    )
    assert [path.name for path in utility.agent.not_running] == ["a-usurper.yaml"]
    await until(lambda: any("1 station(s) gone: gone." in each["message"] for each in utility.hook.taken))
    utility.write("gone")
    await utility.reload()
    assert [event.data["action"] for event in utility.runners["gone"].store.events("audit")] == ["removed"]


async def test_a_reload_frees_the_stations_that_it_has_replaced(utility):
    utility.write("a", control={"mode": "control"})
    await utility.start()
    await until(lambda: utility.runners["a"].cycle.controller.in_control)
    old = [weakref.ref(part) for part in (utility.runners["a"], utility.runners["a"].cycle)]
    gc.collect()
    utility.write("a", control={"mode": "control"}, altitude_m=100)
    await utility.reload()
    await until(lambda: utility.runners["a"].cycle.controller.in_control)
    gc.collect(1)  # A large fleet seldom has a full collection.
    assert [part() for part in old] == [None, None]
    assert utility.runners["a"].cycle.book.alarms == []


async def test_stopping_does_not_wait_for_a_long_reload(utility, monkeypatch):
    monkeypatch.setattr(agent_module, "RESTARTS_AT_ONCE", 1)
    for name in "abc":
        utility.write(name)
    await utility.start()
    for name in "abc":
        utility.write(name, altitude_m=100)
    monkeypatch.setattr(agent_module, "RESTART_GAP_S", 1e6)
    reloading = asyncio.create_task(utility.reload())
    await until(lambda: utility.runners["a"].station.file.altitude_m)
    reloading.cancel()
    await utility.stop()
    assert [runner.station.file.altitude_m for runner in utility.runners.values()] == [100, 0, 0]


@pytest.mark.parametrize("fault", ["the shared file is spoilt", "the folder is empty", "the folder is gone"])
async def test_a_fault_of_all_files_stops_no_station_and_is_one_message(utility, tmp_path, fault):
    for name in "abc":
        utility.write(name)
    await utility.start()
    before = dict(utility.runners)
    if "shared" in fault:
        (utility.folder / "shared.yaml").write_text("pumps: [")
    elif "empty" in fault:
        for path in utility.folder.glob("*.yaml"):
            path.unlink()
    else:
        utility.folder.rename(tmp_path / "unmounted")
    await utility.reload()
    await until(lambda: len(utility.active("reload_failed")) == 3)
    assert (utility.runners, utility.agent.not_running) == (before, {})
    if "gone" not in fault:  # The route's secret has gone with it.
        await utility.drained()
        assert [each["title"] for each in utility.hook.taken] == ["3 stations: medium alarm"]


@pytest.mark.parametrize(
    ("owner", "method", "task", "error"),
    [
        (Field, "poll", "polling", RuntimeError),
        (Field, "poll", "polling", asyncio.CancelledError),
        (Field, "__init__", "polling", OSError),
        (Recorder, "run", "recording", KeyError),
    ],
)
async def test_a_task_that_dies_is_alarmed_while_it_keeps_dying_and_then_runs_again(
    utility, monkeypatch, owner, method, task, error
):
    def die(*_):
        raise error

    monkeypatch.setattr(owner, method, die)
    utility.write("a", history={"flush_s": 0.1})
    started = asyncio.create_task(utility.start())
    (message,) = await until(lambda: utility.hook.taken)
    assert f"is started again: {task} ({error.__name__})" in message["message"]
    monkeypatch.undo()
    await started
    runner = utility.runners["a"]
    await until(lambda: runner.alive and runner.outcome.assessment.measured.flow_m3h)
    await until(lambda: next(runner.store.points("station", 0, 1e11), None))
    assert [alarm.code for alarm in runner.cycle.book.alarms] == ["task_restarted"]


async def test_the_plc_has_the_station_back_while_its_task_is_dead(utility, monkeypatch):
    utility.write("a", control={"mode": "control"})
    await utility.start()
    plc = utility.wired.simulator.plc
    await until(lambda: plc.owner)
    monkeypatch.setattr(Field, "poll", lambda *_: 1 / 0)
    await until(lambda: not plc.owner and utility.active("task_restarted"))
    monkeypatch.undo()
    await until(lambda: plc.owner)


async def test_a_lost_network_is_one_message_and_so_is_its_return(utility):
    names = [f"s{at:02}" for at in range(12)]
    for name in names:
        utility.write(name, control={"mode": "control" if name == "s00" else "monitor"})
    await utility.start()
    await until(lambda: utility.wired.simulator.plc.owner)
    await utility.wired.front.stop()
    await until(lambda: utility.active("no_link") == names)
    await utility.drained()
    (lost,) = utility.hook.taken
    assert (lost["title"], lost["type"]) == ("12 stations: high alarm", "failure")
    assert "s00, s01, s02, s03, s04, s05, s06, s07 and 4 more" in lost["message"]
    await utility.wired.front.start()
    await until(lambda: not utility.active("no_link"))
    await utility.drained()
    assert [each["title"] for each in utility.hook.taken[1:]] == ["12 stations: cleared"]


async def test_one_lost_link_is_told_as_itself_and_a_trip_does_not_wait_for_it(utility):
    lost = {"devices": {"far": {"host": "127.0.0.1", "port": utility.hook.server_port, "timeout_s": 0.05}}}
    lost["signals"] = {"station.energy_kwh": {"device": "far", "address": 0}}
    utility.write("a", **lost)
    for name in "bc":
        utility.write(name, alarms={"overrides": {"pump_tripped": {"on_delay_s": 1e6}}})
    await utility.start()
    await until(lambda: utility.active("no_link"))
    utility.wired.simulator.plant.pumps["P3"].condition.tripped = True
    await until(lambda: utility.hook.taken)
    await utility.drained()
    assert [each["message"].split()[0] for each in utility.hook.taken] == ["P3", "No"]
    assert {each["title"] for each in utility.hook.taken} == {"a: high alarm"}


async def test_a_digest_outlasts_a_dead_service_and_a_restart(utility):
    for name in "abc":
        utility.write(name)
    await utility.start()
    utility.hook.status = 503
    await utility.wired.front.stop()
    await until(lambda: len(utility.active("no_link")) == 3)
    await utility.send_digests()
    await until(lambda: len(utility.active("notify_failed")) == 3)
    await utility.stop()
    utility.hook.status = 200
    utility.new_agent()
    await utility.start()
    await utility.drained()
    assert [each["title"] for each in utility.hook.taken] == ["3 stations: high alarm"]


async def test_a_service_that_refuses_the_digest_gets_each_message(utility):
    for name in "abc":
        utility.write(name)
    await utility.start()
    utility.hook.refuses = lambda body: 400 if "stations" in body["title"] else None
    await utility.wired.front.stop()
    await until(lambda: len(utility.active("no_link")) == 3)
    await utility.drained()
    assert sorted(each["title"] for each in utility.hook.taken) == [f"{name}: high alarm" for name in "abc"]


async def test_the_count_of_open_files_is_enough(utility):
    for at in range(10):
        utility.write(f"s{at}")
    before = len(os.listdir("/proc/self/fd"))
    await utility.start()
    needed = files_needed(runner.station for runner in utility.runners.values()) - SPARE_FILES
    assert 0.7 * needed <= len(os.listdir("/proc/self/fd")) - before <= needed


@pytest.mark.parametrize(
    ("hard", "said"),
    [(150, "10 stations need about 179 open files, and the system allows 150"), (400, "s0: monitor")],
)
async def test_the_limit_on_open_files_is_raised_or_named(utility, hard, said):
    for at in range(10):
        utility.write(f"s{at}")
    command = [
        sys.executable,
        "-m",
        "pumpwarden",
        "run",
        utility.folder,
        "--port",
        "0",
        "--data-dir",
        utility.folder,
    ]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (30, hard)),
    ) as agent:
        line = await asyncio.to_thread(agent.stdout.readline)
        agent.kill()
    assert said in line


async def test_stations_share_one_reading_of_their_prices(utility, monkeypatch):
    reads, load = [], prices.load_prices
    monkeypatch.setattr(prices, "load_prices", lambda *given: reads.append(given) or load(*given))
    hours = [datetime.now(UTC) + timedelta(hours=at) for at in range(-2, 30)]
    rows = "".join(f"{hour:%Y-%m-%dT%H}:00Z,0.25\n" for hour in hours)
    (utility.folder / "prices.csv").write_text("time,price_per_kwh\n" + rows)
    for name in "abc":
        utility.write(name, economics={"day_ahead": {"file": "prices.csv"}})
    await utility.start()
    await until(lambda: all(r.outcome.assessment.price_per_kwh == 0.25 for r in utility.runners.values()))
    assert len(reads) == 1


async def test_control_that_is_lost_everywhere_is_one_message_too(utility, monkeypatch):
    for name in "abc":
        utility.write(name)
    await utility.start()
    lost = Condition("control_lost", None, {"cause": "no_link"})
    monkeypatch.setattr("pumpwarden.alarms.rules.control_conditions", lambda *_: [lost])
    await until(lambda: len(utility.active("control_lost")) == 3)
    await utility.drained()
    assert [each["title"] for each in utility.hook.taken] == ["3 stations: high alarm"]


async def test_an_outage_that_is_over_before_its_digest_is_told_with_its_times(utility):
    for name in "abc":
        utility.write(name)
    await utility.start()
    await utility.wired.front.stop()
    await until(lambda: len(utility.active("no_link")) == 3)
    await utility.wired.front.start()
    await until(lambda: not utility.active("no_link"))
    await utility.drained()
    (message,) = utility.hook.taken
    assert (message["title"], "Up to 1 time(s) from 20" in message["message"]) == (
        "3 stations: high alarm, now over",
        True,
    )
