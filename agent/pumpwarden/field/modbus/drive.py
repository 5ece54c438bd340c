"""Commanding a drive directly. What it is told follows from registers read just before, never from a poll."""

from __future__ import annotations

from collections.abc import Iterable

from pumpwarden.field.modbus.line import Line, Refused
from pumpwarden.field.values import WriteError
from pumpwarden.station.devices import DeviceSpec
from pumpwarden.station.drives import Requirement, Sequence

NO_STATUS = 0xFFFF


async def unmet_requirement(
    line: Line, device: DeviceSpec, requirements: Iterable[Requirement]
) -> str | None:
    """What is wrong with the device's settings, if anything is."""
    for required in requirements:
        place = f"register {required.address} ({required.label})"
        try:
            (found,) = await line.read(device, "holding", required.address, 1)
        except Refused as refusal:
            return f"{place} must be checked first, but reading it gave {refusal}"
        if found not in required.allowed:
            return f"{place} is {found}; {required.remedy}"
    return None


class ControlWord:
    """Takes one step of a start each cycle, and never goes back until a stop is asked for.

    So a running drive is given only its run word, and a status that lags or flickers cannot undo a start.
    """

    def __init__(self, sequence: Sequence) -> None:
        self._sequence = sequence
        self._step = 0

    async def next(self, line: Line, device: DeviceSpec, run: bool) -> int:
        sequence = self._sequence
        if not run:
            self._step = 0
            return sequence.stop
        if self._step < len(sequence.start) - 1:
            (status,) = await line.read(device, "holding", sequence.status_address, 1)
            if status == NO_STATUS:
                raise WriteError("the drive gives no status, so it may be running already")
            self._step = max(self._step, sequence.step_for(status))
        return sequence.start[self._step].write
