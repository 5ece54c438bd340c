"""From a node's value and status to a reading, and from a number to the node's own type."""

from __future__ import annotations

import math
import struct

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds

from pumpwarden.field.opcua.causes import explained
from pumpwarden.field.opcua.session import Session, content
from pumpwarden.field.values import Channel, WriteError
from pumpwarden.station.signals import Quality

_FORMATS = {
    ua.VariantType.Boolean: "?",
    ua.VariantType.SByte: "b",
    ua.VariantType.Byte: "B",
    ua.VariantType.Int16: "h",
    ua.VariantType.UInt16: "H",
    ua.VariantType.Int32: "i",
    ua.VariantType.UInt32: "I",
    ua.VariantType.Int64: "q",
    ua.VariantType.UInt64: "Q",
    ua.VariantType.Float: "f",
    ua.VariantType.Double: "d",
}


def status_of(value: ua.DataValue) -> ua.StatusCode:
    """A status that is left out means Good."""
    return ua.StatusCode() if value.StatusCode is None else value.StatusCode


def type_name(value: ua.DataValue) -> str:
    if value.Value is None:
        return "Null"
    return value.Value.VariantType.name + ("[]" if isinstance(content(value), list) else "")


def shown(value: ua.DataValue) -> str:
    """Such as `Float 12.5`. Of text and structures, only the type is given."""
    raw = content(value)
    if isinstance(raw, float):
        return f"{type_name(value)} {raw:.7g}"
    return f"{type_name(value)} {raw}" if isinstance(raw, int) else type_name(value)


def decode(channel: Channel, value: ua.DataValue) -> tuple[float | None, Quality, str | None]:
    """The value, its quality, and what is wrong with it."""
    status, raw = status_of(value), content(value)
    if not (status.is_good() or status.is_uncertain()):
        return None, "bad", status.name
    if raw is None or value.Value is None:
        return None, "no_value", None
    if value.Value.VariantType not in _FORMATS or isinstance(raw, list):
        within = isinstance(raw, list) or value.Value.VariantType == ua.VariantType.ExtensionObject
        return (
            None,
            "bad",
            f"the node holds {type_name(value)}, not one number" + "; choose one with member" * within,
        )
    bits = 8 * struct.calcsize("<" + _FORMATS[value.Value.VariantType])
    if channel.spec.bit is not None and (isinstance(raw, bool | float) or channel.spec.bit >= bits):
        return None, "bad", f"the node's type, {type_name(value)}, has no bit {channel.spec.bit}"
    # An Int16 of −32768 is also the pattern 0x8000.
    analogue = (
        channel.kind.analogue
        and not channel.spec.raw_span
        and value.Value.VariantType == ua.VariantType.Int16
    )
    patterns = (0x7FFF, 0x8000) * analogue if channel.spec.no_value is None else channel.spec.no_value
    if {raw, raw % (1 << bits) if isinstance(raw, int) else raw} & set(patterns):
        return None, "no_value", None
    number, quality = channel.value(raw)
    if status.is_uncertain():
        return number, "uncertain" if quality == "good" else quality, status.name
    return number, quality, None


async def type_of(session: Session, node: ua.NodeId) -> ua.VariantType:
    """The declared type, or that of the present value where the declared one is as vague as Number."""
    (declared,) = await session.read([node], AttributeIds.DataType)
    if not status_of(declared).is_good():
        raise WriteError(f"the node's type cannot be read ({status_of(declared).name})")
    with explained():
        kind = await data_type_to_variant_type(session.client.get_node(content(declared)))
    if kind == ua.VariantType.Variant:
        (value,) = await session.read([node])
        return value.Value.VariantType if value.Value else ua.VariantType.Null
    return kind


def encode(raw: float, kind: ua.VariantType) -> ua.DataValue:
    """With no status and no timestamp, since many PLCs refuse a write that carries either."""
    if kind not in _FORMATS:
        raise WriteError(f"the node holds {kind.name}, not a number")
    code = _FORMATS[kind]
    try:
        if not math.isfinite(raw) or (code == "?" and raw not in (0, 1)):
            raise ValueError
        (number,) = struct.unpack(f"<{code}", struct.pack(f"<{code}", raw if code in "fd" else round(raw)))
    except (struct.error, OverflowError, ValueError):
        raise WriteError(f"{raw:g} does not fit the node's type, {kind.name}") from None
    return ua.DataValue(ua.Variant(number, kind), StatusCode=None)
