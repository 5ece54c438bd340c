"""Names the likely cause of a loss, as far as flow, head and power can tell. Causes are catalogue terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

from pumpwarden.health.condition import PumpCondition
from pumpwarden.health.estimator import NOISE, WEAR, Estimator, basis
from pumpwarden.health.windows import Window
from pumpwarden.regimes.residuals import Residuals
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import DAY_S

SUDDEN_S = 3 * DAY_S
CLOGGED_FLOW_PCT = 8.0
NEAR_BEST = (0.7, 1.2)
SHARED_FLOW_PCT, SHARED_POINTS = 1.0, 0.9
MEMORY_S = 1.5 * DAY_S
AVERAGED_S = 6 * 3600.0
FRESH_S = 10 * DAY_S
LEAST_VALVE_LEAK = 0.015
BASELINE_DOUBT = 0.004
SURE_CHI_SQUARE = 16.0


def cause_of(station: Station, pump: Pump, found: PumpCondition, level_m: float | None, time: float) -> str:
    """At one head and speed, a leak costs flow and no power, friction the reverse, and a blockage both."""
    evidence = found.evidence
    if evidence.baseline_at is None or found.wear_points.value < 0.9:
        return "mechanical" if found.flow_loss_pct.value < 2 else "as_found"
    less_flow, more_power = -found.flow_change_pct, found.power_change_pct
    if less_flow < 0.6 * more_power:
        return "mechanical"
    available_m = station.npsh_available_m(evidence.flow_m3h, level_m)
    required_m = pump.curves.npsh_required_m(evidence.flow_m3h, evidence.speed)
    if available_m is not None and required_m is not None and available_m < required_m + 0.5:
        return "cavitation"
    sudden = evidence.jumped_at is not None and time - evidence.jumped_at < SUDDEN_S
    if more_power < -0.2 * less_flow or (
        sudden and less_flow > CLOGGED_FLOW_PCT and more_power > 0.2 * less_flow
    ):
        return "clogging"
    return "leak_or_pipe" if evidence.head_estimated else "leakage"


def share_of_best_flow(pump: Pump, found: PumpCondition) -> float:
    return found.evidence.flow_m3h / (found.evidence.speed * pump.curves.best_m3h)


def shared_loss(found: PumpCondition, peers: Sequence[PumpCondition]) -> float:
    """The part of a pump's loss, in points, that other pumps show too. A shared loss is a meter's error.

    A flow meter's error is the same share of every pump's flow, though not the same number of points.
    """
    flow_pct = common_loss([-peer.flow_change_pct for peer in peers], SHARED_FLOW_PCT)
    # Once the meter is plainly off, the pumps' shares of its error are too rough to set against each other.
    flow_pct += max(flow_pct - SHARED_FLOW_PCT, 0.0)
    by_flow = (
        found.hydraulic_points * min(flow_pct / -found.flow_change_pct, 1.0)
        if found.flow_change_pct < 0
        else 0.0
    )
    return max(by_flow, common_loss([peer.wear_points.value for peer in peers], SHARED_POINTS), 0.0)


def common_loss(losses: list[float], least: float) -> float:
    """The mean of the losses above `least` if most of the pumps have one, and otherwise zero."""
    shown = [loss for loss in losses if loss > least]
    return sum(shown) / len(shown) if 2 * len(shown) > len(losses) else 0.0


class MissingFlow(Stateful):
    """The flow missing against the baseline in each combination of pumps, which shows up a passing valve.

    Water that runs back through a standing pump is missed whichever other pumps run, and not when that
    pump runs itself. A worn pump is missed only while it runs, and a meter error in proportion to flow.
    """

    _combinations: Annotated[dict[str, dict[str, float]], Saved(whole=True)]

    def __init__(self, station: Station) -> None:
        self._station = station
        self._combinations = {}

    def add(self, window: Window, found: Residuals, estimator: Estimator) -> None:
        """Call it with the residuals that the estimator has just given for the window."""
        rows = [
            row
            for row, (what, names) in enumerate(found.meters)
            if what == "flow" and len(names) == len(window.pumps)
        ]
        if not rows or window.flow_m3h is None or any(m.metered for m in window.pumps.values()):
            return
        if any(estimator.evidence[name].baseline_at is None for name in window.pumps):
            return
        missing_m3h = -found.misses[rows[0]]
        for at, (name, means) in enumerate(window.pumps.items()):
            shape = basis(self._station.by_id[name], means.flow_m3h, means.speed, means.head_m)
            wear = shape[:, WEAR] @ estimator.terms[estimator.slices[name]][WEAR]
            missing_m3h -= found.slopes[rows[0], 3 * at : 3 * at + 3] @ wear
        entry = self._combinations.setdefault(
            "\n".join(window.pumps),
            {"seen_s": 0.0, "missing_m3h": 0.0, "variance": 0.0, "flow_m3h": 0.0, "at": window.time},
        )
        kept_s = entry["seen_s"] * 0.5 ** (abs(window.time - entry["at"]) / AVERAGED_S)
        entry["seen_s"] = min(kept_s, AVERAGED_S) + window.duration_s
        share, entry["at"] = window.duration_s / (entry["seen_s"] or 1.0), window.time
        entry["missing_m3h"] += share * (float(missing_m3h) - entry["missing_m3h"])
        variance = float(found.noise[rows[0], rows[0]]) * NOISE**2 / window.samples
        entry["variance"] = (1 - share) ** 2 * entry["variance"] + share**2 * variance
        entry["flow_m3h"] += share * (window.flow_m3h - entry["flow_m3h"])

    def passing_valve(self, time: float) -> tuple[str, float] | None:
        """The pump and the flow, where a passing valve explains the pattern far better than anything else."""
        self._combinations = {key: e for key, e in self._combinations.items() if time - e["at"] < FRESH_S}
        rows = [
            (
                key.split("\n"),
                e["missing_m3h"],
                e["flow_m3h"],
                0.5 ** (abs(time - e["at"]) / MEMORY_S)
                / (e["variance"] + (BASELINE_DOUBT * e["flow_m3h"]) ** 2),
            )
            for key, e in self._combinations.items()
        ]

        def explained(pattern: list[float]) -> tuple[float, float]:
            """Fits a multiple of the pattern by least squares. Gives the sum of squares left, and the multiple."""
            pairs = [
                (share, missing, weight) for share, (_, missing, _, weight) in zip(pattern, rows, strict=True)
            ]
            size = sum(w * s * m for s, m, w in pairs) / (sum(w * s * s for s, _, w in pairs) or 1.0)
            return sum(w * (m - size * s) ** 2 for s, m, w in pairs), size

        others = [explained([flow for _, _, flow, _ in rows])[0]]
        others += [
            explained([float(pump.id in names) for names, *_ in rows])[0] for pump in self._station.pumps
        ]
        valves = []
        for pump in self._station.pumps:
            standing = [float(pump.id not in names) for names, *_ in rows]
            left, flow_m3h = explained(standing)
            clearly = left < 0.3 * min(others) and min(others) - left > SURE_CHI_SQUARE
            if clearly and flow_m3h > LEAST_VALVE_LEAK * pump.curves.best_m3h:
                valves.append((left, pump.id, flow_m3h))
        return min(valves)[1:] if valves else None


class SystemWatch(Stateful):
    """Head needed beyond the station file's system curve, against what it was in the first days.

    It shows only where the head is not simply what a controller asks for: in a wet well, or between the
    station and a critical-point sensor.
    """

    _state: Annotated[dict[str, float], Saved(whole=True, known_keys=True)]

    def __init__(self, station: Station) -> None:
        self._station = station
        self._state = {"seen_s": 0.0, "first_m": 0.0, "recent_m": 0.0, "head_m": 0.0}

    def add(self, window: Window) -> None:
        state = self._state
        in_well = self._station.well and window.level_m is not None
        if (
            window.flow_m3h is None
            or self._station.tank
            or window.head_estimated
            or not (in_well or window.critical_head_m is not None)
        ):
            return
        needed_m = self._station.required_head_m(window.flow_m3h, window.level_m)
        extra_m = window.head_m - (window.critical_head_m or 0.0) - needed_m
        state["seen_s"] += window.duration_s
        for key, memory_s, value in (
            ("first_m", None, extra_m),
            ("recent_m", DAY_S, extra_m),
            ("head_m", DAY_S, window.head_m),
        ):
            if memory_s or state["seen_s"] <= SUDDEN_S:
                span_s = min(state["seen_s"], memory_s or SUDDEN_S) or 1.0
                state[key] += min(window.duration_s / span_s, 1.0) * (value - state[key])

    def change_m(self, share: float) -> float | None:
        """How far the curve has moved, once that is more than this share of the head."""
        change_m = self._state["recent_m"] - self._state["first_m"]
        return (
            change_m
            if self._state["seen_s"] > SUDDEN_S and abs(change_m) > share * self._state["head_m"]
            else None
        )
