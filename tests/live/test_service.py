"""The agent as a service: many stations, reloads, and systemd's watchdog."""

import json
import os
import signal
import socket
import tempfile

import pytest
import yaml

from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data, with_long_timeouts
from tests.support.commands import LONGEST_WAIT_S, until, wait_for

SPEED = 10


@pytest.fixture
def wired(start, tmp_path):
    start("sim", "--port", 0, "--write-station", "wired.yaml").printed("(Simulating)")
    content = yaml.safe_load((tmp_path / "wired.yaml").read_text())
    return stations.save(tmp_path, with_long_timeouts(content), "wired.yaml")


def test_a_bad_reload_keeps_the_running_station_and_a_good_one_replaces_it(start, wired):
    agent, good = start("run", wired, "--port", 0, "--json-logs"), yaml.safe_load(wired.read_text())
    wait_for(lambda: agent.station()["flow_m3h"])
    wired.write_text("format: 1\nname: [")
    agent.process.send_signal(signal.SIGHUP)
    (alarm,) = wait_for(lambda: agent.station()["alarms"])
    assert (alarm["code"], "wired.yaml:2" in alarm["message"], agent.get("healthz")["status"]) == (
        "reload_failed",
        True,
        "ok",
    )
    wired.write_text(yaml.safe_dump(stations.merged(good, {"control": {"mode": "advise"}})))
    agent.process.send_signal(signal.SIGHUP)
    wait_for(
        lambda: (
            (found := agent.station())["mode"] == "advise"
            and found["flow_m3h"]
            and not found["alarms"][0]["active"]
        )
    )
    assert agent.stop() == 0
    logged = [json.loads(line) for line in agent.output.splitlines() if line.startswith("{")]
    assert {"level": "info", "station": "town-35k", "message": "reloaded"}.items() <= logged[1].items()


def test_systemd_hears_of_readiness_cycles_and_the_stop(start, wired):
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(LONGEST_WAIT_S)
        agent = start(
            "run",
            wired,
            "--port",
            0,
            env=os.environ | {"NOTIFY_SOCKET": f"{folder}/notify", "WATCHDOG_USEC": "900000"},
        )
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        assert agent.stop() == 0
        wait_for(lambda: systemd.recv(99) == b"STOPPING=1")


@pytest.mark.slow
async def test_one_stations_failure_touches_no_other(tmp_path, monkeypatch):
    sources = [stations.document(stations.data(name=name)) for name in ("good", "broken/../<b>")]
    simulators = [Simulator(stations.station().file) for _ in sources]
    agent = Agent(tmp_path, PlantClock(simulators[0], SPEED))
    async with (
        rig(sources[0], simulators[0], SPEED) as first,
        rig(sources[1], simulators[1], SPEED) as second,
        agent.running([stations.build(wired_data(each, "control")) for each in (first, second)]),
    ):
        good, broken = agent.runners.values()
        await until(lambda: all(simulator.plc.owner for simulator in simulators))
        monkeypatch.setattr(broken.cycle.calibration, "update", lambda *_: 1 / 0)
        await until(lambda: not simulators[1].plc.owner and not broken.view.in_control)
        assert [alarm.code for alarm in broken.cycle.book.alarms] == ["cycle_failed"]
        await until(lambda: good.alive and simulators[0].plc.owner)
        assert good.pace.failed == 0
    assert len(list(tmp_path.glob("*.sqlite"))) == 2


async def test_a_well_that_brims_is_alarmed_while_health_code_fails(tmp_path, monkeypatch):
    content = stations.data("sewage-3")
    simulator = Simulator(stations.build(content).file)
    simulator.plant.level_m, simulator.demand_factor = 3.9, 8
    simulator.step(10)
    agent = Agent(tmp_path, PlantClock(simulator, SPEED))
    async with rig(stations.document(content), simulator, SPEED) as plant:
        monkeypatch.setattr("pumpwarden.health.monitor.HealthMonitor.add", lambda *_: 1 / 0)
        async with agent.running([stations.build(wired_data(plant, "monitor"))]):
            book = agent.runners["sewage-3"].cycle.book
            await until(lambda: book.active("high_level") and "cycle_failed" in [a.code for a in book.alarms])
