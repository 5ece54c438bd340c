"""One signal's cells as numbers in the agent's own unit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pumpwarden.errors import InputError
from pumpwarden.tables.cells import WITH_UNIT, Floats, NumberColumn, before_unit, readings, text_of
from pumpwarden.tables.conversion import Conversion, conversion
from pumpwarden.tables.headers import same_unit
from pumpwarden.tables.layout import Layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.request import Request
from pumpwarden.tables.source import Cell
from pumpwarden.tables.units import UNITS


class ValueReader:
    """`unit` is what the header or the tag states. The user's outranks it, and a row's or a cell's outranks both."""

    def __init__(
        self,
        layout: Layout,
        request: Request,
        signal: str,
        name: str,
        unit: str,
        mark: str | None,
        notes: Notes,
    ) -> None:
        self._header, self._name, self._notes, self._kind = layout.header, name, notes, request.kind(signal)
        self._given = request.units.get(signal, "")
        self._remedy = request.unit_option or f"log.units.{signal}"
        self.unit = self._given or unit
        understood = self._kind.quantity and conversion(self._kind.quantity, unit)
        if self._given and understood and not same_unit(unit, self._given):
            notes.remark(
                f"{name!r} is read in {self._given}, as {self._remedy} says, and not in its own {unit}"
            )
        self.amounts: set[bool] = set()
        """Whether it has given amounts for each interval, or rates."""
        self._numbers = NumberColumn(layout.source, name, mark, notes, self._reading)
        self._factor, self._strange = 1.0, dict[str, str]()

    def read(
        self, cells: Sequence[Cell], lines: NDArray[np.int64], units: Sequence[Cell] | None = None
    ) -> Floats:
        if self._kind.role == "state":
            words = {cell: self._kind.words.get(text_of(cell).casefold()) for cell in set(cells)}
            cells = [cell if words[cell] is None else f"{words[cell]:.0f}" for cell in cells]
        if self._kind.quantity is None:
            return self._numbers.read(cells, lines)
        if units is None or self._given:
            return self._in_one_unit(cells, lines)
        values, texts = np.empty(len(cells)), np.array(units, dtype=object)
        # Rows with no unit come last, and take that of the others.
        for unit in sorted(dict.fromkeys(units), key=lambda unit: not text_of(unit).strip("-")):
            rows, self.unit = np.flatnonzero(texts == unit), text_of(unit).strip("-()[]") or self.unit
            values[rows] = self._in_one_unit([cells[row] for row in rows.tolist()], lines[rows])
        return values

    def _in_one_unit(self, cells: Sequence[Cell], lines: NDArray[np.int64]) -> Floats:
        assert self._kind.quantity
        found = conversion(self._kind.quantity, self.unit) if self.unit else Conversion(1.0)
        if found is None:
            raise self._not_understood(self.unit)
        self._factor, self._strange = found.factor, {}
        values = self._numbers.read(cells, lines)
        if self._strange:
            units = Counter(self._strange.get(text, "") for text in map(text_of, cells) if text)
            ((unit, count),) = units.most_common(1)
            if unit and count > 1:
                raise self._not_understood(unit)
        if self.unit:
            self.amounts.add(found.amount)
        elif any(readings(text_of(cells[row])) for row in np.flatnonzero(np.abs(values) > 0)[:100].tolist()):
            self._unstated()
        with np.errstate(over="ignore"):
            return np.where(np.isinf(scaled := values * found.factor), np.nan, scaled)

    def _unstated(self) -> None:
        assert self._kind.quantity
        if not self._kind.own_unit:
            raise self._header.error(
                f"column {self._name!r} states no known unit of {self._kind.quantity}; "
                f"give {self._remedy}, one of {', '.join(UNITS[self._kind.quantity])}"
            )
        self.amounts.add(False)
        self._notes.remark(
            f"{self._name!r} states no unit, and is read in {self._kind.own_unit}, as its signal's name says; "
            f"if it is in another, give {self._remedy}"
        )

    def _reading(self, text: str) -> dict[str, float]:
        if self._kind.quantity is None:
            return before_unit(self.unit, text)
        if not any(map(str.isdigit, text)):  # "Off" is no amount of anything.
            return {}
        if (plain := readings(text)) or (match := WITH_UNIT.fullmatch(text)) is None:
            return plain
        if (own := conversion(self._kind.quantity, match[2])) is None:
            self._strange[text] = match[2]
            return {}
        self.amounts.add(own.amount)
        return {mark: value * own.factor / self._factor for mark, value in readings(match[1]).items()}

    def _not_understood(self, unit: str) -> InputError:
        quantity = self._kind.quantity
        assert quantity
        return self._header.error(
            f"{self._name!r} is in {unit[:40]!r}, which is no known unit of {quantity}; give {self._remedy} as one of "
            f"{', '.join(UNITS[quantity])}, or as what 1 stands for, such as '0.5 {next(iter(UNITS[quantity]))}'"
        )
