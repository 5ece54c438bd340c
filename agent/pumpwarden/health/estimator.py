"""Estimates every pump's curves as installed, and its wear since then, with one Kalman filter.

Each pump has constants that describe it as it was found, and three wear terms that start at zero. The
constants have no process noise, so the baseline cannot drift along with the wear. Wear may wander slowly,
and may jump where the readings say that it has.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from pumpwarden.health.windows import Window
from pumpwarden.regimes.kalman import Kalman
from pumpwarden.regimes.residuals import Residuals, Seen, residuals
from pumpwarden.state import Array, Pumps, Saved, Stateful, Unreadable
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import DAY_S

# A pump's terms, as shares. Slopes are per unit of flow over best flow, and of speed below nominal.
HEAD, LEAK, POWER, HEAD_SLOPE, POWER_SLOPE, POWER_SPEED, WEAR_HEAD, WEAR_LEAK, WEAR_POWER = range(9)
TERMS = 9
WEAR = slice(WEAR_HEAD, TERMS)
PRIOR = np.array([0.04, 0.04, 0.05, 0.02, 0.03, 0.08, 0, 0, 0])
WANDER_PER_ROOT_DAY = np.array([0.0004, 0.002, 0.002])
JUMP = np.array([0.01, 0.03, 0.03])

NOISE = 0.01
# However many readings are averaged, an hour of them is trusted no further than this.
HOURLY_FLOOR = 0.002
JUMP_SIGMAS = 5.5
WILD_SIGMAS = 5.0
PULL_SIGMAS = 2.8
PULL_MEMORY_S = 12 * 3600.0
LEAST_BASELINE_S = 12 * 3600.0
USUAL_DUTY_S = 3 * DAY_S


class Fit(NamedTuple):
    head_factor: float
    leak_m3h: float
    power_factor: float


def basis(pump: Pump, flow_m3h: float, speed: float, head_m: float) -> Array:
    """What each term adds to the head factor, the leak and the power factor at this duty."""
    best_m3h = pump.curves.best_m3h
    along = flow_m3h / (speed * best_m3h) - 1
    gap_m3h = best_m3h * math.sqrt(max(head_m, 0.0) / pump.curves.head(best_m3h))
    return np.array(
        [
            [1, 0, 0, along, 0, 0, 1, 0, 0],
            [0, gap_m3h, 0, 0, 0, 0, 0, gap_m3h, 0],
            [0, 0, 1, 0, along, 1 - speed, 0, 0, 1],
        ]
    )


def fit_from(shape: Array, terms: Array) -> Fit:
    head, leak_m3h, power = (shape @ terms).tolist()
    return Fit(1 + head, leak_m3h, 1 + power)


@dataclass(slots=True)
class Evidence:
    """What has been seen of one pump since its baseline began, and the duty at which it usually works."""

    first_at: float | None = None
    last_at: float | None = None
    baseline_at: float | None = None
    jumped_at: float | None = None
    run_s: float = 0.0
    recent_s: float = 0.0
    windows: int = 0
    flow_m3h: float = 0.0
    speed: float = 0.0
    head_m: float = 0.0
    has_flow: bool = False
    has_power: bool = False
    head_estimated: bool = False


class Estimator(Kalman, Stateful):
    evidence: Annotated[dict[str, Evidence], Saved(per_pump=True)]
    terms: Annotated[Array, Saved()]
    covariance: Annotated[Array, Saved()]
    _noise: Annotated[float, Saved()]
    _time: Annotated[float | None, Saved()]

    def __init__(self, station: Station) -> None:
        self._station = station
        self.slices = {pump.id: slice(TERMS * at, TERMS * (at + 1)) for at, pump in enumerate(station.pumps)}
        super().__init__(np.zeros(TERMS * len(station.pumps)), np.tile(PRIOR, len(station.pumps)))
        self.evidence = {pump.id: Evidence() for pump in station.pumps}
        self._wander = np.zeros(len(self.terms))
        self._pull, self._pull_variance = np.zeros((2, len(self.terms)))
        self._noise = 1.0
        self._runs: dict[tuple[str, tuple[str, ...]], tuple[float, float]] = {}
        self._time = None

    def add(self, window: Window) -> Residuals | None:
        """Gives the window's residuals from the estimate before it, or None if it could not be used."""
        seen, shapes = [], []
        for name, (speed, flow_m3h, head_m, power_kw, metered) in window.pumps.items():
            pump = self._station.by_id[name]
            left_m3h, right_m3h = pump.curves.zone_m3h
            if not 0.6 * left_m3h <= flow_m3h / speed <= 1.2 * right_m3h:
                return None  # Far outside the zone the data sheet's curves are not reliable.
            shapes.append(basis(pump, flow_m3h, speed, head_m))
            fit = fit_from(shapes[-1], self.terms[self.slices[name]])
            seen.append(
                Seen(
                    pump,
                    speed,
                    head_m,
                    flow_m3h + fit.leak_m3h,
                    flow_m3h if metered else None,
                    power_kw,
                    *fit,
                )
            )
        found = residuals(seen, window.flow_m3h, window.power_kw)
        if not found.meters:
            return None
        self._age(window.time)
        slopes = np.zeros((len(found.meters), len(self.terms)))
        for at, (name, shape) in enumerate(zip(window.pumps, shapes, strict=True)):
            slopes[:, self.slices[name]] = found.slopes[:, 3 * at : 3 * at + 3] @ shape
        noise = (
            found.noise
            * self._noise
            * (NOISE**2 / window.samples + HOURLY_FLOOR**2 * 3600 / max(window.duration_s, 1))
        )
        expected = self.expected(slopes, noise)
        if self._jumped(window.time, found, (found.misses / np.sqrt(expected.diagonal())).tolist()):
            expected = self.expected(slopes, noise)
        if np.abs(found.misses / np.sqrt(expected.diagonal())).max() < WILD_SIGMAS:
            weights = np.linalg.inv(expected)
            self.correct(slopes, weights, found.misses)
            self._loosen(window, slopes.T @ weights, slopes, found.misses)
            self._note(window, found)
        return found

    def _age(self, time: float) -> None:
        """Widens the uncertainty with calendar time, since the instruments drift even while a pump stands."""
        days = min(max(time - (self._time or time), 0.0) / DAY_S, 30.0)
        self._time = time
        self.covariance.flat[:: len(self.terms) + 1] += days * self._wander
        for evidence in self.evidence.values():
            evidence.recent_s *= math.exp(-days / 14)

    def _jumped(self, time: float, found: Residuals, surprises: list[float]) -> bool:
        """Residuals that keep one sign mean a sudden change. A single outlier is capped, and cannot cause one."""
        jumped: set[str] = set()
        for meter, surprise in zip(found.meters, surprises, strict=True):
            surprise = min(max(surprise, -4.0), 4.0)
            run, before = self._runs.get(meter, (0.0, surprise))
            run = 0.9 * run + surprise
            # Scatter from one window to the next shows the real noise, whatever the offset.
            self._noise = min(max(self._noise * (1 + 0.01 * ((surprise - before) ** 2 / 2 - 1)), 0.5), 100.0)
            if abs(run) * math.sqrt(1 - 0.9**2) > JUMP_SIGMAS:
                jumped.update(meter[1])
                run = 0.0
            self._runs[meter] = (run, surprise)
        for name in jumped:
            evidence, first = self.evidence[name], self.slices[name].start
            if (
                evidence.baseline_at is None
                and evidence.run_s >= LEAST_BASELINE_S
                and not evidence.head_estimated
            ):
                self.close_baseline(name, time)
            at = np.arange(3) + first + (HEAD if evidence.baseline_at is None else WEAR_HEAD)
            self.covariance[at, at] += JUMP**2
            evidence.jumped_at = time
        return bool(jumped)

    def _loosen(self, window: Window, weighted: Array, slopes: Array, misses: Array) -> None:
        """A score test for a step that is too small to count as a jump, and too quick for the wander.

        Where recent misses keep pulling one wear term the same way, that term is freed to follow them.
        """
        information = (weighted * slopes.T).sum(axis=1)
        kept = np.where(information > 0, math.exp(-window.duration_s / PULL_MEMORY_S), 1.0)
        self._pull = kept * self._pull + weighted @ misses
        self._pull_variance = kept**2 * self._pull_variance + information
        for at in np.flatnonzero((self._pull**2 > PULL_SIGMAS**2 * self._pull_variance) & (self._wander > 0)):
            if at % TERMS != WEAR_HEAD:
                self.covariance[at, at] += min((self._pull[at] / self._pull_variance[at]) ** 2, JUMP[-1] ** 2)
            self._pull[at] = 0.0

    def _note(self, window: Window, found: Residuals) -> None:
        for name, means in window.pumps.items():
            evidence = self.evidence[name]
            evidence.first_at = window.time if evidence.first_at is None else evidence.first_at
            evidence.last_at = window.time
            evidence.run_s += window.duration_s
            evidence.recent_s += window.duration_s
            evidence.windows += 1
            share = min(window.duration_s / min(evidence.run_s or 1.0, USUAL_DUTY_S), 1.0)
            evidence.flow_m3h += share * (means.flow_m3h - evidence.flow_m3h)
            evidence.speed += share * (means.speed - evidence.speed)
            evidence.head_m += share * (means.head_m - evidence.head_m)
            evidence.head_estimated = window.head_estimated
            evidence.has_flow |= any(what == "flow" and name in names for what, names in found.meters)
            evidence.has_power |= any(what == "power" and name in names for what, names in found.meters)

    def close_baseline(self, pump_id: str, time: float) -> None:
        self.evidence[pump_id].baseline_at = time
        self._wander[self.slices[pump_id]][WEAR] = WANDER_PER_ROOT_DAY**2

    def start_afresh(self, pump_id: str) -> None:
        self.reset(self.slices[pump_id])
        self._wander[self.slices[pump_id]] = 0
        self.evidence[pump_id] = Evidence()

    def restore(self, saved: Any, pumps: Pumps = None) -> list[Unreadable]:
        """Moves each pump's terms to its present place: the station file may have gained, lost or reordered pumps."""
        order = list(saved["evidence"])
        kept = [name for name in self.slices if name in order and (pumps is None or name in pumps)]
        old = [TERMS * order.index(name) + term for name in kept for term in range(TERMS)]
        new = [self.slices[name].start + term for name in kept for term in range(TERMS)]
        terms, covariance = self.terms.copy(), self.covariance.copy()
        terms[new] = np.array(saved["terms"])[old]
        covariance[np.ix_(new, new)] = np.array(saved["covariance"])[np.ix_(old, old)]
        return super().restore(saved | {"terms": terms, "covariance": covariance}, kept)

    def restored(self, pumps: Pumps) -> None:
        for name, evidence in self.evidence.items():
            if evidence.baseline_at is not None:
                self.close_baseline(name, evidence.baseline_at)
