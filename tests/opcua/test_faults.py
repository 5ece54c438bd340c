"""What servers do in the field. None of it may give a wrong value marked good, or an unasked write."""

import asyncio
import math
import time
from contextlib import contextmanager
from unittest import mock

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from pumpwarden.field.opcua import feed, session
from pumpwarden.field.opcua import link as opcua_link
from pumpwarden.field.values import WriteError
from tests.opcua.parts import FLOW, HEAD, NODES, SPEED, URI, Cable, Type, signal
from tests.support.commands import until
from tests.support.needs import free_port


@contextmanager
def short_timeouts(field):
    """Only for as long as the server is known to be silent, so that a busy machine causes no time-out."""
    with mock.patch.object(field.link, "_timeout_s", 0.05), mock.patch.object(session, "CLOSE_S", 0.05):
        yield


async def test_one_poll_reads_everything_with_traces_and_writes_nothing(plc, connect):
    await plc.start(nodes=NODES | {"Status": ua.Variant(0b100, Type.UInt16)})
    field = connect(
        {
            FLOW: signal(FLOW, unit="L/s"),
            HEAD: signal(HEAD, scale=2, offset=1),
            "P1.running": signal("Status", bit=2),
            "P1.fault": signal("Status", bit=3),
            "P1.remote": signal("P1.running", invert=True),
        }
    )
    assert await field.read() == {
        FLOW: (pytest.approx(824.4), "good"),
        HEAD: (84, "good"),
        "P1.running": (1, "good"),
        "P1.fault": (0, "good"),
        "P1.remote": (0, "good"),
    }
    assert (field.link.traces[FLOW].raw, field.link.traces[FLOW].fault) == ("Float 229", None)
    assert (plc.writes, field.outages) == ([], {})


async def test_readings_resume_after_a_restart_that_shifts_the_namespace_index(plc, connect):
    await plc.start()
    field, index = connect(), plc.index
    await field.shows(FLOW, 229)
    await field.put(SPEED, 40)
    await plc.stop()
    assert "no connection" in await field.outage()
    with pytest.raises(WriteError, match="not answering"):
        await field.put(SPEED, 41)
    await plc.start(before=["urn:another:program"])
    await field.shows(FLOW, 229)
    await field.put(SPEED, 42)
    assert [write.NodeId.NamespaceIndex for write in plc.writes] == [index, index + 1]
    assert (field.good[FLOW], field.outages) == ({229}, {})


async def test_namespaces_that_shift_during_a_session_are_looked_up_again(plc, connect):
    await plc.start(before=["urn:another:program"])
    field = connect()
    await field.shows(FLOW, 229)
    *rest, other, own = await plc.server.get_namespace_array()
    await plc.server.nodes.namespace_array.write_value([*rest, own, other])
    await plc.set(FLOW, 777)  # It now belongs to the other program.
    await field.shows(FLOW, 1)
    assert field.good[FLOW] == {229, 1}


async def test_a_change_comes_by_subscription_and_a_steady_value_stays_current(plc, connect):
    await plc.start()
    field = connect()
    await field.read()
    await plc.set(FLOW, 230)
    await until(lambda: any(s.value.Value.Value == 230 for s in field.link._feed._notified.values()))
    plc.reads.clear()
    before = time.time()
    assert (await field.read())[FLOW] == (230, "good")
    (asked,) = plc.reads
    assert (FLOW in asked, HEAD in asked) == (False, True)
    assert field.readings[HEAD].time >= before > field.readings[FLOW].time


async def test_a_late_notification_does_not_undo_a_newer_read(plc, connect, monkeypatch):
    monkeypatch.setattr(feed, "monotonic", lambda: 0.0)  # The silent subscription is not to be replaced.
    await plc.start()
    field = connect()
    await field.read()
    (subscription,) = plc.subscriptions
    await subscription.set_publishing_mode(False)
    await plc.set(FLOW, 230)
    subscription.monitored_item_srv.delete_all_monitored_items()
    await plc.set(FLOW, 231)
    await field.shows(FLOW, 231)
    await subscription.set_publishing_mode(True)
    await until(lambda: any(s.value.Value.Value == 230 for s in field.link._feed._notified.values()))
    assert (await field.read())[FLOW] == (231, "good")


