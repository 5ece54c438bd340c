"""From a snapshot to the state of each pump and of the station, estimating what has no instrument.

A quantity whose instrument has failed is unknown. Only one that has no instrument at all is estimated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Container
from dataclasses import dataclass
from functools import cache

from pumpwarden.hydraulics.water import pressure_head_m, velocity_head_m
from pumpwarden.sensing.running import running_signs
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.pumps import Gauges
from pumpwarden.station.signals import TANK_LEVEL, Snapshot

# How far the curves are trusted, as shares, when flow is inferred from them.
HEAD_DOUBT = 0.02
POWER_DOUBT = 0.05


@dataclass(slots=True)
class PumpState:
    """`remote` is None where it is unknown whether the pump is under automatic control.

    It is `starting` in its start delay and on a soft starter's ramp, and `stopping` once it has been told to
    stop. A fixed pump is `slowing` when its power falls as it would on the way down. `level_m` is that of
    its own borehole, which is `drawn_down` from near its dry level until it has recovered.
    """

    id: str
    running: bool | None
    speed: float | None
    power_kw: float | None
    flow_m3h: float | None
    head_m: float | None = None
    flow_estimated: bool = False
    fault: bool | None = None
    remote: bool | None = None
    starting: bool = False
    stopping: bool = False
    slowing: bool = False
    level_m: float | None = None
    drawn_down: bool = False

    @property
    def ramping(self) -> bool:
        return self.starting or self.stopping or self.slowing


@dataclass(slots=True)
class Measured:
    pumps: dict[str, PumpState]
    flow_m3h: float | None
    head_m: float | None
    level_m: float | None
    power_kw: float | None
    flow_estimated: bool
    head_estimated: bool
    critical_head_m: float | None = None
    suction_m: float | None = None
    inlet_m: float | None = None
    """`suction_m`, where the station file says what the inlet usually is."""
    tank_level_m: float | None = None
    demand_m3h: float | None = None
    """What is drawn from a tank, or flows into a well: metered, or from the last minutes' water balance."""

    def stored_m(self, station: Station) -> float | None:
        """The level of the station's tank or wet well."""
        return self.tank_level_m if station.tank else self.level_m if station.well else None

    @property
    def source_m(self) -> float | None:
        """What the source is read by: its level, or else the head in its inlet main."""
        return self.inlet_m if self.level_m is None else self.level_m

    @property
    def speeds(self) -> dict[str, float] | None:
        """Of the running pumps; None unless all are known."""
        speeds = {}
        for state in self.pumps.values():
            if state.running is None or (state.running and state.speed is None):
                return None
            if state.running and state.speed:
                speeds[state.id] = state.speed
        return speeds


def at_levels(station: Station, snapshot: Snapshot) -> Station:
    """With its tank and its pumps' own boreholes as the snapshot has them."""
    if not station.tank:
        return station
    return station.at(
        snapshot.value(TANK_LEVEL), [snapshot.value(f"{pump.id}.level_m") for pump in station.pumps]
    )


def measure(station: Station, snapshot: Snapshot, isolated: Collection[str] = ()) -> Measured:
    """`isolated` pumps, like those out of service in the file, count as standing if they do not answer."""
    station, level_m = at_levels(station, snapshot), snapshot.value("station.level_m")
    pumps = {pump.id: _pump_state(pump, snapshot, pump.id in isolated) for pump in station.pumps}
    flow_m3h = snapshot.value("station.flow_m3h")
    metered = "station.flow_m3h" in snapshot.readings
    if not metered:
        flow_m3h = _total([state.flow_m3h for state in pumps.values()])
    for pump in station.pumps:
        state = pumps[pump.id]
        if state.running:
            state.head_m = _head(station, snapshot, pump.id, pump.spec.gauges, state.flow_m3h, level_m)
    head_m = _head(station, snapshot, "station", station.file.gauges, flow_m3h, level_m)
    if head_m is None and (own := [state.head_m for state in pumps.values() if state.head_m is not None]):
        head_m = sum(own) / len(own)
    power_kw = snapshot.value("station.power_kw")
    running = [state for state in pumps.values() if state.running is not False]
    if power_kw is None:
        power_kw = _total([state.power_kw for state in pumps.values()])
    elif len(running) == 1 and running[0].power_kw is None:
        running[0].power_kw = power_kw
    measured = Measured(pumps, flow_m3h, head_m, level_m, power_kw, False, False)
    measured.critical_head_m = snapshot.value("station.critical_head_m")
    measured.tank_level_m, measured.demand_m3h = station.tank_level_m, snapshot.value("station.demand_m3h")
    if (suction_kpa := snapshot.value("station.suction_pressure_kpa")) is not None:
        measured.suction_m = pressure_head_m(suction_kpa, station.file.fluid.density_kg_m3)
        if station.source.inlet_head_m is not None and "station.level_m" not in snapshot.readings:
            measured.inlet_m = measured.suction_m
    if head_m is None and not any(map(gives_head, snapshot.readings)):
        measured.head_m = _head_from_system(station, snapshot, measured)
        measured.head_estimated = measured.head_m is not None
    for state in running:
        if state.head_m is None and state.running:
            state.head_m = measured.head_m
    _estimate_flows(station, measured)
    if flow_m3h is None and not metered:
        measured.flow_m3h = _total([state.flow_m3h for state in pumps.values()])
        measured.flow_estimated = measured.flow_m3h is not None
    for pump in station.pumps if station.tank else ():
        if pump.spec.borehole:
            _add_own_lift(pump, pumps[pump.id], snapshot)
    return measured


