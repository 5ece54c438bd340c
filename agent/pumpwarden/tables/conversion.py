"""The unit that a column states, and what that makes of its numbers. A unit is never guessed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from pumpwarden.tables.headers import is_unit, split_unit
from pumpwarden.tables.units import AMOUNTS, PER_TIME, Quantity, unit_factor

# What brackets or a row under the header may hold that is no unit: how it was sampled, or an instrument's tag.
_REMARK = re.compile(
    r"(avg|average|mean|min|max|minimum|maximum|smp|sample|last|inst|actual|measured|calc|calculated|pv|value"
    r"|total|tot|sum|mittel|mittelwert|ist|\d{1,2}|[a-z]{1,4}[-_ ]?\d{2,}.*|p\d|pump ?\d|[^/]{16,}|[-–—]*)\.?",
    re.IGNORECASE,
)
_LIKE_A_UNIT = re.compile(
    rf"[^\W\d]{{1,3}}\d?/{PER_TIME}|[a-z]{{1,2}}[gp]p[smhd]|bara|psia|kvar?h?", re.IGNORECASE
)
_MULTIPLE = re.compile(r"[x×]?\s*(-?\d{1,9}(?:\.\d{1,12})?)\s*(\D.*)")
_SAMPLING = re.compile(r"([\s_.:-]+(avg|average|mean|smp|pv|value|valuey|val|f_cv|cv|tot))+$", re.IGNORECASE)


class Kind(NamedTuple):
    """What a column is read as. A state holds until it changes, and a counter is never held.

    `words` are a state's, in lower case. `own_unit` is taken where nothing states one.
    """

    quantity: Quantity | None = None
    role: Literal["value", "state", "counter"] = "value"
    words: Mapping[str, float] = {}
    own_unit: str = ""


class Conversion(NamedTuple):
    """With `amount`, a rate is given as the volume or the energy of each interval."""

    factor: float
    amount: bool = False


def conversion(quantity: Quantity, unit: str) -> Conversion | None:
    """The unit may have a multiple, as in `1000 gal`. None if it is not understood."""
    multiple = _MULTIPLE.fullmatch(unit.strip())
    times, unit = (float(multiple[1]), multiple[2]) if multiple else (1.0, unit)
    if times and (factor := unit_factor(quantity, unit)):
        return Conversion(times * factor)
    if times and quantity in AMOUNTS and (factor := unit_factor(AMOUNTS[quantity], unit)):
        return Conversion(times * factor, amount=True)
    return None


def stated_unit(name: str, below: str, quantity: Quantity | None) -> str:
    """The unit in the row `below` a column's name, in the name's brackets, or at its end. It may be unknown."""
    bracketed = [text.strip() for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name.lstrip("[("))]
    marked = [
        text for text in (below, *reversed(bracketed), split_unit(name)[1]) if not _REMARK.fullmatch(text)
    ]
    bare = _SAMPLING.sub("", re.sub(r"\s*[(\[][^()\[\]]*[)\]]", "", name).strip())
    words = [word for word in re.split(r"[\s_,.]+", bare) if word.lower() != "per"]
    endings = ["/".join(words[-2:]), *words[-1:], *re.findall(r"(?<=[a-z])(?:[A-Z]{2,}|[A-Z][a-z]+)$", bare)]
    # In `P1_A` or `Well_L` a letter may be anything, so alone it counts only as a unit of this very quantity.
    ending = next(
        (
            text
            for text in endings
            if (quantity and unit_factor(quantity, text))
            or (
                len(text) > 1
                and (is_unit(text) or text.lower() in ("pct", "percent") or _LIKE_A_UNIT.fullmatch(text))
            )
        ),
        "",
    )
    known = [
        text for text in marked if is_unit(text) or "/" in text or (quantity and conversion(quantity, text))
    ]
    return next(iter(known or ([ending] if ending else marked)), "")
