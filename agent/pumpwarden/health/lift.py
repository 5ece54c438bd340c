"""Findings from fill and draw: a pump that loses flow, a partly blocked main, and water that comes back."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import Annotated

from pumpwarden.health.draws import Change, Draws
from pumpwarden.health.evidence import Finding, Indication, PumpEvidence, Record
from pumpwarden.health.limits import DEAD_BAND, SURE_SIGMAS
from pumpwarden.sensing.levelmeter import Backflow, Draw
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S

PERSISTS_S = 8 * 3600.0
FRESH_S = 3 * DAY_S  # A pump that has not run for longer is not compared with the others.
LOAD_DOUBT_PCT = LEAD_PCT = 2.0
# Water comes back if at least this share of a run's volume does, after this many stops over most of a day.
BACK_SHARE, LEAST_STOPS, JUDGED_STOPS, STOP_EVERY_S = 0.035, 12, 24, 3600.0
STOPS_KEPT, EVEN_STOPS, EVEN_FALLS = 96, 72, 0.02


class LiftWatch(Stateful):
    draws: Annotated[Draws, Saved()]
    _stops: Annotated[dict[str, list[list[float]]], Saved(per_pump=True)]

    def __init__(self, station: Station, record: Record) -> None:
        self._station, self._record, self.draws = station, record, Draws(station)
        self._stops = {pump.id: [] for pump in station.pumps}

    def add(self, found: Draw | Backflow) -> None:
        if isinstance(found, Draw):
            self.draws.add(found)
            return
        stops = self._stops[found.pump]
        if found.pumped_m3 > 0 and (not stops or found.time - stops[-1][0] >= STOP_EVERY_S):
            stops.append([found.time, round(found.volume_m3, 3), round(found.pumped_m3, 3)])
            del stops[:-STOPS_KEPT]

    def indications(self, time: float) -> Iterator[Indication]:
        self.draws.refresh(time)
        changes = {name: found.change for name, found in self.draws.conditions.items() if found.change}
        fresh = {n: change for n, change in changes.items() if time - self.draws.conditions[n].time < FRESH_S}
        yield Indication("main_blocked", None, self._main(fresh), PERSISTS_S)
        yield Indication("check_valve", None, self._drains_back(time) or self._leaks(fresh))
        for name in self.draws.conditions:
            if name in changes:
                peers = [each for other, each in fresh.items() if other != name]
                yield Indication("degradation", name, self._own(name, changes[name], peers), PERSISTS_S)
            else:  # There is no baseline for its present speed and instruments.
                yield Indication("degradation", name, None, recovery_s=0.0)

    def evidence(self, pump_id: str) -> PumpEvidence | None:
        found, limit_pct = self.draws.conditions.get(pump_id), self._station.file.health.flow_drop_pct
        if found is None or found.change is None:
            return found and PumpEvidence(found.as_found)
        flow, more_pct = found.change.flow, found.change.specific_energy_pct
        return PumpEvidence(
            found.as_found,
            found.change.baseline_at,
            flow_pct=flow.value,
            more_energy_pct=None if more_pct is None else flow._replace(value=more_pct),
            rules_out_wear=flow.value > -limit_pct and flow.sigma < limit_pct / 2,
        )

    def _beyond(self, loss_pct: float, sigma: float, code: str, pump: str | None = None) -> bool:
        limit = self._station.file.health.flow_drop_pct
        if self._record.find(code, pump):
            return loss_pct > DEAD_BAND * limit
        return loss_pct > limit and loss_pct > SURE_SIGMAS * sigma

    def _main(self, changes: dict[str, Change]) -> Finding | None:
        """A gauge shows a blocked main as more head. Without one, it is the flow that all pumps have lost."""
        if gauged := [change for change in changes.values() if change.main_flow_pct is not None]:
            loss_pct = -statistics.fmean(change.main_flow_pct or 0.0 for change in gauged)
            facts = {"ground": "gauge", "head": statistics.fmean(change.main_m or 0.0 for change in gauged)}
        elif len(changes) > 1:
            loss_pct, facts = min(-change.flow.value for change in changes.values()), {}
        else:
            return None
        sigma = min(change.flow.sigma for change in changes.values())
        found = self._beyond(loss_pct, sigma, "main_blocked")
        return Finding("main_blocked", None, facts | {"flow": loss_pct}) if found else None

    def _own(self, name: str, change: Change, peers: list[Change]) -> Finding | None:
        loss_pct, gauged = -change.flow.value, change.main_m is not None
        own_pct = loss_pct - (
            0.0 if gauged else max(min((-peer.flow.value for peer in peers), default=0.0), 0.0)
        )
        # The whole loss counts if most of it is the pump's own, since the rest is too little for a blocked main.
        limit = self._station.file.health.flow_drop_pct
        counted_pct = loss_pct if own_pct > DEAD_BAND * limit and own_pct > loss_pct / 2 else own_pct
        if not self._beyond(counted_pct, change.flow.sigma, "degradation", name):
            return None
        before = self._record.find("degradation", name)
        # A loss that came suddenly keeps that mark for as long as its finding stands.
        sudden = change.sudden or bool(before and before.facts["sudden"])
        cause = _cause(change, sudden) if peers or gauged else "pump_or_main"
        if cause.startswith("rag") and not self._station.well:  # Clean water has no rags.
            cause = "clogging"
        facts = {
            "ground": "draw",
            "flow": -loss_pct,
            "loss": loss_pct,
            "limit": limit,
            "power": change.load_pct,
        }
        return Finding("degradation", name, facts | {"cause": cause, "sudden": sudden})

    def _leaks(self, changes: dict[str, Change]) -> Finding | None:
        """A steady leak looks like inflow, and stops when its own pump runs. So that pump seems to have gained."""
        for name, change in changes.items():
            gain_pct = change.flow.value
            # The others gain a little too, since the leak relieves the main.
            leads = all(
                gain_pct > peer.flow.value + LEAD_PCT for other, peer in changes.items() if other != name
            )
            leak_m3h = self.draws.conditions[name].flow_m3h * gain_pct / (100 + gain_pct)
            sure = self._beyond(gain_pct / DEAD_BAND, change.flow.sigma / DEAD_BAND, "check_valve")
            if sure and leads and change.night_m3h > leak_m3h / 2 and self._station.well:
                return Finding("check_valve", name, {"flow": leak_m3h})
        return None

    def _drains_back(self, time: float) -> Finding | None:
        """The pump is named if water comes back after its stops alone."""
        share = BACK_SHARE * (DEAD_BAND if self._record.find("check_valve") else 1.0)
        # An upstream station's starts and stops make the level jump up and down equally often.
        falls = [gained < -BACK_SHARE / 2 * run for stops in self._stops.values() for _, gained, run in stops]
        even = len(falls) >= EVEN_STOPS and statistics.fmean(falls) <= EVEN_FALLS
        jumps_m3, back = [], {}
        for name, kept in self._stops.items():
            stops = kept[-JUDGED_STOPS:]
            if (
                len(stops) >= LEAST_STOPS
                and stops[-1][0] - stops[0][0] >= 0.8 * DAY_S
                and time - stops[-1][0] < FRESH_S
            ):
                _, volumes_m3, pumped_m3 = map(list, zip(*stops, strict=True))
                (low_m3, usual_m3, high_m3), limit_m3 = (
                    statistics.quantiles(volumes_m3),
                    share * statistics.median(pumped_m3),
                )
                jumps_m3.append(high_m3)
                # A slow log catches the jump at only some stops. That is enough if the inflow is even.
                if (low_m3 > 0 and usual_m3 > limit_m3) or (even and high_m3 > limit_m3):
                    back[name] = high_m3
        if not back:
            return None
        facts = {"ground": "drain_back", "volume": max(back.values()), "pumps": ", ".join(back)}
        alone = len(back) == 1 and len(jumps_m3) > 1 and sorted(jumps_m3)[-2] < max(jumps_m3) / 3
        return Finding("check_valve", min(back) if alone else None, facts)

    def forget(self, pump_id: str) -> None:
        self.draws.forget(pump_id)
        self._stops[pump_id] = []


def _cause(change: Change, sudden: bool) -> str:
    """A rag drags on the impeller or chokes it, and so moves the load. Worn clearances hardly do."""
    if change.load_pct is None:
        return "rag_likely" if sudden else "wear_likely"
    choked_pct, leaking_pct = change.usual_load_pct
    drags = change.load_pct > max(leaking_pct, 0.0) + LOAD_DOUBT_PCT
    chokes = sudden and change.load_pct < min((choked_pct + leaking_pct) / 2, -LOAD_DOUBT_PCT / 2)
    return "ragging" if drags or chokes else "wear"
