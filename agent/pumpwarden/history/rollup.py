"""Roll-ups: count, sum, least and greatest of every number, per quarter of an hour and per six hours.

They are computed afresh for each six-hour block that received points, so points may come late, in any
order, or twice.

Earlier releases stored figures that cannot be true, such as the efficiency during a start. What is stored stays as
it is, and `readable` leaves those figures out.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pumpwarden.history import schema
from pumpwarden.history.points import Point
from pumpwarden.history.series import Series
from pumpwarden.regimes.possible import POSSIBLE

FINE_MS = 900_000
BLOCK_MS = 21_600_000
COUNT, SUM, LEAST, GREATEST = range(4)

Stats = NDArray[np.float64]  # [row, column, statistic]
Rows = tuple[NDArray[np.int64], Stats]  # each row's time, and the rows
_EMPTY = np.array([0.0, 0.0, np.nan, np.nan], "<f8")


def _table(rows: Sequence[tuple[int, bytes]], blank: bytes, columns: int) -> Rows:
    """Rows that were written before a series gained a column are shorter, and are filled with blanks."""
    size = len(blank) * columns
    data = b"".join(row if len(row) == size else (row + blank * columns)[:size] for _, row in rows)
    times = np.array([time for time, _ in rows], np.int64)
    return times, np.frombuffer(data, "<f8").reshape(len(rows), columns, len(blank) // 8)


def raw(db: sqlite3.Connection, series: Series, start_ms: int, end_ms: int) -> Rows:
    """Each point as a roll-up of itself."""
    rows = db.execute(
        "SELECT time_ms, numbers FROM points WHERE series = ? AND time_ms >= ? AND time_ms < ? ORDER BY 1",
        (series.id, start_ms, end_ms),
    ).fetchall()
    times, values = _table(rows, _EMPTY[LEAST:GREATEST].tobytes(), len(series.columns))
    known = np.isfinite(values)
    return times, np.concatenate([known, np.where(known, values, 0.0), values, values], axis=2)


def stored(db: sqlite3.Connection, series: Series, width_ms: int, start_ms: int, end_ms: int) -> Rows:
    rows = db.execute(
        "SELECT time_ms, stats FROM rollups"
        " WHERE width_ms = ? AND series = ? AND time_ms >= ? AND time_ms < ? ORDER BY 1",
        (width_ms, series.id, start_ms, end_ms),
    ).fetchall()
    return _table(rows, _EMPTY.tobytes(), len(series.columns))


def _combine(rows: Rows, width_ms: int) -> Rows:
    times, stats = rows
    starts, first = np.unique(times - times % width_ms, return_index=True)
    with np.errstate(over="ignore", invalid="ignore"):
        ways = (np.add, np.add, np.fmin, np.fmax)
        return starts, np.stack([way.reduceat(stats[..., i], first) for i, way in enumerate(ways)], axis=2)


def _overlay(old: Rows, new: Rows) -> Rows:
    """The new roll-ups, unless they rest on fewer values: a straggler must not replace expired points."""
    times = np.union1d(old[0], new[0])
    stats = np.tile(_EMPTY, (len(times), old[1].shape[1], 1))
    stats[np.searchsorted(times, old[0])] = old[1]
    at = np.searchsorted(times, new[0])
    stats[at] = np.where((new[1][..., COUNT] >= stats[at][..., COUNT])[..., None], new[1], stats[at])
    return times, stats


def impossible(series: Series, stats: Stats) -> NDArray[np.bool_]:
    """For each row and column, whether it holds a value outside the figure's possible range."""
    spans = [POSSIBLE.get(name, (-np.inf, np.inf)) for name, _ in series.columns]
    least, greatest = np.reshape(spans, (-1, 2)).T
    return np.asarray((stats[..., LEAST] < least) | (stats[..., GREATEST] > greatest))


def only_possible(series: Series, rows: Rows) -> Rows:
    """A roll-up does not say how many of its values were impossible, so its whole mean is unknown."""
    return rows[0], np.where(impossible(series, rows[1])[..., None], _EMPTY, rows[1])


