"""The handshake with the PLC: who is in control, and when the agent asks for it or gives it back."""

from __future__ import annotations

import math
from typing import Literal

from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Snapshot

State = Literal["plc", "claiming", "agent", "releasing"]

# A fault this short only pauses the writes. It is well inside the PLC's watchdog time.
GRACE_S = 3.0
# All must be well for this long before control is claimed: at first, and after each further failure.
# The failures are forgotten once control has lasted for twice the longest wait.
WAITS_S = (2.0, 30.0, 60.0, 300.0, 1800.0)
# Consumers notice these failures, and the agent's own choice of pumps may bring them back.
COUNT_TWICE = ("implausible", "not_coping", "guard_refuses")
HEARTBEAT_WRAP = 32_000
# Reasons that are somebody's choice or have an alarm of their own. The others stand until control is regained.
SELF_EXPLAINING = (
    "waiting",
    "mode",
    "no_permit",
    "no_link",
    "bad_inputs",
    "implausible",
    "plc_stopped",
    "locked_out",
)


class Handshake:
    def __init__(self, agent_id: int, watchdog_s: float) -> None:
        self.agent_id = agent_id
        self.answer_s = watchdog_s + GRACE_S
        """The time that the PLC is given to answer a claim or a release."""
        self.unanswered = False
        """Whether the PLC still names this agent as owner, after its release and its watchdog."""
        self._released_at: float | None = None
        self.state: State = "plc"
        self.reason = "waiting"
        """Why the agent is not in control: a key of the alarm catalogue's terms."""
        self.passing_fault: str | None = None
        """Why it last handed back, if that may be over before its own alarm's delay is."""
        self.handed_back_at = 0.0
        self.paused = False
        self._since, self._began = 0.0, math.inf
        self._ready_since: float | None = None
        self._obstacle_since: float | None = None
        self._failures = 0
        self._beat = 0

    def step(
        self, now: float, snapshot: Snapshot, mode: Mode, obstacle: str | None, at_rest: bool
    ) -> dict[str, float]:
        """The handshake signals to write. `obstacle` names what stops the agent from controlling."""
        permit, owner = snapshot.flag("plc.permit"), snapshot.value("plc.owner")
        if permit is None or owner is None:
            obstacle = obstacle if obstacle == "plc_stopped" else "no_link"
        elif owner != self.agent_id or self.state in ("agent", "claiming"):
            self._released_at, self.unanswered = None, False
        elif self._released_at is None:
            self._released_at = now
        else:
            self.unanswered = now - self._released_at > self.answer_s
            obstacle = "plc_stopped" if self.unanswered else obstacle
        if self.state == "releasing":
            if owner == self.agent_id and now - self._since < self.answer_s:
                return {"agent.id": 0.0}
            self._enter("plc", now)
        refusal = "mode" if mode != "control" else "no_permit" if permit is False else None
        if obstacle == "locked_out" and mode == "control":
            refusal = obstacle
        self._began = min(self._began, now)
        if owner not in (None, 0, self.agent_id):
            # After a restart, the PLC may still name this station's last id until its watchdog expires.
            restarted = self.state == "plc" and now - self._began <= self.answer_s
            refusal = refusal or ("waiting" if restarted else "other_agent")
        elif self.state == "agent" and owner == 0:
            refusal = refusal or "plc_took_over"
        if self.state == "plc":
            return self._wait(now, refusal or obstacle, at_rest)
        if obstacle is None or self._obstacle_since is None:
            self._obstacle_since = None if obstacle is None else now
        self.paused = obstacle is not None
        if self.state == "claiming" and owner == 0 and now - self._since > self.answer_s:
            refusal = refusal or "no_answer"
        if refusal or (self._obstacle_since is not None and now - self._obstacle_since >= GRACE_S):
            return self._give_up(now, refusal or obstacle or "", owner)
        if self.paused:
            return {}
        if self.state == "claiming" and owner == self.agent_id:
            self._enter("agent", now)
        return self._heartbeat()

    def release(self, now: float, snapshot: Snapshot, reason: str) -> dict[str, float]:
        """Gives the station back at once, and gives the signals to write for that."""
        owner = snapshot.value("plc.owner")
        if self.state in ("claiming", "agent"):
            return self._give_up(now, reason, owner)
        self.reason, self._ready_since = reason, None
        return {"agent.id": 0.0} if owner == self.agent_id else {}

    def _wait(self, now: float, obstacle: str | None, at_rest: bool) -> dict[str, float]:
        if obstacle:
            self.reason, self._ready_since = obstacle, None
            return {}
        if self._ready_since is None:
            self._ready_since = now
        wait_s = WAITS_S[min(self._failures, len(WAITS_S) - 1)]
        if now - self._ready_since < wait_s or not at_rest:
            if self.reason in SELF_EXPLAINING or not self._failures:
                self.reason = "waiting"
            return {}
        self._enter("claiming", now)
        return self._heartbeat()

    def _give_up(self, now: float, reason: str, owner: float | None) -> dict[str, float]:
        if reason in ("mode", "no_permit", "locked_out"):
            self._failures = 0
        else:
            self._failures = 0 if now - self._since > 2 * WAITS_S[-1] else self._failures
            self._failures += 2 if reason in COUNT_TWICE else 1
        self.reason, self._ready_since = reason, None
        self.handed_back_at = now
        self.passing_fault = reason if reason in ("bad_inputs", "no_link") else None
        # The id register is shared, so only the agent that the PLC follows may clear it.
        ours = owner == self.agent_id
        self._enter("releasing" if ours else "plc", now)
        return {"agent.id": 0.0} if ours else {}

    def _enter(self, state: State, now: float) -> None:
        self.state, self._since, self._obstacle_since, self.paused = state, now, None, False

    def _heartbeat(self) -> dict[str, float]:
        self._beat = self._beat % HEARTBEAT_WRAP + 1
        return {"agent.id": float(self.agent_id), "agent.heartbeat": float(self._beat)}
