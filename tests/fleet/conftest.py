import asyncio
from contextlib import AsyncExitStack

import pytest

from pumpwarden.dispatch.digest import Digest
from pumpwarden.field.modbus import link
from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden.station.folder import load_stations
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until
from tests.support.inboxes import Webhook

SPEED = 20


class Utility:
    """Stations in a folder that all read one simulated plant, and tell one webhook of their alarms.

    Here a digest does not wait for a quiet time, which a busy machine could pass between two stations' alarms.
    It waits until the test calls `send_digests` or `drained`.
    """

    def __init__(self, root, wired, hook, stack):
        self.folder, self.wired, self.hook, self._stack = root / "stations", wired, hook, stack
        self._may_send = False
        self.new_agent()
        self.folder.mkdir()
        (self.folder / "hook").write_text(hook.url)
        shared = wired_data(wired, "monitor", notify={"routes": {"duty": {"url": {"file": "hook"}}}})
        del shared["name"]
        stations.save(self.folder, shared, "shared.yaml")

    def new_agent(self):
        self.agent = Agent(self.folder.with_name("data"), PlantClock(self.wired.simulator, SPEED))
        self.runners, self._may_send = self.agent.runners, False

    def write(self, name, file=None, **own):
        own = {"devices": {"plc": {"unit_id": 1}}} | own if "control" in own else own
        return stations.save(
            self.folder, {"name": name, "include": "shared.yaml", **own}, file or f"{name}.yaml"
        )

    async def start(self):
        await self._stack.enter_async_context(self.agent.running(*load_stations([self.folder])))
        await until(lambda: all(runner.outcome for runner in self.runners.values()))

    async def stop(self):
        await self._stack.aclose()

    async def reload(self):
        await self.agent.reload([self.folder])

    def active(self, code):
        return [
            name
            for name, runner in self.runners.items()
            for a in runner.cycle.book.alarms
            if a.code == code and a.cleared_at is None
        ]

    async def quiet(self):
        await until(lambda: self._may_send)

    def _unsent(self):
        return sum(runner.store.pending_count() for runner in self.runners.values())

    async def send_digests(self):
        """Lets them go, as soon as every message that is not yet delivered waits in one."""
        await asyncio.gather(
            *(runner.archive.recorder.flush(at_once=True) for runner in self.runners.values())
        )
        digests = self.agent._digests._by_route.values()
        await until(lambda: self._unsent() == sum(len(digest._held) for digest in digests))
        self._may_send = True

    async def drained(self):
        await self.send_digests()
        await until(lambda: not self._unsent())
        self._may_send = False


@pytest.fixture
async def utility(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "LONGEST_RECONNECT_S", link.LONGEST_RECONNECT_S / SPEED)
    source = stations.data(name="Town")
    plant = rig(stations.document(source), Simulator(stations.build(source).file, lambda _: 300.0), SPEED)
    with Webhook("token") as hook:
        async with plant as wired, AsyncExitStack() as stack:
            made = Utility(tmp_path, wired, hook, stack)
            monkeypatch.setattr(Digest, "_quiet", lambda _: made.quiet())
            yield made
