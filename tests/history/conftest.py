from contextlib import ExitStack

import pytest

from pumpwarden.history.store import Store
from pumpwarden.station.outputs import HistorySettings
from tests.support.influx import FaultProxy


@pytest.fixture
def path(tmp_path):
    return tmp_path / "станция #1?" / "history.db"


@pytest.fixture
def open_store(path):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Store(path, HistorySettings(**settings)))


@pytest.fixture
def store(open_store):
    return open_store()


@pytest.fixture
def database(influx):
    return influx.new_database()


@pytest.fixture
def proxy(influx):
    with FaultProxy(influx) as server:
        yield server


@pytest.fixture
def arrived(influx, database):
    return lambda: [row["n"] for row in influx.query(database, "SELECT n FROM pump")]
