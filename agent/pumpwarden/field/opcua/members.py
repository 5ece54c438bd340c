"""An element of a node's array, or a field of its structure.

A structure is decoded by the server's own definition of it. asyncua could do that only by running code that it
makes from the server's names, and by registering the result for every server in the process.
"""

from __future__ import annotations

from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.ua_binary import Primitives, unpack_uatype

from pumpwarden.errors import suggest
from pumpwarden.field.opcua.causes import explained
from pumpwarden.field.opcua.session import Session, content

MOST_DEPTH = 8
_BUILT_IN = range(1, 26)


class Structure(NamedTuple):
    definition: ua.StructureDefinition
    kinds: list[Structure | ua.VariantType]


class Typed(NamedTuple):
    value: Any
    kind: ua.VariantType


async def structure_of(session: Session, node: ua.NodeId) -> Structure | None:
    """None where the node holds no structure, or the server does not define it."""
    (declared,) = await session.read([node], AttributeIds.DataType)
    try:
        kind = await _kind(session, content(declared), 0) if content(declared) else None
    except LookupError:
        return None
    return kind if isinstance(kind, Structure) else None


async def _kind(session: Session, data_type: ua.NodeId, depth: int) -> Structure | ua.VariantType:
    number: Any = data_type.Identifier
    if data_type.NamespaceIndex == 0 and number in _BUILT_IN:
        return ua.VariantType(number)
    definition = content(*await session.read([data_type], AttributeIds.DataTypeDefinition))
    if isinstance(definition, ua.StructureDefinition) and depth < MOST_DEPTH:
        return Structure(
            definition, [await _kind(session, field.DataType, depth + 1) for field in definition.Fields or ()]
        )
    with explained():
        kind: ua.VariantType = await data_type_to_variant_type(session.client.get_node(data_type))
    if kind == ua.VariantType.ExtensionObject:  # Without its definition, its length is not known.
        raise LookupError
    return kind


def _decoded(kind: Structure | ua.VariantType, data: Buffer) -> Any:
    if not isinstance(kind, Structure):
        value = unpack_uatype(kind, data)
        return Typed(value.Value, value.VariantType) if isinstance(value, ua.Variant) else Typed(value, kind)
    form, fields = kind.definition.StructureType, kind.definition.Fields
    if form > ua.StructureType.Union or any(field.ValueRank > 1 for field in fields):
        raise ValueError
    present = 0 if form == ua.StructureType.Structure else Primitives.UInt32.unpack(data)
    found: dict[str, Any] = {}
    for number, (field, own) in enumerate(zip(fields, kind.kinds, strict=True), 1):
        if form == ua.StructureType.Union and number != present:
            continue
        if form == ua.StructureType.StructureWithOptionalFields and field.IsOptional:
            present, given = divmod(present, 2)
            if not given:
                found[field.Name] = None
                continue
        count = Primitives.Int32.unpack(data) if field.ValueRank >= 0 else None
        if count is not None and count > len(data):
            raise ValueError
        found[field.Name] = (
            _decoded(own, data) if count is None else [_decoded(own, data) for _ in range(count)]
        )
    return found


def _opened(value: Any, structure: Structure | None) -> Any:
    """A list for an array, and a dictionary for a structure."""
    if not isinstance(value, Typed):
        return value
    inner = value.value
    if isinstance(inner, list):
        return [Typed(each, value.kind) for each in inner]
    if isinstance(inner, bytes):
        return [Typed(each, ua.VariantType.Byte) for each in inner]
    if isinstance(inner, ua.ExtensionObject):
        if structure is None:
            raise LookupError("the server gives no definition of this structure; map the field's own node")
        try:
            found = _decoded(structure, data := Buffer(inner.Body or b""))
        except Exception:  # asyncua's readers fail in many ways on bytes that do not fit.
            found = None
        if found is None or len(data):
            raise LookupError(
                "the structure does not fit the server's definition of it; map the field's own node"
            )
        return found
    if is_dataclass(inner) and value.kind == ua.VariantType.ExtensionObject:  # One that asyncua knows.
        plain = {bool: ua.VariantType.Boolean, int: ua.VariantType.Int64, float: ua.VariantType.Double}
        return {name: Typed(each, plain.get(type(each), value.kind)) for name, each in vars(inner).items()}
    return value


def member_of(whole: ua.DataValue, path: list[str | int], structure: Structure | None) -> ua.DataValue:
    """With the status of the whole. Raises LookupError with the cause."""
    if whole.Value is None or content(whole) is None:
        return whole
    value: Any = Typed(content(whole), whole.Value.VariantType)
    for at, step in enumerate(path):
        value = _opened(value, structure if all(isinstance(each, int) for each in path[:at]) else None)
        if isinstance(step, int) and not (isinstance(value, list) and step < len(value)):
            has = (
                f"the array has {len(value)}, counted from 0" if isinstance(value, list) else "it is no array"
            )
            raise LookupError(f"there is no element {step}: {has}")
        if isinstance(step, str) and not (isinstance(value, dict) and step in value):
            remedy = suggest(step, value) if isinstance(value, dict) else "it is no structure"
            raise LookupError(f"there is no field {step!r} ({remedy})")
        if (value := value[step]) is None:  # An optional field that is left out.
            return replace(whole, Value=ua.Variant())
    if (
        not isinstance(value, Typed)
        or not isinstance(value.value, int | float)
        or value.kind == ua.VariantType.ExtensionObject
    ):
        raise LookupError("that member is not one number")
    return replace(whole, Value=ua.Variant(value.value, value.kind))
