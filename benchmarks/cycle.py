"""The CPU time of one station's whole cycle in the running agent, as a number of bare pymodbus reads.

The agent polls, steps, writes and records, as in the fleet benchmark. The bare reads are made in short bursts
during the same seconds, so that both meet the same machine. What the JSON lines of `step` add is timed after that.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from os import devnull, environ
from pathlib import Path
from statistics import quantiles

import uvloop
from pymodbus.client import AsyncModbusTcpClient

from benchmarks._devices import serving
from benchmarks._plants import plants
from benchmarks._report import table, timed
from benchmarks.fleet import cpu_s, figures, shared_settings
from pumpwarden.cycle import Cycle
from pumpwarden.simulation.lockstep import LockStep
from pumpwarden.station.signals import Reading, Snapshot
from tests.campaign.traces import Recorded
from tests.support import stations
from tests.support.commands import wait_for
from tests.support.inboxes import Webhook
from tests.support.influx import influxd
from tests.support.loops import Watched

STATIONS, SETTLE_S, MEASURE_S = 100, 10, 30
BURST_ROUNDS, BURST_GAP_S = 10, 0.47
# The hourly housekeeping is first done at the start, one station a second. Here it is over before the measuring.
AGENT = """
from pumpwarden.cli.main import main
from pumpwarden.runtime import agent
agent.HOUSEKEEPING_GAP_S = 0
main()
"""


async def bare_read_s(devices, seconds):
    """The CPU time of one read in a loop that only reads 50 devices at once: the lowest decile of its rounds."""
    clients = [(AsyncModbusTcpClient("127.0.0.1", port=device.port), device) for device in devices]
    for client, _ in clients:
        await client.connect()

    async def read(client, device):
        await client.read_holding_registers(0, count=device.registers, device_id=device.unit_id)

    rounds_s, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        for _ in range(BURST_ROUNDS):
            began_s = time.thread_time()
            await asyncio.gather(*(read(*each) for each in clients))
            rounds_s.append(time.thread_time() - began_s)
        await asyncio.sleep(BURST_GAP_S)
    for client, _ in clients:
        client.close()
    # A round that shares its core with the server costs twice as much, which would flatter the agent.
    return quantiles(rounds_s, n=10)[0] / len(clients)


def measure(agent, devices):
    address = next(line.split()[-1] for line in agent.stdout if line.startswith("Operator page"))
    wait_for(lambda: time.sleep(2) or figures(address)[1] == STATIONS, 300)
    time.sleep(SETTLE_S)
    missed_before, _ = figures(address)
    before_s, began = cpu_s(agent.pid), time.monotonic()
    read_s = uvloop.run(bare_read_s(devices, MEASURE_S))
    used_s, periods = cpu_s(agent.pid) - before_s, time.monotonic() - began
    missed, in_control = figures(address)
    assert in_control == STATIONS
    return used_s / (STATIONS * periods - (missed - missed_before)), read_s


def lock_step_s():
    """The CPU time of the logic alone, and of a line of `step`, over the same readings: the least of five turns."""
    loop = Watched(stations.station("mixed-4"), [(0, 300), (1, 450)], noise=0.01)
    recorded = loop.cycle = Recorded(loop.station)
    loop.seconds(3600)
    snapshots = [
        Snapshot(at, at, {name: Reading(value, "good", at) for name, value in signals.items()})
        for at, signals in (json.loads(line).values() for line in recorded.lines)
    ]

    def logic():
        cycle = Cycle(loop.station)
        for snapshot in snapshots:
            cycle.step(snapshot)

    def lines():
        with open(devnull, "w") as output:
            for answer in LockStep(loop.station).answers(recorded.lines):
                print(answer, file=output, flush=True)

    turns = [(timed(logic)[1], timed(lines)[1]) for _ in range(5)]
    return [min(times_s) / len(snapshots) for times_s in zip(*turns, strict=True)]


def main():
    with (
        serving() as (devices, _),
        tempfile.TemporaryDirectory() as root,
        influxd(Path(root)) as influx,
        Webhook("bench") as hook,
        plants(root, STATIONS, shared_settings(influx)) as folder,
        subprocess.Popen(
            [sys.executable, "-c", AGENT, "run", folder, "--port", "0", "--data-dir", root],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=environ | {"BENCH_HOOK": hook.url},
        ) as agent,
    ):
        try:
            cycle_s, read_s = measure(agent, devices)
        finally:
            agent.terminate()
    logic_s, line_s = lock_step_s()
    times_s = {
        "A bare read": read_s,
        f"A cycle of `run`, with {STATIONS} stations": cycle_s,
        "The cycle's logic alone, in a tight loop": logic_s,
        "A line of `step`": line_s,
    }
    rows = [[name, f"{1e6 * each:,.0f} µs", f"{each / read_s:.1f}"] for name, each in times_s.items()]
    table(["", "CPU", "In bare reads"], rows)
    added_s = line_s - logic_s
    print(
        f"\nJSON adds {added_s / cycle_s:.0%} of a cycle of `run`, or {added_s / logic_s:.0%} of the logic alone."
    )
