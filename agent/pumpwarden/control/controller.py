"""One station's control: the handshake, the strategy, the sequencer and the guard, stepped together."""

from __future__ import annotations

from pumpwarden.control.decisions import Decision
from pumpwarden.control.guard import Commands, Guard
from pumpwarden.control.handshake import Handshake
from pumpwarden.control.nudge import Nudge
from pumpwarden.control.rescues import Rescues
from pumpwarden.control.roster import Roster
from pumpwarden.control.sequencer import Sequencer
from pumpwarden.control.strategies import strategy_for
from pumpwarden.control.strategies.base import Inputs
from pumpwarden.control.strategies.pumptest import ControlStatus, PumpTests
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.tolerances import SPEED_TOLERANCE

# Control is handed back after the guard has refused for this long, or the process has suffered for this long.
REFUSED_S, FAILING_S = 60.0, 180.0
_DISTRUSTED = ("frozen", "implausible", "out_of_range", "no_value")
_INLET_SIGNALS = ("station.level_m", "station.suction_pressure_kpa")


def _bad_signals(sensed: Sensed) -> dict[str, list[str]]:
    readings = sensed.snapshot.readings.items()
    names = [f"{name} ({reading.quality})" for name, reading in readings if reading.quality in _DISTRUSTED]
    return {"signals": names} if names else {}


