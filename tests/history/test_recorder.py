import asyncio
import math
import threading

import pytest

from pumpwarden.history import recorder as module
from pumpwarden.history.points import Batch, Event, Message, Point
from pumpwarden.history.recorder import Recorder
from pumpwarden.station.outputs import HistorySettings
from tests.history.helpers import T0, full_disk, numbers, ramp, until

ALARM = Event("a", T0, "alarm", {})
MAIL = Message("a", "mail", T0, {})


@pytest.fixture
def recorder(store):
    return Recorder(store, HistorySettings(flush_s=3600))


async def stop(task):
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


@pytest.mark.parametrize("urgent", [Batch(events=[ALARM]), Batch(messages=[MAIL])])
async def test_points_wait_but_alarms_do_not_and_stopping_flushes(store, recorder, urgent):
    task = asyncio.create_task(recorder.run())
    recorder.submit(Batch(points=ramp(1)))
    await until(lambda: numbers(store) == [0])
    recorder.submit(Batch(points=ramp(1, first=1)))
    await asyncio.sleep(0.05)
    assert numbers(store) == [0]
    recorder.submit(urgent)
    await until(lambda: numbers(store) == [0, 1])
    recorder.submit(Batch(points=ramp(1, first=2), state={"k": 1}))
    await stop(task)
    assert (numbers(store), store.state("k")) == ([0, 1, 2], 1)
    assert recorder.status.size_mb == store.size_mb() > 0


@pytest.mark.parametrize("left", [[], [ALARM]])
async def test_a_flush_that_outlasts_the_store_is_a_fault_only_if_something_was_left(
    store, recorder, caplog, left
):
    recorder.submit(Batch(events=left))
    store.close()
    await recorder.flush()
    assert ("the store is closed" in caplog.text) == bool(recorder.status.error) == bool(left)


async def test_state_is_flushed_each_period(store):
    recorder = Recorder(store, HistorySettings(flush_s=0.01))
    task = asyncio.create_task(recorder.run())
    for value in range(3):
        recorder.submit(Batch(state={"k": value}))
        await until(lambda value=value: store.state("k") == value)
    await stop(task)


async def test_a_stalled_disk_blocks_nothing_and_cancelling_loses_nothing(store, recorder, monkeypatch):
    entered, release, commit = threading.Event(), threading.Event(), store.commit
    monkeypatch.setattr(store, "commit", lambda batch: (entered.set(), release.wait(30), commit(batch)))
    recorder.submit(Batch(points=ramp(1), state={"k": "old"}))
    task = asyncio.create_task(recorder.run())
    await until(entered.is_set)
    recorder.submit(Batch(points=ramp(1, first=1), state={"k": "new"}))
    asyncio.get_running_loop().call_later(0.02, release.set)
    await stop(task)
    assert (numbers(store), store.state("k")) == ([0, 1], "new")


async def test_a_full_disk_costs_only_the_oldest_points(store, recorder, monkeypatch):
    monkeypatch.setattr(module, "MAX_POINTS", 100)
    with full_disk():
        recorder.submit(Batch(events=[ALARM], messages=[MAIL]))
        for first in range(0, 500, 50):
            recorder.submit(Batch(points=ramp(50, first=first), state={"k": first}))
            await recorder.flush()
        assert "free space" in recorder.status.error
    await recorder.flush()
    assert (recorder.status.error, recorder.status.dropped_points) == (None, 400)
    assert numbers(store) == list(range(400, 500))
    assert (store.events(), store.pending_messages("mail"), store.state("k")) == ([ALARM], [MAIL], 450)


async def test_the_last_room_goes_to_alarms(store, recorder):
    store._database.read(lambda db: db.execute("PRAGMA max_page_count = 1").fetchall())
    recorder.submit(Batch(points=ramp(2000), events=[ALARM]))
    await recorder.flush()
    assert "disk is full" in recorder.status.error
    assert (store.events(), numbers(store)) == ([ALARM], [])


async def test_a_bad_record_costs_only_itself(store, recorder):
    bad = Point("pump", T0, {}, {"n": [1, 2]})
    recorder.submit(Batch(points=[bad, *ramp(2)], events=[Event("b", math.nan, "alarm", {}), ALARM]))
    await recorder.flush()
    assert (numbers(store), store.events()) == ([0, 1], [ALARM])
    assert (recorder.status.dropped_points, recorder.status.dropped_entries) == (1, 1)


async def test_status_warns_of_unsent_points_and_then_counts_them(open_store):
    store = open_store(max_size_mb=1, influxdb={"database": "plant"})
    recorder = Recorder(store, HistorySettings())
    recorder.submit(Batch(points=ramp(25_000)))
    await recorder.flush()
    assert (recorder.status.unsent_at_risk, recorder.status.dropped_points) == (True, 0)
    store.maintain(T0)
    await recorder.flush()
    assert recorder.status.dropped_points == 25_000 - store.backlog() > 0
