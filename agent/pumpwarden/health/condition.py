"""One pump's condition at its usual duty: against its data sheet, and against its own baseline."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pumpwarden.health.estimator import WEAR, Estimator, Evidence, basis, fit_from
from pumpwarden.health.tolerance import SYSTEM_DOUBT_PCT, AsFound
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Pump

Z95 = 1.96
LEAST_WINDOWS = 2
# A loss known no better than this many points is not reported.
MAX_SIGMA_POINTS = 1.5
MAX_RELATIVE_HEAD_SIGMA = 0.02


class Estimate(NamedTuple):
    """`sigma` is the scatter of the estimate. It does not cover the instruments' own calibration."""

    value: float
    sigma: float

    @property
    def least(self) -> float:
        return self.value - Z95 * self.sigma

    def to_json(self) -> dict[str, float]:
        return {"value": self.value, "low": self.least, "high": self.value + Z95 * self.sigma}


@dataclass(frozen=True, slots=True)
class PumpCondition:
    """Losses are positive. Efficiency and head are compared at one flow and speed; flow at one head and speed.

    `wear_points` is the efficiency lost since the baseline, and `hydraulic_points` the part of it that
    comes with less flow or head. The two changes are since the baseline too, at one head and speed.
    """

    efficiency_pct: float
    loss_points: Estimate
    flow_loss_pct: Estimate
    head_loss_pct: Estimate
    wear_points: Estimate
    hydraulic_points: float
    flow_change_pct: float
    power_change_pct: float
    flow_per_head: float
    evidence: Evidence
    as_found: AsFound

    @property
    def has_baseline(self) -> bool:
        """With no flow meter, power alone cannot tell what has become of the efficiency."""
        return self.evidence.baseline_at is not None and self.evidence.has_flow

    @property
    def comparable(self) -> bool:
        """Whether flow, head and power are all measured well enough to set against the data sheet."""
        evidence = self.evidence
        measured = evidence.has_flow and evidence.has_power and not evidence.head_estimated
        return measured and self.loss_points.sigma < MAX_SIGMA_POINTS

    def to_json(self) -> dict[str, Any]:
        against_sheet = {
            "efficiency_loss_points": self.loss_points,
            "flow_loss_pct": self.flow_loss_pct,
            "head_loss_pct": self.head_loss_pct,
        }
        return {
            name: found.to_json() if self.comparable else None for name, found in against_sheet.items()
        } | {
            "efficiency_pct": self.efficiency_pct if self.comparable else None,
            "wear_points": self.wear_points.to_json() if self.has_baseline else None,
        }


def condition_of(pump: Pump, estimator: Estimator) -> PumpCondition | None:
    evidence, own = estimator.evidence[pump.id], estimator.slices[pump.id]
    if evidence.windows < LEAST_WINDOWS:
        return None
    flow_m3h, speed = evidence.flow_m3h, evidence.speed
    shape = basis(pump, flow_m3h, speed, evidence.head_m)
    terms, covariance = estimator.terms[own], estimator.covariance[own, own]
    as_found = terms.copy()
    as_found[WEAR] = 0

    def state(head_factor: float, leak_m3h: float, power_factor: float) -> Array:
        """Efficiency, head and input power at the usual flow and speed."""
        head_m = head_factor * pump.head_at(flow_m3h + leak_m3h, speed)
        power_kw = power_factor * pump.input_power_kw(flow_m3h + leak_m3h, speed)
        return np.array(
            [pump.efficiency_pct(flow_m3h, head_m, pump.shaft_from_input_kw(power_kw)), head_m, power_kw]
        )

    fit, found = fit_from(shape, terms), fit_from(shape, as_found)
    sheet, now, then = state(1.0, 0.0, 1.0), state(*fit), state(*found)
    steps = np.diag([0.01, 0.01 * flow_m3h, 0.01])
    slopes = np.array([(state(*(fit + step)) - now) / step.sum() for step in steps]).T @ shape
    sigma = np.sqrt(np.maximum(((slopes @ covariance) * slopes).sum(axis=1), 0.0))
    wear_sigma = math.sqrt(max(slopes[0, WEAR] @ covariance[WEAR, WEAR] @ slopes[0, WEAR], 0.0))
    steepness = pump.steepness(flow_m3h, speed)
    sheet_m3h = max(pump.flow_at(speed, now[1]), 0.1 * flow_m3h)
    lost_m3h = (then[1] - now[1]) / steepness
    then_kw = found.power_factor * pump.input_power_kw(max(flow_m3h + found.leak_m3h + lost_m3h, 0.0), speed)
    first = AsFound()
    if evidence.has_flow and sigma[1] < MAX_RELATIVE_HEAD_SIGMA * sheet[1]:
        efficiency_pct, head_pct, power_pct = (100 * (then / sheet - 1)).tolist()
        gauged = not evidence.head_estimated
        first = AsFound(
            float(100 * (flow_m3h / max(pump.flow_at(speed, then[1]), 0.1 * flow_m3h) - 1)),
            head_pct,
            efficiency_pct if gauged and evidence.has_power and sigma[0] < MAX_SIGMA_POINTS else None,
            power_pct if gauged and evidence.has_power else None,
            head_doubt_pct=0.0 if gauged else SYSTEM_DOUBT_PCT,
            noise_pct=float(100 * Z95 * max(sigma[1] / sheet[1], evidence.has_power * sigma[0] / sheet[0])),
        )
    return PumpCondition(
        efficiency_pct=float(now[0]),
        loss_points=Estimate(float(sheet[0] - now[0]), float(sigma[0])),
        flow_loss_pct=Estimate(
            float(100 * (1 - flow_m3h / sheet_m3h)), float(100 * sigma[1] / steepness / sheet_m3h)
        ),
        head_loss_pct=Estimate(float(100 * (1 - now[1] / sheet[1])), float(100 * sigma[1] / sheet[1])),
        wear_points=Estimate(float(then[0] - now[0]), wear_sigma),
        hydraulic_points=float(then[0] - state(fit.head_factor, fit.leak_m3h, found.power_factor)[0]),
        flow_change_pct=float(-100 * lost_m3h / (flow_m3h + max(lost_m3h, 0.0))),
        power_change_pct=float(100 * (now[2] / then_kw - 1)),
        flow_per_head=float(now[1] / steepness / flow_m3h),
        evidence=evidence,
        as_found=first,
    )