class Controller:
    def __init__(self, station: Station, roster: Roster, agent_id: int) -> None:
        self._station, self._roster = station, roster
        self.handshake = Handshake(agent_id, station.file.control.watchdog_s)
        self.rescues = Rescues(self.handshake.answer_s)
        self.guard = Guard(station, roster)
        self.strategy = strategy_for(station)
        self.sequencer = Sequencer(station, roster, self.guard, self.strategy)
        self.tests = PumpTests(station, roster, self.strategy)
        self._nudge = Nudge(station)
        self._refused_s = self._failing_s = self._speed = 0.0
        self._ramped_at = float("-inf")

    @property
    def in_control(self) -> bool:
        return self.handshake.state == "agent"

    def step(self, inputs: Inputs, mode: Mode) -> tuple[Commands | None, list[Decision]]:
        now, elapsed_s, sensed, model, *_ = inputs
        snapshot, measured, was_in_control = sensed.snapshot, sensed.measured, self.in_control
        changing = was_in_control and self.sequencer.unsettled(now)
        self.strategy.plc_is_silent = self._nudge.silent
        doubtful = sensed.doubtful and not self.strategy.low_flow_confirmed_by_head(measured)
        if not doubtful:
            moving = changing and (self.sequencer.change is not None or not self.strategy.urgent)
            self.strategy.observe(inputs, was_in_control, moving)
        self.rescues.observe(now, snapshot, was_in_control, self.strategy.urgent)
        self._nudge.observe(elapsed_s, snapshot, self.guard.setting if was_in_control else None)
        at_rest = not was_in_control and self._plc_at_rest(now, elapsed_s, sensed)
        handshake = self.handshake.step(now, snapshot, mode, self._obstacle(sensed), at_rest)
        refused = bool(self.in_control and self.guard.refused and self.guard.held_back)
        decisions = self.tests.step(
            inputs, ControlStatus(mode == "advise", self.in_control and was_in_control, changing, refused)
        )
        if self.in_control and not was_in_control:
            self.sequencer.take_over(now, measured, model)
            decisions.append(Decision("take_over"))
        elif self.in_control and not self.handshake.paused and (changing or not doubtful):
            request, switches = self.sequencer.step(now, elapsed_s, measured, model, self.tests.regime)
            decisions += switches
            self.guard.review(self._nudge.applied_to(request), model, measured, elapsed_s)
        elif was_in_control and not self.in_control:
            decisions.append(
                Decision("hand_back", detail={"cause": self.handshake.reason} | _bad_signals(sensed))
            )
        # While the process is served, a refusal counts for a tenth: the last setting does little harm.
        waited_s = elapsed_s if self.strategy.urgent else elapsed_s / 10
        refused = bool(self.guard.refused) and (self.guard.held_back or self.strategy.urgent)
        self._refused_s = max(self._refused_s + (waited_s if refused else -elapsed_s / 4), 0.0)
        self._failing_s = self._failing_s + elapsed_s if self._failing(measured) else 0.0
        if not self.in_control:
            self._refused_s = self._failing_s = 0.0
        return self.guard.issue(snapshot, measured, handshake, self.in_control), decisions

    def release_control(
        self, now: float, snapshot: Snapshot, measured: Measured, reason: str
    ) -> Commands | None:
        """Gives the station back outside `step`: as the agent stops, or when sensing or control has failed."""
        handshake = self.handshake.release(now, snapshot, reason)
        return self.guard.issue(snapshot, measured, handshake, in_control=False)

    def _failing(self, measured: Measured) -> bool:
        """Whether the process suffers while some pump is not doing all that it could."""
        if not self.strategy.urgent or self.strategy.must_stop:
            return False
        return any(
            state.remote
            and not (state.fault or state.drawn_down)
            and self._roster.in_service(pump.id)
            and not pump.flat_out(state.speed or 0.0)
            for pump, state in zip(self._station.pumps, measured.pumps.values(), strict=True)
        )

    def _obstacle(self, sensed: Sensed) -> str | None:
        """What stops the agent from controlling, as a key of the alarm catalogue's terms."""
        measured = sensed.measured
        if sensed.plc_stopped:
            return "plc_stopped"
        if self.rescues.locked_out:
            return "locked_out"
        if self._inputs_missing(sensed):
            return "bad_inputs"
        if sensed.implausible:
            return "implausible"
        if unfit := self.strategy.obstacle(sensed):
            return unfit
        usable = [name for name in self._roster.usable(measured) if measured.pumps[name].remote]
        if not usable and not any(state.running or state.drawn_down for state in measured.pumps.values()):
            return "no_pumps"
        if self._nudge.unanswered:
            return "no_response"
        if self._failing_s >= FAILING_S:
            return "not_coping"
        return "guard_refuses" if self._refused_s >= REFUSED_S else None

    def _inputs_missing(self, sensed: Sensed) -> bool:
        measured, readings, source = sensed.measured, sensed.snapshot.readings, self._station.source
        needed: list[object] = []
        if source.min_level_m is not None and "station.level_m" in readings:
            needed.append(measured.level_m)
        if source.inlet_head_m is not None and not readings.keys().isdisjoint(_INLET_SIGNALS):
            needed.append(measured.source_m)
        isolated = self._roster.isolated_pumps
        for pump in self._station.in_service:
            if pump.id not in isolated:
                state = measured.pumps[pump.id]
                needed += [state.speed, state.remote]
                needed += [state.level_m] if f"{pump.id}.level_m" in readings else []
                if state.fault is None and f"{pump.id}.fault" in readings:
                    return True
        return None in needed or not self.strategy.can_control(measured)

    def _plc_at_rest(self, now: float, elapsed_s: float, sensed: Sensed) -> bool:
        """Control is not taken in the middle of one of the PLC's own starts or stops, or during a doubt."""
        measured, confirm_s = sensed.measured, self._station.file.control.confirm_s
        speeds = measured.speeds or {}
        before, self._speed = self._speed, sum(speeds.values())
        # A PI loop at rest moves a VFD by far less than the tolerance in a second, and a ramp by more.
        if abs(before - self._speed) > SPEED_TOLERANCE * elapsed_s * len(speeds) + 0.005:
            self._ramped_at = now
        return (
            all(self._station.by_id[name].at_speed(speed) for name, speed in speeds.items())
            and not any(state.ramping for state in measured.pumps.values())
            and now - self._roster.last_change > confirm_s
            and now - self._ramped_at > confirm_s / 3
            and not sensed.doubtful
        )
