"""The guard: the only maker of `Commands`, which are the only thing that the field will write."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Annotated, NamedTuple

from pumpwarden.control.roster import Roster
from pumpwarden.control.tuning import HEAD_STEP_M, smoothing
from pumpwarden.regimes.fullspeed import against, on_system
from pumpwarden.regimes.limits import Limits, Violation
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.regimes.point import Regime
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Pumps, Saved, Stateful
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.tolerances import SPEED_TOLERANCE

Speeds = Mapping[str, float]

# These wear a pump over hours. They give way while the town is short of water; the others never do.
WEAR_RULES = frozenset({"zone_left", "zone_right", "rising_curve", "shutoff_head"})
DUTY_FILTER_S = 6.0
ALARM_SIGNALS = ("agent.alarm", "agent.alarm_priority", ".wear_alarm")
_SEAL = object()


@dataclass(frozen=True, slots=True)
class Commands:
    """Values for signals, in the order in which they must be written."""

    values: Mapping[str, float]
    seal: object = field(repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.seal is not _SEAL:
            raise TypeError("only the guard makes commands")


class Request(NamedTuple):
    """Speeds of the pumps that should run. In a changeover, `destination` is where they will settle."""

    speeds: Speeds
    destination: Speeds | None = None
    target_head_m: float | None = None
    protective_stops: frozenset[str] = frozenset()


class Guard(Stateful):
    """Holds the setting last permitted, and decides whether the station may move from it."""

    _to_clear: Annotated[dict[str, float], Saved()]
    """References that a drive would add to the PLC's own, with the values that they are to be left at."""

    def __init__(self, station: Station, roster: Roster) -> None:
        self._station = station
        self._roster = roster
        self._no_flow_m3h = 0.01 * flow_ceiling_m3h(station.pumps)
        self._transit_s = self._flow_m3h = self._head_m = 0.0
        self._since_start_s = self._since_stop_s = math.inf
        self._to_clear = {}
        self.setting: dict[str, float] = {}
        self.refused: list[Violation] = []
        self.held_back = False
        """Whether what is refused, if anything is, differs from the setting by enough to matter."""
        self.local: list[str] = []
        """Pumps that were not in remote when the setting was last made, and so have no part in it."""

    def adopt(self, measured: Measured) -> None:
        """Takes the station as it is, with any start or stop under way, so that nothing changes at first."""
        speeds = measured.speeds or {}
        self.setting = {
            pump.id: clear_of_bands(pump, pump.within_range(speeds.get(pump.id, 0.0)))
            for pump in self._station.in_service
            if (state := measured.pumps[pump.id]).remote
            and (state.starting or (pump.id in speeds and not state.stopping))
        }
        self.refused, self._transit_s = [], 0.0
        self.local = [name for name, state in measured.pumps.items() if not state.remote]
        self._flow_m3h, self._head_m = measured.flow_m3h or 0.0, measured.head_m or 0.0

    def begin_transit(self) -> None:
        self._transit_s = 0.0

    def review(self, request: Request, model: Station, measured: Measured, elapsed_s: float) -> None:
        """Moves the setting toward the request, no faster than the ramps, or leaves it and sets `refused`.

        A changeover that takes longer than `transit_s` is cut short: the setting goes to its destination.
        """
        barred = Limits(model.at(measured.tank_level_m), measured.source_m).level_violations()
        self._since_start_s += elapsed_s
        self._since_stop_s += elapsed_s
        states = measured.pumps
        self.local = [name for name, state in states.items() if not state.remote]
        self.setting = held = {
            name: speed
            for name, speed in self.setting.items()
            if states[name].remote
            and not (
                states[name].fault or states[name].drawn_down or barred or name in request.protective_stops
            )
        }
        self._transit_s = self._transit_s + elapsed_s if request.destination is not None else 0.0
        overdue = request.destination is not None and self._transit_s > model.file.control.transit_s
        speeds = request.destination if request.destination is not None and overdue else request.speeds
        wanted = {name: speed for name, speed in speeds.items() if name not in request.protective_stops}
        self.held_back = wanted.keys() != held.keys() or any(
            abs(wanted[name] - held[name]) > SPEED_TOLERANCE for name in held
        )
        in_transit = self._transit_s and not _short(request, measured)
        # While pumps change over, the meter shows the header filling and emptying, so it is followed slowly.
        share = smoothing(elapsed_s, 2 * model.file.control.transit_s if in_transit else DUTY_FILTER_S)
        self._flow_m3h += share * ((measured.flow_m3h or 0.0) - self._flow_m3h)
        self._head_m += share * ((measured.head_m or 0.0) - self._head_m)
        self.refused = barred if wanted and barred else self._forbidden(wanted, measured)
        self.refused = self.refused or self._forbidden(request.destination or {}, measured)
        if self.refused:
            return
        step = {
            name: _ramped(model.by_id[name], held.get(name), speed, elapsed_s)
            for name, speed in self._staggered(wanted).items()
        }
        self.refused = self._unsafe(step, request, model, measured)
        if not self.refused:
            self._since_start_s = 0.0 if step.keys() - held.keys() else self._since_start_s
            self._since_stop_s = 0.0 if held.keys() - step.keys() else self._since_stop_s
            self.setting = step
        elif request.destination is not None and step.keys() > held.keys():
            # A start that would overload the header waits, while the drives make room for it.
            trimmed = {name: step[name] for name in held}
            if not self._unsafe(trimmed, request, model, measured):
                self.setting = trimmed

    def _staggered(self, wanted: Speeds) -> Speeds:
        """One start and one stop at a time, for the sake of the supply and of the main. The largest starts first."""
        if wanted.keys() == self.setting.keys():
            return wanted
        gap_s = self._station.file.control.stagger_s
        starts = [name for name in wanted if name not in self.setting]
        starts.sort(key=lambda name: -self._station.by_id[name].curves.best_m3h)
        stops = [name for name in self.setting if name not in wanted]
        if gap_s:
            starts, stops = starts[self._since_start_s >= gap_s :], stops[self._since_stop_s >= gap_s :]
        else:
            starts = stops = []
        waiting = {name: self.setting[name] for name in stops}
        return {name: speed for name, speed in wanted.items() if name not in starts} | waiting

    def _forbidden(self, wanted: Speeds, measured: Measured) -> list[Violation]:
        """What is refused whatever the hydraulics say."""
        found = []
        for name, speed in wanted.items():
            pump, state = self._station.by_id[name], measured.pumps[name]
            allowed = clear_of_bands(pump, pump.within_range(speed))
            if allowed != speed:
                rule = "skip_band" if pump.within_range(speed) == speed else "frequency_range"
                found.append(Violation(name, rule, speed * pump.nominal_hz, allowed * pump.nominal_hz))
            if name in self.setting:
                continue
            if not state.remote or state.running is None or name not in self._roster.usable(measured):
                found.append(Violation(name, "unavailable", 1.0, 0.0))
            elif not state.running and self._roster.starts_left(name) <= 0:
                starts = self._roster.recent_starts(name) + 1
                found.append(Violation(name, "starts_per_hour", starts, pump.starts_per_hour))
        return found

    def _unsafe(self, step: Speeds, request: Request, model: Station, measured: Measured) -> list[Violation]:
        if step == self.setting:  # Staying as it is makes nothing worse.
            return []
        broken = self._worsened(step, request, model, measured)
        if not broken or request.destination is None:
            return broken
        never = [violation for violation in broken if violation.rule == "max_head"]
        return never or self._worsened(request.destination, request, model, measured)

    def _worsened(
        self, speeds: Speeds, request: Request, model: Station, measured: Measured
    ) -> list[Violation]:
        """The limits that this setting breaks, less those that the present one breaks as badly.

        Demand can push a pump out of its limits whatever is commanded. That raises an alarm, and must not
        stop the agent from doing what is no worse.
        """
        limits = Limits(model, measured.source_m)
        after = self.predict(speeds, model, measured, request.target_head_m)
        broken = limits.regime_violations(after)
        if not broken:
            return broken
        before = self.predict(self.setting, model, measured, request.target_head_m)
        if _short(request, measured) and after.head_m >= before.head_m:
            broken = [violation for violation in broken if violation.rule not in WEAR_RULES]
        already: dict[str, float] = {}
        for violation in limits.regime_violations(before):
            already[violation.rule] = max(violation.excess, already.get(violation.rule, 0.0))
        return [v for v in broken if v.rule not in already or v.excess > already[v.rule] + _leeway(v)]

    def predict(
        self, speeds: Speeds, model: Station, measured: Measured, target_head_m: float | None = None
    ) -> Regime:
        """The whole station once it has settled at this setting, with any pumps under local control."""
        actual = measured.speeds or {}
        every = {name: speed for name, speed in actual.items() if not measured.pumps[name].remote} | dict(
            speeds
        )
        if not model.destination.needs_head or self._head_m < 1 or self._flow_m3h < self._no_flow_m3h:
            return on_system(model, every, measured.source_m)
        # Consumers draw what they want once they have the target head, and less below it, like an orifice.
        enough_m = math.inf if target_head_m is None else max(target_head_m, 1.0)
        per_root_m = self._flow_m3h / math.sqrt(min(self._head_m, enough_m))
        pumps = [model.by_id[name] for name in every]
        return against(pumps, every, lambda flow, head: per_root_m * math.sqrt(min(head, enough_m)) - flow)

    def issue(
        self, snapshot: Snapshot, measured: Measured, handshake: Mapping[str, float], in_control: bool
    ) -> Commands | None:
        """Nothing at all is written unless the station file and the PLC both permit it."""
        if self._station.file.control.mode != "control" or not snapshot.flag("plc.permit"):
            return None
        if not handshake:
            return None if in_control else self._clearing(snapshot)
        values: dict[str, float] = {}
        if in_control and snapshot.value("plc.owner") == handshake["agent.id"]:
            for pump in self._station.in_service:
                if measured.pumps[pump.id].remote and pump.id not in self.local:
                    if pump.variable and pump.id in self.setting:
                        values[f"{pump.id}.frequency_request_hz"] = self.setting[pump.id] * pump.nominal_hz
                    values[f"{pump.id}.run_request"] = float(pump.id in self.setting)
        self._to_clear |= self._at_hand_back(values)
        # The heartbeat goes last: if a write before it fails, the PLC must notice.
        return Commands(MappingProxyType(values | dict(handshake)), _SEAL)

    def _at_hand_back(self, names: Iterable[str]) -> dict[str, float]:
        signals = self._station.file.signals
        return {n: value for n in names if n in signals and (value := signals[n].at_hand_back) is not None}

    def restored(self, pumps: Pumps) -> None:
        """Only today's station file says what to write, and to which pumps."""
        allowed = {pump.id for pump in self._station.in_service}
        self._to_clear = self._at_hand_back(n for n in self._to_clear if n.rpartition(".")[0] in allowed)

    def written(self, signal: str, value: float) -> None:
        """Call it for each value that has reached its device. Until then a reference is cleared in every cycle."""
        if self._to_clear.get(signal) == value:
            del self._to_clear[signal]

    @property
    def has_to_clear(self) -> bool:
        return bool(self._to_clear)

    def _clearing(self, snapshot: Snapshot) -> Commands | None:
        """Not before the PLC has control, or the pumps would slow down with nobody in charge."""
        if snapshot.value("plc.owner") != 0:
            return None
        values = {
            name: value
            for name, value in self._to_clear.items()
            if snapshot.flag(f"{name.rpartition('.')[0]}.running") is not None
        }
        return Commands(MappingProxyType(values), _SEAL) if values else None