def compute(
    db: sqlite3.Connection,
    series: Series,
    block_ms: int,
    sift: Callable[[Series, Rows], Rows] = lambda _, rows: rows,
) -> dict[int, Rows]:
    """The present roll-ups of one block, by width. `sift` is applied to whatever is read from the store."""
    span = (block_ms, block_ms + BLOCK_MS)
    rows = sift(series, raw(db, series, *span))
    result = {}
    for width_ms in (FINE_MS, BLOCK_MS):
        old = sift(series, stored(db, series, width_ms, *span))
        rows = result[width_ms] = _overlay(old, _combine(rows, width_ms))
    return result


def readable(db: sqlite3.Connection, series: Series, block_ms: int, width_ms: int) -> Rows:
    """A block's roll-ups, with each spoiled mean made again from the finer data that is possible and not expired."""
    return compute(db, series, block_ms, only_possible)[width_ms]


def blocks(db: sqlite3.Connection, chosen: Sequence[Series], since_ms: int, until_ms: int) -> list[int]:
    """The blocks that touch this span and hold anything of these series, rolled up or not."""
    query = (
        "SELECT time_ms FROM rollups WHERE width_ms = :width AND series = :series"
        " AND time_ms BETWEEN :since - :width + 1 AND :until"
        " UNION SELECT time_ms - (time_ms % :width + :width) % :width FROM points"
        " WHERE series = :series AND time_ms BETWEEN :since AND :until + :width"
    )
    span = {"width": BLOCK_MS, "since": since_ms, "until": until_ms}
    return sorted({row[0] for series in chosen for row in db.execute(query, span | {"series": series.id})})


def points(
    db: sqlite3.Connection, series: Series, block_ms: int, width_ms: int, summed: Collection[str]
) -> Iterator[Point]:
    for time_ms, row in zip(*readable(db, series, block_ms, width_ms), strict=True):
        fields = {
            name: float(stats[SUM] if name in summed else stats[SUM] / stats[COUNT])
            for (name, _), stats in zip(series.columns, row, strict=True)
            if stats[COUNT]
        }
        yield Point(series.measurement, int(time_ms) / 1000, series.tags, fields)


def spans(db: sqlite3.Connection, series: Series, block_ms: int) -> list[tuple[float, float]]:
    """From each point for its `duration_s`. Where points have expired, the whole of their roll-up."""
    column = series.columns.get(("duration_s", False))
    found: list[tuple[float, float]] = []
    counted = 0.0
    levels = {0: raw(db, series, block_ms, block_ms + BLOCK_MS)} | compute(db, series, block_ms)
    for width_ms, (times, stats) in levels.items():
        if (count := stats[..., COUNT].sum()) > counted:
            counted, starts = count, times / 1000
            ends = starts + np.maximum(width_ms / 1000, 0.0 if column is None else stats[:, column, SUM])
            found += zip(starts.tolist(), ends.tolist(), strict=True)
    return found


def stale(db: sqlite3.Connection) -> list[tuple[int, int]]:
    """The (series, block) pairs that received points after they were last rolled up."""
    return db.execute(
        "SELECT DISTINCT series, time_ms - (time_ms % :width + :width) % :width FROM points NOT INDEXED"
        " WHERE seq > :rolled",
        {"width": BLOCK_MS, "rolled": schema.counter(db, "rolled")},
    ).fetchall()


def save(db: sqlite3.Connection, series: Series, block_ms: int) -> None:
    db.executemany(
        "INSERT INTO rollups VALUES (?, ?, ?, ?) ON CONFLICT (width_ms, series, time_ms)"
        " DO UPDATE SET stats = excluded.stats WHERE stats != excluded.stats",
        [
            (width_ms, series.id, int(time), row.astype("<f8").tobytes())
            for width_ms, rows in compute(db, series, block_ms).items()
            for time, row in zip(*rows, strict=True)
        ],
    )
