"""From literal registers to values, and back."""

import math
import struct
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwarden.errors import InputError
from pumpwarden.field.modbus.blocks import coalesce
from pumpwarden.field.modbus.codec import Codec
from pumpwarden.field.values import Channel, channels
from pumpwarden.station.devices import Order, SignalSpec, WrittenType
from pumpwarden.station.signals import SignalKind
from tests.field.modbus_rig import commands, read
from tests.field.modbus_server import FRAMINGS, words
from tests.support import stations

ORDERS = get_args(Order)
# The same number in the orders ABCD, CDAB, BADC and DCBA.
LITERALS = [
    ("uint16", 0xABCD, ["ABCD", "ABCD", "CDAB", "CDAB"]),
    ("int16", -2, ["FFFE", "FFFE", "FEFF", "FEFF"]),
    ("uint32", 0x8122_3344, ["8122 3344", "3344 8122", "2281 4433", "4433 2281"]),
    ("int32", -100_000, ["FFFE 7960", "7960 FFFE", "FEFF 6079", "6079 FEFF"]),
    ("float32", 229.25, ["4365 4000", "4000 4365", "6543 0040", "0040 6543"]),
    (
        "uint64",
        0x01_0203_0405,
        ["0000 0001 0203 0405", "0405 0203 0001 0000", "0000 0100 0302 0504", "0504 0302 0100 0000"],
    ),
    (
        "int64",
        -100_000,
        ["FFFF FFFF FFFE 7960", "7960 FFFE FFFF FFFF", "FFFF FFFF FEFF 6079", "6079 FEFF FFFF FFFF"],
    ),
    (
        "float64",
        math.pi,
        ["4009 21FB 5444 2D18", "2D18 5444 21FB 4009", "0940 FB21 4454 182D", "182D 4454 FB21 0940"],
    ),
]


@pytest.mark.parametrize("protocol", FRAMINGS)
async def test_every_type_and_order_is_read_and_written(bench, protocol):
    server = await bench.serve({1: {}}, protocol)
    for data_type, value, texts in LITERALS:
        for order, text in zip(ORDERS, texts, strict=True):
            server.units[1] = {
                "input": words(7, text),
                "holding": words(7, text) | dict.fromkeys(range(20, 24), 0),
            }
            keys = {"address": 7, "type": data_type, "order": order}
            signals = {
                "P1.energy_kwh": keys,
                "P2.energy_kwh": keys | {"table": "input"},
                "agent.id": keys | {"address": 20},
            }
            field = bench.wire(server, signals, {"plc": {"timeout_s": 5}})
            assert await read(field) == {"P1.energy_kwh": value, "P2.energy_kwh": value}
            await field.write(commands({"agent.id": value}))
            assert server.writes[-1].values == tuple(words(20, text).values())


@pytest.mark.parametrize("protocol", FRAMINGS)
async def test_coils_and_discrete_inputs(bench, protocol):
    bits = {"coil": dict.fromkeys(range(20), False) | {12: True}, "discrete": {3: True, 4: True}}
    server = await bench.serve({1: bits}, protocol)
    signals = {
        "P1.running": {"table": "coil", "address": 2},
        "P2.running": {"table": "coil", "address": 12},
        "P1.remote": {"table": "discrete", "address": 3},
        "P1.fault": {"table": "discrete", "address": 4, "invert": True},
        "P1.run_request": {"table": "coil", "address": 15},
    }
    field = bench.wire(server, signals, {"plc": {"max_gap": 10, "timeout_s": 5}})
    assert await read(field) == {"P1.running": 0, "P2.running": 1, "P1.remote": 1, "P1.fault": 0}
    for value in (1, 0):
        await field.write(commands({"P1.run_request": value}))
    assert [write[1:] for write in server.writes] == [(5, 15, 1, (0xFF00,)), (5, 15, 1, (0,))]


@pytest.mark.parametrize(("always", "function"), [(False, 6), (True, 16)])
async def test_a_device_without_function_6(bench, always, function):
    server = await bench.serve({1: {"holding": {0: 0}}})
    field = bench.wire(
        server, {"agent.id": {"address": 0}}, {"plc": {"always_function_16": always, "timeout_s": 5}}
    )
    await field.write(commands({"agent.id": 9}))
    assert server.writes == [(1, function, 0, 1, (9,))]


