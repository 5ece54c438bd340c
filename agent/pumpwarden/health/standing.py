"""Findings, and the timers that keep them from coming and going."""

from __future__ import annotations

from typing import Any, NamedTuple

from pumpwarden.health.estimator import DAY_S

PERSISTS_S = DAY_S / 2
# Clogging by rags comes and goes, so a finding stands until its cause has been absent for days.
RECOVERY_S = 3 * DAY_S


class Finding(NamedTuple):
    """The code and facts of an alarm."""

    code: str
    pump: str | None
    facts: dict[str, Any]


class Standing:
    """The findings of one way of judging pumps."""

    def __init__(self) -> None:
        self.findings: list[Finding] = []
        self._since: dict[str, float] = {}

    def standing(self, prefix: str, pump: str | None = None) -> Finding | None:
        return next((f for f in self.findings if f.code.startswith(prefix) and pump in (None, f.pump)), None)

    def suspects(self, pump_id: str) -> bool:
        """Whether a loss has been seen, and is not yet sure enough for a finding."""
        return f"suspect {pump_id}" in self._since and not self.standing("degradation", pump_id)

    def _persists(self, what: str, present: bool, time: float, needed_s: float = PERSISTS_S) -> bool:
        if not present:
            self._since.pop(what, None)
            return False
        return time - self._since.setdefault(what, time) >= needed_s

    def _lasting(
        self,
        code: str,
        found: Finding | None,
        time: float,
        pump: str | None = None,
        needed_s: float = PERSISTS_S,
    ) -> Finding | None:
        """`found` once it has lasted, or else what stood before. `pump` gives that pump timers of its own."""
        key = code if pump is None else f"suspect {pump}"
        before, lasted = self.standing(code, pump), self._persists(key, found is not None, time, needed_s)
        if self._persists(f"no {key}", found is None, time, RECOVERY_S):
            return None
        return found if found and (before or lasted) else before

    def forget(self, pump_id: str) -> None:
        """After its overhaul. A finding about all pumps rested on this one too."""
        self._since.pop(f"suspect {pump_id}", None)
        self.findings = [finding for finding in self.findings if finding.pump not in (pump_id, None)]

    def dump(self) -> dict[str, Any]:
        return {"findings": list(self.findings), "since": dict(self._since)}

    def restore(self, saved: dict[str, Any], pumps: list[str]) -> None:
        """Only `pumps` are taken over."""
        self._since = saved["since"]
        self.findings = [Finding(*finding) for finding in saved["findings"] if finding[1] in (None, *pumps)]
