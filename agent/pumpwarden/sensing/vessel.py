"""What a wet well or a tank shows of the water, live or in a log: demand, spills, and flows where there is no meter."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Annotated

from pumpwarden.sensing.balance import Balance
from pumpwarden.sensing.levelmeter import LevelMeter, Observed
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.spills import Spill, Spills
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.storage import Storage

LONGEST_STEP_S = 60.0  # Between two live readings. Across a longer break the pumped volume is not known.


def has_flow_meter(station: Station, signals: Container[str]) -> bool:
    return "station.flow_m3h" in signals or all(
        f"{pump.id}.flow_m3h" in signals for pump in station.in_service
    )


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


class Vessel(Stateful):
    meter: Annotated[LevelMeter | None, Saved()]
    spills: Annotated[Spills | None, Saved()]

    def __init__(self, station: Station, storage: Storage) -> None:
        self._station, self.balance = station, Balance(station, storage)
        self.meter = LevelMeter(station, storage, storage.shape) if storage.shape else None
        self.spills = Spills(station.well, self.balance if storage.shape else None) if station.well else None
        self._read_at = 0.0

    def fit_to(self, signals: Container[str]) -> None:
        """Keeps the level as a flow meter only where it has to stand in for one."""
        if self.balance.storage.signal not in signals or has_flow_meter(self._station, signals):
            self.meter = None

    def add(
        self, seen: Observed, time: float, level_m: float | None, pumped_m3h: float | None
    ) -> tuple[dict[str, float] | None, float | None]:
        """Gives the running pumps' flows by fill and draw, and the level, which is reckoned between a tank's reports.

        `time` is the calendar's. `pumped_m3h` is metered, or else what the curves give.
        """
        flows = self.meter.add(seen) if self.meter else None
        # A schedule works from the curves' flows, so its demand must be counted in those too.
        if self.meter and not self._station.plans:
            pumped_m3h = None if flows is None else sum(flows.values())
            self.balance.flow_known = self.meter.clear_of_ramps()
        spilling = (
            self.spills is not None
            and level_m is not None
            and self.spills.add(seen.time, time, seen.duration_s, level_m, pumped_m3h)
        )
        reckoned_m = self.balance.add(
            seen.time, time, None if spilling else pumped_m3h, level_m, seen.demand_m3h
        )
        return flows, reckoned_m

    def add_live(self, snapshot: Snapshot, elapsed_s: float, measured: Measured) -> Measured:
        """Puts the demand into `measured`, and gives it as it is shown. Control goes on with the curves' flows."""
        now, storage, level_m = snapshot.clock_s, self.balance.storage, measured.stored_m(self._station)
        if now - self._read_at > LONGEST_STEP_S:
            self.interrupt()
        self._read_at, speeds = now, self._speeds(snapshot, measured) if self.meter else None
        duty = alone(snapshot, measured) if self.meter else ()
        seen = Observed(now, elapsed_s, speeds, level_m, measured.source_m, measured.demand_m3h, *duty)
        flows, reckoned_m = self.add(seen, snapshot.time, level_m, measured.flow_m3h)
        if storage.report_s:
            measured.tank_level_m = reckoned_m
        if (
            storage.shape
            and self.balance.recent_m3h is not None
            and "station.demand_m3h" not in snapshot.readings
        ):
            measured.demand_m3h = max(self.balance.recent_m3h, 0.0)
        if flows and self.meter and self.meter.ratio(frozenset(flows)):
            return with_flows(self._station, measured, flows)
        return measured

    def _speeds(self, snapshot: Snapshot, measured: Measured) -> dict[str, float] | None:
        """A VFD with no frequency signal is taken at one speed. The level then measures what it gives at that."""
        speeds = {}
        for name, state in measured.pumps.items():
            if state.running is None or (state.speed is None and f"{name}.frequency_hz" in snapshot.readings):
                return None
            if state.running:
                speeds[name] = self._station.by_id[name].max_speed if state.speed is None else state.speed
        return speeds

    def interrupt(self) -> None:
        """At a gap in the readings, and at the end of a log."""
        for part in (self.meter, self.spills, self.balance):
            if part is not None:
                part.interrupt()

    def take_spills(self) -> list[Spill]:
        """Those that have ended since the last call."""
        if self.spills is None or not self.spills.ended:
            return []
        ended, self.spills.ended = self.spills.ended, []
        return ended
