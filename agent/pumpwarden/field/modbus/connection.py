"""One open socket or serial port, on which one request at a time is answered, or fails with its cause."""

from __future__ import annotations

import asyncio
import errno
import math
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from pumpwarden.field.modbus.frames import Framing, Sifter
from pumpwarden.field.modbus.serialport import SerialPort
from pumpwarden.station.devices import DeviceSpec

LATE_S, MOST_EXTENSIONS = 0.02, 4

_FRAMERS = {"socket": FramerSocket, "rtu": FramerRTU, "ascii": FramerAscii}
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


class _Deadline:
    """A time-out that is not held against the device while the agent itself is behind.

    A timer that comes late shows a busy loop, in which the reply may be waiting unread. Nearly every request is
    answered in time, so the timer is not set anew for each: when it rings, it finds out what is due by then.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._expire: Callable[[], None] | None = None
        self._due, self._rings_at, self._extensions = 0.0, math.inf, 0

    def start(self, seconds: float, expire: Callable[[], None]) -> None:
        self._due, self._expire, self._extensions = self._loop.time() + seconds, expire, MOST_EXTENSIONS
        if self._due < self._rings_at:
            self._set_timer()

    def stop(self) -> None:
        self._expire = None

    def _set_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._rings_at = self._loop.call_at(self._due, self._ring), self._due

    def _ring(self) -> None:
        now, rang_for = self._loop.time(), self._rings_at
        self._timer, self._rings_at = None, math.inf
        if self._expire is None:
            return
        if self._due > rang_for:
            self._set_timer()
        elif now - self._due >= LATE_S and self._extensions:
            self._due, self._extensions = now + LATE_S, self._extensions - 1
            self._set_timer()
        else:
            self._expire()


class Connection(asyncio.Protocol, asyncio.DatagramProtocol):
    """pymodbus encodes and frames each request, and asyncio carries it.

    pymodbus's clients are not used. They do not say why a connection failed, cannot discard a write that is stuck
    in a socket, and reconnect unasked.
    """

    def __init__(self, spec: DeviceSpec, sifter: Sifter) -> None:
        self._spec, self._sifter = spec, sifter
        self._loop, self._deadline = asyncio.get_running_loop(), _Deadline()
        self._framer = _FRAMERS[framing(spec)](DecodePDU(False))
        self._transport: asyncio.BaseTransport | None = None
        self._send: Callable[[bytes], None]
        self._waiting: asyncio.Future[bytes | None] | None = None
        self._transaction = self.replies = 0

    @property
    def is_open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    async def _connect(self) -> None:
        spec, loop = self._spec, self._loop
        if spec.serial_port:
            port = SerialPort(spec.serial_port, spec, self)
            self._transport, self._send = port, port.write
        elif spec.protocol.endswith("udp"):
            udp, _ = await loop.create_datagram_endpoint(lambda: self, remote_addr=(spec.host, spec.port))
            self._transport, self._send = udp, udp.sendto
        else:
            tcp, _ = await loop.create_connection(lambda: self, spec.host, spec.port)
            self._transport, self._send = tcp, tcp.write

    async def open(self) -> None:
        spec = self._spec
        try:
            async with asyncio.timeout(None) as timeout:
                self._deadline.start(spec.timeout_s, partial(timeout.reschedule, 0))
                await self._connect()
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
        finally:
            self._deadline.stop()

    def data_received(self, data: bytes) -> None:
        if reply := self._sifter.heard(data):
            self._answer(reply)

    def datagram_received(self, data: bytes, addr: object) -> None:
        self.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.error_received(ConnectionResetError())

    def error_received(self, exc: Exception) -> None:
        if self._waiting is not None and not self._waiting.done():
            self._waiting.set_exception(exc)

    def _answer(self, reply: bytes | None = None) -> None:
        if self._waiting is not None and not self._waiting.done():
            self._waiting.set_result(reply)

    async def ask(self, unit_id: int, request: bytes, timeout_s: float) -> bytes:
        """Takes and gives a PDU. Raises NoAnswer or LineDown."""
        self._transaction = self._transaction % 0xFFFF + 1
        frame = self._framer.encode(request, unit_id, self._transaction)
        self._sifter.sent(frame)
        self._waiting = self._loop.create_future()
        self._deadline.start(timeout_s, self._answer)
        try:
            if not self.is_open:
                raise ConnectionResetError
            self._send(frame)
            reply = await self._waiting
        except OSError as error:
            self.abort()
            raise self._lost(error) from None
        finally:
            self._waiting = None
            self._deadline.stop()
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
        if self._transport is not None:
            self._transport.close()

    def abort(self) -> None:
        """An ordinary close would let the kernel deliver a stuck write minutes later, when the cable is back."""
        if self._transport and self.is_open and not self._spec.serial_port:
            with suppress(OSError):
                connection = self._transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()
