"""Each way in which Modbus devices are known to misbehave, over real sockets and a pty."""

import asyncio
import os
import random
import time
from contextlib import ExitStack

import pytest

from pumpwarden.field.link import back_off_s
from pumpwarden.field.modbus import late_replies, link
from pumpwarden.field.values import WriteError
from pumpwarden.runtime.openfiles import allow_files
from tests.field.modbus_rig import TIMEOUT_S, commands, good, poll_until, read
from tests.field.modbus_server import FRAMINGS, refusal, words
from tests.support import stations

every_framing = pytest.mark.parametrize("protocol", FRAMINGS)

# Three reads of one length, so that nothing in a reply tells them apart.
SIGNALS = {
    "station.flow_m3h": {"address": 0},
    "station.head_m": {"address": 10},
    "P1.power_kw": {"address": 20},
}
TRUTH = {"station.flow_m3h": 300, "station.head_m": 25, "P1.power_kw": 40}
HANDSHAKE = {"agent.id": {"address": 30}, "agent.heartbeat": {"address": 31}}


def memory(spare=False):
    """With `spare`, the registers between the signals exist too."""
    return {"holding": dict.fromkeys(range(32) if spare else (30, 31), 7) | {0: 300, 10: 25, 20: 40}}


async def requests_later(field, server, count, truth=TRUTH):
    wanted = len(server.requests) + count
    await poll_until(field, lambda: len(server.requests) >= wanted, truth)


@every_framing
@pytest.mark.parametrize("spare", [True, False], ids=["dense map", "sparse map"])
async def test_late_replies_never_answer_another_request(bench, impatient, protocol, spare):
    server = await bench.serve({1: memory(spare)}, protocol)
    field = bench.wire(server, SIGNALS)
    assert await read(field) == TRUTH
    server.behind = True
    await requests_later(field, server, 10)
    server.behind = False
    await poll_until(field, lambda: good(field) == TRUTH, TRUTH)


@every_framing
async def test_a_late_refusal_does_not_shift_the_replies_after_it(bench, impatient, protocol):
    server = await bench.serve({1: memory()}, protocol)
    field = bench.wire(server, SIGNALS | {"P2.power_kw": {"address": 5}})
    server.behind = True
    await requests_later(field, server, 14)
    server.behind = False
    await poll_until(field, lambda: good(field) == TRUTH, TRUTH)


async def test_a_late_reply_does_not_reach_another_station_that_reads_the_same_unit(bench, impatient):
    server = await bench.serve({1: memory(spare=True)}, "modbus_rtu")
    first, second = (
        bench.wire(server, {name: SIGNALS[name]}) for name in ("station.flow_m3h", "station.head_m")
    )
    server.behind = True
    await first.poll(None)
    await requests_later(second, server, 4)
    server.behind = False
    await poll_until(second, lambda: good(second), TRUTH)


@pytest.mark.slow
@every_framing
async def test_no_mix_of_faults_gives_a_wrong_value_or_a_write(bench, impatient, protocol):
    server, rng = await bench.serve({1: memory(spare=True)}, protocol), random.Random(4)

    def fault(request, pdu):
        server.behind = rng.random() < 0.15
        return rng.choices([pdu, None, refusal(request, 6), refusal(request, 11)], [16, 1, 2, 1])[0]

    server.fault = fault
    field = bench.wire(server, SIGNALS | HANDSHAKE, {"plc": {"timeout_s": 0.02}})
    await requests_later(field, server, 150)
    await poll_until(field, lambda: good(field) == TRUTH, TRUTH)
    assert not server.writes


async def test_a_unit_that_ignores_odd_reads_still_comes_back(bench, impatient, monkeypatch):
    monkeypatch.setattr(late_replies, "LOST_AFTER_S", 0.0)
    server = await bench.serve({1: memory()}, "modbus_rtu")
    server.fault = lambda request, pdu: None if len(server.requests) == 1 or request.count != 1 else pdu
    assert await read(bench.wire(server, SIGNALS)) == TRUTH


