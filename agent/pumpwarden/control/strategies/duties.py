"""The duties through which a pump can be tested at this moment, each inside every limit.

With storage it runs alone, at several speeds. In a network it runs alone at several heads if it can carry the
demand, or else takes several shares of the demand while other pumps hold the head.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from pumpwarden.control.strategies.base import Strategy
from pumpwarden.control.strategies.level import SETTINGS_TRIED
from pumpwarden.control.tuning import FLOW_NOISE, FLOW_STEP, HEAD_TOLERANCE, KEEP, TAKE
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

ROOMY = Margin(flow=0.08, speed=0.025)  # A network's demand wanders during a test.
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
        self._head_m, self._most_head = strategy.target_head_m or 0.0, 1 + self._settings.extra_head_pct / 100

    def choose(self, others: Pumps, has_own_meter: bool) -> list[Wanted]:
        """`others` may run beside it. Without a meter of its own, its flow is exact only while it runs alone."""
        pump = self._pump
        if self._model.stores:
            speeds = _between(pump.max_speed, pump.min_speed)
            wanted = [Wanted("speed", speed) for speed in speeds if self._lasts(speed)]
            return self._spread(wanted, self._settings.duties)
        heads = _between(1.0, self._most_head)
        wanted = [Wanted("head", head) for head in heads if not 1 < head <= 1 + 1.2 * HEAD_TOLERANCE]
        alone = self._spread(wanted, min(self._settings.duties, MOST_HEADS))
        if alone and not has_own_meter:
            return alone
        shared = self._shared(others)
        return shared if len(shared) > 1 or (has_own_meter and not alone) else alone

    def _lasts(self, speed: float) -> bool:
        """Whether it still scours the main, and keeps its limits, with a well drawn down to its stop level."""
        model, storage = self._model, self._model.storage
        if not (storage and storage.is_source):
            return True
        regime = on_system(model, {self._pump.id: speed}, storage.stop_m)
        scours = regime.flow_m3h >= (1 + FLOW_STEP) * model.destination.scouring_flow_m3h
        return scours and not Limits(model, storage.stop_m).regime_violations(regime)

    def _shared(self, others: Pumps) -> list[Wanted]:
        """With the partners that leave it the widest span of flow."""
        limits = Limits(self._model, self._source_m, TAKE)
        reach = limits.reach(self._pump, self._head_m)
        flows = _between(reach.most_m3h, reach.least_m3h) if reach.spans and others else []
        rests = (self._rest(limits, Choice(others), flow_m3h) for flow_m3h in flows[::4])
        found = {tuple(sorted(rest.ids)) for rest in rests if rest}
        options = [
            self._spread([Wanted("flow", flow_m3h, names) for flow_m3h in flows], self._settings.duties)
            for names in sorted(found, key=lambda names: (len(names), names))
        ]
        return max(filter(None, options), key=lambda duties: duties[0].value - duties[-1].value, default=[])

    def _spread(self, wanted: Sequence[Wanted], count: int) -> list[Wanted]:
        """Up to `count` of those that are safe, from end to end. Two at nearly one point count as one."""
        margin = TAKE if self._model.stores else ROOMY
        safe = [(each, regime) for each in wanted if (regime := self.regime(each, margin))]
        picked: list[Wanted] = []
        before = 0.0
        for at in range(count) if safe else ():
            each, regime = safe[round(at * (len(safe) - 1) / max(count - 1, 1))]
            duty = regime.duties[0]
            if abs(duty.flow_m3h / duty.speed - before) > FLOW_NOISE * before:
                picked.append(each)
                before = duty.flow_m3h / duty.speed
        return picked

    def regime(self, wanted: Wanted, margin: Margin = KEEP) -> Regime | None:
        """At the level or the demand of this moment. None if it is not safe now. The tested pump comes first."""
        pump, limits = self._pump, Limits(self._model, self._source_m, margin)
        if wanted.kind == "speed":
            found: Regime | None = on_system(self._model, {pump.id: wanted.value}, self._source_m)
        else:
            found = self._alone(wanted.value) if wanted.kind == "head" else self._beside(limits, wanted)
        if found is None or limits.regime_violations(found):
            return None
        most_m3h = self._model.file.planning.max_outflow_m3h or float("inf")
        duty = found.duties[0]
        spans = limits.reach(pump, duty.head_m).spans
        within_reach = any(low - 1e-6 <= duty.speed <= high + 1e-6 for low, high in spans)
        return found if within_reach and found.flow_m3h <= most_m3h else None

    def _duty(self, flow_m3h: float, head_m: float) -> Duty:
        pump = self._pump
        return Duty(pump, pump.speed_for(flow_m3h, head_m) if pump.variable else 1.0, flow_m3h, head_m)

    def _alone(self, share: float) -> Regime | None:
        """A fixed pump makes its own head, which must lie between the target and the most that is allowed."""
        flow_m3h = self._strategy.flow_m3h
        head_m = share * self._head_m if self._pump.variable else self._pump.head_at(flow_m3h, 1.0)
        allowed = self._head_m <= head_m <= self._most_head * self._head_m
        return Regime(head_m, (self._duty(flow_m3h, head_m),)) if allowed else None

    def _beside(self, limits: Limits, wanted: Wanted) -> Regime | None:
        flow_m3h = wanted.value if self._pump.variable else self._pump.flow_at(1.0, self._head_m)
        rest = self._rest(
            limits, Choice.exactly([self._model.by_id[name] for name in wanted.others]), flow_m3h
        )
        return Regime(self._head_m, (self._duty(flow_m3h, self._head_m), *rest.duties)) if rest else None

    def _rest(self, limits: Limits, others: Choice, own_m3h: float) -> Regime | None:
        """How the other pumps give the rest of the demand."""
        rest_m3h = self._strategy.flow_m3h - own_m3h
        return STAGING["optimal"].solve(limits, others, rest_m3h, self._head_m) if rest_m3h > 0 else None


def _between(first: float, last: float) -> list[float]:
    steps = range(SETTINGS_TRIED if first != last else 1)
    return [first + (last - first) * at / (SETTINGS_TRIED - 1) for at in steps]
