"""Writing tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Sequence
from datetime import date
from numbers import Real
from typing import TextIO

# A spreadsheet set to another separator starts a new cell after a semicolon, tab or line break too.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@＝＋－＠])")


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that would run as a formula gets an apostrophe; None and NaN are empty cells."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Real):
        return str(value) if math.isfinite(value) else ""
    text = value.isoformat() if isinstance(value, date) else str(value)
    return _FORMULA_START.sub("'", text.replace("\r\n", "\n").replace("\r", "\n"))
