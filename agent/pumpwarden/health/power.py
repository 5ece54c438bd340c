"""What power alone can show, at a station with no flow meter or no head gauge.

Speed and one of flow, head and level fix a pump's duty, and the data sheet gives the power for that duty. More
power than at first is friction or a rag. Less is a pump that moves less water. Leakage through the wear rings
leaves the power at one head as it was, so without a flow meter it cannot be seen.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from pumpwarden.health.arbiter import Arbiter
from pumpwarden.health.condition import LEAST_WINDOWS, Z95, Estimate
from pumpwarden.health.diagnosis import common_loss
from pumpwarden.health.estimator import TERMS, WEAR, Estimator, basis, fit_from
from pumpwarden.health.evidence import Finding, Indication, PumpEvidence
from pumpwarden.health.limits import DEAD_BAND, SURE_SIGMAS, YEAR_S
from pumpwarden.health.tolerance import SYSTEM_DOUBT_PCT, AsFound, tolerance_of
from pumpwarden.health.windows import Window
from pumpwarden.state import Array, Pumps, Saved, Stateful
from pumpwarden.station.model import Pump, Station, balance_head_m
from pumpwarden.station.times import DAY_S

Basis = Literal["flow", "head", "level"]

BASELINE_S, BASELINE_RUN_S = 3 * DAY_S, 8 * 3600.0
# A small change must last until the other pumps have run too. One of PLAIN times the limit waits less.
PERSISTS_S, PLAIN, PLAIN_PERSISTS_S = 3 * DAY_S, 3.0, DAY_S / 2
LESS_POWER = 2.0  # A fall must be this many times the limit: a gauge that reads high looks the same.
SHARED = 0.5  # Of the limit. Where most other pumps have moved this far too, that much is not the pump's own.
FRESH_S = 3 * DAY_S
DRIFT_PCT_PER_POINT = 2.5  # On a flat curve, a gauge's drift moves the expected power more than itself.
WEEKS_KEPT = 5
MAX_SIGMA_PCT = 2.0  # Power that is known no better than this is not set against the data sheet.


class PowerWatch(Stateful):
    estimator: Annotated[Estimator, Saved()]
    basis: Annotated[Basis | None, Saved()]
    _weeks: Annotated[dict[str, list[list[float]]], Saved(per_pump=True)]

    def __init__(self, station: Station, arbiter: Arbiter) -> None:
        self._station, self._arbiter, self._record = station, arbiter, arbiter.records["power"]
        self.estimator, self.basis = Estimator(station), None
        self.evidence: dict[str, PumpEvidence] = {}
        self._weeks = {pump.id: [] for pump in station.pumps}

    def add(self, window: Window) -> bool:
        """Whether the window was of use."""
        has_flow = window.flow_m3h is not None or all(means.metered for means in window.pumps.values())
        if has_flow and window.head_estimated:
            found: Basis = "flow"
            window = self._at_own_heads(window)
        elif not has_flow and not window.head_estimated:
            found = "head"
        # In a network the controller sets the head, so the system curve says nothing of it.
        elif not has_flow and not self._station.destination.needs_head:
            found = "level"
        else:
            return False
        if found != self.basis and self.basis is not None:  # Another instrument needs another baseline.
            for name in self._weeks:
                self.forget(name)
                self._arbiter.forget(name, ["power"])
        self.basis = found
        return self.estimator.add(replace(window, flow_m3h=None, head_estimated=False)) is not None

    def _at_own_heads(self, window: Window) -> Window:
        """With the heads at which the data sheets give the metered flows."""
        pumps = {name: self._station.by_id[name] for name in window.pumps}
        speeds = {name: means.speed for name, means in window.pumps.items()}
        flows = {name: means.flow_m3h for name, means in window.pumps.items()}
        if shared := [pumps[name] for name, means in window.pumps.items() if not means.metered]:
            total_m3h = sum(flows[pump.id] for pump in shared)
            head_m = balance_head_m(shared, speeds, lambda flow, _: total_m3h - flow)
            flows |= {pump.id: pump.flow_at(speeds[pump.id], head_m) for pump in shared}
        duties = {
            name: means._replace(
                flow_m3h=flows[name], head_m=pumps[name].head_at(flows[name], means.speed), metered=False
            )
            for name, means in window.pumps.items()
        }
        return replace(window, pumps=duties)

    def _evidence_of(self, pump: Pump) -> PumpEvidence | None:
        """At the pump's usual duty."""
        evidence, own = self.estimator.evidence[pump.id], self.estimator.slices[pump.id]
        if evidence.windows < LEAST_WINDOWS or not evidence.has_power:
            return None
        speed, head_m = evidence.speed, evidence.head_m
        shape = basis(pump, evidence.flow_m3h, speed, head_m)

        def power_kw(terms: Array) -> float:
            fit = fit_from(shape, terms)
            return fit.power_factor * pump.input_power_kw(
                pump.flow_at(speed, head_m / fit.head_factor), speed
            )

        terms, covariance = self.estimator.terms[own], self.estimator.covariance[own, own]
        first = terms.copy()
        first[WEAR] = 0
        now_kw, then_kw, sheet_kw = power_kw(terms), power_kw(first), power_kw(np.zeros(TERMS))
        slopes = np.array(
            [100 * (power_kw(terms + step) / now_kw - 1) / 0.005 for step in 0.005 * np.eye(TERMS)]
        )
        sigma_pct = max(float(slopes @ covariance @ slopes), 0.0) ** 0.5
        wear_sigma_pct = max(float(slopes[WEAR] @ covariance[WEAR, WEAR] @ slopes[WEAR]), 0.0) ** 0.5
        # With no flow meter, a pump whose curve lies high within its tolerance moves more water, for more power.
        higher = (
            1 + (tolerance_of(self._station, pump).head[1] + SYSTEM_DOUBT_PCT * (self.basis == "level")) / 100
        )
        higher_kw = higher * pump.input_power_kw(pump.flow_at(speed, head_m / higher), speed)
        doubt_pct = 0.0 if self.basis == "flow" else 100 * abs(higher_kw / sheet_kw - 1)
        as_found = AsFound(
            power_pct=100 * (then_kw / sheet_kw - 1), power_doubt_pct=doubt_pct, noise_pct=Z95 * sigma_pct
        )
        change = Estimate(100 * (now_kw / then_kw - 1), wear_sigma_pct)
        as_found = as_found if sigma_pct < MAX_SIGMA_PCT else AsFound()
        if evidence.baseline_at is None:
            return PumpEvidence(as_found)
        return PumpEvidence(as_found, evidence.baseline_at, power_pct=change.value, more_energy_pct=change)

    def _refresh(self) -> None:
        self.evidence = {p.id: found for p in self._station.pumps if (found := self._evidence_of(p))}

    def indications(self, time: float) -> Iterator[Indication]:
        for name, evidence in self.estimator.evidence.items():
            due = evidence.run_s >= BASELINE_RUN_S and time - (evidence.first_at or time) >= BASELINE_S
            if due and evidence.baseline_at is None:
                self.estimator.close_baseline(name, time)
        self._refresh()
        changes = {name: change for name, found in self.evidence.items() if (change := found.more_energy_pct)}
        fresh = {
            name: change.value
            for name, change in changes.items()
            if time - (self.estimator.evidence[name].last_at or 0.0) < FRESH_S
        }
        limit = self._station.file.health.power_rise_pct
        eased = limit * (DEAD_BAND if self._record.find("instrument_drift") else 1.0)
        common, moves = None, list(fresh.values())
        moved = (common_loss(moves, eased), common_loss([-move for move in moves], LESS_POWER * eased))
        together = len(moves) > 1 and any(moved)
        if together and not self._station.file.health.trust_instruments:
            facts = {"ground": "power", "pumps": ", ".join(fresh), "power": sum(moves) / len(moves)}
            common = Finding("instrument_drift", None, facts)
        yield Indication("instrument_drift", None, common, DAY_S)
        for name, change in changes.items():
            peers = [value for other, value in fresh.items() if other != name]
            needed_s = PLAIN_PERSISTS_S if abs(change.value) > PLAIN * limit else PERSISTS_S
            yield Indication("degradation", name, self._own(name, change, peers, time), needed_s)
            weeks = self._weeks[name]
            if not weeks or time - weeks[-1][0] >= 7 * DAY_S:
                self._weeks[name] = [*weeks, [time, change.value]][-WEEKS_KEPT:]

    def _own(self, name: str, change: Estimate, peers: list[float], time: float) -> Finding | None:
        """The pump's own change of power, less an allowance for instrument drift that grows with the baseline's age."""
        settings, way = self._station.file.health, 1 if change.value > 0 else -1
        limit = settings.power_rise_pct * (1.0 if way > 0 else LESS_POWER)
        shared = common_loss([way * peer for peer in peers], SHARED * settings.power_rise_pct)
        own = way * change.value - (0.0 if settings.trust_instruments else shared)
        years = min((time - (self.estimator.evidence[name].baseline_at or time)) / YEAR_S, 2.0)
        weeks_ago = way * self._weeks[name][0][1] if self._weeks[name] else 0.0
        drift = min(DRIFT_PCT_PER_POINT * settings.drift_points_per_year * years, max(weeks_ago, 0.0))
        if self._record.find("degradation", name):
            found = own > DEAD_BAND * limit
        else:
            found = own - drift > limit and own > SURE_SIGMAS * change.sigma
        more = "mechanical_or_leak" if self.basis == "flow" else "mechanical"
        facts = {
            "ground": "power",
            "power": change.value,
            "loss": own,
            "limit": limit,
            "reference": f"same_{self.basis}",
        }
        return (
            Finding("degradation", name, facts | {"cause": more if way > 0 else "clogging"})
            if found
            else None
        )

    def forget(self, pump_id: str) -> None:
        self.estimator.start_afresh(pump_id)
        self.evidence.pop(pump_id, None)
        self._weeks[pump_id] = []

    def restored(self, pumps: Pumps) -> None:
        self._refresh()
