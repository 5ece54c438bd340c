"""Against Debian's mosquitto. The last will is tested with `kill -9`, in test_delivery."""

import logging
import socket

import pytest

from pumpwarden.dispatch.dispatcher import send_tests
from tests.alarms.site import SECRET, site
from tests.support import stations
from tests.support.commands import until
from tests.support.loops import START
from tests.support.mqtt import Mosquitto


def settings(broker, **more):
    return {"host": "127.0.0.1", "port": broker.port, **more}


async def test_events_and_what_a_late_subscriber_finds(tmp_path, broker):
    name, root = "КНС 1/2 + #3 100%", "water/north/КНС 1%2F2 %2B %233 100%25"
    with broker.listening() as heard:
        mqtt = settings(broker, topic_prefix="water/north/", language="ru", state_every_s=1)
        async with site(tmp_path, name, mqtt=mqtt) as live:
            alarm = await live.trip()
            await live.runner.act("shelve", "Anna", {"alarm": alarm.id, "hours": 1})
            await until(lambda: len(heard.on("events")) == 2 and heard.on("state"))
            await until(lambda: [a["state"] for a in heard.on("alarms")[-1]["alarms"]] == ["shelved"])
        await until(lambda: heard.on("status") == ["online", "offline"])
    assert [(e["id"], e["station"], e["change"], e["by"]) for e in heard.on("events")] == [
        (f"{alarm.id}-1", name, "raised", None),
        (f"{alarm.id}-2", name, "shelved", "Anna"),
    ]
    with broker.listening("late") as late:
        await until(lambda: len(late) == 3)
    assert {topic for topic, _ in late} == {f"{root}/{leaf}" for leaf in ("status", "state", "alarms")}
    assert late.on("alarms")[0]["alarms"][0]["message"] == "P3: аварийное отключение."
    (state,) = late.on("state")
    assert (state["mode"], state["level_m"], state["pumps"][2]["running"]) == ("monitor", None, False)
    assert state["flow_m3h"] == pytest.approx(300, rel=0.1)


async def test_an_outage_is_noticed_while_idle_and_loses_nothing(tmp_path, broker):
    with broker.listening() as heard:
        async with site(tmp_path, mqtt=settings(broker, state_every_s=3600)) as live:
            await until(lambda: heard.on("alarms"))
            broker.stop()
            await until(lambda: live.alarms("notify_failed"))
            alarm = await live.trip()
            await live.trip(False)
            broker.start()
            await until(lambda: len(heard.on("events")) >= 2 and not live.alarms("notify_failed"))
            await live.drained()
            assert heard.on("status")[-1] == "online"
    assert [event["id"] for event in heard.on("events")] == [f"{alarm.id}-1", f"{alarm.id}-2"]


@pytest.mark.slow
async def test_tls_and_log_in(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("RIGHT", SECRET)
    monkeypatch.setenv("WRONG", SECRET + "x")

    async def attempt(password="RIGHT", **more):
        mqtt = settings(broker, tls=True, username="agent", password={"env": password}, **more)
        return (await send_tests(stations.station(notify={"mqtt": mqtt}), START))["mqtt"]

    with Mosquitto(tmp_path, SECRET) as broker, broker.listening() as heard:
        assert "certificate verify failed" in await attempt()
        assert "cannot read a certificate" in await attempt(ca_file=str(tmp_path / "none.pem"))
        assert (
            await attempt("WRONG", ca_file=str(broker.ca_file)) == f"127.0.0.1:{broker.port}: Not authorized"
        )
        assert await attempt(ca_file=str(broker.ca_file)) is None
        await until(lambda: heard)
    # A test must leave the running agent's status alone.
    assert [event["change"] for event in heard.on("events")] == ["test"] * len(heard)
    assert SECRET not in caplog.text


async def test_a_silent_broker_delays_no_route_and_no_stop(tmp_path, route, hook):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        mqtt = {"host": "127.0.0.1", "port": silent.getsockname()[1]}
        async with site(tmp_path, mqtt=mqtt, routes={"hook": route(hook.url)}) as live:
            alarm = await live.trip()
            await until(lambda: hook.taken)
            assert live.runner.store.pending_messages("mqtt")[0].id == hook.ids[0] == f"{alarm.id}-1"
