"""What a station's instruments can show of its pumps, what they cannot, and what each further one would add."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from pumpwarden.sensing.counter import energy_counters
from pumpwarden.sensing.measure import gives_head
from pumpwarden.sensing.vessel import has_flow_meter
from pumpwarden.station.model import Station

# Each with the sets of instruments that can show it. "level" is that of a well or a tank whose size is known, and
# "lift" any level that fixes the pumps' head.
_SHOWS: dict[str, tuple[str, ...]] = {
    "run hours and starts": ("running",),
    "volumes": ("flow", "level running"),
    "spills, with their length and estimated volume": ("well level running", "well level flow"),
    "energy and its cost": ("power", "counter"),
    "kWh/m³ and verified savings": (
        *("flow power", "flow counter", "level running power", "level running counter"),
    ),
    "a pump that loses flow": ("level running", "flow head speed", "flow lift speed"),
    "friction, as more power at the same duty": ("power speed head", "power speed flow", "power speed lift"),
    "a rag, told from wear": (
        "level running power",
        "level running current",
        "flow power speed head",
        "flow power speed lift",
    ),
    "a partly blocked main, once all pumps have lost flow": ("level running pumps",),
    "a partly blocked main, told from worn pumps": ("level running head", "well flow head lift"),
    "a check valve that lets water back": ("well level running", "flow head speed pumps"),
    "a loss of 2 points of efficiency, whatever its cause": (
        "flow head power speed",
        "flow lift power speed",
    ),
    "efficiency against the data sheet, and the verdict of ISO 9906": ("flow head power speed",),
    "pump tests, which find a loss of 1 point": ("flow head power speed",),
}
_INSTRUMENTS = {
    "running": "a run signal from each pump",
    "speed": "each VFD's frequency",
    "current": "each motor's current",
    "power": "each pump's power, or its current with motor_voltage_v and motor_power_factor",
    "level": "the level, with area_m2 or volume_m3",
    "head": "a pressure gauge on the discharge",
    "flow": "a flow meter",
}


def _fitted(station: Station, signals: Collection[str]) -> set[str]:
    pumps, storage = station.in_service, station.storage

    def each(*whats: str) -> bool:
        return all(any(f"{pump.id}.{what}" in signals for what in whats) for pump in pumps)

    def by_current(pump_id: str) -> bool:
        spec = station.by_id[pump_id].spec
        voltage, factor = (f"{pump_id}.{what}" in signals for what in ("voltage_v", "power_factor"))
        return f"{pump_id}.current_a" in signals and bool(
            (voltage or spec.motor_voltage_v) and (factor or spec.motor_power_factor)
        )

    level = storage is not None and storage.signal in signals
    found = {
        "running": each("running", "frequency_hz", "power_kw", "current_a", "flow_m3h"),
        "speed": all(f"{pump.id}.frequency_hz" in signals for pump in pumps if pump.variable),
        "current": each("current_a"),
        "power": "station.power_kw" in signals
        or all(f"{p.id}.power_kw" in signals or by_current(p.id) for p in pumps),
        "counter": bool(energy_counters(station, signals)),
        "level": level and storage is not None and storage.shape is not None,
        "lift": level,
        "head": any(map(gives_head, signals)),
        "flow": has_flow_meter(station, signals),
        "well": station.well is not None,
        "pumps": len(pumps) > 1,
    }
    return {name for name, fitted in found.items() if fitted}


def _shown(fitted: set[str]) -> list[str]:
    fitted = fitted | ({"running"} if "power" in fitted or "current" in fitted else set())
    return [what for what, needs in _SHOWS.items() if any(set(need.split()) <= fitted for need in needs)]


def instruments(station: Station) -> dict[str, Any] | None:
    """By the file's signals, or else its log's columns. None where it has neither."""
    signals = station.file.signals.keys() or station.file.log.columns.keys()
    if not signals:
        return None
    fitted = _fitted(station, signals)
    possible = [name for name in _INSTRUMENTS if name not in fitted and (name != "level" or station.stores)]

    def with_these(*names: str) -> list[str]:
        return _shown(fitted | {*names} | ({"lift"} if "level" in names else set()))

    shows = _shown(fitted)
    further = {name: [what for what in with_these(name) if what not in shows] for name in possible}
    return {
        "shows": shows,
        "cannot_show": [what for what in with_these(*possible) if what not in shows],
        "further": [
            {"instrument": _INSTRUMENTS[name], "adds": adds}
            for name, adds in further.items()
            if adds or name in ("speed", "power", "head", "flow")
        ],
    }
