"""Declared state: a class says which of its attributes survive a restart, and `Stateful` saves and reads them.

    class Tally(Stateful):
        _month: Annotated[str, Saved()]                            # stored as "month"
        pumped: Annotated[dict[int, Sums], Saved(pairs=True)]      # stored as [[day, sums], ...]
        meter: Annotated[LevelMeter | None, Saved()]               # a part, which is restored in place
        _volume_m3: Annotated[float, LearnedUnder()]               # the rest lapses when this is edited

`__init__` still gives each attribute its first value, which stays if nothing is stored for it. A property
is declared by its return type. pydantic checks each value against its type, so dataclasses, named tuples,
deques and defaultdicts come back as what they were.
"""

from __future__ import annotations

import hashlib
import logging
import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from types import GenericAlias
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, TypeAdapter

from pumpwarden.station.model import Station

log = logging.getLogger(__name__)

Pumps = Collection[str] | None
"""The pumps whose curves are the same as when the state was saved. None means all of them."""

Array = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda rows: np.asarray_chkfinite(rows, dtype=float)),
    PlainSerializer(lambda array: array.tolist()),
]
FloatOrNan = Annotated[
    float,
    BeforeValidator(lambda value: math.nan if value is None else value),
    PlainSerializer(lambda value: None if math.isnan(value) else value),
]
"""The store writes NaN as null, which a plain `float` refuses."""
PumpSet = Annotated[frozenset[str], PlainSerializer(lambda names: sorted(names))]


@dataclass(frozen=True)
class Saved:
    key: str | None = None
    """By default the attribute's name, without a leading underscore. Parts that share a key share one object."""
    whole: bool = False
    """The class is stored as this one value, with no object around it."""
    pairs: bool = False
    """A dict is stored as a sorted list of [key, value], because JSON keys can only be text."""
    per_pump: bool = False
    """A dict by pump or by `PumpSet`. Only entries of unchanged pumps are read; the others keep their first value."""
    known_keys: bool = False
    """A dict of which only the keys that `__init__` made are read, such as the pumps that still exist."""
    all_pumps: bool = False
    """It is read only if every pump in this class's own `LearnedUnder(per_pump=True)` is unchanged."""
    order: bool = False
    """An operator's order. It is never guessed, so its absence counts as unreadable."""


@dataclass(frozen=True)
class LearnedUnder(Saved):
    """Settings that are stored, and compared instead of read. If they differ, the whole class starts afresh.

    With `per_pump` it is a dict by pump, and only the pumps that differ start afresh, here and in every part.
    State from a release that did not store these settings is taken to match them.
    """


class Unreadable(NamedTuple):
    """State that was left at its first value. `path` is the keys that lead to it."""

    path: tuple[str, ...]
    order: bool


def curve_fingerprints(station: Station) -> dict[str, str]:
    """For `LearnedUnder(per_pump=True)`: a short text for each pump, which changes when its curves are edited."""
    found = {}
    for pump in station.bare.pumps:
        flows_m3h = (0.7 * pump.curves.best_m3h, pump.curves.best_m3h)
        text = " ".join(f"{pump.head_at(q, 0.9):.4g} {pump.input_power_kw(q, 0.9):.4g}" for q in flows_m3h)
        found[pump.id] = hashlib.sha256(text.encode()).hexdigest()[:12]
    return found


class _Field(NamedTuple):
    name: str
    key: str
    how: Saved
    adapter: TypeAdapter[Any] | None  # A part has none.


@cache
def _fields(cls: type) -> list[_Field]:
    hints = get_type_hints(cls, include_extras=True)
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items():
            if isinstance(member, property) and "Annotated" in str(member.fget.__annotations__.get("return")):
                hints[name] = get_type_hints(member.fget, include_extras=True)["return"]
    fields = []
    for name, hint in hints.items():
        how = getattr(hint, "__metadata__", [None])[-1]
        if isinstance(how, Saved):
            kind = hint.__origin__
            options = (kind, *get_args(kind)) if type(None) in get_args(kind) else (kind,)
            part = any(Stateful in getattr(option, "__mro__", ()) for option in options)
            stored: Any = GenericAlias(list, GenericAlias(tuple, get_args(kind))) if how.pairs else hint
            fields.append(
                _Field(name, how.key or name.lstrip("_"), how, None if part else TypeAdapter(stored))
            )
    return fields