@pytest.mark.parametrize(
    ("keys", "text", "quality"),
    [
        ({"type": "int16"}, "8000", "no_value"),
        ({}, "FFFF", "no_value"),
        ({"type": "int32"}, "8000 0000", "no_value"),
        ({"type": "int32", "order": "CDAB"}, "0000 8000", "no_value"),
        ({"type": "int64"}, "8000 0000 0000 0000", "no_value"),
        ({"type": "float32"}, "FFC0 0000", "no_value"),
        ({"type": "float32"}, "7F80 0000", "no_value"),
        ({"type": "int16", "no_value": ["0x7FFF", -1]}, "FFFF", "no_value"),
        ({"no_value": []}, "FFFF", "good"),
        ({"type": "float32"}, "0000 4365", "out_of_range"),  # 229 with its words exchanged: 2e-41
    ],
)
async def test_patterns_that_mean_no_value_are_matched_before_scaling(bench, keys, text, quality):
    server = await bench.serve({1: {"holding": words(0, text)}})
    field = bench.wire(server, {"station.flow_m3h": {"address": 0, "scale": 0.001, "offset": 5} | keys})
    await read(field)
    value, found, _ = field.readings["station.flow_m3h"]
    assert (found, value is None) == (quality, quality == "no_value")


def channel(name, keys, **sections):
    signals = {name: {"device": "plc", "address": 0} | keys}
    return channels(stations.station(devices={"plc": {}}, signals=signals, **sections))[0]


@pytest.mark.parametrize(
    ("name", "keys", "raw", "value"),
    [
        ("station.flow_m3h", {"unit": "L/s", "scale": 0.1}, 500, 180),
        ("station.flow_m3h", {"unit": "US gpm"}, 1000, 227.1247),
        ("station.flow_m3h", {"unit": "%", "full_scale": 800, "scale": 100 / 27648}, 6912, 200),
        ("station.level_m", {"scale": 0.0003125, "offset": -1.25}, 12_000, 2.5),  # 4–20 mA in µA for 0–5 m
        ("P1.discharge_pressure_kpa", {"unit": "bar", "scale": 0.01}, 345, 345),
        ("P1.discharge_pressure_kpa", {"unit": "kgf/cm²"}, 2, 196.133),
        ("P1.discharge_pressure_kpa", {"unit": "MPa"}, 0.4, 400),
        ("P1.discharge_pressure_kpa", {"unit": "psi"}, 50, 344.7379),
        ("P1.frequency_hz", {"unit": "%", "full_scale": 60}, 75, 45),
        ("P1.frequency_hz", {"unit": "RPM", "nominal_rpm": 1450}, 1160, 40),
        ("P1.frequency_request_hz", {"unit": "rpm", "nominal_rpm": 3000}, 2700, 45),
        ("P1.power_factor", {"unit": "%", "full_scale": 1}, 85, 0.85),
        ("P1.current_a", {"ct_ratio": "200/5"}, 2.5, 100),
        ("P1.voltage_v", {"vt_ratio": "6000:100"}, 105, 6300),
        ("P1.power_kw", {"unit": "W", "ct_ratio": 10, "vt_ratio": 60}, 50, 30),
    ],
)
def test_units_as_sites_have_them(name, keys, raw, value):
    found = channel(name, keys)
    assert found.value(raw) == (pytest.approx(value), "good")
    assert found.raw(value) == pytest.approx(raw)


def test_rpm_at_60_hz_by_the_data_sheet():
    sections = {"nominal_frequency_hz": 60, "pump_models": {"D125-400V": {"nominal_speed_rpm": 1750}}}
    assert channel("P1.frequency_hz", {"unit": "rpm"}, **sections).value(1400) == (pytest.approx(48), "good")


@pytest.mark.parametrize(
    ("keys", "flags"),
    [
        ({"bit": 1}, {0x0002: 1, 0xFFFD: 0}),
        ({"mask": "0x0018"}, {0x0008: 1, 0x0010: 1, 0x0007: 0}),
        ({"mask": "0x6F", "value": "0x27"}, {0x0637: 1, 0x0633: 0, 0x0617: 0}),
        ({"value": [2, 3]}, {2: 1, 3: 1, 1: 0, 6: 0}),
        ({"value": 0, "invert": True}, {0: 0, 17: 1}),
    ],
)
def test_status_logic(keys, flags):
    found = channel("P1.running", keys)
    assert {raw: found.value(raw) for raw in flags} == {raw: (flag, "good") for raw, flag in flags.items()}


