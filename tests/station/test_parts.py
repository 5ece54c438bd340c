"""A station's source and destination answer for themselves."""

import re

import pytest

from tests.support import stations
from tests.support.needs import ROOT


@pytest.mark.parametrize(
    ("example", "level_m", "head_m"),
    [
        ("mixed-4", None, 38 + 0.7),
        ("sewage-3", 1.0, 16 - 1 + 0.5),
        ("sewage-3", None, 16 - 2.56 + 0.5),
        ("boreholes-2", 15.0, 62 + 5 + 4),
        ("boreholes-2", None, 62 + 100 / 12 + 4),
    ],
)
def test_the_head_needed_at_100_m3h(example, level_m, head_m):
    assert stations.station(example).required_head_m(100, level_m) == pytest.approx(head_m)


def test_the_kind_decides_behaviour_in_one_place():
    decides = re.compile(r"system\.kind *(==|!=|in |:)")
    found = [path.name for path in ROOT.glob("agent/**/*.py") if decides.search(path.read_text())]
    assert found == ["parts.py"]
