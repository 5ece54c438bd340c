import gc
import os

import uvloop
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # Simulations make many short-lived objects, and few cycles among them.

pytest_plugins = ["tests.support.influx", "tests.support.commands"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_asyncio_loop_factories():
    """The loop that the agent runs on."""
    return {"uvloop": uvloop.new_event_loop}


def pytest_collection_modifyitems(items):
    """Workers steal from the end of a queue. At its front, the dashboards' slow data is made only once."""
    items.sort(key=lambda item: "world" not in item.fixturenames)
