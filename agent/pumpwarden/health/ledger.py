"""The live agent's logbook: each pump's sums by calendar month, and the reviews made of them."""

from __future__ import annotations

from collections import defaultdict
from datetime import datetime
from typing import Annotated, Any

from pumpwarden.health.arbiter import Arbiter
from pumpwarden.health.evidence import Finding
from pumpwarden.health.review import PumpMonth, review
from pumpwarden.regimes.assess import Assessment
from pumpwarden.sensing.counter import Counter
from pumpwarden.sensing.measure import at_levels
from pumpwarden.sensing.meter import metered
from pumpwarden.state import Pumps, Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot

Sums = defaultdict[str, float]

# With head or flow only estimated for more than this share of a month, the energy by water cannot be trusted.
MAX_ESTIMATED_SHARE = 0.1


class Ledger(Stateful):
    _months: Annotated[dict[str, dict[str, Sums]], Saved()]
    latest: Annotated[dict[str, Any] | None, Saved()]

    def __init__(self, station: Station, arbiter: Arbiter) -> None:
        self._station, self._zone, self._arbiter = station, station.timezone, arbiter
        self._counters = {pump.id: Counter(2 * pump.spec.motor_kw) for pump in station.pumps}
        self._months, self.latest = {}, None
        self._clock_s: float | None = None

    def _month(self, time: float) -> str:
        moment = datetime.fromtimestamp(time, self._zone)
        return f"{moment.year}-{moment.month:02}"

    def add(self, snapshot: Snapshot, assessment: Assessment) -> None:
        """Every sum covers the same moments, or the three energies could not be compared."""
        before_s, self._clock_s = self._clock_s, snapshot.clock_s
        duration_s = 0.0 if before_s is None else min(snapshot.clock_s - before_s, 3600)
        measured = assessment.measured
        for name, state in measured.pumps.items():
            counted = self._counters[name].added(snapshot.clock_s, snapshot.value(f"{name}.energy_kwh"))
            if not state.running:
                continue
            figures = assessment.pumps[name]
            hours, volume_m3, energy_kwh = metered(state, duration_s)
            if not (volume_m3 and state.head_m and figures.expected_power_kw and figures.expected_head_m):
                continue
            sums = self._months.setdefault(self._month(snapshot.time), {}).setdefault(
                name, defaultdict(float)
            )
            sums["hours"] += hours
            sums["volume"] += volume_m3
            levelled = at_levels(self._station, snapshot)
            own_m = state.head_m - (measured.head_m or 0.0) if levelled.by_id[name].spec.borehole else 0.0
            sums["lift"] += volume_m3 * (levelled.static_head_m(measured.level_m) + own_m)
            sums["head"] += volume_m3 * state.head_m
            sums["expected"] += figures.expected_power_kw * state.head_m / figures.expected_head_m * hours
            for key, kwh in (("counter", counted), ("power", energy_kwh)):
                if kwh is not None:
                    sums[key] += kwh
                    sums[f"{key}_hours"] += hours
            # The share of the hours so far. Earlier releases stored 0 or 1 here, which reads as a share too.
            estimated = measured.head_estimated or measured.flow_estimated
            sums["estimated"] += (estimated - sums["estimated"]) * hours / sums["hours"]

    def close_months(self, time: float) -> list[dict[str, Any]]:
        """Reviews every month that has ended, however long ago, and each only once."""
        reviews = []
        for month in sorted(month for month in self._months if month < self._month(time)):
            sums = self._months.pop(month)
            if self.latest is not None and month == self.latest["month"]:
                continue  # The clock stepped back into a month that is done.
            self.latest = review(
                self._station,
                month,
                [_entry(*item) for item in sums.items() if item[1]["volume"] > 0],
                self.latest,
            )
            for pump in self.latest["pumps"]:
                if sums[pump["id"]]["estimated"] > MAX_ESTIMATED_SHARE:
                    pump["findings"] = [
                        f for f in pump["findings"] if f["facts"].get("ground") == "monthly_drop"
                    ]
            reviews.append(self.latest)
        self._publish()
        return reviews

    def _publish(self) -> None:
        """A review's findings stand until the next review."""
        latest = self.latest or {"pumps": []}
        findings = [
            Finding(found["code"], pump["id"], found["facts"] | {"month": latest["month"]})
            for pump in latest["pumps"]
            for found in pump["findings"]
        ]
        self._arbiter.accept("review", findings)

    def record_overhaul(self, pump_id: str) -> None:
        for sums in self._months.values():
            sums.pop(pump_id, None)
        if self.latest is not None:
            self.latest = self.latest | {
                "pumps": [pump for pump in self.latest["pumps"] if pump["id"] != pump_id]
            }
        self._publish()

    def restored(self, pumps: Pumps) -> None:
        self._publish()


def _entry(pump_id: str, sums: Sums) -> PumpMonth:
    hours, volume_m3 = sums["hours"], sums["volume"]
    counter, power = (
        sums[key] * hours / sums[f"{key}_hours"] if sums[f"{key}_hours"] > 0.9 * hours else None
        for key in ("counter", "power")
    )
    return PumpMonth(
        pump_id,
        hours,
        volume_m3,
        sums["lift"] / volume_m3,
        sums["head"] / volume_m3,
        counter,
        power,
        sums["expected"],
    )
