"""Finds the reply among the bytes that a line gives, and names the cause where there is none.

Only a whole frame that fits the request is a reply. pymodbus by itself takes an adapter's echo for a reply,
loses a reply that follows a stray byte, and calls every fault a time-out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pymodbus.framer import FramerAscii, FramerRTU

Framing = Literal["socket", "rtu", "ascii"]

MOST_BYTES = 4096
ECHO_FORGOTTEN_AFTER = 3  # Replies in a row with no echo before them.
_READS, _ECHOED_WRITES = (1, 2, 3, 4), (5, 6)  # The reply to such a write is the request itself.
_ACKNOWLEDGE = b"\x05"  # Some devices send their reply after it.
_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){3,})\r?\n")


class Frame(NamedTuple):
    raw: bytes
    unit: int
    pdu: bytes
    state: Literal["sound", "bad_checksum", "cut_short"] = "sound"
    transaction: int = 0


def _socket_frames(data: bytes) -> Iterator[Frame]:
    at = 0
    while at + 8 <= len(data):
        length = int.from_bytes(data[at + 4 : at + 6])
        if data[at + 2 : at + 4] != b"\0\0" or not 3 <= length <= 254:
            at += 1
            continue
        raw, at = data[at : at + 6 + length], at + 6 + length
        yield Frame(
            raw, raw[6], raw[7:], "sound" if at <= len(data) else "cut_short", int.from_bytes(raw[:2])
        )


def _rtu_frames(data: bytes, function: int) -> Iterator[Frame]:
    """Whatever begins like a reply to this function. RTU has no mark of a frame's start."""
    at = 0
    while at + 3 <= len(data):
        code, size = data[at + 1], 1
        if code & 0x7F == function:
            length = 5 if code & 0x80 else 5 + data[at + 2] if function in _READS else 8
            raw = data[at : at + length]
            sound = len(raw) == length and FramerRTU.compute_CRC(raw[:-2]).to_bytes(2) == raw[-2:]
            size = length if sound else 1
            pdu = raw[1 : length - 2]
            yield Frame(
                raw, raw[0], pdu, "sound" if sound else "bad_checksum" if len(raw) == length else "cut_short"
            )
        at += size


def _ascii_frames(data: bytes) -> Iterator[Frame]:
    for match in _ASCII_FRAME.finditer(data):
        body = bytes.fromhex(match[1].decode())
        sound = FramerAscii.compute_LRC(body[:-1]) == body[-1]
        yield Frame(b":" + match[1] + b"\r\n", body[0], body[1:-1], "sound" if sound else "bad_checksum")


