"""The one YAML reader: a file becomes a validated model, or an error with file, line, cause and remedy.

Scalars are kept as text and typed by the schema, so `id: 01`, `name: no` and `1e-5` mean what they say.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from pumpwarden.errors import InputError
from pumpwarden.station.base import Location
from pumpwarden.station.explain import explain
from pumpwarden.tables.text import read_text

MAX_BYTES = 2 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 500_000  # counted with every alias written out

Model = TypeVar("Model", bound=BaseModel)


@dataclass
class Document:
    """`origins` has the included file that each part came from, or None for a part of its own."""

    path: Path
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    origins: dict[Location, Document | None] = field(default_factory=dict)

    def origin(self, location: Location) -> Document | None:
        parts = (location[:depth] for depth in range(len(location), 0, -1))
        return next((self.origins[part] for part in parts if part in self.origins), None)

    def error(self, location: Location, message: str) -> InputError:
        """An error at the line of the deepest part of `location` that the file has."""
        if origin := self.origin(location):
            return origin.error(location, f"{message} (included by {self.path.name})")
        while location and location not in self.lines:
            location = location[:-1]
        return InputError(f"{self.path}:{self.lines.get(location, 1)}: {message}")

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data, context={"folder": self.path.parent})
        except ValidationError as error:
            raise self.error(*explain(error, model, self.data)) from None


def read_yaml(path: Path) -> Document:
    document = _parsed(path, read_text(path, max_bytes=MAX_BYTES, hint="save the file as UTF-8"))
    return Document(path, deepcopy(document.data), dict(document.lines))


@lru_cache(maxsize=32)  # A fleet's stations include the same few files and profiles.
def _parsed(path: Path, text: str) -> Document:
    # Text pasted from a web page or a word processor brings no-break spaces with it.
    text = text.replace("\u00a0", " ")
    text = re.sub(r"\t+(?=[ \t]*(#|$))|(?<=:)\t+", " ", text, flags=re.MULTILINE)
    text = re.sub(r"^```\w*[ \t]*$", "", text, flags=re.MULTILINE)  # The fences of a copied code block.
    try:
        document = _built(path, text)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        remedies = {"\\t": "indent with spaces", "'%'": 'write "%" in quotes'}
        known = (remedy for sign, remedy in remedies.items() if sign in str(error.problem))
        remedy = next(known, "check indents, brackets and quotes")
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem} ({remedy})") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}:{line}: the line holds a control character; remove it") from None
    if not isinstance(document.data, dict):
        raise InputError(f"{path}:1: the file holds no settings; it should have lines of `key: value`")
    return document


def _built(path: Path, text: str) -> Document:
    """libyaml is ten times as fast. PyYAML's own parser words the errors, and is stricter about tabs."""
    if yaml.__with_libyaml__ and "\t" not in text:
        with suppress(yaml.YAMLError, UnicodeError):
            return _Builder(Document(path), yaml.parse(text, Loader=yaml.CSafeLoader)).build()
    return _Builder(Document(path), yaml.parse(text, Loader=yaml.SafeLoader)).build()


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self._document = document
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def build(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self._node(next(self._events), ())
                if data is not None and self._document.data is not None:
                    raise self._fault(event, "a second YAML document starts here; keep one to a file")
                self._document.data = self._document.data if data is None else data
        return self._document

    def _fault(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._document.path}:{_line(event)}: {message}")

    def _node(self, event: Any, location: Location) -> Any:
        if len(location) > MAX_DEPTH:
            raise self._fault(event, f"nested more than {MAX_DEPTH} levels deep")
        self._document.lines.setdefault(location, _line(event))
        counted = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"*{event.anchor} names no anchor above it")
            value, size = self._anchors[event.anchor]
            self._values += size
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._node(item, (*location, len(value))))
        else:
            value = self._mapping(location)
        if self._values > MAX_VALUES:
            raise self._fault(event, f"more than {MAX_VALUES:,} values once aliases are written out")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = (value, self._values - counted)
        return value

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._fault(key, "a key must be plain text")
            place = (*location, key.value)
            if key.value in own:
                first = self._document.lines[place]
                raise self._fault(key, f"{key.value!r} is given twice (first on line {first}); keep one")
            self._document.lines[place] = _line(key)
            value = self._node(next(self._events), place)
            if key.value != "<<":
                own[key.value] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self._fault(key, "<< must be followed by an alias of a mapping")
                merged = source | merged
        return merged | own
