"""Serves many simulated stations from one process, and writes a folder of station files for them.

The plants are the simulator's. Its Modbus server is not used, since a thousand of those would need a core more.
"""

import asyncio
import json
import resource
import struct
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from pumpwarden_sim import plc
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.registers import FAULT_UNIT, fault_switches, modbus_wiring, register_map
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.needs import ROOT

REQUEST, REPLY = struct.Struct(">H4xBBHH"), struct.Struct(">H2xHBB")
SCAN_S = 1.0


@contextmanager
def plants(folder, count, shared, period_s=1.0, delay_s=0.0, dead_every=0, tank_every=0):
    """Gives the folder of stations, which are in control mode. `shared` are sections that they all include.

    They are `mixed-4`, but for one in `tank_every`, which is `tower-3` and has a schedule to make.
    """
    folder = Path(folder, "stations")
    options = json.dumps([str(folder), count, shared, period_s, delay_s, dead_every, tank_every])
    command = [sys.executable, "-m", "benchmarks._plants", options]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline()
            yield folder
        finally:
            server.kill()


class _Plant:
    def __init__(self, simulator):
        self.simulator, self.values, self._tables = simulator, simulator.read(), {}
        for register in register_map(simulator):
            self._tables.setdefault((register.unit_id, register.table), {})[register.address] = register

    def scan(self, due):
        self.simulator.step(SCAN_S)
        self.values = self.simulator.read()
        asyncio.get_running_loop().call_at(due + SCAN_S, self.scan, due + SCAN_S)

    def answer(self, unit_id, function, address, word):
        if function == 6 and unit_id == FAULT_UNIT:
            switch = fault_switches(self.simulator)[address]
            switch.set(word * switch.scale)
        elif function == 6:
            register = self._tables[unit_id, "holding"][address]
            self.simulator.plc.write(register.signal, word * register.scale)
        else:
            table, values = (
                ("holding", self.simulator.plc.requests) if function == 3 else ("input", self.values)
            )
            words = [0] * 32
            for at, register in self._tables[unit_id, table].items():
                own = register.words(values[register.signal])
                words[at : at + len(own)] = own
            return struct.pack(f">B{word}H", 2 * word, *words[address : address + word])
        return struct.pack(">HH", address, word)


class _Connection(asyncio.Protocol):
    """With no plant it takes the connection and never answers, like a modem that has lost its line."""

    def __init__(self, plant, delay_s):
        self._plant, self._delay_s = plant, delay_s

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        for transaction, unit_id, function, *rest in REQUEST.iter_unpack(data if self._plant else b""):
            body = self._plant.answer(unit_id, function, *rest)
            reply = REPLY.pack(transaction, len(body) + 2, unit_id, function) + body
            if self._delay_s:
                asyncio.get_running_loop().call_later(self._delay_s, self._send, reply)
            else:
                self._send(reply)

    def _send(self, reply):
        if not self._transport.is_closing():
            self._transport.write(reply)


async def _serve(folder, count, shared, period_s, delay_s, dead_every, tank_every):
    loop, folder, example = asyncio.get_running_loop(), Path(folder), stations.data("mixed-4")
    tower, live = stations.data("tower-3"), []
    booster_file, tower_file = stations.build(example).file, stations.build(tower).file
    plc.WATCHDOG_S = max(plc.WATCHDOG_S, 3 * period_s)
    folder.mkdir()
    common = {key: example.pop(key) for key in ("pump_models", "timezone")}
    stations.save(folder, common | shared, "shared.yaml")
    for at in range(count):
        dead = dead_every and at % dead_every == dead_every - 1
        has_tank = tank_every and at % tank_every == 0
        data, file, peak_m3h = (tower, tower_file, 300) if has_tank else (example, booster_file, 460)
        demand = usual_day(peak_m3h, at * 24 / count + 7)
        plant = live[-1] if dead else _Plant(Simulator(file, demand, noise=0.003, seed=at))
        live += [] if dead else [plant]
        server = await loop.create_server(
            partial(_Connection, None if dead else plant, delay_s), "127.0.0.1", 0
        )
        link = {"protocol": "modbus_tcp", "host": "127.0.0.1", "port": server.sockets[0].getsockname()[1]}
        own = {"name": f"{'dead' if dead else 'station'}-{at}", "include": "shared.yaml"}
        own["control"] = {"mode": "control", "period_s": period_s, "watchdog_s": plc.WATCHDOG_S}
        stations.save(folder, data | own | modbus_wiring(plant.simulator, link), f"station-{at:04}.yaml")
    for at, plant in enumerate(live):
        due = loop.time() + SCAN_S * at / len(live)
        loop.call_at(due, plant.scan, due)
    print("ready", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    asyncio.run(_serve(*json.loads(sys.argv[1])))
