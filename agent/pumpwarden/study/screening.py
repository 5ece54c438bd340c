"""A quick estimate of a set's energy, so that only the promising few of thousands are worked out in full.

Each pump is reduced to its least, middle and most safe flow, with their powers, at the head of each demand.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from pumpwarden.regimes.energy import Load
from pumpwarden.regimes.limits import Limits
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Pump, Station

HEAD_STEPS = 12


class Estimate(NamedTuple):
    """With the shares of time for which a set seems too large for the demand, or unable to meet it."""

    energy_kwh: float
    too_large_pct: float
    unserved_pct: float


class Screen:
    """Units are numbered in the order of `pumps`. A set is a collection of such numbers, with repeats."""

    def __init__(self, station: Station, pumps: Iterable[Pump], load: Load, peak_m3h: float) -> None:
        self._load, self._stores = load, station.stores
        self._flows_m3h = np.minimum(load.flows_m3h, peak_m3h)
        limits = Limits(station)
        heads_m = [station.required_head_m(flow_m3h) for flow_m3h in (*self._flows_m3h.tolist(), peak_m3h)]
        spans = [np.array([_span(limits, pump, head_m) for head_m in heads_m]).T for pump in pumps]
        self._spans = [span[:, :-1] for span in spans]
        self.at_peak_m3h = [float(np.nan_to_num(span[1, -1])) for span in spans]
        self._running: dict[tuple[tuple[int, int], ...], Array] = {}

    def estimate(self, units: Iterable[int]) -> Estimate:
        counts = sorted(Counter(units).items())
        each = [[(unit, count) for count in range(most + 1)] for unit, most in counts]
        mixes = [mix for parts in product(*each) if (mix := tuple(part for part in parts if part[1]))]
        power_kw, too_large = np.array([self._mix(mix) for mix in mixes]).min(axis=0)
        served, hours = np.isfinite(power_kw), self._load.hours
        if not served.any():
            return Estimate(np.inf, 0.0, 100.0)
        flows = self._flows_m3h
        specific = power_kw[served] / np.maximum(flows[served], 1e-9)
        power_kw = np.where(served, power_kw, flows * np.interp(flows, flows[served], specific))
        # A well stores a low inflow until the pumps can run at a higher one.
        unserved = flows > flows[served].max() if self._stores else ~served & (flows > 0)
        shares_pct = (100 * float(hours @ at) / hours.sum() for at in (too_large * served, unserved))
        return Estimate(float(hours @ power_kw), *shares_pct)

    def _mix(self, mix: tuple[tuple[int, int], ...]) -> Array:
        if mix not in self._running:
            flows = self._flows_m3h
            least, most, floor, *powers = np.sum([count * self._spans[unit] for unit, count in mix], axis=0)
            at = ((flows - least) / np.maximum(most - least, 1e-9)).clip(0, 1)
            low_kw, middle_kw, high_kw = powers
            power_kw = (2 * at - 1) * ((at - 1) * low_kw + at * high_kw) + 4 * at * (1 - at) * middle_kw
            # With too much flow, a well's pumps rest in turn, and a network's ride up their curves.
            share = np.minimum(flows / least, 1)
            power_kw *= share if self._stores else 0.45 + 0.55 * share
            enough = most >= flows * 0.999
            too_large = np.where(enough, (flows < floor) & (not self._stores), 1.0)
            self._running[mix] = np.array([np.where(enough, power_kw, np.inf), too_large])
        return self._running[mix]


def _span(limits: Limits, pump: Pump, head_m: float) -> list[float]:
    """Least and most flow, the least at any higher head, and three powers. NaN where the pump cannot run."""
    reach = limits.reach(pump, head_m)
    if not reach.spans and not reach.too_high and not limits.station.stores:
        # A pump with head to spare is safe further up its curve.
        for higher_m in np.linspace(head_m, pump.shutoff_head_m(pump.max_speed), HEAD_STEPS).tolist():
            if (reach := limits.reach(pump, head_m := higher_m)).spans:
                break
    if not reach.spans:
        return [np.nan] * 6
    least, most = reach.least_m3h, reach.most_m3h
    powers = [pump.input_power_kw(q, pump.speed_for(q, head_m)) for q in (least, (least + most) / 2, most)]
    return [least, most, pump.curves.zone_m3h[0] * reach.spans[0][0], *powers]
