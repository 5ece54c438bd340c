"""Polls and writes one station's units on one Modbus line."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from time import monotonic

from pumpwarden.field.link import LONGEST_RECONNECT_S, Now, Trace, back_off_s
from pumpwarden.field.modbus.blocks import Block, coalesce
from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.modbus.connection import LineDown, NoAnswer
from pumpwarden.field.modbus.drive import ControlWord, unmet_requirement
from pumpwarden.field.modbus.line import Line, Refused
from pumpwarden.field.modbus.scaled import read_scaled
from pumpwarden.field.values import Channel, WriteError
from pumpwarden.station.devices import DeviceSpec
from pumpwarden.station.drives import Requirement
from pumpwarden.station.signals import Quality, Reading

_RETRY_AT = attrgetter("retry_at")


def _hex(words: Sequence[int]) -> str:
    return " ".join(f"{word:04X}" for word in words)


@dataclass(slots=True)
class _Unit:
    name: str
    spec: DeviceSpec
    blocks: list[Block]
    scaled: list[Channel]
    signals: list[str]
    checked: tuple[Requirement, ...]  # Without these, its registers mean something else.
    failures: int = 0
    retry_at: float = 0.0
    cause: str = ""


class ModbusLink:
    def __init__(self, line: Line, devices: dict[str, DeviceSpec], channels: list[Channel], now: Now) -> None:
        self._line, self._now = line, now
        line.users += 1
        self._units = {}
        for name, spec in devices.items():
            read = [channel for channel in channels if channel.spec.device == name and channel.polled]
            scaled = [channel for channel in read if channel.spec.scale_address is not None]
            blocks = coalesce([each for each in read if each not in scaled], spec.max_gap, spec.max_registers)
            checked = tuple(required for required in spec.requires if required.for_readings)
            self._units[name] = _Unit(name, spec, blocks, scaled, [channel.name for channel in read], checked)
        self._control_words = {c.name: ControlWord(c.spec.sequence) for c in channels if c.spec.sequence}
        self._codecs = {c.name: Codec(c.spec, c.kind) for c in channels if c.kind.written}
        self.readings = {c.name: Reading(None, "no_link", 0.0) for c in channels if c.polled}
        self.outages: dict[str, str] = {}
        self.traces: dict[str, Trace] | None = None

    @property
    def healthy(self) -> bool:
        return not self.outages or any(not unit.failures for unit in self._units.values())

    async def poll(self, answered: Callable[[], None]) -> None:
        units = self._units.values()
        due = []
        if self.outages:
            due = sorted(
                (unit for unit in units if unit.failures and unit.retry_at <= monotonic()), key=_RETRY_AT
            )
        for unit in units:
            if not unit.failures:
                await self._poll(unit)
        answered()
        # Units that were silent come last, and a round stops at the first that still is, so that its
        # time-out costs the others as little as possible.
        for unit in due:
            if not await self._poll(unit):
                break

    async def _poll(self, unit: _Unit) -> bool:
        try:
            if unit.checked and (obstacle := await unmet_requirement(self._line, unit.spec, unit.checked)):
                raise NoAnswer(obstacle)
            for channel in unit.scaled:
                await self._read_scaled(unit, channel)
            at = 0
            while at < len(unit.blocks):
                if parts := await self._read(unit, unit.blocks[at]):
                    unit.blocks[at : at + 1] = parts
                else:
                    at += 1
        except (NoAnswer, LineDown) as error:
            self._fail(unit, error)
            return False
        if unit.failures:
            unit.failures = 0
            self._report()
        return True

    async def _read(self, unit: _Unit, block: Block) -> list[Block]:
        """Gives smaller blocks to read instead, where the device refuses this one."""
        began = monotonic()
        try:
            words = await self._line.read(unit.spec, block.table, block.address, block.count)
        except Refused as refusal:
            if refusal.code in (2, 3) and (parts := block.split()):
                return parts
            for member in block.members:
                self._set(member.name, None, "bad", Trace("", monotonic() - began, str(refusal)))
            return []
        time, readings = self._now(), self.readings
        is_bits = block.table in ("coil", "discrete")
        for member in block.members:
            if (own := words[member.place]) != member.words:
                raw = own[0] if is_bits else member.codec.decode(own)
                (member.value, member.quality), member.words = member.channel.value(raw), own
            # Reading(...) is a Python function around this call, and takes as long as the decoding.
            readings[member.name] = tuple.__new__(Reading, (member.value, member.quality, time))
            if self.traces is not None:
                self.traces[member.name] = Trace(str(own[0]) if is_bits else _hex(own), monotonic() - began)
        return []

    async def _read_scaled(self, unit: _Unit, channel: Channel) -> None:
        began = monotonic()
        try:
            raw, words = await read_scaled(self._line, unit.spec, channel)
        except Refused as refusal:
            self._set(channel.name, None, "bad", Trace("", monotonic() - began, str(refusal)))
        else:
            self._set(channel.name, *channel.value(raw), Trace(_hex(words), monotonic() - began))

    def _set(self, name: str, value: float | None, quality: Quality, trace: Trace) -> None:
        self.readings[name] = Reading(value, quality, self._now())
        if self.traces is not None:
            self.traces[name] = trace

    def _fail(self, unit: _Unit, error: Exception) -> None:
        line_down = isinstance(error, LineDown)
        for each in self._units.values() if line_down else [unit]:
            each.failures += 1
            wait_s = back_off_s(each.failures)
            each.retry_at = monotonic() + (min(wait_s, LONGEST_RECONNECT_S) if line_down else wait_s)
            each.cause = str(error)
            for name in each.signals:
                self._set(name, None, "no_link", Trace("", 0.0, each.cause))
        self._report()

    def _report(self) -> None:
        """All units of a line that fall silent together are one outage."""
        silent = {unit.name: unit for unit in self._units.values() if unit.failures}
        self.outages.clear()
        if len(silent) == len(self._units) > 1:
            causes = {unit.cause: unit.name for unit in silent.values()}
            named = "; ".join(f"{name}: {cause}" for cause, name in causes.items())
            self.outages[next(iter(silent.values())).spec.endpoint] = (
                named if len(causes) > 1 else next(iter(causes))
            )
        else:
            self.outages.update({name: unit.cause for name, unit in silent.items()})

    async def put(self, channel: Channel, value: float) -> None:
        unit, spec = self._units[channel.spec.device], channel.spec
        if unit.failures:
            raise WriteError(f"{unit.name} is not answering")
        try:
            if (required := unit.spec.requires) and (
                obstacle := await unmet_requirement(self._line, unit.spec, required)
            ):
                raise WriteError(f"{unit.name}: {obstacle}")
            if control_word := self._control_words.get(channel.name):
                words = [await control_word.next(self._line, unit.spec, bool(value))]
            else:
                words = self._codecs[channel.name].encode(channel.raw(value))
            await self._line.write(unit.spec, spec.table, spec.address, words)
        except Refused as refusal:
            raise WriteError(f"{unit.name} refused it with {refusal}") from None
        except (NoAnswer, LineDown) as error:
            # It may or may not have arrived. The next cycle reads what happened, and decides afresh.
            self._fail(unit, error)
            raise WriteError(f"{unit.name}: {error}") from None

    async def close(self) -> None:
        self._line.users -= 1
        if not self._line.users:
            self._line.close()
            await asyncio.sleep(0)
