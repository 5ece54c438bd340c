"""The unit that a column states, and what that makes of its numbers. A unit is never guessed."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from pumpwarden.tables.headers import is_unit, split_unit
from pumpwarden.tables.units import AMOUNTS, PER_TIME, UNITS, Quantity, unit_factor

# What brackets or a row under the header may hold that is no unit: how it was sampled, or an instrument's tag.
_REMARK = re.compile(
    r"(avg|average|mean|min|max|minimum|maximum|smp|sample|last|inst|actual|measured|calc|calculated|pv|value"
    r"|total|tot|sum|mittel|mittelwert|ist|\d{1,2}|[a-z]{1,4}[-_ ]?\d{2,}.*|p\d|pump ?\d|.{16,}|[-–—]*)\.?",
    re.IGNORECASE,
)
_LIKE_A_UNIT = re.compile(
    rf"[^\W\d]{{1,3}}\d?/{PER_TIME}|[a-z]{{1,2}}[gp]p[smhd]|pct|percent|bara|psia|kvar?h?", re.IGNORECASE
)
# A multiple in a name. A bare number there is more likely that of a pump or a tag.
_TIMES = re.compile(
    r"(?<![^\W_])(?:[x×*] ?)?(?:10(?:\^|\*\*)(?P<power>\d)|(?P<thousand>thousands?|тыс|tsd|10³)|(?:millions?|млн|mio)"
    r"|(?P<count>(?<=[x×*])10+|(?<=[x×*] )10+|1000(?= ?(?:m3|m³|м3|м³|gal))))(?![^\W_])\.?",
    re.IGNORECASE,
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
    """The unit in the row `below` a column's name, in the name's brackets, or among its words. It may be unknown."""
    if (times := _TIMES.search(f"{below} {name}")) is None:
        return _unit_in(name, below, quantity)
    unit = _unit_in(_TIMES.sub("", name), _TIMES.sub("", below).strip(), quantity)
    count = times["count"] or (
        10 ** int(times["power"]) if times["power"] else 1000 if times["thousand"] else 10**6
    )
    return f"{count} {unit}".strip()


def _unit_in(name: str, below: str, quantity: Quantity | None) -> str:
    def fits(text: str) -> bool:
        return any(unit_factor(each, text) for each in ([quantity] if quantity else UNITS))

    bracketed = [text.strip() for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name.lstrip("[("))]
    marked = [
        text
        for text in (below, *reversed(bracketed), split_unit(name)[1])
        if fits(text) or not _REMARK.fullmatch(text)
    ]
    bare = _SAMPLING.sub("", re.sub(r"\s*[(\[][^()\[\]]*[)\]]", "", name).strip())
    words = [word for word in re.split(r"[\s_,.]+|(?=%)", bare) if word and word.lower() != "per"]
    endings = [
        " ".join(words[-2:]),
        "/".join(words[-2:]),
        *words[-1:],
        *re.findall(r"(?<=[a-z])(?:[A-Z]{2,}|[A-Z][a-z]+)$", bare),
    ]
    # In `P1_A` or `Well_L` a letter may be anything, so alone it counts only as a unit of this very quantity.
    found = [
        text
        for text in endings[not words or words[-1].lower() not in ("gpm", "gal", "mgd") :]
        if (quantity and fits(text))
        or text == "%"
        or (len(text) > 1 and (is_unit(text) or _LIKE_A_UNIT.fullmatch(text)))
    ]
    found += [word for word in words if len(word) > 2 and fits(word)]
    known = [
        text for text in marked if is_unit(text) or "/" in text or (quantity and conversion(quantity, text))
    ]
    return next(iter(known or found or marked), "")
