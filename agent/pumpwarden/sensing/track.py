"""One signal's recent past: its resolution, its noise, and how long it has stood still."""

from __future__ import annotations

import math

MEMORY = 0.05  # The weight of one reading in the running means.
# A signal is noisy if it often turns round, and by more than a count. Neither a ramp nor the flicker between
# two counts does both.
NOISY_REVERSALS, NOISY_COUNTS = 0.35, 1.5
# So many equal readings are beyond chance if their odds are below this. Fewer than LEAST_REPEATS never are.
BEYOND_CHANCE, LEAST_REPEATS = 1e-12, 12


def low_pass(before: float | None, value: float, elapsed_s: float, time_constant_s: float) -> float:
    """One step of a first-order filter. With no earlier value it starts at this one."""
    return value if before is None else value + (before - value) * math.exp(-elapsed_s / time_constant_s)


class Track:
    """`coarsest` is the largest step that one count of such an instrument may be.

    It stands still while it stays within `band` of where it came to rest, since a dead loop still jitters.
    """

    def __init__(self, value: float, now: float, coarsest: float) -> None:
        self.value = self.rest = value
        self.still_since = self.equal_since = now
        self.repeats = 0
        self._chance = 1.0  # Of one repeat, as it was at the last change.
        self._coarsest, self._count = coarsest, math.inf
        self._step = self._noise = self._reversals = 0.0
        self._changes, self._outside, self._samples = 0.5, False, 1

    @property
    def band(self) -> float:
        return 0.0 if self._count == math.inf else max(2.5 * self._count, 3.5 * self._noise)

    @property
    def has_lost_its_noise(self) -> bool:
        return self.repeats >= LEAST_REPEATS and self._chance**self.repeats < BEYOND_CHANCE

    def add(self, value: float, now: float) -> None:
        step, self.value = value - self.value, value
        if step:
            size, turned = abs(step), step * self._step < 0
            self._count = min(self._count, size, self._coarsest)
            self._changes += MEMORY * (1 - self._changes)
            self._reversals += MEMORY * (turned - self._reversals)
            if turned:
                self._noise += MEMORY * (min(size, abs(self._step), 3 * self._coarsest) - self._noise)
            noisy = self._reversals > NOISY_REVERSALS and self._noise > NOISY_COUNTS * self._count
            self._chance = 1 - self._changes if noisy else 1.0
            self._step, self.repeats, self.equal_since = step, 0, now
        else:
            self.repeats += 1
            self._changes *= 1 - MEMORY
            self._noise *= 1 - MEMORY / 5
        was_outside, self._outside = self._outside, abs(value - self.rest) > self.band
        if self._outside and was_outside:  # One reading alone is a spike.
            self.rest, self.still_since, self._outside, self._samples = value, now, False, 1
        elif not self._outside and self._samples < 8:
            self._samples += 1
            self.rest += (value - self.rest) / self._samples
