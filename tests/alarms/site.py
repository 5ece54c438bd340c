"""A live agent and a simulated plant over Modbus, in this process."""

from contextlib import asynccontextmanager

from pumpwarden.runtime.agent import Agent
from pumpwarden.runtime.clock import Clock
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.commands import until

SECRET = "hunter2hunter2"
SPEED = 10
PROMPT = {code: {"on_delay_s": 0, "off_delay_s": 0} for code in ("pump_tripped", "notify_failed")}


class Site:
    def __init__(self, wired, runner, agent, content):
        self.wired, self.runner, self.agent, self.content = wired, runner, agent, content

    def alarms(self, code):
        return [a for a in self.runner.cycle.book.alarms if a.code == code and a.cleared_at is None]

    async def trip(self, tripped=True):
        """P3 stands idle, so its trip has no other consequence. Gives the alarm."""
        self.wired.simulator.plant.pumps["P3"].condition.tripped = tripped
        await until(lambda: bool(self.alarms("pump_tripped")) == tripped)
        return next(iter(self.alarms("pump_tripped")), None)

    async def cycles(self, count):
        goal = self.runner.pace.cycles + count
        await until(lambda: self.runner.pace.cycles >= goal)

    async def drained(self):
        await self.runner.archive.recorder.flush()
        await until(lambda: self.runner.store.pending_count() == 0)


@asynccontextmanager
async def plant(name="Town"):
    source = stations.data(name=name)
    simulator = Simulator(stations.build(source).file, lambda _: 300.0)
    async with rig(stations.document(source), simulator, SPEED) as wired:
        yield wired


@asynccontextmanager
async def site(folder, name="Town", alarms=None, **notify):
    async with plant(name) as wired:
        content = wired.data("monitor", notify=notify, alarms={"overrides": PROMPT} | (alarms or {}))
        agent = Agent(folder, Clock(SPEED))
        async with agent.running([stations.build(content)]):
            await until(lambda: agent.runners[name].outcome)
            yield Site(wired, agent.runners[name], agent, content)
