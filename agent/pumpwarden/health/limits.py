"""The condition limits of Glovatsky, Ergashev and Rustamov, and the early warning that comes before them."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import NamedTuple

from pumpwarden.health.condition import PumpCondition
from pumpwarden.health.tolerance import tolerance_of
from pumpwarden.regimes.point import sheet_efficiency_pct
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import DAY_S

YEAR_S = 365.25 * DAY_S
# Wear must stand this many standard deviations clear of none before it is believed.
SURE_SIGMAS = 3.5
# An alarm that has been raised stays until the loss is back under this share of its limit.
DEAD_BAND = 0.7


class Breach(NamedTuple):
    """A limit that has been passed. `ground` is a term of the alarm catalogue."""

    severe: bool
    ground: str
    loss: float
    limit: float


def efficiency_floor_pct(station: Station, pump: Pump, time: float) -> float | None:
    """The least best efficiency allowed at the pump's age."""
    new_pct, installed = station.file.pump_models[pump.spec.model].efficiency_floor_pct, pump.spec.installed
    if new_pct is None:
        return None
    days = (datetime.fromtimestamp(time, UTC).date() - installed).days if installed else 0
    return new_pct - station.file.health.floor_points_per_year * max(days, 0) * DAY_S / YEAR_S


def best_efficiency_pct(pump: Pump) -> float:
    return sheet_efficiency_pct(pump, pump.curves.best_m3h, 1.0)


def initial_shortfall(station: Station, pump: Pump, found: PumpCondition) -> tuple[float, float, float]:
    """What a pump lacked when it was first found within its tolerance: efficiency points, flow and head percent.

    A new pump may lack that much, so the limits count from there.
    """
    first = found.as_found
    if first.efficiency_pct is None or first.outside(tolerance_of(station, pump)):
        return 0.0, 0.0, 0.0
    lacked = (
        found.loss_points.value - found.wear_points.value,
        -(first.flow_pct or 0.0),
        -(first.head_pct or 0.0),
    )
    return max(lacked[0], 0.0), max(lacked[1], 0.0), max(lacked[2], 0.0)


def against_sheet(
    station: Station, pump: Pump, found: PumpCondition, shared: float, time: float, raised: bool
) -> Breach | None:
    """`shared` is the loss in points that all pumps show, which is put down to an instrument."""
    settings = station.file.health
    if not found.comparable:
        return None
    ease, error_pct = DEAD_BAND if raised else 1.0, settings.instrument_error_pct
    shared_pct = 100 * shared / found.efficiency_pct
    loss = found.loss_points.value - shared
    sure_loss = found.loss_points.least - shared - error_pct * found.efficiency_pct / 100
    points, flow_pct, head_pct = initial_shortfall(station, pump, found)
    inefficient = sure_loss > points + settings.efficiency_loss_points * ease
    if station.file.pump_models[pump.spec.model].type == "axial":
        ground = "head_below"
        weak = found.head_loss_pct
        limit = settings.axial_head_loss_pct + head_pct
        doubt_pct = error_pct
    else:
        # On a flat curve a small error in head is a large one in flow.
        doubt_pct = 3 * error_pct * (1 + found.flow_per_head)
        ground, weak, limit = "flow_below", found.flow_loss_pct, settings.flow_loss_pct + flow_pct
    if inefficient:
        both = weak.least - shared_pct - doubt_pct / 2 > limit * ease
        return Breach(both, "efficiency_below", loss, points + settings.efficiency_loss_points)
    floor_pct = efficiency_floor_pct(station, pump, time)
    if floor_pct is not None and best_efficiency_pct(pump) - (loss if raised else sure_loss) < floor_pct:
        return Breach(False, "floor", best_efficiency_pct(pump) - loss, floor_pct)
    if weak.least - shared_pct - doubt_pct > limit * ease:
        return Breach(False, ground, weak.value, limit)
    return None


def against_baseline(
    station: Station, found: PumpCondition, shared: float, earlier_wear: float, time: float, raised: bool
) -> Breach | None:
    """Instruments drift, so an old baseline is trusted less. `earlier_wear` is that of some weeks ago."""
    settings, baseline_at = station.file.health, found.evidence.baseline_at
    if baseline_at is None or not found.has_baseline:
        return None
    wear, limit = found.wear_points.value - shared, settings.early_warning_points
    drift = settings.drift_points_per_year * min((time - baseline_at) / YEAR_S, 2.0)
    beyond_drift = wear - min(drift, max(earlier_wear - shared, 0.0))
    if raised:
        return Breach(False, "baseline", wear, limit) if wear > DEAD_BAND * limit else None
    sure = wear > SURE_SIGMAS * found.wear_points.sigma
    return Breach(False, "baseline", wear, limit) if sure and beyond_drift > limit else None
