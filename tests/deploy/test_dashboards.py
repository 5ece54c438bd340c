"""The dashboards' JSON against the SDK's models, and every panel's query against a real InfluxDB."""

import json
import re
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard
from pytest import approx  # noqa: PT013

from deploy.grafana import generate
from tests.deploy.conftest import BEGIN, DAY, DRIVE, HOUR, NORTH, OLD, TOWER, WELL
from tests.deploy.grafana import BOARDS, View
from tests.support.needs import ROOT

GAP = slice(25, 30)  # Half hours in which nothing was recorded.


@pytest.fixture
def view(world, request):
    """The dashboard that the test is named for. The test must look at every panel of it."""
    name, seen = request.node.name.removeprefix("test_"), set()

    class Noting(View):
        def __getitem__(self, title):
            seen.add(title)
            return super().__getitem__(title)

    yield lambda since=BEGIN, now=world.end, **chosen: Noting(world, name, since, now, **chosen)
    assert seen == {panel["title"] for panel in BOARDS[name]["panels"]}


def test_the_committed_json_is_what_the_script_makes():
    committed = {path: path.read_text(encoding="utf-8") for path in generate.FOLDER.iterdir()}
    assert committed == generate.files(), "run: python -m deploy.grafana.generate"


@pytest.mark.parametrize("name", BOARDS)
def test_the_sdk_reads_every_key_and_every_panel_has_its_source_and_its_own_place(name):
    register_default_plugins()
    board = BOARDS[name]
    read = Dashboard.from_json(board)
    read.links[0].placement = None  # Absent, it is read as the SDK's default.
    assert json.loads(json.dumps(read, cls=JSONEncoder)) == board
    assert not any(isinstance(panel.options, dict) for panel in read.panels)
    provisioned = ROOT / "deploy/grafana/provisioning/datasources/pumpwarden.yaml"
    (source,) = yaml.safe_load(provisioned.read_text())["datasources"]
    cells = []
    for panel in board["panels"]:
        assert panel["datasource"] == {"type": source["type"], "uid": source["uid"]}
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        cells += [(x + across, y + down) for across in range(w) for down in range(h)]
    assert (len(set(cells)), max(cells)[0]) == (len(cells), 23)


@pytest.mark.parametrize("name", BOARDS)
def test_variables_are_used_only_as_escaped_patterns(name):
    for query in [target["query"] for panel in BOARDS[name]["panels"] for target in panel["targets"]]:
        assert "${station:regex}" in query
        assert "$" not in re.sub(
            r"=~ /\^\$\{\w+:regex\}\$/|\$timeFilter|\$__interval|\$\{__to:date:seconds\}", "", query
        )


@pytest.mark.parametrize(
    "name", [".*", "old|well", "old$/ OR station =~ /", "' OR ''='", "\\", "/; SHOW USERS --"]
)
def test_a_station_name_is_never_syntax(world, name):
    page = View(world, "energy", 0, world.end, station=name, pump=name)
    assert page["Energy"] == page["By pump"] == page.options["pump"] == []


def test_impossible_figures_of_earlier_releases_stay_out_of_the_means(influx):
    database = influx.new_database()
    figures = [(78, 80, 0.1), (25_817, 80, 0.3), (74, -900, 4e4), (76, None, 0.2)]
    lines = [
        f"pump,station=S,pump=P1 running=1,efficiency_pct={measured},efi={efi}"
        + (f",expected_efficiency_pct={sheet}" if sheet else "")
        + f" {(BEGIN + at) * 1000:.0f}\nstation,station=S efi={efi} {(BEGIN + at) * 1000:.0f}"
        for at, (measured, sheet, efi) in enumerate(figures)
    ]
    written = f"{influx.url}/write?db={database}&precision=ms"
    urlopen(written, "\n".join(lines).encode(), timeout=60).close()
    world = SimpleNamespace(query=lambda influxql: influx.query(database, influxql))
    health, station = (View(world, name, BEGIN, BEGIN + 60) for name in ("health", "station"))
    assert health.column("Running efficiency", "measured") == [76]
    assert health.column("Running efficiency", "(data sheet)") == [80]
    assert health.column("EFI", "EFI") == station.column("EFI", "EFI") == [approx(0.2)]


