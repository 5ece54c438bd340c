"""An operator's action is never answered ok and lost, and neither is the clearing of a drive's reference."""

import asyncio
import threading
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from pymodbus.constants import ExcCodes

from pumpwarden.history.store import Store, StoreError
from pumpwarden.runtime import archive
from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden.web.server import serving
from pumpwarden_sim.modbus import ModbusFront
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until
from tests.web.site import request

SPEED = 10
REFERENCE = "P1.frequency_request_hz"
STATION = "/api/v1/stations/town-35k"
TAKE_OUT = (f"{STATION}/pumps/P3/service", {"in_service": False})


@asynccontextmanager
async def town(folder, mode):
    source = stations.data(economics={"day_ahead": {}}, alarms={"overrides": {"no_link": {"on_delay_s": 0}}})
    simulator = Simulator(stations.build(source).file, lambda _: 300.0)
    agent = Agent(folder, PlantClock(simulator, SPEED))
    async with (
        rig(stations.document(source), simulator, SPEED) as wired,
        serving(agent.runners, 0) as address,
    ):
        content = wired_data(wired, mode)
        content["signals"][REFERENCE]["at_hand_back"] = 0

        def post(target, body):
            return asyncio.to_thread(request, address, "POST", target, body | {"by": "Anna"})

        def running():
            agent.runners.clear()
            return agent.running([stations.build(content)])

        def reload():
            return agent.reload([stations.save(folder, content | {"altitude_m": 12})])

        yield SimpleNamespace(
            front=wired.front,
            running=running,
            cycle=lambda: agent.runners["town-35k"].cycle,
            post=post,
            reload=reload,
        )


async def test_actions_during_a_reload_are_refused_and_then_kept(tmp_path, monkeypatch):
    opening, go_on, lock = threading.Event(), threading.Event(), archive.lock

    def slow_disk(path):
        opening.set()
        go_on.wait(60)
        return lock(path)

    now = datetime.now(UTC)
    actions = [
        TAKE_OUT,
        (f"{STATION}/prices", {"prices": [{"time": now.isoformat(), "price_per_kwh": 0.25}]}),
        ("/api/v1/fleet/acknowledge", {"code": "no_link"}),
    ]
    async with town(tmp_path, "monitor") as site, site.running():
        await site.front.stop()
        await until(lambda: site.cycle().book.alarms)
        monkeypatch.setattr(archive, "lock", slow_disk)
        reloading = asyncio.create_task(site.reload())
        await until(opening.is_set)
        replies = [await site.post(*action) for action in actions]
        go_on.set()
        await reloading
        assert [(reply.status, reply.headers["Retry-After"]) for reply in replies] == [(503, "1")] * 3
        assert all("town-35k is restarting or stopping" in reply.json["error"] for reply in replies)
        await until(lambda: site.cycle().view.outcome)
        assert [(await site.post(*action)).status for action in actions] == [200] * 3
    async with town(tmp_path, "monitor") as site, site.running():
        cycle = site.cycle()
        assert cycle.roster.records["P3"].taken_out
        assert cycle.tariff.price_at(now.timestamp() + 60) == 0.25
        assert {alarm.acknowledged_by for alarm in cycle.book.alarms if alarm.code == "no_link"} == {"Anna"}


async def test_the_last_action_that_is_answered_ok_before_a_stop_is_kept(tmp_path):
    async def keep_posting():
        for count in range(10_000):
            mode = ("monitor", "advise")[count % 2]
            if (reply := await site.post(f"{STATION}/mode", {"mode": mode})).status != 200:
                return reply.status
            accepted.append(mode)
        return None

    accepted = []
    async with town(tmp_path, "control") as site:
        async with site.running():
            posting = asyncio.create_task(keep_posting())
            await until(lambda: len(accepted) > 3)
        assert await asyncio.wait_for(posting, 20) == 503
    async with town(tmp_path, "control") as site, site.running():
        assert site.cycle().mode == accepted[-1]


async def test_an_action_that_a_full_disk_could_not_take_outlives_a_reload(tmp_path, monkeypatch):
    def full(*_):
        raise StoreError("the disk is full")

    async with town(tmp_path, "monitor") as site, site.running():
        monkeypatch.setattr(Store, "commit", full)
        assert (await site.post(*TAKE_OUT)).status == 200
        await site.reload()
        assert site.cycle().roster.records["P3"].taken_out


@pytest.fixture
def drive(monkeypatch):
    """It answers "busy" to the next `refusals` writes of a zero reference, and counts those that it takes."""
    access, drive = ModbusFront._access, SimpleNamespace(refusals=0, cleared=0)

    async def busy(front, unit, function, start, address, count, table, written):
        register = next(each for each in front._registers if each.signal == REFERENCE)
        if (unit, address, list(written or ())) == (register.unit_id, register.address, [0]):
            if drive.refusals:
                drive.refusals -= 1
                return ExcCodes.DEVICE_BUSY
            drive.cleared += 1
        return await access(front, unit, function, start, address, count, table, written)

    monkeypatch.setattr(ModbusFront, "_access", busy)
    return drive


@pytest.mark.slow
@pytest.mark.parametrize("when", ["after a change of mode", "at a stop", "at the next start"])
async def test_a_reference_is_cleared_although_writes_fail(tmp_path, drive, monkeypatch, when):
    late = when == "at the next start"
    monkeypatch.setattr("pumpwarden.runtime.runner.RELEASE_S", 0.3 if late else 60)
    async with town(tmp_path, "control") as site:
        async with site.running():
            guard = site.cycle().controller.guard
            await until(lambda: guard.has_to_clear)
            drive.refusals = 10_000 if late else 3
            if when != "at a stop":
                await site.post(f"{STATION}/mode", {"mode": "monitor"})
            if when == "after a change of mode":
                await until(lambda: not guard.has_to_clear)
        if late:
            assert not drive.cleared
            drive.refusals = 0
            async with site.running():
                await until(lambda: not site.cycle().controller.guard.has_to_clear)
    assert (drive.refusals, drive.cleared) == (0, 1)
