import asyncio
import itertools
import logging
import math
import random
import subprocess
import sys
import threading
import time
import uuid

import numpy as np
import pytest

from pumpwarden.history import forwarder as module
from pumpwarden.history.forwarder import Forwarder, ForwarderStatus
from pumpwarden.history.points import Batch, Point
from pumpwarden.station.outputs import InfluxSettings
from tests.history.helpers import DAY, T0, numbers, ramp, until
from tests.support.influx import influxd
from tests.support.needs import ROOT, free_port

SECRET = "hunter2-Zx9"


@pytest.fixture
def forwarder(store, proxy, database):
    return Forwarder(store, InfluxSettings(url=proxy.url, database=database))


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with influxd(tmp_path_factory.mktemp("secure"), secure=True) as server:
        server.query("", f"CREATE USER agent WITH PASSWORD '{SECRET}'")
        yield server


def drain(store, server, **settings):
    return Forwarder(store, InfluxSettings(url=server.url, **settings)).drain()


def test_each_field_has_one_type_and_the_unknown_is_omitted(store, influx, database):
    first = {"x": 2, "on": np.bool_(True), "nan": math.nan, "none": None}
    second = {"x": np.float32(2.5), "on": False, "inf": math.inf}
    for moment, fields in ((T0 + 0.123, first), (T0 + 1, second), (T0 + 2, {"x": 1e-300})):
        store.commit(Batch(points=[Point("m", moment, {"pump": "P1"}, fields)]))
        assert drain(store, influx, database=database) == ForwarderStatus(sent=1)
    assert influx.query(database, "SELECT * FROM m") == [
        {"time": T0 + 0.123, "pump": "P1", "x": 2, "on": True},
        {"time": T0 + 1, "pump": "P1", "x": 2.5, "on": False},
        {"time": T0 + 2, "pump": "P1", "x": 1e-300, "on": None},
    ]
    types = {row["fieldKey"]: row["fieldType"] for row in influx.query(database, "SHOW FIELD KEYS")}
    assert types == {"x": "float", "on": "boolean"}


def test_any_text_stays_text(store, influx, database):
    signs = ["\\", '"', ",", " ", "=", "\n", "Я", "'", "#"]
    texts = ["".join(t) for size in (1, 2, 3) for t in itertools.product(signs, repeat=size)]
    texts += ["x\nm,t=1 s=1 1", "12", "true", "a\r\tb"]
    store.commit(Batch(points=[Point("m 1,", T0 + i, {"t": t}, {"s ,=": t}) for i, t in enumerate(texts)]))
    assert drain(store, influx, database=database) == ForwarderStatus(sent=len(texts))
    rows = influx.query(database, 'SELECT * FROM "m 1,"')
    assert [row["s ,="] for row in rows] == texts
    tags = [row["t"].replace(r"\n", "\n").replace("＼", "\\").replace(r"\r\t", "\r\t") for row in rows]
    assert tags == texts


@pytest.mark.parametrize("policy", [None, "for ever"])
def test_a_missing_database_is_created(store, influx, policy):
    name = f'новая "{uuid.uuid4().hex}"'
    store.commit(Batch(points=ramp(3)))
    assert drain(store, influx, database=name, retention_policy=policy) == ForwarderStatus(sent=3)
    assert len(influx.query(name, f'SELECT * FROM "{policy or "autogen"}".pump')) == 3


def test_version_2_writes_with_bucket_org_and_token(store, proxy, database, arrived, monkeypatch):
    monkeypatch.setenv("TOKEN", SECRET)
    store.commit(Batch(points=ramp(3)))
    status = drain(store, proxy, bucket=database, org="water works", token={"env": "TOKEN"})
    assert (status, arrived()) == (ForwarderStatus(sent=3), [0, 1, 2])
    ((path, query, headers, _),) = proxy.requests
    assert (path, query) == ("/api/v2/write", {"bucket": database, "org": "water works", "precision": "ms"})
    assert headers["Authorization"] == f"Token {SECRET}"


def test_a_bucket_on_version_1_is_explained(store, influx):
    store.commit(Batch(points=ramp(1)))
    status = drain(store, influx, bucket="plant")
    assert status.backlog == 1
    assert "1.x takes `database`" in status.error


def test_type_conflicts_are_set_aside_and_counted(store, influx, database, proxy, forwarder, arrived):
    influx.request(f"/write?db={database}&precision=s", f'pump state="on" {int(T0)}')
    bad = [Point("pump", T0 + 10 * i, {"pump": "P2"}, {"state": 1.0}) for i in range(500)]
    store.commit(Batch(points=[p for pair in zip(ramp(500), bad, strict=True) for p in pair]))
    status = forwarder.drain()
    assert (status.error, status.backlog, status.sent, status.set_aside) == (None, 0, 500, 500)
    assert "field type conflict" in status.refusal
    assert arrived() == list(range(500))
    assert len(proxy.requests) == 3
    assert drain(store, influx, database=database) == ForwarderStatus(set_aside=500)


