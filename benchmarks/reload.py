"""A thousand stations on slow links, while a tenth make their first schedules and a reload restarts them all."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks._plants import plants
from benchmarks._report import resident_mib, table
from benchmarks.fleet import SLOW_LINKS, figures, shared_settings
from tests.support.commands import wait_for
from tests.support.inboxes import Webhook
from tests.support.influx import influxd

COUNT, TANK_EVERY, LONGEST_S = 1000, 10, 1800


def measure(root, folder, hook):
    command = [sys.executable, "-m", "pumpwarden", "run", folder, "--port", "0", "--data-dir", root]
    log, environment, mib = Path(root, "log"), os.environ | {"BENCH_HOOK": hook.url}, []

    def stations_with(pattern):
        return len(set(re.findall(rf"(\S+-\d+) {pattern}", log.read_text())))

    def until(pattern, count):
        def reached():
            time.sleep(2)
            mib.append(resident_mib(agent.pid))
            return stations_with(pattern) >= count

        wait_for(reached, LONGEST_S)
        return time.monotonic()

    with (
        log.open("w") as stream,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stream, text=True, env=environment) as agent,
    ):
        try:
            address = next(line.split()[-1] for line in agent.stdout if line.startswith("Operator page"))
            began, before_mib = until("decision: The schedule is in force", 1), mib[-1]
            told = len(hook.taken)
            shared = folder / "shared.yaml"
            shared.write_text(shared.read_text().replace("duty:", "on_call:"))
            agent.send_signal(signal.SIGHUP)
            read, restarted = until("reloaded", 1), until("reloaded", COUNT)
            time.sleep(60)
            in_control, lost = (
                figures(address)[1],
                stations_with("alarm raised: The station is left to the PLC"),
            )
        finally:
            agent.terminate()
    times = [f"{seconds:.0f} s" for seconds in (read - began, restarted - read)]
    return [*times, lost, in_control, len(hook.taken) - told, f"{before_mib:.0f}, then {max(mib):.0f}"]


def main():
    with (
        tempfile.TemporaryDirectory() as root,
        influxd(Path(root)) as influx,
        Webhook("bench") as hook,
        plants(root, COUNT, shared_settings(influx), tank_every=TANK_EVERY, **SLOW_LINKS) as folder,
    ):
        row = measure(root, folder, hook)
    table(
        ["Files read in", "All restarted in", "Lost control", "In control a minute later", "Messages", "MiB"],
        [row],
    )
