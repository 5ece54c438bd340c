"""Folders of station files, and the settings that they share."""

import json
import re

import jsonschema
import pytest
import yaml

from pumpwarden.errors import InputError
from pumpwarden.station import includes
from pumpwarden.station.editors import station_schema
from pumpwarden.station.folder import load_stations
from pumpwarden.station.load import load_station
from pumpwarden.station.schema import StationFile
from pumpwarden_sim.registers import modbus_wiring
from pumpwarden_sim.simulator import Simulator
from tests.support import stations

SHARED = {
    "format": 1,
    "timezone": "Europe/Rome",
    "pump_models": stations.data()["pump_models"] | stations.data("mixed-4")["pump_models"],
    "system": {"kind": "network", "static_head_m": 30},
    "economics": {"currency": "EUR", "day_ahead": {"file": "prices.csv"}},
    "notify": {"routes": {"duty": {"url": {"file": "hook"}}, "boss": {"url": {"env": "BOSS"}}}},
    "history": {"influxdb": {"database": "water"}},
}
OWN = {
    "name": "north",
    "include": "common/shared.yaml",
    "system": {"resistance_m_per_m3h2": 2e-5},
    "pumps": stations.data()["pumps"],
}


@pytest.fixture
def write(tmp_path):
    (tmp_path / "common").mkdir()

    def both(own=None, shared=None, name="north.yaml"):
        stations.save(tmp_path / "common", stations.merged(SHARED, shared or {}), "shared.yaml")
        return stations.save(tmp_path, OWN | (own or {}), name)

    return both


def test_a_station_is_the_same_as_if_it_had_copied_what_it_shares(write, tmp_path):
    copied = stations.merged(
        SHARED, OWN | {"include": None, "pump_models": dict.fromkeys(("large", "old", "jockey"))}
    )
    shared = load_station(write())
    assert shared.file == load_station(stations.save(tmp_path / "common", copied, "copy.yaml")).file
    assert shared.file.economics.day_ahead.file == tmp_path / "common/prices.csv"


def test_its_own_settings_hold_in_any_unit_and_null_takes_one_away(write):
    own = {
        "system": OWN["system"] | {"static_head_ft": 100},
        "notify": {"routes": {"boss": None, "duty": {"url": {"env": "OWN"}, "min_priority": "high"}}},
        "history": None,
    }
    file = load_station(write(own)).file
    assert file.system.static_head_m == pytest.approx(30.48)
    ((name, route),) = file.notify.routes.items()
    assert (name, route.url.env, route.url.file, file.history.influxdb.database) == (
        "duty",
        "OWN",
        None,
        "water",
    )


def test_a_model_or_a_signal_is_replaced_whole(write):
    shared = {
        "pump_models": {"D125-400V": {"overhaul_cost": 9000}},
        "devices": {"plc": {"unit_id": 7}},
        "signals": {"station.flow_m3h": {"device": "plc", "address": 1, "scale": 0.1}},
    }
    own = {
        "pump_models": {"D125-400V": stations.data()["pump_models"]["D125-400V"]},
        "devices": {"plc": {"host": "127.0.0.2"}},
        "signals": {"station.flow_m3h": {"device": "plc", "address": 2}},
    }
    file = load_station(write(own, shared)).file
    assert file.pump_models["D125-400V"].overhaul_cost is None
    assert file.signals["station.flow_m3h"].scale_and_offset == (1, 0)
    assert (file.devices["plc"].host, file.devices["plc"].unit_id) == ("127.0.0.2", 7)


