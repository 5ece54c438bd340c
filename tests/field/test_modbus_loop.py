"""The live agent controls the simulator over each kind of line, and through drives' own registers."""

import asyncio
from dataclasses import replace

import pytest

from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import LOOPBACK, rig
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.field.modbus_rig import commands, read
from tests.field.modbus_server import null_modem
from tests.support import stations
from tests.support.busy import DEVICE_TIMEOUT_S, PlantClock, wired_data
from tests.support.commands import until

SPEED, SERIAL_SPEED = 20, 10


def plant(link, speed=SPEED):
    source = stations.document(stations.data("mixed-4", control={"confirm_s": 10, "min_rest_s": 0}))
    return rig(source, Simulator(stations.build(source.data).file, lambda _: 200.0), speed, link)


def running(simulator):
    return {name for name, unit in simulator.plant.pumps.items() if unit.running}


async def raise_demand(tmp_path, simulator, station, speed=SPEED):
    """The agent takes over, starts a pump, meets the head, and hands back."""
    agent, before = Agent(tmp_path, PlantClock(simulator, speed), simulated=True), running(simulator)
    async with agent.running([station]):
        controller = agent.runners[station.name].cycle.controller
        await until(lambda: controller.in_control)
        assert running(simulator) == before
        simulator.demand_factor = 2.2
        await until(lambda: running(simulator) - before or not simulator.plc.owner)
        needed_m = station.required_head_m(440)
        await until(lambda: abs(simulator.plant.head_m - needed_m) < 1 or not simulator.plc.owner)
        assert simulator.plc.owner
    assert (simulator.plc.requests["agent.id"], simulator.plc.offences) == (0, [])


@pytest.mark.slow
async def test_over_rtu_on_tcp(tmp_path):
    async with plant(LOOPBACK | {"protocol": "modbus_rtu_over_tcp"}) as wired:
        await raise_demand(tmp_path, wired.simulator, stations.build(wired_data(wired, "control")))


@pytest.mark.slow
async def test_over_a_serial_line(tmp_path):
    with null_modem() as (near, far):
        async with plant(
            {"protocol": "modbus_rtu", "serial_port": far, "baud": 115_200}, SERIAL_SPEED
        ) as wired:
            data = wired_data(wired, "control")
            for device in data["devices"].values():
                device["serial_port"] = near
            await raise_demand(tmp_path, wired.simulator, stations.build(data), SERIAL_SPEED)


class Drive:
    """A drive's state machine and registers around a simulated pump. `changes` lists starts and stops."""

    def __init__(self, plc, unit):
        self.plc, self.unit, self.changes = plc, unit, []
        self.state = "run" if unit.run else "inhibited"
        self.holding = dict.fromkeys((self.control, self.reference), 0)

    def write(self, request):
        (word,) = request.values
        if request.address == self.reference and (word or self.plc.owner):
            self.plc.write(f"{self.unit.id}.frequency_request_hz", word * self.hz_per_count)
            return
        if request.address == self.reference:  # The PLC has switched the drive to its own reference.
            return
        before, self.state = self.state, self.moves.get((self.state, word), self.state)
        if (before == "run") != (self.state == "run"):
            self.changes.append(self.state == "run")
        self.plc.write(f"{self.unit.id}.run_request", float(self.state == "run"))

    def scan(self):
        status = self.statuses["run" if self.unit.running else self.state]
        self.holding |= {self.status: status, self.actual: round(self.unit.frequency_hz / self.hz_per_count)}


class Abb(Drive):
    profile, control, reference, status, actual, hz_per_count = "abb-acs580", 0, 1, 3, 4, 50 / 20_000
    statuses = {"inhibited": 0x1270, "ready": 0x1231, "run": 0x1337}  # noqa: RUF012
    moves = {("inhibited", 0x476): "ready", ("ready", 0x47F): "run", ("run", 0x476): "ready"}  # noqa: RUF012


