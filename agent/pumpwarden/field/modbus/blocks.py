"""Joins neighbouring signals into as few reads as a device allows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.values import Channel
from pumpwarden.station.devices import Table
from pumpwarden.station.signals import Quality


@dataclass(slots=True)
class Member:
    """A signal in a block. Most registers are the same from poll to poll, so their last meaning is kept."""

    name: str
    channel: Channel
    place: slice
    codec: Codec
    words: Sequence[int] = ()
    value: float | None = None
    quality: Quality = "no_link"


@dataclass(slots=True)
class Block:
    table: Table
    address: int
    count: int
    members: list[Member]

    def split(self) -> list[Block]:
        """Two reads for one that a device refused, cut at its widest gap, or else in the middle."""
        channels = [member.channel for member in self.members]
        cuts = [
            at for at in range(1, len(channels)) if channels[at].spec.address > channels[at - 1].spec.address
        ]
        if not cuts:
            return []
        cut = max(
            cuts,
            key=lambda at: (
                self.members[at].place.start - self.members[at - 1].place.stop,
                -abs(2 * at - len(channels)),
            ),
        )
        return [
            *coalesce(channels[:cut], self.count, self.count),
            *coalesce(channels[cut:], self.count, self.count),
        ]


def coalesce(channels: Iterable[Channel], max_gap: int, max_count: int) -> list[Block]:
    blocks: list[Block] = []
    for channel in sorted(channels, key=lambda channel: (channel.spec.table, channel.spec.address)):
        spec, last = channel.spec, blocks[-1] if blocks else None
        end = spec.address + spec.registers
        if (
            last is None
            or last.table != spec.table
            or spec.address > last.address + last.count + max_gap
            or end - last.address > max_count
        ):
            blocks.append(last := Block(spec.table, spec.address, 0, []))
        last.count = max(last.count, end - last.address)
        place = slice(spec.address - last.address, end - last.address)
        last.members.append(Member(channel.name, channel, place, Codec(spec, channel.kind)))
    return blocks
