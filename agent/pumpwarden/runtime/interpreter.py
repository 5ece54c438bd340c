"""Keeps Python's own housekeeping from holding up the cycles."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from pumpwarden.dispatch.services import Service
from pumpwarden.station.model import Station

# How long a thread may keep the interpreter. A cycle waits this long for a busy thread after every read, and
# Python's default of 5 ms would make ten reads about three times as slow.
SWITCH_INTERVAL_S = 0.0002
# A cycle's objects live until the next cycle. With a threshold above a whole fleet's number of them, they start no
# garbage collection. With Python's default, 100 stations spend about 5 % of their time on it, in pauses of up to 60 ms.
OBJECTS_PER_STATION = 200


@contextmanager
def tuned_for(stations: Collection[Station]) -> Iterator[None]:
    _load_libraries(stations)
    young, *older = thresholds = gc.get_threshold()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.set_threshold(young + OBJECTS_PER_STATION * len(stations), *older)
    gc.collect(1)
    gc.freeze()  # A full collection of what start-up made would stop every cycle, for 0.1 s with 200 stations.
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)


def _load_libraries(stations: Collection[Station]) -> None:
    """They take over half a second of CPU to load, which would otherwise be taken from the first cycles."""
    for station in stations:
        if station.file.history.influxdb:
            importlib.import_module("influxdb_client")
        for route in station.file.notify.routes.values():
            with suppress(Exception):  # Its sender raises the alarm for that.
                Service(route).check()