def open_alarms(page):
    return {(row["station"], row["code"], row["pump"], row["Priority"]) for row in page["Open alarms"]}


OPEN = {(NORTH, "degradation_severe", DRIVE, "high"), (NORTH, "pump_tripped", "P3", "high")}


def test_station(world, view):
    page, plant = view(station=NORTH), world.loop.plant
    assert page.options == {"station": [OLD, TOWER, WELL, NORTH], "pump": [DRIVE, "P2", "P3"]}
    assert page.value("Flow now") == approx(plant.flow_m3h, rel=0.02)
    assert page.value("Head now") == approx(plant.head_m, rel=0.02)
    assert page.value("Power now") == approx(plant.power_kw, rel=0.02)
    assert page.value("Optimal power now") == approx(plant.power_kw, rel=0.03)
    assert page.value("EFI now") == approx(page.column("EFI", "EFI")[-1], abs=0.03)
    assert page.value("Mode") == "control"
    assert open_alarms(page) == OPEN
    flows = [row["Flow"] for row in page["Flow"]]
    assert (flows[2], flows[16], set(flows[GAP])) == (approx(300, rel=0.01), approx(520, rel=0.01), {None})
    required_m = 22 + 2.152808e-5 * 300**2
    assert [page["Head"][2][key] for key in ("Head", "Head (required)")] == approx([required_m] * 2, abs=0.1)
    assert page.column("Power", "Power")[2] == approx(page.column("Power", "Power (optimal)")[2], rel=0.01)
    assert page.column("EFI", "EFI")[2] == approx(page["Power"][2]["Power"] / 300 / 0.080 - 1, abs=0.005)
    hertz = page.column("Frequency", "running", pump=DRIVE)
    assert hertz[-2] == approx(plant.pumps[DRIVE].frequency_hz, abs=0.2)
    assert hertz[2] == approx(page.column("Frequency", "(optimal)", pump=DRIVE)[2], abs=0.2)
    assert {
        row["pump"] for row in page["Pumps"] if row["time"] == world.end and row["Running"]
    } == world.loop.running
    assert page.column("Decisions", "Decision")[0] == world.loop.decisions[-1]["message"]
    assert set(page.column("Readings that were not good", "Quality")) == {"no_link"}
    assert {row["pump"] for row in view(station=NORTH, pump=DRIVE)["Pumps"]} == {DRIVE}
    assert page["Level"] == []
    level_m = world.runner.outcome.assessment.measured.level_m
    assert view(station=WELL).column("Level", "Level") == approx([level_m], abs=0.2)

    # Neither a lost link nor a silent agent leaves an old value on show.
    cut_at = min(row["time"] for row in page["Readings that were not good"])
    unknown = world.query(f"SELECT duration_s, flow_m3h FROM station WHERE time >= {cut_at:.0f}s LIMIT 1")[0]
    query = next(p for p in BOARDS["station"]["panels"] if p["title"] == "Flow now")["targets"][0]["query"]
    assert unknown["flow_m3h"] is None
    assert (
        page.ask(query.replace("now() - 15m", f"{cut_at - 900:.0f}s AND time <= {unknown['time']:.0f}s"))[0][
            "Value"
        ]
        is None
    )
    assert view(now=world.end + HOUR, station=NORTH)["Flow now"] == []