@pytest.mark.parametrize("keeps_alive", [False, True])
async def test_a_subscription_that_dies_silently_hides_no_change(plc, connect, keeps_alive):
    await plc.start()
    field = connect()
    await field.read()
    (subscription,) = plc.subscriptions
    if keeps_alive:
        subscription.monitored_item_srv.delete_all_monitored_items()
    else:
        await subscription.stop()
    await plc.set(FLOW, 100)
    assert (await field.read())[FLOW] == (100, "good")
    if not keeps_alive:
        await field.until(lambda _: plc.subscriptions not in ([], [subscription]))
    assert (len(plc.subscriptions), len(plc.logins)) == (1, 1)


async def test_a_server_with_no_subscription_to_spare_and_small_requests_is_still_read(plc, connect):
    await plc.start()
    plc.server.iserver.max_subscriptions = 0
    limit = plc.server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    await limit.write_value(2, Type.UInt32)
    field = connect()
    await field.read()
    await plc.set(FLOW, 100)
    assert (await field.read())[FLOW] == (100, "good")
    assert (plc.subscriptions, field.outages, max(map(len, plc.reads))) == ([], {}, 2)


async def test_the_watchdog_finds_a_dead_cable_and_the_lost_session_frees_its_slot(plc, connect):
    await plc.start()
    plc.slots = 1
    async with Cable(plc.port) as cable:
        field = connect(url=cable.url, session_timeout_s=5)
        await field.shows(FLOW, 229)
        cable.dead = True
        with short_timeouts(field):
            assert await field.outage() == "no answer in time"
            await field.link._closed()
        await plc.set(FLOW, 100)
        cable.dead = False
        await field.shows(FLOW, 100)
        assert [each.session_timeout for each in plc.sessions] == [5]
        await field.close()
    assert plc.sessions == []


async def test_a_server_that_is_not_running_gives_no_values(plc, connect):
    await plc.start()
    field = connect()
    await field.shows(FLOW, 229)
    state = plc.server.nodes.server_state
    await state.write_value(ua.ServerState.Suspended, Type.Int32)
    assert await field.outage() == "the server is not running: its state is Suspended"
    await state.write_value(ua.ServerState.Running, Type.Int32)
    await field.shows(FLOW, 229)
    assert plc.most_sessions == 1


async def test_a_full_server_is_named_and_is_joined_when_a_slot_is_free(plc, connect):
    await plc.start()
    plc.slots = 1
    first, second = connect(), connect()
    await first.shows(FLOW, 229)
    assert "no free session" in await second.outage()
    await first.close()
    await second.shows(FLOW, 229)
    await second.close()
    assert (plc.sessions, plc.subscriptions) == ([], [])


async def test_closing_at_any_moment_of_the_set_up_leaves_no_session_and_no_task(plc, connect):
    await plc.start()
    for turns in range(0, 120, 3):
        field = connect()
        polling = asyncio.create_task(field.poll(None))
        for _ in range(turns):
            await asyncio.sleep(0)
        await field.close()
        polling.cancel()
        await until(lambda: not plc.sessions and not plc.server.bserver.clients, 50)  # Before any time-out.
    assert plc.logins
    assert not [task for task in asyncio.all_tasks() if "/client/" in task.get_coro().cr_code.co_filename]


async def test_tries_back_off_further_when_the_server_refuses(plc, connect, monkeypatch):
    await plc.start(tokens=[ua.UserNameIdentityToken])
    monkeypatch.setattr("pumpwarden.field.link.FIRST_BACK_OFF_S", 1.0)
    clock = [0.0]
    monkeypatch.setattr(opcua_link, "monotonic", lambda: clock[0])
    for url, expected in (
        (plc.url, [0, 1, 3, 7, 15]),
        (f"opc.tcp://127.0.0.1:{free_port()}", [0, 1, 3, 7, 11, 15]),
    ):
        link, tries = connect(url=url).link, []
        for clock[0] in range(17):
            link.outages.clear()
            await link.poll(lambda: None)
            tries += clock * len(link.outages)
        assert (tries, link.healthy) == (expected, False)


async def test_status_is_carried_as_quality(plc, connect):
    await plc.start()
    field = connect()
    await field.read()
    for value, status, expected in (
        (5, "UncertainLastUsableValue", (5, "uncertain")),
        (0, "BadSensorFailure", (None, "bad")),
        (math.nan, "Good", (None, "no_value")),
        (230, "Good", (230, "good")),
    ):
        await plc.set(FLOW, value, status)
        await field.shows(FLOW, *expected)
        assert field.link.traces[FLOW].fault == (None if status == "Good" else status)
    assert field.good[FLOW] == {229, 230}


