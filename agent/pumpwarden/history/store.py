"""One station's history in one SQLite file: points, journal, state and outbox."""

from __future__ import annotations

import heapq
import json
import math
import sqlite3
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from pumpwarden.errors import InputError
from pumpwarden.history import rollup, schema, series
from pumpwarden.history.database import Database, StoreClosed, StoreError
from pumpwarden.history.points import Batch, Event, Message, Point
from pumpwarden.history.retention import Retention
from pumpwarden.history.schema import Fate
from pumpwarden.history.series import milliseconds, to_json
from pumpwarden.history.trend import Trend, trend
from pumpwarden.station.outputs import HistorySettings

__all__ = ["Store", "StoreClosed", "StoreError"]


class Store:
    """Any thread may call any method. All of them block, and raise StoreError when the disk fails.

    Spans of time include both `since` and `until`.
    """

    def __init__(
        self, path: Path | str, settings: HistorySettings, *, readonly: bool = False, guest: bool = False
    ) -> None:
        """A `guest` writes beside an agent that may be running, so it never migrates or replaces the file."""
        self.path = Path(path)
        self._database = Database(self.path, readonly=readonly, guest=guest)
        self._retention = Retention(self._database, settings)
        self._maintaining = threading.Lock()

    @classmethod
    def open_readonly(cls, path: Path | str) -> Self:
        """Open a store beside a running agent. This never migrates, mends or creates one."""
        if not Path(path).is_file():
            raise InputError(f"{path}: there is no history here; check --data-dir, or run the agent first")
        return cls(path, HistorySettings(), readonly=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def commit(self, batch: Batch) -> None:
        """Write all of a batch or none of it. When this returns, the batch survives a power cut."""

        def write(db: sqlite3.Connection) -> None:
            series.insert(db, batch.points)
            db.executemany(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?) ON CONFLICT (id) DO NOTHING",
                [(e.id, float(e.time), e.kind, to_json(e.data)) for e in batch.events],
            )
            db.executemany(
                "INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, 0) ON CONFLICT (id, channel) DO NOTHING",
                [(m.id, m.channel, float(m.time), to_json(m.payload)) for m in batch.messages],
            )
            db.executemany(
                "INSERT INTO state VALUES (?, ?)"
                " ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE value != excluded.value",
                [(key, to_json(value)) for key, value in batch.state.items()],
            )

        self._database.write(write)

    # Reading

    def state(self, key: str) -> Any | None:
        rows = self._documents("SELECT value FROM state WHERE key = ?", key)
        return rows[0][0] if rows else None

    def events(
        self,
        kind: str | None = None,
        since: float | None = None,
        until: float | None = None,
        limit: int = 100,
    ) -> list[Event]:
        """Entries of the journal, newest first."""
        rows = self._documents(
            f"SELECT id, time, kind, data FROM events WHERE kind {'IS NOT' if kind is None else '='} ?"
            " AND time BETWEEN ? AND ? ORDER BY time DESC, seq DESC LIMIT ?",
            kind,
            -math.inf if since is None else float(since),
            math.inf if until is None else float(until),
            limit,
        )
        return [Event(*row) for row in rows]

    def points(
        self, measurement: str, since: float, until: float, tags: Mapping[str, str] | None = None
    ) -> Iterator[Point]:
        """The unexpired points that have at least these tags, oldest first. A slow reader blocks nobody."""

        def page(db: sqlite3.Connection, key: int, start_ms: int) -> list[Point]:
            known = series.by_id(db)
            query = (
                "SELECT time_ms, numbers, texts FROM points"
                " WHERE series = ? AND time_ms BETWEEN ? AND ? ORDER BY 1 LIMIT 1000"
            )
            return [known[key].decode(*row) for row in db.execute(query, (key, start_ms, until_ms))]

        def one_series(key: int) -> Iterator[Point]:
            start_ms = milliseconds(since)
            while points := self._database.read(partial(page, key=key, start_ms=start_ms)):
                yield from points
                start_ms = milliseconds(points[-1].time) + 1

        until_ms = milliseconds(until)
        chosen = self._database.read(lambda db: series.matching(db, measurement, tags))
        return heapq.merge(*(one_series(each.id) for each in chosen), key=lambda point: point.time)

    def rollups(
        self, measurement: str, width_ms: int, since: float, until: float, summed: Collection[str] = ()
    ) -> Iterator[Point]:
        """One point for each series and step, oldest first: sums of the `summed` fields, and means of the rest."""

        def read(db: sqlite3.Connection, block_ms: int) -> list[Point]:
            chosen = series.matching(db, measurement, None)
            return [point for each in chosen for point in rollup.points(db, each, block_ms, width_ms, summed)]

        span_ms = (milliseconds(since), milliseconds(until))
        blocks = self._database.read(
            lambda db: rollup.blocks(db, series.matching(db, measurement, None), *span_ms)
        )
        for block_ms in blocks:
            points = self._database.read(partial(read, block_ms=block_ms))
            yield from sorted((p for p in points if since <= p.time <= until), key=lambda point: point.time)

    def recorded(self, measurement: str, block_ms: int) -> list[tuple[float, float]]:
        """The spans of time for which the points of one six-hour block stand, or stood before they expired."""

        def read(db: sqlite3.Connection) -> list[tuple[float, float]]:
            chosen = series.matching(db, measurement, None)
            return [span for each in chosen for span in rollup.spans(db, each, block_ms)]

        return self._database.read(read)

    def trend(
        self,
        measurement: str,
        fields: Sequence[str],
        tags: Mapping[str, str] | None,
        since: float,
        until: float,
        max_points: int = 600,
    ) -> Trend:
        """Means over the series that have at least these tags; "time" is the start of each step.

        A gap is None, and a boolean gives the share of samples in which it was true. Steps that merely
        fall between two regular samples are left out, so that a chart joins the samples.
        """
        span_ms = (milliseconds(since), milliseconds(until))
        return self._database.read(
            lambda db: trend(db, series.matching(db, measurement, tags), fields, span_ms, max_points)
        )

    # The outbox

    def pending_messages(self, channel: str, limit: int = 100) -> list[Message]:
        """Undelivered messages, in the order of their commit."""
        rows = self._documents(
            "SELECT id, channel, time, payload FROM outbox WHERE channel = ? AND delivered = 0"
            " ORDER BY seq LIMIT ?",
            channel,
            limit,
        )
        return [Message(*row) for row in rows]

    def mark_delivered(self, id: str, channel: str) -> None:
        query = "UPDATE outbox SET delivered = 1 WHERE id = ? AND channel = ?"
        self._database.write(lambda db: db.execute(query, (id, channel)).rowcount)

    def pending_count(self) -> int:
        return self._count("outbox WHERE delivered = 0")

    # The forwarder's cursor. It is a mark on each point, so that points can be sent in any order.

    def unsent(self, limit: int) -> list[tuple[int, Point]]:
        """The unsent points that were committed last, each with its number for `settle`."""

        def read(db: sqlite3.Connection) -> list[tuple[int, Point]]:
            query = (
                "SELECT seq, series, time_ms, numbers, texts FROM points"
                " WHERE fate = 0 ORDER BY seq DESC LIMIT ?"
            )
            rows = db.execute(query, (limit,)).fetchall()
            known = series.by_id(db, {row[1] for row in rows})
            rows.sort(key=lambda row: row[1:3])  # points that a server refuses then lie together
            return [(seq, known[key].decode(*row)) for seq, key, *row in rows]

        return self._database.read(read)

    def settle(self, points: Sequence[tuple[int, Point]], fate: Fate) -> None:
        def write(db: sqlite3.Connection) -> None:
            # The time is matched too, as numbering restarts when a corrupt file is replaced.
            changed = db.executemany(
                "UPDATE points SET fate = ? WHERE seq = ? AND time_ms = ? AND fate = 0",
                [(int(fate), seq, milliseconds(point.time)) for seq, point in points],
            ).rowcount
            if fate is Fate.SET_ASIDE:
                schema.set_counter(db, "set_aside", schema.counter(db, "set_aside") + changed)

        # A mark that a power cut undoes only has a point sent again, which InfluxDB takes as the same.
        self._database.write(write, durable=False)

    def sent_after(self, time: float) -> Point | None:
        """Of the points after this time that InfluxDB has taken, the one that was committed last."""

        def read(db: sqlite3.Connection) -> Point | None:
            query = (
                "SELECT series, time_ms, numbers, texts FROM points"
                " WHERE fate = 1 AND time_ms > ? ORDER BY seq DESC LIMIT 1"
            )
            row = db.execute(query, (milliseconds(time),)).fetchone()
            return series.by_id(db, [row[0]])[row[0]].decode(*row[1:]) if row else None

        return self._database.read(read)

    def send_again(self, fates: Collection[Fate]) -> int:
        """Mark the points of these fates as unsent, a few at a time so that no commit waits. Gives their number."""
        query = (
            "UPDATE points SET fate = 0 WHERE seq >= ? AND seq < ?"
            f" AND fate IN ({', '.join(str(int(fate)) for fate in fates)})"
        )

        def mark(db: sqlite3.Connection, seq: int) -> int:
            return db.execute(query, (seq, seq + 20_000)).rowcount

        span = "SELECT (SELECT min(seq) FROM points), (SELECT max(seq) FROM points)"
        first, last = self._database.read(lambda db: db.execute(span).fetchone())
        starts = () if first is None else range(first, last + 1, 20_000)
        return sum(self._database.write(partial(mark, seq=seq)) for seq in starts)

    def backlog(self) -> int:
        return self._count("points WHERE fate = 0")

    def set_aside_count(self) -> int:
        """Points that InfluxDB refused, over the life of the file."""
        return self._database.read(lambda db: schema.counter(db, "set_aside"))

    # Upkeep

    def maintain(self, now: float) -> None:
        """Roll up, expire and trim. Call it about once an hour."""
        with self._maintaining:
            self._retention.run(now)

    def backup(self, path: Path | str) -> None:
        """Write a consistent, compact copy, which is itself a store. It replaces no file."""
        self._database.backup(Path(path))

    @property
    def recovered_from(self) -> Path | None:
        """Where a corrupt file was moved, if that has happened since this store was opened."""
        return self._database.recovered_from

    def size_mb(self) -> float:
        return self._database.size_bytes() / 1e6

    def unsent_at_risk(self) -> bool:
        return self._retention.unsent_at_risk()

    def dropped_count(self) -> int:
        """Unsent points that the size limit has cost, over the life of the file."""
        return self._database.read(lambda db: schema.counter(db, "dropped"))

    def _count(self, rows: str) -> int:
        return int(self._database.read(lambda db: db.execute(f"SELECT count(*) FROM {rows}").fetchone()[0]))

    def _documents(self, query: str, *values: object) -> list[tuple[Any, ...]]:
        """Rows whose last column is JSON."""
        return self._database.read(
            lambda db: [(*row[:-1], json.loads(row[-1])) for row in db.execute(query, values)]
        )
