"""What a flow meter shows: which losses are sure, and which are the pump's own and not an instrument's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Annotated, NamedTuple

from pumpwarden.health.condition import Estimate, PumpCondition
from pumpwarden.health.diagnosis import cause_of, shared_loss
from pumpwarden.health.evidence import PERSISTS_S, Finding, Indication, PumpEvidence, Record
from pumpwarden.health.forecast import Day
from pumpwarden.health.limits import DEAD_BAND, Breach, against_baseline, against_sheet
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import DAY_S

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


def metered_evidence(found: PumpCondition) -> PumpEvidence:
    if not found.has_baseline:
        return PumpEvidence(found.as_found)
    known = PumpEvidence(found.as_found, found.evidence.baseline_at, flow_pct=found.flow_change_pct)
    if not found.evidence.has_power:
        return known
    return known._replace(
        efficiency_points=-found.wear_points.value,
        power_pct=found.power_change_pct,
        more_energy_pct=Estimate._make(100 * each / found.efficiency_pct for each in found.wear_points),
    )


class MeterWatch(Stateful):
    _run_at_onset: Annotated[dict[str, dict[str, float]], Saved()]
    """For each suspected pump, how long the others had run when the suspicion began."""

    def __init__(self, station: Station, record: Record) -> None:
        self._station, self._record = station, record
        self._run_at_onset = {}

    def indications(self, facts: Facts) -> Iterator[Indication]:
        valve = facts.valve
        yield Indication("check_valve", None, valve and Finding("check_valve", valve[0], {"flow": valve[1]}))
        if self._record.find("check_valve"):  # It explains whatever looked like drift.
            yield Indication("instrument_drift", None, None, recovery_s=0.0)
        else:
            yield Indication("instrument_drift", None, None if valve else self._instrument(facts))
        for name in facts.conditions:
            yield self._degradation(self._station.by_id[name], facts)

    def _instrument(self, facts: Facts) -> Finding | None:
        """All pumps worse together, or any pump much better than it was: neither is how pumps wear."""
        limit = self._station.file.health.early_warning_points * (
            DEAD_BAND if self._record.find("instrument_drift") else 1.0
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

    def _breach(self, pump: Pump, facts: Facts, shared: float, raised: bool) -> Breach | None:
        found, time = facts.conditions[pump.id], facts.time
        recent = islice(reversed(facts.days[pump.id]), 45)
        weeks_ago = [day.wear_points for day in recent if 10 * DAY_S < time - day.time < 45 * DAY_S]
        by_sheet = against_sheet(self._station, pump, found, shared, time, raised)
        by_baseline = against_baseline(
            self._station, found, shared, sum(weeks_ago) / (len(weeks_ago) or 1), time, raised
        )
        return by_sheet if by_sheet and (by_sheet.severe or not by_baseline) else by_baseline

    def _degradation(self, pump: Pump, facts: Facts) -> Indication:
        name, time, found = pump.id, facts.time, facts.conditions[pump.id]
        before = self._record.find("degradation", name)
        breach = self._breach(pump, facts, 0.0, before is not None)
        if breach is None:
            self._run_at_onset.pop(name, None)
            return Indication("degradation", name, None)
        peers, awaited = self._peers(name, facts)
        shared = shared_loss(found, peers)
        if facts.valve or self._record.find("check_valve"):
            shared = max(shared, found.hydraulic_points)
        if shared and (breach := self._breach(pump, facts, shared, before is not None)) is None:
            return Indication("degradation", name, None, suspected=True)
        sigma = (found.wear_points if breach.ground == "baseline" else found.loss_points).sigma
        plain = (
            breach.ground in ("baseline", "efficiency_below")
            and breach.loss - PLAIN_SIGMAS * sigma > breach.limit
        )
        severe = breach.severe or (before is not None and before.code == "degradation_severe")
        worn = breach.ground == "baseline" or (
            found.evidence.baseline_at is not None and found.wear_points.value >= 1
        )
        evidence = {
            "ground": breach.ground,
            "loss": breach.loss,
            "limit": breach.limit,
            "cause": cause_of(self._station, pump, found, facts.level_m, time),
            "reference": "its_baseline" if worn else "its_sheet",
            "flow": found.flow_change_pct if worn else -found.flow_loss_pct.value,
            "points": -(found.wear_points if worn else found.loss_points).value,
        }
        finding = Finding("degradation_severe" if severe else "degradation", name, evidence)
        return Indication(
            "degradation", name, finding, PEER_WAIT_S if awaited else 0.0 if plain else PERSISTS_S
        )

    def _peers(self, name: str, facts: Facts) -> tuple[list[PumpCondition], bool]:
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
        have_run = [
            peer
            for other, peer in peers.items()
            if peer.evidence.run_s - at_onset.get(other, 0.0) >= PEER_RUN_S
        ]
        regular = sum(
            peer.evidence.recent_s > PEER_SHARE * found.evidence.recent_s for peer in peers.values()
        )
        hydraulic = found.hydraulic_points >= 0.5 * found.wear_points.value
        return have_run, hydraulic and len(have_run) < min(regular, 2)

    def forget(self, pump_id: str) -> None:
        self._run_at_onset.clear()
