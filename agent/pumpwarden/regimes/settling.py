"""Tells whether the instruments have caught up with the pumps, so that their readings describe one moment.

A flow meter is damped by several seconds, while speed and power follow a ramp at once. A ratio of the two means
nothing until all of them have stopped moving. This watches the readings themselves instead of waiting for a fixed
time, so a station with quick instruments gets its figures even from runs that are too short to count as steady.
"""

from __future__ import annotations

import math

from pumpwarden.sensing.measure import Measured

MEAN_S = 5.0
# Readings have settled once each is within the first share of its recent mean, and stay settled up to the second.
# The gap between the two keeps noise from making the figures come and go.
SETTLES_WITHIN, MOVES_BEYOND = 0.03, 0.08


class Settling:
    def __init__(self) -> None:
        self._running: list[str] = []
        self._means: list[float] = []
        self._settled = False

    def update(self, elapsed_s: float, measured: Measured) -> bool:
        """Takes each cycle's readings, and says whether they have settled."""
        running, readings, ramping = [], [None if measured.flow_estimated else measured.flow_m3h], False
        for state in measured.pumps.values():
            if state.running:
                running.append(state.id)
                readings += (state.speed, state.power_kw, None if state.flow_estimated else state.flow_m3h)
                ramping = ramping or state.ramping
        if running:
            readings += (measured.head_m, measured.power_kw)
        means = self._means
        if running != self._running or not means:
            # Starting the means from zero makes every start and stop a step that has to die away.
            self._running, self._means = running, (means := [0.0] * len(readings))
        tolerance, share = (
            MOVES_BEYOND if self._settled else SETTLES_WITHIN,
            1 - math.exp(-elapsed_s / MEAN_S),
        )
        settled = not ramping
        for at, reading in enumerate(readings):
            if reading is not None:
                change = reading - means[at]
                means[at] += share * change
                # A reading of under 1 m³/h, m or kW is given the tolerance of 1, or zero could never settle.
                if abs(change) > tolerance * max(abs(reading), 1.0):
                    settled = False
        self._settled = settled
        return settled
