"""One file's rows as records in UTC and in the agent's units, put into the spools of their signals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.body import column_marks, read_body
from pumpwarden.tables.cells import Floats, map_cells, text_of
from pumpwarden.tables.clock import LINE, TAG, TIME, to_utc
from pumpwarden.tables.conversion import stated_unit
from pumpwarden.tables.headers import fold, split_unit
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import TableOptions
from pumpwarden.tables.ordering import Spool
from pumpwarden.tables.quality import Quality
from pumpwarden.tables.request import Request
from pumpwarden.tables.shape import Group, Value
from pumpwarden.tables.source import Cell
from pumpwarden.tables.values import ValueReader

Spools = dict[tuple[str, ...], Spool]
Cells = dict[int, Sequence[Cell]]
Lines = NDArray[np.int64]

MOST_TAGS = 100_000
NO_NEWS = np.inf  # An empty cell, where values hold.


class GroupReader:
    """`readers` has one for each signal that it has found.

    `names` has every header or tag that it has seen. A tag that is wanted has a number there, and all else −1.
    """

    def __init__(
        self, group: Group, request: Request, options: TableOptions, notes: Notes, stem: str
    ) -> None:
        self._group, self._request, self._notes, self._header = group, request, notes, group.layout.header
        self.readers: dict[str, ValueReader] = {}
        self._values = self._by_header(stem) if group.tag is None else {}
        self._used = list(self._values.values()) if group.tag is None else group.values
        self.names = dict.fromkeys(self._header.shown() if group.tag is None else (), -1)
        self._tag_of: dict[str, str] = {}  # By signal, in the order of `readers`.
        columns = [at for value in self._used for at in value.columns]
        self._marks = dict(zip(columns, column_marks(group.layout, columns, options.decimal), strict=True))
        qualities = {value.quality for value in self._used if value.quality is not None}
        self._qualities = {at: Quality(group.layout, at, request.good, notes) for at in qualities}
        for signal, value in self._values.items():
            self._add_reader(signal, self._header.names[value.columns[0]], value)

    @property
    def unused(self) -> list[str]:
        """The columns of values, or the tags, that no signal has."""
        if self._group.tag is not None:
            return [tag for tag, number in self.names.items() if number < 0]
        return self._header.shown(
            [at for at, own in self._group.main_values.items() if own not in self._used]
        )

    def _by_header(self, stem: str) -> dict[str, Value]:
        """A file with a single column of values may be named for its tag."""
        header, values = self._header, {value.columns[0]: value for value in self._group.values}
        lone, found = list(self._group.main_values.values()), {}
        for signal, given in self._request.names.items():
            # Another file may have the same column in another unit.
            name = given if header.matches(given) else split_unit(given)[0]
            if header.matches(name) and (at := header.index(name)) in values:
                found[signal] = values[at]
            elif len(lone) == 1 and fold(given) == fold(stem):
                found[signal] = lone[0]
        return found

    def _add_reader(self, signal: str, name: str, value: Value) -> None:
        at, kind, header = value.columns[0], self._request.kind(signal), self._header
        unit = stated_unit(name, header.below(at), kind.quantity)
        if name != header.names[at]:
            unit = unit or stated_unit(header.names[at], "", kind.quantity)
        if not unit and fold(name) == fold(signal):
            unit = kind.own_unit
        unit = unit or self._group.layout.title_unit
        self.readers[signal] = ValueReader(
            self._group.layout, self._request, signal, name, unit, self._marks[at], self._notes
        )

    def read_into(self, spools: Spools, progress: Callable[[float], None]) -> None:
        group, begun = self._group, set()
        if not self._used:
            return
        zone = group.timeline.zone(self._request.timezone)
        for records in to_utc(self._parsed(progress), zone, self._notes, tagged=group.tag is not None):
            records[:, LINE] += self._notes.base
            for signals, own in self._parts(records):
                if len(own):
                    if signals not in spools:
                        spools[signals] = Spool(2 + len(signals))
                    spools[signals].add(own, anew=signals not in begun)
                    begun.add(signals)

    def _parts(self, records: Floats) -> Iterator[tuple[tuple[str, ...], Floats]]:
        if self._group.tag is not None:
            for number, signal in enumerate(self.readers):
                own = records[records[:, TAG] == number][:, [LINE, TIME, -1]]
                yield (signal,), own[own[:, -1] != NO_NEWS]
        elif self._request.hold:
            for at, signal in enumerate(self.readers, 2):
                yield (signal,), records[records[:, at] != NO_NEWS][:, [LINE, TIME, at]]
        else:
            yield tuple(self.readers), records

    def _parsed(self, progress: Callable[[float], None]) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
        group, timeline = self._group, self._group.timeline
        others = (at for value in self._used for at in (*value.columns, value.quality, value.unit, group.tag))
        columns = list(dict.fromkeys([*timeline.columns, *(at for at in others if at is not None)]))
        for lines, block, done in read_body(group.layout, columns, self._notes):
            cells: Cells = dict(zip(columns, block, strict=True))
            if group.tag is not None:
                lines, cells = _rows(lines, cells, self._tag_numbers(cells[group.tag]) >= 0)
            stamps = timeline.texts(list(cells.values()))
            seconds, is_utc = timeline.read(stamps)
            if not (timed := ~np.isnan(seconds)).all():
                # Beside a longer series, a shorter one ends in empty cells.
                lost = ~timed & [
                    any(map(text_of, row)) or not group.layout.ragged
                    for row in zip(*cells.values(), strict=True)
                ]
                self._notes.skip(lines[lost], "no readable time", stamps[int(lost.argmax())])
                (lines, cells), seconds, is_utc = _rows(lines, cells, timed), seconds[timed], is_utc[timed]
            if lines.size and group.tag is not None:
                rows, tagged = self._by_tag(lines, cells, group.tag)
                yield np.column_stack([lines[rows], seconds[rows], tagged]), is_utc[rows]
            elif lines.size:
                values = [self._read(signal, value, lines, cells) for signal, value in self._values.items()]
                yield np.column_stack([lines, seconds, *values]), is_utc
            progress(done)

    def _tag_numbers(self, tags: Sequence[Cell]) -> NDArray[np.intp]:
        return map_cells(lambda cell: self._tag_number(text_of(cell)), tags, np.intp)

    def _tag_number(self, tag: str) -> int:
        """−1 for a tag that is not wanted."""
        if tag not in self.names:
            if len(self.names) >= MOST_TAGS:
                raise self._header.error(f"it has over {MOST_TAGS:,} tags; export only the station's")
            (value,) = self._used
            spellings = {fold(tag), fold(split_unit(tag)[0]), fold(self._header.names[value.columns[0]])}
            signals = [
                signal for signal, name in self._request.names.items() if tag and fold(name) in spellings
            ]
            for signal in signals:
                if (other := self._tag_of.setdefault(signal, tag)) != tag:
                    raise self._header.error(
                        f"{self._request.names[signal]!r} may be the tag {other[:60]!r} or {tag[:60]!r}; "
                        "name one of them"
                    )
                self._add_reader(signal, tag, value)
            self.names[tag] = len(self.names) if signals else -1
        return self.names[tag]

    def _by_tag(self, lines: Lines, cells: Cells, tag_column: int) -> tuple[NDArray[np.intp], Floats]:
        """For each value in file order: its row, and its signal's number beside it. Two signals may share a tag."""
        tag_numbers, rows, found = self._tag_numbers(cells[tag_column]), [], []
        for number, (signal, tag) in enumerate(self._tag_of.items()):
            if (own := tag_numbers == self.names[tag]).any():
                values = self._read(signal, self._used[0], *_rows(lines, cells, own))
                rows.append(np.flatnonzero(own))
                found.append(np.column_stack([np.full(len(values), number), values]))
        in_order = np.argsort(np.concatenate(rows), kind="stable")
        return np.concatenate(rows)[in_order], np.concatenate(found)[in_order]

    def _read(self, signal: str, value: Value, lines: Lines, cells: Cells) -> Floats:
        own = cells[value.columns[0]]
        if len(value.columns) > 1:
            typed = zip(*(cells[at] for at in value.columns), strict=True)
            own = [next((cell for cell in row if not _is_empty(cell)), "") for row in typed]
        values, usable = np.full(len(lines), np.nan), np.ones(len(lines), np.bool_)
        if self._request.hold:
            usable = ~map_cells(_is_empty, own, np.bool_)
            values[~usable] = NO_NEWS
        if value.quality is not None:
            bad = self._qualities[value.quality].bad(cells[value.quality], lines, self._request.names[signal])
            values[bad], usable = np.nan, usable & ~bad
        lines, kept = _rows(lines, {0: own} | ({} if value.unit is None else {1: cells[value.unit]}), usable)
        if lines.size:
            values[usable] = self.readers[signal].read(kept[0], lines, kept.get(1))
        return values


def _is_empty(cell: Cell) -> bool:
    return text_of(cell).lower() in ("", "null")


def _rows(lines: Lines, cells: Cells, kept: NDArray[np.bool_]) -> tuple[Lines, Cells]:
    if kept.all():
        return lines, cells
    rows = np.flatnonzero(kept).tolist()
    return lines[kept], {at: list(map(column.__getitem__, rows)) for at, column in cells.items()}
