"""One open socket or serial port, on which one request at a time is answered, or fails with its cause."""

from __future__ import annotations

import asyncio
import errno
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pymodbus import FramerType
from pymodbus.client import (
    AsyncModbusSerialClient,
    AsyncModbusTcpClient,
    AsyncModbusUdpClient,
    ModbusBaseClient,
)
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from pumpwarden.field.modbus.frames import Framing, Sifter
from pumpwarden.station.devices import DeviceSpec

Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]

_TAKEN = "another master may hold its only connection"
_IN_USE = "another program has locked the port; stop it, or share the line through a gateway"
_CAUSES = {
    errno.ENOENT: "there is no such port; check its name, and that the adapter is plugged in",
    errno.EACCES: "this user may not open the port; add it to the port's group, often dialout",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.ECONNREFUSED: f"it refuses the connection; the port may be wrong, or {_TAKEN}",
    errno.ECONNRESET: f"it reset the connection; {_TAKEN}",
    errno.EHOSTUNREACH: "there is no route to that host",
    errno.ENETUNREACH: "there is no route to that network",
}


class LineDown(Exception):
    """There is no connection."""


class NoAnswer(Exception):
    """The unit gave no reply, or one that does not fit the request. Its true reply may still be on its way."""


class HungUp(NoAnswer):
    """The other end closed a connection on which it had been answering."""


def framing(spec: DeviceSpec) -> Framing:
    return "ascii" if "ascii" in spec.protocol else "rtu" if "rtu" in spec.protocol else "socket"


def _read_port(descriptor: int, size: int) -> bytes:
    """pyserial's own read uses select(), which fails once a fleet has more than 1,024 files open."""
    from serial import SerialException

    try:
        if data := os.read(descriptor, size):
            return data
    except BlockingIOError:
        return b""
    except OSError as error:
        raise SerialException(str(error)) from None
    raise SerialException("the port is ready and gives nothing, as it does when it is unplugged")


class Connection:
    def __init__(self, spec: DeviceSpec, sifter: Sifter) -> None:
        self._spec, self._sifter, self._asking = spec, sifter, False
        self.replies = 0
        # With its defaults pymodbus repeats an unanswered write three times, and reconnects by itself.
        options: dict[str, Any] = {"timeout": spec.timeout_s, "retries": 0, "reconnect_delay": 0}
        options |= {
            "framer": FramerType(framing(spec)),
            "trace_packet": self._traced,
            "trace_connect": self._changed,
        }
        self._client: ModbusBaseClient
        if spec.serial_port:
            # A virtual port has no parity or word length, and may refuse to be given one.
            if not os.path.realpath(spec.serial_port).startswith("/dev/pts/"):
                options |= {"parity": spec.parity[0].upper(), "bytesize": spec.data_bits}
            self._client = AsyncModbusSerialClient(
                spec.serial_port, baudrate=spec.baud, stopbits=spec.stop_bits, **options
            )
        else:
            kind = AsyncModbusUdpClient if spec.protocol.endswith("udp") else AsyncModbusTcpClient
            self._client = kind(spec.host, port=spec.port, **options)
        context = self._client.ctx
        self._decode = context.callback_data
        context.callback_data = self._received  # type: ignore[method-assign]
        context.error_received = self._fail  # type: ignore[method-assign]

    @property
    def is_open(self) -> bool:
        return self._client.connected

    async def open(self) -> None:
        """As pymodbus's own `connect`, which keeps the cause to itself."""
        spec, context = self._spec, self._client.ctx
        try:
            async with asyncio.timeout(spec.timeout_s):
                context.transport, _ = await context.call_create()
            if spec.serial_port:
                port = context.transport.sync_serial
                port.read = partial(_read_port, port.fileno())
        except TimeoutError:
            raise LineDown(
                f"cannot connect to {spec.endpoint}: no answer within {spec.timeout_s:g} s"
            ) from None
        except Exception as error:  # A serial port fails with errors of termios and pyserial too.
            cause = _CAUSES.get(getattr(error, "errno", None) or 0, str(error))
            cause = "its name is not known" if isinstance(error, socket.gaierror) else cause
            raise LineDown(
                f"cannot {'open' if spec.serial_port else 'connect to'} {spec.endpoint}: {cause}"
            ) from None

    def _traced(self, sending: bool, data: bytes) -> bytes:
        if sending:
            self._sifter.sent(data)
        return data

    def _received(self, data: bytes, addr: Any = None) -> int:
        if reply := self._sifter.heard(data):
            with suppress(ModbusException):  # A malformed reply times out.
                self._decode(reply, addr)
        return len(data)

    def _changed(self, connected: bool) -> None:
        if not connected:
            self._fail(ConnectionResetError())

    def _fail(self, error: Exception) -> None:
        if self._asking and not (waiting := self._client.ctx.response_future).done():
            waiting.set_exception(error)

    async def ask(self, request: Request, timeout_s: float) -> ModbusPDU:
        """Raises NoAnswer or LineDown."""
        self._client.ctx.comm_params.timeout_connect, self._asking = timeout_s, True
        try:
            if not self.is_open:  # pymodbus would open another by itself.
                raise ConnectionResetError
            reply = await request(self._client)
        except OSError as error:
            self.abort()
            raise self._lost(error) from None
        except ModbusException:
            raise NoAnswer(self._sifter.cause() or self._silence(timeout_s)) from None
        finally:
            self._asking = False
        self.replies += 1
        return reply

    def _lost(self, error: OSError) -> Exception:
        endpoint = self._spec.endpoint
        if self._spec.serial_port:
            return LineDown(f"{endpoint} has failed; its adapter may have been unplugged")
        if isinstance(error, ConnectionRefusedError):
            return LineDown(f"nothing listens at {endpoint}; check the port")
        if self.replies:
            return HungUp("it closed the connection instead of answering")
        return NoAnswer(self._sifter.cause() or f"it took the connection and closed it unanswered; {_TAKEN}")

    def _silence(self, timeout_s: float) -> str:
        silence = f"no reply within {timeout_s:g} s"
        if self._sifter.only_echo:
            return f"{silence}, but for the adapter's echo of the request"
        if self._sifter.echoes is None and self._spec.protocol.endswith("tcp"):
            return f"{silence}, nor ever; the unit_id or the protocol may be wrong, or {_TAKEN}"
        return silence

    def close(self) -> None:
        self._client.close()

    def abort(self) -> None:
        """An ordinary close would let the kernel deliver a stuck write minutes later, when the cable is back."""
        if self.is_open and not self._spec.serial_port:
            with suppress(OSError):
                connection = self._client.ctx.transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()
