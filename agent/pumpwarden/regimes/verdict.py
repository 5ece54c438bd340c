"""Whether one setting is safe, and each pump's window of safe frequencies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pumpwarden.regimes.fullspeed import at_head, on_system
from pumpwarden.regimes.limits import Limits, Violation
from pumpwarden.station.model import Pump, Station


def window_hz(limits: Limits, pump: Pump, head_m: float) -> tuple[float, float] | tuple[None, None]:
    """The lowest and highest safe frequency against this head. Skip bands may lie between them."""
    spans = limits.reach(pump, head_m).spans
    return (spans[0][0] * pump.nominal_hz, spans[-1][1] * pump.nominal_hz) if spans else (None, None)


def judge_setting(
    station: Station,
    frequencies_hz: Mapping[str, float],
    head_m: float | None = None,
    level_m: float | None = None,
) -> dict[str, Any]:
    """Pumps that are not named, or are set to 0 Hz, stand. With no head, they meet the system curve."""
    speeds = {name: hertz / station.pump(name).nominal_hz for name, hertz in frequencies_hz.items()}
    speeds = {name: speed for name, speed in speeds.items() if speed}
    pumps = [station.by_id[name] for name in speeds]
    regime = on_system(station, speeds, level_m) if head_m is None else at_head(pumps, speeds, head_m)
    limits = Limits(station, level_m)
    broken = limits.regime_violations(regime) + (limits.level_violations() if pumps else [])
    broken += [Violation(pump.id, "unavailable", 1.0, 0.0) for pump in pumps if not pump.spec.in_service]
    for pump, _, flow_m3h, _ in regime.duties:  # A borehole of its own, once the drawdown has settled.
        own = pump.borehole
        if own and own.runs_dry(settled_m := (own.rest_level_m or 0.0) - own.drawdown_m(flow_m3h)):
            broken.append(Violation(pump.id, "dry_run", settled_m, own.min_level_m or 0.0))
    windows = []
    for pump in station.pumps:
        least_hz, most_hz = window_hz(limits, pump, regime.head_m)
        windows.append(
            {
                "pump": pump.id,
                "min_hz": least_hz,
                "max_hz": most_hz,
                "skip_bands_hz": [list(band) for band in pump.spec.skip_bands_hz],
            }
        )
    return {
        "allowed": not broken,
        "head_m": regime.head_m,
        "flow_m3h": regime.flow_m3h,
        "violations": [violation._asdict() | {"message": str(violation)} for violation in broken],
        "windows": windows,
        "not_checked": ["npsh"]
        if any(not (pump.curves.npsh and station.file.system.suction) for pump in pumps)
        else [],
    }
