"""Turns the pumps' conditions into findings: which losses are sure, have lasted, and are the pump's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from pumpwarden.health.condition import PumpCondition
from pumpwarden.health.diagnosis import cause_of, shared_loss
from pumpwarden.health.estimator import DAY_S
from pumpwarden.health.forecast import Day
from pumpwarden.health.limits import DEAD_BAND, Verdict, against_baseline, against_sheet
from pumpwarden.health.standing import RECOVERY_S, Finding, Standing
from pumpwarden.station.model import Pump, Station

# A loss this far beyond its limit, in standard deviations, need not persist first.
PLAIN_SIGMAS = 4.0
PEER_WAIT_S = 2.5 * DAY_S
PEER_RUN_S = 6 * 3600.0
PEER_SHARE = 0.05


class Facts(NamedTuple):
    """All that is known when a judgement is made. `valve` is a passing check valve's pump and flow."""

    time: float
    conditions: Mapping[str, PumpCondition]
    days: Mapping[str, Sequence[Day]]
    level_m: float | None
    valve: tuple[str, float] | None


class Judge(Standing):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station = station
        self._run_at_onset: dict[str, dict[str, float]] = {}

    def judge(self, facts: Facts) -> None:
        valve, time = facts.valve, facts.time
        other = self._lasting(
            "check_valve", valve and Finding("check_valve", valve[0], {"flow": valve[1]}), time
        )
        other = other or self._lasting("instrument_drift", None if valve else self._instrument(facts), time)
        worn = (self._degradation(self._station.by_id[name], facts, other) for name in facts.conditions)
        self.findings = [finding for finding in (other, *worn) if finding is not None]

    def _instrument(self, facts: Facts) -> Finding | None:
        """All pumps worse together, or any pump much better than it was: neither is how pumps wear."""
        limit = self._station.file.health.early_warning_points * (
            DEAD_BAND if self.standing("instrument_drift") else 1.0
        )
        changes = {
            n: c.wear_points
            for n, c in facts.conditions.items()
            if c.has_baseline and c.wear_points.sigma < 1
        }
        worse = (
            list(changes)
            if len(changes) > 1 and all(change.value > limit for change in changes.values())
            else []
        )
        names = (not self._station.file.health.trust_instruments and worse) or [
            name for name, change in changes.items() if change.value < -2.5 * limit
        ]
        if not names:
            return None
        return Finding(
            "instrument_drift",
            None,
            {"pumps": ", ".join(names), "points": -sum(changes[n].value for n in names) / len(names)},
        )

    def _verdict(self, pump: Pump, facts: Facts, shared: float, raised: bool) -> Verdict | None:
        found, time = facts.conditions[pump.id], facts.time
        recent = islice(reversed(facts.days[pump.id]), 45)
        weeks_ago = [day.wear_points for day in recent if 10 * DAY_S < time - day.time < 45 * DAY_S]
        by_sheet = against_sheet(self._station, pump, found, shared, time, raised)
        by_baseline = against_baseline(
            self._station, found, shared, sum(weeks_ago) / (len(weeks_ago) or 1), time, raised
        )
        return by_sheet if by_sheet and (by_sheet.severe or not by_baseline) else by_baseline

    def _degradation(self, pump: Pump, facts: Facts, other: Finding | None) -> Finding | None:
        name, time, found = pump.id, facts.time, facts.conditions[pump.id]
        before = self.standing("degradation", name)
        verdict = self._verdict(pump, facts, 0.0, before is not None)
        lasted = self._persists(f"suspect {name}", verdict is not None, time)
        if verdict is None:
            self._run_at_onset.pop(name, None)
        witnesses, awaited = self._witnesses(name, facts) if verdict else ([], False)
        shared = shared_loss(found, witnesses)
        if facts.valve or (other and other.code == "check_valve"):
            shared = max(shared, found.hydraulic_points)
        if verdict and shared:
            verdict = self._verdict(pump, facts, shared, before is not None)
        recovered = self._persists(f"well {name}", verdict is None, time, RECOVERY_S)
        if verdict is None:
            return None if recovered else before
        sigma = (found.wear_points if verdict.ground == "baseline" else found.loss_points).sigma
        plain = (
            verdict.ground in ("baseline", "efficiency_below")
            and verdict.loss - PLAIN_SIGMAS * sigma > verdict.limit
        )
        if not before and (awaited or not (lasted or plain)):
            return None
        severe = verdict.severe or (before is not None and before.code == "degradation_severe")
        worn = verdict.ground == "baseline" or (
            found.evidence.baseline_at is not None and found.wear_points.value >= 1
        )
        evidence = {
            "ground": verdict.ground,
            "loss": verdict.loss,
            "limit": verdict.limit,
            "cause": cause_of(self._station, pump, found, facts.level_m, time),
            "reference": "its_baseline" if worn else "its_sheet",
            "flow": found.flow_change_pct if worn else -found.flow_loss_pct.value,
            "points": -(found.wear_points if worn else found.loss_points).value,
        }
        return Finding("degradation_severe" if severe else "degradation", name, evidence)

    def _witnesses(self, name: str, facts: Facts) -> tuple[list[PumpCondition], bool]:
        """The pumps that have run since this one fell under suspicion, and whether more are worth waiting for.

        Lost flow may be the meter's fault. Pumps that run regularly will soon show whether it is.
        """
        if self._station.file.health.trust_instruments:
            return [], False
        found = facts.conditions[name]
        peers = {
            other: peer
            for other, peer in facts.conditions.items()
            if other != name and peer.evidence.baseline_at
        }
        at_onset = self._run_at_onset.setdefault(
            name, {other: peer.evidence.run_s for other, peer in peers.items()}
        )
        witnesses = [
            peer
            for other, peer in peers.items()
            if peer.evidence.run_s - at_onset.get(other, 0.0) >= PEER_RUN_S
        ]
        regular = sum(
            peer.evidence.recent_s > PEER_SHARE * found.evidence.recent_s for peer in peers.values()
        )
        hydraulic = found.hydraulic_points >= 0.5 * found.wear_points.value
        patient = facts.time - self._since[f"suspect {name}"] < PEER_WAIT_S
        return witnesses, hydraulic and patient and len(witnesses) < min(regular, 2)

    def forget(self, pump_id: str) -> None:
        super().forget(pump_id)
        self._run_at_onset.clear()

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"run_at_onset": dict(self._run_at_onset)}

    def restore(self, saved: dict[str, Any], pumps: list[str]) -> None:
        super().restore(saved, pumps)
        self._run_at_onset = saved["run_at_onset"]
