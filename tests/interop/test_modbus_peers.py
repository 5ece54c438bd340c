"""Against Modbus code that is not pymodbus: Debian's mbpoll, and a server on Debian's libmodbus."""

import asyncio
import re
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from pumpwarden.field.field import Field
from pumpwarden.simulation.wired import LOOPBACK, rig
from pumpwarden_sim.simulator import Simulator
from tests.field.modbus_rig import commands, read
from tests.field.modbus_server import null_modem
from tests.support import needs, stations

pytestmark = pytest.mark.slow


async def mbpoll(*arguments):
    """One poll with addresses from 0. Gives the values that it prints."""
    command = [needs.program("mbpoll", "mbpoll"), "-0", "-1", "-o", "10", *map(str, arguments)]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
async def test_mbpoll_reads_the_simulator_and_sets_a_fault(serial):
    simulator = Simulator(stations.station().file, lambda _: 300.0, noise=0)
    with null_modem() as (near, far):
        link = {"protocol": "modbus_rtu", "serial_port": far, "baud": 19_200} if serial else LOOPBACK
        async with rig(stations.document(stations.data()), simulator, 1, link) as wired:
            to = (
                ("-m", "rtu", "-P", "none", near) if serial else ("-p", wired.front.link["port"], "127.0.0.1")
            )
            flow_m3h, head_m = await mbpoll("-a", 1, "-t", "3:float", "-B", "-r", 2, "-c", 2, *to)
            *flags, centihertz = await mbpoll("-a", 11, "-t", 3, "-r", 0, "-c", 4, *to)
            assert (flow_m3h, head_m) == pytest.approx((300, simulator.plant.head_m), rel=0.01)
            assert (flags, centihertz / 100) == (
                [1, 0, 1],
                pytest.approx(simulator.plant.pumps["P1"].frequency_hz, abs=0.1),
            )
            await mbpoll("-a", 200, "-t", 4, "-r", 15, *to, 1)
    assert simulator.plant.pumps["P1"].condition.tripped


@pytest.fixture(scope="module")
def libmodbus_server(tmp_path_factory):
    gcc, program = needs.program("gcc", "gcc"), tmp_path_factory.mktemp("libmodbus") / "server"
    if not Path("/usr/include/modbus/modbus.h").exists():
        needs.program("modbus/modbus.h", "libmodbus-dev")  # Skips, or in CI fails.
    source = Path(__file__).with_name("libmodbus_server.c")
    subprocess.run([gcc, "-Wall", "-o", program, source, "-lmodbus"], check=True)

    @contextmanager
    def running(*arguments):
        with subprocess.Popen([program, *arguments], stdout=subprocess.PIPE) as process:
            try:
                yield int(process.stdout.readline())
            finally:
                process.kill()

    return running


SIGNALS = {
    "station.flow_m3h": {"table": "input", "address": 0, "type": "float32", "order": "CDAB"},
    "station.level_m": {"table": "input", "address": 2, "type": "int32", "unit": "mm"},
    "station.energy_kwh": {"table": "input", "address": 4, "type": "int64", "unit": "Wh"},
    "station.head_m": {"table": "input", "address": 16},  # Just beyond its map.
    "P1.frequency_hz": {"table": "input", "address": 10, "scale": 0.1},
    "P1.fault": {"address": 0, "bit": 3},
    "plc.permit": {"table": "coil", "address": 0},
    "P1.running": {"table": "discrete", "address": 1},
    "P1.run_request": {"table": "coil", "address": 1},
    "P1.frequency_request_hz": {"address": 10, "type": "float32", "order": "CDAB"},
    "agent.heartbeat": {"address": 1},
}


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
async def test_the_agent_reads_and_writes_a_libmodbus_server(libmodbus_server, serial):
    with null_modem() as (near, far), libmodbus_server(*(("rtu", far) if serial else ("tcp",))) as port:
        link = {"protocol": "modbus_rtu", "serial_port": near, "baud": 115_200} if serial else {"port": port}
        signals = {name: keys | {"device": "plc"} for name, keys in SIGNALS.items()}
        field = Field(
            stations.station(devices={"plc": link | {"max_gap": 8, "timeout_s": 30}}, signals=signals),
            time.time,
        )
        steady = {
            "station.flow_m3h": 229.25,
            "station.level_m": -1.5,
            "station.energy_kwh": 5e6,
            "P1.fault": 1,
            "plc.permit": 1,
        }
        try:
            assert await read(field) == steady | {"P1.frequency_hz": 0, "P1.running": 0}
            await field.write(
                commands({"P1.frequency_request_hz": 42.5, "P1.run_request": 1, "agent.heartbeat": 7})
            )
            assert await read(field) == steady | {"P1.frequency_hz": 42.5, "P1.running": 1}
            assert field.readings["station.head_m"].quality == "bad"
        finally:
            await field.close()
