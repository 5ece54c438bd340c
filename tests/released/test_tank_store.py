"""The store of a station with a tank opens whole: what it had learned, and what its operator had ordered."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pumpwarden.api import load_station
from pumpwarden.cycle import Cycle
from pumpwarden.history.store import Store
from pumpwarden.history.writer import HistoryWriter

HERE = Path(__file__).parent


def holds(now, then):
    """Whether all that was stored is still there. A later release may store more."""
    if isinstance(then, dict):
        return all(holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_demand_peak_prices_pump_tests_and_lockout(tmp_path, caplog):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.executescript((HERE / "store-tank.sql").read_text(encoding="utf-8"))
    cycle = Cycle(load_station(HERE / "tank.yaml"))
    writer = HistoryWriter(cycle)
    with Store(tmp_path / "store.sqlite", cycle.station.file.history) as store:
        writer.restore(store.state)
        stored = {key: store.state(key) for key in ("cycle", "ledger", "waste", "demand", "prices")}
        assert sorted(event.data["pump"] for event in store.events("test")) == ["P1", "P2"]
    assert caplog.messages == []
    # Sensing had nothing to keep, and an off delay starts afresh after a restart.
    del stored["cycle"]["sensing"]
    for alarm in stored["cycle"]["alarms"]:
        del alarm["absent_since"]
    state = json.loads(json.dumps(writer.state()))
    assert [key for key in stored if not holds(state[key], stored[key])] == []
    assert len(state["demand"]) > 7 * 24
    assert state["cycle"]["tally"]["month_peak_kw"] == pytest.approx(96.008, abs=0.001)
    assert (state["cycle"]["mode"], state["cycle"]["rescues"]["locked_out"]) == ("control", True)
    assert cycle.roster.records["P3"].taken_out
    assert "control_locked_out" in [alarm.code for alarm in cycle.book.alarms]
    report = cycle.health.report("P1")
    assert report["tested_at"] == "2025-01-06T06:47:57+01:00"
    assert report["flow_loss_pct"]["value"] == pytest.approx(4.44, abs=0.01)
