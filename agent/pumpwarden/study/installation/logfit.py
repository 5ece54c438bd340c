"""The system curve fitted to a log of flow and measured head."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from pumpwarden.errors import InputError
from pumpwarden.regimes.assess import LEAST_RATED_FLOW
from pumpwarden.replay.log import StationLog
from pumpwarden.sensing.measure import Measured, measure
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.study.installation.sheets import rounded

LEAST_ROWS, MOST_ROWS = 20, 5000
# Neighbouring rows share their errors, so intervals come from leaving out whole stretches of the log.
STRETCHES = 10
OUTLIER_SIGMAS = 5.0
# Shares: of the high flow that flow must span, of the head that it must move, and of S that is still sure.
LEAST_SPAN, LEAST_RISE, WIDEST_DOUBT = 0.2, 0.02, 0.25


class Parabola(NamedTuple):
    """Each figure with half the width of its 95 % interval."""

    base_m: float
    base_doubt_m: float
    resistance: float
    resistance_doubt: float
    scatter_m: float
    outliers: int


def fit_parabola(flows_m3h: Array, heads_m: Array) -> Parabola:
    """Least squares for H = base + S·Q², on rows in order of time, with a block jackknife for the intervals.

    >>> flows = np.linspace(100, 700, 40)
    >>> fit = fit_parabola(flows, 22 + 2e-5 * flows**2)
    >>> round(fit.base_m, 6), round(fit.resistance, 10)
    (22.0, 2e-05)
    """
    scale = float(np.max(flows_m3h)) ** 2
    terms = np.column_stack([np.ones(len(flows_m3h)), flows_m3h**2 / scale])

    def solve(rows: Any) -> Any:
        return np.linalg.lstsq(terms[rows], heads_m[rows])[0]

    kept = np.arange(len(heads_m))
    for _ in range(3):
        residuals = heads_m - terms @ solve(kept)
        off = np.abs(residuals - np.median(residuals))
        kept = np.flatnonzero(off <= max(OUTLIER_SIGMAS * 1.4826 * float(np.median(off)), 0.1))
    best, stretch = solve(kept), np.arange(len(kept)) * STRETCHES // len(kept)
    partial = np.array([solve(kept[stretch != left_out]) for left_out in range(STRETCHES)])
    doubt = stdtrit(STRETCHES - 1, 0.975) * np.sqrt((STRETCHES - 1) * partial.var(axis=0))
    scatter_m = float(np.std(heads_m[kept] - terms[kept] @ best))
    base_m, slope = best.tolist()
    return Parabola(
        base_m, float(doubt[0]), slope / scale, float(doubt[1]) / scale, scatter_m, len(heads_m) - len(kept)
    )


def fit_system(station: Station, log: StationLog) -> dict[str, Any]:
    """`system` holds the station file's keys, or is None where a warning says that the log cannot give them."""
    samples = list(_samples(station, log))
    if len(samples) < LEAST_ROWS:
        raise InputError(
            f"{log.place}: {len(samples)} rows have both a flow and a measured head while pumping, and a fit takes "
            f"{LEAST_ROWS}; log station.flow_m3h with station.head_m, or with the pressures at both sides"
            + ", and station.tank_level_m"
            * bool(station.tank)
        )
    system = station.file.system
    key = "static_head_m" if system.outlet_level_m is None else "outlet_level_m"
    flows, heads = np.array([(sample.flow_m3h, sample.head_m) for sample in samples]).T
    # What the level and a borehole's drawdown add is known, and is taken off before the fit.
    rows = zip(samples, flows.tolist(), strict=True)
    known = np.array([station.at(s.tank_level_m).required_head_m(flow, s.level_m) for s, flow in rows])
    known -= getattr(system, key) + system.resistance_m_per_m3h2 * flows**2
    fit = fit_parabola(flows, heads - known)
    low_m3h, high_m3h = np.percentile(flows, [5, 95]).tolist()
    refusal = _refusal(fit, low_m3h, high_m3h, heads)
    if not refusal and fit.base_m < 0 and key == "static_head_m" and not station.tank:
        refusal = "negative_static", "the fitted static head is below 0; check the gauges' heights and units"
    warnings = [refusal] if refusal else list(_cautions(station, fit, samples))
    figures = {
        key: (fit.base_m, fit.base_doubt_m),
        "resistance_m_per_m3h2": (fit.resistance, fit.resistance_doubt),
    }
    settings = {key: round(fit.base_m, 2), "resistance_m_per_m3h2": rounded(fit.resistance, 4)}
    return {
        "system": None if refusal else settings,
        "fit": {
            name: {"value": value, "low": value - doubt, "high": value + doubt}
            for name, (value, doubt) in figures.items()
        },
        "rows": len(samples) - fit.outliers,
        "outliers": fit.outliers,
        "flow_range_m3h": [low_m3h, high_m3h],
        "scatter_m": fit.scatter_m,
        "warnings": [{"code": code, "message": message} for code, message in warnings],
        "notes": log.notes(),
    }