def test_schedule(world, view):
    loop = world.tower
    now, plant, schedule = loop.outcome.snapshot.time, loop.plant, loop.cycle.follower.schedule
    page, ahead = (view(now - 4 * HOUR, until, station=TOWER) for until in (now, now + DAY))
    assert page.value("Tank level now") == approx(plant.tank_level_m, abs=0.05)
    assert page.value("Demand now") == approx(plant.demand_m3h, rel=0.15)
    assert page.value("Price now") == approx(0.21)
    assert page.value("Highest quarter-hour this month") == approx(loop.score.to_json()["peak_kw"], rel=0.03)
    assert page.column("Level", "Tank") == approx(page.column("Level", "Level (planned)"), abs=0.04)
    assert page.column("Flow", "Pumped") == approx(page.column("Flow", "Pumped (planned)"), abs=10)
    assert [min(prices := page.column("Price of a kWh", "Price")), max(prices)] == approx([0.13, 0.21])
    assert set(page.column("Share of time on schedule", "Share")) == {1}
    assert {row["pump"] for row in page["Pumps"] if row["Running"]} == {"W1", "W2"}
    assert max(page.column("Decisions", "Saved an hour")) > 0
    evening = next(step for step in schedule.steps if step.price_per_kwh > 0.3)
    for title, name, expected in (
        ("Planned level", "Level", evening.level_m),
        ("Planned level", "Band (high)", 4),
        ("Planned flow", "Demand (forecast)", evening.demand_m3h),
        ("Planned price of a kWh", "Price", 0.32),
        ("Planned number of pumps", "Pumps", 0),
    ):
        assert ahead.column(title, name, time=evening.time) == approx([expected], rel=0.05), title
    cost = world.query(f"SELECT sum(cost_money) FROM station WHERE station = '{TOWER}'")[0]["sum"]
    assert cost == approx(loop.score.cost, rel=0.03)


def test_health(world, view):
    page = view(BEGIN - 40 * DAY, station=NORTH)
    worn, *others = page["Condition"]
    assert (worn["pump"], worn["Condition"], worn["Likely cause"]) == (DRIVE, "take_out", "leakage")
    assert {row["Condition"] for row in others} <= {"good", "not_enough_evidence"}
    loss = world.loop.cycle.health.report(DRIVE)["efficiency_loss_points"]["value"]
    assert worn["Below data sheet, points"] == approx(loss, abs=0.2)
    low, estimate, high = (
        page.column("Efficiency below the data sheet", name, pump=DRIVE)
        for name in ("(low)", "estimate", "(high)")
    )
    assert low[5] < 0 < high[5]
    assert 3 < low[-1] < estimate[-1] < high[-1]
    assert page.column("Efficiency below the pump's own baseline", "wear", pump=DRIVE)[-1] == approx(
        loss, abs=0.5
    )
    flow_pct = page.column("Flow below the data sheet", "loss", pump=DRIVE)
    assert (flow_pct[5], flow_pct[-1]) == (approx(0, abs=0.5), approx(12, abs=3))
    efi = page.column("EFI", "EFI", pump=DRIVE)
    assert efi[30] > efi[2] + 0.1
    measured, sheet = (
        page.column("Running efficiency", name, pump=DRIVE) for name in ("measured", "(data sheet)")
    )
    assert (sheet[2] - measured[2], sheet[30] - measured[30]) == (approx(0, abs=0.5), approx(loss, abs=1.5))
    measured, sheet = (page.column("Power", name, pump=DRIVE) for name in ("measured", "(data sheet)"))
    assert measured[2] == approx(sheet[2], rel=0.01)
    assert measured[-2] == approx(world.loop.plant.pumps[DRIVE].power_kw, rel=0.02)
    february, january = page["Monthly reviews"]
    assert (january["Run h"], february["Run h"]) == approx((15, 15), abs=3.1)
    assert february["Drop in the month, points"] > 2

    old = view(BEGIN - 90 * DAY, station=OLD, pump="P1")["Condition"]
    assert [(row["Condition"], row["Likely cause"]) for row in old] == [("warning", "mechanical")]
    assert old[0]["Below data sheet, points"] == approx(world.old.loss_points("P1"), abs=1)


