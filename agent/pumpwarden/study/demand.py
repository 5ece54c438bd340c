"""The demand that a study rests on: measured, a duration curve, a gamma model, or an admitted guess."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pumpwarden.errors import InputError
from pumpwarden.hydraulics.roots import root
from pumpwarden.regimes.design import safe_bands_m3h
from pumpwarden.regimes.energy import Load
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station

BINS = 160
# One wild reading must not size a pump, so the peak is the flow exceeded for this share of the time.
PEAK_SHARE = 0.001
# A gamma distribution has no ends. This share of the time at each end is held at the flow where it begins.
GAMMA_TAIL = 0.005
TABLE_PCT = (99, 95, 90, 80, 70, 60, 50, 40, 30, 20, 10, 5, 1)


@dataclass(frozen=True)
class Gamma:
    """The three-parameter gamma distribution (Kritsky and Menkel), which scipy calls `gengamma(a, c)`."""

    mean_m3h: float
    a: float
    c: float

    @classmethod
    def fit(cls, mean_m3h: float, cv: float, cs: float) -> Gamma:
        """With a = 1/q² and c = q/σ, Cv rises with σ and Cs falls with q, so each is one root."""

        def with_cv(q: float) -> Gamma:
            q = math.copysign(max(abs(q), 1e-3), q)  # q = 0 is the log-normal limit.
            widest = 8.0 if q > 0 else min(8.0, 0.333 / -q)  # Beyond it the third moment is infinite.
            sigma = root(lambda s: math.log(cls(1, q**-2, q / s).cv / cv), 1e-3, widest, 1e-12)
            return cls(mean_m3h, q**-2, q / sigma)

        low, high = -3.0, 6.0
        for _ in range(50):
            middle = (low + high) / 2
            found = with_cv(middle)
            low, high = (middle, high) if found.cv < 0.999 * cv or found.cs > cs else (low, middle)
        if abs(found.cv / cv - 1) > 0.002 or abs(found.cs - cs) > 0.02:
            raise InputError(
                f"--cs: no gamma distribution has Cv = {cv:g} and Cs = {cs:g}; the nearest Cs is "
                f"{found.cs:.2f}, and {2 * cv:g} gives the ordinary one"
            )
        return found

    def _log_moment(self, order: int) -> float:
        return math.lgamma(self.a + order / self.c) - math.lgamma(self.a)

    def _relative_moment(self, order: int) -> float:
        """E[(Q/mean)^order] − 1."""
        return math.expm1(min(self._log_moment(order) - order * self._log_moment(1), 600))

    @property
    def cv(self) -> float:
        return math.sqrt(max(self._relative_moment(2), 1e-18))

    @property
    def cs(self) -> float:
        return (self._relative_moment(3) - 3 * self._relative_moment(2)) / self.cv**3

    def exceeded_m3h(self, shares: Array) -> Array:
        """The flows that are exceeded for these shares of the time."""
        from scipy.special import gammainccinv, gammaincinv

        plain = (gammainccinv if self.c > 0 else gammaincinv)(self.a, shares)
        return np.asarray(self.mean_m3h * np.exp(np.log(plain) / self.c - self._log_moment(1)))


@dataclass(frozen=True)
class Profile:
    """`origin` is a phrase for the report, and `notes` tell what a reader left out."""

    load: Load
    source: Literal["series", "duration_curve", "gamma", "assumed"]
    origin: str
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.load.volume_m3 <= 0 or self.peak_m3h <= 0:
            raise InputError(f"{self.origin}: it holds no flow to speak of; give a period with some demand")

    @classmethod
    def from_gamma(cls, mean_m3h: float, cv: float, cs: float, hours: float) -> Profile:
        shares = np.linspace(1, 0, 2001)
        flows_m3h = Gamma.fit(mean_m3h, cv, cs).exceeded_m3h(shares.clip(GAMMA_TAIL, 1 - GAMMA_TAIL))
        origin = (
            f"a gamma distribution with mean {mean_m3h:g} m³/h, Cv {cv:g} and Cs {cs:g}, "
            f"cut off for the rarest {100 * GAMMA_TAIL:g} % of the time at each end"
        )
        return cls(Load.from_duration_curve(flows_m3h, shares * hours, BINS), "gamma", origin)

    @classmethod
    def assumed(cls, station: Station) -> Profile:
        """With nothing known, no flow that the station can give is likelier than another."""
        bands = safe_bands_m3h(station, 60)
        most_m3h = 0.95 * (bands[-1][1] if bands else transitions(station)[-1].flow_m3h)
        least_m3h = bands[0][0] if bands and bands[0][0] < most_m3h / 2 else most_m3h / 5
        if most_m3h <= 0:
            raise InputError(
                f"{station.name}: no pump can lift the static head; check the curves and system, "
                "or give a demand and a --catalogue to choose others"
            )
        load = Load.from_duration_curve(np.array([least_m3h, most_m3h]), np.array([100.0, 0.0]), BINS)
        return cls(load, "assumed", f"an even spread from {least_m3h:,.0f} to {most_m3h:,.0f} m³/h")

    @property
    def known(self) -> bool:
        return self.source != "assumed"

    @property
    def mean_m3h(self) -> float:
        return self.load.volume_m3 / self.load.total_hours

    @property
    def peak_m3h(self) -> float:
        return self.load.exceeded_m3h(PEAK_SHARE)

    def _moment(self, order: int) -> float:
        return float(np.average((self.load.flows_m3h - self.mean_m3h) ** order, weights=self.load.hours))

    @property
    def likeliest_m3h(self) -> float | None:
        """The peak of the smoothed density, while there is any flow."""
        if not self.known:
            return None
        flows, hours = self.load.flows_m3h, self.load.hours * (self.load.flows_m3h > 0)
        low, high = self.load.exceeded_m3h(1 - PEAK_SHARE), self.peak_m3h
        grid, width = np.linspace(low, high, 400), max((high - low) / 25, 1e-9)
        density = np.exp(-0.5 * ((grid[:, None] - flows) / width) ** 2) @ hours
        return float(grid[density.argmax()]) or high

    def to_json(self) -> dict[str, Any]:
        load, spread_m3h = self.load, math.sqrt(self._moment(2))
        varies = self.known and spread_m3h > 1e-9 * self.mean_m3h
        return {
            "source": self.source,
            "origin": self.origin,
            "hours": load.total_hours if self.known else None,
            "volume_m3": load.volume_m3 if self.known else None,
            "mean_m3h": self.mean_m3h,
            "least_m3h": load.exceeded_m3h(1 - PEAK_SHARE),
            "peak_m3h": self.peak_m3h,
            "likeliest_m3h": self.likeliest_m3h,
            "cv": spread_m3h / self.mean_m3h if varies else None,
            "cs": self._moment(3) / spread_m3h**3 if varies else None,
            "duration": [{"exceeded_pct": p, "flow_m3h": load.exceeded_m3h(p / 100)} for p in TABLE_PCT],
        }
