"""Keeps a busy machine from failing the tests that run a live agent.

These tests run simulated time 5 to 40 times as fast as the machine's. If the test process is held up for half a
second, the PLC's watchdog would expire and every reading would go stale. So here simulated time stands still for
as long as the process does.

`python -m tests.support.busy ARGUMENTS` runs the `pumpwarden` command with a plant that waits in the same way.
"""

import itertools
import sys
import time

import pytest

from pumpwarden.cli.main import main
from pumpwarden.runtime.clock import Clock
from pumpwarden.simulation.wired import Rig
from pumpwarden_sim import live

# The most simulated time that passes in one turn of the event loop. It is a little more than one scan.
LONGEST_STEP_S = 0.3
# Only a device that hangs reaches this. It is the most that a station file allows.
DEVICE_TIMEOUT_S = 60


@pytest.fixture(scope="session", autouse=True)
def _plant_waits_for_a_busy_machine():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(live, "LONGEST_CATCH_UP_S", LONGEST_STEP_S)
        yield


class PlantClock(Clock):
    """The agent's time is the simulator's, so that the two wait together."""

    def __init__(self, simulator, speed):
        super().__init__(speed)
        self._simulator, self._readings = simulator, itertools.count()
        self._zero_s, self._zero_time = simulator.time_s, time.time()

    def elapsed_s(self):
        # Like a real clock, it never gives the same time twice.
        return self._simulator.time_s - self._zero_s + 1e-6 * next(self._readings)

    def time(self):
        return self._zero_time + self.elapsed_s()


def with_long_timeouts(data):
    """A station file's content, for a test in which no device should ever time out."""
    devices = {name: {"timeout_s": DEVICE_TIMEOUT_S} | keys for name, keys in data["devices"].items()}
    return data | {"devices": devices}


def wired_data(rig, mode, **sections):
    """`rig.data`, with long time-outs."""
    return with_long_timeouts(rig.data(mode, **sections))


if __name__ == "__main__":
    live.LONGEST_CATCH_UP_S, usual_data = LONGEST_STEP_S, Rig.data
    Rig.data = lambda *arguments, **sections: with_long_timeouts(usual_data(*arguments, **sections))
    sys.exit(main())
