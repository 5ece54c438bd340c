"""The time of each row: which columns hold it, and what they say."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.body import read_body
from pumpwarden.tables.cells import Floats, text_of
from pumpwarden.tables.layout import Layout
from pumpwarden.tables.source import Cell
from pumpwarden.tables.times import (
    REGION,
    ZONE_NAMES,
    OrderNeeded,
    date_order,
    is_clock,
    is_stamp,
    parse_times,
)

_TIME_WORDS = re.compile(r"time|date|stamp|epoch|unix|^ts?$|врем|дата|zeit|datum|aika", re.IGNORECASE)
_START_WORDS = re.compile(r"(?<![a-z])(start|begin|from|von)|начало", re.IGNORECASE)
_ZONE_WORDS = re.compile(r"time[ _]?zone|zeitzone|^tz$|часовой пояс", re.IGNORECASE)
# As a word of its own, as in `time_utc`, or in capitals after one, as in `HourUTC`.
_ZONE = re.compile(
    rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]{{3}}))(?i:({'|'.join(ZONE_NAMES.keys() - {'z'})}))(?![A-Za-z])"
    r"(?:\s*([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d))?"
)


class Timeline:
    """Reads the column of time stamps, or the two columns of dates and times of day, of those `among`."""

    def __init__(
        self, layout: Layout, name: str | None, order: str | None, among: range | None = None
    ) -> None:
        self._layout, self._order = layout, order
        self.columns = _time_columns(layout, name, among)

    def zone(self, default: tzinfo) -> tzinfo:
        """That of times with no offset: the one named in their header, after them, or in a column of zones."""
        layout, header = self._layout, self._layout.header
        for at in self.columns:
            after = re.findall(REGION, " ".join(layout.cells(at)[:1]))
            if zone := _zone_in(" ".join([header.names[at], header.unit(at), *after])):
                return zone
        for at in (at for at, name in enumerate(header.names) if _ZONE_WORDS.search(name)):
            zones = set(map(_zone_in, layout.cells(at)))
            if len(zones) == 1 and (zone := zones.pop()):
                return zone
        return default

    def texts(self, cells: Sequence[Sequence[Cell]]) -> Sequence[str]:
        """The stamps of a block whose first columns are `self.columns`."""
        if len(self.columns) == 2:
            pairs = zip(map(text_of, cells[0]), map(text_of, cells[1]), strict=True)
            return [f"{date} {clock}" if clock else "" for date, clock in pairs]
        return list(map(text_of, cells[0])) if self._layout.source.sheet else cells[0]  # type: ignore[return-value]

    def read(self, texts: Sequence[str]) -> tuple[Floats, NDArray[np.bool_]]:
        try:
            return parse_times(texts, self._order)
        except OrderNeeded:
            header, at = self._layout.header, self.columns[0]
            blocks = (
                (block.lines, self.texts(block.cells)) for block in read_body(self._layout, self.columns)
            )
            self._order = date_order(blocks, f"{header.names[at]} {header.unit(at)}", header.place)
            return parse_times(texts, self._order)


def _zone_in(text: str) -> tzinfo | None:
    """CET and its like mean the clock on the wall, with its summer time."""
    if region := re.search(REGION, text):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(region[0])
    if (match := _ZONE.search(text)) is None:
        return None
    name, sign, hours, minutes = match.groups()
    if (wall := ZONE_NAMES[name.lower()][1]) != "UTC":
        # In lower case, `west` and `est` are more likely words.
        return None if name.lower() in ("west", "est") and not name.isupper() else ZoneInfo(wall)
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    return timezone(offset if sign == "+" else -offset)


def holding(layout: Layout, test: Callable[[str], bool], among: range | None = None) -> list[int]:
    """The columns in which most cells pass the test."""
    columns = {at: layout.cells(at) for at in among or range(len(layout.header.names))}
    return [at for at, cells in columns.items() if cells and 2 * sum(map(test, cells)) >= len(cells)]


def _time_columns(layout: Layout, name: str | None, among: range | None) -> list[int]:
    header = layout.header
    stamps, clocks = holding(layout, is_stamp, among), holding(layout, is_clock, among)
    dates = [at for at in holding(layout, lambda text: is_stamp(text) and ":" not in text) if at in stamps]
    if among is None and (name is not None or header.matches("time")):
        at = header.index("time" if name is None else name)
    else:
        # A counter's value may look like a time in days or seconds, so a bare number needs a telling header.
        found = stamps or [at for at, own in enumerate(header.names) if _TIME_WORDS.search(own)]
        if not found:
            raise header.error(
                "no column holds dates and times; add one named 'time', such as 2024-01-31 08:00"
            )
        # Of a period's two ends it is the start, and of one time in two zones the one that has no doubt.
        for words in (_START_WORDS, re.compile("utc", re.IGNORECASE)):
            found = [at for at in found if words.search(header.names[at])] or found
        if len(found) > 1:
            raise header.error(
                f"several columns hold times ({', '.join(header.shown(found[:6]))}); "
                "name one 'time', or give it as log.time"
            )
        at = found[0]
    if at in clocks:
        if len(dates) != 1:
            raise header.error(f"column {header.names[at]!r} has no dates; write times as 2024-01-31 08:00")
        return [dates[0], at]
    # A column of run times also looks like a clock, so only a neighbour named as a time is joined.
    beside = [
        c for c in clocks if abs(c - at) == 1 and not re.search("run|dur", header.names[c], re.IGNORECASE)
    ]
    return [at, beside[0]] if at in dates and beside else [at]