class Sifter:
    """`echoes` is None until a reply has shown whether the line gives each request back."""

    def __init__(self, framing: Framing) -> None:
        self._framing, self._sent, self._heard, self._echoed = framing, b"", b"", False
        self._parsed: Frame | None = Frame(b"", 0, b"\0")
        self._echo_credit: int | None = None

    @property
    def echoes(self) -> bool | None:
        return None if self._echo_credit is None else self._echo_credit > 0

    def sent(self, request: bytes) -> None:
        self._sent, self._heard, self._echoed, self._parsed = request, b"", False, None

    @property
    def _request(self) -> Frame:
        if self._parsed is None:
            sent = self._sent
            frames = _socket_frames if self._framing == "socket" else _ascii_frames
            self._parsed = Frame(sent, sent[0], sent[1:-2]) if self._framing == "rtu" else next(frames(sent))
        return self._parsed

    def _is_plain_reply(self, data: bytes) -> bool:
        """Nearly every reply over TCP is the whole answer, and nothing else, to a read or write of registers."""
        sent = self._sent
        if self._heard or self._echo_credit != 0 or self._framing != "socket" or len(data) < 11:
            return False
        if sent[7] == 6:
            return data == sent
        size = len(data) - 9
        return (
            sent[7] in (3, 4)
            and size == 2 * sent[11] == data[8] == data[5] - 3
            and data[:5] == sent[:5]
            and data[6:8] == sent[6:8]
        )

    def _frames(self) -> Iterator[Frame]:
        if self._framing == "rtu":
            return _rtu_frames(self._heard, self._request.pdu[0])
        return _socket_frames(self._heard) if self._framing == "socket" else _ascii_frames(self._heard)

    def heard(self, data: bytes) -> bytes | None:
        """Gives the reply's PDU once it is whole."""
        if self._is_plain_reply(data):
            return data[7:]
        self._heard = (self._heard + data)[-MOST_BYTES:]
        asked, sent = self._request, self._sent
        telling = asked.pdu[0] not in _ECHOED_WRITES
        if sent and not self._echoed and (telling or self.echoes) and sent in self._heard:
            self._heard, self._echoed = self._heard.replace(sent, b"", 1), True
            self._echo_credit = ECHO_FORGOTTEN_AFTER if telling else self._echo_credit
        for frame in self._frames():
            # An echo that is not yet whole can pass for a short reply.
            if self.echoes is not False and telling and not self._echoed and sent.startswith(frame.raw):
                return None
            if frame.state == "cut_short" and frame.unit == asked.unit and self._fits_the_read(frame.pdu):
                return None
            if self._fault(frame) is None:
                if telling and not self._echoed:
                    self._echo_credit = max((self._echo_credit or 0) - 1, 0)
                self._heard = b""
                return frame.pdu
        return None

    def _fits_the_read(self, pdu: bytes) -> bool:
        function, count = self._request.pdu[0], int.from_bytes(self._request.pdu[3:5])
        return function in _READS and pdu[:2] == bytes(
            [function, 2 * count if function > 2 else -(-count // 8)]
        )

    def _fault(self, frame: Frame) -> str | None:
        asked, pdu = self._request, frame.pdu
        if frame.state == "cut_short":
            return "its reply is cut short; raise timeout_s, or check the line"
        if frame.state == "bad_checksum":
            return "its reply has a bad checksum; check the baud rate, the parity, the wiring and the terminators"
        if asked.unit and frame.unit != asked.unit:
            return f"unit {frame.unit} answered where unit {asked.unit} was asked; is there a second master?"
        if frame.transaction not in (0, asked.transaction):
            return (
                f"its reply has the transaction id {frame.transaction}, where {asked.transaction} was sent; "
                "it may be late, or meant for another master"
            )
        if pdu[0] & 0x7F != asked.pdu[0]:
            return f"its reply is to function {pdu[0] & 0x7F}, where {asked.pdu[0]} was sent"
        if len(pdu) < 2:
            return "its reply is empty"
        if pdu[0] & 0x80 and pdu[1:] == _ACKNOWLEDGE:
            return "it only acknowledged the request, with exception 5; raise timeout_s"
        if pdu[0] in _READS and (pdu[1:2] != bytes([(len(pdu) - 2) % 256]) or (pdu[0] > 2 and pdu[1] % 2)):
            return "its reply's count of bytes is wrong"
        return None

    def cause(self) -> str | None:
        """Why what was heard is no reply. None for silence."""
        frames = [
            frame for frame in self._frames() if frame.state == "sound" or frame.unit == self._request.unit
        ]
        if fault := next(
            filter(None, map(self._fault, sorted(frames, key=lambda frame: frame.state != "sound"))), None
        ):
            return fault
        if self._heard and not self.only_echo:
            if text := re.fullmatch(rb"\s*([ -~]{4,})\s*", self._heard):
                return f"it sent the text {text[1][:60].decode()!r}, and no reply"
            shown = self._heard[:8].hex(" ").upper() + " …" * (len(self._heard) > 8)
            return f"what it sent is no reply ({shown}); check the protocol, the baud rate and the parity"
        return None

    @property
    def only_echo(self) -> bool:
        return self._echoed and not self._heard.strip(b"\0\xff")
