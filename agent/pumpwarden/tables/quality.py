"""A column of quality: which of a historian's words and codes mean that a value can be used."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from pumpwarden.tables.body import read_body
from pumpwarden.tables.cells import map_cells, readings, text_of
from pumpwarden.tables.layout import Layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.source import Cell

_GOOD = re.compile(
    r"(good|ok|valid|gut|gültig|bon|buen|true|yes|normal|approved|хорош|достов|норм).*|g|", re.IGNORECASE
)
_BAD = re.compile(
    r"(bad|uncertain|invalid|questionable|suspect|doubtful|schlecht|ungültig|плох|недост).*", re.IGNORECASE
)
OPC_GOOD, PERCENT_GOOD = range(128, 256), 100  # Classic OPC has 192, and Siemens 128.


def _code(text: str) -> int | None:
    if re.fullmatch("0x[0-9a-f]{1,8}", text, re.IGNORECASE):
        return int(text, 16)
    return next(map(int, readings(text).values()), None)


def is_verdict(text: str) -> bool:
    """Whether a cell says good or bad so plainly that a column named Status is one of quality."""
    return (
        bool(_BAD.fullmatch(text))
        or text.lower().startswith("good")
        or text.lower() == "valid"
        or _code(text) == 192
    )


class Quality:
    """One column of a layout. `good` are the user's own words and codes, which replace the usual ones."""

    def __init__(self, layout: Layout, column: int, good: Collection[str], notes: Notes) -> None:
        self._name, self._notes = layout.header.names[column], notes
        self._own = {word.casefold() for word in good}
        self._is_good = None if good else self._convention(layout, column)

    def _convention(self, layout: Layout, column: int) -> Callable[[int], bool]:
        """Which codes are good. The column is read only as far as it takes to know that."""
        codes: Counter[int | None] = Counter()
        for block in read_body(layout, [column]):
            for cell, count in Counter(block.cells[0]).items():
                codes[_code(text_of(cell))] += count * bool(text_of(cell))
            if any(code in OPC_GOOD for code in codes) and codes[192] + codes[128] >= codes[133]:
                return lambda code: 0 <= code < 0x10000 and code & 0xFF in OPC_GOOD
            if codes[PERCENT_GOOD]:
                return lambda code: code == PERCENT_GOOD
            if codes[None] > codes.total() / 2:
                break
        del codes[None]
        if re.search("valid|good", self._name, re.IGNORECASE):
            return lambda code: code == 1
        if "questionable" in self._name.lower():
            return lambda code: code == 0
        # 0 is good in OPC UA and bad in classic OPC, and flags go either way.
        usual = max((0, 1), key=lambda code: codes[code])
        if len(+codes) > 1:
            self._notes.remark(
                f"{usual} is the usual code in {self._name!r}, and is taken as good; if it is not, set log.good"
            )
        return lambda code: code == usual

    def bad(self, cells: Sequence[Cell], lines: NDArray[np.int64], of: str) -> NDArray[np.bool_]:
        """The rows in which the value named `of` cannot be used. They go into the notes."""
        bad = map_cells(lambda cell: not self._good(text_of(cell)), cells, np.bool_)
        example = text_of(cells[int(bad.argmax())])
        self._notes.add(lines[bad], "value", f"of {of!r} marked as not good in {self._name!r}", example)
        return bad

    def _good(self, text: str) -> bool:
        if self._is_good is None:
            return text.casefold() in self._own
        code = _code(text)
        return bool(_GOOD.fullmatch(text)) if code is None else self._is_good(code)
