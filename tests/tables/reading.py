from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from pumpwarden.tables import Request, TableOptions, open_log

ROME = ZoneInfo("Europe/Rome")


def at(text):
    return datetime.fromisoformat(text).timestamp()


def read(path, columns=("q",), time_column=None, **options):
    """A log's times, its rows with None for NaN, and its notes as one text."""
    log = open_log(
        path,
        Request({name: name for name in columns}, ROME, time=time_column),
        options=TableOptions(**options),
    )
    times, values, _ = (np.concatenate(parts) for parts in zip(*log.chunks(), strict=True))
    return times.tolist(), np.where(np.isnan(values), None, values).tolist(), "\n".join(log.notes.lines())
