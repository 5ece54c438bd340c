"""Looks near an implausible Modbus value for the reading that was meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, get_args

from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.modbus.connection import LineDown, NoAnswer
from pumpwarden.field.modbus.line import Line, Refused
from pumpwarden.field.values import Channel
from pumpwarden.sensing.ranges import Range
from pumpwarden.station.devices import DeviceSpec, Order, SignalSpec, Table

# A float this small passes every range that includes zero, though no instrument resolves it.
TINY = 1e-6
MOST_SUGGESTIONS = 3
_FIRST_NUMBERS: dict[Table, int] = {"holding": 40_001, "input": 30_001, "discrete": 10_001}


class Suggestion(NamedTuple):
    """`keys` are to be set in the signal's entry."""

    keys: dict[str, str | float]
    value: float
    reason: str


def looks_scrambled(channel: Channel, value: float) -> bool:
    return channel.spec.type.startswith("float") and 0 < abs(channel.raw(value)) < TINY


def reversed_sign(channel: Channel, value: float | None, plausible: Range) -> Suggestion | None:
    spec, causes = (
        channel.spec,
        {"flow": "the meter"} | dict.fromkeys(("power", "current", "energy"), "the current transformers"),
    )
    if (
        value is None
        or spec.span
        or spec.offset
        or channel.kind.quantity not in causes
        or not max(plausible[0], TINY) < -value <= plausible[1]
    ):
        return None
    scale = int(-spec.scale) if spec.scale.is_integer() else -spec.scale
    return Suggestion({"scale": scale}, -value, f"{causes[channel.kind.quantity]} may be the wrong way round")


def _places(spec: SignalSpec) -> Iterator[tuple[Table, int, str]]:
    """The likeliest slips first."""
    for table, first in _FIRST_NUMBERS.items():
        if first <= spec.address < first + 9999 and (table == "discrete") == spec.is_bit:
            yield table, spec.address - first, f"the manual numbers this table from {first}"
    yield spec.table, spec.address, ""
    yield spec.table, spec.address - 1, "the manual counts from 1, and the wire from 0"
    yield spec.table, spec.address + 1, "the list counts from 0 already"
    others: dict[Table, Table] = {
        "holding": "input",
        "input": "holding",
        "coil": "discrete",
        "discrete": "coil",
    }
    yield others[spec.table], spec.address, "it is in the other table"


async def search(line: Line, device: DeviceSpec, channel: Channel, plausible: Range) -> list[Suggestion]:
    """Readings that would be plausible, of those that need the fewest changes. Plausible is not yet right."""
    spec, found = channel.spec, []
    if spec.scale_address is not None:
        return []
    orders = [spec.order] if spec.is_bit else get_args(Order) if spec.registers > 1 else ["ABCD", "BADC"]
    for table, address, reason in _places(spec):
        if not 0 <= address <= 65_536 - spec.registers:
            continue
        try:
            words = await line.read(device, table, address, spec.registers)
        except (Refused, NoAnswer):
            continue
        except LineDown:
            break
        renumbered = abs(address - spec.address) > 1
        for order in orders:
            changes = {"table": table, "address": address, "order": order}
            keys = {key: new for key, new in changes.items() if getattr(spec, key) != new}
            raw = words[0] if spec.is_bit else Codec(spec.model_copy(update=keys), channel.kind).decode(words)
            value, quality = channel.value(raw)
            if not keys or value is None or quality != "good" or looks_scrambled(channel, value):
                continue
            # An unused register reads 0, and any bit is a plausible flag, so neither is evidence alone.
            if plausible[0] <= value <= plausible[1] and (renumbered or (raw and not channel.kind.flag)):
                reasons = [reason] * bool(reason) + ["the bytes come in another order"] * ("order" in keys)
                found.append((len(reasons), Suggestion(keys, value, ", and ".join(reasons))))
    fewest = min((slips for slips, _ in found), default=0)
    return [suggestion for slips, suggestion in found if slips == fewest][:MOST_SUGGESTIONS]
