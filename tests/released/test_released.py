"""What a released version stored opens, whole, in this one."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pumpwarden.api import load_station, plan
from pumpwarden.cycle import Cycle
from pumpwarden.history.scribe import Scribe
from pumpwarden.history.store import Store

HERE = Path(__file__).parent


def test_a_station_file_of_format_1():
    station = load_station(HERE / "format-1.yaml")
    assert {"station.flow_m3h", "P1.running"} <= station.file.signals.keys()
    point = plan(station, 300)
    assert (point["head_m"], point["pumps"][0]["frequency_hz"]) == pytest.approx((28, 44.74), abs=0.01)


def test_a_store_of_format_1(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as database:
        database.executescript((HERE / "store-1.sql").read_text(encoding="utf-8"))
    station = load_station(HERE / "format-1.yaml")
    cycle = Cycle(station)
    with Store(tmp_path / "store.sqlite", station.file.history) as store:
        Scribe(cycle).restore(store.state)
        assert (store.recovered_from, len(store.events()), store.pending_count(), store.backlog()) == (
            None,
            2,
            4,
            27,
        )
        flows = [point.fields["flow_m3h"] for point in store.points("station", 0, 2e9)]
    assert flows == pytest.approx([299.955, 301.733, 298.786, 299.700, 299.892], abs=0.001)
    assert [(alarm.code, alarm.acknowledged_by) for alarm in cycle.book.alarms] == [("low_head", "operator")]
    assert cycle.roster.records["P1"].run_s == 14_699
    assert cycle.health.report("P1")["steady_hours"] > 3
