"""A value whose power of ten stands in another register, and may change with it."""

from __future__ import annotations

import math

from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.modbus.line import Line
from pumpwarden.field.values import Channel
from pumpwarden.station.devices import DeviceSpec

MOST_POWER = 10  # As in SunSpec, where 0x8000 means that there is none.


async def read_scaled(line: Line, device: DeviceSpec, channel: Channel) -> tuple[float, list[int]]:
    """The number, and its registers followed by the scale's. Unless one read takes both, that is read twice."""
    spec, scale_at = channel.spec, channel.spec.scale_address or 0
    first, end = min(spec.address, scale_at), max(spec.address + spec.registers, scale_at + 1)
    if end - first <= min(spec.registers + 1 + device.max_gap, device.max_registers):
        both = await line.read(device, spec.table, first, end - first)
        words = both[spec.address - first :][: spec.registers]
        before = after = both[scale_at - first]
    else:
        (before,) = await line.read(device, spec.table, scale_at, 1)
        words = await line.read(device, spec.table, spec.address, spec.registers)
        (after,) = await line.read(device, spec.table, scale_at, 1)
    power = int.from_bytes(
        after.to_bytes(2), "little" if spec.order in ("BADC", "DCBA") else "big", signed=True
    )
    if before != after or abs(power) > MOST_POWER:
        return math.nan, [*words, after]
    raw = Codec(spec, channel.kind).decode(words)
    return raw * 10**power if power >= 0 else raw / 10**-power, [*words, after]
