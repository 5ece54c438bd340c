"""The values that a figure can possibly have. One outside its range is unknown, whether it is new or stored."""

from __future__ import annotations

# The least and the greatest value of each figure, by the name under which it is shown and stored.
# No figure is worked out below a twentieth of a pump's best flow, which keeps a true EFI under 30.
# 100 kWh/m³ is a lift of 1,000 m at an efficiency of under 3 %.
POSSIBLE: dict[str, tuple[float, float]] = {
    "efficiency_pct": (0.0, 100.0),
    "expected_efficiency_pct": (0.0, 100.0),
    "efi": (0.0, 30.0),
    "efi_signed": (-1.0, 30.0),
    "specific_energy_kwh_m3": (0.0, 100.0),
}


def is_possible(name: str, value: float) -> bool:
    span = POSSIBLE.get(name)
    return span is None or span[0] <= value <= span[1]


def if_possible(name: str, value: float | None) -> float | None:
    return value if value is not None and is_possible(name, value) else None
