"""Declared state comes back as what it was, lapses with its settings, and is lost one part at a time."""

import json
import math
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from pumpwarden.state import Array, FloatOrNan, LearnedUnder, PumpSet, Saved, Stateful, Unreadable


class Day(NamedTuple):
    time: float
    loss: FloatOrNan


@dataclass(slots=True)
class Record:
    run_s: float = 0.0


class Hours(Stateful):
    _flows: Annotated[dict[int, float], Saved(whole=True, pairs=True)]

    def __init__(self):
        self._flows = {}


class Lockout(Stateful):
    locked: Annotated[bool, Saved(order=True)] = False


class Ratios(Stateful):
    area_m2: Annotated[float, LearnedUnder()]
    ratios: Annotated[dict[PumpSet, float], Saved(pairs=True, per_pump=True)]

    def __init__(self, area_m2):
        self.area_m2, self.ratios = area_m2, {}


class Whole(Stateful):
    sheets: Annotated[dict[str, str], LearnedUnder(per_pump=True)]
    hours: Annotated[Hours, Saved("demand")]
    shared: Annotated[Hours, Saved(all_pumps=True)]
    absent: Annotated[Hours | None, Saved()] = None
    lockout: Annotated[Lockout, Saved("loop")]
    meter: Annotated[Ratios, Saved("loop")]
    terms: Annotated[Array, Saved()]
    days: Annotated[dict[str, deque[Day]], Saved(per_pump=True)]
    records: Annotated[dict[str, Record], Saved(known_keys=True)]
    sums: Annotated[dict[int, defaultdict[str, float]], Saved()]
    _seen_at: Annotated[float, Saved()] = -math.inf

    def __init__(self, area_m2=4.0, **sheets):
        self.sheets = sheets or {"P1": "a", "P2": "b"}
        self.hours, self.shared, self.lockout, self.meter = Hours(), Hours(), Lockout(), Ratios(area_m2)
        self.terms, self.sums, self.total = np.ones(2), {}, None
        self.days = {name: deque(maxlen=2) for name in self.sheets}
        self.records = {name: Record() for name in self.sheets}

    def restored(self, pumps):
        self.total = float(self.terms @ np.ones(2))


@pytest.fixture
def saved():
    whole = Whole()
    whole.hours._flows, whole.shared._flows, whole.lockout.locked = {7: 2.0, 3: 1.0}, {1: 1.0}, True
    whole.meter.ratios = {frozenset({"P1"}): 0.9, frozenset({"P2", "P1"}): 0.8}
    whole.terms, whole.sums = np.array([2.0, 3.0]), {5: defaultdict(float, kwh=1.0)}
    for name in whole.sheets:
        whole.days[name].append(Day(1.0, math.nan))
        whole.records[name].run_s = 60.0
    return json.loads(json.dumps(whole.dump()), parse_constant=lambda _: None)  # As the store writes it.


def test_each_shape_comes_back_as_what_it_was(saved):
    assert saved["demand"] == [[3, 1.0], [7, 2.0]]
    assert saved["loop"] == {"locked": True, "area_m2": 4.0, "ratios": [[["P1"], 0.9], [["P1", "P2"], 0.8]]}
    whole = Whole()
    assert whole.restore(saved) == []
    assert (whole.hours._flows, whole.shared._flows) == ({3: 1.0, 7: 2.0}, {1: 1.0})
    assert (whole.total, whole._seen_at, whole.records["P2"]) == (5.0, -math.inf, Record(60.0))
    assert (whole.sums[5]["kwh"], whole.sums[5]["other"], whole.days["P1"].maxlen) == (1.0, 0.0, 2)
    assert math.isnan(whole.days["P1"][0].loss)


def test_what_was_learned_lapses_with_its_settings(saved):
    whole = Whole(P1="a", P2="edited", P3="new")
    assert whole.restore(saved) == []
    assert {name: len(days) for name, days in whole.days.items()} == {"P1": 1, "P2": 0, "P3": 0}
    assert (whole.meter.ratios, whole.shared._flows) == ({frozenset({"P1"}): 0.9}, {})
    assert [record.run_s for record in whole.records.values()] == [60.0, 60.0, 0.0]
    wider = Whole(area_m2=5.0)
    assert wider.restore(saved) == []
    assert (wider.meter.ratios, wider.lockout.locked) == ({}, True)


def test_a_part_that_cannot_be_read_is_lost_alone(saved):
    saved["demand"] = [["noon", 1.0]]
    del saved["loop"]["locked"]
    whole = Whole()
    assert whole.restore(saved) == [Unreadable(("demand",), False), Unreadable(("loop",), True)]
    assert (whole.hours._flows, whole.total, len(whole.meter.ratios)) == ({}, 5.0, 2)


@pytest.mark.parametrize("damage", [{"terms": [1.0, None]}, {"terms": [1.0, 2.0, 3.0]}, {"version": 2}])
def test_values_that_belong_together_are_read_all_or_none(saved, damage):
    whole = Whole()
    assert whole.restore(saved | damage) == [Unreadable((), False)]
    assert (whole.terms.tolist(), whole.sums, whole.records["P1"]) == ([1.0, 1.0], {}, Record())


def test_an_older_version_is_converted():
    class Timer(Stateful):
        state_version = 2
        run_s: Annotated[float, Saved()] = 0.0

        def upgraded(self, saved, version):
            return {"run_s": 3600 * saved["run_h"]}

    timer = Timer()
    assert timer.restore({"run_h": 2}) == []
    assert timer.dump() == {"version": 2, "run_s": 7200.0}
