"""The body of each request, as pymodbus encodes it, and the values in a reply's."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache

from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from pumpwarden.station.devices import Table

_READS: dict[Table, Callable[..., ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_CODER = DecodePDU(False)
_WORDS = [struct.Struct(f">{count}H") for count in range(128)]


def _encoded(request: ModbusPDU) -> bytes:
    return bytes([request.function_code]) + _CODER.encode(request)


@lru_cache(maxsize=4096)  # Every poll makes the same few.
def read_request(table: Table, address: int, count: int) -> bytes:
    return _encoded(_READS[table](address=address, count=count))


def write_request(table: Table, address: int, words: list[int], single: bool) -> bytes:
    if table == "coil":
        coils = bit_message.WriteSingleCoilRequest if single else bit_message.WriteMultipleCoilsRequest
        return _encoded(coils(address=address, bits=[bool(words[0])]))
    if single:
        return _encoded(register_message.WriteSingleRegisterRequest(address=address, registers=words))
    return _encoded(register_message.WriteMultipleRegistersRequest(address=address, registers=words))


def values_in(table: Table, reply: bytes) -> Sequence[int]:
    """Of a reply to a read, whose count of bytes has been checked. Bits are padded to whole bytes."""
    if table in ("holding", "input"):
        return _WORDS[reply[1] // 2].unpack_from(reply, 2)
    return [byte >> at & 1 for byte in reply[2:] for at in range(8)]


def confirms(request: bytes, reply: bytes) -> bool:
    """A write is answered with its function and address, and then its one value or its count."""
    return reply[:5] == request[:5]
