"""Time stamps as people write them, read a column at a time.

Cells are grouped by shape, which is their text with every digit made 0. A pattern is matched once for
each shape, and the fields of all its cells are then cut out by position, as arrays.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pumpwarden.errors import InputError
from pumpwarden.tables.cells import Floats

DAY_S = 86_400
_EXCEL_1970 = 25_569
_MAX_CHARS = 72
_ZEROS = str.maketrans("123456789", "000000000")
_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "янв фев мар апр май июн июл авг сен окт ноя дек",
    )
    for number, name in enumerate(names.split(), 1)
} | {"мая": 5}
# Each name's hours from UTC, and the clock on the wall that it belongs to.
ZONE_NAMES = {
    name: (hours + summer, wall)
    for names, hours, wall in (
        ("wet west", 0, "Europe/Lisbon"),
        ("gmt bst", 0, "Europe/London"),
        ("cet cest", 1, "Europe/Brussels"),
        ("mez mesz", 1, "Europe/Berlin"),
        ("eet eest", 2, "Europe/Helsinki"),
        ("msk", 3, "Europe/Moscow"),
        ("jst", 9, "Asia/Tokyo"),
        ("aest aedt", 10, "Australia/Sydney"),
        ("nzst nzdt", 12, "Pacific/Auckland"),
        ("est edt", -5, "America/New_York"),
        ("cst cdt", -6, "America/Chicago"),
        ("mst mdt", -7, "America/Denver"),
        ("pst pdt", -8, "America/Los_Angeles"),
    )
    for summer, name in enumerate(names.split())
} | dict.fromkeys(("z", "utc", "gmt"), (0, "UTC"))
REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada)(?:/[A-Za-z_-]+){1,2}"
_ZONE = (
    rf"\s*(?:\(?(?P<zone>{'|'.join(ZONE_NAMES)})\)?)?\s*(?:(?P<sign>[+-])(?P<zh>00?):?(?P<zm>00)?)?"
    rf"(?:\s*\[?{REGION}\]?)?"
)
_CLOCK = r"(?P<H>00?)[:.h](?P<M>00?)(?:[:.](?P<S>00?)(?:[.,:](?P<f>0{1,9}))?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
_PART = r"[-./ ,]{1,2}"
_DATE = (
    rf"(?P<a>0000|00?|[^\W\d_]{{3,9}}){_PART}(?P<b>00?|[^\W\d_]{{3,9}}){_PART}(?P<c>0000|00?)(?:\.| ?г\.?)?"
)
_UNTIL = r"(?:\s[-–]\s0[-0./: T]{4,24}(?:\([a-z]{3,4}\))?)?"  # A period is read as its start.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s)?"
_STAMPS = [
    re.compile(rf"\s*'?{pattern}\s*", re.IGNORECASE)
    for pattern in (
        rf"{_WEEKDAY}{_DATE}(?:[T\s,_]+{_CLOCK}{_ZONE}{_UNTIL})?",
        rf"(?P<a>0000)(?P<b>00)(?P<c>00)(?:[T _]?(?P<H>00):?(?P<M>00):?(?P<S>00)?{_ZONE})?",
    )
]
_NUMBER = re.compile(r"\s*0+([.,]0*)?(e\+?0+)?\s*", re.IGNORECASE)


class OrderNeeded(Exception):
    """A date such as 01/02/2024 was met before the order of its fields was known."""


def parse_times(cells: Sequence[str], order: str | None) -> tuple[Floats, NDArray[np.bool_]]:
    """Seconds since 1970 (NaN where a cell is no time), and which of them are UTC and not wall-clock."""
    seconds, is_utc = np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_)
    for shape, at, texts in _by_shape(cells):
        if match := _match(shape):
            seconds[at], is_utc[at] = _stamps(match, texts, order)
        elif len(shape) <= _MAX_CHARS and _NUMBER.fullmatch(shape):
            seconds[at], is_utc[at] = _counts(shape, texts)
    return seconds, is_utc


def is_stamp(text: str) -> bool:
    """Whether the text is written as a date, with or without a time of day. Bare numbers are not."""
    return _match(shape := text.translate(_ZEROS)) is not None and not _NUMBER.fullmatch(shape)


def is_clock(text: str) -> bool:
    return ":" in text and re.fullmatch(_CLOCK + _ZONE, text.translate(_ZEROS), re.IGNORECASE) is not None


def _by_shape(cells: Sequence[str]) -> list[tuple[str, slice | list[int], Sequence[str]]]:
    shapes = "\0".join(cells).translate(_ZEROS).split("\0")
    if len(shapes) != len(cells):
        shapes = [cell.translate(_ZEROS) for cell in cells]
    if cells and shapes.count(shapes[0]) == len(cells):
        return [(shapes[0], slice(None), cells)]
    groups = defaultdict(list)
    for at, shape in enumerate(shapes):
        groups[shape].append(at)
    return [(shape, at, [cells[i] for i in at]) for shape, at in groups.items()]


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > _MAX_CHARS:
        return None
    match = next(filter(None, (pattern.fullmatch(shape) for pattern in _STAMPS)), None)
    if match and all(match[part][0] == "0" or match[part][:3].lower() in _MONTHS for part in "ab"):
        return match
    return None


def _stamps(match: re.Match[str], texts: Sequence[str], order: str | None) -> tuple[Floats, bool]:
    codes = np.frombuffer("".join(texts).encode("utf-32-le"), np.uint32).reshape(len(texts), -1)
    found = match.groupdict()

    def field(name: str) -> NDArray[np.int64]:
        value = np.zeros(len(texts), np.int64)
        if text := found.get(name):
            if text[0] != "0":
                return value + _MONTHS[text[:3].lower()]
            for position in range(*match.span(name)):
                value = value * 10 + codes[:, position] - ord("0")
        return value

    if found["a"] == "0000":
        order = "ymd"
    elif found["a"][0] != "0":
        order = "mdy"
    elif found["b"][0] != "0":
        order = "ymd" if order == "ymd" and found["c"] != "0000" else "dmy"
    elif order is None:
        raise OrderNeeded
    year, month, day = (field("abc"[order.index(part)]) for part in "ymd")
    if found["abc"[order.index("y")]] == "00":
        year += np.where(year < 70, 2000, 1900)
    hour, minute, second = field("H"), field("M"), field("S")
    if half := found.get("half"):
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (half.lower() == "p"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, after = (value.astype("datetime64[D]").astype(np.int64) for value in (months, months + 1))
    clock = hour * 3600 + minute * 60 + second
    valid = (
        (year >= 1970) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    )
    # Meters write the end of a day as 24:00.
    valid &= (clock <= DAY_S) & (minute < 60) & (second <= 60) & (field("zh") < 15)
    offset = (field("zh") * 3600 + field("zm") * 60) * (-1 if found["sign"] == "-" else 1)
    offset += 3600 * ZONE_NAMES[(found["zone"] or "utc").lower()][0]
    seconds = (first + day - 1) * DAY_S + clock - offset + field("f") / 10 ** len(found.get("f") or "")
    return np.where(valid, seconds, np.nan), bool(found["zone"] or found["sign"])


def _counts(shape: str, texts: Sequence[str]) -> tuple[Floats, NDArray[np.bool_]]:
    """Excel's days, or Unix time in s, ms, µs or ns. For the years 1990–2100 their ranges lie far apart."""
    counts = np.array([float(text.replace(",", ".")) for text in texts])
    seconds = np.full(len(texts), np.nan)
    if "e" in shape.lower() and shape.count("0") < 12:
        return seconds, np.isfinite(seconds)  # a spreadsheet rounded the time away: 1.7E+12
    for scale in (1, 1e3, 1e6, 1e9):
        fits = (counts >= 6.3e8 * scale) & (counts < 4.2e9 * scale)
        seconds[fits] = counts[fits] / scale
    is_utc = np.isfinite(seconds)
    days = (counts >= 32_874) & (counts < 73_415)
    # Days saved with few decimals miss their second by a little.
    seconds[days] = np.round((counts[days] - _EXCEL_1970) * DAY_S, 2 if shape.count("0") >= 14 else 0)
    return seconds, is_utc


