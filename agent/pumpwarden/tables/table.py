"""Small tables without a time axis: pump curves, monthly sheets."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pumpwarden.tables.body import column_marks, read_body
from pumpwarden.tables.cells import NumberColumn, before_unit, text_of
from pumpwarden.tables.headers import Header, suffix_unit
from pumpwarden.tables.layout import Layout, open_layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.source import Cell
from pumpwarden.tables.units import UNITS, unit_factor

MAX_ROWS = 100_000


@dataclass(frozen=True)
class Row:
    line: int
    _numbers: dict[str, float]
    _texts: dict[str, str]

    def number(self, name: str) -> float | None:
        """None where the cell is empty or no number, or the column is absent."""
        return self._numbers.get(name)

    def text(self, name: str) -> str:
        return self._texts.get(name, "")


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: list[Row]
    notes: Notes


def read_table(
    path: Path,
    *,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    optional: Sequence[str] = (),
    options: TableOptions = DETECT,
) -> Table:
    """Read the named columns. Those in `optional` may be absent, and are numbers unless listed in `texts`.

    A column such as `flow_m3h` for which the file states another unit is converted to the unit in its name.
    """
    names = list(dict.fromkeys([*texts, *numbers, *optional]))
    with open_layout(path, names, options) as layout:
        header = layout.header
        found = {name: header.index(name) for name in names if name not in optional or header.matches(name)}
        if not found:
            raise header.error(f"the header has none of the columns {', '.join(names)}; name them so")
        factors = {name: _factor(header, at, name) for name, at in found.items() if name not in texts}
        return read_rows(layout, found, factors, options)


def read_rows(
    layout: Layout, columns: Mapping[str, int], factors: Mapping[str, float], options: TableOptions
) -> Table:
    """The rows of the columns. Those with a factor are numbers, to be multiplied by it."""
    header, notes = layout.header, Notes(layout.header.place)
    marks, readers = column_marks(layout, [columns[name] for name in factors], options.decimal), {}
    for name, mark in zip(factors, marks, strict=True):
        title = header.names[columns[name]]
        unit = header.unit(columns[name]) or suffix_unit(title)
        readers[name] = NumberColumn(layout.source, title, mark, notes, partial(before_unit, unit))
    rows: list[Row] = []
    seen = 0
    for block in read_body(layout, list(columns.values()), notes):
        if (seen := seen + len(block.lines)) > MAX_ROWS:
            raise header.error(
                f"the table is over the limit of {MAX_ROWS:,} rows; check that it is the right file"
            )
        cells = dict(zip(columns, block.cells, strict=True))
        values = {name: reader.read(cells[name], block.lines).tolist() for name, reader in readers.items()}
        unusable = []
        for at, line in enumerate(block.lines.tolist()):
            scaled = {name: column[at] * factors[name] for name, column in values.items()}
            known = {name: value for name, value in scaled.items() if math.isfinite(value)}
            row = Row(line, known, {name: _words(column[at]) for name, column in cells.items()})
            if any("\ufffd" in row.text(name) for name in columns):
                notes.add(line, "row", "with bytes that do not fit the file's encoding")
            if known or any(row.text(name) for name in columns if name not in factors):
                rows.append(row)
            else:
                unusable.append(line)
        notes.skip(unusable, "no usable value")
    if not rows:
        raise header.error(
            f"no row under the header can be used{notes.summary()}; fill in {', '.join(columns)}"
        )
    return Table(tuple(columns), rows, notes)


def _words(cell: Cell) -> str:
    return unicodedata.normalize("NFC", " ".join(text_of(cell).split()))


def _factor(header: Header, at: int, name: str) -> float:
    stated, wanted = header.unit(at), suffix_unit(name)
    for quantity in UNITS:
        if stated and (target := unit_factor(quantity, wanted)):
            if (factor := unit_factor(quantity, stated)) is None:
                raise header.error(
                    f"column {name!r} is in {stated!r}; give it in {', '.join(UNITS[quantity])}"
                )
            return factor / target
    return 1.0
