"""The sums of a replayed log. What was never known stays None, and what was partly known is reported."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from pumpwarden.regimes.assess import Assessment
from pumpwarden.replay.log import Rows
from pumpwarden.sensing.meter import metered
from pumpwarden.station.model import Station

# Ratios are counted in bins this wide, so that a median takes the same memory for any length of log.
RATIO_BIN = 0.0005


class Totals:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._hours = self._paired_kwh = self._paired_m3 = 0.0
        self._sums: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._known_h: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._ratios: dict[str, Counter[int]] = {pump.id: Counter() for pump in station.pumps}

    def _add(self, owner: str, what: str, amount: float | None, hours: float) -> None:
        if amount is not None:
            self._sums[owner, what] += amount
            self._known_h[owner, what] += hours

    def add_rows(self, rows: Rows) -> None:
        hours = rows.durations_s / 3600
        self._hours += float(hours.sum())
        for pump, running in zip(self._station.pumps, rows.running.T, strict=True):
            if (running >= 0).any():
                self._sums[pump.id, "run"] += float(hours[running == 1].sum())
                self._known_h[pump.id, "run"] += float(hours[running >= 0].sum())

    def add_block(self, assessment: Assessment, duration_s: float, samples: int, steady: bool) -> None:
        measured = assessment.measured
        hours, volume_m3, energy_kwh = metered(measured, duration_s)
        self._add("station", "flow", volume_m3, hours)
        self._add("station", "power", energy_kwh, hours)
        if energy_kwh is not None and volume_m3 is not None:
            self._paired_kwh += energy_kwh
            self._paired_m3 += volume_m3
        for name, state in measured.pumps.items():
            own = metered(state, duration_s)
            self._add(name, "power", own.energy_kwh, hours)
            self._add(name, "flow", own.volume_m3, hours)
            if energy_kwh is None and own.energy_kwh:  # A gap in one pump's column must not lose the others'.
                self._sums["station", "power"] += own.energy_kwh
            if steady and state.running:
                figures = assessment.pumps[name]
                self._add(name, "efi", figures.signed_efi and abs(figures.signed_efi) * hours, hours)
                if figures.expected_power_kw and state.power_kw and not measured.flow_estimated:
                    self._ratios[name][round(state.power_kw / figures.expected_power_kw / RATIO_BIN)] += (
                        samples
                    )

    def _total(self, owner: str, what: str) -> float | None:
        if owner != "station" and self._sums.get((owner, "run")) and not self._sums.get((owner, what)):
            return None  # It ran, so the zeros of its standstills are not the whole story.
        return self._sums.get((owner, what))

    def _median_ratio(self, pump_id: str) -> float | None:
        if not self._ratios[pump_id]:
            return None
        bins, counts = np.array(sorted(self._ratios[pump_id].items())).T
        return round(float(bins[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]) * RATIO_BIN, 4)

    def to_json(self) -> dict[str, Any]:
        pumps = []
        for pump in self._station.pumps:
            rated_h = self._known_h.get((pump.id, "efi"))
            pumps.append(
                {
                    "id": pump.id,
                    "energy_kwh": self._total(pump.id, "power"),
                    "volume_m3": self._total(pump.id, "flow"),
                    "run_hours": self._total(pump.id, "run"),
                    "efi": self._sums[pump.id, "efi"] / rated_h if rated_h else None,
                    "power_ratio": self._median_ratio(pump.id),
                }
            )
        return {
            "energy_kwh": self._total("station", "power"),
            "volume_m3": self._total("station", "flow"),
            "specific_energy_kwh_m3": self._paired_kwh / self._paired_m3 if self._paired_m3 > 0 else None,
            "hours": self._hours,
            "pumps": pumps,
        }

    def notes(self) -> list[str]:
        notes = []
        for what in ("power", "flow"):
            unknown_h = self._hours - self._known_h.get(("station", what), 0.0)
            if unknown_h > 1e-6 * self._hours:
                notes.append(
                    f"The station's {what} is not wholly known for {unknown_h:.2f} h; totals hold only what is known."
                )
        return notes
