"""The results of pump tests, and what they show: a loss too small for everyday readings to prove.

A test is set against the few before it, not against the baseline. Instruments drift little in some weeks, and so
the limit can be much tighter. Slow wear is left to the baseline.
"""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from pumpwarden.control.strategies.pumptest import PumpTest
from pumpwarden.health.evidence import Finding, Indication, Record
from pumpwarden.health.limits import DEAD_BAND
from pumpwarden.regimes.assess import pump_figures
from pumpwarden.sensing.measure import PumpState
from pumpwarden.state import Array, Saved, Stateful
from pumpwarden.station.model import Pump, Station

Result = dict[str, Any]

KEPT, REFERENCE, LEAST_REFERENCE = 14, 4, 2
# How far one duty's loss scatters, and how far it may tilt for each unit of flow over best flow, or of speed.
SCATTER_POINTS, TILT_POINTS = 0.15, 4.0
SURE_SIGMAS = 3.0


def result_of(pump: Pump, test: PumpTest, time: float) -> Result:
    """As JSON. Each point has the data sheet's figures at its own flow and speed beside it."""
    points = []
    for point in test.points:
        state = PumpState(
            pump.id, True, point.frequency_hz / pump.nominal_hz, point.power_kw, point.flow_m3h, point.head_m
        )
        figures = pump_figures(pump, state)._asdict()
        del figures["signed_efi"]
        points.append(point._asdict() | figures | ({"efficiency_pct": None} if point.head_estimated else {}))
    return {"pump": pump.id, "time": time, "by": test.by, "ended": test.ended, "points": points}


class Tested(Stateful):
    results: Annotated[dict[str, list[Result]], Saved(per_pump=True)]
    _references: Annotated[dict[str, list[Result]], Saved(per_pump=True)]
    """The tests that a finding was judged against. They are kept as they are while it stands."""

    def __init__(self, station: Station, record: Record) -> None:
        self._station, self._record = station, record
        self.results = {pump.id: [] for pump in station.pumps}
        self._references = {}

    @property
    def findings(self) -> list[Finding]:
        return self._record.findings

    def add(self, result: Result) -> tuple[Result, list[Indication]]:
        """Gives the result with `change_points`, its efficiency against the tests before it, and what that shows."""
        name = result["pump"]
        earlier = self._usable(name)
        reference = self._references.get(name) or earlier[-REFERENCE:]
        found = self._loss(name, [result], reference) if len(self._rows(result)) else None
        result = result | {"change_points": found and -found[0]}
        self.results[name] = [*self.results[name], result][-KEPT:]
        if found is None:
            return result, []
        suspected = found[0] > self._station.file.health.test_drop_points
        return result, [Indication("degradation", name, self._finding(name), 0.0, 0.0, suspected)]

    def _rows(self, result: Result) -> Array:
        """For each exactly measured point: its loss, 1, its share of best flow, and its speed."""
        pump = self._station.by_id[result["pump"]]
        rows = []
        for point in result["points"]:
            if point["efficiency_pct"] and point["expected_efficiency_pct"] and not point["flow_estimated"]:
                speed = point["frequency_hz"] / pump.nominal_hz
                loss = point["expected_efficiency_pct"] - point["efficiency_pct"]
                rows.append((loss, 1.0, point["flow_m3h"] / speed / pump.curves.best_m3h, speed))
        return np.array(rows).reshape(-1, 4)

    def _usable(self, name: str) -> list[Result]:
        return [result for result in self.results[name] if len(self._rows(result))]

    def _loss(
        self, name: str, results: Sequence[Result], reference: Sequence[Result]
    ) -> tuple[float, float] | None:
        """The loss in points, and its standard error, which grows where the reference did not cover the duties."""
        if not reference:
            return None
        then, now = (np.concatenate([self._rows(each) for each in tests]) for tests in (reference, results))
        centre = np.append(0.0, then[:, 2:].mean(axis=0))
        terms = then[:, 1:] - centre
        prior = np.diag([0.0, 1.0, 1.0]) * (SCATTER_POINTS / TILT_POINTS) ** 2
        inverse, duty = np.linalg.inv(terms.T @ terms + prior), now[:, 1:].mean(axis=0) - centre
        expected = duty @ inverse @ terms.T @ then[:, 0]
        return float(now[:, 0].mean() - expected), SCATTER_POINTS * float(duty @ inverse @ duty) ** 0.5

    def _finding(self, name: str) -> Finding | None:
        """Two low tests in a row are a finding, unless the other pumps' tests are low as well."""
        tests, before = self._usable(name), self._record.find("degradation", name)
        limit = self._station.file.health.test_drop_points
        reference = self._references.pop(name, None) or tests[:-2][-REFERENCE:]
        if len(reference) < LEAST_REFERENCE:
            return None
        losses = [self._loss(name, [test], reference) or (0.0, 0.0) for test in tests[-2:]]
        loss = statistics.fmean(each for each, _ in losses)
        own = loss - self._shared(name, reference[-1]["time"], limit)
        sigma = float(np.hypot(max(each for _, each in losses), self._repeatability(tests[:-2])))
        sure = own > max(limit, SURE_SIGMAS * sigma) and min(each for each, _ in losses) > DEAD_BAND * limit
        if own > DEAD_BAND * limit if before else sure:
            self._references[name] = list(reference)
            facts = {"ground": "tests", "loss": loss, "limit": limit, "points": -loss, "cause": "small_loss"}
            return Finding("degradation", name, facts)
        return None

    def _repeatability(self, tests: Sequence[Result]) -> float:
        """The standard error of the mean of two tests, from the differences between earlier tests."""
        steps = [abs(found[0]) for a, b in pairwise(tests) if (found := self._loss(a["pump"], [b], [a]))]
        return 0.8 * statistics.median(steps) if len(steps) >= REFERENCE else 0.0

    def _shared(self, name: str, since: float, limit: float) -> float:
        """What all the other pumps have lost too since that time. It is an instrument's error."""
        losses = []
        for other in () if self._station.file.health.trust_instruments else self.results.keys() - {name}:
            tests = self._usable(other)
            reference = [test for test in tests if test["time"] <= since][-REFERENCE:]
            if tests and tests[-1]["time"] > since and (found := self._loss(other, tests[-1:], reference)):
                losses.append(found[0])
        least = min(losses, default=0.0)
        return least if least > DEAD_BAND * limit else 0.0

    def forget(self, pump_id: str) -> None:
        self.results[pump_id] = []
        self._references.pop(pump_id, None)
