"""Long work in a thread, beside the event loop."""

import asyncio
import threading
from functools import partial

import pytest

from pumpwarden import turns
from pumpwarden.station.folder import load_stations
from tests.support import stations, storage


@pytest.fixture(autouse=True)
def a_piece_ends_at_every_chance(monkeypatch):
    for name, seconds in {"PIECE_S": -1, "REST_S": 0, "LONGEST_HOLD_S": 60, "LONGEST_WAIT_S": 60}.items():
        monkeypatch.setattr(turns, name, seconds)


async def test_the_loop_runs_between_the_pieces_and_not_during_them():
    rounds, seen = 0, []

    def job():
        for _ in range(20):
            turns.give_way()
            before = rounds
            threading.Event().wait(0.002)
            seen.append((before, rounds))
        return "done"

    work = asyncio.ensure_future(asyncio.to_thread(turns.in_pieces(job)))
    while not work.done():
        rounds += 1
        await asyncio.sleep(0)
    assert work.result() == "done"
    assert all(before == after for before, after in seen)
    assert len(set(seen)) == 20


async def test_a_piece_that_hangs_does_not_hold_the_loop(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_HOLD_S", 0.01)
    began, disk = threading.Event(), threading.Event()

    def job():
        turns.give_way()
        began.set()
        return disk.wait(30)

    work = asyncio.ensure_future(asyncio.to_thread(turns.in_pieces(job)))
    await asyncio.to_thread(began.wait)
    disk.set()
    assert await work


def test_work_ends_after_its_loop_has_closed():
    async def wrap():
        return turns.in_pieces(lambda: turns.give_way() or "done")

    assert asyncio.run(wrap())() == "done"


async def test_planning_and_reading_a_folder_give_way(monkeypatch, tmp_path):
    pieces = []
    monkeypatch.setattr(turns._Turns, "wait_for_next", lambda _: pieces.append(1))
    for name in "abc":
        stations.save(tmp_path, stations.data(name=name), f"{name}.yaml")
    assert len(turns.in_pieces(partial(load_stations, [tmp_path]))().stations) == len(pieces) == 3
    loop = storage.Scheduled(stations.station("tower-3"), 150, 3.0)
    turns.in_pieces(partial(loop.run, 1200))()
    assert loop.cycle.follower.schedule is not None
    assert len(pieces) > 96  # At least one for each quarter-hour of the day ahead.
