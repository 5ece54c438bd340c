"""The state that a released version saved comes back unchanged."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from pumpwarden.api import load_station
from pumpwarden.cycle import Cycle
from pumpwarden.history.store import Store
from pumpwarden.history.writer import HistoryWriter

HERE = Path(__file__).parent


def test_baselines_timers_and_alarms_of_format_1(tmp_path):
    def holds(now, then):
        if isinstance(then, dict):
            return all(holds(now[key], value) for key, value in then.items())
        if isinstance(then, list):
            return len(now) == len(then) and all(map(holds, now, then))
        return now == then

    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.executescript((HERE / "store-1-worn.sql").read_text(encoding="utf-8"))
    cycle = Cycle(load_station(HERE / "format-1.yaml"))
    writer = HistoryWriter(cycle)
    with Store(tmp_path / "store.sqlite", cycle.station.file.history) as store:
        writer.restore(store.state)
        stored = {key: store.state(key) for key in ("cycle", "health", "ledger")}
    # The last mode was forced by the simulation, and an off delay starts afresh after a restart.
    del stored["cycle"]["mode"], stored["cycle"]["file_mode"]
    for alarm in stored["cycle"]["alarms"]:
        del alarm["absent_since"]
    assert holds(json.loads(json.dumps(writer.state())), stored)
    assert cycle.health.report("P1")["baseline_at"] == "2023-11-16T01:46:35+03:00"
    assert cycle.roster.recent_starts("P2") == 5
    assert ("degradation", "shelved") in [(alarm.code, alarm.state) for alarm in cycle.book.alarms]
