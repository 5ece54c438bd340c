"""A measurement of the store as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import datetime, tzinfo
from typing import TextIO

from pumpwarden.history.points import Point
from pumpwarden.tables.export import write_csv


def export_csv(stream: TextIO, points: Callable[[], Iterable[Point]], zone: tzinfo) -> int:
    """Returns the number of rows. `points` is read twice, first for the header, so memory stays small."""
    tags: dict[str, None] = {"station": None}
    fields: dict[str, None] = {}
    fractions = False
    for point in points():
        tags |= dict.fromkeys(point.tags)
        fields |= dict.fromkeys(point.fields)
        fractions |= point.time % 1 != 0
    count = 0

    def row(point: Point) -> list[object]:
        nonlocal count
        count += 1
        time = datetime.fromtimestamp(point.time, zone)
        return [
            time.isoformat(timespec="milliseconds" if fractions else "seconds"),
            *map(point.tags.get, tags),
            *map(point.fields.get, fields),
        ]

    write_csv(stream, ["time", *tags, *fields], map(row, points()))
    return count
