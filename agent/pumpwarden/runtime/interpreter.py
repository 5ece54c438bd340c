"""Keeps Python's own housekeeping from holding up the cycles."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from pumpwarden.dispatch.services import Service
from pumpwarden.station.model import Station

# How long a thread may keep the interpreter. A cycle waits this long for each thread, after every read.
THREAD_TURN_S = 0.0002
# What one cycle makes lives until the next. If garbage is looked for less often than a whole fleet's
# cycles make that much, none of it ever counts as old, and a full search is seldom due.
OBJECTS_PER_STATION = 200


@contextmanager
def tuned_for(stations: Collection[Station]) -> Iterator[None]:
    _load_libraries(stations)
    young, *older = thresholds = gc.get_threshold()
    sys.setswitchinterval(THREAD_TURN_S)
    gc.set_threshold(young + OBJECTS_PER_STATION * len(stations), *older)
    gc.collect(1)
    gc.freeze()  # Searching all that start-up made for garbage would hold up every cycle at once.
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def _load_libraries(stations: Collection[Station]) -> None:
    """Loaded by the threads that use them, they would hold up the first cycles of every station."""
    for station in stations:
        if station.file.history.influxdb:
            importlib.import_module("influxdb_client")
        for route in station.file.notify.routes.values():
            with suppress(Exception):  # Its sender raises the alarm for that.
                Service(route).check()
