"""Sets of pumps from a catalogue, ranked by life-cycle cost, with the reason why each of the others fails."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from pumpwarden.station.model import Pump, Station
from pumpwarden.study.catalogue import Catalogue, Offer
from pumpwarden.study.costs import DRIVES, Purchase, known_sum, money, times
from pumpwarden.study.demand import Profile
from pumpwarden.study.outcome import START_STOP_PCT, Row, outcome, percent
from pumpwarden.study.regulation import least_power
from pumpwarden.study.screening import Screen

# Sets are worked out in full, the most promising first, until this many pass or this many were tried.
ENOUGH_PASSED, MOST_TRIED = 40, 120
UNSAFE, TOO_LARGE = "cannot serve the demand safely", "too large for the low demand"
# The first estimate is rough, so a set goes to the back of the queue only for a clear fault.
CLEARLY_PCT = 2 * START_STOP_PCT


class PumpSet(NamedTuple):
    """Numbers of offers, the lead pump first. The first `drives` pumps have a drive."""

    offers: tuple[int, ...]
    drives: int

    @property
    def units(self) -> list[int]:
        """Each offer is two units: fixed, then driven."""
        return [2 * offer + (at < self.drives) for at, offer in enumerate(self.offers)]


def select(
    station: Station,
    demand: Profile,
    catalogue: Catalogue,
    progress: Callable[[float], None] = lambda share: None,
    enough: int = ENOUGH_PASSED,
) -> Row:
    search = _Search(station, demand, catalogue.offers)
    queue, tried = search.by_promise(), 0
    ranked: list[Row] = []
    for _, pump_set in queue[: max(MOST_TRIED, enough)]:
        if len(ranked) >= enough:
            break
        tried += 1
        row = search.in_full(pump_set)
        if row["sound"]:
            ranked.append(row)
        else:
            cause = TOO_LARGE if row["serves_demand"] else UNSAFE
            search.reject(pump_set.offers, pump_set.drives, cause, "; ".join(row["caveats"]))
        progress(max(len(ranked) / enough, tried / MOST_TRIED))
    for promise, pump_set in queue[tried:]:
        search.pass_over(pump_set, promise, queue[0][0][1])
    # Where a further pump never runs, the set without it comes first.
    ranked.sort(key=lambda row: (round(row[search.measure], 6), row["pumps"], row["drives"]))
    return {
        "catalogue": catalogue.name,
        "models": len(catalogue.offers),
        "ranked_by": search.measure,
        "unpriced": search.unpriced,
        "worked_out": tried,
        "ranked": [{"rank": at + 1} | row for at, row in enumerate(ranked)],
        "rejected": search.rejected,
        "additions": search.additions(),
    }


class _Search:
    def __init__(self, station: Station, demand: Profile, offers: tuple[Offer, ...]) -> None:
        self._file, self._demand, self._offers = station.file, demand, offers
        self._station, self._settings = station, station.file.study
        self._load = demand.load.coarser(60)
        self._units = [
            offer.pump(self._file, "new", drive) for offer in offers for drive in ("fixed", "variable")
        ]
        self._rough = demand.load.coarser(24)
        self._screen = Screen(station, [*self._units, *station.pumps], self._rough, demand.peak_m3h)
        self.rejected: list[Row] = []
        needs = {
            "a demand": demand.known,
            "economics.price_per_kwh": self._file.economics.mean_price_per_kwh is not None,
            "a price for every model": all(offer.spec.price is not None for offer in offers),
            f"{DRIVES} or a drive_price for every model": None not in map(self._drive_price, offers),
        }
        self.unpriced = [what for what, given in needs.items() if not given]
        self.measure = "specific_energy_kwh_m3" if self.unpriced else "life_cycle_cost"

    def _drive_price(self, offer: Offer) -> float | None:
        own = offer.spec.drive_price
        return times(self._settings.drive_cost_per_kw, offer.spec.motor_kw) if own is None else own

    def _purchase(self, pump_set: PumpSet, standby: int) -> Purchase:
        offers = [self._offers[at] for at in pump_set.offers]
        spares = [max(offers, key=lambda offer: offer.curves.best_m3h)] * standby
        price = known_sum(offer.spec.price for offer in offers + spares)
        return {"price": price, DRIVES: known_sum(map(self._drive_price, offers[: pump_set.drives]))}

    def _name(self, offers: tuple[int, ...]) -> str:
        return " + ".join(f"{count} × {self._offers[at].name}" for at, count in Counter(offers).items())

    def reject(self, offers: tuple[int, ...], drives: int | None, cause: str, reason: str) -> None:
        self.rejected.append({"name": self._name(offers), "drives": drives, "cause": cause, "reason": reason})

    def _groups(self) -> Iterator[tuple[int, ...]]:
        """Like pumps, and one lead pump with others of a second model: the fewest that give the peak."""
        most, peak_m3h = self._settings.most_pumps, self._demand.peak_m3h
        peak = f"{peak_m3h:,.0f} m³/h at {self._station.required_head_m(peak_m3h):.1f} m"
        gives = [max(self._screen.at_peak_m3h[2 * at : 2 * at + 2]) for at in range(len(self._offers))]
        for at, offer in enumerate(self._offers):
            if not gives[at]:
                low_m, high_m = (offer.curves.head(flow_m3h) for flow_m3h in offer.curves.zone_m3h[::-1])
                reason = f"it is not safe at the peak, {peak}; its zone gives {low_m:.1f} to {high_m:.1f} m"
                self.reject((at,), None, "unfit for the peak head", reason)
        able = [at for at, flow_m3h in enumerate(gives) if flow_m3h]
        pairs = [((lead,), rest) for lead, rest in permutations(able, 2)] if most > 1 else []
        for lead, rest in [((), at) for at in able] + pairs:
            head_start_m3h, room = sum(gives[at] for at in lead), most - len(lead)
            fewest = max(1, math.ceil((peak_m3h - head_start_m3h) / gives[rest] - 1e-3))
            if fewest > room:
                reason = f"it gives {head_start_m3h + room * gives[rest]:,.0f} m³/h, and the peak is {peak}"
                self.reject(lead + (rest,) * room, None, "too small for the peak", reason)
            # One more like pump may suit the low demand better, since each can then be slowed further.
            for count in range(fewest, min(fewest + (not lead), room) + 1):
                yield lead + (rest,) * count

    def _promise(self, units: list[int], purchase: Purchase) -> tuple[str, float]:
        """The likely fault, which is empty for none and so sorts first, and the likely cost or energy."""
        energy_kwh, too_large_pct, unserved_pct = self._screen.estimate(units)
        yearly_kwh = energy_kwh * self._settings.hours_per_year / self._rough.total_hours
        costs = money(self._settings, purchase, times(self._file.economics.mean_price_per_kwh, yearly_kwh))
        measure = yearly_kwh if self.unpriced else costs["life_cycle_cost"] or 0.0
        fault = UNSAFE if unserved_pct > CLEARLY_PCT else TOO_LARGE if too_large_pct > CLEARLY_PCT else ""
        return fault, measure if math.isfinite(energy_kwh) else math.inf

    def by_promise(self) -> list[tuple[tuple[str, float], PumpSet]]:
        sets = (PumpSet(offers, drives) for offers in self._groups() for drives in range(len(offers) + 1))
        distinct = {tuple(sorted(pump_set.units)): pump_set for pump_set in sets}.values()
        standby = self._settings.standby_pumps
        return sorted((self._promise(each.units, self._purchase(each, standby)), each) for each in distinct)

    def pass_over(self, pump_set: PumpSet, promise: tuple[str, float], first: float) -> None:
        cause, measure = promise
        if cause:
            fault = "has no safe setting" if cause == UNSAFE else "starts and stops"
            reason = f"by the first estimate it {fault} for over {CLEARLY_PCT:g} % of the time"
        else:
            cause, what = ("takes more energy", "energy") if self.unpriced else ("costs more", "cost")
            excess = percent(100 * (measure / first - 1)) if 0 < first < math.inf else "somewhat"
            reason = f"by the first estimate its {what} is {excess} above the best; not worked out in full"
        self.reject(pump_set.offers, pump_set.drives, cause, reason)

    def _worked(self, pumps: list[Pump], name: str, purchase: Purchase) -> Row:
        way = least_power(Station(self._file, tuple(pumps)), "set", name)
        row = outcome(replace(way, purchase=purchase), self._load, known=self._demand.known)
        return {key: value for key, value in row.items() if key not in ("key", "how")}

    def in_full(self, pump_set: PumpSet) -> Row:
        pumps = [replace(self._units[unit], id=f"P{at + 1}") for at, unit in enumerate(pump_set.units)]
        purchase = self._purchase(pump_set, self._settings.standby_pumps)
        counts = {"pumps": len(pumps), "drives": pump_set.drives}
        return self._worked(pumps, self._name(pump_set.offers), purchase) | counts

    def additions(self) -> list[Row]:
        """The station as it is, which costs nothing more, and the most promising single pumps to add to it."""
        own = list(self._station.pumps)
        rows = [self._worked(own, "The station as it is", {}) | {"drives": None}]
        if len(own) > 5:  # The mixes to try double with each pump.
            return rows
        own_units = [len(self._units) + at for at in range(len(own))]
        sets = [PumpSet((at,), drives) for at in range(len(self._offers)) for drives in (0, 1)]
        sets.sort(key=lambda each: self._promise(own_units + each.units, self._purchase(each, 0)))
        for each in sets[:5]:
            added = replace(self._units[each.units[0]], id=max(self._station.by_id, key=len) + "+")
            row = self._worked([*own, added], f"Add {self._name(each.offers)}", self._purchase(each, 0))
            rows.append(row | {"drives": each.drives})
        return rows[:1] + sorted(rows[1:], key=lambda row: (not row["sound"], row[self.measure] or math.inf))