class Danfoss(Drive):
    profile, control, reference, status, actual, hz_per_count = (
        "danfoss-fc202",
        49999,
        50009,
        50199,
        50209,
        50 / 16_384,
    )
    statuses = {"inhibited": 0x0607, "run": 0x0F07}  # noqa: RUF012
    moves = {("inhibited", 0x47C): "run", ("run", 0x43C): "inhibited"}  # noqa: RUF012


class Altivar(Drive):
    profile, control, reference, status, actual, hz_per_count = (
        "schneider-atv630",
        8501,
        8502,
        3201,
        3202,
        0.1,
    )
    statuses = {"inhibited": 0x0250, "ready": 0x0231, "on": 0x0233, "run": 0x0637}  # noqa: RUF012
    moves = {(state, 6): "ready" for state in statuses} | {
        ("ready", 7): "on",
        ("on", 15): "run",
        ("run", 7): "on",
    }


@pytest.mark.slow
@pytest.mark.parametrize("make", [Abb, Danfoss, Altivar])
async def test_with_drives_commanded_directly(bench, tmp_path, make):
    async with plant(LOOPBACK) as wired:
        simulator, data = wired.simulator, wired_data(wired, "control")
        drives = {at: make(simulator.plc, unit) for at, unit in enumerate(simulator.plant.pumps.values(), 1)}
        server = await bench.serve({at: {"holding": drive.holding} for at, drive in drives.items()})
        server.on_write = lambda request: drives[request.unit].write(request)
        for at, drive in drives.items():
            drive.holding |= {8401: 1, 5824: 0}
            keys = {
                "profile": make.profile,
                "pump": drive.unit.id,
                "unit_id": at,
                "timeout_s": DEVICE_TIMEOUT_S,
            }
            data["devices"][f"own {at}"] = server.link | keys | {"bus_timeout_s": 10, "full_scale_hz": 50}
        data["signals"] = {
            name: signal
            for name, signal in data["signals"].items()
            if name[0] != "P" or name.endswith("power_kw")
        }

        async def scan():
            while True:
                for drive in drives.values():
                    drive.scan()
                await asyncio.sleep(0.01)

        scanning, before = asyncio.create_task(scan()), running(simulator)
        try:
            await raise_demand(tmp_path, simulator, stations.build(data))
        finally:
            scanning.cancel()
    started = [drive.changes for drive in drives.values() if drive.unit.id not in before and drive.changes]
    assert any(drive.holding[make.reference] for drive in drives.values()) == (make is not Danfoss)
    assert started
    assert all(changes == [True] for changes in started)
    assert not any(True in drive.changes for drive in drives.values() if drive.unit.id in before)


async def test_a_run_request_is_written_again_only_if_the_plc_does_not_show_it(bench):
    server = await bench.serve(
        {1: {"holding": dict.fromkeys(range(20), 0)}, 2: {"holding": dict.fromkeys(range(20), 0)}}
    )
    data = stations.data(control={"mode": "control"})
    data |= modbus_wiring(Simulator(stations.build(data).file), server.link)
    wired, places = (
        stations.build(data),
        {"P1.run_request": ("plc", 10), "agent.heartbeat": ("plc", 1), "P2.run_request": ("drive", 12)},
    )
    signals = {
        name: wired.file.signals[name].model_copy(update={"device": device})
        for name, (device, _) in places.items()
    }
    plc = wired.file.devices["plc"]
    devices = {"plc": plc, "drive": plc.model_copy(update={"unit_id": 2})}
    field = bench.field(
        replace(wired, file=wired.file.model_copy(update={"signals": signals, "devices": devices}))
    )

    async def written():
        await read(field)
        server.requests.clear()
        await field.write(commands({"P1.run_request": 1.0, "P2.run_request": 1.0, "agent.heartbeat": 5.0}))
        return [request.address for request in server.writes]

    assert (await written(), await written()) == ([10, 12, 1], [12, 1])
    server.units[1]["holding"][10] = 0
    assert await written() == [10, 12, 1]
