"""Four stations in one real InfluxDB: two in closed loop, one back-filled, and one under the whole agent."""

import asyncio
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from pumpwarden.cli.main import main
from pumpwarden.cycle import Cycle
from pumpwarden.history.forwarder import Forwarder
from pumpwarden.history.store import Store
from pumpwarden.history.writer import HistoryWriter
from pumpwarden.planning.planner import Planner
from pumpwarden.runtime.agent import Agent
from pumpwarden.runtime.datadir import store_path
from pumpwarden.simulation.closedloop import in_mode
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import Site
from tests.support import stations, storage
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until
from tests.support.lift import LoggedPlant
from tests.support.loops import START, Watched
from tests.support.wear import WearingPlant

HOUR, DAY = 3600, 86_400
# Names that would end a string or a pattern, or match their neighbours, if a query took them for syntax.
NORTH, DRIVE = 'Север "O\'Neil" a/b\\/ (1)|.*', "P.+ '1'/"
OLD, TOWER, WELL = "old", "tower", "well"
ECONOMICS = {"price_per_kwh": 0.2, "baseline_head_m": 34, "co2_g_per_kwh": 400}
BEGIN = datetime(2024, 1, 31, 6, tzinfo=UTC).timestamp()
LEAKAGE = 0.12
DEMAND = [(0, 300), (5, 300), (7, 520), (10, 520), (12, 300), (30, 330), (31, 520), (99, 520)]


def closed_loop(folder, history):
    """12 h at one period, 3 h that go unrecorded, then a restart and 18 h at another, with wear and faults."""
    data = stations.data(name=NORTH, pumps={0: {"id": DRIVE}}, economics=ECONOMICS, timezone="UTC")
    first, second = (stations.build(data | {"history": history | {"period_s": s}}) for s in (30, 120))
    loop = Watched(first, DEMAND)
    loop.start_time += BEGIN - START
    with Store(folder / "north.sqlite", first.file.history) as store:
        writer = HistoryWriter(loop.cycle)

        def record(outcome):
            if batch := writer.batch(outcome):
                store.commit(batch)

        def meters():
            pumps = {name: unit.energy_kwh for name, unit in loop.plant.pumps.items()}
            return pumps | {"kwh": loop.score.energy_kwh, "m3": loop.score.volume_m3}

        marks = [meters()]
        loop.run(12 * HOUR, record)
        marks.append(meters())
        loop.run(3 * HOUR)
        marks.append(meters())
        saved, loop.cycle = writer.state(), Cycle(in_mode(second, "control"))
        writer = HistoryWriter(loop.cycle)
        writer.restore(saved.get)
        loop.plant.pumps[DRIVE].condition.leakage = LEAKAGE
        loop.run(16 * HOUR, record)
        loop.link = False
        loop.run(150, record)
        loop.link = True
        loop.run(HOUR, record)
        for alarm in loop.cycle.book.alarms:
            if alarm.code == "no_link":
                loop.cycle.book.acknowledge(alarm.id, "anna")
        loop.plant.pumps["P3"].condition.tripped = True
        loop.run(HOUR - 150, record)
        marks.append(meters())
        store.commit(writer.reviews(BEGIN + 40 * DAY))
        assert Forwarder(store, first.file.history.influxdb).drain().backlog == 0
    return loop, {key: marks[1][key] - marks[0][key] + marks[3][key] - marks[2][key] for key in marks[0]}


def cascade_kwh():
    """What the plant uses in the same recorded hours under its PLC alone, with the same wear."""
    station = stations.station(economics=ECONOMICS)
    loop = Watched(station, DEMAND, "monitor", cascade_head_m=ECONOMICS["baseline_head_m"])
    loop.cycle = None
    loop.run(12 * HOUR)
    before_kwh = loop.score.energy_kwh
    loop.run(3 * HOUR)
    gap_kwh = loop.score.energy_kwh - before_kwh
    loop.plant.pumps["P1"].condition.leakage = LEAKAGE
    loop.run(18 * HOUR)
    return loop.score.energy_kwh - gap_kwh


def backfilled(folder, history):
    data = stations.data(name=OLD, economics=ECONOMICS, history=history)
    plant = WearingPlant(stations.build(data), seed=2, step_s=1800, offset_points=0).run(10)
    for _ in range(12):
        plant.wear("P1", "friction", 0.2)
        plant.run(5)
    arguments = [stations.save(folder, data), plant.save(folder / "log.csv"), "--data-dir", folder]
    assert main(["history", "backfill", *map(str, arguments)]) == 0
    return plant


def scheduled(folder, history):
    """Boreholes that fill a tank through a cheap night and into the morning."""
    station = stations.build(storage.wellfield(name=TOWER, history=history | {"period_s": 120}))
    loop = storage.Scheduled(station, 70, 2.0, hour=(BEGIN - storage.MONDAY) // HOUR - 3)
    writer, loop.planner = HistoryWriter(loop.cycle), Planner(loop.station)
    with Store(folder / "tower.sqlite", station.file.history) as store:
        loop.run(5 * HOUR, lambda outcome: (batch := writer.batch(outcome)) and store.commit(batch))
        assert Forwarder(store, station.file.history.influxdb).drain().backlog == 0
    return loop


def spilling(folder, history):
    """A level-only well's log, in which the power fails."""
    data = stations.data("sewage-3", name=WELL, history=history)
    plant = LoggedPlant(stations.build(data), lambda _: 200.0, Site(), 1)
    for unit in plant.plant.pumps.values():
        unit.condition.tripped = True
    arguments = [stations.save(folder, data, "well.yaml"), plant.run(1 / 24).save(folder / "well.csv")]
    assert main(["history", "backfill", *map(str, arguments), "--data-dir", str(folder / "logged")]) == 0


class Earlier(PlantClock):
    def time(self):
        return BEGIN + self.elapsed_s()


async def whole_agent(folder, history):
    source = stations.document(stations.data("sewage-3", name=WELL))
    simulator = Simulator(stations.build(source.data).file, lambda time_s: 200.0)
    async with rig(source, simulator, 30) as plant:
        station = stations.build(wired_data(plant, "control", history=history))
        agent = Agent(folder, Earlier(simulator, 30))
        async with agent.running([station]):
            runner = agent.runners[WELL]
            await until(lambda: runner.pace.latencies_s)
            written_at = runner.pace.last_at
            await until(lambda: runner.pace.last_at > written_at + 61)
    with Store(store_path(folder, WELL), station.file.history) as store:
        assert Forwarder(store, station.file.history.influxdb).drain().backlog == 0
    return runner


@pytest.fixture(scope="session")
def world(influx, tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("world"), influx.new_database()
    history = {"influxdb": {"url": influx.url, "database": database}}
    loop, truth = closed_loop(folder, history)
    spilling(folder, history)
    return SimpleNamespace(
        loop=loop,
        truth=truth,
        tower=scheduled(folder, history),
        cascade_kwh=cascade_kwh(),
        old=backfilled(folder, history),
        runner=asyncio.run(whole_agent(folder, history)),
        end=loop.outcome.snapshot.time,
        query=lambda influxql: influx.query(database, influxql),
    )
