"""Serves many simulated stations from one process, and writes a station file for each."""

import asyncio
import subprocess
import sys
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

from pumpwarden.simulation.wired import rig
from pumpwarden_sim import live
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.needs import ROOT


@contextmanager
def plants(folder, count, influx_url):
    """Gives the paths of station files in control mode, forwarding to that InfluxDB."""
    command = [sys.executable, "-m", "benchmarks._plants", folder, str(count), influx_url]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline()
            yield sorted(Path(folder).glob("station-*.yaml"))
        finally:
            server.kill()


async def _serve(folder, count, influx_url):
    live.SCAN_S = 0.5  # A hundred plants have to fit on the other core.
    async with AsyncExitStack() as stack:
        file = stations.station("mixed-4").file
        simulators = [Simulator(file, usual_day(460, at * 24 / count + 7), seed=at) for at in range(count)]
        for at, simulator in enumerate(simulators):
            source = stations.document(stations.data("mixed-4", name=f"station-{at}"))
            plant = await stack.enter_async_context(rig(source, simulator))
            history = {"influxdb": {"url": influx_url, "database": "bench"}}
            stations.save(folder, plant.data("control", history=history), f"station-{at:03}.yaml")
        print("ready", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]))
