"""Records put in order of time, one for each time, however the file had them."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.cells import Floats
from pumpwarden.tables.clock import LINE, TIME, VALUES
from pumpwarden.tables.notes import Notes

_CHUNK_CELLS = 100_000
_MOST_RUNS = 20_000


@dataclass(slots=True)
class _Run:
    """Records in a row whose times never turn. `way` is 1 if they rise, −1 if they fall, and 0 until that shows."""

    start: int
    count: int
    first: float
    last: float
    way: int


class Spool:
    """Records kept in a temporary file, because a log's last line may hold its earliest time."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self._width, self._rows = width, max(1, _CHUNK_CELLS // width)
        self._runs: list[_Run] | None = []  # None once they are too many to help.
        self._order: NDArray[np.intp] | None = None
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, records: Floats, anew: bool = False) -> None:
        """`anew` tells that they begin another file."""
        times = records[:, TIME]
        if self._runs is not None:
            run = self._runs[-1] if self._runs and not anew else None
            ways = set(np.unique(np.sign(np.diff(times))).tolist()) - {0}
            joined = (ways | {run.way, np.sign(times[0] - run.last)}) - {0} if run else {1, -1}
            if run and len(joined) < 2:
                run.count, run.last, run.way = run.count + len(times), times[-1], int(sum(joined))
            elif len(ways) < 2 and len(self._runs) < _MOST_RUNS:
                self._runs.append(_Run(self.count, len(times), times[0], times[-1], int(sum(ways))))
            else:
                self._runs = None
        self._file.seek(0, os.SEEK_END)
        self._file.write(records.tobytes())
        self._file.flush()
        self.count += len(records)

    def ordered(self, notes: Notes | None = None) -> Iterator[Floats]:
        """Blocks strictly ascending in time."""
        held = np.empty((0, self._width))
        for block in self._sorted():
            # The last row waits, as the next block may repeat its time.
            merged = _merge(np.concatenate([held, block]), notes or Notes())
            held = merged[-1:].copy()
            if len(merged) > 1:
                yield merged[:-1]
        yield held

    def _sorted(self) -> Iterator[Floats]:
        runs = sorted(self._runs or (), key=lambda run: min(run.first, run.last))
        if runs and all(max(a.first, a.last) <= min(b.first, b.last) for a, b in pairwise(runs)):
            blocks: list[Floats] = []
            for run in runs:
                way, end = run.way or 1, run.start + run.count
                for start in range(run.start, end, self._rows)[::way]:
                    blocks.append(self._read(start, end)[::way])
                    if sum(map(len, blocks)) >= self._rows:
                        yield np.concatenate(blocks)
                        blocks = []
            yield from [np.concatenate(blocks)] if blocks else []
            return
        starts = range(0, self.count, self._rows)
        if self._order is None:
            times = np.concatenate([self._read(start, self.count)[:, TIME].copy() for start in starts])
            self._order = np.argsort(times, kind="stable")
        records = np.memmap(self._file, np.float64, "r", shape=(self.count, self._width))
        yield from (records[self._order[start : start + self._rows]] for start in starts)

    def _read(self, start: int, end: int) -> Floats:
        self._file.seek(start * self._width * 8)
        data = self._file.read(min(self._rows, end - start) * self._width * 8)
        return np.frombuffer(data).reshape(-1, self._width)


def _merge(records: Floats, notes: Notes) -> Floats:
    """One record for each time: the first, with its unknown values taken from the others."""
    is_first = np.diff(records[:, TIME], prepend=-np.inf) > 0
    if is_first.all():
        return records
    merged, repeats, owner = records[is_first], records[~is_first], (np.cumsum(is_first) - 1)[~is_first]
    fills = np.zeros(len(repeats), np.bool_)
    for column in range(records.shape[1])[VALUES]:
        able = np.flatnonzero(np.isnan(merged[owner, column]) & ~np.isnan(repeats[:, column]))
        rows, first = np.unique(owner[able], return_index=True)
        merged[rows, column] = repeats[able[first], column]
        fills[able[first]] = True
    differs = ((repeats != merged[owner]) & ~np.isnan(repeats))[:, VALUES].any(axis=1)
    notes.skip(repeats[~differs & ~fills, LINE], "a repeat of another row")
    notes.skip(repeats[differs, LINE], "a repeated time with other values; the first are kept")
    notes.add(repeats[~differs & fills, LINE], "row", "joined to another with the same time")
    return merged
