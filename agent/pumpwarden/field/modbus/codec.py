"""Registers to numbers and back. An order names the bytes as they come on the wire, A being the highest."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from functools import partial

from pumpwarden.field.values import WriteError
from pumpwarden.station.devices import DataType, Order, SignalSpec
from pumpwarden.station.signals import SignalKind

_FORMATS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "uint64": "Q",
    "int64": "q",
    "float32": "f",
    "float64": "d",
}
_NUMBERS = {name: struct.Struct(f">{code}") for name, code in _FORMATS.items()}
_LOW_WORD_FIRST = ("CDAB", "DCBA")
_BYTES_SWAPPED = ("BADC", "DCBA")


def _words_format(count: int, order: Order) -> str:
    return f"{'<' if order in _BYTES_SWAPPED else '>'}{count}H"


def usual_no_value(spec: SignalSpec, kind: SignalKind) -> tuple[int, ...]:
    """The lowest signed number, or the highest unsigned one. For a float it is NaN, which needs no pattern.

    An analogue input shows a broken wire, and a meter a value that it lacks, as either end of the signed numbers.
    Every pattern of a status word is a state.
    """
    top = 1 << 16 * spec.registers - 1
    if "int" not in spec.type or (kind.flag and spec.picks_bits):
        return ()
    usual = (2 * top - 1,) if spec.type[0] == "u" else (top,)
    in_span = spec.raw_span is not None and max(spec.raw_span) >= top - 1
    measured = kind.analogue or (kind.quantity and spec.registers > 1)
    return (*usual, top - 1, top) if measured and not (in_span or spec.picks_bits) else usual


def _bcd(packed: bytes) -> float:
    return int(digits) if (digits := packed.hex()).isdecimal() else math.nan


def _modulo_10000(packed: bytes) -> float:
    total = 0
    for (word,) in struct.iter_unpack(">h", packed):
        if abs(word) > 9999:
            return math.nan
        total = 10_000 * total + word
    return total


def _reader(data_type: DataType) -> Callable[[bytes], float]:
    if data_type in _NUMBERS:
        unpack = _NUMBERS[data_type].unpack
        return lambda packed: unpack(packed)[0]
    if "int" in data_type:
        return partial(int.from_bytes, signed=data_type[0] == "i")
    return _bcd if data_type.startswith("bcd") else _modulo_10000


class Codec:
    def __init__(self, spec: SignalSpec, kind: SignalKind) -> None:
        self._type, self._read, size = spec.type, _reader(spec.type), 2 * spec.registers
        self._words = struct.Struct(_words_format(spec.registers, spec.order))
        self._step = -1 if spec.order in _LOW_WORD_FIRST else 1
        patterns = usual_no_value(spec, kind) if spec.no_value is None else spec.no_value
        self._no_value = {(pattern % (1 << 8 * size)).to_bytes(size) for pattern in patterns}

    def decode(self, registers: Sequence[int]) -> float:
        """NaN where the registers hold a pattern that means no value. That is matched before any scaling."""
        packed = self._words.pack(*registers[:: self._step])
        return math.nan if packed in self._no_value else self._read(packed)

    def encode(self, raw: float) -> list[int]:
        try:
            if not math.isfinite(raw):
                raise ValueError
            packed = _NUMBERS[self._type].pack(raw if self._type.startswith("float") else round(raw))
        except (struct.error, OverflowError, ValueError):
            raise WriteError(f"{raw:g} does not fit the register's type") from None
        return list(self._words.unpack(packed))[:: self._step]
