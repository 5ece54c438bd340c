"""The station as it is installed and as it stands now: learned pumps, the learned system curve, and its levels."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Array, Saved, Stateful
from pumpwarden.station.model import Station

# The model follows a level in such steps, so that what is worked out from it lasts a while.
LEVEL_STEP_M = 0.03
EVERY_S, MEMORY_S = 30.0, 2 * 86_400.0
PRIOR_READINGS = 0.3  # What the file's system curve counts for.
WORTH_A_REBUILD_M = 0.1
MOST_ERROR = 0.3  # Of the head. More is a closed valve or a faulty gauge, and is not learned.


class Installed(Stateful):
    """`settled` has no levels. The system curve is learned only for a schedule, which sets speeds by it alone."""

    def __init__(self, station: Station) -> None:
        self._learns = station.plans
        self._scale_m3h = station.storage.capacity_m3h if station.storage else 1.0
        self._pumps = self.settled = self.now = station
        self._levels_m: list[float | None] = [None] * (1 + len(station.pumps))
        self._products, self._sums = np.zeros((2, 2)), np.zeros(2)
        self._learned_at = -math.inf
        self._error = (0.0, 0.0)

    def update(self, now: float, calibrated: Station, measured: Measured, steady: bool) -> None:
        if self._learns and steady and now - self._learned_at >= EVERY_S:
            self._learned_at = now
            self._learn(measured)
        changed = calibrated is not self._pumps or self._error != self.settled.system_error
        if changed:
            self._pumps = calibrated
            self.settled = replace(calibrated, system_error=self._error) if any(self._error) else calibrated
        levels_m = (
            [measured.tank_level_m, *(state.level_m for state in measured.pumps.values())]
            if calibrated.tank
            else []
        )
        for at, level_m in enumerate(levels_m):
            was_m = self._levels_m[at]
            if level_m is not None and (was_m is None or abs(level_m - was_m) > LEVEL_STEP_M):
                self._levels_m[at], changed = level_m, True
        if changed:
            self.now = self.settled.at(self._levels_m[0], self._levels_m[1:])

    def _learn(self, measured: Measured) -> None:
        """Least squares of the head that the file does not explain, against 1 and the square of flow."""
        flow_m3h, head_m, station = measured.flow_m3h, measured.head_m, self._pumps
        if not flow_m3h or head_m is None or measured.head_estimated or measured.stored_m(station) is None:
            return
        extra_m = head_m - station.at(measured.tank_level_m).required_head_m(flow_m3h, measured.source_m)
        if abs(extra_m) < MOST_ERROR * head_m:
            terms, kept = np.array([1.0, (flow_m3h / self._scale_m3h) ** 2]), 1 - EVERY_S / MEMORY_S
            self._products = kept * self._products + np.outer(terms, terms)
            self._sums = kept * self._sums + extra_m * terms
            self._solve()

    def _solve(self) -> None:
        products = self._products + PRIOR_READINGS * np.eye(2)
        static_m, loss_m = np.linalg.solve(products, self._sums).tolist()
        if loss_m < (least_m := -self._pumps.destination.loss_m(self._scale_m3h)):  # No pipe gives head back.
            static_m, loss_m = float((self._sums[0] - least_m * products[0, 1]) / products[0, 0]), least_m
        moved_m = abs(static_m - self._error[0]) + abs(loss_m - self._error[1] * self._scale_m3h**2)
        if moved_m > WORTH_A_REBUILD_M:
            self._error = (static_m, loss_m / self._scale_m3h**2)

    @property
    def _fit(self) -> Annotated[tuple[Array, Array, list[float]], Saved(whole=True)]:
        """What is learned is an error of the file's system curve, so it is stored with that curve."""
        main = self._pumps.destination
        return self._products, self._sums, [main.static_head_m, main.resistance_m_per_m3h2, self._scale_m3h]

    @_fit.setter
    def _fit(self, fit: tuple[Array, Array, list[float]]) -> None:
        if self._learns and fit[2] == self._fit[2]:
            self._products, self._sums = fit[0].reshape(2, 2), fit[1].reshape(2)
            self._solve()
