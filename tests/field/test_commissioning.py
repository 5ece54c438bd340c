"""init, probe, profiles and schema, as a user runs them."""

import asyncio

import jsonschema
import pytest
import yaml

from pumpwarden.simulation.wired import LOOPBACK, rig
from pumpwarden.station.load import load_station
from pumpwarden.station.profiles import shipped
from pumpwarden.station.yamlfile import read_yaml
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.field.modbus_server import words
from tests.support import stations
from tests.support.busy import DEVICE_TIMEOUT_S, wired_data
from tests.support.needs import ROOT

KINDS = ("network", "wet_well", "borehole")
PATIENT = {"timeout_s": DEVICE_TIMEOUT_S}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("pumps", "hz"), [(1, 50), (3, 60), (12, 50)])
def test_init_writes_a_file_that_passes_check(cli, tmp_path, kind, pumps, hz):
    path = tmp_path / "new.yaml"
    assert cli("init", path, "--kind", kind, "--pumps", pumps, "--frequency", hz).code == 0
    assert cli("check", path, "--json").json["warnings"] == []
    file = load_station(path).file
    assert (file.system.kind, len(file.pumps), file.nominal_frequency_hz) == (kind, pumps, hz)
    assert file.control.mode == "monitor"


def test_init_keeps_the_name_as_text_and_overwrites_nothing(cli, tmp_path):
    path, name = tmp_path / "new.yaml", 'Süd #2: "$kind" 🚰'
    assert cli("init", path, "--name", name).code == 0
    result = cli("init", path)
    assert (result.code, load_station(path).name) == (2, name)
    assert "exists already" in result.err


@pytest.mark.parametrize("option", [("--pumps", 0), ("--pumps", 13), ("--frequency", 55), ("--name", "a\nb")])
def test_init_refuses_bad_options(cli, tmp_path, option):
    result = cli("init", tmp_path / "new.yaml", *option)
    assert (result.code, list(tmp_path.iterdir())) == (2, [])
    assert option[0] in result.err


@pytest.mark.parametrize("kind", KINDS)
def test_the_new_file_is_wired_to_the_simulator_and_its_comments_give_control(cli, tmp_path, kind):
    path = tmp_path / "new.yaml"
    cli("init", path, "--kind", kind)
    before, after = path.read_text().replace("mode: monitor", "mode: control").split("are written.")
    path.write_text(before + after.replace("# ", ""))
    station = load_station(path)
    served = stations.build(read_yaml(path).data | modbus_wiring(Simulator(station.file), {})).file
    for name, signal in station.file.signals.items():
        assert signal.model_dump(exclude={"unit"}) == served.signals[name].model_dump(exclude={"unit"})
        assert station.file.devices[signal.device].unit_id == served.devices[signal.device].unit_id


@pytest.fixture
def probe(cli, tmp_path):
    async def run(content, *options):
        result = await asyncio.to_thread(cli, "probe", stations.save(tmp_path, content), *options)
        assert (result.code, result.err) == (0, "")
        return result

    return run


def plant(link=LOOPBACK):
    """Its period is long, since the probe checks that a poll fits into one."""
    source = stations.document(stations.data(control={"period_s": 10, "watchdog_s": 30}))
    return rig(source, Simulator(stations.station().file, lambda _: 300.0), 1, link)


@pytest.mark.parametrize("protocol", ["modbus_tcp", pytest.param("opcua", marks=pytest.mark.slow)])
async def test_probe_reads_a_sound_station_and_never_writes(probe, protocol):
    async with plant(LOOPBACK | {"protocol": protocol}) as wired:
        report = (await probe(wired_data(wired, "control"), "--json")).json
        assert "good" in (await probe(wired_data(wired, "control"))).out
    flow = next(each for each in report["signals"] if each["signal"] == "station.flow_m3h")
    assert (flow["value"], flow["unit"], flow["quality"]) == (pytest.approx(300, rel=0.03), "m3/h", "good")
    assert all(each["raw"] and each["latency_s"] is not None for each in report["signals"])
    assert (report["ok"], [check["ok"] for check in report["checks"]]) == (True, [True] * 4)
    assert "agent.heartbeat" in report["not_read"]
    assert wired.simulator.plc.writes == 0


@pytest.mark.parametrize(
    ("signal", "keys", "doubted"),
    [
        ("station.flow_m3h", {"unit": "L/s"}, ["efficiency", "flow against the curves"]),
        ("P1.power_kw", {"ct_ratio": 0.5}, ["efficiency", "P1 power against the curves"]),
        ("P1.frequency_hz", {"scale": 0.012}, ["flow against the curves", "P1 power against the curves"]),
    ],
)
async def test_probe_doubts_values_that_are_plausible_only_one_by_one(probe, signal, keys, doubted):
    async with plant() as wired:
        report = (
            await probe(stations.merged(wired_data(wired, "monitor"), {"signals": {signal: keys}}), "--json")
        ).json
    assert {each["quality"] for each in report["signals"]} == {"good"}
    assert ([check["name"] for check in report["checks"] if check["ok"] is False], report["ok"]) == (
        doubted,
        False,
    )