def _refusal(fit: Parabola, low_m3h: float, high_m3h: float, heads_m: Array) -> tuple[str, str] | None:
    flows = f"{low_m3h:.0f} to {high_m3h:.0f} m³/h"
    if high_m3h - low_m3h < LEAST_SPAN * high_m3h:
        return "narrow_range", (
            f"flow only ranges from {flows}, too little to tell static head from pipe loss; "
            "log other speeds or numbers of pumps"
        )
    low_m, usual_m, high_m = np.percentile(heads_m, [5, 50, 95]).tolist()
    rise_m, least_m = fit.resistance * (high_m3h**2 - low_m3h**2), LEAST_RISE * abs(usual_m)
    if abs(rise_m) <= least_m or high_m - low_m <= least_m:
        return "set_point", (
            f"head stays near {usual_m:.1f} m from {flows}: the log shows a controller's set-point, or pipes "
            "whose loss is too small to see; work the curve out with `calc pipes`"
        )
    if rise_m < 0:
        return "falling", (
            "head falls as flow rises: the log shows the pumps' curves or a schedule of set-points, "
            "not what the system needs; work the curve out with `calc pipes`"
        )
    return None


def _cautions(station: Station, fit: Parabola, samples: list[Measured]) -> Iterator[tuple[str, str]]:
    if station.destination.needs_head and any(pump.variable for pump in station.pumps):
        message = (
            "where a drive holds the pressure, this curve is only the controller's set-point against flow; "
            "it is the system's own only if the pipe ends in an open tank, or the far end's pressure was held"
        )
        yield "controlled", message
    if fit.resistance_doubt > WIDEST_DOUBT * fit.resistance:
        yield "uncertain", "the resistance is poorly known; log a longer time or a wider range of flow"
    if fit.outliers > 0.05 * len(samples):
        yield "outliers", f"{fit.outliers} rows lie far off the curve and are left out; was a valve moved?"
    if any(sample.flow_estimated for sample in samples):
        message = "no flow is measured, so it is taken from the pump curves, and wear bends the fit"
        yield "flow_estimated", message
    if station.source.level_moves and samples[0].level_m is None:
        yield "no_level", "the log has no station.level_m, so the level is taken from the station file"


def _samples(station: Station, log: StationLog) -> Iterator[Measured]:
    least_m3h = LEAST_RATED_FLOW * min(pump.curves.best_m3h for pump in station.pumps)
    needs_level = station.source.level_moves and "station.level_m" in log.signals
    for values in _thinned(log).tolist():
        found = measure(station, log.snapshot(0.0, values))
        if station.tank and found.tank_level_m is None:
            continue
        # An estimated head comes from the very curve that is sought.
        if found.head_m is None or found.head_estimated or (needs_level and found.level_m is None):
            continue
        if found.flow_m3h is not None and found.flow_m3h > least_m3h:
            yield found


def _thinned(log: StationLog) -> Array:
    """Rows spread evenly over the log, without those at a standstill or beside a start or a stop."""
    kept, stride, seen = np.empty((0, len(log.signals))), 1, 0
    for rows in log.chunks():
        values = rows.values[~rows.switching & (rows.running != 0).any(axis=1)]
        kept, seen = np.vstack([kept, values[-seen % stride :: stride]]), seen + len(values)
        while len(kept) > MOST_ROWS:
            kept, stride = kept[::2], 2 * stride
    return kept
