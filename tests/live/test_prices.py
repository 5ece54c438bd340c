"""Day-ahead prices reach a running agent from a file, a URL or the API."""

import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from aiohttp import web

from pumpwarden.runtime.agent import Agent
from pumpwarden.simulation.wired import rig
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import until, wait_for
from tests.support.needs import free_port
from tests.web.site import Site, path

SPEED = 40


def hours(count=30):
    first = time.time() // 3600 - 1
    return [datetime.fromtimestamp(3600 * (first + at), UTC).isoformat() for at in range(count)]


def table(per_mwh):
    return "\n".join(["time,price_eur_mwh", *(f"{hour},{per_mwh}" for hour in hours())])


def tower(**day_ahead):
    content = stations.data("tower-3", economics={"day_ahead": day_ahead})
    return rig(stations.document(content), Simulator(stations.build(content).file), SPEED)


@asynccontextmanager
async def running(plant, folder, mode):
    agent = Agent(folder, PlantClock(plant.simulator, SPEED))
    async with agent.running([stations.build(wired_data(plant, mode))]):
        yield agent.runners["tower-3"]


def price(runner):
    found = runner.outcome and runner.outcome.assessment.price_per_kwh
    return found and round(found - 0.04, 6)


async def test_a_file_is_read_again_and_its_prices_outlast_it_and_a_restart(tmp_path):
    (file := tmp_path / "prices.csv").write_text(table(100))
    async with tower(file=str(file), every_minutes=1) as plant:
        for restarted in (False, True):
            async with running(plant, tmp_path, "advise") as runner:
                if not restarted:
                    await until(lambda: price(runner) == 0.1)
                    file.write_text(table(-20))
                await until(lambda: price(runner) == -0.02)
                file.write_text("time,price\n")
                await until(lambda: "prices.csv:1" in (runner.cycle.price_fault or ""))
                assert (price(runner), runner.cycle.book.active("prices_stale")) == (-0.02, False)


async def test_a_url_that_fails_is_named_without_its_key_and_then_mends(tmp_path, monkeypatch):
    failing, seen = [True], []

    async def answer(request):
        seen.append((request.query["key"], request.headers["Authorization"]))
        return web.Response(status=503) if failing else web.Response(text=table(55))

    monkeypatch.setenv("PRICE_TOKEN", "t0ken")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    app, port = web.Application(), free_port()
    app.router.add_get("/p.csv", answer)
    await (server := web.AppRunner(app)).setup()
    await web.TCPSite(server, "127.0.0.1", port).start()
    source = {
        "url": f"http://127.0.0.1:{port}/p.csv?key=s3cret",
        "token": {"env": "PRICE_TOKEN"},
        "every_minutes": 1,
    }
    async with tower(**source) as plant, running(plant, tmp_path, "monitor") as runner:
        (alarm,) = await until(lambda: runner.cycle.book.alarms)
        assert (alarm.code, alarm.facts["detail"]) == (
            "prices_stale",
            f"http://127.0.0.1:{port}/p.csv answered 503 Service Unavailable",
        )
        failing.clear()
        await until(lambda: price(runner) == 0.055 and not runner.cycle.book.active("prices_stale"))
    await server.cleanup()
    assert set(seen) == {("s3cret", "Bearer t0ken")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    contents = [stations.data("tower-3", economics={"day_ahead": {}}), stations.data()]
    with Site(tmp_path_factory.mktemp("posted"), contents, history_days=3) as served:
        yield served


@pytest.mark.slow
def test_posted_prices_are_planned_with(site):
    quarters = [
        hour.replace(":00:00", f":{minute:02}:00") for hour in hours(40) for minute in (0, 15, 30, 45)
    ]
    rows = [
        {"time": quarter, "price_per_mwh": 500 if at < 16 else -10} for at, quarter in enumerate(quarters)
    ]
    assert site.post(path("tower-3", "prices"), {"by": "feed", "prices": rows}).status == 200
    plan = wait_for(lambda: (found := site.get(path("tower-3", "plan")).json)["cost"] is not None and found)
    dear, cheap = (
        [step["flow_m3h"] for step in plan["steps"] if step["price_per_kwh"] == pytest.approx(price)]
        for price in (0.54, 0.03)
    )
    assert (len(dear) >= 8, sum(dear) / len(dear) < 0.6 * sum(cheap) / len(cheap)) == (True, True)
    assert site.audit()[0]["message"].startswith("feed posted prices from ")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("station", "rows", "message"),
    [
        ("tower-3", None, "prices must be a list"),
        ("tower-3", [{"time": hours()[0], "price": 1}], "prices[0]: give time, and either price_per_kwh or"),
        ("tower-3", [{"time": "2025-01-01T00:00", "price_per_kwh": 1}], "with an offset"),
        ("tower-3", [{"time": hours()[0], "price_per_kwh": "1"}], "must be a number"),
        ("tower-3", [{"time": hours()[0], "price_per_kwh": float("nan")}], "must be a number"),
        ("tower-3", [{"time": hours()[0], "price_per_kwh": each} for each in (1, 2)], "has two prices"),
        (
            "tower-3",
            [{"time": "2001-01-01T00:00Z", "price_per_kwh": 1}],
            "none of these prices is near the present",
        ),
        ("town-35k", [{"time": hours()[0], "price_per_kwh": 1}], "add economics.day_ahead"),
    ],
)
def test_bad_posts_are_refused_and_change_nothing(site, station, rows, message):
    before = site.runners[0].cycle.tariff
    reply = site.post(path(station, "prices"), {"by": "feed", "prices": rows})
    assert (reply.status, message in reply.json["error"], site.runners[0].cycle.tariff) == (400, True, before)


@pytest.mark.slow
def test_a_station_without_storage_has_no_plan(site):
    assert (site.get(path("town-35k", "plan")).status, site.get(path("town-35k")).json["schedule"]) == (
        404,
        None,
    )
