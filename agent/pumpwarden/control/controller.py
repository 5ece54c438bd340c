"""One station's control: the handshake, the strategy, the sequencer and the guard, stepped together."""

from __future__ import annotations

from pumpwarden.control.decisions import Decision
from pumpwarden.control.guard import Commands, Guard
from pumpwarden.control.handshake import Handshake
from pumpwarden.control.roster import Roster
from pumpwarden.control.sequencer import Sequencer
from pumpwarden.control.strategies import strategy_for
from pumpwarden.control.strategies.base import Inputs
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.plausibility import contradictory
from pumpwarden.station.model import Station
from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Snapshot

# Control is handed back after the guard has refused for this long, or the process has suffered for this long.
REFUSED_S, FAILING_S = 60.0, 180.0
# Shares of the greatest and the least speed at which a pump counts as having reached them.
FLAT_OUT, AT_SPEED = 0.97, 0.98
# Meters are damped, so they may disagree this long after a change without being wrong.
CONTRADICTION_S = 12.0


class Controller:
    def __init__(self, station: Station, roster: Roster, agent_id: int) -> None:
        self._station = station
        self.handshake = Handshake(agent_id)
        self.guard = Guard(station, roster)
        self.strategy = strategy_for(station)
        self.sequencer = Sequencer(station, roster, self.guard, self.strategy)
        self._roster = roster
        self._refused_s = self._failing_s = self._contradiction_s = 0.0
        self._doubtful = False

    @property
    def in_control(self) -> bool:
        return self.handshake.state == "agent"

    @property
    def implausible(self) -> bool:
        return self._contradiction_s >= CONTRADICTION_S

    def step(self, inputs: Inputs, snapshot: Snapshot, mode: Mode) -> tuple[Commands | None, list[Decision]]:
        now, elapsed_s, measured, model, _ = inputs
        was_in_control = self.in_control
        # Keep the last verdict while inputs are missing.
        if (verdict := contradictory(model, measured)) is not None:
            self._doubtful = verdict
        doubtful = self._doubtful
        self._contradiction_s = min(
            max(self._contradiction_s + (elapsed_s if doubtful else -elapsed_s), 0.0), 3 * CONTRADICTION_S
        )
        changing = was_in_control and self.sequencer.unsettled(now)
        if not doubtful:
            self.strategy.observe(
                inputs, changing and (self.sequencer.change is not None or not self.strategy.urgent)
            )
        handshake = self.handshake.step(
            now, snapshot, mode, self._obstacle(snapshot, measured), self._plc_at_rest(measured)
        )
        decisions = []
        if self.in_control and not was_in_control:
            self.sequencer.take_over(now, measured, model)
            decisions.append(Decision("take_over"))
        elif self.in_control and not self.handshake.paused and (changing or not doubtful):
            request, decisions = self.sequencer.step(now, elapsed_s, measured, model)
            self.guard.review(request, model, measured, elapsed_s)
        elif was_in_control and not self.in_control:
            decisions.append(Decision("hand_back", detail={"cause": self.handshake.reason}))
        # While the process is served, a refusal counts for a tenth: the last setting does little harm.
        waited_s = elapsed_s if self.strategy.urgent else elapsed_s / 10
        self._refused_s = max(self._refused_s + (waited_s if self.guard.refused else -elapsed_s / 4), 0.0)
        self._failing_s = self._failing_s + elapsed_s if self._failing(measured) else 0.0
        if not self.in_control:
            self._refused_s = self._failing_s = 0.0
        return self.guard.issue(snapshot, measured, handshake, self.in_control), decisions

    def release_control(self, snapshot: Snapshot, measured: Measured) -> Commands | None:
        """Gives the station back as the agent stops."""
        ours = snapshot.value("plc.owner") == self.handshake.agent_id
        return self.guard.issue(snapshot, measured, {"agent.id": 0.0} if ours else {}, in_control=False)

    def _failing(self, measured: Measured) -> bool:
        """Whether the process suffers while some pump is not doing all that it could."""
        if not self.strategy.urgent or self.strategy.must_stop:
            return False
        return any(
            state.remote
            and not state.fault
            and self._roster.in_service(pump.id)
            and (state.speed or 0.0) < FLAT_OUT * pump.max_speed
            for pump, state in zip(self._station.pumps, measured.pumps.values(), strict=True)
        )

    def _obstacle(self, snapshot: Snapshot, measured: Measured) -> str | None:
        needed: list[object] = []
        if self._station.source.min_level_m is not None and "station.level_m" in snapshot.readings:
            needed.append(measured.level_m)
        for pump in self._station.in_service:
            if pump.id in self._roster.isolated_pumps:
                continue
            state = measured.pumps[pump.id]
            needed += [state.speed, state.remote]
            if f"{pump.id}.fault" in snapshot.readings:
                needed.append(state.fault)
        if None in needed or not self.strategy.can_control(measured):
            return "bad_inputs"
        if self.implausible:
            return "implausible"
        if self._failing_s >= FAILING_S:
            return "not_coping"
        return "guard_refuses" if self._refused_s >= REFUSED_S else None

    def _plc_at_rest(self, measured: Measured) -> bool:
        """Control is not taken in the middle of one of the PLC's own starts or stops."""
        speeds = measured.speeds or {}
        return all(
            speed >= AT_SPEED * self._station.by_id[name].min_speed for name, speed in speeds.items()
        ) and (self._roster.now - self._roster.last_change > self._station.file.control.confirm_s)
