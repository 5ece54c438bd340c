"""What the station file alone tells about the installation."""

from __future__ import annotations

from typing import Any

from pumpwarden.hydraulics.water import least_submergence_m, sump_volume_m3
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.station.model import Pump, Station
from pumpwarden.study.installation.duty import specific_speed
from pumpwarden.study.installation.intake import water_properties

Figures = dict[str, float | None]


def installation_summary(station: Station) -> dict[str, Any]:
    """`{"water": {...}, "models": [...]}` for JSON, with one entry for each model that a pump uses.

    A model is taken at its largest flow: one pump alone, at full speed, on the system curve, as in `check`.
    A figure that cannot be known is None, and the entry's `missing` maps it to the key that would give it,
    or to the cause. Sump figures are None, and not missing, where there is no wet well.
    """
    file = station.file
    water = water_properties(file.fluid.temperature_c, file.altitude_m)
    used = {name: [pump for pump in station.pumps if pump.spec.model == name] for name in file.pump_models}
    return {
        "water": water | {"station_density_kg_m3": file.fluid.density_kg_m3},
        "models": [_Model(station, pumps).to_json() for pumps in used.values() if pumps],
    }


class _Model:
    def __init__(self, station: Station, pumps: list[Pump]) -> None:
        self._station, self._pumps, self._system = station, pumps, station.file.system
        self._pump = pump = max(pumps, key=lambda pump: pump.max_speed)
        self._flow_m3h = on_system(station, {pump.id: pump.max_speed}).flow_m3h
        self._missing: dict[str, str] = {}

    def to_json(self) -> dict[str, Any]:
        figures = self._best() | self._npsh() | self._submergence() | self._sump()
        names = {"model": self._pump.spec.model, "pumps": [pump.id for pump in self._pumps]}
        return names | {"flow_m3h": self._flow_m3h} | figures | {"missing": self._missing}

    def _unknown(self, cause: str, *figures: str) -> Figures:
        self._missing |= dict.fromkeys(figures, cause)
        return dict.fromkeys(figures)

    def _at_duty(self, figures: Figures) -> Figures:
        return figures if self._flow_m3h > 0 else self._unknown("a pump that lifts the static head", *figures)

    def _best(self) -> Figures:
        name, curves = self._pump.spec.model, self._pump.curves
        flow_m3h, head_m = curves.best_m3h, curves.head(curves.best_m3h)
        best: Figures = {"best_flow_m3h": flow_m3h, "best_head_m": head_m}
        if speed_rpm := self._station.file.pump_models[name].nominal_speed_rpm:
            return best | {"specific_speed": specific_speed(flow_m3h, head_m, speed_rpm)}
        return best | self._unknown(f"pump_models.{name}.nominal_speed_rpm", "specific_speed")

    def _npsh(self) -> Figures:
        available_m = self._station.npsh_available_m(self._flow_m3h, None)
        required_m = self._pump.curves.npsh_required_m(self._flow_m3h, self._pump.max_speed)
        sides = {
            "npsh_available_m": (available_m, "system.suction"),
            "npsh_required_m": (required_m, f"pump_models.{self._pump.spec.model}.npsh_required_m"),
        }
        figures: Figures = {}
        for name, (value, key) in sides.items():
            figures |= self._unknown(key, name) if value is None else self._at_duty({name: value})
        if available_m is None or required_m is None:
            keys = " and ".join(key for value, key in sides.values() if value is None)
            return figures | self._unknown(keys, "npsh_margin_m")
        return figures | self._at_duty({"npsh_margin_m": available_m - required_m})

    def _submergence(self) -> Figures:
        suction, surface_m = self._system.suction, self._station.suction_level_m(None)
        if not suction or not suction.inlet_diameter_mm or suction.inlet_level_m is None or surface_m is None:
            keys = "system.suction.inlet_level_m and inlet_diameter_mm"
            return self._unknown(keys, "submergence_m", "submergence_needed_m")
        needed_m = least_submergence_m(self._flow_m3h, suction.inlet_diameter_mm)
        found: Figures = {"submergence_m": surface_m - suction.inlet_level_m}
        return found | self._at_duty({"submergence_needed_m": needed_m})

    def _sump(self) -> Figures:
        starts = min(pump.starts_per_hour for pump in self._pumps)
        figures: Figures = {"starts_per_hour": starts, "sump_volume_m3": None, "sump_volume_needed_m3": None}
        if (well := self._station.well) is None:
            return figures
        figures["sump_volume_m3"] = well.working_volume_m3
        if well.shape is None:
            self._unknown("system.area_m2", "sump_volume_m3")
        needed_m3 = sump_volume_m3(self._flow_m3h, starts) if self._flow_m3h > 0 else None
        return figures | self._at_duty({"sump_volume_needed_m3": needed_m3})
