"""What an unfamiliar export holds: its columns or tags, each with its unit and its first cells."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from pumpwarden.tables.body import read_body
from pumpwarden.tables.cells import WITH_UNIT, readings, text_of
from pumpwarden.tables.conversion import stated_unit
from pumpwarden.tables.layout import open_layout
from pumpwarden.tables.options import TableOptions
from pumpwarden.tables.records import MOST_TAGS
from pumpwarden.tables.shape import Group, groups

_CELLS = 200


class Series(NamedTuple):
    """`unit` is as the file states it, and may be empty or unknown. `empty` is the share of its cells that are."""

    name: str
    unit: str
    cells: list[str]
    empty: float = 0.0


def contents(
    path: Path, options: TableOptions, names: Collection[str] = (), time: str | None = None
) -> list[Series]:
    """`names` help to find the header, and `time` is the column of times if the file has it."""
    with open_layout(path, list(names), options) as layout:
        own_time = time if time and layout.header.matches(time) else None
        found = groups(layout, names, own_time, options.date_order)
        return [each for group in found for each in (_columns(group) if group.tag is None else _tags(group))]


def _series(name: str, unit: str, cells: list[str], empty: float = 0.0) -> Series:
    in_cells = (match[2] for cell in cells if not readings(cell) and (match := WITH_UNIT.fullmatch(cell)))
    return Series(name, unit or stated_unit(name, "", None) or next(in_cells, ""), cells, empty)


def _columns(group: Group) -> list[Series]:
    layout, header, found = group.layout, group.layout.header, []
    for (at,), _, unit_at in group.main_values.values():
        units, cells = [] if unit_at is None else layout.cells(unit_at), layout.cells(at)
        unit = next(iter(units), stated_unit(header.names[at], header.below(at), None))
        found.append(_series(header.names[at], unit, cells, 1 - len(cells) / max(len(layout.sample), 1)))
    return found


def _tags(group: Group) -> list[Series]:
    (value,), header = group.values, group.layout.header
    assert group.tag is not None
    cells: dict[str, list[str]] = {}
    units: dict[str, str] = {}
    columns = [group.tag, group.tag if value.unit is None else value.unit, *value.columns]
    for block in read_body(group.layout, columns):
        seen_enough = all(len(cells.get(text_of(tag), ())) >= _CELLS for tag in set(block.cells[0]))
        if seen_enough or len(cells) > MOST_TAGS:
            continue
        for tag, unit, *typed in (map(text_of, row) for row in zip(*block.cells, strict=True)):
            if tag and len(own := cells.setdefault(tag, [])) < _CELLS:
                own.append(next(filter(None, typed), ""))
                units[tag] = units.get(tag) or (unit if value.unit is not None else "")
    shared = stated_unit(header.names[value.columns[0]], header.below(value.columns[0]), None)
    return [
        _series(tag, units[tag] or stated_unit(tag, "", None) or shared, own) for tag, own in cells.items()
    ]
