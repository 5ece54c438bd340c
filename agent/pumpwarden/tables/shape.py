"""How a log is laid out: a column for each tag or a row for each, and which columns go with a value."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pumpwarden.tables.cells import is_figure, readings
from pumpwarden.tables.headers import fold, split_unit
from pumpwarden.tables.layout import Layout
from pumpwarden.tables.quality import is_verdict
from pumpwarden.tables.timeline import Timeline, holding
from pumpwarden.tables.times import is_clock, is_stamp

# Each is matched against a header without its case, spaces and punctuation.
_TAG = re.compile(
    r"(tag|var|variable|signal|point|item|node|sensor|channel|param|parameter|metric|series|datapoint|field|attribute"
    r"|object|equipment)"
    r"(name|path|id)?|name|path|messstelle|datenpunkt|тег|параметр|сигнал|имя"
)
_SITE = re.compile(r"(site|station|location|anlage|объект)(name|id|no)?")
_EQUIPMENT = re.compile(r"(pump|well|meter|device|asset|насос)(name|id|no)?")
_VALUE = re.compile(
    r"(var|tag|real|float|int|double|num|numeric|bool|string|v|measured)?value|val|reading|result"
    r"|(mess)?wert|valeur|valore?|значение"
)
_QUALITY = (
    r"(opc|data)?quality(code|flag)?|qual|isgood|questionable|validity|valid|dataintegrity"
    r"|qualität|güte|качество|достоверность"
)
_MAYBE_QUALITY = r"status(code)?|flags?|qc|q"
_UNIT = r"(eng|engineering)?units?|uom|eu|einheit|unité|unidad|единица|ед\w*"
EVEN_SHARE = 0.9  # Of the rows. The rest may be gaps, or a change of the clock.


class Value(NamedTuple):
    """The columns of one value. A historian may have a column for each type of number, of which a row fills one."""

    columns: list[int]
    quality: int | None = None
    unit: int | None = None


class Group(NamedTuple):
    """Columns that share their times. In a long file, `tag` is the column that names each row's value."""

    layout: Layout
    timeline: Timeline
    values: list[Value]
    tag: int | None = None

    @property
    def main_values(self) -> dict[int, Value]:
        """By their columns, the values that are not the quality or the unit of another."""
        beside = {at for value in self.values for at in (value.quality, value.unit)}
        return {value.columns[0]: value for value in self.values if value.columns[0] not in beside}


def groups(layout: Layout, names: Collection[str], time: str | None, order: str | None) -> list[Group]:
    """`names` are the columns or tags that are looked for."""
    if spans := _time_for_each(layout):
        layout = replace(layout, ragged=True)
        return [_wide(layout, Timeline(layout, None, order, span), span) for span in spans]
    wide = _wide(layout, Timeline(layout, time, order), range(len(layout.header.names)))
    return [_long(wide, names) or wide]


def _time_for_each(layout: Layout) -> list[range]:
    """Equal spans of columns, if each has its own times."""
    stamps, width = holding(layout, is_stamp), len(layout.header.names)
    steps = {second - first for first, second in pairwise(stamps)}
    step = steps.pop() if len(steps) == 1 else 0
    if step < 2 or stamps[0] >= step or not 0 <= step * len(stamps) - width < step - 1:
        return []
    spans = [range(start, min(start + step, width)) for start in range(0, width, step)]
    clocks = holding(layout, is_clock)
    return spans if all(set(span) - {*stamps, *clocks} for span in spans) else []