def _add_own_lift(pump: Pump, state: PumpState, snapshot: Snapshot) -> None:
    """Turns the header's head into the head across a pump in a borehole of its own."""
    state.level_m = snapshot.value(f"{pump.id}.level_m")
    lost = state.level_m is None and f"{pump.id}.level_m" in snapshot.readings
    if lost or state.head_m is None or state.flow_m3h is None:
        state.head_m = None
    else:
        state.head_m += pump.lift_m + pump.lift_m_per_m3h * state.flow_m3h


def gives_head(signal: str) -> bool:
    return signal.endswith((".head_m", ".discharge_pressure_kpa"))


def _total(values: list[float | None]) -> float | None:
    total = 0.0
    for value in values:
        if value is None:
            return None
        total += value
    return total


@cache
def _signals_of(pump_id: str) -> tuple[str, ...]:
    whats = ("frequency_hz", "flow_m3h", "power_kw", "voltage_v", "fault", "remote")
    return tuple(f"{pump_id}.{what}" for what in whats)


def power_from_current_kw(
    pump: Pump, signals: Container[str], value: Callable[[str], float | None]
) -> float | None:
    """√3·U·I·cos φ. The nameplate stands in for a voltage or a power factor that has no signal.

    Behind a VFD that voltage falls with the frequency.
    """
    name, spec = pump.id, pump.spec
    amps, volts, factor = (value(f"{name}.{what}") for what in ("current_a", "voltage_v", "power_factor"))
    if f"{name}.voltage_v" not in signals and spec.motor_voltage_v:
        hertz = value(f"{name}.frequency_hz") if pump.variable else pump.nominal_hz
        volts = None if hertz is None else spec.motor_voltage_v * min(hertz / pump.nominal_hz, 1.0)
    if f"{name}.power_factor" not in signals:
        factor = spec.motor_power_factor
    if amps is None or volts is None or factor is None:
        return None
    return math.sqrt(3) * volts * amps * abs(factor) / 1000


def _pump_state(pump: Pump, snapshot: Snapshot, isolated: bool = False) -> PumpState:
    value, name = snapshot.value, pump.id
    frequency_hz, flow_m3h, power_kw, volts, fault, remote = map(value, _signals_of(name))
    if power_kw is None and (volts is not None or pump.spec.motor_voltage_v):
        power_kw = power_from_current_kw(pump, snapshot.readings, value)
    running = None
    for sign, threshold in running_signs(pump, snapshot.readings):
        if (shown := power_kw if sign.endswith(".power_kw") else value(sign)) is not None:
            running = shown > threshold
            break
    if running is None and (isolated or not pump.spec.in_service):
        running = False
    speed = 1.0 if not pump.variable else None if frequency_hz is None else frequency_hz / pump.nominal_hz
    if running is False:
        speed, power_kw, flow_m3h = 0.0, power_kw or 0.0, flow_m3h or 0.0
    state = PumpState(name, running, None if running is None else speed, power_kw, flow_m3h)
    state.fault, state.remote = None if fault is None else fault != 0, None if remote is None else remote != 0
    return state


