"""One open socket or serial port, on which one request at a time is answered, or fails with its cause."""

from __future__ import annotations

import asyncio
import errno
import os
import socket
import struct
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from pymodbus import FramerType
from pymodbus.client import (
    AsyncModbusSerialClient,
    AsyncModbusTcpClient,
    AsyncModbusUdpClient,
    ModbusBaseClient,
)

from pumpwarden.field.modbus.frames import Framing, Sifter
from pumpwarden.station.devices import DeviceSpec

LATE_S, REPRIEVES = 0.02, 4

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


class _Deadline:
    """A time-out that is not held against the device while the agent itself is behind.

    A timer that comes late shows a busy loop, in which the reply may be waiting unread.
    """

    __slots__ = ("_due", "_expire", "_handle", "_loop", "_reprieves")

    def __init__(self, seconds: float, expire: Callable[[], None]) -> None:
        self._loop, self._expire, self._reprieves = asyncio.get_running_loop(), expire, REPRIEVES
        self._due, self._handle = self._loop.time() + seconds, self._loop.call_later(seconds, self._ring)

    def _ring(self) -> None:
        now = self._loop.time()
        if now - self._due < LATE_S or not self._reprieves:
            self._expire()
        else:
            self._reprieves -= 1
            self._due, self._handle = now + LATE_S, self._loop.call_later(LATE_S, self._ring)

    def close(self) -> None:
        self._handle.cancel()


class Connection:
    """pymodbus opens it and frames each request. Its own transactions are not used: they repeat an unanswered
    write, reconnect unasked, and cost more than all the checks made here.
    """

    def __init__(self, spec: DeviceSpec, sifter: Sifter) -> None:
        self._spec, self._sifter = spec, sifter
        self._waiting: asyncio.Future[bytes | None] | None = None
        self.replies = 0
        options: dict[str, Any] = {"timeout": spec.timeout_s, "retries": 0, "reconnect_delay": 0}
        options |= {
            "framer": FramerType(framing(spec)),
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
        context.data_received = context.datagram_received = self._received  # type: ignore[method-assign]
        context.error_received = self._fail  # type: ignore[method-assign]

    @property
    def is_open(self) -> bool:
        transport = self._client.ctx.transport
        return transport is not None and not transport.is_closing()

    async def open(self) -> None:
        """As pymodbus's own `connect`, which keeps the cause to itself."""
        spec, context = self._spec, self._client.ctx
        try:
            async with asyncio.timeout(None) as timeout:
                with closing(_Deadline(spec.timeout_s, partial(timeout.reschedule, 0))):
                    context.transport, _ = await context.call_create()
            if spec.serial_port:
                port = context.transport.sync_serial
                port.read = partial(_read_port, port.fileno())
        except TimeoutError:
            self.close()  # It may have connected just too late, and been closed again unannounced.
            raise LineDown(
                f"cannot connect to {spec.endpoint}: no answer within {spec.timeout_s:g} s"
            ) from None
        except Exception as error:  # A serial port fails with errors of termios and pyserial too.
            cause = _CAUSES.get(getattr(error, "errno", None) or 0, str(error))
            cause = "its name is not known" if isinstance(error, socket.gaierror) else cause
            raise LineDown(
                f"cannot {'open' if spec.serial_port else 'connect to'} {spec.endpoint}: {cause}"
            ) from None

    def _received(self, data: bytes, addr: Any = None) -> None:
        if reply := self._sifter.heard(data):
            self._answer(reply)

    def _answer(self, reply: bytes | None = None) -> None:
        if self._waiting is not None and not self._waiting.done():
            self._waiting.set_result(reply)

    def _changed(self, connected: bool) -> None:
        if not connected:
            self._fail(ConnectionResetError())

    def _fail(self, error: Exception) -> None:
        if self._waiting is not None and not self._waiting.done():
            self._waiting.set_exception(error)

    async def ask(self, unit_id: int, request: bytes, timeout_s: float) -> bytes:
        """Takes and gives a PDU. Raises NoAnswer or LineDown."""
        context, loop = self._client.ctx, asyncio.get_running_loop()
        frame = context.framer.encode(request, unit_id, context.getNextTID())
        self._sifter.sent(frame)
        self._waiting, timer = loop.create_future(), _Deadline(timeout_s, self._answer)
        try:
            if not self.is_open:
                raise ConnectionResetError
            context.send(frame)
            reply = await self._waiting
        except OSError as error:
            self.abort()
            raise self._lost(error) from None
        finally:
            self._waiting = None
            timer.close()
        if reply is None:
            raise NoAnswer(self._sifter.cause() or self._silence(timeout_s))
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
            return f"{silence}, nor any since polling began; the unit_id or the protocol may be wrong, or {_TAKEN}"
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
