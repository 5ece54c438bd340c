"""The form in which every method of judging pumps hands its evidence to the arbiter."""

from __future__ import annotations

from typing import Annotated, Any, Literal, NamedTuple

from pumpwarden.health.condition import Estimate
from pumpwarden.health.tolerance import AsFound
from pumpwarden.state import Pumps, Saved, Stateful
from pumpwarden.station.times import DAY_S

# From the strongest evidence to the weakest.
Method = Literal["flow_meter", "pump_test", "fill_and_draw", "power", "system_curve", "review"]

PERSISTS_S = DAY_S / 2
# Clogging by rags comes and goes, so a finding stands until its cause has been absent for days.
RECOVERY_S = 3 * DAY_S


class Finding(NamedTuple):
    """The code and facts of an alarm."""

    code: str
    pump: str | None
    facts: dict[str, Any]


class Indication(NamedTuple):
    """What one method sees now of one kind of fault, in one pump or, with no `pump`, in the station.

    `found` becomes a finding once it has been there for `wait_s`, and ends once it has been None for `recovery_s`.
    `suspected` starts the wait before there is anything to find.
    """

    code: str
    pump: str | None
    found: Finding | None
    wait_s: float = PERSISTS_S
    recovery_s: float = RECOVERY_S
    suspected: bool = False


class PumpEvidence(NamedTuple):
    """What one method has measured of one pump. What it cannot measure is None.

    The changes are since `baseline_at`, at the same duty. `more_energy_pct` is the rise in energy for the same water.
    `rules_out_wear` says that the method is exact enough to have found wear, had there been any.
    """

    as_found: AsFound
    baseline_at: float | None = None
    efficiency_points: float | None = None
    flow_pct: float | None = None
    power_pct: float | None = None
    more_energy_pct: Estimate | None = None
    rules_out_wear: bool = True


class Record(Stateful):
    """One method's findings, and the times at which its timers started. Only the arbiter writes to it."""

    findings: Annotated[list[Finding], Saved()]
    since: Annotated[dict[str, float], Saved()]

    def __init__(self) -> None:
        self.findings, self.since = [], {}

    def find(self, code: str, pump: str | None = None) -> Finding | None:
        """A code includes its severe form. With no `pump`, a finding about any pump will do."""
        return next((f for f in self.findings if f.code.startswith(code) and pump in (None, f.pump)), None)

    def restored(self, pumps: Pumps) -> None:
        self.findings = [f for f in self.findings if pumps is None or f.pump in (None, *pumps)]
