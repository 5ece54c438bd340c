"""What a wet well or a tank shows of the water: flows where there is no meter, and a well's spills."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any

from pumpwarden.sensing.levelmeter import LevelMeter, Observed
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.spills import AT_BRIM_M, Spill, Spills
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot

LONGEST_STEP_S = 60.0  # Between two live readings. Across a longer break the pumped volume is not known.


def has_flow_meter(station: Station, signals: Container[str]) -> bool:
    return "station.flow_m3h" in signals or all(
        f"{pump.id}.flow_m3h" in signals for pump in station.in_service
    )


def level_meter(station: Station, signals: Container[str]) -> LevelMeter | None:
    """Where the level has to stand in for a flow meter, and can."""
    storage = station.storage
    if storage and storage.shape and storage.signal in signals and not has_flow_meter(station, signals):
        return LevelMeter(station, storage, storage.shape)
    return None


def alone(snapshot: Snapshot, measured: Measured) -> tuple[float | None, float | None, float | None]:
    """The gauged head, the power and the current of a pump that runs alone."""
    running = [state for state in measured.pumps.values() if state.running]
    if len(running) != 1:
        return None, None, None
    state = running[0]
    return (
        None if measured.head_estimated else state.head_m,
        state.power_kw,
        snapshot.value(f"{state.id}.current_a"),
    )


def with_flows(model: Station, measured: Measured, flows: Mapping[str, float]) -> Measured:
    """With these flows of the running pumps in the place of those that the curves gave."""
    flow_m3h, head_m = sum(flows.values()), measured.head_m
    if measured.head_estimated:
        head_m = model.at(measured.tank_level_m).required_head_m(flow_m3h, measured.source_m)
    pumps = dict(measured.pumps)
    for name, own_m3h in flows.items():
        own_m = pumps[name].head_m
        if own_m is not None and head_m is not None and measured.head_m is not None:
            own_m += head_m - measured.head_m
        pumps[name] = replace(pumps[name], flow_m3h=own_m3h, head_m=own_m, flow_estimated=True)
    return replace(measured, pumps=pumps, flow_m3h=flow_m3h, head_m=head_m, flow_estimated=True)


class Vessel:
    """For live readings. Which instruments there are is known only from the first snapshot."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.meter: LevelMeter | None = None
        self.spills = Spills(station.well) if station.well else None
        self._saved: dict[str, Any] | None = {}
        self._read_at = 0.0

    def add(self, snapshot: Snapshot, elapsed_s: float, measured: Measured) -> Measured:
        """Gives the readings as they are shown and recorded. Control goes on with those of the curves."""
        station, meter = self._station, self.meter
        if self._saved is not None:
            meter = self.meter = level_meter(station, snapshot.readings)
            if meter and self._saved:
                meter.restore(self._saved)
            self._saved = None
        broken, self._read_at = snapshot.clock_s - self._read_at > LONGEST_STEP_S, snapshot.clock_s
        level_m = measured.stored_m(station)
        if meter is not None:
            if broken:
                meter.interrupt()
            speeds = self._speeds(snapshot, measured)
            demand_m3h = snapshot.value("station.demand_m3h")
            seen = Observed(
                snapshot.clock_s,
                elapsed_s,
                speeds,
                level_m,
                measured.source_m,
                demand_m3h,
                *alone(snapshot, measured),
            )
            if (flows := meter.add(seen)) and meter.ratio(frozenset(flows)):
                measured = with_flows(station, measured, flows)
            if measured.demand_m3h is None and "station.demand_m3h" not in snapshot.readings:
                measured = replace(measured, demand_m3h=meter.demand_m3h())
        if self.spills is not None and station.well:
            reading = snapshot.readings.get("station.level_m")
            # At the overflow a level does stand still, and may be taken for frozen.
            if (
                reading
                and reading.quality == "frozen"
                and (reading.value or 0.0) >= station.well.max_level_m - AT_BRIM_M
            ):
                level_m = reading.value
            self.spills.add(snapshot.time, elapsed_s, level_m, measured.flow_m3h)
        return measured

    def _speeds(self, snapshot: Snapshot, measured: Measured) -> dict[str, float] | None:
        """A VFD with no frequency signal is taken at one speed. The level then measures what it gives at that."""
        speeds = {}
        for pump in self._station.pumps:
            state = measured.pumps[pump.id]
            if state.running is None or (
                state.speed is None and f"{pump.id}.frequency_hz" in snapshot.readings
            ):
                return None
            if state.running:
                speeds[pump.id] = pump.max_speed if state.speed is None else state.speed
        return speeds

    def take_spills(self) -> list[Spill]:
        """Those that have ended since the last call."""
        if self.spills is None or not self.spills.ended:
            return []
        ended, self.spills.ended = self.spills.ended, []
        return ended

    def dump(self) -> dict[str, Any]:
        return {
            "meter": self.meter.dump() if self.meter else self._saved or {},
            "spills": self.spills.dump() if self.spills else [],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._saved = saved.get("meter", {})
        if self.spills:
            self.spills.restore(saved.get("spills", []))