def test_a_whole_status_word_is_not_taken_for_true():
    assert channel("P1.running", {}).value(0x0231)[1] == "out_of_range"


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("P1.frequency_hz", {"unit": "%"}, "Add full_scale"),
        ("P1.frequency_hz", {"unit": "rpm"}, "add nominal_rpm, the speed at 50 Hz"),
        ("P1.frequency_hz", {"full_scale": 50}, "used only with unit: '%'"),
        ("P1.flow_m3h", {"unit": "rpm"}, "no unit of this signal"),
        ("P1.voltage_v", {"ct_ratio": 40}, "applies only to current, power, energy"),
        ("P1.current_a", {"ct_ratio": "200/0"}, "not a ratio"),
        ("P1.running", {"mask": 3, "value": 4}, "could never match"),
        ("P1.running", {"bit": 1, "mask": 3}, "either bit, or mask"),
        ("P1.running", {"table": "coil", "bit": 3}, "a single bit"),
        ("P1.running", {"mask": "0x10000"}, "does not have these bits"),
        ("P1.run_request", {"mask": 1}, "cannot be written safely"),
        ("P1.flow_m3h", {"no_value": "0x80000000"}, "does not fit a uint16"),
        ("P1.flow_m3h", {"address": "0xZZ"}, "not a hexadecimal number"),
        ("P1.flow_m3h", {"address": 400_101}, "write table: holding, address: 100"),
        ("P1.flow_m3h", {"address": 70_000}, "at most 65535"),
    ],
)
def test_keys_that_cannot_be_meant_are_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        channel(name, keys)


def test_two_names_for_one_unit_do_not_hide_an_overlap():
    signals = {"station.head_m": {"device": "a", "address": 4}, "agent.id": {"device": "b", "address": 4}}
    with pytest.raises(InputError, match="shares an address"):
        stations.station(devices={"a": {}, "b": {}}, signals=signals)


types, orders = st.sampled_from(get_args(WrittenType)), st.sampled_from(ORDERS)
registers = st.lists(
    st.sampled_from([0, 0x7FEF, 0x7F80, 0x8000, 0xFFFF]) | st.integers(0, 0xFFFF), min_size=4, max_size=4
)


@pytest.mark.parametrize("data_type", get_args(WrittenType))
@given(order=orders, found=registers, scale=st.sampled_from([1, -0.01, 1e12]))
def test_any_registers_decode_to_what_their_bytes_say_or_to_no_value(data_type, order, found, scale):
    spec = SignalSpec(device="plc", address=0, type=data_type, order=order, scale=scale)
    found = found[: spec.registers]
    pairs = [word.to_bytes(2, "big" if order in ("ABCD", "CDAB") else "little") for word in found]
    data = b"".join(pairs if order in ("ABCD", "BADC") else reversed(pairs))
    if data_type.startswith("float"):
        (expected,) = struct.unpack(">f" if len(data) == 4 else ">d", data)
    elif data == (b"\xff" * len(data) if data_type[0] == "u" else b"\x80".ljust(len(data), b"\0")):
        expected = math.nan
    else:
        expected = int.from_bytes(data, signed=data_type[0] == "i")
    raw = Codec(spec, SignalKind()).decode(found)
    value, quality = Channel("station.flow_m3h", spec, SignalKind("flow"), 1.0).value(raw)
    if math.isfinite(expected):
        assert (raw, Codec(spec, SignalKind()).encode(raw)) == (expected, found)
        assert value == expected * spec.scale if math.isfinite(expected * scale) else value is None
    else:
        assert (value, quality) == (None, "no_value")


@given(
    st.lists(st.tuples(st.integers(0, 60), types), min_size=1, max_size=12),
    st.integers(0, 9),
    st.integers(4, 30),
)
def test_blocks_hold_every_signal_whole_however_they_are_split(places, max_gap, max_count):
    specs = [SignalSpec(device="plc", address=address, type=data_type) for address, data_type in places]
    waiting = coalesce(
        [Channel(str(at), spec, SignalKind(), 1.0) for at, spec in enumerate(specs)], max_gap, max_count
    )
    names = []
    while waiting:
        block = waiting.pop()
        assert block.count <= max_count
        for member, place in ((each.channel, each.place) for each in block.members):
            addresses = range(block.address, block.address + block.count)[place]
            assert addresses == range(member.spec.address, member.spec.address + member.spec.registers)
        waiting += (parts := block.split())
        names += [] if parts else [int(member.name) for member in block.members]
    assert sorted(names) == list(range(len(specs)))