@pytest.mark.parametrize(
    ("memory", "address", "keys"),
    [
        ({"holding": words(99, "0000 0000 4365 0000")}, 100, {"order": "CDAB"}),
        ({"holding": words(100, "2F1B 4365")}, 100, {"order": "CDAB"}),  # 1.4e-10 is within any flow's range
        ({"holding": words(100, "6543 0000")}, 100, {"order": "BADC"}),
        ({"holding": words(99, "4365 0000 0000")}, 101, None),
        ({"holding": words(99, "4365 0000")}, 100, {"address": 99}),
        ({"holding": words(101, "4365 0000")}, 100, {"address": 101}),
        ({"holding": words(99, "0000 4365")}, 100, {"address": 99, "order": "CDAB"}),
        ({"holding": words(100, "4365 0000")}, 40_101, {"address": 100}),
        ({"input": words(100, "4365 0000")}, 30_101, {"table": "input", "address": 100}),
        ({"input": words(100, "4365 0000")}, 100, {"table": "input"}),
    ],
)
async def test_probe_suggests_what_would_be_plausible(bench, probe, memory, address, keys):
    server = await bench.serve({1: memory})
    signals = {"station.flow_m3h": {"device": "plc", "address": address, "type": "float32"}}
    content = stations.data(devices={"plc": server.link | PATIENT}, signals=signals)
    (found,) = (await probe(content, "--json")).json["signals"]
    assert found["problem"]
    suggested = [(each["keys"], round(each["value"])) for each in found["suggestions"]]
    assert suggested[:1] == ([(keys, 229)] if keys else [])
    assert not server.writes


async def test_probe_reports_a_silent_device_and_an_unsafe_drive(bench, probe):
    server = await bench.serve({1: {"holding": words(3201, "0233 0000") | {3211: 0, 8401: 3}}})
    devices = {
        "drive": server.link | PATIENT | {"profile": "schneider-atv630", "pump": "P1", "bus_timeout_s": 10},
        "meter": server.link | {"profile": "siemens-mag6000", "unit_id": 2, "timeout_s": 0.05},
    }
    shown = (await probe(stations.data(devices=devices))).out
    assert "meter: no reply within 0.05 s" in shown
    assert "DOUBTFUL: drive settings: register 8401" in shown
    assert "4 of 6 signals are plausible" in shown
    assert not server.writes


def test_probe_needs_signals(cli):
    result = cli("probe", "town-35k")
    assert result.code == 2
    assert "no devices and signals" in result.err


def test_profiles_are_listed_and_a_printed_one_is_a_start_for_ones_own(cli, tmp_path):
    listed = cli("profiles", "--json").json["profiles"]
    assert [each["name"] for each in listed if "Not tried" in each["verified"]] == list(shipped())
    assert all(name in cli("profiles").out for name in shipped())
    (tmp_path / "own.yaml").write_text(cli("profiles", "abb-acs580").out)
    path = stations.save(tmp_path, stations.data(devices={"drive": {"profile": "own.yaml", "pump": "P1"}}))
    assert "P1.running" in load_station(path).file.signals
    assert "did you mean 'abb-acs580'" in cli("profiles", "abb-acs").err


def validator(cli, *options):
    return jsonschema.Draft202012Validator(cli("schema", *options).json)


@pytest.mark.slow
def test_the_schemas_accept_every_example(cli, tmp_path):
    for kind in KINDS:
        cli("init", tmp_path / f"{kind}.yaml", "--kind", kind)
    folders = (ROOT / "config", ROOT.parent / "shared" / "stations", tmp_path)
    station, profile = validator(cli), validator(cli, "--profile")
    station.check_schema(station.schema)
    profile.check_schema(profile.schema)
    for path in (path for folder in folders for path in folder.glob("*.yaml")):
        station.validate(yaml.safe_load(path.read_text()))
    for path in shipped().values():
        profile.validate(yaml.safe_load(path.read_text()))


@pytest.mark.parametrize(
    ("changes", "valid"),
    [
        ({"signals": {"P1.power_kw": {"ct_ratio": "200/5"}}, "pumps": {1: {"id": 2}}}, True),
        ({"pumps": {0: {"motor_kW": 55}}}, False),
        ({"pumps": {0: {"motor_kw": -1}}}, False),
        ({"devices": {"plc": {"protocol": "modbus"}}}, False),
        ({"signals": {"P1.power_kw": {"address": 70_000}}}, False),
    ],
)
def test_the_schema_tells_right_from_wrong(cli, changes, valid):
    town = yaml.safe_load((ROOT / "config" / "town-35k.yaml").read_text())
    assert validator(cli).is_valid(stations.merged(town, changes) | {"health": None}) == valid
