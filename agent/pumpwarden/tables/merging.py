"""Signals that each have their own times, as the rows of one table."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pumpwarden.tables.cells import Floats
from pumpwarden.tables.clock import TIME
from pumpwarden.tables.ordering import Spool

# A cell is the signal's own reading, or an earlier one that still holds, or one that stands in for a missing reading.
FRESH, HELD, FILLED = 0, 1, 2
GAP_STEPS, LATE_STEPS = 5.0, 1.5
# Readings that are this close belong to one scan: in seconds, and as a share of the usual step.
SCAN_S, SCAN_SHARE = 2.0, 0.05
_CHUNK_CELLS = 400_000
_AT, _VALUE, _UNTIL, _DUE = range(4)

Holds = Literal["until_next", "always", "never"]
GivenAs = Literal["itself", "amount", "total"]


@dataclass(frozen=True)
class Track:
    """One signal. A rate may be given as each interval's `amount`, or as a counter's running `total`."""

    spool: Spool
    usual_step_s: float
    holds: Holds
    given_as: GivenAs

    def entries(self, longest_s: float) -> Iterator[Floats]:
        """Each reading with the time until which it holds, and the time at which the next was due."""
        waiting = np.empty((0, 2))
        for records in self.spool.ordered():
            rows = records[:, TIME:]
            rows = np.concatenate(
                [waiting, rows[~np.isnan(rows[:, 1])] if self.given_as == "total" else rows]
            )
            waiting = rows[-1:]
            if len(rows) > 1:
                yield self._entries(rows[:-1], rows[1:], longest_s)
        if len(waiting):
            yield self._entries(waiting, np.array([[np.inf, np.nan]]), longest_s)

    def _entries(self, rows: Floats, following: Floats, longest_s: float) -> Floats:
        times, values = rows.T
        steps_s, usual_s = following[:, 0] - times, self.usual_step_s or longest_s / GAP_STEPS
        due_s = np.where(steps_s <= LATE_STEPS * usual_s, steps_s, usual_s)
        holds_s = np.where(steps_s <= longest_s, steps_s, usual_s)
        if self.given_as == "total":
            added, holds_s = following[:, 1] - values, steps_s
            values, due_s = np.where(added >= 0, 3600 * added / steps_s, np.nan), steps_s
        elif self.given_as == "amount":
            values = 3600 * values / due_s
        elif self.holds == "always":
            holds_s = due_s = steps_s
        return np.column_stack([times, values, times + holds_s, times + due_s])


def merged(tracks: Sequence[Track], longest_s: float) -> Iterator[tuple[Floats, Floats, Floats]]:
    """A row at every time that any has: the times, the values, and how each value came to be there."""
    sources = [track.entries(longest_s) for track in tracks]
    # Each buffer begins with the last reading that has been used.
    buffers = [np.array([[-np.inf, np.nan, -np.inf, -np.inf]]) for _ in tracks]
    most = max(_CHUNK_CELLS // len(tracks) ** 2, 100)
    step_s = min((track.usual_step_s for track in tracks if track.usual_step_s), default=1.0)
    while True:
        for at, source in enumerate(sources):
            while len(buffers[at]) <= most and (more := next(source, None)) is not None:
                buffers[at] = np.concatenate([buffers[at], more])
        horizon = min((buffer[most, _AT] for buffer in buffers if len(buffer) > most), default=np.inf)
        ends = [int(np.searchsorted(buffer[:, _AT], horizon, "right")) for buffer in buffers]
        times = np.unique(
            np.concatenate([buffer[1:end, _AT] for buffer, end in zip(buffers, ends, strict=True)])
        )
        if not len(times):
            return
        apart = np.diff(times) > min(SCAN_S, SCAN_SHARE * step_s)
        times = times[np.append(apart | (np.diff(times // step_s) > 0), True)]
        values, origins = np.empty((2, len(times), len(tracks)))
        for at, (track, end) in enumerate(zip(tracks, ends, strict=True)):
            latest = np.searchsorted(buffers[at][:end, _AT], times, "right") - 1
            entries, fresh = buffers[at][latest], np.diff(latest, prepend=0) > 0
            holds = (times < entries[:, _UNTIL]) & (track.holds != "never")
            values[:, at] = np.where(fresh | holds, entries[:, _VALUE], np.nan)
            origins[:, at] = np.where(fresh | ~holds, FRESH, np.where(times < entries[:, _DUE], HELD, FILLED))
            buffers[at] = buffers[at][end - 1 :]
        yield times, values, origins