def test_energy(world, view):
    """The truth is the plant's own score, over 30 recorded hours at two periods with a gap between."""
    page, truth = view(station=NORTH), world.truth
    kwh, saved_kwh = page.value("Energy"), page.value("Energy saved")
    assert page.value("Time measured") == approx(30, abs=0.1)
    assert kwh == approx(truth["kwh"], rel=0.005)
    assert page.value("Volume") == approx(truth["m3"], rel=0.005)
    assert page.value("Specific energy") == approx(truth["kwh"] / truth["m3"], rel=0.005)
    assert saved_kwh == approx(world.cascade_kwh - truth["kwh"], rel=0.05)
    assert abs(page.value("Still to save")) < 0.01 * kwh
    assert (page.value("CO₂"), page.value("CO₂ avoided")) == approx((0.4 * kwh, 0.4 * saved_kwh))
    assert (page.value("Cost"), page.value("Money saved")) == approx((0.2 * kwh, 0.2 * saved_kwh))
    assert sum(page.column("Energy a day", "Energy")) == approx(kwh)
    assert sum(page.column("Saved a day", "Saved")) == approx(saved_kwh)
    new, worn = page.column("Specific energy a day", "Specific energy")
    assert new < truth["kwh"] / truth["m3"] < worn
    assert sum(page.column("Power", "Power")[:24]) / 2 == approx(
        view(now=BEGIN + 12 * HOUR, station=NORTH).value("Energy"), rel=0.005
    )
    assert {row["pump"]: row["kWh"] for row in page["By pump"]} == approx(
        {name: truth[name] for name in world.loop.plant.pumps}, abs=2
    )


def test_alarms(world, view):
    page = view(BEGIN - 90 * DAY)
    assert open_alarms(page) == open_alarms(view(world.end - 60)) == OPEN
    assert {(code, pump) for _, code, pump, _ in OPEN} == {
        (a.code, a.pump) for a in world.loop.cycle.book.alarms
    }
    raised = sorted([(NORTH, code) for code in world.loop.codes] + [(OLD, "degradation")])
    assert (
        sorted((r["station"], r["code"]) for r in page["Raised in the period"] for _ in range(r["Alarms"]))
        == raised
    )
    assert sum(page.column("Raised a day", "Alarms")) == len(raised)
    link = [(row["Change"], row["By"]) for row in page["Changes"] if "link is cut" in row["Message"]]
    assert link == [("acknowledged", "anna"), ("cleared", None), ("raised", None)]
    assert view(BEGIN - 90 * DAY, station=OLD)["Open alarms"] == []


def test_fleet(world, view):
    page = view(BEGIN - 90 * DAY)
    old, _, well, north = page["Stations"]
    assert [row["Mode"] for row in (old, well, north)] == [None, "control", "control"]
    assert (old["time"], old["m³/h"]) == approx(tuple(world.old.rows[-1][:2]), abs=0.01)
    assert (north["time"], north["kW"]) == (world.end, approx(world.loop.plant.power_kw, rel=0.02))
    assert open_alarms(page) == OPEN
    logged_kwh = sum(sum(row[3::2]) for row in world.old.rows) / 2
    assert page.column("Totals", "kWh")[::3] == approx([logged_kwh, world.truth["kwh"]], rel=0.005)
    worn = {(row["station"], row["pump"]) for row in page["Condition"] if row["Likely cause"]}
    assert worn == {(NORTH, DRIVE), (OLD, "P1")}
    ranks = {row["station"]: row for row in page["Stations by need"]}
    pumps = {row["pump"]: row for row in page["Pumps by need"] if row["station"] == NORTH}
    assert [(row["Urgency"], row["Alarms"]) for row in (ranks[NORTH], ranks[TOWER])] == [(3, 2), (0, 0)]
    assert {name: row["Urgency"] for name, row in pumps.items()} == {DRIVE: 3, "P2": 0, "P3": 3}
    assert ranks[NORTH]["Lost a month"] == approx(sum(row["Lost a month"] or 0 for row in pumps.values()))
    assert ranks[NORTH]["Saved a month"] == approx(
        0.2 * (world.cascade_kwh - world.truth["kwh"]) * 730 / 30, rel=0.1
    )
    # A station that has been dead for a month stays, and shows as silent.
    later = view(world.end + 23 * DAY, world.end + 30 * DAY)
    assert (len(later.options["station"]), len(later["Stations"]), open_alarms(later)) == (4, 4, OPEN)
    assert [row["station"] for row in later["Silent stations"]] == [WELL]
    assert view(now=BEGIN + 600)["Silent stations"] == []
    (agent,) = page["Agents"]
    assert (agent["station"], agent["Failed cycles"], agent["Refused points"]) == (WELL, 0, 0)
    assert 0 < agent["cycles"] <= world.runner.pace.cycles
