"""One station's memory beside the bare libraries', over live hours with faults and a simulated month."""

import itertools
import json
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import yaml
from pymodbus.client import ModbusTcpClient

from benchmarks._plants import plants
from benchmarks._report import resident_mib, table
from tests.support.influx import FaultProxy, influxd
from tests.support.needs import ROOT, free_port

LIBRARIES = "pymodbus.client, asyncua, numpy, influxdb_client, apscheduler.schedulers.asyncio, pydantic"
SOAK_MINUTES = 132  # Two hourly roll-ups fall in it.
MONTH_DAYS = 30
# Registers of the simulator's fault unit: a trip, the permit, and demand.
FAULTS = [(15, 1), (0, 130), (15, 0), (2, 0), (2, 1), (0, 70), (35, 1), (0, 100), (35, 0)]


def sample(pid="self"):
    """Its data, and its peak with code. The kernel may drop idle code from memory, which would hide a leak."""
    return resident_mib(pid, "RssAnon"), resident_mib(pid, "VmHWM")


def libraries_mib():
    with subprocess.Popen(
        [sys.executable, "-c", f"import {LIBRARIES}; print(flush=True); input()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as child:
        child.stdout.readline()
        mib = resident_mib(child.pid)
        child.communicate(b"\n")
    return mib


def soak(folder, path, database):
    """A fault every 30 s, InfluxDB down one minute in four, and the page's data asked for every second."""
    port, samples, faults = free_port(), [], itertools.cycle(FAULTS)
    command = [sys.executable, "-m", "pumpwarden", "run", path, "--port", str(port), "--data-dir", folder]
    plant_port = yaml.safe_load(path.read_text())["devices"]["plc"]["port"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as agent,
        ModbusTcpClient("127.0.0.1", port=plant_port) as plant,
    ):
        try:
            agent.stdout.readline()
            for second in range(1, SOAK_MINUTES * 60 + 1):
                time.sleep(1)
                urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/stations").read()
                database.fault = lambda _, down=second // 60 % 4 == 3: (503, "down") if down else None
                if second % 30 == 0:
                    plant.write_register(*next(faults), device_id=200)
                if second % (SOAK_MINUTES * 10) == 0:
                    samples.append(sample(agent.pid))
        finally:
            agent.terminate()
    return samples


def month():
    """The cycle, the writer and the store, in closed loop with the plant. It runs in a process of its own."""
    from pumpwarden.history.store import Store
    from pumpwarden.history.writer import HistoryWriter
    from tests.support import stations
    from tests.support.loops import Watched

    day = [(0, 170), (7, 430), (13, 330), (19, 400)]
    demand = [(24 * at + hour, flow) for at in range(MONTH_DAYS + 1) for hour, flow in day]
    loop, samples = Watched(stations.station("mixed-4", history={"period_s": 60}), demand), []
    writer = HistoryWriter(loop.cycle)
    with (
        tempfile.TemporaryDirectory() as folder,
        Store(Path(folder) / "month.sqlite", loop.station.file.history) as store,
    ):
        for hour in range(1, 24 * MONTH_DAYS + 1):
            loop.run(3600, lambda outcome: (batch := writer.batch(outcome)) and store.commit(batch))
            store.maintain(loop.outcome.snapshot.time)
            loop.decisions.clear()
            if hour % (4 * MONTH_DAYS) == 0:
                samples.append(sample())
    print(json.dumps(samples))


def main():
    base_mib = libraries_mib()
    simulated = subprocess.Popen(
        [sys.executable, "-c", "from benchmarks.memory import month; month()"],
        cwd=ROOT,
        stdout=subprocess.PIPE,
    )
    with (
        tempfile.TemporaryDirectory() as root,
        influxd(Path(root)) as influx,
        FaultProxy(influx) as database,
        plants(root, 1, {"history": {"influxdb": {"url": database.url, "database": "bench"}}}) as folder,
    ):
        runs = {f"Live, {SOAK_MINUTES} minutes": soak(root, folder / "station-0000.yaml", database)}
    runs[f"Simulated, {MONTH_DAYS} days"] = json.loads(simulated.communicate()[0])
    rows = [
        [name, ", ".join(f"{data:.1f}" for data, _ in samples), f"{samples[-1][1] / base_mib:.2f}×"]
        for name, samples in runs.items()
    ]
    table(
        ["Run", "MiB of data after each sixth of it", f"Peak against the libraries' {base_mib:.0f} MiB"], rows
    )
