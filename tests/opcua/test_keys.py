"""The OPC UA keys of the station file."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwarden.errors import InputError
from pumpwarden.station.opcua import NodeName, parse_node
from tests.opcua.parts import FLOW, SPEED, wiring
from tests.support import stations
from tests.support.needs import ROOT

URL = "opc.tcp://127.0.0.1:4840"
FILES = {"security": "sign", "certificate": "a.der", "private_key": "a.key", "server_certificate": "s.der"}
USER = {"username": "agent", "password": {"env": "PLC_PASSWORD"}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": None}, "url is missing"),
        ({"url": "http://plc"}, "no OPC UA address"),
        ({"url": "opc.tcp://plc:99999"}, "no OPC UA address"),
        ({"url": "opc.tcp://agent:hunter2@plc"}, "may not stand in the URL"),
        ({"security": None}, "security is missing"),
        ({"security": "sign"}, "sign needs certificate"),
        (FILES | {"server_certificate": None}, "sign needs server_certificate"),
        (FILES | {"security_policy": "Basic128Rsa15"}, "is not allowed"),
        ({"server_certificate": "s.der"}, "security none does not use it"),
        (USER, "allow_clear_password: true"),
        (FILES | USER | {"password": "hunter2"}, "a secret may not stand in the station file"),
        (FILES | {"username": "agent"}, "needs password"),
        (FILES | {"user_private_key": "u.key"}, "needs user_certificate"),
        (FILES | USER | {"user_certificate": "u.der", "user_private_key": "u.key"}, "remove one"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(InputError, match=f"device plc.*{message}") as error:
        stations.station(**stations.merged(wiring(URL), {"devices": {"plc": keys}}))
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("ns=3;s=Flow", "index can change"),
        ("Flow", "is no node"),
        ("nsu=urn:a;s=", "is no node"),
        ("nsu=urn:a;i=Flow", "a whole number"),
        ("nsu=urn:a;i=4294967296", "a whole number"),
        ("nsu=urn:a;g=12", "a GUID"),
        ("nsu=urn:a;b=?", "base64"),
    ],
)
def test_a_node_is_named_by_its_namespace_uri(node, message):
    with pytest.raises(InputError, match=f"signal {FLOW}: node: .*{message}"):
        stations.station(**wiring(URL, {FLOW: {"device": "plc", "node": node}}))


def test_two_spellings_of_a_node_or_a_server_are_one():
    signals = {
        FLOW: {"device": "plc", "node": "nsu=urn:a;i=7"},
        SPEED: {"device": "plc", "node": "nsu=urn:a;i=07"},
    }
    with pytest.raises(InputError, match="one is written"):
        stations.station(**wiring(URL, signals))
    assert stations.station(**wiring("opc.tcp://127.0.0.1")).file.devices["plc"].endpoint == URL


@given(
    st.text("urn:;%3B25/ ", min_size=1),
    st.integers(0, 2**32 - 1) | st.text(min_size=1) | st.uuids() | st.binary(min_size=1),
)
def test_any_node_is_read_back_as_it_is_listed(namespace, identifier):
    assert parse_node(str(NodeName(namespace, identifier))) == (namespace, identifier)


@pytest.mark.slow
def test_a_station_without_opc_ua_does_not_load_its_library():
    code = "import sys, pumpwarden.cli.main, pumpwarden.simulation.wired, pumpwarden.field.field"
    code += "; print('asyncua' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "False\n"
