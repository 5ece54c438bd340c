"""What every section of the station file is made of."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from pumpwarden.errors import InputError, suggest

Location = tuple[str | int, ...]


class FaultAt(ValueError):
    """A fault found by looking at a whole section, with the key inside it that is to blame."""

    def __init__(self, location: Location, message: str) -> None:
        super().__init__(message)
        self.location = location


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def refuse(self, keys: Iterable[str], message: str, at: Location = ()) -> None:
        """Raises FaultAt for the first of these keys that the file gives. `at` is the section's own place."""
        for key in keys:
            if key in self.model_fields_set:
                raise FaultAt((*at, key), message)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed here, not true or false")
    return value


def _printable(name: str) -> str:
    # Joiners are parts of words.
    if not name.strip() or not name.replace("\u200c", "").replace("\u200d", "").isprintable():
        raise ValueError("a name must be printable text on one line")
    return name.strip()


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone ({suggest(name, available_timezones())})") from None
    return name


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path | None = (info.context or {}).get("folder")
    return folder / path.expanduser() if folder else path


# No quantity of a station comes near this bound, and squares and cubes of it stay finite.
Number = Annotated[float, BeforeValidator(_not_boolean), Field(ge=-1e12, le=1e12)]
Positive = Annotated[Number, Field(ge=1e-9)]
NonNegative = Annotated[Number, Field(ge=0)]
Name = Annotated[str, Field(max_length=80), AfterValidator(_printable)]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]


class Secret(Section):
    """Where a password or token is kept. The station file never holds the secret itself."""

    env: str | None = None
    file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_inline(cls, value: Any) -> Any:
        if not isinstance(value, dict | Secret):
            raise ValueError("a secret may not stand in the station file; write {env: NAME} or {file: PATH}")
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self

    def reveal(self) -> str:
        if self.file is not None:
            try:
                return self.file.read_text(encoding="utf-8-sig").strip()
            except OSError as error:
                raise InputError(f"{self.file}: cannot read the secret: {error.strerror}") from None
            except UnicodeError:
                raise InputError(f"{self.file}: cannot read the secret: save the file as UTF-8") from None
        value = os.environ.get(self.env or "")
        if not value:
            raise InputError(f"the environment variable {self.env} is not set; it should hold a secret")
        return value


def secrets_in(value: object) -> Iterator[Secret]:
    """Every secret that a section refers to, however deep."""
    if isinstance(value, Secret):
        yield value
    elif isinstance(value, BaseModel | dict | tuple | list):
        named = vars(value) if isinstance(value, BaseModel) else value
        for part in named.values() if isinstance(named, dict) else named:
            if part is not None and type(part) not in (str, int, float, bool):
                yield from secrets_in(part)
