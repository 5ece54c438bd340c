"""What a column's header says: its name, however it is spelled, and its unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache

from pumpwarden.errors import InputError, suggest
from pumpwarden.tables.units import UNITS, unit_factor

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    return text in ("%", "°C", "rpm", "h") or any(unit_factor(kind, text) is not None for kind in UNITS)


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit of `DMA 5 (L/s)` or `Q, м3/ч`."""
    if match := _BRACKETED.search(header):
        return header[: match.start()].strip(), match[1].strip()
    name, comma, unit = header.rpartition(",")
    return (name.strip(), unit.strip()) if comma and is_unit(unit.strip()) else (header, "")


def suffix_unit(name: str) -> str:
    """The unit that ends `flow_m3h`, `flow_l_s` or `Flow L/s`."""
    words = re.split(r"[\s_]+", name.strip().replace("_pct", "_%"))
    return next((unit for unit in ("/".join(words[-2:]), words[-1]) if is_unit(unit)), "")


def same_unit(one: str, other: str) -> bool:
    factors = ((unit_factor(kind, one), unit_factor(kind, other)) for kind in UNITS)
    return fold(one) == fold(other) or any(a is not None and a == b for a, b in factors)


def fold(name: str) -> str:
    """A name without case, spaces and punctuation. Points between digits stay: pump 1.1 is not pump 11."""
    return re.sub(r"[^\w.+%]|_|(?<!\d)\.|\.(?!\d)", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Header:
    """A row of column names, and the row of units under it if there is one."""

    place: str
    line: int
    names: tuple[str, ...]
    unit_row: tuple[str, ...] = ()

    @cached_property
    def _spellings(self) -> list[list[str]]:
        return [[fold(name) for name in self.names], [fold(split_unit(name)[0]) for name in self.names]]

    def matches(self, name: str) -> list[int]:
        """The columns with this name; a closer spelling shuts out a looser one."""
        exact = [at for at, own in enumerate(self.names) if own and own == name.strip()]
        key = fold(name)
        loose = ([at for at, own in enumerate(keys) if own and own == key] for keys in self._spellings)
        return exact or next(filter(None, loose), [])

    def index(self, name: str) -> int:
        found = self.matches(name)
        if not found:
            raise self.error(f"there is no column {name!r} ({suggest(name, self.shown())})")
        if len(found) > 1:
            raise self.error(f"columns {found[0] + 1} and {found[1] + 1} are both {name!r}; rename one")
        return found[0]

    def below(self, at: int) -> str:
        """What the row of units has for this column."""
        text = self.unit_row[at].strip("()[] ") if at < len(self.unit_row) else ""
        return text if text.strip("-–—") else ""

    def unit(self, at: int) -> str:
        return self.below(at) or split_unit(self.names[at])[1]

    def shown(self, columns: list[int] | None = None) -> list[str]:
        """Names fit for a message of one line."""
        names = self.names if columns is None else [self.names[at] for at in columns]
        return [" ".join(name.split())[:60] for name in names if name]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}:{self.line}: {message}")
