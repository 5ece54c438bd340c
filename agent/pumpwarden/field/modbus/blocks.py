"""Joins neighbouring signals into as few reads as a device allows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.values import Channel
from pumpwarden.station.devices import Table


@dataclass(slots=True)
class Block:
    table: Table
    address: int
    count: int
    members: list[tuple[Channel, slice, Codec]]

    def split(self) -> list[Block]:
        """Two reads for one that a device refused, cut at its widest gap, or else in the middle."""
        channels = [channel for channel, _, _ in self.members]
        cuts = [
            at for at in range(1, len(channels)) if channels[at].spec.address > channels[at - 1].spec.address
        ]
        if not cuts:
            return []
        cut = max(
            cuts,
            key=lambda at: (
                self.members[at][1].start - self.members[at - 1][1].stop,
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
        last.members.append(
            (channel, slice(spec.address - last.address, end - last.address), Codec(spec, channel.kind))
        )
    return blocks
