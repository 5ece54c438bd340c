"""Settings of the whole suite: which tests `make quick` leaves out, and how `make test` shares them out."""

import gc
import os

import pytest
import uvloop
from hypothesis import HealthCheck, settings
from xdist.scheduler import LoadFileScheduling

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # Simulations make many short-lived objects, and few cycles among them.

pytest_plugins = ["tests.support.influx", "tests.support.commands", "tests.support.busy"]

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=60,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],  # Like the deadline, it would fail on a busy machine.
)
settings.load_profile("seeded")

# These start another program or an OPC UA server, so a test that uses one is slow without being marked.
SLOW_FIXTURES = {"influx", "broker", "browser", "start", "shelf"}
# The files of each of these folders share a fixture that takes seconds to make, so one worker runs them all.
ONE_WORKER = ("tests/deploy/", "tests/opcua/")
# These start first, longest first, so that no worker is left with a long file when the others have finished.
LONGEST = (
    "tests/control/test_tanks.py",
    "tests/deploy/",
    "tests/opcua/",
    "tests/campaign/",
    "tests/live/test_end_to_end.py",
    "tests/web/test_page.py",
    "tests/control/",
    "tests/planning/test_schedule.py",
    "tests/study/test_command.py",
    "tests/cli/test_walks.py",
    "tests/history/test_commands.py",
    "tests/health/",
    "tests/web/",
    "tests/fleet/",
    "tests/live/",
)


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "slow: needs another program, or takes more than about a second; `make quick` leaves it out",
    )


def pytest_asyncio_loop_factories():
    """The loop that the agent runs on."""
    return {"uvloop": uvloop.new_event_loop}


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by marker.
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else ()  # They are listed as fixtures.
        if SLOW_FIXTURES.intersection(item.fixturenames).difference(parameters):
            item.add_marker("slow")
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in LONGEST])


def pytest_collection_finish():
    gc.freeze()  # Otherwise every full collection walks through all the imported libraries again.


class WholeFiles(LoadFileScheduling):
    """A file stays on one worker, so that its fixtures are made once."""

    def _split_scope(self, nodeid):
        return next(filter(nodeid.startswith, ONE_WORKER), None) or super()._split_scope(nodeid)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    config.option.loadscopereorder = False  # Keep the order of LONGEST.
    return WholeFiles(config, log)
