"""All of sensing for one live station: a snapshot goes in, and what can be believed of it comes out."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pumpwarden.hydraulics.water import pressure_head_m
from pumpwarden.sensing import witnesses
from pumpwarden.sensing.balance import WaterBalance
from pumpwarden.sensing.boreholes import OwnBoreholes
from pumpwarden.sensing.demand import DemandMeter
from pumpwarden.sensing.measure import Measured, at_levels, gives_head, measure
from pumpwarden.sensing.peak import Peak
from pumpwarden.sensing.plausibility import DEAD_METER, Contradiction
from pumpwarden.sensing.plc import PlcWatch
from pumpwarden.sensing.ramps import Ramps
from pumpwarden.sensing.reckoning import Reckoning
from pumpwarden.sensing.spills import Spill
from pumpwarden.sensing.steady import Steadiness
from pumpwarden.sensing.tank import TankWatch
from pumpwarden.sensing.validity import Validator
from pumpwarden.sensing.vessel import Vessel
from pumpwarden.sensing.witnesses import Drawdown, Dropout, Swing, Testimony, Witness
from pumpwarden.station.model import Station
from pumpwarden.station.signals import LEVEL, TANK_LEVEL, Snapshot

FLOW = "station.flow_m3h"
HEAD_MEMORY_S = 600.0
PUMPED_MEMORY_S = 30.0


@dataclass(slots=True)
class Sensed:
    """`snapshot` has the readings marked that cannot be trusted, and `measured` holds none of those."""

    snapshot: Snapshot
    measured: Measured
    steady: bool
    doubtful: bool  # The readings disagree, and it is too early to say that one is wrong.
    implausible: bool  # Flow, head and speeds contradict the curves.
    plc_stopped: bool
    burst: bool
    burst_limit_m3h: float
    level_test_due: bool  # Only a change of pumping can show whether the level sensor works.
    head_still_since: float | None
    tank_falling: bool = False  # Faster than any usual demand, which ends at `burst_limit_m3h`.
    tank_rests: bool = False
    by_level: Measured | None = None  # The same, with flows by fill and draw where there is no meter.
    spill: Spill | None = None
    head_band_m: float = 0.0  # Within this of where it came to rest, the gauge counts as still.


class Sensing:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._plc, self._validator, self._ramps = PlcWatch(station), Validator(station), Ramps(station)
        self._steadiness, self._contradiction = Steadiness(station), Contradiction(station)
        self._balance = WaterBalance(station, station.well) if station.well else None
        self._drawdown, self._swing = (
            Drawdown(station.source, station.file.system.recovery_time_s),
            Swing(station),
        )
        self._on_head, self._on_flow = Witness(memory_s=HEAD_MEMORY_S), Witness()
        self._on_level = Witness(witnesses.LEVEL_SETTLE_S)
        self._dropout = Dropout(station)
        self._gauge: str | None = None
        self._pumped_m3h = 0.0
        self.peak, self._boreholes = Peak(station), OwnBoreholes(station)
        self.vessel = Vessel(station) if station.stores else None
        self.demand: DemandMeter | None = None
        self._tank: TankWatch | None = None
        self._reckoning = Reckoning(station.tank) if station.tank and station.tank.report_s else None
        if (storage := station.storage) and storage.shape and (station.tank or station.plans):
            self.demand = DemandMeter(storage, storage.shape)
            self._tank = (
                TankWatch(station, station.tank, self.demand, storage.capacity_m3h) if station.tank else None
            )

    def sense(
        self, snapshot: Snapshot, elapsed_s: float, model: Station, isolated: Collection[str]
    ) -> Sensed:
        """`model` has the curves as calibrated. `isolated` pumps count as standing if they do not answer."""
        now = snapshot.clock_s
        snapshot = self._validator.check(self._plc.check(snapshot))
        measured = measure(model, snapshot, isolated)
        if measured.head_m is not None and (
            name := self._validator.impossible_gauge(snapshot, measured.head_m)
        ):
            marked = {name: snapshot.readings[name]._replace(quality="out_of_range")}
            snapshot = replace(snapshot, readings={**snapshot.readings, **marked})
            measured = measure(model, snapshot, isolated)
        model = at_levels(model, snapshot)
        self._ramps.mark(now, elapsed_s, snapshot, measured)
        speeds = measured.speeds or {}
        at_speed = {name: 0.0 if measured.pumps[name].ramping else speed for name, speed in speeds.items()}
        steady = self._steadiness.judge(now, elapsed_s, at_speed)
        self._contradiction.judge(elapsed_s, model, measured)
        if measured.flow_m3h is not None and not self._contradiction.doubtful:
            self.peak.observe(elapsed_s, measured.flow_m3h)
        settled = speeds if now - self._ramps.changed_at > witnesses.SETTLE_S else {}
        # A schedule steps the speeds, and the flow meter lags behind that too.
        if self._station.plans and not steady:
            settled = {}
        head_still_since = self._hear_witnesses(snapshot, measured, settled)
        metered = self._station.destination.needs_head and snapshot.value(FLOW) is not None
        if self._dropout.convicts(elapsed_s, measured, settled if metered else {}):
            self._condemn(FLOW)
        self._watch_level(snapshot, elapsed_s, measured, settled)
        if self.demand is not None:
            self._watch_storage(self.demand, snapshot, elapsed_s, measured)
        self._watch_power_meters(snapshot, at_speed)
        doubtful = self._contradiction.doubtful or self._dropout.doubts
        doubtful |= self._on_head.doubts and head_still_since is not None
        return Sensed(
            snapshot,
            measured,
            steady and not doubtful,
            doubtful,
            self._contradiction.lasting,
            self._plc.stopped,
            self.peak.burst and self._station.destination.needs_head,
            (self._tank or self.peak).limit_m3h,
            self._test_due,
            head_still_since,
            self._tank is not None and self._tank.falling,
            self._tank is not None and self._tank.rests,
            self.vessel.add(snapshot, elapsed_s, measured) if self.vessel else None,
            self.vessel.spills.open if self.vessel and self.vessel.spills else None,
            self._validator.tracks[self._gauge].band / self._gauge_per_m if self._gauge else 0.0,
        )

    @property
    def _gauge_per_m(self) -> float:
        """The gauge's units in a metre of head."""
        in_kpa = self._gauge is not None and self._gauge.endswith("kpa")
        return 1 / pressure_head_m(1.0, self._station.file.fluid.density_kg_m3) if in_kpa else 1.0

    @property
    def _test_due(self) -> bool:
        watch = self._balance or self._tank
        return watch is not None and watch.test_due

    @property
    def in_doubt(self) -> bool:
        """Whether a verdict on a signal may be only seconds away."""
        tested = self._balance is not None and self._balance.test_due
        return tested or self._contradiction.doubtful or self._on_head.doubts or self._on_level.doubts

    def condemn_gauge(self) -> None:
        """For control, which alone knows that it has moved the speeds and got no answer."""
        if self._gauge is not None:
            self._condemn(self._gauge)

    def _condemn(self, name: str) -> None:
        track = self._validator.tracks[name]
        self._validator.condemn(name, "frozen", track.rest, max(track.band, abs(track.value - track.rest)))

    def _hear_witnesses(
        self, snapshot: Snapshot, measured: Measured, speeds: dict[str, float]
    ) -> float | None:
        """Gives the time since which the gauge that head is read by has stood still."""
        station, tracks, now = at_levels(self._station, snapshot), self._validator.tracks, snapshot.clock_s
        if (
            self._gauge is None
            or snapshot.value(self._gauge) is None
            or not self._gauge.startswith("station.")
        ):
            gauges = [name for name in tracks if gives_head(name) and snapshot.value(name) is not None]
            usable = [
                n
                for n in gauges
                if n.startswith("station.") or n.rpartition(".")[0] in (measured.speeds or ())
            ]
            self._gauge = min(
                usable, key=lambda n: (not n.startswith("station."), n.endswith("kpa")), default=None
            )
        gauge = tracks[self._gauge] if self._gauge else None
        if gauge is not None and self._gauge and self._on_head.is_due(now, gauge):
            per_m = self._gauge_per_m
            testimony = witnesses.on_head(station, measured, speeds, self._gauge.endswith("kpa"))
            testimony = testimony and Testimony._make(per_m * value for value in testimony)
            if self._on_head.convicts(now, gauge, testimony) or self._swing.convicts(
                now, gauge, per_m, measured
            ):
                self.condemn_gauge()
        flow = tracks.get(FLOW)
        if gauge and flow and snapshot.value(FLOW) is not None and self._on_flow.is_due(now, flow):
            # It keeps its reference through a changeover: a sudden demand starts a pump before it can convict.
            testimony = witnesses.on_flow(station, measured, speeds)
            waits = testimony is None and bool(measured.speeds) and self._station.destination.needs_head
            convicted = not waits and self._on_flow.convicts(now, flow, testimony)
            # While both stand still, the gauge is doubted first: it is the one that harms the town.
            if convicted and gauge.equal_since > flow.still_since:
                self._condemn(FLOW)
        return gauge.still_since if gauge else None

    def _watch_level(
        self, snapshot: Snapshot, elapsed_s: float, measured: Measured, speeds: dict[str, float]
    ) -> None:
        station, track = self._station, self._validator.tracks.get(LEVEL)
        if track is None or not station.source.level_moves:
            return
        if self._balance is None:
            self._validator.jumps[LEVEL].drawing(elapsed_s, measured.flow_m3h)
            testimony = self._drawdown.on_level(elapsed_s, measured.flow_m3h)
            if self._on_level.convicts(
                snapshot.clock_s, track, testimony if measured.level_m is not None else None
            ):
                self._condemn(LEVEL)
            return
        self._pumped_m3h *= PUMPED_MEMORY_S / (PUMPED_MEMORY_S + elapsed_s)
        for name, speed in (measured.speeds or {}).items():
            self._pumped_m3h = max(self._pumped_m3h, station.by_id[name].curves.best_m3h * speed)
        known = measured.speeds is not None
        self._validator.jumps[LEVEL].pumping(
            self._pumped_m3h * max(len(measured.speeds or ()), 1) if known else None
        )
        if snapshot.readings[LEVEL].quality in ("good", "frozen"):
            testimony = witnesses.on_well_level(station, measured, speeds)
            stuck = self._on_level.convicts(snapshot.clock_s, track, testimony)
            now, time = snapshot.clock_s, snapshot.time
            stuck |= self._balance.stuck(now, elapsed_s, time, track, measured, testimony is not None)
            if stuck and measured.level_m is not None:
                self._condemn(LEVEL)

    def _watch_storage(
        self, meter: DemandMeter, snapshot: Snapshot, elapsed_s: float, measured: Measured
    ) -> None:
        now, tracks, flow_m3h = snapshot.clock_s, self._validator.tracks, measured.flow_m3h
        drawn_m3h, counted_m3h = measured.demand_m3h, flow_m3h
        if self._reckoning is not None:
            measured.tank_level_m = self._reckoning.level_m(now, measured.tank_level_m, flow_m3h)
            drawn_m3h = self._reckoning.demand_m3h if drawn_m3h is None else drawn_m3h
            counted_m3h = None if drawn_m3h is None else flow_m3h
        meter.add(now, snapshot.time, counted_m3h, measured.stored_m(self._station), drawn_m3h)
        if "station.demand_m3h" not in snapshot.readings and meter.recent_m3h is not None:
            measured.demand_m3h = max(meter.recent_m3h, 0.0)
        for name, state in measured.pumps.items() if self._station.has_own_boreholes else ():
            if jumps := self._validator.jumps.get(f"{name}.level_m"):
                jumps.drawing(elapsed_s, state.flow_m3h)
        for name in self._boreholes.stuck_levels(now, elapsed_s, measured, tracks):
            self._condemn(name)
        if self._tank and measured.tank_level_m is not None and measured.speeds is not None:
            if flow_m3h is None:  # With the meter lost, the curves are near enough to find a stuck level.
                head_m = (model := self._station.at(measured.tank_level_m)).head_on_system_m(measured.speeds)
                flow_m3h = sum(
                    model.by_id[name].flow_at(speed, head_m) for name, speed in measured.speeds.items()
                )
            self._tank.watch_demand(flow_m3h)
            if self._tank.stuck(now, elapsed_s, snapshot.time, tracks[TANK_LEVEL], flow_m3h):
                self._condemn(TANK_LEVEL)

    def _watch_power_meters(self, snapshot: Snapshot, at_speed: dict[str, float]) -> None:
        for name, speed in at_speed.items():
            pump, power_kw = self._station.by_id[name], snapshot.value(f"{name}.power_kw")
            least_kw = DEAD_METER * pump.spec.motor_kw
            if power_kw is not None and power_kw < least_kw and speed >= pump.min_speed:
                self._validator.condemn(f"{name}.power_kw", "implausible", power_kw, least_kw)

    def dump(self) -> dict[str, Any]:
        return {
            "condemned": self._validator.dump(),
            "inflow": self._balance.dump() if self._balance else {},
            "vessel": self.vessel.dump() if self.vessel else {},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._validator.restore(saved.get("condemned", {}))
        if self._balance:
            self._balance.restore(saved.get("inflow", {}))
        if self.vessel:
            self.vessel.restore(saved.get("vessel", {}))
