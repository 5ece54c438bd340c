"""A live agent and a simulated plant over Modbus, in this process."""

from contextlib import asynccontextmanager

from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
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
        """Waits for so many cycles and so many of the plant's seconds, however slow the machine is."""
        pace = self.runner.pace
        cycles, clock_s = pace.cycles + count, pace.last_at + count
        await until(lambda: pace.cycles >= cycles and pace.last_at >= clock_s)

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
        content = wired_data(wired, "monitor", notify=notify, alarms={"overrides": PROMPT} | (alarms or {}))
        agent = Agent(folder, PlantClock(wired.simulator, SPEED))
        async with agent.running([stations.build(content)]):
            await until(lambda: agent.runners[name].outcome)
            yield Site(wired, agent.runners[name], agent, content)
