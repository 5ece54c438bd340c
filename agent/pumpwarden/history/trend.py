"""Means over time for a chart, from the coarsest data that is fine enough."""

from __future__ import annotations

import math
import sqlite3
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pumpwarden.history import rollup
from pumpwarden.history.rollup import BLOCK_MS, COUNT, FINE_MS, SUM, Rows
from pumpwarden.history.series import FOREVER_MS, Series

Trend = dict[str, list[float | None]]
_RAW_MS = 1


def trend(
    db: sqlite3.Connection,
    chosen: Sequence[Series],
    fields: Sequence[str],
    span_ms: tuple[int, int],
    max_points: int,
) -> Trend:
    since, until = span_ms
    if until < since:
        return {name: [] for name in ("time", *fields)}
    # Steps lie on a fixed grid, so that a live chart does not shimmer. That may cost one step more.
    step = max(1, math.ceil((until - since) / max(1, max_points - 1)))
    source = max(width for width in (_RAW_MS, FINE_MS, BLOCK_MS) if width <= step)
    for coarser in (FINE_MS, BLOCK_MS):
        if source < coarser and any(_expired(db, series, source, coarser, span_ms) for series in chosen):
            source = coarser
    step = -(-step // source) * source
    start = since - since % step
    size = (until - start) // step + 1

    totals = {name: np.zeros((2, size)) for name in fields}
    seen = [np.empty(0, np.int64)]
    for series in chosen:
        times, stats = _read(db, series, fields, source, start, until + 1)
        seen.append(times)
        for (name, _), column in series.columns.items():
            if name in totals:
                for statistic in (COUNT, SUM):
                    weights = stats[:, column, statistic]
                    totals[name][statistic] += np.bincount((times - start) // step, weights, size)

    shown = ~_between_samples(np.unique(np.concatenate(seen)), start, step, size)
    result: Trend = {"time": ((start + step * np.flatnonzero(shown)) / 1000).tolist()}
    for name, total in totals.items():
        pairs = total[:, shown].T.tolist()
        result[name] = [added / count if count and math.isfinite(added) else None for count, added in pairs]
    return result


def _expired(db: sqlite3.Connection, series: Series, finer: int, coarser: int, span: tuple[int, int]) -> bool:
    """Whether the span begins with data that only the coarser roll-ups still hold."""

    def first(width: int) -> int:
        table = "points WHERE" if width == _RAW_MS else f"rollups WHERE width_ms = {width} AND"
        query = f"SELECT min(time_ms) FROM {table} series = ? AND time_ms >= ?"
        time = db.execute(query, (series.id, span[0] - span[0] % coarser)).fetchone()[0]
        return FOREVER_MS if time is None else int(time)

    return first(coarser) <= min(span[1], first(finer) - coarser)


def _read(
    db: sqlite3.Connection, series: Series, fields: Sequence[str], width: int, start: int, end: int
) -> Rows:
    if width == _RAW_MS:
        return rollup.only_possible(series, rollup.raw(db, series, start, end))
    # Points that came since the last maintenance are rolled up here, without writing.
    blocks = [block for key, block in rollup.stale(db) if key == series.id and start - BLOCK_MS < block < end]
    times, stats = rollup.stored(db, series, width, start, end)
    wanted = [column for (name, _), column in series.columns.items() if name in fields]
    spoiled = times[rollup.impossible(series, stats)[:, wanted].any(axis=1)]
    blocks = sorted({*blocks, *(spoiled - spoiled % BLOCK_MS).tolist()})
    valid = ~np.isin(times - times % BLOCK_MS, blocks)
    parts = [(times[valid], stats[valid]), *(rollup.readable(db, series, block, width) for block in blocks)]
    times, stats = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    inside = (times >= start) & (times < end)
    return times[inside], stats[inside]


def _between_samples(times: NDArray[np.int64], start: int, step: int, size: int) -> NDArray[np.bool_]:
    """Steps that are empty only because samples are further apart than steps. These are not gaps."""
    between = np.zeros(size, np.bool_)
    if len(times) > 1:
        spacing = np.diff(times)
        usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(spacing, 2), 5), axis=1)
        at = (times - start) // step
        for i in np.flatnonzero((np.diff(at) > 1) & (spacing <= 1.5 * usual)):
            between[at[i] + 1 : at[i + 1]] = True
    return between
