"""`pumpwarden alarms`, beside a running agent and without one."""

import asyncio
import subprocess
from functools import partial

import pytest

from tests.alarms.site import PROMPT, SECRET, plant
from tests.support import stations
from tests.support.busy import wired_data
from tests.support.commands import wait_for
from tests.support.mqtt import CERTIFICATE
from tests.support.needs import free_port, program

NAME = "КНС 1/2 [bold]? #3"


@pytest.fixture(autouse=True)
def _no_token(monkeypatch):
    monkeypatch.delenv("PUMPWARDEN_TOKEN", raising=False)


async def beside_a_tripped_pump(folder, session):
    async with plant(NAME) as wired:
        wired.simulator.plant.pumps["P3"].condition.tripped = True
        path = stations.save(folder, wired_data(wired, "monitor", alarms={"overrides": PROMPT}))
        await asyncio.to_thread(session, path)


async def test_list_acknowledge_and_shelve_across_a_restart(cli, start, tmp_path):
    def session(path):
        listed = partial(cli, "alarms", "list", path, "--data-dir", tmp_path)
        assert "run the agent first" in listed().err
        agent = start("run", path, "--port", 0, "--data-dir", tmp_path)
        url = ("--url", agent.address)
        (alarm,) = wait_for(lambda: listed("--json").json["alarms"])
        assert (alarm["code"], alarm["state"]) == ("pump_tripped", "unacknowledged")
        assert "no open alarm 'a/b'" in cli("alarms", "ack", path, "a/b", "--by", "Anna", *url).err
        assert cli("alarms", "ack", path, alarm["id"], "--by", "[red]Анна", *url).code == 0
        shelve = partial(cli, "alarms", "shelve", NAME, alarm["id"], "--by", "Boris", *url)
        assert "from 0 to 168 hours" in shelve("--hours", 999).err
        assert shelve().out == f"Boris shelved alarm {alarm['id']} for 8 h.\n"
        agent.process.kill()
        agent.process.wait()
        assert "no agent answers" in shelve().err
        assert "shelved" in listed().out
        assert "[red]Анна" in listed("--journal").out
        again = start("run", path, "--port", 0, "--data-dir", tmp_path)
        wait_for(lambda: again.station()["time"])
        assert [(a["id"], a["state"]) for a in again.station()["alarms"]] == [(alarm["id"], "shelved")]
        journal = listed("--journal", "--json").json["journal"]
        assert [(entry["change"], entry["by"]) for entry in journal] == [
            ("shelved", "Boris"),
            ("acknowledged", "[red]Анна"),
            ("raised", None),
        ]

    await beside_a_tripped_pump(tmp_path, session)


async def test_a_token_and_a_private_certificate(cli, start, tmp_path, monkeypatch):
    command = [program("openssl", "openssl"), *CERTIFICATE.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    users, cert = ("--users", tmp_path / "users"), tmp_path / "broker.pem"
    token = cli("users", "token", "scada", "--role", "operator", *users).out.split()[-1]

    def session(path):
        tls = ("--tls-cert", cert, "--tls-key", tmp_path / "broker.key")
        url = start("run", path, "--port", 0, "--data-dir", tmp_path, *users, *tls).address
        (alarm,) = wait_for(
            lambda: cli("alarms", "list", path, "--data-dir", tmp_path, "--json").json["alarms"]
        )
        ack = partial(cli, "alarms", "ack", path, alarm["id"], "--url", url)
        assert "--ca-file" in ack("--by", "Anna").err
        assert "PUMPWARDEN_TOKEN" in ack("--by", "Anna", "--ca-file", cert).err
        monkeypatch.setenv("PUMPWARDEN_TOKEN", token)
        assert ack("--ca-file", cert).out.startswith("scada acknowledged")

    await beside_a_tripped_pump(tmp_path, session)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ((), "--by NAME"),
        (("--by", "A", "--url", f"http://me:{SECRET}@127.0.0.1"), "write --url as"),
        (("--by", "A", "--ca-file", "none.pem"), "cannot read a certificate"),
    ],
)
def test_bad_options(cli, options, said):
    result = cli("alarms", "ack", "Town", "1", "--url", f"http://127.0.0.1:{free_port()}", *options)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert said in result.err
    assert SECRET not in result.err


def test_a_test_message_reports_each_channel(cli, tmp_path, route, hook, mailbox, broker):
    assert "add notify.routes" in cli("alarms", "test", "town-35k").err
    routes = {"mail": route(mailbox.url, language="ru"), "chief": route(hook.url, escalations_only=True)}
    notify = {"routes": routes, "mqtt": {"host": "127.0.0.1", "port": broker.port}}
    result = cli("alarms", "test", stations.save(tmp_path, stations.data(name="Town", notify=notify)))
    assert (result.code, result.out.count("sent")) == (0, 3)
    assert (mailbox.mails[0]["Subject"], hook.taken[0]["title"]) == (
        "Town: проверка связи",
        "Town: test message",
    )

    hook.status = 403
    routes |= {"two": route(f"{hook.url} {hook.url}"), "unset": {"url": {"env": "NO_SUCH_URL"}}}
    result = cli(
        "alarms", "test", stations.save(tmp_path, stations.data(notify={"routes": routes})), "--json"
    )
    assert result.code == 2
    assert {entry["channel"]: entry["error"] for entry in result.json["channels"]} == {
        "mail": None,
        "chief": "the service answered with HTTP status 403",
        "two": "ROUTE_2 holds several URLs; give each its own route",
        "unset": "the environment variable NO_SUCH_URL is not set; it should hold a secret",
    }