@every_framing
@pytest.mark.parametrize(
    "reply", ["03 02 4365", "03 06 4365 0000 0000", "03 04 4365", "03", "04 04 4365 0000"]
)
async def test_a_reply_that_does_not_fit_the_request_is_no_reading(bench, impatient, caplog, protocol, reply):
    server = await bench.serve({1: {"holding": words(0, "4365 0000")}}, protocol)
    field = bench.wire(server, {"station.flow_m3h": {"address": 0, "type": "float32"}})
    server.fault = lambda request, pdu: bytes.fromhex(reply)
    await field.poll(None)
    assert field.readings["station.flow_m3h"][:2] == (None, "no_link")
    assert list(field.outages) == ["plc"]
    server.fault = lambda request, pdu: pdu
    assert await read(field) == {"station.flow_m3h": 229}
    assert not [record for record in caplog.records if record.exc_info and "pymodbus" not in record.name]


@pytest.mark.parametrize("protocol", FRAMINGS[1:])
async def test_a_flipped_bit_is_no_reading(bench, protocol):
    server = await bench.serve({1: memory()}, protocol)
    server.garble = lambda frame: frame[:4] + bytes([frame[4] ^ 1]) + frame[5:]
    field = bench.wire(server, SIGNALS)
    await field.poll(None)
    assert (good(field), list(field.outages)) == ({}, ["plc"])


@every_framing
async def test_an_unanswered_write_is_sent_once_and_no_heartbeat_follows(bench, impatient, protocol):
    server = await bench.serve({1: memory()}, protocol)
    field = bench.wire(server, SIGNALS | HANDSHAKE)
    server.fault = lambda request, pdu: None if request.values else pdu
    with pytest.raises(WriteError, match=r"agent\.id: plc: no reply"):
        await field.write(commands({"agent.id": 5, "agent.heartbeat": 1}))
    with pytest.raises(WriteError, match="not answering"):  # Not before it has been read again.
        await field.write(commands({"agent.id": 5}))
    assert await read(field) == TRUTH
    assert [(write.address, write.values) for write in server.writes] == [(30, (5,))]


async def test_without_a_heartbeat_a_refused_write_keeps_no_alarm_from_the_plc(bench):
    server, arrived = await bench.serve({1: memory()}), {}
    signals = {"P1.frequency_request_hz": {"address": 30}, "agent.alarm": {"address": 31}}
    field = bench.wire(server, signals, {"plc": {"timeout_s": 30}})
    server.fault = lambda request, pdu: refusal(request, 4) if request.address == 30 else pdu
    with pytest.raises(WriteError, match=r"P1\.frequency_request_hz"):
        await field.write(commands({"P1.frequency_request_hz": 0, "agent.alarm": 1}), arrived.__setitem__)
    assert (arrived, server.writes[-1].address, server.writes[-1].values) == ({"agent.alarm": 1}, 31, (1,))


@pytest.mark.parametrize(
    ("reply", "message"),
    [("06 001F 0005", "another write"), ("06 001E 0006", "another write"), ("86 03", "illegal value")],
)
async def test_a_write_that_is_not_confirmed_as_sent_has_failed(bench, reply, message):
    server = await bench.serve({1: memory()})
    server.fault = lambda request, pdu: bytes.fromhex(reply)
    with pytest.raises(WriteError, match=message):
        await bench.wire(server, HANDSHAKE, {"plc": {"timeout_s": 30}}).write(commands({"agent.id": 5}))
    assert len(server.writes) == 1


@pytest.mark.parametrize("value", [-1, 65_536, float("nan")])
async def test_a_value_that_does_not_fit_is_not_written(bench, value):
    server = await bench.serve({1: memory()})
    with pytest.raises(WriteError, match="does not fit"):
        await bench.wire(server, HANDSHAKE).write(commands({"agent.id": value}))
    assert not server.requests


