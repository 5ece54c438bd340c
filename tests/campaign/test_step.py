"""`pumpwarden step`, as an outside simulator uses it."""

import io
import json
import os
import subprocess
import sys

import pytest

from pumpwarden.simulation.lockstep import LockStep
from pumpwarden_sim.simulator import Simulator
from tests.campaign import traces
from tests.campaign.outside import run as outside
from tests.campaign.outside.scenarios import SCENARIOS
from tests.support import stations
from tests.support.loops import START
from tests.support.needs import ROOT

TOWN = stations.station(control={"mode": "control"})
LINE = {"time": 100, "signals": {"station.flow_m3h": 150.0, "P1.running": True}}


@pytest.fixture
def step(cli, monkeypatch):
    def run(*lines, station="town-35k"):
        given = b"".join(
            line if isinstance(line, bytes) else json.dumps(line).encode() + b"\n" for line in lines
        )
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(given)))
        return cli("step", station)

    return run


def drive(station, seconds, change=lambda second, signals: signals, **options):
    """The simulator in closed loop through the lines. Gives the answers."""
    simulator, agent, answers = Simulator(station.file, **options), LockStep(station), []
    for second in range(seconds):
        simulator.step(1.0)
        answers.append(agent.answer(START + second, change(second, simulator.read())))
        for name, value in answers[-1]["writes"].items():
            simulator.plc.write(name, value)
    return answers


@pytest.mark.slow
def test_a_child_process_answers_each_line_before_the_next_and_the_same_whatever_its_hash_seed(tmp_path):
    path = stations.save(tmp_path, outside.station_file(SCENARIOS["hydrant"]))
    command, given, answers = [sys.executable, "-m", "pumpwarden", "step", path], [], []
    options = {"stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, env=os.environ | {"PYTHONHASHSEED": "1"}, **options
    ) as child:

        def answer(time, signals):
            given.append(json.dumps({"time": time, "signals": signals}) + "\n")
            print(given[-1], end="", file=child.stdin, flush=True)
            answers.append(child.stdout.readline())
            return json.loads(answers[-1])

        got = outside.play("hydrant", answer=answer)
    assert (child.returncode, outside.failed("hydrant", got), got["starts"]) == (0, [], 1)
    again = subprocess.run(command, input="".join(given), env=os.environ | {"PYTHONHASHSEED": "2"}, **options)
    assert again.stdout == "".join(answers)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_trace_of_the_closed_loop_gives_the_same_writes():
    recorded = traces.record("campaign-3")
    writes = [json.loads(line)["writes"] for line in LockStep(recorded.station).answers(recorded.lines)]
    assert writes == [pytest.approx(each) for each in recorded.writes]
    assert any("P1.run_request" in each for each in writes)


def test_the_mode_is_the_files():
    assert not any(answer["writes"] or answer["in_control"] for answer in drive(stations.station(), 40))
    last = drive(TOWN, 40)[-1]
    assert (last["in_control"], last["writes"]["P1.run_request"], last["alarms"]) == (True, 1, [])


@pytest.mark.parametrize(
    ("lost", "code"), [("", "no_link"), ("P1.", "no_link"), ("station.head_m", "bad_signal")]
)
def test_null_is_a_device_that_does_not_answer(lost, code):
    def change(second, signals):
        return {
            name: None if second > 40 and name.startswith(lost) else value for name, value in signals.items()
        }

    answers = drive(TOWN, 70, change)
    assert (answers[40]["in_control"], answers[-1]["in_control"], answers[-1]["writes"]) == (True, False, {})
    assert [(alarm["code"], alarm["priority"], alarm["active"]) for alarm in answers[-1]["alarms"]] == [
        (code, "high", True)
    ]


@pytest.mark.slow
def test_schedules_are_made_between_two_lines():
    answers = drive(stations.station("tower-3", control={"mode": "control"}), 1100, level_m=3.0)
    assert "plan_resumed" in [decision["reason"] for answer in answers for decision in answer["decisions"]]


def test_prices_come_from_the_files_table(step, tmp_path):
    rows = "".join(f"2023-11-15T{hour:02}:00+00:00,{50 + hour}\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text("time,price EUR/MWh\n" + rows)
    economics = {
        "day_ahead": {"file": "prices.csv"},
        "currency": "EUR",
        "price_per_kwh": None,
    }
    path = stations.save(tmp_path, stations.data("tower-3", economics=economics))
    times = (START + hours * 3600 for hours in (3, 4, 24, 25))
    lines = step(*(LINE | {"time": time} for time in times), station=path).out.splitlines()
    stale = ["prices_stale" in [alarm["code"] for alarm in json.loads(line)["alarms"]] for line in lines]
    assert (stale[1], stale[3]) == (False, True)


def test_lines_as_windows_saves_them(step):
    text = json.dumps(LINE).encode()
    assert step(b"\xef\xbb\xbf" + text + b"\r\n", b"\r\n", text).out == step(LINE, LINE).out != ""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"{'time': 1}\n", "it is not JSON"),
        (b"\xff\n", "it is not JSON"),
        ([], 'no "signals" object'),
        (LINE | {"time": "2026-01-01"}, "seconds since 1970"),
        (LINE | {"time": 1.77e12}, "seconds since 1970"),
        (LINE | {"time": 99}, "time has gone back"),
        (LINE | {"signals": {"P1.running": "yes"}}, 'P1.running is "yes"'),
        (LINE | {"signals": {"P2.running": 1}}, "'P2.running' was not in the first line"),
    ],
)
def test_a_bad_line_is_named_after_the_good_ones_are_answered(step, line, cause):
    result = step(LINE, line)
    assert (result.code, len(result.out.splitlines())) == (2, 1)
    assert result.err.startswith("standard input, line 2: ")
    assert cause in result.err


def test_control_names_the_signals_that_it_lacks(step, tmp_path):
    result = step(LINE, station=stations.save(tmp_path, stations.data(control={"mode": "control"})))
    assert (result.code, result.out) == (2, "")
    assert "control needs these signals too: plc.permit, plc.owner, station.head_m, P1.remote," in result.err


def test_a_misspelt_signal(step):
    assert "did you mean 'station.flow_m3h'?" in step({"time": 0, "signals": {"station.flow": 1}}).err


@pytest.mark.slow
def test_the_manuals_model(tmp_path):
    script = (ROOT / "docs" / "rehearsal.md").read_text().split("```python")[1].split("```")[0]
    stations.save(tmp_path, stations.data("sewage-3", control={"mode": "control"}))
    env = os.environ | {"PATH": os.path.dirname(sys.executable)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env, text=True)
    acts = [line.split(": ")[1].split()[0] for line in printed.splitlines()]
    assert acts[:4] == ["The", "Start", "Stop", "Start"]
    assert "PLC has control again" not in printed
