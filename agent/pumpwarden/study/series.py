"""Pumps in series: one flow, and heads that add. The agent itself runs pumps in parallel only."""

from __future__ import annotations

from typing import NamedTuple

from pumpwarden.hydraulics.roots import root
from pumpwarden.regimes.limits import Limits, Violation
from pumpwarden.regimes.point import Duty, signed_efi
from pumpwarden.regimes.policies import Pumps
from pumpwarden.station.model import Station


class Chain(NamedTuple):
    """Duties from the suction on, each with its own share of the head."""

    duties: tuple[Duty, ...]

    @classmethod
    def at(cls, pumps: Pumps, flow_m3h: float, speed: float) -> Chain:
        speeds = [pump.within_range(speed) for pump in pumps]
        duties = (Duty(p, n, flow_m3h, p.head_at(flow_m3h, n)) for p, n in zip(pumps, speeds, strict=True))
        return cls(tuple(duties))

    @property
    def flow_m3h(self) -> float:
        return self.duties[0].flow_m3h

    @property
    def head_m(self) -> float:
        return sum(duty.head_m for duty in self.duties)

    @property
    def power_kw(self) -> float:
        return sum(duty.power_kw for duty in self.duties)

    @property
    def efi(self) -> float | None:
        """Against the first pump's reference alone, as if it did the same job, so that it compares with parallel."""
        signed = signed_efi(self.power_kw, self.flow_m3h, self.duties[0].pump.efi_reference_kwh_m3)
        return None if signed is None else abs(signed)

    def violations(self, station: Station) -> list[Violation]:
        """Only the first pump draws from the source; the others have its head at their inlets."""
        limits, most_m = Limits(station), station.file.system.max_head_m
        found = [
            violation
            for at, duty in enumerate(self.duties)
            for violation in limits.violations(duty)
            if at == 0 or violation.rule not in ("npsh", "submergence")
        ]
        if most_m and self.head_m > most_m:
            found.append(Violation(None, "max_head", self.head_m, most_m))
        if self.flow_m3h < station.destination.scouring_flow_m3h:
            found.append(
                Violation(None, "min_velocity", self.flow_m3h, station.destination.scouring_flow_m3h)
            )
        return found


def at_full_speed(station: Station, pumps: Pumps) -> Chain | None:
    """Where these pumps in series meet the system curve, unless one of them has no head left by then."""
    top = max(pump.max_speed for pump in pumps)
    runout_m3h = min(pump.curves.runout_m3h * pump.max_speed for pump in pumps)
    flow_m3h = root(lambda q: Chain.at(pumps, q, top).head_m - station.required_head_m(q), 0.0, runout_m3h)
    return Chain.at(pumps, flow_m3h, top) if 0 < flow_m3h < runout_m3h else None


def least_power(station: Station, flow_m3h: float) -> Chain | None:
    """The best safe chain of the first two or more pumps, with its drives at one speed, for this demand."""
    head_m = station.required_head_m(flow_m3h)
    chains = [_meeting(station.pumps[:count], flow_m3h, head_m) for count in range(2, len(station.pumps) + 1)]
    safe = [c for c in chains if abs(c.head_m - head_m) < 1e-3 * head_m and not c.violations(station)]
    return min(safe, key=lambda chain: chain.power_kw, default=None)


def _meeting(pumps: Pumps, flow_m3h: float, head_m: float) -> Chain:
    slowest, fastest = min(pump.min_speed for pump in pumps), max(pump.max_speed for pump in pumps)
    speed = root(lambda n: Chain.at(pumps, flow_m3h, n).head_m - head_m, slowest, fastest)
    return Chain.at(pumps, flow_m3h, speed)
