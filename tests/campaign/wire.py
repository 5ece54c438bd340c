"""One seeded run of mixed faults against the agent in control mode, and what the plant and the servers saw."""

import random
from contextlib import AsyncExitStack, ExitStack
from unittest import mock

import numpy as np
import uvloop

from pumpwarden.dispatch import sender
from pumpwarden.field.modbus import connection, late_replies, line, link
from pumpwarden.history import forwarder
from pumpwarden.simulation.wired import LOOPBACK, Rig
from pumpwarden_sim.demand import series
from pumpwarden_sim.live import LiveSimulator
from pumpwarden_sim.modbus import ModbusFront
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.simulator import Simulator
from tests.campaign.lockstep import BadWire, SteppedClock, SteppedRunner
from tests.history.helpers import full_disk
from tests.support import stations
from tests.support.commands import until
from tests.support.influx import FaultProxy
from tests.support.mqtt import Mosquitto

FAULTS = (
    "drop",
    "late",
    "cut",
    "device_restart",
    "frozen",
    "wild",
    "trip",
    "clock",
    "database",
    "broker",
    "disk",
    "crash",
    "restart",
)
EXAMPLES = ("town-35k", "mixed-4", "sewage-3", "boreholes-2")
FAULTS_FROM_S, FAULTS_UNTIL_S, END_S = 60, 300, 420
# The PLC's watchdog is 6 s, which also covers a release of control that is lost on the wire.
# A wild reading gets 12 s to prove itself wild, and 3 s of grace.
TAKE_OVER_S = {"device_restart": 8, "crash": 8, "restart": 8, "wild": 18}


