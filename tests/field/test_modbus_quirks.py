"""Devices, adapters and gateways as bug reports and manuals describe them, on literal bytes."""

import asyncio
import socket
from contextlib import asynccontextmanager, closing

import pytest
import serial

from pumpwarden.errors import InputError
from pumpwarden.field.probe import probe
from pumpwarden.field.values import WriteError
from tests.field.modbus_rig import commands, good, poll_until, read
from tests.field.modbus_server import FRAMINGS, Pty, crc, refusal, words
from tests.support import stations
from tests.support.needs import free_port

LEVEL, HZ = "station.level_m", "P1.frequency_hz"
SIEMENS = {"raw_span": [0, 27648], "span": [0, 5]}


@pytest.mark.parametrize(
    ("signal", "registers", "keys", "expected"),
    [
        (LEVEL, "3600", SIEMENS, 2.5),
        (LEVEL, "FF00", SIEMENS, -256 / 27648 * 5),
        (LEVEL, "0999", {"raw_span": [819, 4095], "span": [10, 0], "unit": "ft"}, 1.524),
        (LEVEL, "ED00", SIEMENS, "out_of_range"),
        (LEVEL, "7400", SIEMENS, "out_of_range"),
        (LEVEL, "0000", {"raw_span": [819, 4095], "span": [0, 5]}, "out_of_range"),
        (LEVEL, "7FFF", SIEMENS, "no_value"),
        (LEVEL, "7FFF", {"scale": 5 / 27648}, "no_value"),
        (LEVEL, "7FFF", {"scale": 5 / 27648, "type": "int16"}, "no_value"),
        (LEVEL, "8000", {"raw_span": [0, 65534], "span": [0, 5]}, 32768 / 65534 * 5),
        ("plc.heartbeat", "7FFF", {}, 32767),
        ("P1.running", "FFFF", {"bit": 2}, 1),
        ("P1.running", "FFFF", {}, "no_value"),
        ("P1.power_kw", "00EB FFFF", {"scale_address": 1}, 23.5),
        ("P1.power_kw", "00EB 0000 0001", {"scale_address": 2, "unit": "W"}, 2.35),
        ("P1.power_kw", "00EB 8000", {"scale_address": 1}, "no_value"),
        ("P1.energy_kwh", "0012 3456", {"type": "bcd32"}, 123_456),
        ("P1.energy_kwh", "0012 345A", {"type": "bcd32"}, "no_value"),
        ("P1.energy_kwh", "11D7 007B", {"type": "mod10000_32", "order": "CDAB"}, 1_234_567),
        ("P1.energy_kwh", "2710 007B", {"type": "mod10000_32", "order": "CDAB"}, "no_value"),
        ("P1.energy_kwh", "0001 2A05 F200", {"type": "uint48"}, 5_000_000_000),
        ("P1.energy_kwh", "7FFF FFFF", {"type": "int32"}, "no_value"),
        (HZ, "2D32", {"mask": "0xFF00"}, 45),
        (LEVEL, "2DFE", {"mask": "0x00FF", "type": "int16"}, -2),
        ("P1.power_factor", "3F8F 5C29", {"type": "float32"}, 0.88),
        ("P1.power_factor", "BF8F 5C29", {"type": "float32"}, -0.88),
    ],
)
async def test_encodings(bench, signal, registers, keys, expected):
    field = bench.wire(
        await bench.serve({1: {"holding": words(0, registers)}}), {signal: {"address": 0} | keys}
    )
    await read(field)
    value, quality, _ = field.readings[signal]
    assert (value if quality == "good" else quality) == pytest.approx(expected)


async def test_a_value_is_not_paired_with_a_scale_that_changed_meanwhile(bench):
    registers = {0: 235, 9: 0xFFFF}
    server = await bench.serve({1: {"holding": registers}})
    server.fault = lambda request, pdu: registers.update({0: 24, 9: 0}) or pdu
    field = bench.wire(server, {"P1.power_kw": {"address": 0, "scale_address": 9}})
    await poll_until(field, lambda: good(field), {"P1.power_kw": 24})


@asynccontextmanager
async def wire(protocol, answer, hang_up=False):
    """A device that sends the pieces of `answer(request)`. It gives its keys for the station file."""
    loop = asyncio.get_running_loop()

    def reply(request, send):
        for at, piece in enumerate(answer(request)):
            loop.call_later(0.003 * at, send, piece)

    class Peer(asyncio.Protocol, asyncio.DatagramProtocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, data):
            reply(data, self.transport.write)
            if hang_up:
                self.transport.pause_reading()
                loop.call_later(0.001, self.transport.close)

        def datagram_received(self, data, address):
            reply(data, lambda piece: self.transport.sendto(piece, address))

    if protocol in ("modbus_rtu", "modbus_ascii"):
        end = Pty(lambda data: reply(data, end.write))
        keys = {"serial_port": end.path, "baud": 115_200}
    elif protocol.endswith("udp"):
        end, _ = await loop.create_datagram_endpoint(Peer, ("127.0.0.1", 0))
        keys = {"port": end.get_extra_info("sockname")[1]}
    else:
        end = await loop.create_server(Peer, "127.0.0.1", 0)
        keys = {"port": end.sockets[0].getsockname()[1]}
    with closing(end):
        yield keys | {"protocol": protocol, "timeout_s": 0.15}
        await asyncio.sleep(0.02)


