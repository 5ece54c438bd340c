import ast
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwarden.control.guard import Commands, Guard, Request
from pumpwarden.control.roster import Roster
from pumpwarden.field.field import Field
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import plan
from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.needs import ROOT

STATION = stations.station(
    "mixed-4",
    control={"mode": "control"},
    system={"max_head_m": 58},
    pumps={0: {"skip_bands_hz": [[43, 44]]}},
)
HANDSHAKE = {"agent.id": 7.0, "agent.heartbeat": 1.0}


def settled(flow_m3h, station=STATION, level_m=None):
    regime = plan(station, flow_m3h).regime
    states = {
        pump.id: PumpState(pump.id, False, 0.0, 0.0, 0.0, fault=False, remote=True) for pump in station.pumps
    }
    for pump, speed, pump_m3h, head_m in regime.duties:
        states[pump.id] = PumpState(pump.id, True, speed, None, pump_m3h, head_m, fault=False, remote=True)
    measured = Measured(states, flow_m3h, regime.head_m, level_m, None, False, False)
    roster = Roster(station)
    guard = Guard(station, roster)
    guard.adopt(measured)
    return guard, measured, roster


def plc(permit, owner):
    return Snapshot(
        0,
        0,
        {
            "plc.permit": Reading(permit, "no_link" if permit is None else "good", 0),
            "plc.owner": Reading(owner, "good", 0),
        },
    )


def rules(guard):
    return {violation.rule for violation in guard.refused}


speeds = st.one_of(st.floats(0.55, 1.02), st.sampled_from([0.0, -1.0, 5.0, math.nan, math.inf]))
requests = st.dictionaries(st.sampled_from(list(STATION.by_id)), speeds, max_size=4)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.floats(60, 480), st.lists(requests, min_size=1, max_size=8))
def test_whatever_is_requested_the_setting_keeps_every_limit(flow_m3h, asked):
    guard, measured, _ = settled(flow_m3h)
    for request in asked:
        before = dict(guard.setting)
        guard.review(Request(request), STATION, measured, 1.0)
        if guard.setting != before:
            assert Limits(STATION).regime_violations(guard.predict(guard.setting, STATION, measured)) == []
        for name in before.keys() & guard.setting.keys():
            assert abs(guard.setting[name] - before[name]) * 50 <= 2.5 + 1.0 * (name == "P1") + 1e-9


@pytest.mark.slow
@settings(max_examples=200)
@given(st.floats(60, 480), st.lists(st.tuples(requests, requests), min_size=1, max_size=6), st.floats(45, 58))
def test_no_excuse_lets_a_setpoint_out_of_range_into_a_band_or_over_the_header_limit(
    flow_m3h, asked, target_m
):
    guard, measured, _ = settled(flow_m3h)
    for request, destination in asked:
        guard.review(Request(request, destination, target_m), STATION, measured, 1.0)
        broken = Limits(STATION).regime_violations(guard.predict(guard.setting, STATION, measured, target_m))
        assert not {violation.rule for violation in broken} & {"frequency_range", "skip_band", "max_head"}


@given(st.floats(60, 480), requests, st.frozensets(st.sampled_from(list(STATION.by_id))))
def test_a_protective_stop_is_never_blocked(flow_m3h, request, stops):
    guard, measured, _ = settled(flow_m3h)
    guard.review(Request(request, protective_stops=stops), STATION, measured, 1.0)
    values = guard.issue(plc(1, 7), measured, HANDSHAKE, in_control=True).values
    assert [values[f"{name}.run_request"] for name in stops] == [0] * len(stops)


def test_a_start_is_judged_by_what_it_does_to_the_others():
    town = stations.station()
    guard, measured, _ = settled(200, town)
    guard.review(Request(guard.setting | {"P2": 1.0}), town, measured, 1.0)
    assert ("P1", "shutoff_head") in {violation[:2] for violation in guard.refused}
    assert guard.setting.keys() == {"P1"}


def test_a_forbidden_region_may_be_crossed_for_a_bounded_time():
    guard, measured, _ = settled(250)
    (name, speed), *_ = guard.setting.items()
    lingering = Request({name: speed, "P2": 0.6}, destination=dict(guard.setting))
    guard.review(lingering._replace(destination=None), STATION, measured, 1.0)
    assert "shutoff_head" in rules(guard)
    for _ in range(90):
        guard.review(lingering, STATION, measured, 1.0)
        assert "P2" in guard.setting
    guard.review(lingering, STATION, measured, 1.0)
    assert "P2" not in guard.setting


def test_starts_per_hour_and_unavailable_pumps():
    guard, measured, roster = settled(300)
    request = Request(guard.setting | {"P2": 0.8}, destination=dict(guard.setting))
    roster.records["P2"].starts = [0.0] * 10
    guard.review(request, STATION, measured, 1.0)
    assert rules(guard) == {"starts_per_hour"}
    roster.records["P2"].starts, measured.pumps["P2"].fault = [], True
    guard.review(request, STATION, measured, 1.0)
    assert rules(guard) == {"unavailable"}


def test_a_dry_well_stops_the_pumps_whatever_is_asked():
    well = stations.station("sewage-3")
    guard, measured, _ = settled(200, well, level_m=0.3)
    guard.review(Request(dict(guard.setting)), well, measured, 1.0)
    assert (guard.setting, rules(guard)) == ({}, {"dry_run"})


