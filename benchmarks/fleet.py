"""`pumpwarden run` on a folder of four-pump stations, in control, with history going to a real InfluxDB."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from benchmarks._plants import plants
from benchmarks._report import resident_mib, table
from tests.support.inboxes import Webhook
from tests.support.influx import influxd
from tests.support.needs import OFFLINE, program

SETTLE_S, MEASURE_S, VISITS = 60, 120, 5
SLOW_LINKS = {"period_s": 5, "delay_s": 0.2, "dead_every": 10}
FLEETS = {
    "100 at 1 s": (100, {}),
    "500 at 1 s": (500, {}),
    "1,000 at 5 s, slow, a tenth dead": (1000, SLOW_LINKS),
}


def shared_settings(influx):
    return {
        "history": {"influxdb": {"url": influx.url, "database": influx.new_database()}},
        "economics": {"price_per_kwh": 0.2, "currency": "EUR"},
        "notify": {"routes": {"duty": {"url": {"env": "BENCH_HOOK"}}}},
    }


def cpu_s(pid):
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def read(address, path):
    with urllib.request.urlopen(address + path, timeout=120) as reply:
        return reply.read().decode()


def figures(address):
    """The sums over the live stations."""
    found = re.findall(r'^pumpwarden_(\w+)\{station="station-\d+"\} (\S+)', read(address, "metrics"), re.M)
    names = ("agent_missed_cycles_total", "station_in_control")
    return [int(sum(float(value) for name, value in found if name == wanted)) for wanted in names]


def opening_s(address):
    """From asking for the page to its first row, in a browser with nothing cached."""
    times = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium", "chromium"), args=OFFLINE)
        for _ in range(VISITS):
            page = browser.new_context().new_page()
            time.sleep(4)
            began = time.monotonic()
            page.goto(address)
            page.wait_for_selector(".ranking tbody tr", timeout=120_000)
            times.append(time.monotonic() - began)
            page.context.close()
    return f"{median(times):.1f} s (worst {max(times):.1f})"


def measure(root, folder, count, period_s, hook):
    command = [sys.executable, "-m", "pumpwarden", "run", folder, "--port", "0", "--data-dir", root]
    began, options = time.monotonic(), {"text": True, "env": os.environ | {"BENCH_HOOK": hook.url}}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **options) as agent:
        try:
            address = next(line.split()[-1] for line in agent.stdout if line.startswith("Operator page"))
            while json.loads(read(address, "api/v1/fleet?limit=0"))["summary"]["stale"]:
                time.sleep(1)
            ready_s = time.monotonic() - began
            time.sleep(SETTLE_S)
            before_s, began = cpu_s(agent.pid), time.monotonic()
            time.sleep(MEASURE_S)
            cores, mib = (cpu_s(agent.pid) - before_s) / (time.monotonic() - began), resident_mib(agent.pid)
            began = time.monotonic()
            missed, in_control = figures(address)
            waits = [f"{time.monotonic() - began:.1f} s", opening_s(address)]
        finally:
            began = time.monotonic()
            agent.terminate()
    each = [f"{ready_s:.0f} s", f"{cores:.2f}", f"{1000 * cores * period_s / count:.2f} ms", f"{mib:.0f}"]
    return [in_control, *each, missed, len(hook.taken), *waits, f"{time.monotonic() - began:.0f} s"]


def main():
    rows = []
    for name, (count, options) in FLEETS.items():
        with (
            tempfile.TemporaryDirectory() as root,
            influxd(Path(root)) as influx,
            Webhook("bench") as hook,
            plants(root, count, shared_settings(influx), **options) as folder,
        ):
            rows.append([name, *measure(root, folder, count, options.get("period_s", 1), hook)])
            for message in hook.taken:
                cause = message["message"].splitlines()[0]
                print(f"{name}: dispatchers were told: {message['title']}. {cause}", flush=True)
    headers = ["Stations", "In control", "Ready", "Cores", "CPU a cycle", "MiB", "Missed cycles", "Messages"]
    table([*headers, "/metrics takes", "Fleet view opens", "Stops"], rows)