def rtu(text):
    return bytes.fromhex(text) + crc(bytes.fromhex(text))


def station(keys, signals=None):
    signals = signals or {HZ: {"address": 0x0310, "scale": 0.01}, "agent.id": {"address": 7}}
    return stations.station(
        devices={"it": keys}, signals={name: {"device": "it"} | own for name, own in signals.items()}
    )


async def cause(field, wanted):
    await poll_until(field, lambda: wanted in field.outages.get("it", ""), truth={})


REPLY, TCP_REPLY = rtu("01 03 02 1194"), bytes.fromhex("0000 0005 01 03 02 1194")


@pytest.mark.parametrize(
    ("protocol", "answer"),
    [
        ("modbus_rtu", lambda asked: [asked, REPLY]),
        ("modbus_rtu", lambda asked: [asked[:7], asked[7:] + REPLY[:2], REPLY[2:]]),
        ("modbus_rtu", lambda asked: [b"\x00" + asked + b"\xff" + REPLY + b"\x00"]),
        ("modbus_rtu", lambda asked: [b"\x01\x03", REPLY]),
        ("modbus_rtu_over_tcp", lambda asked: [b"+CSQ: 21\r\n" + REPLY]),
        ("modbus_rtu", lambda asked: [rtu("01 83 05"), REPLY]),
        ("modbus_rtu_over_udp", lambda asked: [REPLY]),
        ("modbus_tcp", lambda asked: [b"Q", asked[:2] + TCP_REPLY]),
        ("modbus_udp", lambda asked: [asked[:2] + TCP_REPLY]),
        (
            "modbus_ascii",
            lambda asked: [asked, b"\x00:0103021194", b"55\r\n"] * (asked == b":010303100001E8\r\n"),
        ),
        ("modbus_ascii_over_tcp", lambda asked: [b":010302119455\r\n"]),
    ],
)
async def test_the_reply_is_found_behind_an_echo_or_stray_bytes(bench, impatient, protocol, answer):
    async with wire(protocol, answer) as keys:
        field = bench.field(station(keys | {"timeout_s": 30}))
        await poll_until(field, lambda: good(field), {HZ: 45})


@pytest.mark.parametrize(
    ("protocol", "answer", "named"),
    [
        ("modbus_rtu", lambda asked: [asked], "the adapter's echo"),
        ("modbus_rtu", lambda asked: [REPLY[:-1] + b"\x00"], "bad checksum"),
        ("modbus_ascii", lambda asked: [b":010302119456\r\n"], "bad checksum"),
        ("modbus_rtu", lambda asked: [REPLY[:4]], "cut short"),
        ("modbus_rtu", lambda asked: [rtu("07 03 02 1194")], "unit 7 answered"),
        ("modbus_rtu", lambda asked: [b"\xf8\x80\x78"], "no reply (F8 80 78)"),
        ("modbus_rtu", lambda asked: [rtu("01 03 04 4234 0000")], "Enron"),
        ("modbus_tcp", lambda asked: [b"\x12\x34" + TCP_REPLY], "transaction id 4660"),
        ("modbus_tcp", lambda asked: [asked[:2] + TCP_REPLY.replace(b"\x01", b"\x09")], "unit 9 answered"),
        ("modbus_rtu", lambda asked: [rtu("01 83 0A")], "misconfigured or overloaded"),
        ("modbus_tcp", lambda asked: [b"Port already in use\r\n"], "'Port already in use'"),
        ("modbus_tcp", lambda asked: [], "its only connection"),
    ],
)
async def test_each_failure_names_its_cause(bench, impatient, protocol, answer, named):
    async with wire(protocol, answer) as keys:
        await cause(bench.field(station(keys)), named)


async def test_each_connection_that_cannot_be_had_names_its_cause(bench, impatient, tmp_path):
    async with wire("modbus_tcp", lambda asked: [], hang_up=True) as keys:
        await cause(bench.field(station(keys)), "closed it unanswered; another master")
    await cause(bench.field(station({"port": free_port()})), "refuses the connection")
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as unused:
        unused.bind(("127.0.0.1", 0))
        port = unused.getsockname()[1]
    await cause(bench.field(station({"protocol": "modbus_udp", "port": port})), "nothing listens")
    await cause(
        bench.field(station({"protocol": "modbus_rtu", "serial_port": str(tmp_path / "tty")})), "no such port"
    )
    async with wire("modbus_rtu", lambda asked: []) as keys:
        with serial.Serial(keys["serial_port"], exclusive=True):
            await cause(bench.field(station(keys)), "another program has locked")


