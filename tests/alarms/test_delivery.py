"""From a fault in the plant to real SMTP and HTTP servers."""

import asyncio
import logging
import subprocess
import sys
import threading

import pytest

from pumpwarden.dispatch import outbox, sender
from pumpwarden.dispatch.dispatcher import send_tests
from pumpwarden.history.store import Store
from pumpwarden.runtime.datadir import store_path
from tests.alarms.site import PROMPT, SECRET, plant, site
from tests.history.helpers import full_disk
from tests.support import stations
from tests.support.busy import wired_data
from tests.support.commands import until
from tests.support.inboxes import Mailbox
from tests.support.loops import START
from tests.support.needs import ROOT

NAME = "Южная <b>&*1*_ =?utf-8?q?x?="


async def test_mail_and_webhook_get_each_change_with_users_text_as_text(tmp_path, route, mailbox, hook):
    routes = {"mail": route(mailbox.url + "&format=html", language="ru"), "hook": route(hook.url)}
    async with site(tmp_path, NAME, routes=routes) as live:
        alarm = await live.trip()
        await live.runner.act("acknowledge", "<i>Anna</i>", {"alarm": alarm.id})
        await live.trip(False)
        await live.drained()
    assert hook.ids == [f"{alarm.id}-{number}" for number in (1, 2, 3)]
    assert [body["type"] for body in hook.taken] == ["failure", "info", "success"]
    assert hook.taken[1]["message"].startswith("Acknowledged by <i>Anna</i>.\nP3 has tripped.")
    assert mailbox.mails[0]["Subject"] == "Южная <b>&*1*_ = ?utf-8?q?x?=: тревога, высокий приоритет"
    assert "&lt;i&gt;Anna&lt;/i&gt;" in mailbox.mails[1].get_body(["html"]).get_content()


@pytest.mark.parametrize(
    ("options", "escaped"), [("", "&lt;b&gt;&amp;*1*_"), ("?format=markdown", r"\*1\*\_")]
)
async def test_telegram_gets_no_markup_from_a_name(monkeypatch, route, hook, options, escaped):
    monkeypatch.setattr(
        "apprise.plugins.telegram.NotifyTelegram.notify_url", f"http://127.0.0.1:{hook.server_port}/bot"
    )
    station = stations.station(
        name=NAME, notify={"routes": {"chat": route(f"tgram://1234:{SECRET}/42{options}")}}
    )
    assert await send_tests(station, START) == {"chat": None}
    assert escaped in hook.taken[0]["text"]


