import random

from pumpwarden.sensing.validity import Validator
from pumpwarden.station.signals import Reading, Snapshot
from tests.support import stations


def quality(validator, second, head_m, hertz=40.0, age_s=0.0):
    readings = {
        "station.head_m": Reading(head_m, "good", second - age_s),
        "P1.frequency_hz": Reading(hertz, "good", second),
    }
    return validator.check(Snapshot(second, second, readings)).readings["station.head_m"].quality


def lively():
    validator, rng = Validator(stations.station()), random.Random(1)
    assert {quality(validator, second, rng.gauss(25, 0.1)) for second in range(100)} == {"good"}
    return validator


def test_old_and_impossible_values():
    validator = Validator(stations.station())
    assert quality(validator, 0, 25, age_s=3.9) == "good"
    assert quality(validator, 1, 25, age_s=4.1) == "stale"
    assert quality(validator, 2, 900) == "out_of_range"


def test_a_noisy_signal_that_stops_while_the_pumps_move_is_frozen_and_then_recovers():
    validator = lively()
    seen = [quality(validator, 100 + second, 25.0, 40 + 0.05 * second) for second in range(15)]
    assert seen == ["good"] * 12 + ["frozen"] * 3
    assert quality(validator, 115, 25.1) == "good"


def test_with_still_pumps_it_takes_five_minutes():
    validator = lively()
    assert [quality(validator, 100 + second, 25.0) for second in range(302)].index("frozen") == 300


def test_a_coarse_steady_signal_is_not_frozen():
    validator = Validator(stations.station())
    assert {quality(validator, second, 25.0, 40 + second / 500) for second in range(2000)} == {"good"}
