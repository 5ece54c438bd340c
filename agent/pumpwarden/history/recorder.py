"""The buffer between the control loop and the store: no disk can delay or stop a cycle."""

from __future__ import annotations

import asyncio
import logging
import random
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from pumpwarden.history.points import Batch, Event, Message, Point
from pumpwarden.history.store import Store, StoreClosed, StoreError
from pumpwarden.station.outputs import HistorySettings
from pumpwarden.threads import on_disk

log = logging.getLogger(__name__)

MAX_POINTS = 5000  # held while the store fails: some hours of one station, in a few megabytes
MAX_BURST = 50_000  # held while the store works but is behind
MAX_ENTRIES = 5000  # events, and messages
RETRY_S = 5.0


@dataclass(frozen=True, slots=True)
class RecorderStatus:
    error: str | None = None
    dropped_points: int = 0  # lost since the start: from this buffer, or unsent from a full store
    dropped_entries: int = 0  # events, messages and state lost since the start
    size_mb: float = 0.0
    unsent_at_risk: bool = False  # turns true before the size limit costs any unsent point


@dataclass(slots=True)
class _Pending:
    points: list[Point] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    state: dict[str, Any] = field(default_factory=dict)
    messages: list[Message] = field(default_factory=list)

    def add(self, batch: Batch) -> None:
        self.points += batch.points
        self.events += batch.events
        self.state |= batch.state
        self.messages += batch.messages

    def batch(self) -> Batch:
        return Batch(self.points, self.events, self.state, self.messages)


class Recorder:
    def __init__(self, store: Store, settings: HistorySettings) -> None:
        self.status = RecorderStatus()
        self._store = store
        self._flush_s = settings.flush_s
        self._pending = _Pending()
        self._wake = asyncio.Event()
        self.committed = asyncio.Event()  # set after each flush, for whoever reads the store
        self._guard = threading.Lock()  # for the buffer and the status; never held over I/O
        self._writing = threading.Lock()
        self._fresh = True
        self._store_dropped: int | None = None

    def submit(self, batch: Batch) -> None:
        """Queue a batch. Call this from the event loop; it neither blocks nor raises."""
        with self._guard:
            self._pending.add(batch)
            self._shed()
            crowded = len(self._pending.points) >= MAX_POINTS and self.status.error is None
        # The first points go at once, so that whoever starts the agent sees them arrive.
        if batch.events or batch.messages or crowded or (self._fresh and batch.points):
            self._fresh = self._fresh and not batch.points
            self._wake.set()

    async def run(self) -> None:
        try:
            while True:
                self._wake.clear()
                await self.flush()
                with suppress(TimeoutError):
                    wait_s = min(self._flush_s, RETRY_S) if self.status.error else self._flush_s
                    # Stations that started together must not all flush in the same second.
                    async with asyncio.timeout(wait_s * random.uniform(0.7, 1.0)):
                        await self._wake.wait()
        finally:
            await self.flush(at_once=True)

    async def flush(self, at_once: bool = False) -> None:
        """Commit everything submitted so far. If that fails, `status.error` says why."""
        # The thread takes from the buffer and gives back to it, so cancelling this loses nothing.
        await on_disk(self._write, at_once)
        self.committed.set()

    def _write(self) -> None:
        with self._writing:
            with self._guard:
                batch, self._pending = self._pending.batch(), _Pending()
            error = None
            try:
                self._commit(batch)
            except StoreError as failure:
                error = str(failure)
                with suppress(StoreError):  # there may still be room for what matters most
                    self._commit(replace(batch, points=()))
                    batch = Batch(points=batch.points)
                with self._guard:
                    newer, self._pending = self._pending.batch(), _Pending()
                    self._pending.add(batch)
                    self._pending.add(newer)
            self._report(error)

    def _commit(self, batch: Batch) -> None:
        try:
            if batch:
                self._store.commit(batch)
        except StoreError:
            raise
        except Exception:
            log.exception("%s: a record cannot be stored, and is dropped", self._store.path)
            for single in _singles(batch):
                try:
                    self._store.commit(single)
                except StoreError:
                    raise
                except Exception:
                    with self._guard:
                        self._count(points=len(single.points), entries=int(not single.points))

    def _report(self, error: str | None) -> None:
        at_risk, lost = self.status.unsent_at_risk, 0
        try:
            at_risk, dropped = self._store.unsent_at_risk(), self._store.dropped_count()
            if self._store_dropped is not None:
                lost = max(0, dropped - self._store_dropped)
            self._store_dropped = dropped
        except StoreClosed:  # That is a fault only if something was left to commit.
            pass
        except StoreError as failure:
            error = error or str(failure)
        if error != self.status.error:
            log.log(logging.ERROR if error else logging.INFO, "%s", error or "history is recorded again")
        size_mb = self._store.size_mb()
        with self._guard:
            self.status = replace(self.status, error=error, size_mb=size_mb, unsent_at_risk=at_risk)
            self._count(points=lost)
            self._shed()

    def _shed(self) -> None:
        pending = self._pending
        points = _keep_newest(pending.points, MAX_POINTS if self.status.error else MAX_BURST)
        entries = _keep_newest(pending.events, MAX_ENTRIES) + _keep_newest(pending.messages, MAX_ENTRIES)
        self._count(points, entries)

    def _count(self, points: int = 0, entries: int = 0) -> None:
        if points or entries:
            old = self.status
            self.status = replace(
                old, dropped_points=old.dropped_points + points, dropped_entries=old.dropped_entries + entries
            )


def _keep_newest(items: list[Any], limit: int) -> int:
    excess = max(0, len(items) - limit)
    del items[:excess]
    return excess


def _singles(batch: Batch) -> Iterator[Batch]:
    yield from (Batch(messages=[message]) for message in batch.messages)
    yield from (Batch(events=[event]) for event in batch.events)
    yield from (Batch(state={key: value}) for key, value in batch.state.items())
    yield from (Batch(points=[point]) for point in batch.points)
