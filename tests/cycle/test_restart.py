"""After a restart, learned state may be reset, with an alarm. An operator's orders are never guessed."""

import json
import sqlite3
from contextlib import closing

import pytest
import yaml

from pumpwarden.cycle import Cycle
from pumpwarden.runtime.clock import Clock
from pumpwarden.runtime.runner import Runner
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.loops import Watched
from tests.support.needs import ROOT

RELEASED = ROOT / "tests/released"


def restarted(loop, damage=lambda saved: None):
    saved = json.loads(json.dumps(loop.cycle.stored_state()))
    damage(saved)
    loop.cycle = Cycle(loop.station, 2)
    loop.cycle.load(saved.get)
    loop.seconds(60)
    return loop.cycle


def test_learned_state_that_cannot_be_read_is_reset_alone():
    def damage(saved):
        saved["cycle"]["calibration"]["P1"] = [None, "high"]
        saved["ledger"] = ["rubbish"]

    loop = Watched(stations.station(), 300)
    loop.cycle.set_in_service("P3", False)
    cycle = restarted(loop, damage)
    assert [(alarm.code, alarm.facts) for alarm in loop.raised] == [
        ("state_reset", {"detail": "cycle.calibration, ledger"})
    ]
    assert (loop.plc.owner, cycle.roster.records["P3"].taken_out) == (2, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.update(cycle=[1]),
        lambda saved: saved["cycle"].update(mode="manual"),
        lambda saved: saved["cycle"].pop("roster"),
        lambda saved: saved["cycle"]["roster"]["P3"].update(taken_out=None),
        lambda saved: saved["cycle"]["roster"]["P3"].pop("taken_out"),
        lambda saved: saved["cycle"]["rescues"].pop("locked_out"),
        lambda saved: saved["cycle"].update(version=2),
    ],
)
def test_without_its_orders_the_agent_takes_no_control_until_a_mode_is_chosen(damage):
    loop = Watched(stations.station(), 300)
    restarted(loop, damage)
    cycle = restarted(loop)
    assert (loop.plc.owner, loop.codes, cycle.book.active("orders_lost")) == (0, ["orders_lost"], True)
    cycle.set_mode("control")
    loop.until(lambda: loop.plc.owner and not cycle.book.active("orders_lost"), 60)


@pytest.mark.parametrize("damage", ["file", "row"])
async def test_orders_are_lost_with_a_corrupt_store(tmp_path, damage):
    wiring = modbus_wiring(
        Simulator(stations.station().file), {"protocol": "modbus_tcp", "host": "127.0.0.1"}
    )
    station, path = stations.station(control={"mode": "control"}, **wiring), tmp_path / "store.sqlite"

    def mode_at_start():
        with closing((runner := Runner(station, path, Clock(), {})).archive):
            return runner.view.mode

    assert mode_at_start() == "control"
    if damage == "file":
        path.write_bytes(b"rubbish" * 999)
    else:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("INSERT INTO state (key, value) VALUES ('cycle', '{\"mode\": ')")
    assert mode_at_start() == "monitor"


@pytest.mark.parametrize("saved_by", ["the last release", "this one"])
def test_calibration_lapses_for_a_pump_whose_curves_are_edited(saved_by):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript((RELEASED / "store-tank.sql").read_text(encoding="utf-8"))
        saved = {key: json.loads(value) for key, value in database.execute("SELECT key, value FROM state")}
    content = yaml.safe_load((RELEASED / "tank.yaml").read_text(encoding="utf-8"))
    (same := Cycle(stations.build(content))).load(saved.get)
    assert same.calibration.model.by_id["P1"].head_factor == pytest.approx(0.983, abs=0.001)
    if saved_by == "this one":
        saved = {"cycle": same.dump()}
    content["pump_models"]["trimmed"] = content["pump_models"]["split-250"] | {
        "head_m": {"polynomial": [70, 0, -0.00027]}
    }
    content["pumps"][0]["model"] = "trimmed"
    (edited := Cycle(stations.build(content))).load(saved.get)
    assert edited.dump()["calibration"] == saved["cycle"]["calibration"] | {"P1": [1.0, 1.0]}
    assert (edited.roster.records["P1"].run_s, edited.view.locked_out) == (885, True)