def _head(
    station: Station,
    snapshot: Snapshot,
    owner: str,
    gauges: Gauges,
    flow_m3h: float | None,
    level_m: float | None,
) -> float | None:
    """H = Δp/(ρ·g) + height difference + (v_d² − v_s²)/(2g). An open suction is given by its level."""
    if (head_m := snapshot.value(f"{owner}.head_m")) is not None:
        return head_m
    discharge_kpa = snapshot.value(f"{owner}.discharge_pressure_kpa")
    if discharge_kpa is None:
        return None
    density = station.file.fluid.density_kg_m3
    head_m = pressure_head_m(discharge_kpa, density) + gauges.height_m
    ends = [(gauges.discharge_diameter_mm, 1)]
    names = [
        n for n in (f"{owner}.suction_pressure_kpa", "station.suction_pressure_kpa") if n in snapshot.readings
    ]
    if names:
        if (suction_kpa := snapshot.value(names[0])) is None:
            return None
        head_m -= pressure_head_m(suction_kpa, density)
        ends.append((gauges.suction_diameter_mm, -1))
    else:
        suction = station.file.system.suction
        fixed_m = station.source.inlet_head_m
        fixed_m = suction.water_level_m if suction and fixed_m is None else fixed_m
        if any(pump.spec.borehole for pump in station.pumps):
            fixed_m = 0.0  # Heads are counted from the water at rest.
        surface_m = level_m if "station.level_m" in snapshot.readings else fixed_m
        if surface_m is None:
            return None
        head_m -= surface_m
    if flow_m3h is None and any(diameter for diameter, _ in ends):
        flow_m3h = _rough_flow_m3h(station, snapshot, owner, head_m)
    return head_m + sum(sign * velocity_head_m(flow_m3h or 0.0, size) for size, sign in ends if size)


def _rough_flow_m3h(station: Station, snapshot: Snapshot, owner: str, head_m: float) -> float:
    """From the curves alone, which is close enough for a velocity head of a few decimetres."""
    pumps = station.pumps if owner == "station" else (station.by_id[owner],)
    return sum(pump.flow_at(_pump_state(pump, snapshot).speed or 0.0, head_m) for pump in pumps)


def _head_from_system(station: Station, snapshot: Snapshot, measured: Measured) -> float | None:
    level_m, outlet_m = measured.source_m, station.file.system.outlet_level_m
    if level_m is None and "station.level_m" in snapshot.readings:
        return None
    if station.tank and station.tank_level_m is None and TANK_LEVEL in snapshot.readings:
        return None
    if "station.outlet_level_m" in snapshot.readings and outlet_m is not None and level_m is not None:
        if (actual_m := snapshot.value("station.outlet_level_m")) is None:
            return None
        level_m -= actual_m - outlet_m
    if measured.flow_m3h is not None:
        return station.required_head_m(measured.flow_m3h, level_m)
    speeds = measured.speeds
    return None if speeds is None else station.head_on_system_m(speeds, level_m)


def _estimate_flows(station: Station, measured: Measured) -> None:
    """Flows from speed, head and power, then moved to agree with the meter, the least certain most."""
    states = measured.pumps.values()
    unknown = [state for state in states if state.flow_m3h is None]
    if not unknown or any(state.running is None for state in unknown):
        return
    rest_m3h = None
    if measured.flow_m3h is not None:
        rest_m3h = measured.flow_m3h - sum(state.flow_m3h or 0.0 for state in states)
    if len(unknown) == 1 and rest_m3h is not None:
        unknown[0].flow_m3h, unknown[0].flow_estimated = max(rest_m3h, 0.0), True
        return
    guesses = []
    for state in unknown:
        if state.speed is None or state.head_m is None:
            return
        guesses.append(_flow_from_curves(station.by_id[state.id], state.speed, state.head_m, state.power_kw))
    doubt = sum(variance for _, variance in guesses)
    miss_m3h = 0.0 if rest_m3h is None or not doubt else rest_m3h - sum(flow for flow, _ in guesses)
    for state, (flow_m3h, variance) in zip(unknown, guesses, strict=True):
        state.flow_m3h, state.flow_estimated = max(flow_m3h + miss_m3h * variance / (doubt or 1), 0.0), True


def _flow_from_curves(pump: Pump, speed: float, head_m: float, power_kw: float | None) -> tuple[float, float]:
    """A flow and its variance. Head tells most where the head curve is steep, and power where it is flat."""
    if speed <= 0 or head_m > 1.05 * pump.head_factor * pump.curves.peak_head_m * speed**2:
        return 0.0, 0.0
    flow_m3h = pump.flow_at(speed, head_m)
    weight = (pump.steepness(flow_m3h, speed) / (HEAD_DOUBT * max(head_m, 1.0))) ** 2
    if power_kw is None or power_kw <= 0:
        return flow_m3h, 1 / weight
    step_m3h = 0.05 * pump.curves.best_m3h
    expected_kw = pump.input_power_kw(flow_m3h, speed)
    slope = (pump.input_power_kw(flow_m3h + step_m3h, speed) - expected_kw) / step_m3h
    gain = slope / (POWER_DOUBT * expected_kw) ** 2
    weight += gain * slope
    return max(flow_m3h + gain * (power_kw - expected_kw) / weight, 0.0), 1 / weight