class Stateful:
    state_version: ClassVar[int] = 1
    """Raise it when the meaning of what is stored changes, and convert the older state in `upgraded`."""

    @property
    def _declared(self) -> list[_Field]:
        cls: type = type(self)
        return _fields(cls)

    def upgraded(self, saved: Any, version: int) -> Any:
        """What an older version stored, in today's layout."""
        return saved

    def restored(self, pumps: Pumps) -> None:
        """Called after a restore, to work out what follows from the state. It may raise if that makes no sense."""

    def dump(self) -> Any:
        """A copy of the state, as JSON values."""
        stored: dict[str, Any] = {"version": self.state_version} if self.state_version > 1 else {}
        for field in self._declared:
            value = getattr(self, field.name)
            if field.adapter is not None:
                value = _to_json(field, value)
            elif value is None:
                continue
            else:
                value = stored[field.key] | value.dump() if field.key in stored else value.dump()
            if field.how.whole:
                return value
            stored[field.key] = value
        return stored

    def restore(self, saved: Any, pumps: Pumps = None) -> list[Unreadable]:
        """Gives what could not be read. A class's own values are read all or none, and each part alone."""
        fields, lost = self._declared, list[Unreadable]()
        first = {}
        try:
            saved = self._as_object(saved)
            changed = False
            for field in fields:
                if isinstance(field.how, LearnedUnder) and field.key in saved:
                    then, now = saved[field.key], _to_json(field, getattr(self, field.name))
                    if field.how.per_pump:
                        same = [name for name in now if then.get(name) == now[name]]
                        changed = len(same) < len(then)
                        pumps = [name for name in same if pumps is None or name in pumps]
                    elif then != now:
                        return []
            wanted = [
                field
                for field in fields
                if not (isinstance(field.how, LearnedUnder) or (changed and field.how.all_pumps))
                and (field.key in saved or field.how.order)
            ]
            for field in wanted:
                if field.adapter is None:
                    lost += _restore_part(getattr(self, field.name), field.key, saved, pumps, field.how.order)
            for field in wanted:
                if field.adapter is not None:
                    first[field.name] = getattr(self, field.name)
                    setattr(self, field.name, _from_json(field, saved[field.key], first[field.name], pumps))
            self.restored(pumps)
        except Exception as error:
            log.error("cannot read the saved state of %s: %r", type(self).__name__, error)
            for name, value in first.items():
                setattr(self, name, value)
            lost.append(Unreadable((), any(field.how.order for field in fields)))
        return lost

    def _as_object(self, saved: Any) -> dict[str, Any]:
        for field in self._declared:
            if field.how.whole:
                return {field.key: saved}
        version = saved.get("version", 1)
        if version > self.state_version:
            raise ValueError(f"it has version {version}, from a later release")
        return dict(saved if version == self.state_version else self.upgraded(saved, version))


def _restore_part(
    part: Stateful | None, key: str, saved: dict[str, Any], pumps: Pumps = None, order: bool = False
) -> list[Unreadable]:
    """Restores `part` from `saved[key]`. A part that had nothing to say is stored empty, or not at all."""
    if part is None or (saved.get(key) in (None, {}, []) and not order):
        return []
    try:
        lost = part.restore(saved[key], pumps)
    except Exception as error:  # The key is missing, or the part has a `restore` of its own.
        log.error("cannot read the saved state of %s: %r", key, error)
        lost = [Unreadable((), order)]
    return [Unreadable((key, *each.path), each.order) for each in lost]


def _to_json(field: _Field, value: Any) -> Any:
    assert field.adapter is not None
    if field.how.pairs:
        return sorted(field.adapter.dump_python(list(value.items()), mode="json", warnings=False))
    return field.adapter.dump_python(value, mode="json", warnings=False)


def _from_json(field: _Field, stored: Any, first: Any, pumps: Pumps) -> Any:
    assert field.adapter is not None
    if stored is None and isinstance(first, float) and not math.isfinite(first):
        return first  # The store writes an infinity as null.
    value = field.adapter.validate_python(stored)
    value = dict(value) if field.how.pairs else value
    if not (field.how.per_pump or field.how.known_keys):
        return _bounded_like(first, value)
    merged = first.copy()
    for key, entry in value.items():
        names = key if isinstance(key, frozenset) else [key]
        if key in first if field.how.known_keys else pumps is None or all(name in pumps for name in names):
            merged[key] = _bounded_like(first.get(key), entry)
    return merged


def _bounded_like(first: Any, value: Any) -> Any:
    return deque(value, first.maxlen) if isinstance(first, deque) else value
