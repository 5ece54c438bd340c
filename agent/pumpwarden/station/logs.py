"""The station file's `log` section: how the station's exports are read."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from pumpwarden.errors import suggest
from pumpwarden.station.base import FaultAt, Section, ZoneName
from pumpwarden.station.signals import SignalKind
from pumpwarden.tables.conversion import Kind, conversion
from pumpwarden.tables.request import Request
from pumpwarden.tables.units import UNITS

_RUNS = "run|running|start|started|in operation|ein|läuft|betrieb|marche|marcha|работа|в работе|пуск"
_STANDS = (
    "stop|stopped|not running|idle|standby|ready|aus|steht|bereit|arrêt|paro|стоп|останов|остановлен|резерв"
)
_FAULTS = "fault|faulted|trip|tripped|fail|failed|alarm|störung|défaut|fallo|авария"
_SOUND = "ok|normal|healthy|no fault|норма"
# The words for yes, and those for no. One column of a pump's state may give both `running` and `fault`.
STATE_WORDS = {
    "running": (_RUNS, f"{_STANDS}|{_FAULTS}"),
    "fault": (_FAULTS, f"{_RUNS}|{_STANDS}|{_SOUND}"),
    "remote": ("remote|auto|automatic|fern|авто", "local|hand|manual|ort|ручной"),
    "high_level_float": ("high|alarm|active|wet", f"{_SOUND}|low|inactive|dry"),
}


class LogSettings(Section):
    time: str | None = Field(None, description="The header of the times")
    timezone: ZoneName | None = Field(
        None, description="Of times that name no zone, if it is not the station's"
    )
    hold: bool = Field(False, description="Whether a value stands until the next, as in a log of changes")
    columns: dict[str, str] = Field({}, description="Each signal's header or tag")
    units: dict[str, str] = Field({}, description="A signal's unit, or what 1 stands for, such as '0.5 Hz'")
    states: dict[str, bool] = Field(
        {}, description="The site's own words or codes for running and not running"
    )
    good: tuple[str, ...] = Field((), description="The words or codes of good quality")

    @field_validator("good", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int) else value

    def check_units(self, known: Mapping[str, SignalKind]) -> None:
        for name, unit in self.units.items():
            if name not in known:
                raise FaultAt(("log", "units", name), f"there is no such signal ({suggest(name, known)})")
            if (quantity := known[name].quantity) is None:
                raise FaultAt(("log", "units", name), "this signal has no unit; remove it")
            if conversion(quantity, unit) is None:
                raise FaultAt(
                    ("log", "units", name),
                    f"{unit!r} is no unit of {quantity} ({suggest(unit, UNITS[quantity])})",
                )

    def request(self, known: Mapping[str, SignalKind], zone: tzinfo) -> Request:
        """For every signal that can be read."""
        kinds = {
            name: self._kind(name, kind)
            for name, kind in known.items()
            if not kind.written or name in self.columns
        }
        zone = ZoneInfo(self.timezone) if self.timezone else zone
        return Request(self.columns, zone, list(kinds), self.time, kinds, self.units, self.hold, self.good)

    def _kind(self, name: str, kind: SignalKind) -> Kind:
        if kind.quantity:
            return Kind(
                kind.quantity,
                "value" if kind.analogue else "counter",
                own_unit=next(iter(UNITS[kind.quantity])),
            )
        if not kind.flag:
            return Kind()
        what = name.rpartition(".")[2]
        yes, no = STATE_WORDS.get(what, ("true", "false"))
        # Some databases write true as −1.
        words = dict.fromkeys(no.split("|"), 0.0) | dict.fromkeys([*yes.split("|"), "-1"], 1.0)
        own = {word.casefold(): float(runs) for word, runs in self.states.items() if what == "running"}
        return Kind(None, "state", words | own)