class Run:
    def __init__(self, seed, folder, influx):
        self.seed, self._folder, self._influx = seed, folder, influx
        rng = self._rng = random.Random(seed)
        self.example = EXAMPLES[seed % len(EXAMPLES)]
        self.plan = [
            (rng.randrange(FAULTS_FROM_S, FAULTS_UNTIL_S), rng.randrange(10, 70), kind)
            for kind in rng.sample(FAULTS, rng.randint(3, 5))
        ]
        self._source = stations.document(stations.data(self.example))
        file = stations.build(self._source.data).file
        # Demand crosses the middle of the range during the faults, so that they meet changeovers.
        shares = np.array([0.38, 0.38, 0.66, 0.66][:: rng.choice((1, -1))])
        demand = series(
            np.array([0.0, FAULTS_FROM_S, FAULTS_UNTIL_S, 1e6]), shares * Plant(file).capacity_m3h()
        )
        self.simulator = Simulator(file, demand, seed=seed)
        self._clock, self._committed, self._runner = SteppedClock(), [], None
        self._disk, self._disk_full, self.problems = ExitStack(), False, []

    async def run(self):
        async with AsyncExitStack() as stack:
            for module in (line, link, late_replies):
                stack.enter_context(mock.patch.object(module, "monotonic", self._clock.elapsed_s))
            for module, name in (
                (sender, "FIRST_WAIT_S"),
                (sender, "LONGEST_WAIT_S"),
                (forwarder, "MAX_BACKOFF_S"),
                (forwarder, "PAUSE_S"),
            ):
                stack.enter_context(mock.patch.object(module, name, 0.1))
            self._live = LiveSimulator(self.simulator)
            self._front = ModbusFront(self._live, LOOPBACK)
            await self._front.start()
            stack.push_async_callback(self._front.stop)
            self._wire = await stack.enter_async_context(
                BadWire(self._front.link["port"], self.seed, self._time_out)
            )
            stack.enter_context(mock.patch.object(connection._Deadline, "start", self._wait_for_reply))
            self._proxy = stack.enter_context(FaultProxy(self._influx))
            self._broker = stack.enter_context(Mosquitto(self._folder))
            heard = stack.enter_context(self._broker.listening())
            stack.enter_context(self._disk)
            self._station = self._wired_station()
            self._start_agent()
            await self._play()
            await self._check_records(heard)
        self._check_plant()
        return self

    def _wait_for_reply(self, seconds, expire):
        """In place of a timer, so that a busy machine loses no reply."""
        self._expire = expire

    def _time_out(self):
        self._expire()

    def _wired_station(self):
        self._database = self._influx.new_database()
        data = Rig(self.simulator, self._front, self._source).data(
            "control",
            history={"flush_s": 0.2, "influxdb": {"url": self._proxy.url, "database": self._database}},
            notify={"mqtt": {"host": "127.0.0.1", "port": self._broker.port}},
        )
        for device in data["devices"].values():
            device |= {"port": self._wire.port, "timeout_s": 0.08}
        return stations.build(data)

    def _start_agent(self):
        self._runner = SteppedRunner(
            self._station, self._folder / "store.sqlite", self._clock, self._committed
        )

    async def _play(self):
        simulator, absent = self.simulator, set()
        for second in range(END_S):
            for start, length, kind in self.plan:
                if second in (start, start + length):
                    await self._switch(kind, second == start, absent)
                if start + TAKE_OVER_S.get(kind, END_S) == second < start + length and simulator.plc.owner:
                    self.problems.append(f"the PLC had not taken over {second - start} s after {kind}")
            self._clock.now_s += 1
            simulator.step(1.0)
            self._live.values = simulator.read()
            if not absent:
                await self._runner.one_cycle()
                if self._runner.pace.failed:
                    self.problems.append(self._runner.cycle.failing)

    async def _switch(self, kind, on, absent):
        rng, plant, sensors = self._rng, self.simulator.plant, self.simulator.sensors
        signal = "station.level_m" if plant.well else rng.choice(("station.head_m", "station.flow_m3h"))
        match kind:
            case "drop" | "late" | "cut":
                self._wire.fault, self._wire.share = kind, rng.choice((0.02, 0.1, 0.5)) * on
            case "device_restart":
                await (self._front.stop() if on else self._front.start())
            case "frozen":
                sensors.frozen = {signal} if on else set()
            case "wild":
                sensors.forced = (
                    {signal: rng.choice((-9999.0, 3e38, 1e5))}
                    if on and (plant.well or rng.random() < 0.5)
                    else {}
                )
                sensors.gain = {"station.head_m": rng.choice((0.3, 1.6))} if on and not sensors.forced else {}
            case "trip":
                victim = next((unit for unit in plant.pumps.values() if unit.running), None)
                for unit in plant.pumps.values():
                    unit.condition.tripped = on and unit is victim
            case "clock" if on:
                self._clock.offset_s += rng.choice((-1, 1)) * rng.choice((40.5, 3600.25, 86_400.75))
            case "database":
                answer = rng.choice(((503, "down"), "cut", (401, "no"))) if on else None
                self._proxy.fault = lambda _: answer
            case "broker":
                self._fill_disk(False)  # The broker is another machine's, and must not inherit a full disk.
                (self._broker.stop if on else self._broker.start)()
                self._fill_disk(self._disk_full)
            case "disk":
                self._disk_full = on
                self._fill_disk(on)
            case "crash" | "restart":
                was_running = not absent
                absent ^= {kind}
                if on and was_running:
                    await self._runner.end(crash=kind == "crash")
                elif not absent:
                    self._start_agent()

    def _fill_disk(self, full):
        self._disk.close()
        if full:
            self._disk.enter_context(full_disk())

    async def _check_records(self, heard):
        store = self._runner.store
        await self._runner.archive.recorder.flush()
        await until(lambda: not store.pending_count() and not store.backlog())
        points = {
            (p.measurement, round(p.time * 1000), *sorted(p.tags.items()))
            for b in self._committed
            for p in b.points
            if any(v is not None for v in p.fields.values())
        }
        names = {point[0] for point in points}
        stored = sum(len(self._influx.query(self._database, f'SELECT * FROM "{name}"')) for name in names)
        self.points = len(points)
        if stored != len(points):
            self.problems.append(f"{len(points)} points were committed, and InfluxDB holds {stored}")
        events = [event for batch in self._committed for event in batch.events if event.kind == "alarm"]
        # The alarm that the broker is down is meant for the other channels.
        alarms = {event.id for event in events if event.data["code"] != "notify_failed"}
        self.alarms = len(alarms)
        try:
            await until(lambda: alarms <= {event["id"] for event in heard.on("events")}, 20)
        except TimeoutError:
            self.problems.append("a committed alarm never reached the broker's subscriber")
        await self._runner.end(crash=False)

    def _check_plant(self):
        score = self.simulator.score.to_json()
        self.problems += self.simulator.plc.offences
        self.problems += [key for key in ("start_limit_broken", "overflow_s", "dry_run_s") if score[key]]
        self.unserved_s = score["unserved_m3"] / self.simulator.plant.demand_m3h * 3600


def campaign_run(seed, folder, influx):
    return uvloop.run(Run(seed, folder, influx).run())
