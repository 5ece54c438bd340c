"""One day of a healthy station on the harsh plant. Any hand-back or alarm in it is a false one."""

import random
from typing import NamedTuple

import numpy as np

from pumpwarden.simulation.trial import Trial
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.site import Site
from tests.campaign import sites
from tests.support import stations
from tests.support.loops import START

DAY_S = 86_400


class Day(NamedTuple):
    kind: str
    seed: int
    hand_backs: list
    alarms: list
    excess: float  # Energy over the steady optimum, as a share.
    score: dict


def trial(kind, seed, noise):
    """Demand follows the day, with a wobble every quarter-hour. A well gets no inflow on one night in three."""
    rng = random.Random(seed)
    station = stations.build(sites.content(kind, seed))
    site = Site(
        **sites.instruments_and_drives(rng),
        missing=("plc.heartbeat", "plc.distress") * (seed % 4 == 3),
        main_m=1500 * (seed % 2),
    )
    day = usual_day(rng.uniform(0.65, 0.85) * Plant(station.file).capacity_m3h())
    times = np.arange(0, DAY_S + 1, 900.0)
    flows = np.array([day(time) * rng.gauss(1, 0.02) for time in times])
    if station.well and seed % 3 == 0:
        flows[4:20] = 0
    return Trial(station, START + times, flows, DAY_S, noise=noise, seed=seed, site=site)


def healthy_day(kind, seed, noise):
    day, hand_backs, alarms = trial(kind, seed, noise), [], []

    def watch(outcome):
        hand_backs.extend(each.detail["cause"] for each in outcome.decisions if each.reason == "hand_back")
        alarms.extend(each.alarm for each in outcome.alarm_changes if each.what == "raised")

    loop = day.loop("agent")
    alarms += loop.cycle.book.alarms
    loop.run(DAY_S, watch)
    score = loop.simulator.score.to_json()
    return Day(kind, seed, hand_backs, alarms, score["energy_kwh"] / day.steady_optimum_kwh() - 1, score)
