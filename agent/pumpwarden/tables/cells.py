"""Numbers as people write them: either decimal mark, grouped thousands, and words for on and off."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from pumpwarden.errors import InputError
from pumpwarden.tables.headers import same_unit
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.source import Cell, Source

Floats = NDArray[np.float64]
_Item = TypeVar("_Item", bound=np.generic)

_STATES = {
    **dict.fromkeys(["true", "on", "yes", "running", "истина", "вкл", "да"], 1.0),
    **dict.fromkeys(["false", "off", "no", "stopped", "ложь", "выкл", "откл", "нет"], 0.0),
}
_SIGNS = str.maketrans("−–’", "--'")
# Each matches a number whose decimal mark is the key. "1,234" matches both.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_VOTES = 200
WITH_UNIT = re.compile(r"([-+−\d.,\s]{1,30})([^-+\d.,\s].{0,10})")


def text_of(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else repr(cell).removesuffix(".0")


def map_cells(function: Callable[[Cell], object], cells: Sequence[Cell], kind: type[_Item]) -> NDArray[_Item]:
    """The function of each cell. It is called once for each different cell, in their order."""
    known = {cell: function(cell) for cell in dict.fromkeys(cells)}
    return np.fromiter(map(known.__getitem__, cells), kind, len(cells))


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, float]:
    """The value of a cell under each decimal mark that makes it a number."""
    text = unicodedata.normalize("NFKC", text) if not re.search("[²³¹]", text) else text
    text = text.translate(_SIGNS).strip().lstrip("'").casefold()
    if text in _STATES:
        return dict.fromkeys(_FORMS, _STATES[text])
    values = {
        mark: float(re.sub(rf"[^\de+\-{mark}]", "", text).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def is_figure(text: str) -> bool:
    """Whether it is a number, with or without a unit after it."""
    return bool(readings(text) or WITH_UNIT.fullmatch(text))


def before_unit(unit: str, text: str) -> dict[str, float]:
    """The readings of a plain cell, or of "12.5 kW" in a column of kW. With another unit, it is no number."""
    match = WITH_UNIT.fullmatch(text)
    return readings(text) or (readings(match[1]) if match and unit and same_unit(match[2], unit) else {})


def decimal_marks(blocks: Iterable[Sequence[Sequence[Cell]]], width: int) -> list[str | None]:
    """Each column's decimal mark: the one that its own cells show, or else the one its neighbours do."""
    shown: list[set[str]] = [set() for _ in range(width)]
    for columns in blocks:
        for marks, cells in zip(shown, columns, strict=True):
            marked = {cell: None for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
            votes = 0
            for cell in marked:
                if len(found := readings(cell) or readings(cell.strip().rpartition(" ")[0])) == 1:
                    marks.update(found)
                    if (votes := votes + 1) == _VOTES:
                        break
        if any(shown):
            break
    everywhere = set[str]().union(*shown)
    return [min(marks) if len(marks := own or everywhere) == 1 else None for own in shown]


@dataclass
class NumberColumn:
    """Reads one column, block by block. What is not a number becomes NaN and goes into the notes.

    `reading` gives the values of a cell that is no plain number, as `readings` does.
    """

    source: Source
    name: str
    mark: str | None
    notes: Notes
    reading: Callable[[str], dict[str, float]]

    def __post_init__(self) -> None:
        # Where commas part the cells, a point is a decimal point unless the column shows otherwise.
        self._point = self.mark == "." or (self.mark is None and self.source.delimiter == ",")

    def read(self, cells: Sequence[Cell], lines: NDArray[np.int64]) -> Floats:
        plain = self._plain(cells)
        try:
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            values = map_cells(_float_or_nan, plain, np.float64)
        odd = np.flatnonzero(~np.isfinite(values))
        if odd.size:
            self._read_odd([cells[at] for at in odd.tolist()], odd, lines, values)
        return values

    def _plain(self, cells: Sequence[Cell]) -> Sequence[Cell]:
        """The cells, with those that float() would misread blanked so that `reading` is asked about them."""
        if not self.source.sheet:
            text = "\0".join(cells)  # type: ignore[arg-type]
            if "_" not in text and (self._point or "." not in text):
                return text.replace(",", ".").split("\0") if self.mark == "," else cells
        return [
            "" if isinstance(cell, str) and ("_" in cell or (not self._point and "." in cell)) else cell
            for cell in cells
        ]

    def _read_odd(
        self, cells: list[Cell], at: NDArray[np.intp], lines: NDArray[np.int64], out: Floats
    ) -> None:
        known = {}
        for cell in dict.fromkeys(cells):
            text = text_of(cell)
            found = self.reading(text)
            mark = self.mark or ("." if self._point and "." in text else None)
            if mark is None and len(set(found.values())) > 1:
                raise InputError(
                    f"{self.source.place}:{lines[at[cells.index(cell)]]}: {cell!r} in column "
                    f"{self.name!r} may be {min(found.values(), key=abs):.10g} or "
                    f"{max(found.values(), key=abs):.10g}; give --decimal . or --decimal ,"
                )
            known[cell] = found.get(mark or ".", next(iter(found.values()), math.nan))
        out[at] = [known[cell] for cell in cells]
        empty = map_cells(lambda cell: not text_of(cell), cells, np.bool_)
        wrong = np.isnan(out[at]) & ~empty
        self.notes.add(lines[at[empty]], "cell", f"of {self.name!r} with no value")
        example = text_of(cells[int(wrong.argmax())])
        self.notes.add(lines[at[wrong]], "cell", f"of {self.name!r} with no usable number", example)


def _float_or_nan(cell: Cell) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
