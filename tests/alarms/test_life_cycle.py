"""The alarm book, as lists of cycles."""

import json
import re
import string
import tomllib
from zoneinfo import ZoneInfo

import pytest

from pumpwarden.alarms.book import AlarmBook, Condition
from pumpwarden.alarms.catalog import KINDS, texts
from pumpwarden.errors import InputError
from tests.support import stations
from tests.support.loops import START
from tests.support.needs import ROOT

LOW = Condition("low_head", None, {"head": 30.0, "target": 40.0})  # high; on after 90 s, off after 30 s
TRIP = Condition("pump_tripped", "P1")  # high; on at once, off after 5 s
CATALOG = tomllib.loads((ROOT / "agent/pumpwarden/alarms/catalog.toml").read_text(encoding="utf-8"))


def new_book(**alarms):
    return AlarmBook(stations.station(alarms=alarms).file)


def run(book, *cycles, unknown=()):
    """Each cycle is its second and its conditions. Gives (second, change) for all that happened."""
    return [
        (now, change.what)
        for now, *conditions in cycles
        for change in book.update(now, START + now, conditions, unknown)
    ]


def raised(**alarms):
    book = new_book(**alarms)
    assert run(book, (0, TRIP)) == [(0, "raised")]
    return book, book.alarms[0].id


def restarted(book, **alarms):
    again = new_book(**alarms)
    again.restore(json.loads(json.dumps(book.dump())))
    return again


def test_delays_count_only_unbroken_time():
    coming = [(0, LOW), (89, LOW), (90,), (91, LOW), (180, LOW), (181, LOW)]
    going = [(200,), (229,), (230, LOW), (231,), (260,), (261,)]
    assert run(new_book(), *coming, *going) == [(181, "raised"), (261, "cleared")]


def test_overrides_change_priority_and_delays():
    book = new_book(overrides={"low_head": {"priority": "low", "on_delay_s": 5}})
    assert run(book, (0, LOW), (5, LOW, TRIP)) == [(5, "raised"), (5, "raised")]
    assert [(a.code, a.priority) for a in book.alarms] == [("pump_tripped", "high"), ("low_head", "low")]
    with pytest.raises(InputError, match="did you mean 'low_head'"):
        new_book(overrides={"lowhead": {}})


def test_time_out_of_sight_does_not_count_towards_clearing():
    book, _ = raised()
    assert run(book, (1,)) + run(book, (2,), (100,), unknown=[("pump_tripped", "P1")]) == []
    assert run(book, (101,), (106,), unknown=[("pump_tripped", "P2")]) == [(106, "cleared")]


def test_it_leaves_the_book_once_cleared_and_acknowledged_in_either_order():
    book, alarm = raised()
    book.acknowledge(alarm, "Anna")
    book.acknowledge(alarm, "Boris")
    assert [(c.what, c.by, c.id) for c in book.take_changes()] == [("acknowledged", "Anna", f"{alarm}-2")]
    assert run(book, (9000, TRIP), (9001,), (9006,)) == [(9006, "cleared")]
    assert book.alarms == []

    book, alarm = raised()
    assert run(book, (1,), (6,), (9000,)) == [(6, "cleared")]
    assert book.alarms[0].state == "cleared"
    book.acknowledge(alarm, "Anna")
    assert (run(book, (9001,)), book.alarms) == ([(9001, "acknowledged")], [])
    with pytest.raises(InputError, match="no open alarm"):
        book.acknowledge(alarm, "Anna")


def test_an_unanswered_alarm_escalates_once():
    book, _ = raised()
    assert run(book, (1799, TRIP), (1800, TRIP), (9000, TRIP)) == [(1800, "escalated")]


def test_chattering_does_not_escape_escalation():
    cycles = [(now, TRIP) if now % 600 < 300 else (now,) for now in range(0, 2400, 100)]
    assert [now for now, what in run(new_book(), *cycles) if what == "escalated"] == [1800]


def test_an_alarm_that_returns_after_a_long_time_gets_its_full_patience():
    book, first = raised()
    changes = run(book, (1,), (6,), (5000, TRIP), (6799, TRIP), (6800, TRIP))
    assert changes == [(6, "cleared"), (5000, "raised"), (6800, "escalated")]
    assert book.alarms[0].id != first


def test_a_shelf_outlasts_chatter_and_then_expires():
    book, alarm = raised()
    book.shelve(alarm, "Anna", 1)
    run(book, (10,), (20,), (30, TRIP))
    assert (book.alarms[0].state, book.alarms[0].shelved_by) == ("shelved", "Anna")
    changes = run(book, (3599, TRIP), (3600, TRIP), (5399, TRIP), (5400, TRIP))
    assert changes == [(3600, "unshelved"), (5400, "escalated")]


def test_one_that_cleared_on_the_shelf_is_done_with():
    book, alarm = raised()
    book.shelve(alarm, "Anna", 1)
    run(book, (10,), (20,), (3600,))
    assert book.alarms == []


def test_a_shelf_is_bounded_and_can_be_ended():
    book, alarm = raised(longest_shelf_hours=2)
    with pytest.raises(InputError, match="from 0 to 2 hours"):
        book.shelve(alarm, "Anna", 3)
    book.shelve(alarm, "Anna", 2)
    book.shelve(alarm, "Boris", 0)
    assert [(c.what, c.by) for c in book.take_changes()] == [("shelved", "Anna"), ("unshelved", "Boris")]
    assert book.alarms[0].state == "unacknowledged"


def test_a_restart_keeps_ids_and_timers():
    book, alarm = raised()
    again = restarted(book)
    with pytest.raises(InputError, match="is starting"):
        again.shelve(alarm, "Anna", 1)
    assert run(again, (100, TRIP)) == []
    assert [change.id for change in again.update(1800, START + 1800, [TRIP])] == [f"{alarm}-2"]


def test_a_restart_follows_a_changed_file_or_release():
    book, _ = raised()
    (saved,) = book.dump()
    again = new_book(overrides={"pump_tripped": {"priority": "low"}})
    again.restore([saved, saved | {"code": "retired"}, saved | {"pump": "P9"}])
    assert [(a.code, a.pump, a.priority) for a in again.alarms] == [("pump_tripped", "P1", "low")]


def fields(entry, language):
    return {(name, spec) for _, name, spec, _ in string.Formatter().parse(" ".join(entry[language])) if name}


@pytest.mark.parametrize("code", KINDS)
def test_every_text_renders_in_both_languages(code):
    entry = CATALOG["alarms"][code]
    assert fields(entry, "en") == fields(entry, "ru")
    facts = {name: 12.0 if spec else "{x}" for name, spec in fields(entry, "en") if name != "pump"}
    for language in ("en", "ru"):
        expected = tuple(text.format(pump="P1", **facts) for text in entry[language])
        assert texts(code, "P1", facts, language) == expected
    assert not entry["ru"][1].isascii()
    row = rf"^\|[^|]*`{code}`[^|]*\| {entry['priority']} \| {entry['delays'][0]} / {entry['delays'][1]} \|"
    assert re.search(row, (ROOT / "docs/alarms.md").read_text(encoding="utf-8"), re.MULTILINE)


def test_every_term_has_both_languages():
    assert all(len(pair) == 2 and not pair[1].isascii() for pair in CATALOG["terms"].values())


def test_an_unknown_fact_does_not_stop_the_alarm():
    book = new_book(overrides={"low_head": {"on_delay_s": 0}})
    run(book, (0, LOW._replace(facts={"head": None})))
    assert book.alarms[0].to_json(ZoneInfo("UTC"), "en")["message"] == "Head is ? m, and ? m is needed."