@every_framing
@pytest.mark.parametrize(
    ("max_gap", "spare", "reads"),
    [(0, True, [(0, 1), (10, 1), (20, 1)]), (9, True, [(0, 21)]), (9, False, [(0, 1), (10, 1), (20, 1)])],
    ids=["not allowed", "allowed", "allowed but refused"],
)
async def test_a_gap_is_bridged_only_where_it_works(bench, protocol, max_gap, spare, reads):
    server = await bench.serve({1: memory(spare)}, protocol)
    field = bench.wire(server, SIGNALS, {"plc": {"max_gap": max_gap, "timeout_s": 30}})
    assert await read(field) == TRUTH
    server.requests.clear()
    await field.poll(None)
    assert [(request.address, request.count) for request in server.requests] == reads


async def test_one_refused_register_costs_only_its_own_signal(bench):
    server = await bench.serve({1: {"holding": {0: 300, 2: 40}}})
    field = bench.wire(server, {name: {"address": at} for at, name in enumerate(TRUTH)})
    assert await read(field) == {"station.flow_m3h": 300, "P1.power_kw": 40}
    assert (field.readings["station.head_m"][:2], field.outages) == ((None, "bad"), {})


@every_framing
async def test_a_unit_that_is_off_is_backed_off_while_the_others_are_read(bench, monkeypatch, protocol):
    monkeypatch.setattr(link, "back_off_s", lambda failures: 3600.0)
    server = await bench.serve({1: memory()}, protocol)
    devices = {"off": {"unit_id": 2}, "plc": {"timeout_s": 30}}
    field = bench.wire(server, {"P2.power_kw": {"device": "off", "address": 0}} | SIGNALS, devices)
    for _ in range(20):
        await field.poll(None)
        assert good(field) == TRUTH
    assert [request.unit for request in server.requests] == [2] + [1] * 60
    assert (list(field.outages), server.connections) == (["off"], protocol != "modbus_rtu")


async def test_a_poll_does_not_wait_for_the_retry_of_a_silent_unit(bench, impatient):
    server = await bench.serve({1: memory(), 2: memory()})
    server.fault = lambda request, pdu: refusal(request, 11) if request.unit == 2 else pdu
    devices = {"off": {"unit_id": 2, "timeout_s": 60}, "plc": {"timeout_s": 30}}
    field = bench.wire(server, {"P2.power_kw": {"device": "off", "address": 0}} | SIGNALS, devices)
    await field.poll(None)
    assert field.outages == {"off": "the gateway cannot reach it"}
    server.fault = lambda request, pdu: None if request.unit == 2 else pdu
    server.requests.clear()
    await field.poll(None)
    assert [request.unit for request in server.requests[:3]] == [1, 1, 1]
    assert field.outages == {"off": "the gateway cannot reach it"}  # Its retry has not timed out yet.


async def test_a_hanging_endpoint_delays_no_other(bench):
    sound, hanging = await bench.serve({1: memory()}), await bench.serve({})
    devices = {"hanging": hanging.link | {"timeout_s": 60}, "plc": {"timeout_s": 30}}
    field = bench.wire(sound, {"P2.power_kw": {"device": "hanging", "address": 0}} | SIGNALS, devices)
    async with asyncio.timeout(30):
        while len(sound.requests) < 60 or not hanging.requests:
            await field.poll(0.01)
            await asyncio.sleep(0)  # With both links busy, a poll returns without giving them a turn.
    assert (good(field), len(hanging.requests), field.outages) == (TRUTH, 1, {})


async def test_stations_and_units_behind_a_gateway_share_one_connection(bench):
    server = await bench.serve({1: memory(), 2: memory()})
    fields = [bench.wire(server, SIGNALS, {"plc": {"unit_id": unit, "timeout_s": 30}}) for unit in (1, 2)]
    assert await asyncio.gather(*map(read, fields)) == [TRUTH, TRUTH]
    assert server.connections == 1


