import random

import pytest

from pumpwarden.sensing.balance import Balance
from tests.support import stations


@pytest.mark.parametrize(("example", "area_m2"), [("tower-3", 420), ("sewage-3", 20)])
def test_the_interval_of_the_demand_holds_it_whatever_is_pumped(example, area_m2):
    station, rng, level_m, held = stations.station(example), random.Random(1), 3.0, []
    balance = Balance(station, station.storage)
    for second in range(7200):
        pumped_m3h = 300.0 * (second // 400 % 2)
        balance.add(second, second, pumped_m3h, round(rng.gauss(level_m, 0.005), 2), None)
        level_m += station.storage.way * (pumped_m3h - 150) / 3600 / area_m2
        if second > 900 and second % 10 == 0:
            held.append(abs(balance.recent_m3h - 150) <= balance.doubt_m3h < 25)
    assert sum(held) > 0.85 * len(held)
    assert balance.hourly_m3h == {0: pytest.approx(150, rel=0.02)}


def test_an_unknown_flow_leaves_the_demand_unknown():
    station = stations.station("sewage-3")
    balance = Balance(station, station.storage)
    for second in range(200):
        balance.add(second, second, 100.0, 2.0, None)
    assert balance.recent_m3h == pytest.approx(100)
    balance.add(200, 200, None, 2.0, None)
    assert (balance.recent_m3h, balance.mean_m3h()) == (None, None)
