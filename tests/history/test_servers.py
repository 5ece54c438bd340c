"""Stand-ins for the InfluxDBs that no package offers. Each answers with its server's own status and body.

They follow the source of 3 Core since 3.5, the manual of OSS 2.7.12, the source of 1.12, and reports from Cloud
Serverless. What they let pass goes on to the real 1.6.7.
"""

import asyncio
import json

import pytest

from pumpwarden.history.forwarder import Forwarder, ForwarderStatus
from pumpwarden.history.points import Batch, Point
from pumpwarden.history.store import Store
from pumpwarden.runtime.archive import Archive
from pumpwarden.runtime.datadir import store_path
from pumpwarden.station.outputs import InfluxSettings
from tests.history.helpers import DAY, T0, ramp, until
from tests.support import stations


def answer(status, code, message):
    return status, json.dumps({"code": code, "message": message})


def core_3(cause):
    return answer(400, "invalid", f"write buffer error: {cause}")


def expired(lines):
    return sum(int(line.split()[-1]) < 1000 * (T0 + DAY) for line in lines)


def _outside(count):
    point = "point pump,pump=P1 at 2025-01-01T00:00:00Z dropped because it violates a Retention Policy Lower Bound"
    return (
        f"partial write: dropped {count} points outside retention policy of duration 24h0m0s - oldest {point} at "
        f"2025-01-02T00:00:00Z, newest {point} at 2025-01-02T00:00:00Z dropped={count} for database: "
        "9f282d63c7d3a5c0 for retention policy: autogen"
    )


def oss_2_7_12(lines):
    count = expired(lines)
    return (
        answer(422, "unprocessable entity", f"failure writing points to database: {_outside(count)}")
        if count
        else None
    )


def oss_1_12(lines):
    return (400, json.dumps({"error": _outside(expired(lines))})) if expired(lines) else None


def serverless(status):
    """It has answered 403, 413 and 422 for a batch that is all too old. The 413's body is not published."""
    cause = (
        "data in table pump is outside of the retention period: minimum acceptable timestamp is 2025-01-02"
    )

    def reply(lines):
        if expired(lines) == len(lines):
            return answer(status, "invalid", "request too large" if status == 413 else cause)
        return (
            answer(400, "invalid", f"partial write has occurred, errors on line(s): {cause}")
            if expired(lines)
            else None
        )

    return reply


@pytest.fixture
def settings(proxy, database):
    return InfluxSettings(url=proxy.url, bucket=database)


@pytest.mark.parametrize(
    "reply",
    [
        core_3("error from wal: wal is shutdown and not accepting writes"),
        core_3("error from wal: wal buffer full with 100000 ops"),
        core_3("error from persister: object_store error: No space left on device (os error 28)"),
        core_3("cannot write to a read-only server"),
        answer(
            422,
            "unprocessable entity",
            "failure writing points to database: engine: cache-max-memory-size exceeded",
        ),
    ],
    ids=str,
)
def test_a_fault_of_the_server_sets_nothing_aside(store, proxy, settings, arrived, reply):
    store.commit(Batch(points=ramp(1000)))
    forwarder, proxy.fault = Forwarder(store, settings), lambda lines: reply
    status = forwarder.drain()
    assert (status.backlog, status.set_aside, json.loads(reply[1])["message"] in status.error) == (
        1000,
        0,
        True,
    )
    proxy.fault = lambda lines: None
    assert (forwarder.drain(), arrived()) == (ForwarderStatus(sent=1000), list(range(1000)))


def test_a_point_that_is_refused_in_unknown_words_is_kept_and_holds_up_no_newer_one(
    store, proxy, settings, arrived
):
    proxy.fault = lambda lines: core_3("new words") if any("n=3.0" in line for line in lines) else None
    store.commit(Batch(points=ramp(500)))
    forwarder = Forwarder(store, settings)
    statuses = [forwarder.drain() for _ in range(8)]
    assert (statuses[-1].set_aside, arrived()[-450:]) == (0, list(range(50, 500)))
    assert "new words" in statuses[-1].error