async def test_an_outage_loses_nothing_raises_one_alarm_and_leaks_no_secret(
    tmp_path, route, hook, other_hook, caplog
):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.INFO, "mail.log")  # The test's own mail server.
    seen = logging.Handler()
    seen.lines = []
    seen.emit = lambda record: seen.lines.append(seen.format(record))
    logging.root.addHandler(seen)
    hook.status, mailbox = 503, Mailbox(SECRET)
    routes = {
        "hook": route(hook.url + "&optional=yes"),
        "mail": route(mailbox.url),
        "other": route(other_hook.url),
    }
    try:
        async with site(tmp_path, routes=routes) as live:
            alarm = await live.trip()
            await live.trip(False)
            await until(lambda: len(hook.tried) > 3 and len(live.alarms("notify_failed")) == 2)
            await until(lambda: len(other_hook.taken) == 4)
            assert {body["message"].split()[-1] for body in hook.tried} == {f"{alarm.id}-1"}
            hook.status = 200
            with mailbox:
                await until(lambda: not live.alarms("notify_failed"))
                await live.drained()
    finally:
        logging.root.removeHandler(seen)
    assert [name for name in hook.ids if name.startswith(alarm.id)] == [f"{alarm.id}-1", f"{alarm.id}-2"]
    assert len(mailbox.mails) == len(hook.ids) == 4  # Each hears of the other's outage, and not of its own.
    told = [body["message"] for body in other_hook.taken if body["type"] == "failure"]
    assert len(told) == 3
    assert any("through hook: the service answered with HTTP status 503." in text for text in told)
    assert any("through mail: the service cannot be reached" in text for text in told)
    assert any(line.startswith("notify hook: ") for line in seen.lines)
    assert SECRET not in "".join(seen.lines + told)
    assert not any(SECRET.encode() in path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.parametrize("status", [400, 500])
async def test_later_messages_pass_one_that_is_refused_for_good(tmp_path, route, hook, monkeypatch, status):
    monkeypatch.setattr(sender, "BUSY_S", 0.3)
    hook.refuses = lambda body: body["message"].endswith("-1") and status
    async with site(tmp_path, routes={"hook": route(hook.url)}) as live:
        alarm = await live.trip()
        await live.trip(False)
        await until(lambda: hook.taken and live.alarms("notify_failed"))
        assert live.runner.store.pending_count()
        monkeypatch.setattr(sender, "GIVE_UP_S", 0.0)
        await live.drained()
        await until(lambda: not live.alarms("notify_failed"))
    assert hook.ids == [f"{alarm.id}-2"]


async def test_a_route_that_refuses_everything_loses_nothing(tmp_path, route, hook, monkeypatch):
    monkeypatch.setattr(sender, "GIVE_UP_S", 0.0)
    hook.status = 404
    async with site(tmp_path, routes={"hook": route(hook.url)}) as live:
        alarm = await live.trip()
        await live.trip(False)
        await until(lambda: len(hook.tried) > 6)
        monkeypatch.setattr(sender, "GIVE_UP_S", 60.0)
        hook.status = 200
        await live.drained()
    assert sorted(hook.ids) == [f"{alarm.id}-1", f"{alarm.id}-2"]


@pytest.mark.parametrize(
    "recipients", ["to=gone@works.test,duty@works.test", "to=duty@works.test&cc=gone@works.test"]
)
async def test_one_refused_recipient_costs_the_other_nothing(tmp_path, route, mailbox, recipients):
    async with site(
        tmp_path, routes={"mail": route(mailbox.url.replace("to=duty@works.test", recipients))}
    ) as live:
        await live.trip()
        await live.trip(False)
        await until(lambda: len(mailbox.mails) >= 2)
        await live.cycles(10)
        assert bool(live.alarms("notify_failed")) == ("cc=" not in recipients)
    assert [mail["Subject"] for mail in mailbox.mails] == ["Town: high alarm", "Town: cleared"]


async def test_silent_services_delay_no_other_route_no_cycle_and_no_stop(tmp_path, route, hook, other_hook):
    hook.status = None
    routes = {f"dead {number}": route(hook.url) for number in range(12)} | {"other": route(other_hook.url)}
    async with site(tmp_path, routes=routes) as live:
        await live.trip()
        await until(lambda: len(hook.tried) == 12)
        await live.trip(False)
        await until(lambda: len(other_hook.taken) == 2)
    with Store.open_readonly(store_path(tmp_path, "Town")) as store:
        assert len(store.pending_messages("dead 0")) == 2


async def test_a_url_that_cannot_work_is_alarmed_before_it_is_needed(tmp_path, route):
    async with site(tmp_path, routes={"typo": route(f"telegarm://{SECRET}")}) as live:
        (alarm,) = await until(lambda: live.alarms("notify_failed"))
    assert alarm.facts["detail"].startswith("ROUTE_0 holds no URL that Apprise accepts")


async def test_on_a_full_disk_alarms_go_out_and_are_not_repeated_later(tmp_path, route, hook):
    async with site(tmp_path, routes={"hook": route(hook.url, min_priority="high")}) as live:
        with full_disk():
            alarm = await live.trip()
            await live.trip(False)
            await until(lambda: len(hook.taken) == 2 and live.alarms("store_failed"))
        await live.drained()
        assert len([e for e in live.runner.store.events("alarm") if e.data["id"] == alarm.id]) == 2
    assert hook.ids == [f"{alarm.id}-1", f"{alarm.id}-2"]


async def test_with_a_hung_disk_alarms_go_out(tmp_path, route, hook, monkeypatch):
    monkeypatch.setattr(outbox, "DISK_PATIENCE_S", 0.1)
    async with site(tmp_path, routes={"hook": route(hook.url)}) as live:
        freed, commit = threading.Event(), live.runner.store.commit
        monkeypatch.setattr(live.runner.store, "commit", lambda batch: freed.wait(60) and commit(batch))
        alarm = await live.trip()
        await until(lambda: hook.taken)
        freed.set()
        await live.drained()
    assert hook.ids == [f"{alarm.id}-1"]


async def test_a_lost_plc_is_one_alarm_and_one_message(tmp_path, route, hook):
    async with site(tmp_path, routes={"hook": route(hook.url)}) as live:
        await live.wired.front.stop()
        await until(lambda: hook.taken)
        await live.cycles(10)
        assert [alarm.code for alarm in live.runner.cycle.book.alarms] == ["no_link"]
    assert len(hook.taken) == 1


async def test_kill_9_between_raising_and_sending(tmp_path, start, route, hook, broker):
    hook.status = None
    notify = {"routes": {"hook": route(hook.url)}, "mqtt": {"host": "127.0.0.1", "port": broker.port}}
    async with plant() as wired:
        path = stations.save(
            tmp_path, wired_data(wired, "monitor", notify=notify, alarms={"overrides": PROMPT})
        )
        wired.simulator.plant.pumps["P3"].condition.tripped = True
        with broker.listening() as heard:
            victim = start("run", path, "--port", 0, "--data-dir", tmp_path)
            await until(lambda: hook.tried and heard.on("events"))
            victim.process.kill()
            await until(lambda: heard.on("status") == ["online", "offline"])
            await asyncio.to_thread(victim.process.wait)
            hook.status = 200
            heir = start("run", path, "--port", 0, "--data-dir", tmp_path)
            await until(lambda: hook.taken and heard.on("status")[-1] == "online")
            wired.simulator.plant.pumps["P3"].condition.tripped = False
            await until(lambda: len(hook.taken) == 2)
            assert await asyncio.to_thread(heir.stop) == 0
    alarm = heard.on("events")[0]["alarm"]["id"]
    assert hook.tried[0] == hook.taken[0]
    assert hook.ids == [f"{alarm}-1", f"{alarm}-2"]
    with Store.open_readonly(store_path(tmp_path, "Town")) as store:
        assert [event.id for event in store.events("alarm")] == hook.ids[::-1]
    assert SECRET not in victim.output + heir.output
    assert "Traceback" not in heir.output


@pytest.mark.slow
def test_a_station_that_tells_nobody_loads_no_library_and_starts_no_thread(tmp_path):
    script = f"""
import asyncio, pathlib, sys, threading
from tests.alarms.site import site
async def main():
    async with site(pathlib.Path({str(tmp_path)!r})) as live:
        await live.trip()
        names = {{thread.name.partition("_")[0] for thread in threading.enumerate()}}
        names.discard("asyncio")
        print(sorted(names), sys.modules.keys() & {{"apprise", "aiomqtt"}}, live.runner.store.pending_count())
asyncio.run(main())
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "['MainThread', 'store'] set() 0\n", done.stderr
