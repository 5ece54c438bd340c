"""A day's energy as a function of its volume and its lift, with the interval of what it predicts.

Each slope has a prior from physics. Where the baseline's days differ enough they outweigh it. Where they do not,
it stands in, and the interval widens with the distance from those days.
"""

from __future__ import annotations

import numpy as np

from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station

# As shares of the mean energy, for a doubling of the volume: the doubt in its slope, and in its curvature.
SLOPE_DOUBT, CURVE_DOUBT = 0.5, 0.7
# More lift costs its water power over this efficiency, give or take this share.
USUAL_EFFICIENCY, LIFT_DOUBT = 0.7, 0.5
LEAST_SCATTER = 0.0005
FORM_DOUBT = 0.002  # Of the energy: what so simple a model misses, however well it fits.
# Of one day's miss with the next day's: what is usual, and how many days of evidence that is worth.
USUAL_CORRELATION, USUAL_DAYS, MOST_CORRELATION = 0.5, 12, 0.8


def student_t(freedom: float) -> float:
    """The two-sided 95 % point, by the Cornish–Fisher series. It is within 1 % from two degrees of freedom up."""
    return 1.95996 + 2.37227 / freedom + 2.82250 / freedom**2 + 2.55585 / freedom**3 + 1.58953 / freedom**4


class Baseline:
    """Lifts are counted from their mean in the baseline."""

    def __init__(self, station: Station, volumes_m3: Array, lifts_m: Array, energies_kwh: Array) -> None:
        self._usual_m3, self._days = float(volumes_m3.mean()), len(volumes_m3)
        self._kwh_per_m3_m = hydraulic_power_kw(1.0, 1.0, station.file.fluid.density_kg_m3) / USUAL_EFFICIENCY
        terms, mean_kwh = self._terms(volumes_m3, lifts_m), float(energies_kwh.mean())
        prior = np.array([0.0, mean_kwh, 0.0, 1.0])
        weights = np.diag(
            np.array([0.0, 1 / SLOPE_DOUBT / mean_kwh, 1 / CURVE_DOUBT / mean_kwh, 1 / LIFT_DOUBT]) ** 2
        )
        scatter_kwh = 0.02 * mean_kwh
        for _ in range(6):  # The prior's weight depends on the scatter, and the scatter a little on it.
            self._inverse = np.linalg.inv(terms.T @ terms + scatter_kwh**2 * weights)
            self._slopes = prior + self._inverse @ terms.T @ (energies_kwh - terms @ prior)
            misses_kwh = energies_kwh - terms @ self._slopes
            freedom = max(self._days - float(np.trace(self._inverse @ terms.T @ terms)), 1.0)
            found_kwh = (float(misses_kwh @ misses_kwh) / freedom) ** 0.5
            scatter_kwh = max(found_kwh, LEAST_SCATTER * mean_kwh)
        self.cv_rmse, self.nmbe = (
            found_kwh / mean_kwh,
            round(float(misses_kwh.sum()) / freedom / mean_kwh, 9) + 0.0,
        )
        correlation = float(misses_kwh[1:] @ misses_kwh[:-1]) / (freedom * scatter_kwh**2)
        # A short series understates it, and says little of it at all.
        correlation += (1 + 3 * correlation) / self._days
        correlation += (USUAL_CORRELATION - correlation) * USUAL_DAYS / (USUAL_DAYS + self._days)
        correlation = min(max(correlation, 0.0), MOST_CORRELATION)
        self._independent = self._days * (1 - correlation) / (1 + correlation)
        # Days that are alike also scatter less among themselves than days in general do.
        self._scatter_kwh = scatter_kwh / max(1 - 1 / self._independent, 0.25) ** 0.5
        self.t = student_t(min(freedom, self._independent + 4))

    def _terms(self, volumes_m3: Array, lifts_m: Array) -> Array:
        more = volumes_m3 / self._usual_m3 - 1
        return np.column_stack([np.ones(len(more)), more, more**2, self._kwh_per_m3_m * volumes_m3 * lifts_m])

    def expect(self, volumes_m3: Array, lifts_m: Array, shares: Array) -> tuple[Array, float]:
        """Each day's energy in the `shares` of it that are known, and half the 95 % interval of their sum.

        That is ASHRAE Guideline 14's, or the regression's own where it is wider. The guideline's is too narrow
        when the reporting period is the longer one, or lies at other volumes.
        """
        terms = self._terms(volumes_m3, lifts_m) * shares[:, None]
        expected_kwh, total, days = terms @ self._slopes, terms.sum(axis=0), float(shares.sum())
        alike = self._days / self._independent
        by_guideline = (
            1.26 * self.cv_rmse * (alike * (1 + 2 / self._independent) / days) ** 0.5 * expected_kwh.sum()
        )
        by_regression = self._scatter_kwh * (alike * (days + total @ self._inverse @ total)) ** 0.5
        half_kwh = self.t * max(by_guideline, by_regression)
        return expected_kwh, float(np.hypot(half_kwh, 1.96 * FORM_DOUBT * expected_kwh.sum()))
