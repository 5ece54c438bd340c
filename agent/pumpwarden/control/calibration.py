"""Learns, within bounds, how each pump as it is today differs from its data sheet.

The optimiser, the loops and the guard all work from these corrected curves, so a worn pump runs less.
It is a Kalman filter on a head factor and a power factor for each pump. It follows the pumps within
minutes and keeps no baseline, so it says nothing of wear; that is the health estimator's work.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np

from pumpwarden.control.tuning import HEAD_ROOM
from pumpwarden.regimes.kalman import Kalman
from pumpwarden.regimes.residuals import Residuals, Seen, residuals
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Correction, Station

BOUNDS = (Correction(head=0.8, power=0.85), Correction(head=1.12, power=1.3))
# As shares: how far a pump may be from its data sheet at first, and the error of one reading.
PRIOR, NOISE = 0.04, 0.012
# Per root hour. What all running pumps share may move fast; what tells them apart is seldom observed.
SHARED_WANDER, OWN_WANDER = 0.004, 0.0006
# The filter takes a batch of readings this often. It slows down for as long as they change nothing.
EVERY_S, BATCH = (4.0, 16.0), 3
# The model is rebuilt only for a change that matters, which keeps plans from jittering.
WORTH_A_REBUILD = 0.003
# Readings that lie further than this share of head from any allowed curve come from a faulty instrument.
MOST_MISFIT = 0.05
# A χ² that noise never gives: something has changed suddenly, and is learned afresh.
STEP_CHANGE = 60


class Calibration(Kalman, Stateful):
    def __init__(self, station: Station) -> None:
        self._station = station
        self._index = {pump.id: 2 * at for at, pump in enumerate(station.pumps)}
        super().__init__(np.ones(2 * len(station.pumps)), np.full(2 * len(station.pumps), PRIOR))
        self._low, self._high = (np.tile(bound, len(station.pumps)) for bound in BOUNDS)
        self._tried: set[str] = set()
        self._near: dict[str, float] = {}
        self._batch: list[Measured] = []
        self._every_s = EVERY_S[0]
        self._last: float | None = None
        self.model = station

    def update(self, now: float, measured: Measured, steady: bool) -> None:
        running = {name: state for name, state in measured.pumps.items() if state.running}
        known = all(state.flow_m3h is not None and state.head_m for state in running.values())
        if not steady or not known or measured.flow_m3h is None:
            self._near, self._batch, self._every_s = {}, [], EVERY_S[0]
            return
        self._batch.append(measured)
        if len(self._batch) < BATCH or now - (self._last or 0.0) < self._every_s:
            return
        batch, self._batch = self._batch[-BATCH - 1 :], []
        hours, self._last = min((now - (self._last or now)) / 3600, 24.0), now
        # Curves are taken as straight at the flow of the batch before. Taken at this batch's own noisy
        # flow, their slopes would lean with the noise, and the factors would creep apart.
        near = self._near
        self._near = {name: _mean([m.pumps[name].flow_m3h for m in batch]) or 0.0 for name in running}
        if near.keys() == running.keys():
            self._learn(batch, near, hours)

    def _learn(self, batch: list[Measured], near: dict[str, float], hours: float) -> None:
        seen = []
        for name, near_m3h in near.items():
            pump, at = self._station.bare.by_id[name], self._index[name]
            states = [measured.pumps[name] for measured in batch]
            speed, head_m = _mean([s.speed for s in states]) or 1.0, _mean([s.head_m for s in states]) or 0.0
            head_factor, power_factor = self.terms[at : at + 2].tolist()
            shutoff_m = head_factor * pump.shutoff_head_m(speed)
            if near_m3h < pump.low_flow_m3h and head_m > HEAD_ROOM * shutoff_m:
                return  # Its check valve may be shut.
            own_m3h = None if states[-1].flow_estimated else self._near[name]
            power_kw = _mean([state.power_kw for state in states])
            seen.append(
                Seen(pump, speed, head_m, near_m3h, own_m3h, power_kw, head_factor, 0.0, power_factor)
            )
        flow_m3h = None if batch[-1].flow_estimated else _mean([measured.flow_m3h for measured in batch])
        found = residuals(seen, flow_m3h, _mean([measured.power_kw for measured in batch]))
        if _misfit(found, seen) > MOST_MISFIT or not any(what == "flow" for what, _ in found.meters):
            return
        slopes = np.zeros((len(found.meters), len(self.terms)))
        heads = np.zeros(len(self.terms))
        for column, one in enumerate(seen):
            at = self._index[one.pump.id]
            slopes[:, at : at + 2], heads[at] = found.slopes[:, [3 * column, 3 * column + 2]], 1.0
        room = self.covariance.diagonal() < PRIOR**2
        self.covariance += hours * (SHARED_WANDER**2 * heads[:, None] * heads + np.diag(OWN_WANDER**2 * room))
        weights = np.linalg.inv(self.expected(slopes, found.noise * NOISE**2 / len(batch)))
        if found.misses @ weights @ found.misses > STEP_CHANGE:
            self.covariance += np.diag((PRIOR / 4) ** 2 * room * (heads + np.roll(heads, 1)))
            self._every_s = EVERY_S[0]
            return
        self.correct(slopes, weights, found.misses)
        self._tried |= near.keys()
        self.terms = np.clip(self.terms, self._low, self._high)
        self._every_s = min(self._every_s + 1, EVERY_S[1])
        self._rebuild()

    def _rebuild(self) -> None:
        learned = self._factors
        tried = [learned[name] for name in self._tried]
        if tried:  # A pump that has not run yet is assumed no better than the worst that has.
            head = min(1.0, *(each.head for each in tried))
            assumed = Correction(head, head * max(1.0, *(each.power / each.head for each in tried)))
            learned |= dict.fromkeys(learned.keys() - self._tried, assumed)
        if any(
            max(
                abs(learned[pump.id].head - pump.head_factor), abs(learned[pump.id].power - pump.power_factor)
            )
            > WORTH_A_REBUILD
            for pump in self.model.pumps
        ):
            self.model, self._every_s = self._station.corrected(learned), EVERY_S[0]

    def forget(self, pump_id: str) -> None:
        self.reset(slice(self._index[pump_id], self._index[pump_id] + 2))
        self._rebuild()

    @property
    def _factors(self) -> Annotated[dict[str, Correction], Saved(whole=True, per_pump=True)]:
        return {name: Correction(*self.terms[at : at + 2].tolist()) for name, at in self._index.items()}

    @_factors.setter
    def _factors(self, factors: dict[str, Correction]) -> None:
        self.terms = np.clip(np.ravel([factors[name] for name in self._index]), self._low, self._high)
        self._tried = {name for name in self._index if factors[name] != (1.0, 1.0)}
        self._rebuild()


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if len(known) == len(values) else None


def _misfit(found: Residuals, seen: list[Seen]) -> float:
    """How far the readings are from any curve within the bounds, as a share of head."""
    factors = np.array([one.head_factor for one in seen])
    worst = 0.0
    for (what, _), miss, slopes in zip(found.meters, found.misses, found.slopes[:, ::3], strict=True):
        if what == "flow":
            implied = float((miss + slopes @ factors) / slopes.sum())
            worst = max(worst, BOUNDS[0].head - implied, implied - BOUNDS[1].head)
    return worst