def test_expired_and_unparsable_points_are_set_aside(store, influx, database, forwarder, arrived):
    influx.query("", f"ALTER RETENTION POLICY autogen ON {database} DURATION 30d")
    beyond_2262 = ramp(1, start=1e10)
    store.commit(Batch(points=ramp(7) + ramp(20, start=time.time() - DAY) + beyond_2262))
    status = forwarder.drain()
    assert (status.error, status.backlog, status.sent, status.set_aside) == (None, 0, 20, 8)
    assert arrived() == list(range(20))


def test_a_422_of_version_2_sets_points_aside(store, proxy, forwarder, arrived):
    answer = (422, '{"code":"unprocessable entity","message":"partial write: type conflict dropped=1"}')
    proxy.fault = lambda lines: answer if any("n=3.0" in line for line in lines) else None
    store.commit(Batch(points=ramp(6)))
    assert (forwarder.drain().set_aside, arrived()) == (1, [0, 1, 2, 4, 5])


@pytest.mark.parametrize(
    "answer",
    [
        *[(status, '{"error":"no"}') for status in (401, 403, 404, 413, 429, 500, 503)],
        (400, '{"code":"invalid","message":"Please provide either orgID or org"}'),
        (400, "Client sent an HTTP request to an HTTPS server."),
        (200, "<html>Please log in</html>"),
        (302, "", {"Location": "/login"}),
        "hang",
        "cut",
    ],
    ids=str,
)
def test_other_failures_keep_every_point(store, proxy, database, arrived, answer):
    timeout_s = 0.1 if answer == "hang" else 10
    store.commit(Batch(points=ramp(5)))
    proxy.fault = lambda lines: answer
    status = drain(store, proxy, database=database, timeout_s=timeout_s)
    assert (status.backlog, status.sent, status.set_aside) == (5, 0, 0)
    assert ("cannot be reached" if isinstance(answer, str) else f"answered {answer[0]}") in status.error
    proxy.fault = lambda lines: None
    assert (drain(store, proxy, database=database), arrived()) == (ForwarderStatus(sent=5), [0, 1, 2, 3, 4])


def test_a_closed_port_gives_the_same_error_each_time(store):
    store.commit(Batch(points=ramp(1)))
    url = f"http://127.0.0.1:{free_port()}"
    forwarder = Forwarder(store, InfluxSettings(url=url, database="plant"))
    assert forwarder.drain() == forwarder.drain()
    assert forwarder.status.error.endswith("Connection refused")


def test_413_splits_the_batch(store, proxy, forwarder, arrived):
    proxy.fault = lambda lines: (413, "") if sum(map(len, lines)) > 5000 else None
    store.commit(Batch(points=[*ramp(1000), Point("note", T0, {}, {"text": "x" * 6000})]))
    status = forwarder.drain()
    assert (status.error, status.backlog, status.sent, status.set_aside) == (None, 0, 1000, 1)
    assert arrived() == list(range(1000))


def test_a_point_changed_while_it_is_being_sent_is_sent_again(store, proxy, forwarder, arrived):
    def correct_it(lines):
        if len(proxy.requests) == 1:
            store.commit(Batch(points=[Point("pump", T0, {"pump": "P1"}, {"n": 7})]))

    proxy.fault = correct_it
    store.commit(Batch(points=ramp(1)))
    assert (forwarder.drain().backlog, arrived()) == (0, [7])


