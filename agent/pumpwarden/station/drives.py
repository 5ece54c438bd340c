"""A drive's start and stop logic as data, and the settings that it must have before it is written to."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from pumpwarden.station.base import FaultAt, Section


def _hexadecimal(value: Any) -> Any:
    if not (isinstance(value, str) and value.lower().startswith(("0x", "16#"))):
        return value
    try:
        return int(value.removeprefix("16#"), 16)
    except ValueError:
        raise ValueError(f"{value[:60]!r} is not a hexadecimal number (write it like 0x047F)") from None


def _on_the_wire(value: Any) -> Any:
    if len(text := str(value)) == 6 and text.isdecimal() and text[0] in "34" and int(text[1:]):
        table = "holding" if text[0] == "4" else "input"
        raise ValueError(f"{text} is a manual's number (write table: {table}, address: {int(text[1:]) - 1})")
    return _hexadecimal(value)


Integer = Annotated[int, BeforeValidator(_hexadecimal)]
Word = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_hexadecimal)]
Address = Annotated[int, Field(ge=0, le=0xFFFF), BeforeValidator(_on_the_wire)]
Label = Annotated[str, Field(max_length=200, description="The vendor's name and unit")]


class State(Section):
    """It holds where the bits of the status word that are in `mask` equal `value`."""

    mask: Word
    value: Word

    def holds(self, status: int) -> bool:
        return status & self.mask == self.value

    @model_validator(mode="after")
    def _can_hold(self) -> State:
        if self.value & ~self.mask:
            raise FaultAt(("value",), "it has bits outside the mask, so it could never match")
        return self


class Step(Section):
    write: Word
    when: State | None = Field(None, description="The state that the step before leads to")


class Sequence(Section):
    """What goes into a control word. The last step of `start` also keeps the drive running."""

    status_address: Address
    running: State
    start: Annotated[tuple[Step, ...], Field(min_length=1, max_length=8)]
    stop: Word

    def step_for(self, status: int) -> int:
        """The furthest step that a drive in this state is ready for."""
        if self.running.holds(status):
            return len(self.start) - 1
        return max(at for at, step in enumerate(self.start) if step.when is None or step.when.holds(status))

    @model_validator(mode="after")
    def _in_order(self) -> Sequence:
        for at, step in enumerate(self.start):
            if (step.when is None) != (at == 0):
                raise FaultAt(("start", at), "every step but the first needs `when`, and the first has none")
        if self.stop == self.start[-1].write:
            raise FaultAt(("stop",), "it is the word that runs the drive; check both")
        return self


class Requirement(Section):
    """A holding register that is read before every write, and forbids it unless it is one of `allowed`."""

    label: Label
    address: Address
    allowed: Annotated[tuple[Word, ...], Field(min_length=1)]
    remedy: str
    for_readings: bool = Field(False, description="Whether it is also read before every poll")
