"""A serial port as an asyncio transport.

pyserial opens and locks it. Its own reading and writing use select(), which fails once a fleet has more than 1,024
files open.
"""

from __future__ import annotations

import asyncio
import os

import serial

from pumpwarden.station.devices import DeviceSpec


class SerialPort(asyncio.Transport):
    def __init__(self, path: str, spec: DeviceSpec, protocol: asyncio.Protocol) -> None:
        super().__init__()
        # A virtual port has no parity or word length, and may refuse to be given one.
        virtual = os.path.realpath(path).startswith("/dev/pts/")
        options = {} if virtual else {"parity": spec.parity[0].upper(), "bytesize": spec.data_bits}
        self._port = serial.serial_for_url(
            path, spec.baud, stopbits=spec.stop_bits, exclusive=True, **options
        )
        self._loop, self._protocol = asyncio.get_running_loop(), protocol
        self._loop.add_reader(self._port.fileno(), self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._port.fileno(), 1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._protocol.data_received(data)
        else:  # A port that is ready and gives nothing has been unplugged.
            self.close()
            self._protocol.connection_lost(None)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        """Nothing is kept to be sent later. The kernel has room for many frames, unless the port has failed."""
        if os.write(self._port.fileno(), data) < len(data):
            raise BlockingIOError

    def is_closing(self) -> bool:
        return not self._port.is_open

    def close(self) -> None:
        if self._port.is_open:
            self._loop.remove_reader(self._port.fileno())
            self._port.close()
