"""The station file as a whole."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from pumpwarden.errors import suggest
from pumpwarden.station.alarms import AlarmSettings
from pumpwarden.station.base import FaultAt, Name, Number, Section, ZoneName
from pumpwarden.station.devices import DeviceSpec, SignalSpec
from pumpwarden.station.display import Display
from pumpwarden.station.economics import Economics
from pumpwarden.station.logs import LogSettings
from pumpwarden.station.notify import NotifySettings
from pumpwarden.station.outputs import HistorySettings
from pumpwarden.station.parts import Destination, Source, build_parts
from pumpwarden.station.pumps import Gauges, PumpModelSpec, PumpSpec
from pumpwarden.station.settings import (
    ControlSettings,
    HealthSettings,
    PlanningSettings,
    PumpTestSettings,
)
from pumpwarden.station.signals import TANK_LEVEL, signal_kinds
from pumpwarden.station.storage import check_storage
from pumpwarden.station.study import StudySettings
from pumpwarden.station.system import Fluid, SystemSpec

FORMAT = 1
MAX_PUMPS = 12


class StationFile(Section):
    format: int
    name: Name
    include: tuple[str, ...] | str = Field(
        (), description="Files of shared settings, which this one overrides"
    )
    timezone: ZoneName = "UTC"
    nominal_frequency_hz: Annotated[Number, Field(ge=10, le=400)] = 50.0
    altitude_m: Annotated[Number, Field(ge=-500, le=6000)] = 0.0
    fluid: Fluid = Fluid()
    system: SystemSpec
    gauges: Gauges = Gauges()
    pump_models: dict[Name, PumpModelSpec]
    pumps: Annotated[tuple[PumpSpec, ...], Field(min_length=1, max_length=MAX_PUMPS)]
    control: ControlSettings = ControlSettings()
    planning: PlanningSettings = PlanningSettings()
    health: HealthSettings = HealthSettings()
    pump_tests: PumpTestSettings = PumpTestSettings()
    alarms: AlarmSettings = AlarmSettings()
    notify: NotifySettings = NotifySettings()
    economics: Economics = Economics()
    study: StudySettings = StudySettings()
    devices: dict[Name, DeviceSpec] = {}
    signals: dict[str, SignalSpec] = {}
    history: HistorySettings = HistorySettings()
    log: LogSettings = LogSettings()
    display: Display = Display()

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        # First, because a file from a later release would otherwise be blamed for its unknown keys.
        if isinstance(data, dict) and str(data.get("format", FORMAT)) != str(FORMAT):
            raise FaultAt(
                ("format",), f"this release reads format {FORMAT}; upgrade Pumpwarden or correct it"
            )
        # A section whose lines are all commented out is the same as no section.
        return {k: v for k, v in data.items() if v is not None} if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _references_hold(self) -> Self:
        seen: set[str] = set()
        for index, pump in enumerate(self.pumps):
            if pump.id in seen:
                raise FaultAt(("pumps", index, "id"), f"{pump.id!r} is used twice; give each pump its own id")
            seen.add(pump.id)
            if pump.model not in self.pump_models:
                remedy = suggest(pump.model, self.pump_models)
                raise FaultAt(("pumps", index, "model"), f"{pump.model!r} is not defined ({remedy})")
            if pump.drive == "variable":
                self._check_frequencies(index, pump)
        known = signal_kinds(seen)
        for section, names in ((("signals",), self.signals), (("log", "columns"), self.log.columns)):
            for name in names:
                if name not in known:
                    raise FaultAt((*section, name), f"there is no such signal ({suggest(name, known)})")
        self.log.check_units(known)
        if self.alarms.write_to_plc and self.signals and "plc.permit" not in self.signals:
            raise FaultAt(
                ("alarms", "write_to_plc"), "nothing is written without the signal plc.permit; map it"
            )
        check_storage(self.system, self.control, self.planning, self.pumps)
        self._check_storage_signals()
        if self.planning.holidays is None and any("holiday" in (z.days or ()) for z in self.economics.zones):
            raise FaultAt(("economics", "zones"), "a zone for holidays needs planning.holidays; add it")
        if self.control.discharge_pressure_kpa:
            self._check_discharge_target()
        return self

    def _check_storage_signals(self) -> None:
        needs = {f"{pump.id}.level_m": "that pump's borehole" for pump in self.pumps if not pump.borehole}
        needs |= {} if self.system.tank else {TANK_LEVEL: "system.tank"}
        for section, names in ((("signals",), self.signals), (("log", "columns"), self.log.columns)):
            for name in needs.keys() & names.keys():
                raise FaultAt((*section, name), f"this signal needs {needs[name]}; add that or remove it")

    def _check_frequencies(self, index: int, pump: PumpSpec) -> None:
        low, high = self.frequency_range_hz(pump)
        if low >= high:
            raise FaultAt(
                ("pumps", index, "min_frequency_hz"), f"{low:g} must be below the maximum, {high:g}"
            )
        if high > 1.3 * self.nominal_frequency_hz:
            message = (
                f"{high:g} is far above nominal_frequency_hz ({self.nominal_frequency_hz:g}); check both"
            )
            raise FaultAt(("pumps", index, "max_frequency_hz"), message)
        if any(start <= low and end >= high for start, end in pump.skip_bands_hz):
            raise FaultAt(("pumps", index, "skip_bands_hz"), "a band covers the whole speed range; narrow it")

    def _check_discharge_target(self) -> None:
        (source, destination), suction = self.parts, self.system.suction
        if not destination.needs_head:
            raise FaultAt(("control", "target"), "a wet well is run by its level; remove this target")
        if source.usual_level_m is None and (suction is None or suction.water_level_m is None):
            raise FaultAt(
                ("control", "discharge_pressure_kpa"),
                "plans need the usual pressure before the pumps too; add system.inlet_head_m, "
                "or rest_level_m for a borehole",
            )

    def frequency_range_hz(self, pump: PumpSpec) -> tuple[float, float]:
        nominal = self.nominal_frequency_hz
        if pump.drive == "fixed":
            return nominal, nominal
        return pump.min_frequency_hz or nominal / 2, pump.max_frequency_hz or nominal

    @property
    def parts(self) -> tuple[Source, Destination]:
        return build_parts(self.system, self.control)

    def starts_per_hour(self, pump: PumpSpec) -> int:
        """The pump's own limit, or the usual one for its motor."""
        if pump.max_starts_per_hour:
            return pump.max_starts_per_hour
        if (pump.motor or self.parts[0].usual_motor) == "submersible":
            return 30 if pump.motor_kw <= 7.5 else 10
        return 15 if pump.motor_kw <= 7.5 else 12 if pump.motor_kw <= 30 else 10
