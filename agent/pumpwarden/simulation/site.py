"""The simulated plant's options, from the command line."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pumpwarden.errors import InputError, suggest
from pumpwarden_sim.site import Site

_RANGES = {
    "flow_damping_s": (0, 60),
    "pressure_damping_s": (0, 60),
    "refresh_s": (0, 10),
    "start_delay_s": (0, 60),
    "ramp_s": (1, 300),
    "soft_start_s": (0, 300),
    "slip": (0, 0.1),
    "resistance_error": (-0.9, 3),
    "static_error_m": (-50, 50),
    "inlet_swing_m": (-50, 50),
    "main_m": (0, 50_000),
    "beyond_town": (0, 1),
}
_SWITCHES = ("coarse", "two_gauges", "high_float", "demand_meter", "vessel", "shared_transmitter", "rescue")


def site_from(settings: Iterable[str], curve_error: float) -> Site:
    """Each setting is KEY=VALUE. Heads are off by `curve_error`, in turn above and below."""
    values: dict[str, Any] = {"head_errors": (curve_error, -curve_error)}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if key in _SWITCHES:
            if text not in ("true", "false"):
                raise InputError(f"--plant {setting}: write {key}=true or {key}=false")
            values[key] = text == "true"
        elif key in _RANGES:
            least, most = _RANGES[key]
            try:
                values[key] = float(text)
            except ValueError:
                values[key] = float("nan")
            if not least <= values[key] <= most:
                raise InputError(f"--plant {setting}: {key} is a number from {least:g} to {most:g}")
        else:
            raise InputError(f"--plant {setting}: no such option ({suggest(key, [*_RANGES, *_SWITCHES])})")
    return Site(**values)
