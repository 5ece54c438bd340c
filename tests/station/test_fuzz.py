"""Whatever is done to a station file, it loads and works, or is refused in one line."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pumpwarden.errors import InputError
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.regimes.plan import plan
from pumpwarden.regimes.verdict import judge_setting
from pumpwarden.station.load import load_station
from tests.support import stations
from tests.support.needs import ROOT

EXAMPLES = sorted((ROOT / "config").glob("*.yaml"))
ODD = [
    "0",
    "-1",
    "1e-9",
    "1e-300",
    "1e12",
    "1e308",
    "nan",
    "0.5",
    "1",
    "2",
    "1000",
    "",
    "yes",
    "\0",
    "P1",
    "fixed",
    "wet_well",
    "borehole",
]
values = st.recursive(
    st.sampled_from([*ODD, None]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["points", "polynomial", "env", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [place for key, child in children for place in [(*path, key), *places(child, (*path, key))]]


def works_or_is_refused(load):
    try:
        station = load()
    except InputError as error:
        return "\n" not in str(error) and ".yaml" in str(error)
    points = [
        plan(station, flow, policy=policy).to_json(station)
        for flow in (50, 300)
        for policy in ("optimal", "throttle")
    ]
    full = [regime.power_kw for regime in transitions(station)]
    return json.dumps([points, full, judge_setting(station, {station.pumps[0].id: 45})], allow_nan=False)


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from(EXAMPLES), st.data())
def test_any_value_anywhere(example, data):
    content = json.loads(json.dumps(stations.data(example.stem)))
    for _ in range(data.draw(st.integers(1, 2))):
        *parents, key = data.draw(st.sampled_from(places(content)))
        node = content
        for parent in parents:
            node = node[parent]
        node[key] = data.draw(st.sampled_from(ODD) | values)
    assert works_or_is_refused(lambda: stations.build(content))


@pytest.mark.slow
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    st.sampled_from(EXAMPLES),
    st.floats(0, 1),
    st.integers(0, 40),
    st.binary(max_size=6)
    | st.sampled_from([b"&a ", b"*a", b"!!x ", b"? ", b"<<: ", b"---\n", b'"\\U', b"%"]),
)
def test_any_damage_to_the_text(tmp_path, example, place, cut, inserted):
    text = example.read_bytes()
    at = int(place * len(text))
    (tmp_path / "station.yaml").write_bytes(text[:at] + inserted + text[at + cut :])
    assert works_or_is_refused(lambda: load_station(tmp_path / "station.yaml"))