@pytest.mark.parametrize(
    ("own", "shared", "file", "key", "cause"),
    [
        ({}, {"system": {"static_head_m": "high"}}, "shared", "static_head_m", "included by north.yaml"),
        ({"system": {"resistance_m_per_m3h2": "x"}}, {}, "north", "resistance_m_per_m3h2", "resistance"),
        ({}, {"pump_models": {"D125-400V": {"colour": "red"}}}, "shared", "colour", "unknown key"),
        (
            {},
            {"control": {"mode": "control"}},
            "shared",
            "mode",
            "only a station's own file can do more than monitor",
        ),
        ({}, {"alarms": {"write_to_plc": "yes"}}, "shared", "write_to_plc", "can do more than monitor"),
        ({}, {"control": {"mode": "advise"}}, "shared", "mode", "can do more than monitor"),
        ({"notify": {"routes": {"bos": None}}}, {}, "north", "bos", "to take away.*did you mean 'boss'"),
        ({"devices": {"plc": None}}, {}, "north", "plc", "no included file has one of that name"),
        ({}, {"name": "all"}, "shared", "name", "give each station its own"),
        ({}, {"include": "shared.yaml"}, "shared", "include", "list all files"),
        ({"include": ["nowhere.yaml"]}, {}, "north", "include", "there is no file"),
        ({"include": {"a": 1}}, {}, "north", "include", "a list of files"),
        ({"pumps": [OWN["pumps"][0] | {"model": "jokey"}]}, {}, "north", "model", "did you mean 'jockey'"),
    ],
)
def test_an_error_names_the_file_and_line_that_hold_it(write, tmp_path, own, shared, file, key, cause):
    with pytest.raises(InputError, match=cause) as error:
        load_station(write(own, shared))
    path, line = re.match(r"(.*?):(\d+):", str(error.value)).groups()
    assert path.endswith(f"{file}.yaml")
    assert f"{key}:" in (tmp_path / path).read_text().splitlines()[int(line) - 1]


def test_every_key_that_holds_a_path_is_known():
    sections = StationFile.model_json_schema()["$defs"].values()
    keys = {
        key
        for each in sections
        for key, form in each.get("properties", {}).items()
        if '"path"' in json.dumps(form)
    }
    assert keys == includes.PATH_KEYS


def test_an_editor_asks_for_less_where_a_file_includes_another():
    own = yaml.safe_load(yaml.safe_dump({key: OWN[key] for key in ("name", "include")}))
    jsonschema.validate(own, station_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"name": "north"}, station_schema())


def test_a_folder_gives_its_stations_and_sets_the_bad_ones_apart(write, tmp_path):
    write()
    write({"name": "south", "include": ["common/shared.yaml", "district.yml"]}, name="SOUTH.YAML")
    write({"name": "east", "pumps": []}, name="east.yaml")
    (tmp_path / "district.yml").write_text("altitude_m: 300")
    (tmp_path / "meter.yaml").write_text("title: Meter\nverified: no\nsignals: {}")
    for name in ("._north.yaml", "_retired.yaml", "~north.yaml", "north.yaml.bak", "notes.txt"):
        (tmp_path / name).write_bytes(b"\0[")
    found, refused = load_stations([tmp_path, tmp_path / "north.yaml"])
    assert [(each.name, each.file.altitude_m) for each in found] == [("south", 300), ("north", 0)]
    assert [(path.name, "east.yaml:" in error) for path, error in refused.items()] == [("east.yaml", True)]


def test_a_folder_with_nothing_to_run_is_refused(cli, tmp_path):
    assert "holds no station file" in cli("run", tmp_path, "--port", 0).err
    (tmp_path / "a.yaml").write_text("name: [")
    result = cli("run", tmp_path, "--port", 0)
    assert (result.code, "a.yaml:1" in result.err) == (2, True)


def test_check_names_every_bad_file_of_a_folder(cli, write, tmp_path):
    write()
    assert cli("check", tmp_path, "--json").json == {"valid": True, "stations": ["north"]}
    write(name="twin.yaml")
    write({"name": "east", "pumps": []}, name="east.yaml")
    result = cli("check", tmp_path)
    assert (result.code, "east.yaml:" in result.err, "twin.yaml: two station" in result.err) == (
        2,
        True,
        True,
    )


def test_a_station_that_writes_must_give_some_of_its_plcs_address(write):
    wiring = modbus_wiring(Simulator(stations.station().file), {"host": "127.0.0.1", "port": 5020})
    assert load_station(write({}, wiring)).file.devices["plc"].port == 5020
    with pytest.raises(
        InputError, match=r"north\.yaml:2: .*may write to device plc, whose whole address is shared"
    ):
        load_station(write({"control": {"mode": "control"}, "devices": {"plc": {"timeout_s": 1}}}, wiring))
    own = {"control": {"mode": "control"}, "devices": {"plc": {"unit_id": 9}}}
    assert load_station(write(own, wiring)).file.devices["plc"].unit_id == 9
