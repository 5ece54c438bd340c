"""The commands of docs/start.md, and the output that it quotes. Only the ports and time-outs differ."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.busy import DEVICE_TIMEOUT_S
from tests.support.needs import ROOT, free_port

pytestmark = pytest.mark.slow

_, JUDGE, MONITOR, CONTROL = re.split(r"^## ", (ROOT / "docs/start.md").read_text("utf-8"), flags=re.M)


def blocks(walk, kind):
    return re.findall(rf"```{kind}\n(.*?)```", walk, re.S)


def arguments(line):
    return line.partition("#")[0].split()[1:]


def quotes(walk, output):
    (quoted,) = blocks(walk, "text")
    return " ".join(quoted.removeprefix("…").split()) in " ".join(output.split())


@pytest.fixture
def shell(tmp_path):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"

    def run(script):
        command = ["sh", "-ec", script.replace("../tests/", f'"{ROOT}"/tests/')]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_judging_a_pump_from_an_export(shell):
    sound, worn = map(shell, blocks(JUDGE, "sh"))
    assert re.search(r"P1 +good +within tolerance", sound)
    assert re.search(r"P1 .*outside tolerance", worn)
    assert quotes(JUDGE, worn)


def test_monitoring_a_station_and_then_letting_the_agent_run_it(shell, start, tmp_path):
    init, sim, probe, run = "".join(blocks(MONITOR, "sh")).splitlines()
    port, file = free_port(), tmp_path / "station.yaml"
    shell(init)
    file.write_text(file.read_text().replace("port: 5020", f"port: {port}, timeout_s: {DEVICE_TIMEOUT_S}"))
    plant = start(*arguments(sim), "--port", port)
    plant.printed("(Simulating)")
    assert quotes(MONITOR, shell(probe))
    agent = start(*arguments(run), "--port", 0)
    assert agent.station()["mode"] == "monitor"
    assert (agent.stop(), plant.stop()) == (0, 0)

    sim, edit, run = "".join(blocks(CONTROL, "sh")).splitlines()
    start(*arguments(sim), "--port", 0).printed("(Simulating)")
    shell(edit)
    assert f"`{start(*arguments(run), '--port', 0).printed('(The agent has taken control)')}`" in CONTROL
