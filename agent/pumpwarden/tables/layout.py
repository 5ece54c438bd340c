"""Finding the table in a file: its sheet or delimiter, its header and its row of units."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from pumpwarden.errors import InputError
from pumpwarden.tables.cells import readings, text_of
from pumpwarden.tables.headers import Header, is_unit
from pumpwarden.tables.options import TableOptions
from pumpwarden.tables.source import Source, text_sources
from pumpwarden.tables.times import is_clock, is_stamp
from pumpwarden.tables.workbook import is_workbook, sheet_sources

MAX_HEAD_ROWS, MAX_HEADER_ROWS = 200, 4
# What stands under the time's name in a row of units. Campbell's loggers write TS.
_UNIT_LABEL = re.compile(r"|ts|units?|uom|einheit|unité|ед.*|[dmyhs]{2,4}[-./:].*", re.IGNORECASE)
_TITLE_UNIT = re.compile(r"(?:(?:eng\w* )?units?|uom|einheit|unité)[:=\s]+(\S{1,12})", re.IGNORECASE)
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})*")
_LIKE_A_UNIT = re.compile(r"(?!n/a)\w{1,4}/\w{1,4}|[(\[].+[)\]]", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    source: Source
    header: Header
    sample: list[list[str]]  # the first rows of data
    last_above: int  # the line on which the header's last row stands
    title_unit: str = ""  # one that a line above the header states
    lead: int = 0  # the column of times, where rows begin with a tag
    ragged: bool = False  # whether rows may rightly end early

    def cells(self, at: int) -> list[str]:
        """The filled cells of one column of the sample."""
        return [row[at] for row in self.sample if row[at:] and row[at]]


@contextmanager
def open_layout(path: Path, names: Sequence[str], options: TableOptions) -> Iterator[Layout]:
    """The table whose header has most of `names`. With none of them, the header is the row above the data."""
    try:
        with ExitStack() as stack:
            if is_workbook(path):
                sources = stack.enter_context(sheet_sources(path, options.sheet))
            else:
                sources = text_sources(path, options.encoding)
            yield _choose(path, sources, names)
    except OSError as error:
        raise InputError(
            f"{path}: no room to work on the file: {error.strerror or error}; free some space or set TMPDIR"
        ) from None


def _choose(path: Path, sources: list[Source], names: Sequence[str]) -> Layout:
    found = [scored for source in sources if (scored := _locate(source, names))]
    if not found:
        raise InputError(f"{path}: the file is empty; export it again")
    best = max(score for score, _ in found)
    layouts = [layout for score, layout in found if score == best]
    if len(layouts) > 1 and layouts[0].source.sheet:
        sheets = ", ".join(repr(layout.source.sheet) for layout in layouts[:12])
        raise InputError(f"{path}: the table may be on any of the sheets {sheets}; choose one with --sheet")
    if not best[0] and any(map(is_stamp, layouts[0].header.names)):
        raise layouts[0].header.error("the table has no header; add a first row that names the columns")
    return layouts[0]


def _locate(source: Source, names: Sequence[str]) -> tuple[tuple[int, bool], Layout] | None:
    """A source's layout, scored by the names found and by whether data follow."""
    numbered = (pair for block in source.blocks() for pair in zip(block.lines, block.rows, strict=True))
    texts = ((line, [text_of(cell) for cell in row]) for line, row in islice(numbered, MAX_HEAD_ROWS + 50))
    head = [(line, row) for line, row in texts if any(row)]
    if not head:
        return None
    rows = [row for _, row in head]
    above_data = _row_above_data(rows)

    def score(at: int) -> tuple[int, bool]:
        named = set(names) & set(rows[at]) and not any(
            is_stamp(cell) or _UNIX_TIME.fullmatch(cell) for cell in rows[at][:50]
        )
        if at != above_data and _is_data(rows[at][:50]) and not named:
            return 0, False
        header = Header(source.place, 0, tuple(rows[at]))
        return sum(bool(header.matches(name)) for name in names), at == above_data

    at = max(range(min(len(rows), MAX_HEAD_ROWS)), key=score)
    if not score(at)[0] and above_data is None:
        at = max(range(len(rows)), key=lambda at: _filled(rows[at]))
    units, first = _under_header(rows, at)
    named = max(column for column, name in enumerate(rows[at]) if name) + 1
    sample = rows[first:]
    # A last column without a name is still a column, if the rows fill it as far as the header reaches.
    width = len(rows[at]) if any(any(row[named : len(rows[at])]) for row in sample) else named
    stated = (_TITLE_UNIT.fullmatch(" ".join(row).strip()) for row in rows[:at])
    title_unit = next((match[1] for match in stated if match), "")
    header = Header(source.place, head[at][0], tuple(rows[at][:width]), tuple(units))
    layout = Layout(source, header, sample, head[first - 1][0], title_unit)
    return (score(at)[0], above_data is not None), layout


def _under_header(rows: list[list[str]], at: int) -> tuple[list[str], int]:
    """The row of units, and where the data begin. Rows of descriptions may stand on either side of it."""
    near = range(at + 1, min(at + MAX_HEADER_ROWS + 1, len(rows)))
    end = next((row for row in near if any(map(_is_value, rows[row]))), at + 2)
    between = rows[at + 1 : end]
    units = next(filter(is_unit_row, between), [])
    if not units and any(map(is_stamp, rows[min(end, len(rows) - 1)])):
        units = next((row for row in between if _UNIT_LABEL.fullmatch(row[0])), [])
    return units, end if units else at + 1


def _is_value(text: str) -> bool:
    return any(map(str.isdigit, text)) and (bool(readings(text)) or is_stamp(text) or is_clock(text))


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_data(row: Sequence[str]) -> bool:
    stamps = row if _filled(row) > 2 else [next(filter(None, row), "")]
    return sum(map(_is_value, row)) >= 2 or any(map(is_stamp, stamps))


def _units_in(row: Sequence[str]) -> int:
    return sum(is_unit(cell) or bool(_LIKE_A_UNIT.fullmatch(cell)) for cell in row)


def is_unit_row(row: Sequence[str]) -> bool:
    return not any(map(_is_value, row)) and _units_in(row) > 0


def _row_above_data(rows: list[list[str]]) -> int | None:
    """The last row of names before the first row of data, or None if there are no such rows."""
    above: list[int] = []
    for at, row in enumerate(rows):
        if not _is_data(row):
            above += [at] * (_filled(row) > 1)
            continue
        # Details of an export may hold values too ("Period, from, to"), but new names then follow.
        labelled = _filled(row) < 2 or not _is_value(next(filter(None, row)))
        if above and not (labelled and any(_is_names(r) and r not in rows[:at] for r in rows[at : at + 4])):
            break
    else:
        return None
    for names, units in reversed(list(pairwise(above[-MAX_HEADER_ROWS:]))):
        row = rows[units]
        # The last row may be the names themselves, with the first of them left out.
        labelled = bool(row[0] and _UNIT_LABEL.fullmatch(row[0]))
        if _is_names(rows[names]) and (labelled or 2 * _units_in(row) >= _filled(row)):
            return names
    return above[-1]


def _is_names(row: Sequence[str]) -> bool:
    return _filled(row) > 1 and not any(map(_is_value, row))
