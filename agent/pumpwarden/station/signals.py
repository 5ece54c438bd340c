"""Signal names, and the frozen readings that one cycle works from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pumpwarden.tables.units import Quantity

Quality = Literal[
    "good", "uncertain", "stale", "frozen", "out_of_range", "implausible", "no_value", "bad", "no_link"
]


class SignalKind(NamedTuple):
    quantity: Quantity | None = None
    flag: bool = False
    written: bool = False

    @property
    def analogue(self) -> bool:
        return self.quantity not in (None, "energy", "volume")


_FLAG = SignalKind(flag=True)
_METERED = {
    "flow_m3h": SignalKind("flow"),
    "head_m": SignalKind("length"),
    "suction_pressure_kpa": SignalKind("pressure"),
    "discharge_pressure_kpa": SignalKind("pressure"),
    "power_kw": SignalKind("power"),
    "energy_kwh": SignalKind("energy"),
    "volume_m3": SignalKind("volume"),
}
PUMP_SIGNALS = _METERED | {
    "frequency_hz": SignalKind("frequency"),
    "voltage_v": SignalKind("voltage"),
    "current_a": SignalKind("current"),
    "power_factor": SignalKind(),
    "level_m": SignalKind("length"),
    "running": _FLAG,
    "fault": _FLAG,
    "remote": _FLAG,
    "run_request": SignalKind(flag=True, written=True),
    "wear_alarm": SignalKind(flag=True, written=True),
    "frequency_request_hz": SignalKind("frequency", written=True),
}
STATION_SIGNALS = {f"station.{name}": kind for name, kind in _METERED.items()} | {
    "station.level_m": SignalKind("length"),
    "station.tank_level_m": SignalKind("length"),
    "station.demand_m3h": SignalKind("flow"),
    "station.outlet_level_m": SignalKind("length"),
    "station.critical_head_m": SignalKind("length"),
    "station.high_level_float": _FLAG,
    "plc.permit": _FLAG,
    "plc.owner": SignalKind(),
    "plc.heartbeat": SignalKind(),
    "plc.distress": _FLAG,
    "agent.id": SignalKind(written=True),
    "agent.heartbeat": SignalKind(written=True),
    "agent.alarm": SignalKind(flag=True, written=True),
    "agent.alarm_priority": SignalKind(written=True),
}
FLOW, LEVEL, TANK_LEVEL = "station.flow_m3h", "station.level_m", "station.tank_level_m"
HANDSHAKE = ("plc.permit", "plc.owner", "agent.id", "agent.heartbeat")


def signal_kinds(pump_ids: Iterable[str]) -> dict[str, SignalKind]:
    """Every signal that a station with these pumps can have."""
    of_pumps = {f"{pump}.{name}": kind for pump in pump_ids for name, kind in PUMP_SIGNALS.items()}
    return STATION_SIGNALS | of_pumps


class Reading(NamedTuple):
    """A value in the unit that its signal's name states. Only a good one is ever acted on."""

    value: float | None
    quality: Quality
    time: float


@dataclass(frozen=True, slots=True)
class Snapshot:
    """`time` is the calendar's, for records. Timers use `clock_s`, which never steps.

    `outages` gives the cause for each link or device that does not answer.
    """

    time: float
    clock_s: float
    readings: Mapping[str, Reading]
    outages: Mapping[str, str] = field(default_factory=dict)

    def value(self, signal: str) -> float | None:
        reading = self.readings.get(signal)
        return reading.value if reading is not None and reading.quality == "good" else None

    def flag(self, signal: str) -> bool | None:
        value = self.value(signal)
        return None if value is None else value != 0
