"""The kinds of alarm, and their texts in each language."""

from __future__ import annotations

import string
import tomllib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

from pumpwarden.station.alarms import LANGUAGES, Language, Priority

_CATALOG = tomllib.loads(resources.files(__package__).joinpath("catalog.toml").read_text(encoding="utf-8"))
_TERM_FIELDS = ("cause", "failure", "rule", "ground", "reference", "stage")


class Kind(NamedTuple):
    priority: Priority
    on_delay_s: float
    off_delay_s: float
    stages: Sequence[str]


KINDS = {
    code: Kind(entry["priority"], entry["delays"][0], entry["delays"][1], entry.get("stages", ()))
    for code, entry in _CATALOG["alarms"].items()
}


class _Lenient(string.Formatter):
    """An alarm must get out even if a fact is unknown, or was saved by a release that had other facts."""

    def get_value(self, key: int | str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return kwargs.get(str(key))

    def format_field(self, value: Any, format_spec: str) -> str:
        try:
            # With z, what rounds to nothing is not written as -0.0.
            return "?" if value is None else format(value, format_spec.replace(".", "z."))
        except (TypeError, ValueError):
            return str(value)


def term(key: str, language: Language) -> str:
    return str(_CATALOG["terms"][key][LANGUAGES.index(language)]) if key in _CATALOG["terms"] else key


def texts(code: str, pump: str | None, facts: Mapping[str, Any], language: Language) -> tuple[str, str]:
    """What happened, and what to do."""
    fields = {name: term(value, language) if name in _TERM_FIELDS else value for name, value in facts.items()}
    fields["pump"] = pump
    entry = _CATALOG["alarms"][code]
    variants = entry.get("by", {})
    own = variants.get(facts.get("ground")) or variants.get(facts.get("reference")) or entry
    message, action = (_Lenient().vformat(text, (), fields) for text in own[language])
    return message, action
