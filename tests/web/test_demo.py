"""The demo's history and controls."""

import time
from urllib.parse import quote

import pytest

from pumpwarden.cycle import Cycle
from pumpwarden.simulation.demo_history import Past
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.commands import wait_for
from tests.web.site import Site, path, request


@pytest.mark.slow
@pytest.mark.parametrize("example", ["sewage-3", "boreholes-2"])  # The town's is tested in the demo itself.
def test_the_history_shows_one_pump_wearing_short_of_an_alarm(example):
    station = stations.station(example)
    past = Past(station, Simulator(station.file).demand, 42, 1.75e9)
    batch, health = past.make(), Cycle(station).health
    health.restore(batch.state["health"])
    (worn,) = [name for name, unit in past.plant.pumps.items() if unit.condition.friction]
    reports = {pump.id: health.report(pump.id) for pump in station.pumps}
    assert 0.5 < reports[worn]["wear_points"]["value"] < station.file.health.early_warning_points
    assert reports.pop(worn)["limits"]["efficiency"]["expected"]
    assert all(
        abs(other["wear_points"]["value"]) < 0.4 for other in reports.values() if other.get("wear_points")
    )
    assert not health.findings
    assert {(event.kind, event.data["simulated"]) for event in batch.events} == {("decision", True)}


@pytest.mark.slow
def test_a_second_start_goes_on_from_the_same_history_and_wear(tmp_path):
    def begun(site):
        until = site.demo.state()["history_until"]
        points = list(site.runners[0].store.points("station", 0, until))
        return until, len(points), site.simulators[0].plant.pumps["P1"].condition.friction

    with Site(tmp_path, [stations.data()], history_days=3) as site:
        assert begun(site)[2] > 0
        for body, action in (({"pump": "P9"}, "wear"), ({"percent": 1e6}, "demand"), ({}, "flood")):
            assert site.post(path("town-35k", "demo", action), body | {"by": "Anna"}).status == 400
        assert site.post(path("town-35k", "demo", "wear"), {"by": "Anna", "pump": "P1"}).status == 200
        first = begun(site)
    with Site(tmp_path, [stations.data()], history_days=3) as site:
        assert begun(site) == first
    assert first[1] > 200


def test_the_demo_opens_calm_with_its_history_and_added_wear_raises_the_alarm(start):
    demo = start("demo", "--port", 0, "--speed", 60)
    found = wait_for(lambda: (status := demo.station())["flow_m3h"] and status)
    assert (found["simulated"], found["alarms"]) == (True, [])
    trends = demo.get("api/v1/stations/town-35k/trends?hours=1008&pump=P1&steps=42")
    losses = [loss for loss in trends["health"]["efficiency_loss_points"] if loss is not None]
    assert losses[-1] - losses[4] > 0.6
    assert all(trends["pump"]["efficiency_pct"][1:-1])
    assert trends["since"] < time.time() - 41 * 86_400
    assert (
        request(demo.address, "POST", path("town-35k", "demo", "wear"), {"by": "A", "pump": "P1"}).status
        == 200
    )
    (alarm,) = wait_for(
        lambda: [a for a in demo.station()["alarms"] if a["code"].startswith("degradation")], 120
    )
    assert (alarm["pump"], alarm["facts"]["cause"]) == ("P1", "mechanical")
    assert demo.stop() == 0
    assert "Traceback" not in demo.output


def test_the_utility_opens_on_what_the_agent_saves_and_on_a_worn_pump(start):
    demo = start("demo", "--utility", "--port", 0, "--speed", 10)
    fleet = wait_for(lambda: (found := demo.get("api/v1/fleet"))["summary"]["in_control"] == 2 and found)
    rows = {row["name"]: row for row in fleet["rows"]}
    lift, tank, town = (rows[name] for name in ("River lift", "Hill tank", "Town booster"))
    assert (fleet["rows"][0], lift["mode"], fleet["summary"]["active_alarms"]) == (lift, "monitor", 1)
    assert (lift["pumps"][0]["cause"], lift["lost"]["wear"] > 50) == ("mechanical", True)
    assert len(demo.get("api/v1/stations")) == 3
    for row, way in ((tank, "timing"), (town, "regime")):
        verified = demo.get(f"api/v1/stations/{quote(row['name'])}/savings")
        monthly = verified["saving_money"] * 30.4 / verified["reporting_days"]
        # The tank's estimate is against the mean price, and its PLC paid more than that.
        assert verified["money_verified"]
        assert 0.4 * monthly < row["saved"][way] < 1.3 * monthly
    assert demo.stop() == 0
    assert "Traceback" not in demo.output
