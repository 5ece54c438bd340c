"""Wall-clock time to UTC, across both changes of the clock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.cells import Floats
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.times import DAY_S

# A record is a row of floats: its line, its time, then its values.
LINE, TIME, TAG, VALUES = 0, 1, 2, slice(2, None)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_HELD_ROWS = 100_000


def to_utc(
    blocks: Iterable[tuple[Floats, NDArray[np.bool_]]], zone: tzinfo, notes: Notes, tagged: bool = False
) -> Iterator[Floats]:
    """Blocks of records in file order, with the times not yet marked as UTC turned into it.

    If they are `tagged`, their first value numbers their tag, and each tag has its own order.
    """
    held: list[tuple[Floats, Floats]] = []
    before, trend = np.nan, 0
    for records, is_utc in blocks:
        first, second = _offsets(records[:, TIME], zone) * ~is_utc
        absent = first < second
        notes.skip(records[absent, LINE], f"the clocks of {zone} skip that time")
        trend += int(np.sign(np.diff(records[:, TIME])).sum())
        records[:, TIME] -= first
        records, shift = records[~absent], (first - second)[~absent]
        # Only their order tells the rows of a repeated hour apart, so they wait until it ends.
        edges = np.flatnonzero(np.diff(shift > 0)) + 1
        for run, shifts in zip(np.split(records, edges), np.split(shift, edges), strict=True):
            if not len(run):
                continue
            if shifts[0] > 0:
                held.append((run, shifts))
                if sum(len(part) for part, _ in held) < _MAX_HELD_ROWS:
                    continue
            if held:
                yield _settle(held, before, run[0, TIME], trend < 0, notes, tagged)
                held = []
            if shifts[0] == 0:
                before = run[-1, TIME]
                yield run
    if held:
        yield _settle(held, before, np.nan, trend < 0, notes, tagged)


def _offsets(wall_s: Floats, zone: tzinfo) -> Floats:
    """The UTC offsets of each time's first and second reading. They differ only where the clocks change."""

    def both(seconds: float) -> list[float]:
        moment = (_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=zone)
        return [(moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for fold in (0, 1)]

    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    ends = np.array([both(day * DAY_S) + both((day + 1) * DAY_S) for day in days.tolist()]).reshape(-1, 4)
    offsets: Floats = ends[day_of, :2]
    changing = np.flatnonzero((np.ptp(ends, axis=1) > 0)[day_of])
    if changing.size:
        minutes, minute_of = np.unique(wall_s[changing] // 60, return_inverse=True)
        offsets[changing] = np.array([both(minute * 60) for minute in minutes.tolist()])[minute_of]
    return offsets.T


def _settle(
    held: list[tuple[Floats, Floats]], before: float, after: float, reverse: bool, notes: Notes, tagged: bool
) -> Floats:
    """Move the rows of the repeated hour's second pass. `before` and `after` are the times around them."""
    records, shift = (np.concatenate(parts) for parts in zip(*held, strict=True))
    if tagged:
        each = (records[:, TAG] == tag for tag in np.unique(records[:, TAG]))
        return np.concatenate(
            [_settle([(records[own], shift[own])], before, after, reverse, notes, False) for own in each]
        )
    step = -1 if reverse else 1
    times, (before, after) = records[::step, TIME], (before, after)[::step]
    back = np.flatnonzero(np.diff(times) < 0)
    late = np.zeros(len(times), np.bool_)
    if back.size:
        late[back[0] + 1 :] = True
    elif (np.diff(times) == 0).any():
        # Hourly rows, or rows sorted by their text: each time comes twice in a row.
        start, end = np.searchsorted(times, times), np.searchsorted(times, times, side="right")
        late = np.arange(len(times)) - start >= (end - start) / 2
    else:
        # An export that begins inside the hour and runs on without a second pass began in that pass.
        late[:] = after > times[-1] and not before < times[0]
        which = "second" if late[0] else "first"
        notes.add(records[:, LINE], "row", f"in the hour that the clocks repeat, read as its {which} pass")
    times += late * shift[::step]
    return records