@pytest.mark.parametrize("reply", [None, "01 86 02", "01 06 0007 0009"])
async def test_an_echo_does_not_confirm_a_write(bench, reply):
    def answer(asked):
        return [asked, *([REPLY] if asked[1] == 3 else [rtu(reply)] if reply else [])]

    async with wire("modbus_rtu", answer) as keys:
        writing = bench.field(station(keys | {"timeout_s": 30 if reply else 0.4})).write(
            commands({"agent.id": 9})
        )
        (result,) = await asyncio.gather(writing, return_exceptions=True)
    assert isinstance(result, WriteError) == (reply != "01 06 0007 0009")


async def test_a_device_that_closes_after_each_reply_is_read_whole_and_written(bench):
    writes = []

    def answer(asked):
        writes.extend([asked] * (asked[7] == 6))
        size = 2 * asked[11]
        return [
            asked if asked[7] == 6 else asked[:5] + bytes([size + 3, 1, 3, size]) + b"\x11\x94" * asked[11]
        ]

    signals = {
        HZ: {"address": 0, "scale": 0.01},
        LEVEL: {"address": 9, "unit": "mm"},
        "agent.id": {"address": 7},
    }
    async with wire("modbus_tcp", answer, hang_up=True) as keys:
        field = bench.field(station(keys | {"timeout_s": 30}, signals))
        for _ in range(3):
            await field.poll(None)
            assert good(field) == {HZ: 45, LEVEL: 4.5}
        await field.write(commands({"agent.id": 9}))
    assert len(writes) == 1


@pytest.mark.parametrize("protocol", FRAMINGS)
async def test_a_device_without_single_writes_is_written(bench, protocol):
    memory = {"coil": {3: False}, "holding": {7: 0}}
    server = await bench.serve({1: memory}, protocol)
    server.fault = lambda request, pdu: refusal(request, 1) if request.function in (5, 6) else pdu
    signals = {"P1.run_request": {"table": "coil", "address": 3}, "agent.id": {"address": 7}}
    field = bench.wire(server, signals, {"plc": {"timeout_s": 30}})
    for _ in range(2):
        await field.write(commands({"P1.run_request": 1, "agent.id": 9}))
    assert [(write.function, *write.values) for write in server.writes][1::2] == [(15, 1), (16, 9), (16, 9)]
    assert len(server.writes) == 6


@pytest.mark.slow
async def test_probe_tells_the_period_that_a_link_can_keep_and_a_reversed_transformer(bench):
    server = await bench.serve({1: {"holding": words(0, "C1E4 0000") | {9: 0xED00, 20: 4500}}})
    signals = {
        "P1.power_kw": {"address": 0, "type": "float32"},
        LEVEL: {"address": 9} | SIEMENS,
        HZ: {"address": 20, "scale": 0.01},
    }
    slow = station(server.link | {"request_pause_s": 0.3, "timeout_s": 30}, signals)
    report = await probe(slow)
    assert (report.checks[0].ok, "so it can keep a period of" in report.checks[0].message) == (False, True)
    assert [(each.keys, each.value) for each in report.signals[0].suggestions] == [({"scale": -1}, 28.5)]
    assert "1.2 mA, so the loop is broken" in report.signals[1].problem


@pytest.mark.parametrize(
    ("device", "signal", "named"),
    [
        ({"protocol": "modbus_enron"}, {}, "Enron Modbus"),
        ({"listen": 5020}, {}, "dials in"),
        ({}, {"agent.alarm": {"address": 0, "bit": 1}}, "one bit of a register cannot be written"),
        ({}, {"agent.id": {"address": 0, "type": "bcd16"}}, "can be written"),
        ({}, {"P1.energy_kwh": {"address": 0, "type": "mod10000_32"}}, "add order"),
        ({}, {LEVEL: {"address": 0, "span": [0, 5]}}, "give both raw_span"),
        ({}, {LEVEL: {"address": 0, "mask": "0x0F0F"}}, "stand together"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(device, signal, named):
    with pytest.raises(InputError, match=named):
        station(device, signal)


async def test_a_reply_that_is_sent_twice_is_not_taken_for_the_next_signals(bench):
    replies = []

    def answer(asked):
        """The first reply comes again with the second request, and all others are then one behind for a while."""
        replies.append(rtu(f"01 03 {2 * asked[5]:02X}" + f"00{asked[3]:02X}" * asked[5]))
        return [replies[max(len(replies) - 2, 0)] if len(replies) < 5 else replies[-1]]

    truth = {f"P{number}.frequency_hz": hz for number, hz in enumerate((41, 43, 45), 1)}
    async with wire("modbus_rtu", answer) as keys:
        field = bench.field(
            station(keys | {"timeout_s": 30}, {name: {"address": hz} for name, hz in truth.items()})
        )
        await poll_until(field, lambda: "twice" in field.outages.get("it", ""), truth)
