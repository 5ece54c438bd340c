"""The linear Kalman filter behind both the control's calibration and the health estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwarden.sensing.validity import Array


class Kalman:
    """`slopes` tell how each reading moves with each term, and `misses` are readings less predictions."""

    def __init__(self, terms: Array, sigmas: Array) -> None:
        self._first, self._prior = terms, np.diag(sigmas**2)
        self.terms, self.covariance = terms.copy(), self._prior.copy()

    def expected(self, slopes: Array, noise: Array) -> Array:
        """The covariance that the misses should have."""
        return slopes @ (self.covariance @ slopes.T) + noise

    def correct(self, slopes: Array, weights: NDArray[Any], misses: Array) -> None:
        """`weights` is the inverse of `expected`."""
        spread = self.covariance @ slopes.T
        gain = spread @ weights
        self.terms += gain @ misses
        self.covariance -= gain @ spread.T
        self.covariance = (self.covariance + self.covariance.T) / 2

    def reset(self, own: slice) -> None:
        """Forgets all that was learned of these terms."""
        self.terms[own] = self._first[own]
        self.covariance[own, :], self.covariance[:, own] = self._prior[own, :], self._prior[:, own]
