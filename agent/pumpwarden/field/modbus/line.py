"""One connection to a Modbus server, gateway or serial line, shared by every unit behind it."""

from __future__ import annotations

import asyncio
import socket
import struct
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from pumpwarden.field.modbus.late_replies import LateReplies, marker_count, shape
from pumpwarden.station.devices import DeviceSpec, Table

EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
GATEWAY_EXCEPTIONS = (10, 11)
# Units on a serial line tell frames apart by a silence of 3.5 characters, and of at least 1.75 ms.
FRAME_GAP_BITS, LEAST_FRAME_GAP_S = 38.5, 0.00175

Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]


class LineDown(Exception):
    """There is no connection."""


class NoAnswer(Exception):
    """The unit gave no reply, or one that does not fit the request. Its true reply may still be on its way."""


class Refused(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code} ({EXCEPTIONS.get(code, 'see its manual')})")
        self.code = code


def _ignore_malformed_replies(client: ModbusBaseClient) -> None:
    """pymodbus lets them raise in the event loop, which would log a traceback for each. They now time out."""
    receive = client.ctx.callback_data

    def tolerant(data: bytes, addr: Any = None) -> int:
        try:
            return receive(data, addr)
        except ModbusException:
            return len(data)

    client.ctx.callback_data = tolerant  # type: ignore[method-assign]


class Line:
    def __init__(self, spec: DeviceSpec) -> None:
        self._spec = spec
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()
        self._late: defaultdict[int, LateReplies] = defaultdict(LateReplies)
        self._serial = spec.protocol == "modbus_rtu"
        self._gap_s = max(FRAME_GAP_BITS / spec.baud, LEAST_FRAME_GAP_S) if self._serial else 0.0
        self._connected_at = 0.0
        self._silences = 0
        self.users = 0

    def _new_client(self) -> ModbusBaseClient:
        # With its defaults pymodbus repeats an unanswered write three times, and reconnects by itself.
        spec = self._spec
        if self._serial:
            return AsyncModbusSerialClient(
                str(spec.serial_port),
                baudrate=spec.baud,
                parity=spec.parity[0].upper(),
                stopbits=spec.stop_bits,
                timeout=spec.timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        framer = FramerType.SOCKET if spec.protocol == "modbus_tcp" else FramerType.RTU
        return AsyncModbusTcpClient(
            spec.host, port=spec.port, framer=framer, timeout=spec.timeout_s, retries=0, reconnect_delay=0
        )

    async def _connected(self) -> ModbusBaseClient:
        if self._client is None or not self._client.connected:
            self.close()
            client = self._client = self._new_client()
            _ignore_malformed_replies(client)
            try:
                connected = await client.connect()
            except Exception as error:  # A serial port fails with errors of termios and pyserial too.
                raise LineDown(f"cannot open {self._spec.endpoint}: {error}") from None
            if not connected:
                raise LineDown(f"cannot connect to {self._spec.endpoint}")
            self._connected_at, self._silences = monotonic(), 0
        return self._client

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _abort(self) -> None:
        """An ordinary close would let the kernel deliver a stuck write minutes later, when the cable is back."""
        if self._client is not None and self._client.connected and not self._serial:
            with suppress(OSError):
                connection = self._client.ctx.transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    async def _ready(self, device: DeviceSpec) -> ModbusBaseClient:
        client = await self._connected()
        client.ctx.comm_params.timeout_connect = device.timeout_s
        settling_s = self._connected_at + device.connect_pause_s - monotonic()
        if pause_s := max(settling_s, device.request_pause_s, self._gap_s):
            await asyncio.sleep(pause_s)
        return client

    async def _ask(self, client: ModbusBaseClient, device: DeviceSpec, request: Request) -> ModbusPDU:
        try:
            reply = await request(client)
        except (ModbusException, OSError) as error:
            # One silence may be a unit that is off behind a sound gateway. Two suggest a dead connection.
            self._silences += 1
            if isinstance(error, OSError) or (self._silences > 1 and not self._serial):
                self._abort()
            raise NoAnswer(f"no reply within {device.timeout_s:g} s") from None
        self._silences = 0
        if reply.isError():
            if reply.exception_code in GATEWAY_EXCEPTIONS:
                raise NoAnswer("the gateway cannot reach it")
            raise Refused(reply.exception_code)
        return reply

    async def read(self, device: DeviceSpec, table: Table, address: int, count: int) -> Sequence[int]:
        wanted, late = shape(table, count), self._late[device.unit_id]
        async with self._turn:
            while wanted in late:
                with suppress(Refused):
                    await self._read(device, table, min(address, 65_520), marker_count(table, count))
            return await self._read(device, table, address, count)

    async def _read(self, device: DeviceSpec, table: Table, address: int, count: int) -> Sequence[int]:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if table in ("holding", "input"):
                read = client.read_holding_registers if table == "holding" else client.read_input_registers
            else:
                read = client.read_coils if table == "coil" else client.read_discrete_inputs
            return read(address, count=count, device_id=device.unit_id)

        client, late, wanted = await self._ready(device), self._late[device.unit_id], shape(table, count)
        late.asked(wanted, device.timeout_s)
        try:
            reply = await self._ask(client, device, request)
        except Refused:
            late.refused()
            raise
        words: Sequence[int] = reply.registers if table in ("holding", "input") else reply.bits
        if shape(table, len(words)) != wanted:
            raise NoAnswer(f"its reply holds {len(words)} values where {count} were asked for")
        late.answered(wanted)
        return words

    async def write(self, device: DeviceSpec, table: Table, address: int, words: list[int]) -> None:
        single = len(words) == 1 and not device.always_function_16

        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            if table == "coil":
                return client.write_coil(address, bool(words[0]), device_id=device.unit_id)
            if single:
                return client.write_register(address, words[0], device_id=device.unit_id)
            return client.write_registers(address, words, device_id=device.unit_id)

        async with self._turn:
            try:
                reply = await self._ask(await self._ready(device), device, request)
            except (NoAnswer, asyncio.CancelledError):
                self._abort()
                raise
        if table == "coil":
            confirmed = reply.bits[:1] == [bool(words[0])]
        else:
            confirmed = reply.registers == words if single else reply.count == len(words)
        if reply.address != address or not confirmed:
            raise NoAnswer("it confirmed another write than the one asked for")
