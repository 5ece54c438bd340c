"""Regimes over the whole range of demand: transition points, regime characteristics, power and EFI."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.regimes.energy import Load, delivered_efi
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.regimes.limits import Limits, Violation
from pumpwarden.regimes.point import Regime
from pumpwarden.station.model import Station
from pumpwarden.study import series
from pumpwarden.study.outcome import LIMITS, Row, Way


def transition_points(station: Station) -> list[Row]:
    """Where the first one, two, … pumps meet the system curve at full speed, in parallel and in series."""
    limits, pumps = Limits(station), station.pumps
    chains = [series.at_full_speed(station, pumps[:count]) for count in (2, 3) if count <= len(pumps)]
    return [
        *(_transition(station, "parallel", r, limits.regime_violations(r)) for r in transitions(station)),
        *(_transition(station, "series", chain, chain.violations(station)) for chain in chains if chain),
    ]


def _transition(station: Station, how: str, at: Regime | series.Chain, violations: list[Violation]) -> Row:
    return {
        "arrangement": how,
        "pumps": [duty.pump.id for duty in at.duties],
        "flow_m3h": at.flow_m3h,
        "head_m": at.head_m,
        "power_kw": at.power_kw,
        "efficiency_pct": _efficiency_pct(station, at.flow_m3h, at.head_m, at.power_kw),
        "efi": at.efi,
        "broken": _words({violation.rule for violation in violations}),
    }


def _words(rules: set[str] | frozenset[str]) -> list[str]:
    return [LIMITS.get(rule, rule) for rule in sorted(rules)]


def _efficiency_pct(station: Station, flow_m3h: float, head_m: float, power_kw: float) -> float | None:
    """From wire to water. Only the flow and head that the system needs count as useful."""
    useful_kw = hydraulic_power_kw(flow_m3h, head_m, station.file.fluid.density_kg_m3)
    return 100 * useful_kw / power_kw if power_kw > 0 else None


def over_range(way: Way, flows_m3h: Sequence[float]) -> list[Row]:
    """A row for each of these demands that the way meets."""
    rows = []
    for flow_m3h in flows_m3h:
        point = way.point(flow_m3h)
        plan, head_m = point.plan, way.station.required_head_m(flow_m3h)
        if plan.met_m3h >= 0.999 * flow_m3h and not point.short_of_head(way.station):
            rows.append(
                {
                    "way": way.key,
                    "flow_m3h": flow_m3h,
                    "head_m": plan.regime.head_m,
                    "pumps": [duty.pump.id for duty in (plan.awake or plan.regime).duties],
                    "power_kw": plan.mean_power_kw,
                    "efficiency_pct": _efficiency_pct(way.station, flow_m3h, head_m, plan.mean_power_kw),
                    "efi": delivered_efi(plan),
                    "broken": _words(point.broken),
                }
            )
    return rows


def power_duration(way: Way, load: Load) -> list[Row]:
    """Powers from the highest down, each with the share of the time for which it is reached."""
    powers_kw = np.array([way.point(flow_m3h).plan.mean_power_kw for flow_m3h in load.flows_m3h.tolist()])
    order = np.argsort(-powers_kw)
    shares_pct = 100 * np.cumsum(load.hours[order]) / load.total_hours
    pairs = zip(shares_pct.tolist(), powers_kw[order].tolist(), strict=True)
    return [{"exceeded_pct": share_pct, "power_kw": power_kw} for share_pct, power_kw in pairs]


def in_series(way: Way, flows_m3h: Sequence[float]) -> list[Row]:
    """The same pumps and drives in series, for those demands at which two or more of them are safe."""
    rows = []
    for flow_m3h in flows_m3h:
        if chain := series.least_power(way.station, flow_m3h):
            row = _transition(way.station, "series", chain, [])
            del row["arrangement"]
            rows.append({"way": f"series_{way.key}"} | row)
    return rows


def series_summary(way: Way, flows_m3h: Sequence[float]) -> Row:
    """The safe range in series, and at best how its power compares with the same pumps in parallel."""
    rows = in_series(way, flows_m3h)
    parallel = {row["flow_m3h"]: row["power_kw"] for row in over_range(way, [r["flow_m3h"] for r in rows])}
    ratios = [row["power_kw"] / parallel[row["flow_m3h"]] for row in rows if row["flow_m3h"] in parallel]
    return {
        "name": way.name,
        "from_m3h": rows[0]["flow_m3h"] if rows else None,
        "to_m3h": rows[-1]["flow_m3h"] if rows else None,
        "least_extra_power_pct": 100 * (min(ratios) - 1) if ratios else None,
        "most_extra_power_pct": 100 * (max(ratios) - 1) if ratios else None,
    }


def regime_characteristics(way: Way, flows_m3h: Sequence[float]) -> list[Row]:
    """The path of each pump's duty point as demand changes, wherever the demand is met exactly."""
    plans = [way.point(flow_m3h).plan for flow_m3h in flows_m3h]
    return [
        {
            "demand_m3h": plan.flow_m3h,
            "running": len(plan.regime.duties),
            "pump": duty.pump.id,
            "model": duty.pump.spec.model,
            "frequency_hz": duty.frequency_hz,
            "flow_m3h": duty.flow_m3h,
            "head_m": duty.head_m,
            "efficiency_pct": duty.efficiency_pct,
            "power_kw": duty.power_kw,
        }
        for plan in plans
        if plan.feasible
        for duty in plan.regime.duties
    ]