@pytest.mark.parametrize(
    ("server", "count"), [(oss_2_7_12, 1), (oss_1_12, 1), (serverless(403), 2), (serverless(422), 2)]
)
def test_expired_points_cost_one_request_where_the_server_counts_them(store, proxy, settings, server, count):
    store.commit(Batch(points=ramp(2000)))
    proxy.fault = server
    status = Forwarder(store, settings).drain()
    assert (status.error, status.backlog, status.set_aside, len(proxy.requests)) == (None, 0, 2000, count)


@pytest.mark.parametrize("server", [oss_2_7_12, oss_1_12, serverless(403), serverless(413)])
def test_only_the_expired_points_of_a_batch_are_set_aside(store, proxy, settings, arrived, server):
    store.commit(Batch(points=[point for pump in "ABCD" for point in ramp(400, 300, pump=pump)]))
    proxy.fault = server
    status = Forwarder(store, settings).drain()
    assert (status.error, status.backlog, status.set_aside) == (None, 0, 4 * 288)
    assert (set(arrived()), len(proxy.requests) < 60) == (set(range(288, 400)), True)


def test_a_413_is_taken_for_retention_only_once_newer_points_are_accepted(store, proxy, settings, arrived):
    store.commit(Batch(points=ramp(2000)))
    forwarder, proxy.fault = Forwarder(store, settings), serverless(413)
    status = forwarder.drain()
    assert (status.backlog, status.set_aside, "answered 413" in status.error) == (2000, 0, True)
    store.commit(Batch(points=ramp(3, start=T0 + 2 * DAY)))
    status = forwarder.drain()
    assert (status.error, status.backlog, status.set_aside, arrived()) == (None, 0, 2000, [0, 1, 2])
    assert "past its retention" in status.refusal
    assert len(proxy.requests) < 120


def test_a_proxy_that_begins_to_answer_413_to_everything_costs_no_point(store, proxy, settings):
    store.commit(Batch(points=ramp(3000)))
    proxy.fault = lambda lines: (413, "") if len(proxy.requests) > 1 else None
    status = Forwarder(store, settings).drain()
    assert (status.sent, status.backlog, status.set_aside) == (2000, 1000, 0)


def test_refused_points_are_alarmed_and_can_be_sent_again(cli, tmp_path, proxy, database, arrived):
    content = stations.data(history={"influxdb": {"url": proxy.url, "bucket": database}})
    station, path = stations.build(content), stations.save(tmp_path, content)
    refusal = core_3("parsing for line protocol failed")
    proxy.fault = lambda lines: refusal if any("n=3.0" in line for line in lines) else None
    archive = Archive(station, store_path(tmp_path, station.name))
    archive.store.commit(Batch(points=ramp(6)))
    archive.forwarder.drain()
    (alarm,) = archive.faults(0)
    assert (alarm.code, alarm.facts["count"], arrived()) == ("points_refused", 1, [0, 1, 2, 4, 5])
    assert "1 points sent again, and 1 refused" in cli("history", "resend", path, "--data-dir", tmp_path).out
    proxy.fault = lambda lines: None
    assert (
        "1 points sent again, and 0 refused" in cli("history", "resend", tmp_path, "--data-dir", tmp_path).out
    )
    assert arrived() == list(range(6))
    assert "6 points sent again" in cli("history", "resend", path, "--all", "--data-dir", tmp_path).out
    wrong = cli("history", "resend", path, "--data-dir", tmp_path / "other")
    assert (wrong.code, "no history here" in wrong.err, (tmp_path / "other").exists()) == (2, True, False)
    archive.close()


async def test_stations_learn_of_a_silent_server_from_one_another(tmp_path, proxy, database):
    settings, proxy.fault = InfluxSettings(url=proxy.url, bucket=database, timeout_s=1), lambda lines: "hang"
    with Store(tmp_path / "store", stations.station().file.history) as store:
        store.commit(Batch(points=[Point("pump", T0, {}, {"n": 1})]))
        forwarders = [Forwarder(store, settings) for _ in range(100)]
        tasks = [asyncio.create_task(each.run(asyncio.Event())) for each in forwarders]
        await until(lambda: all(each.status.error for each in forwarders))
        assert len(proxy.requests) < 40
        for task in tasks:
            task.cancel()
