"""An element of an array and a field of a structure. The structure's bytes are literal, so no class decodes them."""

import struct

from asyncua import ua

from tests.opcua.parts import FLOW, HEAD, Type, signal


async def define(plc, name, *fields):
    node = await plc.server.nodes.base_structure_type.add_data_type(plc.node(name), name)
    own = [ua.StructureField(Name=name, DataType=kind, ValueRank=rank) for name, kind, rank in fields]
    await node.write_data_type_definition(ua.StructureDefinition(BaseDataType=ua.NodeId(22), Fields=own))
    return node.nodeid


async def test_members_are_read_and_a_wrong_one_is_named(plc, connect):
    await plc.start(
        nodes={"Values": ua.Variant([1.0, 229.0, 3.0], Type.Float), "Counts": ua.Variant([32767], Type.Int16)}
    )
    motor = await define(plc, "Motor", ("On", ua.NodeId(1), -1), ("Speed", ua.NodeId(10), -1))
    whole = await define(
        plc, "Whole", ("Name", ua.NodeId(12), -1), ("Pumps", motor, 1), ("Head", ua.NodeId(11), -1)
    )
    body = struct.pack("<i3si?f?fd", 3, b"PW3", 2, False, 0.0, True, 42.5, 41.5)
    for name, data in (("Block", body), ("Changed", body + b"\0")):
        await plc.add(name, ua.Variant(ua.ExtensionObject(plc.node("Binary"), data)), datatype=whole)
    members = {
        FLOW: ("Values", 1),
        HEAD: ("Block", "Head"),
        "P2.running": ("Block", "Pumps[1].On"),
        "P2.frequency_hz": ("Block", "Pumps[1].Speed"),
        "P1.current_a": ("Counts", 0),
        "P1.power_kw": ("Values", 3),
        "P2.power_kw": ("Block", "Pumps[0].Sped"),
        "P3.power_kw": ("Changed", "Head"),
        "P3.current_a": ("Block", "Pumps"),
    }
    field = connect({name: signal(node, member=member) for name, (node, member) in members.items()})
    assert list((await field.read()).values()) == [
        *((value, "good") for value in (229, 41.5, 1, 42.5)),
        (None, "no_value"),
        *[(None, "bad")] * 4,
    ]
    causes = ("the array has 3", "did you mean 'Speed'", "does not fit", "not one number")
    assert all(
        cause in field.link.traces[name].fault for cause, name in zip(causes, list(members)[5:], strict=True)
    )
