from contextlib import AsyncExitStack

import pytest

from pumpwarden.runtime.agent import Agent
from pumpwarden.runtime.clock import Clock
from pumpwarden.station.folder import load_stations
from tests.alarms.site import plant
from tests.support import stations
from tests.support.commands import until
from tests.support.inboxes import Webhook

SPEED = 20


class Utility:
    """Stations in a folder that all read one simulated plant, and tell one webhook of their alarms."""

    def __init__(self, root, wired, hook, stack):
        self.folder, self.wired, self.hook, self._stack = root / "stations", wired, hook, stack
        self.agent = Agent(root / "data", Clock(SPEED))
        self.runners = self.agent.runners
        self.folder.mkdir()
        (self.folder / "hook").write_text(hook.url)
        shared = wired.data("monitor", notify={"routes": {"duty": {"url": {"file": "hook"}}}})
        del shared["name"]
        stations.save(self.folder, shared, "shared.yaml")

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

    async def drained(self):
        for runner in self.runners.values():
            await runner.archive.recorder.flush()
            await until(lambda runner=runner: runner.store.pending_count() == 0)


@pytest.fixture
async def utility(tmp_path):
    with Webhook("token") as hook:
        async with plant() as wired, AsyncExitStack() as stack:
            yield Utility(tmp_path, wired, hook, stack)
