"""Records put in order of time, one for each time, however the file had them."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.cells import Floats
from pumpwarden.tables.clock import LINE, TIME, VALUES
from pumpwarden.tables.notes import Notes

_CHUNK_CELLS = 100_000


class Spool:
    """Records kept in a temporary file, because a log's last line may hold its earliest time."""

    def __init__(self, width: int) -> None:
        self.count = 0
        self._width, self._rows = width, max(1, _CHUNK_CELLS // width)
        self._last = np.nan
        self._rises = self._falls = False
        self._order: NDArray[np.intp] | None = None
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, records: Floats) -> None:
        steps = np.diff(records[:, TIME], prepend=self._last)
        self._rises |= bool((steps > 0).any())
        self._falls |= bool((steps < 0).any())
        self._last = records[-1, TIME]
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
        starts = range(0, self.count, self._rows)
        if not self._falls:
            yield from map(self._read, starts)
        elif not self._rises:
            yield from (self._read(start)[::-1] for start in reversed(starts))
        else:
            if self._order is None:
                times = np.concatenate([self._read(start)[:, TIME].copy() for start in starts])
                self._order = np.argsort(times, kind="stable")
            records = np.memmap(self._file, np.float64, "r", shape=(self.count, self._width))
            yield from (records[self._order[start : start + self._rows]] for start in starts)

    def _read(self, start: int) -> Floats:
        self._file.seek(start * self._width * 8)
        return np.frombuffer(self._file.read(self._rows * self._width * 8)).reshape(-1, self._width)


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
