"""Weekly pump tests in closed loop on the harsh plant: how small a loss they find, and how often wrongly.

Only the tests are simulated. Between two, the instruments drift by a week and the demand is drawn anew.
"""

import math
import random
from collections import Counter
from dataclasses import replace

from benchmarks._report import fresh_seeds, in_parallel, share, table
from tests.support import stations
from tests.support.lift import random_site
from tests.support.loops import Watched
from tests.support.wear import DRIFT_PER_YEAR, WearingPlant

STATIONS, HEALTHY_WEEKS, BETWEEN_WEEKS = 30, 26, 2
TESTED = ("P1", "P2")
SETTINGS = {"control": {"period_s": 2}, "planning": {"enabled": False}}


class Weeks:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        example = ("tower-3", "sewage-3", None)[seed % 3]
        content = stations.data(example) if example else stations.random_data(seed, 3, twins=1.0)
        self.station = stations.build(stations.merged(content, SETTINGS))
        demand_m3h = self.station.pumps[0].curves.best_m3h * (0.4 if example else 0.85)
        # In a network, a main that is rougher than its file would leave the town short with no test at all.
        site = random_site(rng, **{} if example else {"static_error_m": 0.0, "resistance_error": -0.1})
        self.loop = Watched(self.station, demand_m3h, site=site, noise=0.01, seed=seed)
        signals = ("station.flow_m3h", "station.head_m", *(f"{name}.power_kw" for name in TESTED))
        self._rates = {name: rng.gauss(0, DRIFT_PER_YEAR) for name in signals}
        self.endings, self.raised, self._standing = Counter(), [], set()

    def run(self, weeks):
        loop, gains = self.loop, self.loop.simulator.sensors.gain
        for _ in range(weeks):
            for name, rate in self._rates.items():
                gains[name] = (
                    gains.get(name, 1.0) + rate / 52 + self.rng.gauss(0, DRIFT_PER_YEAR / math.sqrt(52))
                )
            before, after = loop.simulator.demand_factor, self.rng.uniform(0.85, 1.15)
            for step in range(10):
                loop.simulator.demand_factor = before + (after - before) * (step + 1) / 10
                loop.run(60)
            for name in TESTED:
                # The schedule tries again half a day after a test that has ended early.
                if self._test(name) != "done":
                    self._test(name)
            standing = {finding.pump for finding in loop.cycle.health.tested.findings}
            self.raised, self._standing = [*self.raised, *standing - self._standing], standing

    def _test(self, name):
        loop, results = self.loop, []
        loop.cycle.request_test(name, "benchmark")
        while not results:
            loop.run(30, lambda outcome: results.extend(outcome.tests))
        self.endings[results[0]["ended"]] += 1
        return results[0]["ended"]

    def wear(self, name, kind):
        """One point, at the duties of its last tests."""
        unit, probe = self.loop.plant.pumps[name], WearingPlant(self.station, 0)
        points = [
            point for test in self.loop.cycle.health.tested.results[name][-3:] for point in test["points"]
        ]
        probe.duties[name] = [(point["frequency_hz"], point["head_m"]) for point in points for _ in range(10)]
        probe.plant.pumps[name].condition = replace(unit.condition)
        probe.wear(name, kind, 1.0)
        unit.condition = probe.plant.pumps[name].condition


def one_station(seed):
    weeks, found = Weeks(seed), []
    weeks.run(HEALTHY_WEEKS)
    false = len(weeks.raised)
    for name, kind in zip(TESTED, weeks.rng.sample(["leakage", "friction"], 2), strict=True):
        weeks.wear(name, kind)
        weeks.raised = []
        weeks.run(2)
        found.append(name in weeks.raised)
        weeks.run(BETWEEN_WEEKS * (name == TESTED[0]))
    score, reasons = weeks.loop.score, weeks.loop.reasons
    harm_s = score.head_deficit_s + score.overflow_s + score.below_reserve_s + score.dry_run_s
    return false, found, weeks.endings, harm_s, reasons.count("hand_back")


def main():
    false, found, endings, harm_s, hand_backs = zip(
        *in_parallel(one_station, fresh_seeds(STATIONS)), strict=True
    )
    years, endings = STATIONS * len(TESTED) * HEALTHY_WEEKS / 52, sum(endings, Counter())
    table(
        ["1 point found in two weekly tests", "Healthy pump-years", "False alarms", "Per 10 pump-years"],
        [
            [
                share(flag for each in found for flag in each),
                f"{years:.0f}",
                sum(false),
                f"{10 * sum(false) / years:.2f}",
            ]
        ],
    )
    early = ", ".join(f"{count} {cause}" for cause, count in endings.most_common() if cause != "done")
    table(
        ["Tests", "Ended early", "Service lost in all", "Hand-backs"],
        [[endings.total(), early or 0, f"{sum(harm_s):.0f} s", sum(hand_backs)]],
    )
