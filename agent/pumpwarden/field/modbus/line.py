"""One Modbus server, gateway or serial line, shared by every unit behind it."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic

from pumpwarden.field.modbus.connection import Connection, HungUp, NoAnswer, framing
from pumpwarden.field.modbus.frames import Sifter
from pumpwarden.field.modbus.late_replies import LateReplies, marker_count, shape
from pumpwarden.field.modbus.requests import confirms, read_request, values_in, write_request
from pumpwarden.station.devices import DeviceSpec, Table

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
GATEWAY_EXCEPTIONS = {
    10: "the gateway has no path to it; the gateway is misconfigured or overloaded",
    11: "the gateway cannot reach it",
}
# Units on a serial line tell frames apart by a silence of 3.5 characters, and of at least 1.75 ms.
FRAME_GAP_BITS, LEAST_FRAME_GAP_S = 38.5, 0.00175
# After so many connections in a row that the other end closed after one reply, each request gets its own.
ONE_REPLY_EACH = 2


class Refused(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({EXCEPTIONS.get(code, 'see its manual')})")
        self.code = code


class OutOfStep(NoAnswer):
    """A reply has the length of another read's."""


class Line:
    def __init__(self, spec: DeviceSpec) -> None:
        self._spec, self._sifter = spec, Sifter(framing(spec))
        self._numbered = framing(spec) == "socket"  # Whether its frames carry a transaction id.
        self._connection: Connection | None = None
        self._turn = asyncio.Lock()
        self._late: defaultdict[int, LateReplies] = defaultdict(LateReplies)
        self._gap_s = max(FRAME_GAP_BITS / spec.baud, LEAST_FRAME_GAP_S) if spec.serial_port else 0.0
        self._silences = self._closed_after_one = 0
        self._lack_single_writes: set[tuple[int, Table]] = set()
        self._ignore_markers: set[tuple[int, int]] = set()
        self._last: tuple[int, tuple[int, Table, Sequence[int]]] | None = None
        self._opened_at, self.users = 0.0, 0

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _abort(self) -> None:
        if self._connection is not None:
            self._connection.abort()
            self._connection = None

    async def _ready(self, device: DeviceSpec) -> Connection:
        connection = self._connection
        if connection is None or not connection.is_open:
            if connection is not None and connection.replies:
                self._closed_after_one = self._closed_after_one + 1 if connection.replies == 1 else 0
            self.close()
            connection = self._connection = Connection(self._spec, self._sifter)
            await connection.open()
            self._opened_at, self._silences = monotonic(), 0
        settling_s = self._opened_at + device.connect_pause_s - monotonic()
        if pause_s := max(settling_s, device.request_pause_s, self._gap_s):
            await asyncio.sleep(pause_s)
        return connection

    async def _ask(self, connection: Connection, device: DeviceSpec, request: bytes) -> bytes:
        try:
            reply = await connection.ask(device.unit_id, request, device.timeout_s)
        except NoAnswer:
            # One silence may be a unit that is off behind a sound gateway. Two suggest a dead connection.
            self._silences += 1
            if self._silences > 1 and connection.is_open and not self._spec.serial_port:
                self._abort()
            raise
        self._silences = 0
        if self._closed_after_one >= ONE_REPLY_EACH:
            self.close()  # Or a write could be lost on a connection that is closing.
        if reply[0] & 0x80:
            if reply[1] in GATEWAY_EXCEPTIONS:
                raise NoAnswer(GATEWAY_EXCEPTIONS[reply[1]])
            raise Refused(reply[1])
        return reply

    async def read(self, device: DeviceSpec, table: Table, address: int, count: int) -> Sequence[int]:
        """A read is sent again only if the other end closed a connection on which it had been answering."""
        unit_id, wanted, hang_ups = device.unit_id, shape(table, count), 0
        async with self._turn:
            while True:
                try:
                    while wanted in self._late[unit_id]:
                        await self._read_marker(device, table, address, count)
                    words = await self._read(device, table, address, count)
                    if not self._numbered:
                        await self._rule_out_a_repeat(device, table, address, count, words)
                    return words
                except HungUp:
                    if (hang_ups := hang_ups + 1) > ONE_REPLY_EACH + 1:
                        raise

    async def _read_marker(self, device: DeviceSpec, table: Table, address: int, count: int) -> None:
        """A read of another length than `count`. Its reply shows that no older one is on its way."""
        with suppress(Refused):
            await self._read(device, table, min(address, 65_520), marker_count(table, count))

    async def _rule_out_a_repeat(
        self, device: DeviceSpec, table: Table, address: int, count: int, words: Sequence[int]
    ) -> None:
        """A reply just like the last may be that one again. The true one then answers a read of another length."""
        before, self._last = self._last, (address, (device.unit_id, table, words))
        alike = before and before[0] != address and before[1] == self._last[1]
        if alike and (device.unit_id, address) not in self._ignore_markers:
            try:
                await self._read_marker(device, table, address, count)
            except OutOfStep:
                raise NoAnswer("it sent a reply twice; set request_pause_s to let the second pass") from None
            except NoAnswer:
                self._ignore_markers.add((device.unit_id, address))

    async def _read(self, device: DeviceSpec, table: Table, address: int, count: int) -> Sequence[int]:
        connection, late, wanted = await self._ready(device), self._late[device.unit_id], shape(table, count)
        late.asked(wanted, device.timeout_s)
        try:
            reply = await self._ask(connection, device, read_request(table, address, count))
        except Refused:
            late.refused()
            raise
        words = values_in(table, reply)
        if shape(table, len(words)) != wanted:
            enron = "; Enron Modbus, with 32 bits in a register, is not supported" * (len(words) == 2 * count)
            raise OutOfStep(f"its reply holds {len(words)} values where {count} were asked for{enron}")
        late.answered(wanted)
        return words

    async def write(self, device: DeviceSpec, table: Table, address: int, words: list[int]) -> None:
        """Never repeated, but for a function that the device has said it lacks."""
        if self._sifter.echoes is None and not self._numbered:
            # Only a read shows whether the line echoes, and an echo would confirm a write.
            with suppress(Refused):
                await self.read(device, table, address, len(words))
        lacking = device.always_function_15 if table == "coil" else device.always_function_16
        if len(words) == 1 and not lacking and (device.unit_id, table) not in self._lack_single_writes:
            try:
                return await self._write(device, table, address, words, single=True)
            except Refused as refusal:
                if refusal.code != 1:
                    raise
        await self._write(device, table, address, words, single=False)
        if len(words) == 1:
            self._lack_single_writes.add((device.unit_id, table))
        return None

    async def _write(
        self, device: DeviceSpec, table: Table, address: int, words: list[int], single: bool
    ) -> None:
        request = write_request(table, address, words, single)
        async with self._turn:
            try:
                reply = await self._ask(await self._ready(device), device, request)
            except (NoAnswer, asyncio.CancelledError):
                self._abort()
                raise
        if not confirms(request, reply):
            raise NoAnswer("it confirmed another write than the one asked for")