def test_tls_and_a_password(store, secure, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    name, password = f"test_{uuid.uuid4().hex}", tmp_path / "password"
    settings = {"database": name, "username": "agent", "password": {"file": password}}
    forwarder = Forwarder(store, InfluxSettings(url=secure.url, ca_file=secure.ca_file, **settings))
    store.commit(Batch(points=ramp(3)))
    assert "cannot read the secret" in forwarder.drain().error
    password.write_text(f"not {SECRET}")
    assert "answered 401" in forwarder.drain().error
    password.write_text(f"{SECRET}\n")
    assert "database not found" in forwarder.drain().error  # and this user may not create it
    secure.query("", f"CREATE DATABASE {name}")
    assert "answered 403" in forwarder.drain().error
    secure.query("", f"GRANT WRITE ON {name} TO agent")
    assert "certificate verify failed" in drain(store, secure, **settings).error
    assert "does not exist" in drain(store, secure, ca_file=tmp_path / "absent.pem", **settings).error
    assert forwarder.drain() == ForwarderStatus(sent=3)
    assert len(secure.query(name, "SELECT n FROM pump")) == 3
    assert SECRET not in caplog.text


@pytest.mark.parametrize("token", [SECRET, f"{SECRET}\nsecond line"])
def test_a_token_reaches_no_error_text_and_no_log(store, proxy, monkeypatch, caplog, token):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("TOKEN", token)
    proxy.fault = lambda lines: (401, f"bad header: Token {SECRET}")
    store.commit(Batch(points=ramp(1)))
    error = drain(store, proxy, bucket="plant", token={"env": "TOKEN"}).error
    assert "token" in error
    assert SECRET not in error + caplog.text


def test_after_a_week_of_outage_the_newest_go_first_and_all_arrive(open_store, influx, proxy, database):
    settings = InfluxSettings(url=proxy.url, database=database)
    proxy.fault = lambda lines: (503, "")
    for day in range(7):
        with open_store(raw_days=1, influxdb=settings) as store:  # and a restart each day
            store.commit(Batch(points=ramp(2880, 30, first=2880 * day)))
            store.maintain(T0 + (day + 1) * DAY)
            assert Forwarder(store, settings).drain().backlog == 2880 * (day + 1)

    def live_point_comes(lines):
        if len(proxy.requests) == 3:
            store.commit(Batch(points=ramp(1, 30, first=20_160)))

    store = open_store(raw_days=1, influxdb=settings)
    proxy.requests.clear()
    proxy.fault = live_point_comes
    assert Forwarder(store, settings).drain() == ForwarderStatus(sent=20_161)
    assert "n=20159.0" in proxy.requests[0][3][-1]
    assert "n=20160.0" in proxy.requests[3][3][-1]
    assert [row["n"] for row in influx.query(database, "SELECT n FROM pump")] == list(range(20_161))


def test_after_kills_every_committed_point_is_there_once(open_store, path, influx, database, arrived):
    moments = random.Random(1)
    command = [sys.executable, "-m", "tests.history.crash_victim", path, influx.url, database]
    for _ in range(5):
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as victim:
            try:
                first = victim.stdout.readline()
                time.sleep(moments.uniform(0, 0.25))
            finally:
                victim.kill()
            confirmed = int((first + victim.stdout.read()).split()[-1])
    store = open_store()
    count = store.state("count")
    assert store.recovered_from is None
    assert count in (confirmed, confirmed + 20)
    assert store.pending_count() == count // 20
    assert drain(store, influx, database=database).error is None
    assert arrived() == numbers(store) == list(range(count))


async def test_run_backs_off_heeds_retry_after_and_recovers(store, proxy, forwarder, arrived, monkeypatch):
    answers, waits, sleep = [*[(500, "")] * 8, (429, "", {"Retry-After": "120"})], [], asyncio.sleep

    async def note(seconds):
        if asyncio.current_task() is task:
            waits.append(seconds)
        await sleep(0.001)

    monkeypatch.setattr(asyncio, "sleep", note)
    monkeypatch.setattr(module.random, "uniform", max)
    proxy.fault = lambda lines: answers.pop(0) if answers else None
    store.commit(Batch(points=ramp(3)))
    committed = asyncio.Event()
    task = asyncio.create_task(forwarder.run(committed))
    await until(lambda: len(waits) >= 10)
    assert waits[:10] == [1, 2, 4, 8, 16, 32, 60, 60, 120, 1]
    assert (forwarder.status, arrived()) == (ForwarderStatus(sent=3), [0, 1, 2])
    store.close()
    committed.set()
    await until(lambda: forwarder.status.error)
    assert not task.done()
    task.cancel()


def test_a_step_that_outlasts_the_store_logs_no_fault(store, forwarder, caplog):
    store.close()
    assert "closed" in forwarder.drain().error
    assert caplog.text == ""


async def test_a_silent_server_holds_up_neither_commits_nor_stopping(store, proxy, database):
    proxy.fault = lambda lines: "hang"
    store.commit(Batch(points=ramp(1)))
    settings = InfluxSettings(url=proxy.url, database=database, timeout_s=300)
    tasks = [asyncio.create_task(Forwarder(store, settings).run(asyncio.Event())) for _ in range(100)]
    await until(lambda: len(proxy.requests) == 4)
    await asyncio.to_thread(store.commit, Batch(points=ramp(2)))
    for task in tasks:
        task.cancel()
    await until(lambda: all(task.cancelled() for task in tasks))
    assert sum(thread.name == "forwarder" for thread in threading.enumerate()) == 4