def _wide(layout: Layout, timeline: Timeline, span: range) -> Group:
    """The columns of the span, with one value in each."""
    others = [at for at in span if at not in timeline.columns]
    qualities = _companions(layout, others, _QUALITY)
    for at, stem in _companions(layout, others, _MAYBE_QUALITY).items():
        cells, before = layout.cells(at), fold(layout.header.names[at - 1])
        # Some historians leave it empty beside a good value, and put one letter beside any other.
        lettered = (
            not stem and _VALUE.fullmatch(before) and all(len(cell) == 1 and cell.isalpha() for cell in cells)
        )
        if lettered or 2 * sum(map(is_verdict, cells)) > len(cells):
            qualities[at] = stem
    units = {
        at: stem
        for at, stem in _companions(layout, others, _UNIT).items()
        if not any(map(readings, layout.cells(at)))
    }
    plain = [at for at in others if at not in qualities and at not in units]

    def beside(at: int, companions: dict[int, str]) -> int | None:
        """The one that bears its name, or a bare one: its neighbour, or the only one."""
        own = fold(split_unit(layout.header.names[at])[0])
        named = [
            c for c, stem in companions.items() if stem and re.fullmatch(rf"{re.escape(stem)}(\D.*)?", own)
        ]
        bare = [c for c, stem in companions.items() if not stem.strip("0123456789.")]
        end = next((other for other in plain if other > at), span.stop)
        near = [c for c in bare if at < c < end]
        if named:
            return max(named, key=lambda c: (len(companions[c]), -abs(c - at)))
        if near:
            return near[0]
        shared = _VALUE.fullmatch(own) or (companions is qualities and len(bare) == 1)
        return bare[0] if bare and shared else None

    # A column that looks like a companion can still be asked for by its name.
    values = [
        Value([at], beside(at, qualities), beside(at, units)) if at in plain else Value([at]) for at in others
    ]
    return Group(layout, timeline, values)


def _companions(layout: Layout, columns: list[int], words: str) -> dict[int, str]:
    """The columns whose names begin or end with one of the words, each with the rest of its name."""
    names = {at: fold(layout.header.names[at]) for at in columns}
    found = {
        at: re.fullmatch(rf"(?P<stem>.*?)(?:{words})(?P<count>\d*)|(?:{words})(?P<rest>.+)", name)
        for at, name in names.items()
    }
    return {at: match["stem"] or match["rest"] or "" for at, match in found.items() if match}


def _parts_the_rows(layout: Layout, timeline: Timeline, at: int) -> bool:
    """Whether a column says whose each row is. A column of pumps may instead name the one on duty.

    It is taken for that only if the rows keep one even clock, and its words do not simply take turns.
    """
    name, words = fold(layout.header.names[at]), layout.cells(at)
    if len(set(words)) < 2 or not _EQUIPMENT.fullmatch(name):
        return len(set(words)) > 1 and bool(_SITE.fullmatch(name))
    rows = [row for row in layout.sample if len(row) > max(timeline.columns)]
    times, _ = timeline.read(timeline.texts([[row[column] for row in rows] for column in timeline.columns]))
    steps = np.diff(times[~np.isnan(times)])
    usual = float(np.median(steps)) if steps.size else 0.0
    one_clock = usual and steps.all() and np.isclose(steps, usual, rtol=0.1).mean() >= EVEN_SHARE
    return not one_clock or sum(a != b for a, b in pairwise(words)) >= EVEN_SHARE * (len(words) - 1)


def _long(group: Group, names: Collection[str]) -> Group | None:
    """The same columns as a row for each tag, if that is what they hold."""
    layout, timeline, free = group.layout, group.timeline, group.main_values
    header, wanted = layout.header, {fold(name) for name in names}
    numbers = holding(layout, is_figure)
    texts = [at for at in holding(layout, lambda text: not is_stamp(text)) if at in free]
    by_word = [at for at in free if _VALUE.fullmatch(fold(split_unit(header.names[at])[0]))]
    listing = [
        at
        for at in texts
        if at not in by_word and wanted & {fold(split_unit(cell)[0]) for cell in layout.cells(at)}
    ]
    tags = [at for at in listing if at not in numbers] or [
        at for at in texts if _TAG.fullmatch(fold(header.names[at]))
    ]
    if not tags and by_word and not any(map(header.matches, wanted - {"time"})):
        tags = [at for at in texts if at not in numbers and at not in by_word]
    owners = [at for at in texts if at not in numbers and _parts_the_rows(layout, timeline, at)]
    if not (tags or owners):
        return None
    tag = max(tags or owners, key=lambda at: len(set(layout.cells(at))))
    columns = (
        by_word or [at for at in free if at in numbers and at != tag] or [at for at in texts if at != tag]
    )
    wide = not columns or (not by_word and len(columns) > 1)
    for at in owners:
        if (wide or at != tag) and fold(header.names[at]) not in wanted:
            shown = ", ".join(sorted(set(layout.cells(at)))[:4])
            raise header.error(
                f"its rows belong to several of {header.names[at]!r} ({shown[:80]}); export each by itself, "
                "or leave that column out if it only names the one on duty"
            )
    if wide:
        return None
    value = free[columns[0]]._replace(columns=columns)
    return Group(replace(layout, lead=timeline.columns[0]), timeline, [value], tag)
