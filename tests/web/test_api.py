"""The API of an agent with no users, over real sockets."""

import gzip
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from urllib.parse import urlencode

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pumpwarden.history.points import Batch, Event
from pumpwarden.web.assets import plotly_script
from tests.support import stations
from tests.support.commands import wait_for
from tests.web.site import PUMP, STATION, Site, marked_up, path

ANNA = {"by": "Anna"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    contents = [marked_up(), stations.data("sewage-3"), stations.data("boreholes-2")]
    with Site(tmp_path_factory.mktemp("api"), contents, mode="advise") as running:
        yield running


def town(site, query=""):
    return site.get(path(STATION) + query).json


def metrics(site):
    families = text_string_to_metric_families(site.get("/metrics").content.decode())
    return {
        (
            sample.name,
            *(value for key, value in sorted(sample.labels.items()) if key != "station"),
        ): sample.value
        for family in families
        for sample in family.samples
        if sample.labels["station"] == STATION
    }


def test_the_listing_keeps_its_public_keys(site):
    found = site.get("/api/v1/stations").json
    assert [station["kind"] for station in found] == ["network", "wet_well", "borehole"]
    promised = "name mode time flow_m3h head_m power_kw optimal_power_kw efi pumps alarms"
    assert found[0].keys() >= set(promised.split())
    assert site.get("/healthz").json == {"status": "ok"}


def test_an_alarm_is_acknowledged_and_shelved_and_the_journal_tells_who_did_it(site):
    condition = site.simulators[0].plant.pumps["P3"].condition
    condition.tripped = True
    (alarm,) = wait_for(lambda: [a for a in town(site)["alarms"] if a["code"] == "pump_tripped"])
    assert metrics(site)["pumpwarden_station_alarms", "high"] == 1

    def answer(action, **more):
        assert (
            site.post(path(STATION, "alarms", alarm["id"], action), ANNA | more).json == {"ok": True} | ANNA
        )
        return next(a for a in town(site)["alarms"] if a["id"] == alarm["id"])

    assert answer("acknowledge")["acknowledged_by"] == "Anna"
    assert answer("shelve", hours=2)["state"] == "shelved"
    assert answer("shelve", hours=0)["state"] == "unacknowledged"
    assert "аварийное отключение" in str(town(site, "?language=ru")["alarms"])
    entries = site.get(path(STATION, "journal") + "?language=ru").json["entries"]
    audit = [entry["data"] for entry in entries if entry["kind"] == "audit"]
    assert [(e["action"], e["by"], e["arguments"].get("hours")) for e in audit[:3]] == [
        ("shelve", "Anna", 0),
        ("shelve", "Anna", 2),
        ("acknowledge", "Anna", None),
    ]
    assert "P3: аварийное отключение." in [entry["data"]["message"] for entry in entries]
    condition.tripped = False


def test_mode_service_and_overhaul(site):
    assert site.post(path(STATION, "mode"), ANNA | {"mode": "monitor"}).status == 200
    assert site.post(path(STATION, "pumps", PUMP, "service"), ANNA | {"in_service": False}).status == 200
    found = town(site)
    assert (found["mode"], found["pumps"][0]["in_service"]) == ("monitor", False)
    assert found["settings"]["modes"] == ["monitor", "advise"]
    assert site.post(path(STATION, "pumps", PUMP, "service"), ANNA | {"in_service": True}).status == 200
    assert site.post(path(STATION, "pumps", PUMP, "overhaul"), ANNA).status == 200
    assert site.audit()[0]["message"] == f"Anna recorded an overhaul of {PUMP}"


@pytest.mark.parametrize(
    ("target", "body", "status", "words"),
    [
        (("mode",), {"mode": "advise"}, 400, '"by"'),
        (("mode",), {"by": "A\nB", "mode": "advise"}, 400, "one line"),
        (("mode",), {"by": "\ud800", "mode": "advise"}, 400, "one line"),
        (("mode",), ANNA | {"mode": "control"}, 400, "allows only advise"),
        (("mode",), ANNA | {"mode": ["\ud800"]}, 400, "no such mode"),
        (("mode",), "[1]", 400, "one JSON object"),
        (("mode",), b"\xff{", 400, "one JSON object"),
        (("mode",), "[" * 3000, 400, "one JSON object"),
        (("mode",), ANNA | {"pad": "x" * 5000}, 413, "too large"),
        (("alarms", "none", "acknowledge"), ANNA, 400, "no open alarm"),
        (("alarms", "none", "shelve"), '{"by": "Anna", "hours": NaN}', 400, "must be a number"),
        (("pumps", "P9", "overhaul"), ANNA, 400, "has no pump"),
        (("pumps", "P2", "service"), ANNA | {"in_service": "no"}, 400, "true or false"),
        (("demo", "trip"), ANNA | {"pump": "P2"}, 404, "not found"),
        (("trends",), ANNA, 405, "not allowed"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_action_is_refused_with_its_cause(site, target, body, status, words):
    reply = site.post(path(STATION, *target), body)
    assert reply.status == status
    assert words in reply.json["error"]
    assert site.get(path(STATION, "journal")).status == 200


@pytest.mark.parametrize(
    "query",
    ["trends?hours=nan", "trends?pump=P9", "journal?limit=1e9", "journal?kind=x", "journal?language=de"],
)
def test_a_bad_query_is_refused(site, query):
    reply = site.get(f"{path(STATION)}/{query}")
    assert (reply.status, list(reply.json)) == (400, ["error"])


def test_an_unknown_station_is_404_with_a_suggestion(site):
    reply = site.get(path("sewage3"))
    assert reply.status == 404
    assert "did you mean 'sewage-3'" in reply.json["error"]


def test_the_running_pump_s_curve_passes_through_its_duty(site):
    pump, chart = town(site)["pumps"][0], site.get(path(STATION, "chart")).json
    assert np.interp(pump["flow_m3h"], *zip(*chart["pumps"][0]["curve"], strict=True)) == pytest.approx(
        pump["head_m"], rel=0.04
    )
    assert np.interp(746.6, *zip(*chart["system"], strict=True)) == pytest.approx(34, abs=0.05)


def test_the_regime_characteristic_has_a_branch_for_each_count_of_pumps(site):
    wait_for(lambda: len(site.runners[0].outcome.assessment.usable) == 3)
    found = site.get(path(STATION, "regimes")).json
    assert [point["flow_m3h"] for point in found["transitions"]] == pytest.approx([459, 657, 748], rel=0.03)
    assert found["characteristics"][0]["path"].count(None) == 2


@pytest.mark.parametrize("name", ["sewage-3", "boreholes-2"])
def test_wells_have_charts_and_trends_of_level(site, name):
    assert any(line["path"] for line in site.get(path(name, "regimes")).json["characteristics"])
    assert site.get(path(name, "chart")).json["system"]
    assert wait_for(lambda: any(site.get(path(name, "trends") + "?hours=1").json["station"]["level_m"]))


def test_the_journal_s_pages_lose_and_repeat_nothing(site):
    events = [Event(f"r{at}", 1e9 + at // 3, "review", {"message": ""}) for at in range(20)]
    site.runners[0].store.commit(Batch(events=events))
    query, seen = {"kind": "review", "limit": 4, "until": 2e9}, []
    while query["until"]:
        page = site.get(path(STATION, "journal") + "?" + urlencode(query)).json
        query["until"] = page["older"]
        seen += [entry["id"] for entry in page["entries"]]
    assert seen == [event.id for event in reversed(events)]


def test_metrics_give_readings_and_leave_out_what_is_unknown(site):
    found = metrics(site)
    assert found["pumpwarden_station_flow_m3h",] == pytest.approx(site.simulators[0].plant.flow_m3h, rel=0.05)
    assert (found["pumpwarden_pump_running", PUMP], found["pumpwarden_pump_running", "P2"]) == (1, 0)
    assert found["pumpwarden_agent_cycles_total",] > 0
    assert not found.keys() & {("pumpwarden_pump_efficiency_pct", "P2"), ("pumpwarden_station_level_m",)}


@pytest.mark.slow
def test_a_store_that_hangs_holds_up_neither_cycles_nor_readings_nor_actions(site, monkeypatch):
    runner, entered, released = site.runners[0], threading.Event(), threading.Event()
    trend = runner.store.trend
    monkeypatch.setattr(
        runner.store, "trend", lambda *a, **k: (entered.set(), released.wait(60), trend(*a, **k))[-1]
    )
    with ThreadPoolExecutor(40) as clients:
        try:
            waiting = [
                clients.submit(site.get, path(STATION, "trends") + f"?hours={n + 2}") for n in range(40)
            ]
            wait_for(lambda: entered.is_set() and sum(each.done() for each in waiting) == 8)
            cycles = runner.pace.cycles
            wait_for(lambda: runner.pace.cycles > cycles + 2)
            assert town(site)["flow_m3h"] > 0
            assert site.post(path(STATION, "mode"), ANNA | {"mode": "advise"}).status == 200
        finally:
            released.set()
    assert sorted(each.result().status for each in waiting) == [200] * 32 + [503] * 8


@pytest.mark.parametrize(
    ("route", "slow_part"),
    [
        ("/metrics", "fleet_api.status"),
        ("/metrics", "metrics.exposition"),
        ("/api/v1/stations", "fleet_api.status"),
        ("/api/v1/fleet.csv", "fleet.as_csv"),
    ],
)
def test_a_long_reading_of_the_whole_fleet_does_not_keep_the_page_waiting(
    site, monkeypatch, route, slow_part
):
    module, name = f"pumpwarden.web.{slow_part}".rsplit(".", 1)
    work, entered, released = getattr(import_module(module), name), threading.Event(), threading.Event()
    monkeypatch.setattr(
        f"{module}.{name}", lambda *given: (entered.set(), released.wait(20), work(*given))[-1]
    )
    with ThreadPoolExecutor(1) as client:
        reading = client.submit(site.get, route)
        try:
            assert entered.wait(20)
            assert town(site)["flow_m3h"] > 0
            assert site.get("/api/v1/fleet").json["rows"]
            assert not reading.done()
        finally:
            released.set()
    assert reading.result().status == 200


@pytest.mark.slow
def test_plotly_is_served_compressed_and_cacheable(site):
    reply = site.get("/static/plotly.min.js", headers={"Accept-Encoding": "gzip"})
    assert gzip.decompress(reply.content) == plotly_script().read_bytes()
    assert "max-age" in reply.headers["Cache-Control"]
    assert site.get("/static/plotly.min.js", headers={"If-None-Match": reply.headers["ETag"]}).status == 304
    assert site.get("/").content.startswith(b"<!doctype html>")
    assert site.get("/static/..%2Fserver.py").status == 404


@pytest.mark.slow
def test_plotly_is_found_without_being_imported():
    code = "import sys, pumpwarden.web.assets as a; print(a.plotly_script().name, 'plotly' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "plotly.min.js",
        "False",
    ]
