"""`pumpwarden study`, and its report in a real browser."""

import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from pumpwarden.station.load import load_station
from pumpwarden.study.engineering import study
from pumpwarden.study.report.page import page
from tests.study.parts import PRICES, csv_rows, held, model, use_coarse_grid
from tests.support import stations
from tests.support.commands import LONGEST_WAIT_S
from tests.support.needs import OFFLINE, program, shared

MONEY = ("running_cost", "yearly_cost", "life_cycle_cost", "payback_years")
FIXED = {"drive": "fixed", "converter_efficiency": None, "min_frequency_hz": None, "max_frequency_hz": None}


@pytest.mark.slow
@pytest.mark.parametrize("example", ["town-35k", "sewage-3", "boreholes-2"])
def test_the_core_alone_gives_a_report_with_no_invented_total(cli, tmp_path, monkeypatch, example):
    use_coarse_grid(monkeypatch)
    result = cli("study", example, "--out", tmp_path / "report.html", "--json").json
    assert "No demand was given" in result["conclusions"][0]
    assert "economics.price_per_kwh" in " ".join(result["assumptions"])
    assert result["ways"][-1]["saving_pct"] > 0
    for row in result["ways"] + result["drives"] + result["source_level"]:
        assert row["specific_energy_kwh_m3"] > 0
        assert {row[key] for key in (*MONEY, "energy_kwh", "co2_t", "investment")} == {None}
    assert "<h2>Conclusions</h2>" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_measured_demand_gives_the_energy_of_the_energy_command(cli):
    demand = shared("data/district-5-inflow-2022.csv")
    result = cli("study", "town-35k", "--demand", demand, "--json").json
    ways = {row["key"]: row for row in result["ways"]}
    for policy in ("optimal", "bypass"):
        alone = cli("energy", "town-35k", "--demand", demand, "--policy", policy, "--json").json
        assert ways[policy]["energy_kwh"] == pytest.approx(alone["energy_kwh"], rel=0.002)
    assert {ways["optimal"][key] for key in MONEY} == {None}
    assert "66 cells" in result["notes"][0]


@pytest.mark.slow
def test_a_large_real_station():
    result = study(load_station(shared("stations/blominmaki.yaml")), held(3000, 8000, 16000, 29000))
    assert [row["name"] for row in result["drives"]] == ["No drives", "1 drive", "4 drives", "8 drives"]
    assert "The file gives no pipe loss" in " ".join(result["assumptions"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "flows_m3h", "sentence"),
    [
        ({}, (300, 1200), "The station cannot serve its demand safely"),
        ({}, (10, 20), "Even optimal speed control starts and stops for 100 % of the time"),
        ({"system": {"static_head_m": 80}}, (300,), "100 % goes undelivered"),
        ({"pumps": {0: FIXED}}, (200, 300), "Going from no drives to 1 drive saves"),
        ({"pumps": {1: {"in_service": False}, 2: {"in_service": False}}}, (0, 300), "all pumps give 459"),
    ],
)
def test_an_awkward_station_gets_a_plain_verdict(monkeypatch, changes, flows_m3h, sentence):
    use_coarse_grid(monkeypatch)
    station = stations.station(**PRICES, **changes)
    result = study(station, held(*flows_m3h))
    assert sentence in " ".join(result["conclusions"])
    assert "Undefined" not in page(station, result).partition("<script>")[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--mean 300", "needs both --mean and --cv"),
        ("--mean 300 --cv nan", "--cv"),
        ("--mean 300 --cv 0.4 --cs -9", "no gamma distribution"),
        ("--mean 300 --cv 0.4 --demand zero.csv", "give only one of"),
        ("--demand zero.csv", "holds no flow"),
        ("--out zero.csv", "zero.csv exists and is no study"),
        ("--out nowhere/report.html", "there is no folder nowhere"),
        ("--catalogue nowhere.yaml", "nowhere.yaml"),
    ],
)
def test_bad_input_is_one_line(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "zero.csv").write_text("time,flow_m3h\n2024-01-01 00:00,0\n2024-01-01 01:00,0\n")
    code, out, err = cli("study", "town-35k", *arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
def test_the_report_draws_offline_and_names_stay_text(cli, tmp_path):
    name, pump, offer = "</title><b id=x>'\"&", "=1+1<i id=x>", "</script><img id=x src=y>"
    content = stations.data(name=name, pumps={0: {"id": pump, "model": offer}}, **PRICES)
    content["pump_models"][offer] = content["pump_models"].pop("D125-400V")
    offers = stations.save(tmp_path, {"pump_models": {offer: model(380, 34)}}, "pumps.yaml")
    out = tmp_path / "report.html"
    out.write_text('<meta name="generator" content="Pumpwarden study"> An earlier study.')
    arguments = (
        "--mean",
        324.2,
        "--cv",
        0.3,
        "--catalogue",
        offers,
        "--out",
        out,
        "--csv",
        tmp_path / "tables",
    )
    printed = cli("study", stations.save(tmp_path, content), *arguments)
    assert (printed.code, offer in printed.out) == (0, True)
    assert csv_rows(tmp_path / "tables/study-transitions.csv")[0]["pumps"] == f"'{pump}"
    assert float(csv_rows(tmp_path / "tables/study-selection.csv")[0]["life_cycle_cost"]) > 0

    requests, errors = [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(
            executable_path=program("chromium", "chromium"), args=OFFLINE
        ).new_page()
        tab.set_default_timeout(1000 * LONGEST_WAIT_S)
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("pageerror", errors.append)
        tab.on("console", lambda message: errors.append(message.text))
        tab.goto(out.as_uri())
        drawn = tab.locator("[data-figure]:has(.trace)")
        drawn.nth(8).wait_for()
        assert drawn.count() == tab.locator("figure").count()
        assert (tab.inner_text("h1"), tab.locator("#x").count()) == (name, 0)
        assert f"Model {offer}" in tab.inner_text("body")
        assert tab.evaluate(
            "[...document.querySelectorAll('.wide')].every(e => e.scrollWidth <= e.clientWidth)"
        )
    assert (requests, errors) == ([out.as_uri()], [])


@pytest.mark.slow
def test_the_running_agent_imports_none_of_the_study_s_libraries():
    """Every module of the packages that `run` may reach, since it imports many of them only when needed."""
    script = """
import importlib, pkgutil, sys
import pumpwarden, pumpwarden.cli.main
for module in pkgutil.walk_packages(pumpwarden.__path__, "pumpwarden."):
    if module.name.split(".")[1] not in ("__main__", "cli", "study"):
        importlib.import_module(module.name)
assert {"pumpwarden.runtime.agent", "pumpwarden.web.server"} <= set(sys.modules)
print(*{"scipy", "fluids", "plotly", "jinja2"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