def date_order(blocks: Iterable[tuple[NDArray[np.int64], Sequence[str]]], header: str, place: str) -> str:
    """The order of day, month and year that a column shows. Where nothing shows it, the user must say."""
    unread = dict.fromkeys(["dmy", "mdy", "ymd"], 0)
    longest_s, last = dict.fromkeys(unread, 0.0), dict.fromkeys(unread, np.empty(0))
    doubt: tuple[int, str] | None = None
    for lines, cells in blocks:
        read = {order: parse_times(cells, order)[0] for order in unread}
        # Next to nobody puts a two-digit year first, except with dashes.
        if "ymd" in read and not any(re.match(r"\s*\d\d-\d\d-\d\d\b", cell) for cell in cells[:50]):
            del read["ymd"], unread["ymd"]
        for order, seconds in read.items():
            unread[order] += int(np.isnan(seconds).sum())
            known = np.r_[last[order], seconds[~np.isnan(seconds)]]
            longest_s[order] = np.abs(np.diff(known)).max(initial=longest_s[order])
            last[order] = known[-1:]
        fewest = min(unread.values())
        likely = [order for order, count in unread.items() if count == fewest]
        differ = np.flatnonzero(np.ptp([read[order] for order in likely], axis=0) > 0)
        if doubt is None and differ.size:
            doubt = int(lines[differ[0]]), cells[differ[0]].strip()
        # One mistyped date must not decide for a long file.
        if sorted(unread.values())[1] > fewest + 10:
            break
    if len(likely) == 1 or doubt is None:
        return likely[0]
    stated = re.search(r"([dmy])\1*[-./]([dmy])\2*[-./]([dmy])", header.lower().translate(_RUSSIAN_FIELDS))
    if stated and "".join(stated.groups()) in likely:
        return "".join(stated.groups())
    if "dmy" in likely and re.match(r"\d+\.\d+\.", doubt[1]):
        return "dmy"  # no country writes the month first with points
    # Readings that run through midnight in one order leap a month in the others.
    steady = [order for order in likely if longest_s[order] < 27 * DAY_S]
    if len(steady) == 1 and longest_s[steady[0]] < DAY_S:
        return steady[0]
    raise InputError(
        f"{place}:{doubt[0]}: the order of day and month in {doubt[1]!r} is unclear; "
        f"give --date-order {' or '.join(likely)}"
    )


_RUSSIAN_FIELDS = str.maketrans("дмг", "dmy")
