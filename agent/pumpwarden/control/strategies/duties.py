"""The duties through which a pump can be tested at this moment, each inside every limit.

With storage it runs alone, at several speeds. In a network it runs alone at several heads if it can carry the
demand, or else takes several shares of the demand while other pumps hold the head.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from pumpwarden.control.strategies.base import KEEP, TAKE, Strategy
from pumpwarden.control.strategies.demand import HEAD_TOLERANCE
from pumpwarden.control.strategies.level import SCOURING_ROOM
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Pump, Station

TRIED = 17
ROOMY = Margin(flow=0.08, speed=0.025)  # A network's demand wanders during a test.
LEAST_SPREAD = 0.015  # Two duties that are closer than this share are one.
MOST_HEADS = 3  # A few percent of head leave no room for more.


class Wanted(NamedTuple):
    """`value` is the pump's speed, the head over the target, or the pump's flow beside the `others`."""

    kind: Literal["speed", "head", "flow"]
    value: float
    others: tuple[str, ...] = ()


class Duties:
    def __init__(self, model: Station, strategy: Strategy, measured: Measured, pump_id: str) -> None:
        self._model, self._strategy, self._source_m = model, strategy, measured.source_m
        self._pump, self._settings = model.by_id[pump_id], model.file.pump_tests

    def choose(self, others: Pumps, has_own_meter: bool) -> list[Wanted]:
        """`others` may run beside it. Without a meter of its own, its flow is exact only while it runs alone."""
        pump = self._pump
        if self._model.stores:
            speeds = _between(pump.max_speed, pump.min_speed)
            wanted = [Wanted("speed", speed) for speed in speeds if self._lasts(speed)]
            return self._spread(wanted, self._settings.duties)
        heads = _between(1.0, 1 + self._settings.extra_head_pct / 100)
        wanted = [Wanted("head", head) for head in heads if not 1 < head <= 1 + 1.2 * HEAD_TOLERANCE]
        alone = self._spread(wanted, min(self._settings.duties, MOST_HEADS))
        if alone and not has_own_meter:
            return alone
        shared = self._shared(others)
        if len(shared) > 1 or (has_own_meter and not alone):
            return shared
        return alone

    def _lasts(self, speed: float) -> bool:
        """Whether it still scours the main, and keeps its limits, with a well drawn down to its stop level."""
        if (well := self._model.well) is None:
            return True
        regime = on_system(self._model, {self._pump.id: speed}, well.stop_m)
        scours = regime.flow_m3h >= SCOURING_ROOM * self._model.destination.scouring_flow_m3h
        return scours and not Limits(self._model, well.stop_m).regime_violations(regime)

    def _shared(self, others: Pumps) -> list[Wanted]:
        """With the partners that leave it the widest span of flow."""
        pump, head_m = self._pump, self._strategy.target_head_m or 0.0
        limits = Limits(self._model, self._source_m, TAKE)
        reach, found = limits.reach(pump, head_m), set()
        flows = _between(reach.most_m3h, reach.least_m3h) if reach.spans and others else []
        for flow_m3h in flows[::4]:
            if (rest_m3h := self._strategy.flow_m3h - flow_m3h) > 0 and (
                rest := STAGING["optimal"].solve(limits, Choice(others), rest_m3h, head_m)
            ):
                found.add(tuple(sorted(rest.ids)))
        options = [
            self._spread([Wanted("flow", flow_m3h, names) for flow_m3h in flows], self._settings.duties)
            for names in sorted(found, key=lambda names: (len(names), names))
        ]
        return max(filter(None, options), key=lambda duties: duties[0].value - duties[-1].value, default=[])

    def _spread(self, wanted: Sequence[Wanted], count: int) -> list[Wanted]:
        """Up to `count` of those that are safe, from end to end."""
        safe = [
            (each, regime)
            for each in wanted
            if (regime := self.regime(each, TAKE if self._model.stores else ROOMY))
        ]
        picked: list[Wanted] = []
        before = 0.0
        for at in range(count) if safe else ():
            each, regime = safe[round(at * (len(safe) - 1) / max(count - 1, 1))]
            duty = next(duty for duty in regime.duties if duty.pump.id == self._pump.id)
            if abs(duty.flow_m3h / duty.speed - before) > LEAST_SPREAD * before:
                picked.append(each)
                before = duty.flow_m3h / duty.speed
        return picked

    def regime(self, wanted: Wanted, margin: Margin = KEEP) -> Regime | None:
        """At the level or the demand of this moment. None if it is not safe now."""
        pump, limits = self._pump, Limits(self._model, self._source_m, margin)
        if wanted.kind == "speed":
            found: Regime | None = on_system(self._model, {pump.id: wanted.value}, self._source_m)
        else:
            found = self._alone(wanted.value) if wanted.kind == "head" else self._beside(limits, wanted)
        if found is None or limits.regime_violations(found):
            return None
        most_m3h = self._model.file.planning.max_outflow_m3h or float("inf")
        duty = next(duty for duty in found.duties if duty.pump.id == pump.id)
        return found if found.flow_m3h <= most_m3h and _within_reach(limits, pump, duty) else None

    def _alone(self, share: float) -> Regime | None:
        """A fixed pump makes its own head, which must lie between the target and the most that is allowed."""
        pump, flow_m3h, target_m = self._pump, self._strategy.flow_m3h, self._strategy.target_head_m or 0.0
        head_m = share * target_m if pump.variable else pump.head_at(flow_m3h, 1.0)
        if not target_m <= head_m <= (1 + self._settings.extra_head_pct / 100) * target_m:
            return None
        speed = pump.speed_for(flow_m3h, head_m) if pump.variable else 1.0
        return Regime(head_m, (Duty(pump, speed, flow_m3h, head_m),))

    def _beside(self, limits: Limits, wanted: Wanted) -> Regime | None:
        pump, head_m = self._pump, self._strategy.target_head_m or 0.0
        flow_m3h = wanted.value if pump.variable else pump.flow_at(1.0, head_m)
        others, rest_m3h = (
            [self._model.by_id[name] for name in wanted.others],
            self._strategy.flow_m3h - flow_m3h,
        )
        rest = (
            STAGING["optimal"].solve(limits, Choice.exactly(others), rest_m3h, head_m)
            if rest_m3h > 0
            else None
        )
        own = Duty(pump, pump.speed_for(flow_m3h, head_m) if pump.variable else 1.0, flow_m3h, head_m)
        return Regime(head_m, (own, *rest.duties)) if rest else None


def _between(first: float, last: float) -> list[float]:
    return [first + (last - first) * at / (TRIED - 1) for at in range(TRIED)] if first != last else [first]


def _within_reach(limits: Limits, pump: Pump, duty: Duty) -> bool:
    return any(low - 1e-6 <= duty.speed <= high + 1e-6 for low, high in limits.reach(pump, duty.head_m).spans)
