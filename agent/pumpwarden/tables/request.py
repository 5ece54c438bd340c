"""What is wanted from a log, and what the user says of it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from pumpwarden.tables.conversion import Kind


@dataclass(frozen=True)
class Request:
    """`columns` maps signals to headers or tags. `optional` signals are taken if one is named as they are.

    `timezone` is that of times which name none. With `hold`, a value stands until the next, and an empty cell is
    no news. `good` are the words or codes of good quality. `unit_option` is where the user can state a unit.
    """

    columns: Mapping[str, str]
    timezone: tzinfo
    optional: Collection[str] = ()
    time: str | None = None
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    hold: bool = False
    good: Collection[str] = ()
    unit_option: str = ""

    @property
    def names(self) -> dict[str, str]:
        """The header or tag of every signal."""
        return {**self.columns, **{signal: signal for signal in self.optional if signal not in self.columns}}

    def kind(self, signal: str) -> Kind:
        return self.kinds.get(signal, Kind())
