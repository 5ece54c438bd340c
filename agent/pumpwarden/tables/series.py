"""Logs: columns of numbers against time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.body import number_columns, read_body
from pumpwarden.tables.cells import Floats
from pumpwarden.tables.clock import LINE, TIME, VALUES, to_utc
from pumpwarden.tables.layout import Layout, open_layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.ordering import Spool
from pumpwarden.tables.timeline import Timeline

Progress = Callable[[float], None]

# Opening the log is this share of the progress; the caller's walk through the chunks is the rest.
_OPENING_SHARE = 0.5
_GAP_STEPS = 1.5


@dataclass(frozen=True)
class Log:
    """A log that has been read through once, so its notes are complete and no error is still to come."""

    signals: tuple[str, ...]
    units: dict[str, str]
    notes: Notes
    usual_step_s: float  # the median step; 0 for a log of one row
    rows: int
    _spool: Spool = field(repr=False)
    _progress: Progress = field(repr=False)

    def chunks(self) -> Iterator[tuple[Floats, Floats]]:
        """Epoch seconds, strictly ascending, and a column of values for each signal, NaN where unknown."""
        done = 0
        for records in self._spool.ordered():
            yield records[:, TIME].copy(), records[:, VALUES].copy()
            done += len(records)
            self._progress(_OPENING_SHARE + (1 - _OPENING_SHARE) * done / self.rows)


def open_log(
    path: Path,
    *,
    columns: Mapping[str, str],
    optional: Iterable[str] = (),
    time_column: str | None = None,
    timezone: tzinfo,
    options: TableOptions = DETECT,
    progress: Progress | None = None,
) -> Log:
    """Read a log. `columns` maps signals to headers; `optional` signals are taken if a header names them."""
    extra = [signal for signal in dict.fromkeys(optional) if signal not in columns]
    report = progress or (lambda done: None)
    with open_layout(path, [time_column or "time", *columns.values(), *extra], options) as layout:
        header = layout.header
        found = {signal: header.index(name) for signal, name in columns.items()}
        found |= {signal: header.index(signal) for signal in extra if header.matches(signal)}
        if not found:
            raise header.error(
                f"no column is named as a signal{f', such as {extra[0]!r}' if extra else ''}; "
                "rename the columns, or map them under 'log' in the station file"
            )
        timeline = Timeline(layout, time_column, options.date_order)
        notes = Notes(header.place)
        spool = read_records(layout, timeline, list(found.values()), timezone, options, notes, report)
    units = {signal: unit for signal, at in found.items() if (unit := header.unit(at))}
    return Log(tuple(found), units, notes, *survey(spool, notes), spool, report)


def read_records(
    layout: Layout,
    timeline: Timeline,
    columns: list[int],
    timezone: tzinfo,
    options: TableOptions,
    notes: Notes,
    progress: Progress = lambda done: None,
) -> Spool:
    """Every row that has a time, as a record in UTC."""
    readers = number_columns(layout, columns, options.decimal, notes)

    def parsed() -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
        for lines, cells, done in read_body(layout, timeline.columns + columns, notes):
            stamps = timeline.texts(cells)
            seconds, is_utc = timeline.read(stamps)
            cells, timed = cells[len(timeline.columns) :], ~np.isnan(seconds)
            if not timed.all():
                notes.skip(lines[~timed], "no readable time", stamps[int(timed.argmin())])
                kept = np.flatnonzero(timed).tolist()
                cells = [[column[at] for at in kept] for column in cells]
            lines = lines[timed]
            if lines.size:
                values = [reader.read(column, lines) for reader, column in zip(readers, cells, strict=True)]
                yield np.column_stack([lines, seconds[timed], *values]), is_utc[timed]
            progress(_OPENING_SHARE * done)

    spool = Spool(2 + len(columns))
    for records in to_utc(parsed(), timeline.zone(timezone), notes):
        spool.add(records)
    if not spool.count:
        raise layout.header.error(
            f"no row under the header can be used{notes.summary()}; "
            "each needs a time, such as 2024-01-31 08:00, and its values"
        )
    return spool


def survey(spool: Spool, notes: Notes) -> tuple[float, int]:
    """The usual step and the number of distinct times. Repeats and gaps go into the notes."""

    def steps(notes: Notes | None) -> Iterator[tuple[Floats, Floats]]:
        last = np.nan
        for records in spool.ordered(notes):
            yield records[:, LINE], np.diff(records[:, TIME], prepend=last)
            last = records[-1, TIME]

    # Each block's median stands for its steps, which keeps the memory flat.
    medians, weights = [], []
    for _, block in steps(notes):
        if (known := np.sort(block[~np.isnan(block)])).size:
            medians.append(known[(known.size - 1) // 2])
            weights.append(known.size)
    if not medians:
        return 0.0, 1
    usual_s = round(float(np.quantile(medians, 0.5, weights=weights, method="inverted_cdf")), 6)
    for lines, block in steps(None):
        notes.add(
            lines[block > _GAP_STEPS * usual_s], "row", f"after a gap in the usual step of {usual_s:g} s"
        )
    return usual_s, sum(weights) + 1
