"""The two ways to stage driven pumps: for least power, or in a fixed order at one common speed."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Protocol

from pumpwarden.hydraulics.roots import root
from pumpwarden.regimes.allocate import FLOW_TOLERANCE, Options, allocate
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.station.model import Pump

# Straight lines between this many samples miss a pump's power by about 0.02 %.
SAMPLES_PER_PUMP = 16

Pumps = Sequence[Pump]


@dataclass(frozen=True, slots=True)
class Choice:
    """The pumps that may run, those that must, and a small extra cost by which to prefer among equals."""

    pumps: Pumps
    must_run: Collection[str] = ()
    bias: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def exactly(cls, pumps: Pumps) -> Choice:
        return cls(pumps, {pump.id for pump in pumps})


class Policy(Protocol):
    def sets(self, choice: Choice) -> list[tuple[Pump, ...]]:
        """Every set of pumps that the policy might run."""

    def solve(self, limits: Limits, choice: Choice, flow_m3h: float, head_m: float) -> Regime | None:
        """The regime that gives exactly this duty inside the limits, if there is one."""


class Optimal:
    def sets(self, choice: Choice) -> list[tuple[Pump, ...]]:
        each = [[(pump,)] if pump.id in choice.must_run else [(), (pump,)] for pump in choice.pumps]
        return [found for parts in product(*each) if (found := sum(parts, ()))]

    def solve(self, limits: Limits, choice: Choice, flow_m3h: float, head_m: float) -> Regime | None:
        units = [_options(limits, choice, pump, head_m) for pump in choice.pumps]
        flows = allocate(units, flow_m3h) if all(unit.flows for unit in units) else None
        if flows is None:
            return None
        duties = [
            Duty(pump, pump.within_range(pump.speed_for(flow, head_m)), flow, head_m)
            for pump, flow in zip(choice.pumps, flows, strict=True)
            if flow > 0
        ]
        regime = Regime(head_m, tuple(duties))
        return None if limits.regime_violations(regime) else regime


def _options(limits: Limits, choice: Choice, pump: Pump, head_m: float) -> Options:
    samples = [] if pump.id in choice.must_run else [(0.0, 0.0, -1)]
    weight = 1 + choice.bias.get(pump.id, 0.0)
    left, right = pump.curves.zone_m3h
    for number, (slow, fast) in enumerate(limits.reach(pump, head_m).spans):
        # Even steps of reduced flow need no root finding, and spread evenly even where the curve is flat.
        first, last = pump.flow_at(slow, head_m) / slow, pump.flow_at(fast, head_m) / fast
        steps = max(2, math.ceil(SAMPLES_PER_PUMP * (last - first) / (right - left))) if last > first else 0
        for step in range(steps + 1):
            reduced = first + (last - first) * step / (steps or 1)
            speed = pump.speed_at(reduced, pump.curves.head(reduced), head_m)
            if not samples or reduced * speed > samples[-1][0] + 1e-9:
                samples.append(
                    (reduced * speed, weight * pump.input_power_kw(reduced * speed, speed), number)
                )
    return Options(*zip(*samples, strict=True)) if samples else Options((), (), ())


class InSequence:
    def sets(self, choice: Choice) -> list[tuple[Pump, ...]]:
        found = []
        for count in range(len(choice.pumps) + 1):
            pumps = tuple(p for at, p in enumerate(choice.pumps) if at < count or p.id in choice.must_run)
            if pumps and pumps not in found:
                found.append(pumps)
        return found

    def solve(self, limits: Limits, choice: Choice, flow_m3h: float, head_m: float) -> Regime | None:
        for pumps in self.sets(choice):
            regime = at_common_speed(pumps, flow_m3h, head_m)
            if abs(regime.flow_m3h - flow_m3h) <= 2 * FLOW_TOLERANCE * flow_m3h and _inside(limits, regime):
                return regime
        return None


def _inside(limits: Limits, regime: Regime) -> bool:
    return not limits.regime_violations(regime) and all(
        any(
            low - 1e-6 <= duty.speed <= high + 1e-6
            for low, high in limits.reach(duty.pump, regime.head_m).spans
        )
        for duty in regime.duties
    )


def at_common_speed(pumps: Pumps, flow_m3h: float, head_m: float) -> Regime:
    """The nearest that these pumps come to the duty with all drives at one speed, limits of flow aside."""

    def regime(common: float) -> Regime:
        speeds = (pump.within_range(common) for pump in pumps)
        duties = (Duty(p, n, p.flow_at(n, head_m), head_m) for p, n in zip(pumps, speeds, strict=True))
        return Regime(head_m, tuple(duties))

    slowest, fastest = min(pump.min_speed for pump in pumps), max(pump.max_speed for pump in pumps)
    return regime(root(lambda speed: regime(speed).flow_m3h - flow_m3h, slowest, fastest))


STAGING: dict[str, Policy] = {"optimal": Optimal(), "sequence": InSequence()}
