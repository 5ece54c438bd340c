"""A schedule: what is planned for each stretch of time, and why. The level always outranks it."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pumpwarden.station.model import Station
from pumpwarden.station.times import iso

NOTABLE = 0.02  # A price within this share of the mean is neither cheap nor dear.


class Step(NamedTuple):
    """The same pumps run throughout. `high_m3h` is the top of the forecast's interval, where it has one.

    `mean_price_per_kwh` is that of the 24 hours from here on, and `guessed` a price that is not published yet.
    """

    time: float
    duration_s: float
    frequencies_hz: Mapping[str, float]
    flow_m3h: float
    power_kw: float
    level_m: float
    end_level_m: float
    demand_m3h: float
    high_m3h: float | None = None
    price_per_kwh: float | None = None
    mean_price_per_kwh: float | None = None
    guessed: bool = False

    def level_at(self, time: float) -> float:
        return self.level_m + (time - self.time) / self.duration_s * (self.end_level_m - self.level_m)

    def reason(self, before_kw: float) -> str:
        """Why it is right to come to this step from pumps that drew `before_kw`."""
        price, mean = self.price_per_kwh, self.mean_price_per_kwh
        if price is None or mean is None or abs(price - mean) <= NOTABLE * abs(mean):
            return "least_energy"
        if self.power_kw > before_kw:
            return "cheap_power" if price < mean else "cannot_wait"
        return "dear_power" if price > mean else "enough_stored"

    def money(self, before_kw: float, currency: str) -> dict[str, Any]:
        """The change in power, priced now and at the coming day's mean."""
        price, mean = self.price_per_kwh, self.mean_price_per_kwh
        if price is None or mean is None:
            return {}
        return {
            "price_per_kwh": price,
            "mean_price_per_kwh": mean,
            "saving_money_per_h": (mean - price) * (self.power_kw - before_kw),
            "currency": currency,
        }

    def to_json(self, station: Station) -> dict[str, Any]:
        hertz = self.frequencies_hz
        return {
            "time": iso(self.time, station.timezone),
            "duration_s": self.duration_s,
            "level_m": self.level_m,
            "flow_m3h": self.flow_m3h,
            "demand_m3h": self.demand_m3h,
            "power_kw": self.power_kw,
            "price_per_kwh": self.price_per_kwh,
            "pumps": [
                {"id": pump.id, "running": pump.id in hertz, "frequency_hz": hertz.get(pump.id, 0.0)}
                for pump in station.pumps
            ],
        }


@dataclass(frozen=True)
class Schedule:
    """It was made at the time of its first step, for the pumps that were `usable` and `running` then."""

    steps: Sequence[Step]
    usable: frozenset[str]
    running: frozenset[str] = frozenset()

    @property
    def made_at(self) -> float:
        return self.steps[0].time

    @property
    def energy_kwh(self) -> float:
        return sum(step.power_kw * step.duration_s for step in self.steps) / 3600

    @property
    def cost(self) -> float | None:
        if any(step.price_per_kwh is None for step in self.steps):
            return None
        return (
            sum((step.price_per_kwh or 0.0) * step.power_kw * step.duration_s for step in self.steps) / 3600
        )

    def step_at(self, time: float) -> Step | None:
        step = self.steps[max(bisect(self.steps, time, key=lambda step: step.time) - 1, 0)]
        return step if 0 <= time - step.time < step.duration_s else None
