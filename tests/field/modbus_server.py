"""A Modbus server that misbehaves on request. It is written from the specification, and shares no code."""

import asyncio
import os
import struct
import tty
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

FRAMINGS = ("modbus_tcp", "modbus_rtu_over_tcp", "modbus_rtu")
READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class Request(NamedTuple):
    unit: int
    function: int
    address: int
    count: int
    values: tuple = ()


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


class Pty:
    """This end stays with the test, and `path` is the serial port at the other."""

    def __init__(self, receive):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path = os.ttyname(self._slave)
        asyncio.get_running_loop().add_reader(self._master, lambda: receive(os.read(self._master, 4096)))

    def write(self, data):
        os.write(self._master, data)

    def close(self):
        asyncio.get_running_loop().remove_reader(self._master)
        os.close(self._master)
        os.close(self._slave)


@contextmanager
def null_modem():
    """Two serial ports with a cable between them."""
    with closing(Pty(lambda data: far.write(data))) as near, closing(Pty(near.write)) as far:
        yield near.path, far.path


class Server:
    """`units[unit][table][address]` is its memory; whatever is not there is refused.

    `fault(request, pdu)` gives the reply to send, or None for silence. While `behind`, every reply is held
    until the next request has come, and sent in its place.
    """

    def __init__(self, protocol, units):
        self.protocol, self.units = protocol, units
        self.requests, self.connections, self.port = [], 0, 0
        self.fault = lambda request, pdu: pdu
        self.garble = lambda frame: frame
        self.on_write = lambda request: None
        self.behind = False
        self._held, self._writers, self._tasks = [], [], []

    @property
    def writes(self):
        return [request for request in self.requests if request.function not in READS]

    @property
    def link(self):
        if self.protocol == "modbus_rtu":
            return {"protocol": self.protocol, "serial_port": self._listener.path, "baud": 115_200}
        return {"protocol": self.protocol, "host": "127.0.0.1", "port": self.port}

    async def start(self):
        if self.protocol == "modbus_rtu":
            reader = asyncio.StreamReader()
            self._listener = Pty(reader.feed_data)
            self._tasks.append(asyncio.create_task(self._serve(reader, self._listener)))
        else:
            self._listener = await asyncio.start_server(self._accept, "127.0.0.1", self.port)
            self.port = self._listener.sockets[0].getsockname()[1]
        return self

    async def stop(self):
        self._listener.close()
        for writer in self._writers:
            writer.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader, writer):
        self.connections += 1
        self._writers.append(writer)
        self._tasks.append(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                request = await self._receive(reader)
                self.requests.append(request)
                pdu = self.fault(request, self._answer(request)) if request.unit in self.units else None
                due, self._held = self._held, []
                if pdu is not None:
                    (self._held if self.behind else due).append(self._frame(request.unit, pdu))
                # Like a simple gateway, it sends what the line gives to whichever connection is open now.
                for frame in due:
                    writer.write(self.garble(frame))
                    await asyncio.sleep(0.002 * (len(due) > 1))

    async def _receive(self, reader):
        if self.protocol == "modbus_tcp":
            await reader.readexactly(6)
        frame = await reader.readexactly(6)
        unit, function, address, count = struct.unpack(">BBHH", frame)
        values = ()
        if function == 16:
            frame += await reader.readexactly(1 + 2 * count)
            values = struct.unpack(f">{count}H", frame[7:])
        elif function == 15:
            frame += await reader.readexactly(2)
            values = (frame[7],)
        elif function not in READS:
            values, count = (count,), 1
        if self.protocol != "modbus_tcp":
            assert await reader.readexactly(2) == crc(frame)
        return Request(unit, function, address, count, values)

    def _frame(self, unit, pdu):
        """Over TCP the transaction is always 0, as on the devices that make late replies dangerous."""
        frame = bytes([unit]) + pdu
        return (
            struct.pack(">HHH", 0, 0, len(frame)) + frame
            if self.protocol == "modbus_tcp"
            else frame + crc(frame)
        )

    def _answer(self, request):
        unit, function, address, count, values = request
        table = self.units[unit].get(READS.get(function, "coil" if function in (5, 15) else "holding"), {})
        addresses = range(address, address + count)
        if any(at not in table for at in addresses):
            return refusal(request, 2)
        if function not in READS:
            table.update(zip(addresses, [values[0] == 0xFF00] if function == 5 else values, strict=True))
            self.on_write(request)
            return struct.pack(">BHH", function, address, count if function > 6 else values[0])
        if function in (1, 2):
            data = sum(table[at] << at - address for at in addresses).to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(f">{count}H", *(table[at] for at in addresses))
        return bytes([function, len(data)]) + data


def refusal(request, code):
    return bytes([request.function | 0x80, code])


def words(address, text):
    """Registers as a manual or a bus monitor shows them: `words(4, "4365 0000")`."""
    return {address + at: int(word, 16) for at, word in enumerate(text.split())}