@pytest.mark.parametrize("pause_s", [0, 0.2])
async def test_a_device_that_is_deaf_just_after_connecting(bench, impatient, pause_s):
    server, loop = await bench.serve({1: memory()}), asyncio.get_running_loop()
    awake_at = loop.time() + 0.15
    deaf = (lambda: loop.time() < awake_at) if pause_s else (lambda: len(server.requests) == 1)
    server.fault = lambda request, pdu: None if deaf() else pdu
    field = bench.wire(
        server, SIGNALS, {"plc": {"connect_pause_s": pause_s, "timeout_s": 30 if pause_s else 0.4}}
    )
    await field.poll(None)
    assert good(field) == (TRUTH if pause_s else {})
    assert (await read(field), server.connections) == (TRUTH, 1)


async def test_a_connection_that_has_died_silently_is_replaced(bench, impatient):
    server = await bench.serve({1: memory()})
    server.fault = lambda request, pdu: pdu if server.connections > 1 else None
    assert await read(bench.wire(server, SIGNALS)) == TRUTH


@every_framing
async def test_readings_go_and_resume_with_the_device(bench, impatient, protocol, tmp_path):
    server, port = await bench.serve({1: memory()}, protocol), tmp_path / "ttyUSB0"
    keys = {}
    if protocol == "modbus_rtu":
        port.symlink_to(server.link["serial_port"])
        keys = {"serial_port": str(port)}
    field = bench.wire(server, SIGNALS, {"plc": keys})
    assert await read(field) == TRUTH
    await server.stop()
    port.unlink(missing_ok=True)
    await poll_until(field, lambda: field.outages, TRUTH)
    assert {reading[:2] for reading in field.readings.values()} == {(None, "no_link")}
    await server.start()
    if keys:
        port.symlink_to(server.link["serial_port"])
    assert (await read(field), field.outages) == (TRUTH, {})


def test_the_back_off_doubles_to_its_limit():
    assert [back_off_s(failures) for failures in (1, 2, 3, 4, 5, 6, 10**6)] == [1, 2, 4, 8, 16, 16, 16]


async def test_only_the_guards_commands_are_written(bench):
    server = await bench.serve({1: memory()})
    field = bench.field(
        stations.station(devices={"plc": server.link}, signals={"agent.id": {"device": "plc", "address": 30}})
    )
    with pytest.raises(TypeError, match="guard"):
        await field.write({"agent.id": 1})
    assert not server.requests


async def test_a_serial_line_works_among_thousands_of_open_files(bench):
    server = await bench.serve({1: {"holding": {0: 230}}}, "modbus_rtu")
    field = bench.wire(server, {"station.flow_m3h": {"address": 0}})
    allow_files([])
    with ExitStack() as files:
        for _ in range(1100):
            files.enter_context(open(os.devnull))
        assert await read(field) == {"station.flow_m3h": 230}


async def test_each_request_has_its_own_time_out_whatever_the_one_before_had(bench, impatient):
    server = await bench.serve({1: memory()})
    patient, hasty = (
        bench.wire(
            server, {"station.flow_m3h": {"address": 0}}, {"plc": {"unit_id": unit, "timeout_s": seconds}}
        )
        for unit, seconds in ((1, 60), (2, 0.05))
    )
    await read(patient)
    async with asyncio.timeout(30):
        await hasty.poll(None)
    assert hasty.outages == {"plc": "no reply within 0.05 s"}
    server.units[2] = memory()
    await read(hasty)
    server.fault = lambda request, pdu: None
    await patient.poll(0.2)
    assert patient.outages == {}


async def test_a_reply_that_came_while_the_agent_was_busy_is_no_time_out(bench):
    server = await bench.serve({1: {"holding": {0: 230}}})
    field = bench.wire(server, {"station.flow_m3h": {"address": 0}})
    await read(field)
    server.fault = lambda request, pdu: time.sleep(3 * TIMEOUT_S) or pdu
    await field.poll(None)
    assert (field.outages, good(field)) == ({}, {"station.flow_m3h": 230})
