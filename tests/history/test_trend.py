import io
import sqlite3
from contextlib import closing
from datetime import UTC

import pytest

from pumpwarden.history.export import export_csv
from pumpwarden.history.points import Batch, Point
from pumpwarden.history.rollup import BLOCK_MS, FINE_MS
from tests.history.helpers import DAY, HOUR, T0, numbers, ramp


def trend(store, start_s, end_s, max_points=600, tags=None):
    result = store.trend("pump", ["n"], tags, T0 + start_s, T0 + end_s, max_points)
    return {time - T0: value for time, value in zip(result["time"], result["n"], strict=True)}


def test_an_hour_shows_every_sample_and_only_real_gaps(store):
    store.commit(Batch(points=ramp(100) + ramp(161, first=200)))
    result = trend(store, 0, HOUR)
    assert len(result) <= 600
    assert [value for value in result.values() if value is not None] == [*range(100), *range(200, 361)]
    gap = [time for time, value in result.items() if value is None]
    assert (min(gap), max(gap)) == pytest.approx((995, 1995), abs=10)


def test_sparse_history_joins_dense_live_data(store):
    store.commit(Batch(points=ramp(80, 900) + ramp(1441, 10, T0 + 20 * HOUR)))
    assert None not in trend(store, 0, DAY).values()


@pytest.mark.parametrize(("days", "step_s"), [(10, 1800), (160, 43_200)])
def test_means_are_the_same_before_and_after_rolling_up_and_expiry(open_store, days, step_s):
    store = open_store(raw_days=1)
    points = ramp(days * 96, 900)
    store.commit(Batch(points=points[::2]))
    store.maintain(T0)
    store.commit(Batch(points=points[1::2]))
    steps = {}
    for point in points:
        steps.setdefault(point.time // step_s * step_s - T0, []).append(point.fields["n"])
    expected = {time: sum(values) / len(values) for time, values in steps.items()}
    assert trend(store, 0, days * DAY - 1) == expected
    store.maintain(T0 + days * DAY)
    assert len(numbers(store)) == 120
    assert trend(store, 0, days * DAY - 1) == expected


def test_an_old_hour_comes_from_what_is_left(open_store):
    store = open_store(raw_days=1, rollup_days=3)
    store.commit(Batch(points=ramp(5 * 288, 300)))
    store.maintain(T0 + 5 * DAY)
    assert list(trend(store, 3 * DAY, 3 * DAY + HOUR - 1).values()) == [865, 868, 871, 874]
    assert trend(store, 0, HOUR) == {0: 35.5}


def test_late_points_neither_count_twice_nor_erase_a_rollup(open_store):
    store = open_store(raw_days=1)
    store.commit(Batch(points=ramp(3 * 288, 300)))
    corrected = [Point("pump", T0 + 300 * i, {"pump": "P1"}, {"n": 7}) for i in range(3)]
    for late, mean in (([], 1), (ramp(1, start=T0 + 1), 1), (ramp(3, 300), 1), (corrected, 7)):
        store.commit(Batch(points=late))
        store.maintain(T0 + 3 * DAY)
        assert trend(store, 0, 899) == {0: mean}


def test_series_booleans_new_fields_and_unknown_fields(store):
    store.commit(Batch(points=ramp(2)))
    store.maintain(T0)
    later = [Point("pump", T0 + i, {"pump": f"P{i % 2 + 1}"}, {"n": 5, "on": i == 21}) for i in range(20, 24)]
    store.commit(Batch(points=[*later, Point("pump", T0, {"pump": "P3"}, {"note": "no numbers"})]))
    for _ in range(2):
        result = store.trend("pump", ["n", "on", "other"], {}, T0, T0 + 900, 2)
        assert result == {"time": [T0, T0 + 900], "n": [3.5, None], "on": [0.25, None], "other": [None] * 2}
        assert trend(store, 0, 900, 2, {"pump": "P1"}) == {0: 2.75, 900: None}
        store.maintain(T0)
    assert set(trend(store, 0, HOUR, tags={"pump": "P9"}).values()) == {None}
    assert trend(store, HOUR, 0) == {}


def test_stored_figures_that_cannot_be_true_are_in_no_mean_or_export_and_stay_stored(open_store, path):
    def point(at, efficiency_pct):
        return Point("pump", T0 + 300 * at, {"pump": "P1"}, {"efficiency_pct": efficiency_pct, "n": 1})

    def means(span_s, steps):
        found = store.trend("pump", ["efficiency_pct", "n"], None, T0, T0 + span_s, steps + 1)
        assert found["n"][0] == 1
        return found["efficiency_pct"][:2]

    def rolled_up(width_ms):
        return [each.fields.get("efficiency_pct") for each in store.rollups("pump", width_ms, T0, T0 + HOUR)]

    def stored():
        with closing(sqlite3.connect(path)) as db:
            return db.execute("SELECT stats FROM rollups WHERE width_ms = ?", (FINE_MS,)).fetchall()

    store = open_store(raw_days=1, rollup_days=10)
    store.commit(Batch(points=[point(*each) for each in enumerate([70, 25_817, 74, 60, 60, 60])]))
    for _ in ("before it is rolled up", "after"):
        assert means(1500, 5) == [70, None]
        assert means(HOUR, 4) == rolled_up(FINE_MS) == [72, 60]
        assert means(DAY, 4)[:1] == rolled_up(BLOCK_MS) == [64.8]
        export_csv(table := io.StringIO(), lambda: store.points("pump", T0, T0 + HOUR), UTC)
        assert ("74" in table.getvalue(), "25817" in table.getvalue()) == (True, False)
        store.maintain(T0)
    before = stored()
    # Once the points have expired, only the quarter-hour without a wrong value is known.
    store.commit(Batch(points=[point(at, 50) for at in range(72, 3 * 288, 12)]))
    store.maintain(T0 + 3 * DAY)
    assert means(HOUR, 4) == rolled_up(FINE_MS) == [None, 60]
    assert means(DAY, 4)[:1] == rolled_up(BLOCK_MS) == [60]
    assert set(before) <= set(stored())
