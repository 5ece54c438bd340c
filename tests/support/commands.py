"""Running `pumpwarden`: in this process for commands that end, and as a child for those that do not."""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
import urllib.request
from functools import cache
from typing import NamedTuple

import pytest
import typer.main

from pumpwarden.cli.main import main
from tests.support.needs import ROOT

# It only keeps a broken test from hanging, and is no speed target.
LONGEST_WAIT_S = 120


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


# Typer would build its tree of commands again for every call, which takes longer than most commands do.
_built_once = cache(typer.main.get_command)


@pytest.fixture
def cli(capsys, monkeypatch):
    monkeypatch.setattr(typer.main, "get_command", _built_once)

    def run(*arguments):
        return Result(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


def wait_for(condition, seconds=LONGEST_WAIT_S):
    began = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < seconds, "the condition never came true"
        time.sleep(min(0.02 + waited_s / 20, 0.2))  # Asking often costs CPU, so a long wait asks less often.
    return result


async def until(condition, seconds=LONGEST_WAIT_S):
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


class Child:
    """A demo that runs faster than real time gets a plant that waits for a busy machine."""

    def __init__(self, arguments, log, env=None):
        self._log, module = log, "pumpwarden"
        if arguments[0] == "demo" and "--speed" in arguments:
            module, env = "tests.support.busy", dict(env or os.environ)
            env["PYTHONPATH"] = os.pathsep.join(filter(None, [env.get("PYTHONPATH"), str(ROOT)]))
        with log.open("w") as stream:
            command = [sys.executable, "-m", module, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=stream, stderr=stream, cwd=log.parent, env=env)

    @property
    def output(self):
        return self._log.read_text()

    def printed(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, self.output
            return match

        return wait_for(found)[1]

    @property
    def address(self):
        return self.printed(r"Operator page: (\S+)")

    def get(self, path):
        with urllib.request.urlopen(self.address + path, timeout=LONGEST_WAIT_S) as reply:
            return json.load(reply)

    def station(self):
        return self.get("api/v1/stations")[0]

    def stop(self):
        self.process.terminate()
        return self.process.wait(LONGEST_WAIT_S)


@pytest.fixture
def start(tmp_path):
    children = []

    def spawn(*arguments, env=None):
        children.append(Child(arguments, tmp_path / f"child-{len(children)}.log", env))
        return children[-1]

    yield spawn
    for child in children:
        child.process.kill()
        child.process.wait()
