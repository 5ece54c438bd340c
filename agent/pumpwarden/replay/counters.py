"""A log's counters of energy and volume as rates, through resets, wraps and wild readings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from pumpwarden.sensing.validity import Array
from pumpwarden.station.times import DAY_S, HOUR_S

LONGEST_SILENCE_S = 8 * DAY_S  # Between two readings. A counter may be read only once a week.
LONGEST_RESET_H = 3.0  # What was counted before a reset is lost. Between slower readings that is too much.
_WRAPS = np.sort(np.append(10.0 ** np.arange(3, 13), 2.0 ** np.array([15, 16, 31, 32])))


class CounterRates:
    """`most_per_hour` has each counter's column, and the most that it could count in an hour."""

    def __init__(self, most_per_hour: Mapping[int, float]) -> None:
        self._most_per_hour = most_per_hour
        self.resets: Counter[int] = Counter()
        self.jumps: Counter[int] = Counter()

    def chunks(self, chunks: Iterator[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
        """The same rows, with each counter's mean rate from that row to the next. A row waits for what follows it."""
        if not self._most_per_hour:
            yield from chunks
            return
        held, done = None, 0
        for chunk in chunks:
            times, values = (
                (np.concatenate(pair) for pair in zip(held, chunk, strict=True)) if held else chunk
            )
            recent = np.flatnonzero(times > times[-1] - LONGEST_SILENCE_S)
            readings = [recent[~np.isnan(values[recent, at])] for at in self._most_per_hour]
            ready = max(min((int(rows[-2:][0]) for rows in readings if len(rows)), default=len(times)), done)
            yield times[done:ready], self._rates(times, values, done, ready)
            # Two readings before the rows that wait tell whether the next one is wild.
            kept = min(
                (int(rows[rows <= ready][-2:][0]) for rows in readings if len(rows) and rows[0] <= ready),
                default=ready,
            )
            held, done = (times[kept:], values[kept:]), ready - kept
        if held:
            yield held[0][done:], self._rates(*held, done, len(held[0]))

    def _rates(self, times: Array, values: Array, start: int, stop: int) -> Array:
        result = values[start:stop].copy()
        for at, most in self._most_per_hour.items():
            rows = np.flatnonzero(~np.isnan(values[:, at]))
            counts = values[rows, at]
            before, after = np.append(np.nan, counts[:-1]), np.append(counts[1:], np.nan)
            wild = (before <= after) & ((counts < before) | (counts > after))
            rows, counts = rows[~wild], counts[~wild]
            hours, added = np.diff(times[rows]) / HOUR_S, np.diff(counts)
            # A coarse counter saves up before it moves.
            possible, fell = most * (hours + 1), added < 0
            next_wrap = np.minimum(np.searchsorted(_WRAPS, counts[:-1], "right"), len(_WRAPS) - 1)
            to_wrap = _WRAPS[next_wrap] - counts[:-1]
            wrapped = to_wrap + counts[1:] <= most * hours / 2
            added = np.where(fell, counts[1:] + to_wrap * wrapped, added)
            jumped = (added > possible) | (added < 0) | (fell & ~wrapped & (hours > LONGEST_RESET_H))
            inside = (rows[:-1] >= start) & (rows[:-1] < stop)
            self.resets[at] += int((fell & ~jumped & inside).sum())
            self.jumps[at] += int((jumped & inside).sum())
            rates = np.where(jumped | (hours * HOUR_S > LONGEST_SILENCE_S), np.nan, added / hours)
            intervals = np.searchsorted(rows, np.arange(start, stop), "right")
            result[:, at] = np.concatenate([[np.nan], rates, [np.nan]])[intervals]
        return result