@pytest.mark.parametrize(
    ("mode", "permit"), [("monitor", 1), ("advise", 1), ("control", 0), ("control", None)]
)
def test_nothing_is_written_unless_file_and_plc_both_permit(mode, permit):
    guard, measured, _ = settled(250, stations.station("mixed-4", control={"mode": mode}))
    assert guard.issue(plc(permit, 7), measured, HANDSHAKE, in_control=True) is None


def test_pumps_are_commanded_only_by_the_owner_and_only_in_remote():
    guard, measured, _ = settled(250)
    assert dict(guard.issue(plc(1, 8), measured, HANDSHAKE, in_control=True).values) == HANDSHAKE
    measured.pumps["P2"].remote = False
    names = list(guard.issue(plc(1, 7), measured, HANDSHAKE, in_control=True).values)
    assert not [name for name in names if name.startswith("P2.")]
    assert names[-1] == "agent.heartbeat"


async def test_commands_cannot_be_made_or_passed_without_the_guard():
    with pytest.raises(TypeError, match="only the guard"):
        Commands({"P1.run_request": 1.0}, object())
    with pytest.raises(TypeError, match="only the guard"):
        await Field(STATION, lambda: 0.0).write({"P1.run_request": 1.0})


@pytest.mark.slow
def test_the_source_has_one_path_to_a_device():
    users, package = {}, ROOT / "agent/pumpwarden"
    texts = {path.relative_to(package).as_posix(): path.read_text() for path in package.rglob("*.py")}
    # Parsing is slow, and a file without any of these words cannot use what is looked for.
    words = re.compile(
        r"(?i:seal)|write_(coil|register|request|attributes)|Write\w+Request|\bput\b|asyncua|uaclient"
    )
    trees = {
        place: ast.parse(text)
        for place, text in texts.items()
        if words.search(text) or place.startswith("field/opcua/")
    }
    for place, tree in trees.items():
        for node in ast.walk(tree):
            name = getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", None)
            users.setdefault(name, set()).add(place)
    assert users["_SEAL"] == users["seal"] == {"control/guard.py"}
    assert not users.keys() & {"write_coil", "write_coils", "write_register", "write_registers"}
    writes = {name for name in users if name and re.fullmatch(r"Write\w+Request", name)}
    assert set().union(*(users[name] for name in writes)) == {"field/modbus/requests.py"}
    assert users["write_request"] == {"field/modbus/requests.py", "field/modbus/line.py"}
    assert (
        users["put"]
        & {name for name in users["put"] if not name.startswith(("field/", "history/", "threads.py"))}
        == set()
    )
    assert {name for name in users["put"] if name.startswith("field/") and name.count("/") == 1} == {
        "field/field.py",
        "field/link.py",
    }
    assert users["write_attributes"] == {"field/opcua/link.py"}
    # Whatever else in asyncua changes a server is used nowhere.
    changing = (
        "write",
        "set_value",
        "set_data",
        "set_attr",
        "set_writ",
        "call",
        "add_",
        "delete",
        "history_up",
    )
    found = set()
    for place, tree in trees.items():
        if not place.startswith("field/opcua/"):
            imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
            assert not [node for node in imports if "asyncua" in ast.unparse(node)], place
            assert place not in users["uaclient"]
            continue
        for function in ast.walk(tree):
            if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
                names = {node.attr for node in ast.walk(function) if isinstance(node, ast.Attribute)}
                found |= {(function.name, name) for name in names if name.startswith((*changing, "put"))}
    assert found == {
        ("put", "write_attributes"),
        ("_subscribe", "delete_subscriptions"),
        ("make_identity", "add_extension"),
    }


def test_references_are_cleared_until_a_write_succeeds_and_only_when_the_plc_has_control_and_permits_it():
    wiring = modbus_wiring(Simulator(STATION.file, lambda _: 0.0), {})
    first, second = cleared = {"P1.frequency_request_hz": 0, "P2.frequency_request_hz": 0}
    for name in cleared:
        wiring["signals"][name]["at_hand_back"] = 0
    guard, measured, _ = settled(200, stations.station("mixed-4", control={"mode": "control"}, **wiring))
    guard.setting = {"P1": 0.8, "P2": 0.8}

    def issued(permit, owner, running=1, handshake=None):
        values = {"plc.permit": permit, "plc.owner": owner, "P1.running": running, "P2.running": running}
        snapshot = Snapshot(0, 0, {name: Reading(value, "good", 0) for name, value in values.items()})
        return guard.issue(snapshot, measured, handshake or {}, in_control=bool(handshake))

    assert issued(1, 0) is None
    guard.written(first, reference := issued(1, 7, handshake=HANDSHAKE).values[first])
    assert reference > 0
    assert [issued(0, 0), issued(1, 7), issued(1, None), issued(1, 0, running=None)] == [None] * 4
    assert [issued(1, 0).values for _ in range(3)] == [cleared] * 3
    withdrawn = stations.station("mixed-4", pumps={0: {"in_service": False}}, **wiring)
    restarted = Guard(withdrawn, Roster(withdrawn))
    assert restarted.restore(guard.dump()) == []
    assert restarted.dump() == {"to_clear": {second: 0}}
    guard.written(second, 0)
    assert issued(1, 0).values == {first: 0}
    guard.written(first, 0)
    assert issued(1, 0) is None
