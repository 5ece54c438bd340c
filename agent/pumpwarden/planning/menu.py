"""The settings that a schedule chooses from: sets of pumps at fixed speeds, with their flow and power at each level.

Only settings that are nearly the cheapest way to their flow are kept. Every one is held to the guard's limits.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwarden.hydraulics.roots import edge
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import STAGING, Choice
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Pump, Station

LEVELS = 7  # At which each setting's duty is worked out.
FLOW_STEP = 1.06  # From one flow that is tried to the next.
NEARLY_BEST = 1.025  # Of the least energy for a m³ at about that flow.
MOST_SETS = 40
TWINS = 0.015  # Like pumps whose learned curves differ by less than this share stand in for each other.

Speeds = tuple[tuple[float, ...], ...]
"""For each group of twins, the speeds of those that run."""


class Site(NamedTuple):
    """The station with its storage at one level."""

    model: Station
    source_m: float | None


@dataclass(frozen=True, eq=False)
class Menu:
    """Settings are ordered by their set of pumps, and the first is that all stand.

    `counts` has a row for each set and a column for each group. Flows and powers have a row for each setting and
    a column for each of `levels_m`. A setting keeps the limits from `lowest_m` to `highest_m`.
    """

    groups: list[list[Pump]]
    settings: list[Speeds]
    set_of: NDArray[np.intp]
    counts: NDArray[np.int64]
    levels_m: Array
    flows_m3h: Array
    powers_kw: Array
    lowest_m: Array
    highest_m: Array

    @property
    def pumps(self) -> list[Pump]:
        return [pump for group in self.groups for pump in group]

    def frequencies_hz(self, setting: int, running: Collection[str]) -> dict[str, float]:
        pairs = zip(self.groups, self.settings[setting], strict=True)
        return {
            pump.id: speed * pump.nominal_hz
            for group, speeds in pairs
            for pump, speed in zip((p for p in group if p.id in running), speeds, strict=True)
        }


def build_menu(
    model: Station,
    usable: Collection[str],
    band_m: tuple[float, float],
    source_m: float | None,
    margin: Margin,
    capped: bool = True,
) -> Menu:
    """`source_m` is the level of a tank's source, where that does not move with pumping.

    Unless it is `capped`, it also has settings beyond the greatest outflow.
    """
    most_m3h = (capped and model.file.planning.max_outflow_m3h) or math.inf
    return _Builder(model, usable, band_m, source_m, margin, most_m3h).menu()


def twins(pumps: Sequence[Pump]) -> list[list[Pump]]:
    groups: list[list[Pump]] = []
    for pump in pumps:
        for group in groups:
            first = group[0]
            near = max(abs(first.head_factor - pump.head_factor), abs(first.power_factor - pump.power_factor))
            if near < TWINS and first.spec.model_copy(update={"id": pump.id}) == pump.spec:
                group.append(pump)
                break
        else:
            groups.append([pump])
    return groups


class _Builder:
    def __init__(
        self,
        model: Station,
        usable: Collection[str],
        band_m: tuple[float, float],
        source_m: float | None,
        margin: Margin,
        most_m3h: float,
    ) -> None:
        self.groups = twins([pump for pump in model.pumps if pump.id in usable])
        # Twins are given their mean curves, so that it makes no difference which of them runs.
        alike = {
            pump.id: replace(
                pump,
                head_factor=sum(each.head_factor for each in group) / len(group),
                power_factor=sum(each.power_factor for each in group) / len(group),
                most_m3h=pump.borehole.safe_yield_m3h if pump.borehole else math.inf,
            )
            for group in self.groups
            for pump in group
        }
        self._model = replace(model, pumps=tuple(alike.get(pump.id, pump) for pump in model.pumps))
        self._source_m, self._margin, self._policy = source_m, margin, STAGING[model.file.control.policy]
        self._most_m3h = min(model.source.safe_yield_m3h, most_m3h)
        self._levels_m = np.linspace(*band_m, LEVELS)
        self._sites = [self._site(level_m) for level_m in self._levels_m.tolist()]

    def _site(self, level_m: float) -> Site:
        return (
            Site(self._model.at(level_m), self._source_m) if self._model.tank else Site(self._model, level_m)
        )

    def menu(self) -> Menu:
        idle: Speeds = tuple(() for _ in self.groups)
        settings = sorted({idle, *self._worthwhile()}, key=lambda speeds: (_counts(speeds), speeds))
        sets = sorted({_counts(speeds) for speeds in settings})
        regimes = [[self._regime(speeds, site) for site in self._sites] for speeds in settings]
        spans = [self._safe_span_m(speeds, row) for speeds, row in zip(settings, regimes, strict=True)]
        return Menu(
            self.groups,
            settings,
            np.array([sets.index(_counts(speeds)) for speeds in settings]),
            np.array(sets).reshape(len(sets), -1),
            self._levels_m,
            np.array([[regime.flow_m3h for regime in row] for row in regimes]),
            np.array([[regime.power_kw for regime in row] for row in regimes]),
            *np.array(spans).T,
        )

    def _regime(self, speeds: Speeds, site: Site) -> Regime:
        named = {
            p.id: n
            for group, own in zip(self.groups, speeds, strict=True)
            for p, n in zip(group, own, strict=False)
        }
        return on_system(site.model, named, site.source_m)

    def _speeds(self, regime: Regime) -> Speeds:
        named = {duty.pump.id: duty.speed for duty in regime.duties}
        return tuple(tuple(sorted(named[p.id] for p in group if p.id in named)) for group in self.groups)

    def _is_safe(self, regime: Regime, site: Site) -> bool:
        if regime.flow_m3h > self._most_m3h or Limits(site.model, site.source_m).regime_violations(regime):
            return False
        for pump, speed, flow_m3h, _ in regime.duties:
            (left, right), room = pump.curves.zone_m3h, 0.999 * self._margin.flow * pump.curves.best_m3h
            if not left + room <= flow_m3h / speed <= right - room or flow_m3h > pump.most_m3h:
                return False
        return True

    def _safe_span_m(self, speeds: Speeds, regimes: list[Regime]) -> tuple[float, float]:
        def safe_at(level_m: float) -> bool:
            return self._is_safe(self._regime(speeds, site := self._site(level_m)), site)

        safe = [at for at, site in enumerate(self._sites) if self._is_safe(regimes[at], site)]
        if not safe:
            return math.inf, -math.inf
        first = last = min(safe, key=lambda at: abs(at - LEVELS // 2))
        while first - 1 in safe:
            first -= 1
        while last + 1 in safe:
            last += 1
        levels_m = self._levels_m.tolist()
        return (
            edge(safe_at, levels_m[first], levels_m[first - 1], 5) if first else -math.inf,
            edge(safe_at, levels_m[last], levels_m[last + 1], 5) if last < LEVELS - 1 else math.inf,
        )

    def _solve(self, site: Site, choice: Choice, flow_m3h: float) -> Regime | None:
        head_m = site.model.required_head_m(flow_m3h, site.source_m)
        return self._policy.solve(Limits(site.model, site.source_m, self._margin), choice, flow_m3h, head_m)

    def _exactly(self, site: Site, counts: tuple[int, ...]) -> Choice:
        pairs = zip(self.groups, counts, strict=True)
        return Choice.exactly([site.model.by_id[pump.id] for group, count in pairs for pump in group[:count]])

    def _worthwhile(self) -> set[Speeds]:
        """What is best in the middle of the band, and at each end what the middle has nothing to match."""
        kept: set[Speeds] = set()
        for at in (LEVELS // 2, 0, LEVELS - 1):
            site = self._sites[at]
            had = [r for speeds in kept if self._is_safe(r := self._regime(speeds, site), site)]
            found = [r for r in self._candidates(site) if r.flow_m3h > 0 and self._is_safe(r, site)]
            flows, energies = (
                np.array([(r.flow_m3h, r.power_kw / r.flow_m3h) for r in had + found]).reshape(-1, 2).T
            )
            taken = np.arange(len(flows)) < len(had)
            sets = {_counts(speeds) for speeds in kept}
            # Those that are furthest from being beaten come first, so the limit on sets drops the least useful.
            near = np.abs(np.log(flows[:, None] / flows)) < math.log(FLOW_STEP) / 2
            excess = energies / np.where(near, energies, np.inf).min(axis=1, initial=np.inf)
            excess[flows > 0.999 * flows.max(initial=0.0)] = 0.0
            for index in len(had) + np.argsort(excess[len(had) :], kind="stable"):
                speeds = self._speeds(found[index - len(had)])
                rivals = taken & near[index] & (excess[index] > 0)
                matched = (energies[rivals] < 1.004 * energies[index]).sum() >= (1 if had else 2)
                crowded = _counts(speeds) not in sets and len(sets) >= MOST_SETS + (at != LEVELS // 2) * 8
                if excess[index] <= NEARLY_BEST and not matched and not crowded:
                    taken[index] = True
                    kept.add(speeds)
                    sets.add(_counts(speeds))
        return kept

    def _candidates(self, site: Site) -> Iterator[Regime]:
        pumps = [site.model.by_id[pump.id] for group in self.groups for pump in group]
        pumps.sort(key=site.model.pumps.index)
        if not pumps:
            return
        least_m3h = min(pump.curves.zone_m3h[0] * pump.min_speed for pump in pumps)
        top_m3h = min(flow_ceiling_m3h(pumps), 0.9999 * self._most_m3h)
        flows = top_m3h / FLOW_STEP ** np.arange(max(math.log(top_m3h / least_m3h, FLOW_STEP), 0) + 1)
        driven = any(pump.variable for pump in pumps)
        best = [
            found for flow in flows.tolist() if driven and (found := self._solve(site, Choice(pumps), flow))
        ]
        sets = {_counts(self._speeds(regime)) for regime in best} | set(self._plain_sets(pumps))
        for counts in sorted(sets):
            choice = self._exactly(site, counts)
            full = on_system(site.model, {pump.id: pump.max_speed for pump in choice.pumps}, site.source_m)
            if not any(low < d.speed < high for d in full.duties for low, high in d.pump.skip_speeds):
                yield full
            if any(pump.variable for pump in choice.pumps):
                slow = on_system(
                    site.model, {pump.id: pump.min_speed for pump in choice.pumps}, site.source_m
                )
                yield slow
                inside = flows[(slow.flow_m3h < flows) & (flows < full.flow_m3h)].tolist()
                found_inside = [found for flow in inside if (found := self._solve(site, choice, flow))]
                yield from found_inside
                if found_inside and not self._is_safe(full, site):
                    yield self._furthest(site, choice, found_inside[0], min(full.flow_m3h, top_m3h))

    def _furthest(self, site: Site, choice: Choice, safe: Regime, beyond_m3h: float) -> Regime:
        beyond_m3h = min(beyond_m3h, FLOW_STEP * safe.flow_m3h)
        most_m3h = edge(
            lambda flow: self._solve(site, choice, flow) is not None, safe.flow_m3h, beyond_m3h, 4
        )
        return self._solve(site, choice, most_m3h) or safe

    def _plain_sets(self, pumps: list[Pump]) -> Iterator[tuple[int, ...]]:
        """The first one, two, … pumps. Under the optimal policy also each pump alone, and every set of fixed ones."""
        optimal = self._model.file.control.policy == "optimal"
        for some in [pumps[: at + 1] for at in range(len(pumps))] + [[pump] for pump in pumps if optimal]:
            yield tuple(
                sum(pump.id == member.id for pump in some for member in group) for group in self.groups
            )
        ranges = (range(1 if group[0].variable else len(group) + 1) for group in self.groups)
        yield from (counts for counts in product(*ranges) if optimal and any(counts))


def _counts(speeds: Speeds) -> tuple[int, ...]:
    return tuple(map(len, speeds))
