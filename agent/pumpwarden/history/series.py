"""Points as rows of the store. Names are kept once per series, so a number costs eight bytes."""

from __future__ import annotations

import json
import math
import sqlite3
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from pumpwarden.history import schema
from pumpwarden.history.points import Point, Value
from pumpwarden.regimes.possible import is_possible

FOREVER_MS = 2**60
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=str)


def milliseconds(time: float) -> int:
    return round(max(-FOREVER_MS, min(FOREVER_MS, time * 1000)))


def _plain(value: Any) -> Any:
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict | Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in value]
    return value


def to_json(value: Any) -> str:
    """Strict JSON: NaN becomes null, and what JSON has no type for becomes text."""
    text = _ENCODER.encode(_plain(value))
    return text.encode(errors="replace").decode()  # a lone surrogate has no UTF-8


def _unpack(numbers: bytes) -> tuple[float, ...]:
    return struct.unpack_from(f"<{len(numbers) // 8}d", numbers)


def _pack(numbers: list[float]) -> bytes:
    return struct.pack(f"<{len(numbers)}d", *numbers)


@dataclass(slots=True)
class Series:
    id: int
    measurement: str
    tags: dict[str, str]
    columns: dict[tuple[str, bool], int]  # position by (name, is_boolean)

    def encode(self, fields: Mapping[str, Any]) -> tuple[bytes, str | None] | None:
        """The row's numbers and texts, or None if nothing is known. New fields add columns."""
        columns = self.columns
        numbers = [math.nan] * len(columns)
        texts = {}
        known = False
        for name, value in fields.items():
            boolean = False
            if type(value) is not float:
                if value is None:
                    continue
                if isinstance(value, str):
                    texts[name] = value
                    continue
                boolean = isinstance(value, bool | np.bool_)
                value = float(value)
            if math.isfinite(value):
                known = True
                position = columns.get((name, boolean))
                if position is None:
                    columns[name, boolean] = len(numbers)
                    numbers.append(value)
                else:
                    numbers[position] = value
        if not (known or texts):
            return None
        return _pack(numbers), to_json(texts) if texts else None

    def decode(self, time_ms: int, numbers: bytes, texts: str | None) -> Point:
        """A figure that cannot be true, as earlier releases stored them, is left out like any unknown one."""
        fields: dict[str, Value | None] = {
            name: bool(value) if boolean else value
            for (name, boolean), value in zip(self.columns, _unpack(numbers), strict=False)
            if math.isfinite(value) and is_possible(name, value)
        }
        if texts:
            fields.update(json.loads(texts))
        return Point(self.measurement, time_ms / 1000, self.tags, fields)


@lru_cache(maxsize=1024)  # A fleet's series have few different lists of columns.
def _positions(columns: str) -> dict[tuple[str, bool], int]:
    return {tuple(column): at for at, column in enumerate(json.loads(columns))}


def _select(db: sqlite3.Connection, where: str, *values: object) -> list[Series]:
    return [
        Series(key, measurement, json.loads(tags), dict(_positions(columns)))
        for key, measurement, tags, columns in db.execute(f"SELECT * FROM series WHERE {where}", values)
    ]


def by_id(db: sqlite3.Connection, only: Iterable[int] | None = None) -> dict[int, Series]:
    where = "1" if only is None else f"id IN ({', '.join(map(str, only))})"
    return {series.id: series for series in _select(db, where)}


def matching(db: sqlite3.Connection, measurement: str, tags: Mapping[str, str] | None) -> list[Series]:
    """The series of a measurement that have at least these tags."""
    wanted = (tags or {}).items()
    return [
        series
        for series in _select(db, "measurement = ?", measurement)
        if all(series.tags.get(key, "") == value for key, value in wanted)
    ]


def _find_or_add(db: sqlite3.Connection, point: Point) -> Series:
    tags = to_json({key: str(value) for key, value in sorted(point.tags.items()) if value not in ("", None)})
    if found := _select(db, "measurement = ? AND tags = ?", point.measurement, tags):
        return found[0]
    added = db.execute("INSERT INTO series VALUES (NULL, ?, ?, '[]')", (point.measurement, tags))
    return Series(added.lastrowid or 0, point.measurement, json.loads(tags), {})


def insert(db: sqlite3.Connection, points: Iterable[Point]) -> None:
    """Add points. As in InfluxDB, the fields of a repeated point join and override those it had."""
    # Series are looked up anew in each transaction, since a back-fill in another process may extend them.
    spelled: dict[object, Series] = {}
    touched: dict[int, tuple[Series, int]] = {}
    rows = []
    seq = schema.counter(db, "seq")
    for point in points:
        key = (point.measurement, *point.tags.items())
        series = spelled.get(key)
        if series is None:
            found = _find_or_add(db, point)
            series = spelled[key] = touched.setdefault(found.id, (found, len(found.columns)))[0]
        row = series.encode(point.fields)
        if row is not None and abs(point.time) < 1e12:  # false for NaN too
            seq += 1
            rows.append((seq, series.id, round(point.time * 1000), *row))
    for series, width in touched.values():
        if len(series.columns) > width:
            db.execute("UPDATE series SET columns = ? WHERE id = ?", (to_json([*series.columns]), series.id))
    if not rows:
        return
    db.executemany(
        "INSERT INTO points VALUES (?, ?, ?, 0, ?, ?) ON CONFLICT (series, time_ms) DO UPDATE"
        " SET seq = excluded.seq, fate = 0, numbers = join_numbers(numbers, excluded.numbers),"
        " texts = join_texts(texts, excluded.texts)",
        rows,
    )
    schema.set_counter(db, "seq", seq)


def add_functions(db: sqlite3.Connection) -> None:
    """Give a new connection the SQL functions that `insert` calls."""

    def join_numbers(old: bytes, new: bytes) -> bytes:
        pairs = zip_longest(_unpack(old), _unpack(new), fillvalue=math.nan)
        return _pack([before if math.isnan(after) else after for before, after in pairs])

    def join_texts(old: str | None, new: str | None) -> str | None:
        return to_json(json.loads(old) | json.loads(new)) if old and new else old or new

    db.create_function("join_numbers", 2, join_numbers)
    db.create_function("join_texts", 2, join_texts)
