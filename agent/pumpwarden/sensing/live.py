"""All of sensing for one live station: a snapshot goes in, and what can be believed of it comes out."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated

from pumpwarden.hydraulics.water import pressure_head_m
from pumpwarden.sensing.balance import SHORTEST_WINDOW_S
from pumpwarden.sensing.causes import DEAD_METER, Contradiction, contradiction_cause
from pumpwarden.sensing.levels import StoredLevel, TankLevel, WellLevel
from pumpwarden.sensing.measure import Measured, at_levels, measure
from pumpwarden.sensing.peak import Peak, TankDraw
from pumpwarden.sensing.plc import PlcWatch
from pumpwarden.sensing.predictors import Drawdown, NetworkPressure, PumpCurves, Readings
from pumpwarden.sensing.ramps import Ramps
from pumpwarden.sensing.spills import Spill
from pumpwarden.sensing.steady import Steadiness
from pumpwarden.sensing.validity import Validator
from pumpwarden.sensing.vessel import Vessel, has_flow_meter
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.signals import FLOW, LEVEL, Snapshot
from pumpwarden.station.tolerances import SETTLE_S


@dataclass(slots=True)
class Sensed:
    """`snapshot` has the readings marked that cannot be trusted, and `measured` holds none of those."""

    snapshot: Snapshot
    measured: Measured
    steady: bool
    doubtful: bool  # The readings disagree, and it is too early to say that one is wrong.
    implausible: str | None  # The possible causes, if flow, head and speeds contradict the curves.
    plc_stopped: bool
    burst: bool
    burst_limit_m3h: float
    level_test_due: bool  # Only a change of pumping can show whether the level sensor works.
    head_still_since: float | None
    tank_falling: bool = False  # Faster than any usual demand, which ends at `burst_limit_m3h`.
    tank_rests: bool = False
    by_level: Measured | None = None  # The same, with flows by fill and draw where there is no meter.
    spill: Spill | None = None
    suspects: Collection[str] = ()  # One of these signals is stuck, and it is not known which.


class Sensing(Stateful):
    """`demand` is the balance of the station's tank or well. `in_doubt` tells that a verdict may be seconds away."""

    _validator: Annotated[Validator, Saved("condemned")]  # The keys are those that releases have stored.
    _level: Annotated[StoredLevel | None, Saved("inflow")]
    vessel: Annotated[Vessel | None, Saved()]

    def __init__(self, station: Station) -> None:
        self._station, self.in_doubt = station, False
        self._plc, self._validator, self._ramps = PlcWatch(station), Validator(station), Ramps(station)
        self._steadiness, self._contradiction = Steadiness(station), Contradiction(station)
        self.peak, self.vessel = Peak(station), Vessel(station, station.storage) if station.storage else None
        self.demand = self.vessel.balance if self.vessel else None
        self._level, self._draw = None, None
        self._predictors: list[PumpCurves | NetworkPressure | Drawdown] = [PumpCurves()]
        if self.demand and station.well:
            self._level = WellLevel(self.demand, station.well)
        elif self.demand and station.tank:
            self._level, self._draw = TankLevel(self.demand, station.tank), TankDraw(station, self.demand)
        else:
            self._predictors.append(NetworkPressure(station))
        if station.source.level_moves and not station.well:
            self._predictors.append(Drawdown(station.source, station.file.system.recovery_time_s))
        for pump in station.pumps:
            if pump.borehole and pump.spec.borehole:
                self._predictors.append(Drawdown(pump.borehole, pump.spec.borehole.recovery_time_s, pump.id))
        self._gauge: str | None = None
        self._started = False
        self._drawn_down = {pump.id: False for pump in station.pumps if pump.borehole}

    def sense(
        self, snapshot: Snapshot, elapsed_s: float, model: Station, isolated: Collection[str]
    ) -> Sensed:
        """`model` has the curves as calibrated. `isolated` pumps count as standing if they do not answer."""
        station, now = self._station, snapshot.clock_s
        if not self._started:
            self._fit_to(snapshot.readings)
        snapshot, measured = self._measure(snapshot, model, isolated)
        model = at_levels(model, snapshot)
        self._ramps.mark(now, elapsed_s, snapshot, measured)
        speeds = measured.speeds or {}
        at_speed = {name: 0.0 if measured.pumps[name].ramping else speed for name, speed in speeds.items()}
        steady, contradiction = self._steadiness.judge(now, elapsed_s, at_speed), self._contradiction
        contradiction.judge(elapsed_s, model, measured)
        if measured.flow_m3h is not None and not contradiction.doubtful and station.destination.needs_head:
            self.peak.observe(elapsed_s, measured.flow_m3h)
        self._watch_sources(elapsed_s, measured)
        self._watch_power_meters(snapshot, at_speed)
        by_level = self.vessel.add_live(snapshot, elapsed_s, measured) if self.vessel else None
        seen = self._readings(snapshot, elapsed_s, measured, steady)
        disagreeing, tank_rests = self._compare(seen)
        doubtful = contradiction.doubtful or seen.gauge in disagreeing
        test_due = self._level is not None and self._level.test_due
        self.in_doubt = doubtful or bool(disagreeing - {FLOW}) or (test_due and not station.tank)
        return Sensed(
            snapshot,
            measured,
            steady and not doubtful,
            doubtful,
            contradiction_cause(model, measured) if contradiction.lasting else None,
            self._plc.stopped,
            self.peak.burst,
            (self._draw or self.peak).limit_m3h,
            test_due,
            seen.tracks[seen.gauge].still_since if seen.gauge else None,
            self._draw is not None and self._draw.burst,
            tank_rests,
            by_level,
            self.vessel.spills.open if self.vessel and self.vessel.spills else None,
            self._validator.suspects,
        )

    def _fit_to(self, signals: Collection[str]) -> None:
        """Which instruments there are is known only from the first snapshot."""
        self._started = True
        if self.vessel:
            self.vessel.fit_to(signals)
        for pump in () if has_flow_meter(self._station, signals) else self._station.pumps:
            self._validator.watch(f"{pump.id}.power_kw", pump.spec.motor_kw / 50)

    def _measure(
        self, snapshot: Snapshot, model: Station, isolated: Collection[str]
    ) -> tuple[Snapshot, Measured]:
        snapshot = self._validator.check(self._plc.check(snapshot))
        measured = measure(model, snapshot, isolated)
        if measured.head_m is None or not (
            name := self._validator.impossible_gauge(snapshot, measured.head_m)
        ):
            return snapshot, measured
        marked = {name: snapshot.readings[name]._replace(quality="out_of_range")}
        snapshot = replace(snapshot, readings={**snapshot.readings, **marked})
        return snapshot, measure(model, snapshot, isolated)

    def _readings(self, snapshot: Snapshot, elapsed_s: float, measured: Measured, steady: bool) -> Readings:
        """Head is judged by the station's own gauge, or else by that of a running pump."""
        gauge, tracks, band_m = self._gauge, self._validator.tracks, 0.0
        if gauge is None or snapshot.value(gauge) is None or not gauge.startswith("station."):
            owners = ("station", *(measured.speeds or ()))
            names = (f"{owner}.{what}" for owner in owners for what in ("head_m", "discharge_pressure_kpa"))
            gauge = self._gauge = next((name for name in names if snapshot.value(name) is not None), None)
        if gauge is not None:
            band_m, density = tracks[gauge].band, self._station.file.fluid.density_kg_m3
            band_m = pressure_head_m(band_m, density) if gauge.endswith("kpa") else band_m
        now, station = snapshot.clock_s, at_levels(self._station, snapshot)
        settled = now - self._ramps.changed_at > SETTLE_S
        return Readings(
            now, snapshot.time, elapsed_s, station, measured, tracks, settled, steady, gauge, band_m
        )

    def _compare(self, seen: Readings) -> tuple[set[str], bool]:
        """Gives the signals that disagree with a prediction, and whether a tank's level rests."""
        station, measured, rests = seen.station, seen.measured, False
        expected = [each for predictor in self._predictors for each in predictor.expect(seen)]
        if self._level and (speeds := measured.speeds) is not None and measured.stored_m(station) is not None:
            if (pumped_m3h := measured.flow_m3h) is None:  # The curves are near enough to find a stuck level.
                head_m = station.head_on_system_m(speeds, measured.source_m)
                pumped_m3h = sum(station.by_id[name].flow_at(speed, head_m) for name, speed in speeds.items())
            expected += self._level.expect(seen, pumped_m3h, any(each.basis == "lift" for each in expected))
            if self._draw:
                rests = self._level.rested_s > SHORTEST_WINDOW_S
                self._draw.observe(seen.time, pumped_m3h, rests)
        compare = self._validator.compare
        return {each.signal for each in expected if compare(seen.now, seen.elapsed_s, each)}, rests

    def _watch_sources(self, elapsed_s: float, measured: Measured) -> None:
        """Tells each level's check for jumps what is drawn from it, and marks the boreholes that are drawn down."""
        jumps = self._validator.jumps
        if self._station.source.level_moves:
            jumps[LEVEL].draw(elapsed_s, measured.flow_m3h, measured.speeds)
        for name, before in self._drawn_down.items():
            state, borehole = measured.pumps[name], self._station.by_id[name].borehole
            jumps[f"{name}.level_m"].draw(elapsed_s, state.flow_m3h, None)
            state.drawn_down = self._drawn_down[name] = bool(
                borehole and borehole.must_rest(state.level_m, before)
            )

    def _watch_power_meters(self, snapshot: Snapshot, at_speed: dict[str, float]) -> None:
        for name, speed in at_speed.items():
            pump, power_kw = self._station.by_id[name], snapshot.value(f"{name}.power_kw")
            least_kw = DEAD_METER * pump.spec.motor_kw
            if power_kw is not None and power_kw < least_kw and speed >= pump.min_speed:
                self._validator.latch(f"{name}.power_kw", "implausible", power_kw, least_kw)