async def test_a_node_that_is_missing_or_no_number_spoils_only_itself(plc, connect):
    odd = {"Text": ua.Variant("12"), "List": ua.Variant([1.0]), "Word": ua.Variant(-32768, Type.Int16)}
    await plc.start(nodes=NODES | odd)
    field = connect(
        {
            FLOW: signal(FLOW),
            HEAD: signal("Later"),
            "P1.head_m": signal("Text"),
            "P2.head_m": signal("List"),
            "P3.head_m": signal("Word", no_value=["0x8000"]),
            "P1.fault": signal("Word", bit=16),
            "P1.power_kw": {"device": "plc", "node": f"nsu={URI}2;s={FLOW}"},
        }
    )
    readings = await field.read()
    assert (readings.pop(FLOW), readings.pop("P3.head_m")) == ((229, "good"), (None, "no_value"))
    assert set(readings.values()) == {(None, "bad")}
    assert [field.link.traces[name].fault for name in readings] == [
        "BadNodeIdUnknown",
        "the node holds String, not one number",
        "the node holds Double[], not one number; choose one with member",
        "the node's type, Int16, has no bit 16",
        f"the server has no namespace '{URI}2' (did you mean '{URI}'?)",
    ]
    await plc.add("Later", ua.Variant(40.0))
    await field.shows(HEAD, 40)


@pytest.mark.parametrize(
    ("kind", "declared", "scale", "expected"),
    [
        (Type.Float, None, 1, 42.25),
        (Type.Double, None, 1, 42.25),
        (Type.Int16, None, 0.01, 4225),
        (Type.UInt32, None, 1, 42),
        (Type.Float, ua.ObjectIds.Number, 1, 42.25),
        (Type.Double, ua.ObjectIds.Duration, 1, 42.25),
    ],
)
async def test_a_write_has_the_nodes_own_type_and_no_timestamp(plc, connect, kind, declared, scale, expected):
    await plc.start(nodes={})
    await plc.add(SPEED, ua.Variant(0, kind), datatype=declared and ua.NodeId(declared))
    async with Cable(plc.port) as cable:
        field = connect({SPEED: signal(SPEED, scale=scale)}, cable.url)
        await field.read()
        await field.put(SPEED, 42.25)
    # On the wire, the mask 01 says that the value stands alone, with no status either.
    assert b"\x01" + variant_to_binary(ua.Variant(expected, kind)) in cable.sent
    assert (plc.value(SPEED), len(plc.writes)) == (ua.Variant(expected, kind), 1)


async def test_a_write_that_is_refused_or_does_not_fit_is_named_and_the_session_goes_on(plc, connect):
    await plc.start()
    names = {
        "agent.heartbeat": "agent.heartbeat",
        SPEED: "P1.run_request",
        "agent.id": HEAD,
        "P2.run_request": "Gone",
    }
    field = connect({name: signal(node) for name, node in names.items()})
    await field.read()
    for name, value, cause in (
        ("agent.heartbeat", 65536, "does not fit the node's type, UInt16"),
        ("agent.heartbeat", math.nan, "does not fit"),
        (SPEED, 42, "does not fit the node's type, Boolean"),
        ("P2.run_request", 1, "BadNodeIdUnknown"),
        ("agent.id", 7, "plc refused it with BadUserAccessDenied"),
    ):
        with pytest.raises(WriteError, match=cause):
            await field.put(name, value)
    await field.put("agent.heartbeat", 65535)
    assert (len(plc.writes), len(plc.logins), field.outages) == (2, 1, {})


async def test_an_unanswered_write_is_never_repeated(plc, connect):
    await plc.start()
    field = connect()
    await field.shows(FLOW, 229)
    await field.put("P1.run_request", 0)  # The first write also asks for the node's type.
    plc.stall_writes = True
    with short_timeouts(field):
        with pytest.raises(WriteError, match="no answer in time"):
            await field.put("P1.run_request", 1)
        await field.link._closed()
    assert field.readings[FLOW].quality == "no_link"
    await field.shows(FLOW, 229)
    assert [write.Value.Value.Value for write in plc.writes] == [False, True]


async def test_something_that_is_no_opc_ua_server_is_an_outage(connect):
    async def answer(_, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        field = connect(url=f"opc.tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        assert "no connection" in await field.outage()
