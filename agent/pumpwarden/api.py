"""The public Python interface. Every other module may change between releases."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from pumpwarden.errors import InputError, suggest
from pumpwarden.regimes import plan as planning
from pumpwarden.regimes.verdict import judge_setting
from pumpwarden.station.load import load_station
from pumpwarden.station.model import Station

__all__ = ["InputError", "guard", "load_station", "plan"]


def plan(
    station: Station,
    flow_m3h: float,
    *,
    head_m: float | None = None,
    policy: str = "optimal",
    level_m: float | None = None,
) -> dict[str, Any]:
    """One point, as `pumpwarden plan --json` gives it."""
    _check({"flow_m3h": flow_m3h, "head_m": head_m}, level_m)
    if policy not in planning.POLICIES:
        raise InputError(f"there is no policy {policy!r} ({suggest(policy, planning.POLICIES)})")
    station, level_m = station.given_level(level_m)
    return planning.plan(station, flow_m3h, head_m, policy, level_m=level_m).to_json(station)


def guard(
    station: Station,
    frequencies_hz: Mapping[str, float],
    *,
    head_m: float | None = None,
    level_m: float | None = None,
) -> dict[str, Any]:
    """The verdict on a setting, as `pumpwarden guard --json` gives it. It writes to no device."""
    _check(
        {f"the frequency of {name}": hertz for name, hertz in frequencies_hz.items()} | {"head_m": head_m},
        level_m,
    )
    station, level_m = station.given_level(level_m)
    return judge_setting(station, frequencies_hz, head_m, level_m)


def _check(amounts: Mapping[str, float | None], level_m: float | None) -> None:
    for name, value in amounts.items():
        if value is not None and not (value == 0 or 1e-9 <= value <= 1e9):
            raise InputError(f"{name} is {value}; it must be a finite number, 0 or more")
    if level_m is not None and not math.isfinite(level_m):
        raise InputError(f"level_m is {level_m}; it must be a finite number")
