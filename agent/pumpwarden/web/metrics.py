"""Prometheus metrics. What is unknown is left out, never given as zero."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from pumpwarden.station.alarms import PRIORITIES
from pumpwarden.station.settings import MODES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_STATION = {
    "in_control": "1 while the agent, and not the PLC, runs the station",
    "flow_m3h": "Flow",
    "head_m": "Head",
    "required_head_m": "The head that this flow needs",
    "level_m": "Level of the well or source",
    "tank_level_m": "Level of the tank",
    "demand_m3h": "What is drawn from the tank, or flows into the well",
    "price_per_kwh": "The price of power in force",
    "power_kw": "Electrical input",
    "optimal_power_kw": "Input of the best safe regime for this flow",
    "saving_kw": "What a PLC's cascade would draw, less what is drawn",
    "efi": "Energy-efficiency index",
    "specific_energy_kwh_m3": "Energy per cubic metre",
}
_PUMP = {
    "running": "1 while it runs",
    "fault": "1 while it is tripped",
    "in_service": "0 while it is taken out of service",
    "frequency_hz": "Frequency",
    "flow_m3h": "Flow",
    "power_kw": "Electrical input",
    "efficiency_pct": "Running efficiency",
    "efi": "Energy-efficiency index",
    "run_hours": "Hours that it has been seen running",
    "starts_last_hour": "Starts in the last hour",
}
_HEALTH = {
    "efficiency_loss_points": "Efficiency below the data sheet",
    "wear_points": "Efficiency lost since the baseline",
}
_COUNTERS = ("cycles", "missed_cycles", "failed_cycles", "dropped_points", "set_aside_points")


class _Families(Collector):
    def __init__(self) -> None:
        self._metrics: dict[str, Metric] = {}

    def add(self, name: str, text: str, labels: dict[str, str], value: Any, kind: str = "gauge") -> None:
        if value is not None:
            name = f"pumpwarden_{name}"
            metric = self._metrics.setdefault(name, Metric(name, text, kind))
            metric.add_sample(f"{name}_total" if kind == "counter" else name, labels, float(value))

    def collect(self) -> Iterable[Metric]:
        return self._metrics.values()


def exposition(stations: Sequence[tuple[Mapping[str, Any], Mapping[str, float | None]]]) -> bytes:
    """Takes each station's status with the agent's figures for it."""
    families = _Families()
    for status, figures in stations:
        labels = {"station": status["name"]}
        families.add("station_up", "1 while its cycle runs", labels, not status["stale"])
        for mode in MODES:
            families.add(
                "station_mode", "1 for the present mode", labels | {"mode": mode}, mode == status["mode"]
            )
        for priority in PRIORITIES:
            count = sum(alarm["active"] and alarm["priority"] == priority for alarm in status["alarms"])
            families.add("station_alarms", "Active alarms", labels | {"priority": priority}, count)
        for key, value in figures.items():
            kind = "counter" if key in _COUNTERS else "gauge"
            families.add(f"agent_{key}", key.replace("_", " ").capitalize(), labels, value, kind)
        if not status["stale"]:
            _readings(families, status, labels)
    return generate_latest(families)


def _readings(families: _Families, status: Mapping[str, Any], labels: dict[str, str]) -> None:
    for key, text in _STATION.items():
        families.add(f"station_{key}", text, labels, status.get(key))
    for pump in status["pumps"]:
        own = labels | {"pump": pump["id"]}
        for key, text in _PUMP.items():
            families.add(f"pump_{key}", text, own, pump[key])
        for key, text in _HEALTH.items():
            families.add(f"pump_{key}", text, own, (pump["health"].get(key) or {}).get("value"))
