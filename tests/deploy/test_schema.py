"""docs/influxdb.md against what a real InfluxDB was sent."""

import re

import pytest

from pumpwarden.alarms.book import AlarmBook, Condition
from pumpwarden.cli.history import Measurement
from pumpwarden.history.influx import InfluxWriter
from pumpwarden.history.measurements import AMOUNTS
from pumpwarden.history.points import Batch
from pumpwarden.history.store import Store
from pumpwarden.history.writer import alarm_records
from pumpwarden.station.outputs import InfluxSettings
from tests.deploy.conftest import BEGIN
from tests.support import stations
from tests.support.needs import ROOT

PAGE = (ROOT / "docs/influxdb.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", PAGE, re.S | re.M))
TOTALS, OPEN_ALARMS = re.findall(r"```sql\n(.*?)```", PAGE, re.S)


def names(text):
    return re.findall(r"`(\w+)`", text)


def rows(text):
    return [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| `")]


def tags(measurement):
    return set(names(re.search(r"Tags: (.*?)\.", SECTIONS[measurement])[1]))


def test_the_page_names_every_measurement_tag_and_amount(world):
    assert {row["name"] for row in world.query("SHOW MEASUREMENTS")} == set(SECTIONS) == set(Measurement)
    explained = {name for row in rows(PAGE.partition("\n## ")[0]) for name in names(row[0])}
    assert explained == set().union(*map(tags, SECTIONS))
    assert {name for row in rows(PAGE) if "Σ" in row[-1] for name in names(row[0])} == AMOUNTS


@pytest.mark.parametrize("measurement", SECTIONS)
def test_the_page_has_exactly_what_is_written(world, measurement):
    fields = {name: meaning.strip() for cell, meaning in rows(SECTIONS[measurement]) for name in names(cell)}
    found = world.query(f"SHOW FIELD KEYS FROM {measurement}")
    assert sorted((row["fieldKey"], row["fieldType"]) for row in found) == sorted(
        (name, "string" if meaning.startswith("Text") else "float") for name, meaning in fields.items()
    )
    assert {row["tagKey"] for row in world.query(f"SHOW TAG KEYS FROM {measurement}")} == tags(measurement)
    # InfluxDB 3 keeps tags, fields and the time as the columns of one table.
    columns = [*fields, *tags(measurement), "time"]
    assert len(set(columns)) == len(columns)
    assert all(re.fullmatch("[a-z][a-z0-9_]*", name) for name in columns)
    assert world.query(f"SELECT {', '.join(columns)} FROM {measurement} LIMIT 1")  # No keyword is among them.


def test_the_example_of_totals(world):
    rows = world.query(TOTALS.replace("now()", f"{world.end:.0f}s"))
    assert max(row["sum"] for row in rows if row["station"] != "old") == pytest.approx(
        world.truth["kwh"], rel=0.005
    )


def test_open_alarms_are_those_of_the_book_at_every_step(influx, tmp_path):
    station, database = stations.station(), influx.new_database()
    book, writer = AlarmBook(station.file), InfluxWriter(InfluxSettings(url=influx.url, database=database))
    plc, drive = (
        Condition("no_link", None, {"device": name, "detail": "cut"}, name) for name in ("plc", "drive")
    )
    clock, counts = iter(range(0, 10_000, 20)), []

    def hold(store, *conditions):
        for now in (next(clock), next(clock), next(clock)):
            store.commit(Batch(*alarm_records(station, book.update(now, BEGIN + now, conditions))))
        writer.write([point for _, point in store.unsent(100)])
        shown = {row["source"]: row["state"] for row in influx.query(database, OPEN_ALARMS)}
        assert shown == {alarm.source: alarm.state for alarm in book.alarms}
        counts.append(len(shown))
        return {alarm.source: alarm.id for alarm in book.alarms}

    with Store(tmp_path / "store", station.file.history) as store:
        hold(store, plc, drive)
        ids = hold(store, plc)
        book.acknowledge(ids["drive"], "anna")
        hold(store, plc)
        book.shelve(ids["plc"], "anna", 1)
        hold(store)
        book.shelve(ids["plc"], "anna", 0)
        hold(store)
        hold(store, drive)
    assert counts == [2, 2, 1, 1, 0, 1]
