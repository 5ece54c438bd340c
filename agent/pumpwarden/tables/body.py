"""The rows of data under a header, without titles, repeated headers, totals and broken rows."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwarden.errors import InputError
from pumpwarden.tables.cells import decimal_marks, text_of
from pumpwarden.tables.headers import Header, fold, same_unit, split_unit
from pumpwarden.tables.layout import Layout, is_unit_row
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.source import Block, Cell

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|summe|average|mean):?$|итого|всего|среднее", re.IGNORECASE)


class Columns(NamedTuple):
    lines: NDArray[np.int64]
    cells: list[list[Cell]]
    done: float


def read_body(layout: Layout, columns: Sequence[int], notes: Notes | None = None) -> Iterator[Columns]:
    """The chosen columns of the data rows, in blocks. A first look at the file passes no notes."""
    sieve = _Sieve(layout, columns)
    for block in layout.source.blocks():
        lines, cells = sieve.sift(block, notes or Notes())
        if len(lines):
            yield Columns(np.asarray(lines, np.int64), cells, block.done)


def column_marks(layout: Layout, columns: Sequence[int], decimal: str | None) -> list[str | None]:
    """Each column's decimal mark, where the user or the file shows it."""
    marks = [decimal] * len(columns)
    if columns and not decimal:
        marks = decimal_marks((block.cells for block in read_body(layout, columns)), len(columns))
        if not any(marks) and not layout.source.sheet:
            # Columns that nobody asked for also show how the file writes its numbers.
            others = decimal_marks([[[cell for row in layout.sample for cell in row]]], 1)
            marks = others * len(columns)
    return marks


def _key(name: str) -> str:
    return fold(split_unit(name)[0])


class _Sieve:
    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        self._header, self._wanted = layout.header, list(columns)
        self._columns, self._width = list(columns), len(layout.header.names)
        self._keys = {_key(name) for name in layout.header.names} - {""}
        self._under_header, self._lead, self._last_above = True, layout.lead, layout.last_above
        # Some programs leave off the empty cells that end a row. Elsewhere a short row is a damaged one.
        short = sum(1 < len(row) < self._width for row in layout.sample[:-1])
        self._ragged = layout.ragged or short > max(1, len(layout.sample) / 4)

    def sift(self, block: Block, notes: Notes) -> tuple[Sequence[int], list[list[Cell]]]:
        if block.lines[0] > self._last_above and not self._under_header and self._is_plain(block.rows):
            return block.lines, [list(map(itemgetter(at), block.rows)) for at in self._columns]
        lines, rows = [], []
        skipped: dict[str, list[int]] = defaultdict(list)
        for line, row in zip(block.lines, block.rows, strict=True):
            if line == self._header.line:
                continue
            if cause := self._fault(line, row):
                skipped[cause].append(line)
            else:
                lines.append(line)
                rows.append([row[at] if at < len(row) else "" for at in self._columns])
        for cause, where in skipped.items():
            notes.skip(where, cause)
        return lines, [list(column) for column in zip(*rows, strict=True)]

    def _is_plain(self, rows: Sequence[Sequence[Cell]]) -> bool:
        """Whether every row is as wide as the header and starts with a digit, as nearly all of a log's do."""
        widths = set(map(len, rows))
        if min(widths) < self._width or len(widths) > 1:
            return False
        if any(any(map(itemgetter(at), rows)) for at in range(self._width, max(widths))):
            return False
        starts = {cell[:1] for cell in map(itemgetter(self._lead), rows) if isinstance(cell, str)}
        return all(map(str.isdigit, starts))

    def _fault(self, line: int, row: Sequence[Cell]) -> str | None:
        first = next(filter(None, map(text_of, row)), "")
        if not first:
            return "empty"
        if line < self._header.line:
            return "above the header"
        under_header, self._under_header = self._under_header, False
        texts = [text_of(cell) for cell in row] if under_header else []
        if under_header and (is_unit_row(texts) or tuple(texts) == self._header.unit_row):
            self._check_units(Header(self._header.place, line, ("",) * self._width, tuple(texts)))
            return "units"
        if line <= self._last_above:
            return "part of the header"
        if not first[0].isdigit():
            if _key(first) in self._keys and self._follow_header(line, row):
                return "the header again"
            if _TOTAL.match(first) and not (
                self._lead and text_of(row[min(self._lead, len(row) - 1)])[:1].isdigit()
            ):
                return "totals"
        if len(row) > self._width and any(map(text_of, row[self._width :])):
            return "more cells than the header has, as when a decimal comma is also the separator"
        if len(row) < self._width and len(row) <= max(self._columns) + 1 and not self._ragged:
            return "cut short"
        return None

    def _follow_header(self, line: int, row: Sequence[Cell]) -> bool:
        """Exports joined end to end repeat the header, and not always with the columns in the same order."""
        names = tuple(map(text_of, row))
        if sum(_key(name) in self._keys for name in names) < min(2, len(self._keys)):
            return False
        again = Header(self._header.place, line, names)
        if names[: len(self._header.names)] == self._header.names:
            self._columns, self._width = self._wanted, len(self._header.names)
        else:
            own = [self._header.names[at] for at in self._wanted]
            self._columns = [
                again.index(name if again.matches(name) else split_unit(name)[0]) for name in own
            ]
            self._check_units(again)
            self._width = max(at for at, name in enumerate(names) if name) + 1
        self._under_header = True
        return True

    def _check_units(self, again: Header) -> None:
        for was, now in zip(self._wanted, self._columns, strict=True):
            old, new = self._header.unit(was), again.unit(now)
            if old and new and not same_unit(old, new):
                raise InputError(
                    f"{again.place}:{again.line}: the unit of {self._header.names[was]!r} changes from "
                    f"{old!r} to {new!r}; split the file here"
                )