def announce(
    station: Station, snapshot: Snapshot, commands: Commands | None, alarms: Mapping[str, float]
) -> Commands | None:
    """Adds the alarm signals, where the station file and the PLC both permit them. They move no pump.

    They come after the heartbeat, so that a fault in writing them does not cost the agent its control.
    """
    file = station.file
    if file.control.mode == "monitor" or not file.alarms.write_to_plc or not snapshot.flag("plc.permit"):
        return commands
    mapped = {
        name: value for name, value in alarms.items() if name in file.signals and name.endswith(ALARM_SIGNALS)
    }
    return (
        Commands(MappingProxyType({**(commands.values if commands else {}), **mapped}), _SEAL)
        if mapped
        else commands
    )


def _short(request: Request, measured: Measured) -> bool:
    target_m, head_m = request.target_head_m, measured.head_m
    return target_m is not None and head_m is not None and head_m < target_m - HEAD_STEP_M


def _leeway(violation: Violation) -> float:
    """Rounding in the prediction must not freeze a pump that demand holds outside its zone."""
    return 0.01 if violation.rule in WEAR_RULES else 0.0


def clear_of_bands(pump: Pump, speed: float, toward: float | None = None) -> float:
    """The speed, or an edge of the skip band that it is in: the nearer one, or the one toward `toward`."""
    for low, high in pump.skip_speeds:
        if low < speed < high:
            edges = [edge for edge in (low, high) if pump.min_speed <= edge <= pump.max_speed]
            return min(edges, key=lambda edge: abs(edge - (speed if toward is None else toward)))
    return speed


def _ramped(pump: Pump, present: float | None, wanted: float, elapsed_s: float) -> float:
    """No setpoint lies below the least speed or in a skip band: the drive's own ramp crosses those."""
    if present is None:
        return clear_of_bands(pump, pump.min_speed)
    most = pump.spec.ramp_hz_per_s / pump.nominal_hz * elapsed_s
    return clear_of_bands(pump, min(max(wanted, present - most), present + most), toward=wanted)
