"""The sums of a replayed log. What was never known stays None, and what was partly known is reported."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from pumpwarden.regimes.assess import Assessment
from pumpwarden.replay.log import Rows
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.meter import Amounts, metered
from pumpwarden.station.model import Station

# Ratios are counted in bins this wide, so that a median takes the same memory for any length of log.
RATIO_BIN = 0.0005


class Totals:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._hours = 0.0
        self._sums: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._known_h: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._filled = dict.fromkeys(Amounts._fields, 0.0)
        self._starts: Counter[str] = Counter()
        self._running: dict[str, int] = {}
        self._ratios: dict[str, Counter[int]] = {pump.id: Counter() for pump in station.pumps}

    def _add(self, owner: str, what: str, amount: float | None, hours: float) -> None:
        if amount is not None:
            self._sums[owner, what] += amount
            self._known_h[owner, what] += hours

    def _add_metered(self, owner: str, amounts: Amounts) -> None:
        hours, volume_m3, energy_kwh = amounts
        self._add(owner, "flow", volume_m3, hours)
        self._add(owner, "power", energy_kwh, hours)
        if energy_kwh is not None and volume_m3 is not None:
            self._sums[owner, "paired_kwh"] += energy_kwh
            self._sums[owner, "paired_m3"] += volume_m3

    def add_rows(self, rows: Rows) -> None:
        hours = rows.durations_s / 3600
        self._hours += float(hours.sum())
        for pump, running in zip(self._station.pumps, rows.running.T, strict=True):
            if len(known := running[running >= 0]):
                starts = np.diff(known, prepend=self._running.get(pump.id, known[0])) > 0
                self._starts[pump.id] += int(starts.sum())
                self._running[pump.id] = int(known[-1])
                self._add(pump.id, "run", float(hours[running == 1].sum()), float(hours[running >= 0].sum()))

    def add_block(self, assessment: Assessment, duration_s: float, samples: int, steady: bool) -> None:
        measured = assessment.measured
        whole = metered(measured, duration_s)
        hours, _, energy_kwh = whole
        self._add_metered("station", whole)
        for name, state in measured.pumps.items():
            own = metered(state, duration_s)
            self._add_metered(name, own)
            if energy_kwh is None and own.energy_kwh:  # A gap in one pump's column must not lose the others'.
                self._sums["station", "power"] += own.energy_kwh
            if steady and state.running:
                figures = assessment.pumps[name]
                self._add(name, "efi", figures.signed_efi and abs(figures.signed_efi) * hours, hours)
                if figures.expected_power_kw and state.power_kw and not measured.flow_estimated:
                    ratio = state.power_kw / figures.expected_power_kw
                    self._ratios[name][round(ratio / RATIO_BIN)] += samples

    def add_filled(self, measured: Measured, filled_s: float) -> None:
        if filled_s:
            for what, amount in metered(measured, filled_s)._asdict().items():
                self._filled[what] += amount or 0.0

    def _total(self, owner: str, what: str) -> float | None:
        ran = any(self._sums.get((name, "run")) for name in self._running if owner in (name, "station"))
        if ran and not self._sums.get((owner, what)):
            return None  # It ran, so the zeros of its standstills are not the whole story.
        return self._sums.get((owner, what))

    def _median_ratio(self, pump_id: str) -> float | None:
        if not self._ratios[pump_id]:
            return None
        bins, counts = np.array(sorted(self._ratios[pump_id].items())).T
        return round(float(bins[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]) * RATIO_BIN, 4)

    def _specific_energy(self, owner: str, volume_m3: float | None) -> float | None:
        """Over the time in which both were known. A volume by fill and draw is known throughout."""
        paired_kwh, paired_m3 = self._sums.get((owner, "paired_kwh")), self._sums.get((owner, "paired_m3"))
        if volume_m3 and self._known_h.get((owner, "power"), 0.0) >= 0.999 * self._hours:
            paired_kwh, paired_m3 = self._sums[owner, "power"], volume_m3
        return paired_kwh / paired_m3 if paired_kwh is not None and paired_m3 and paired_m3 > 0 else None

    def to_json(self, by_level: dict[str, float] | None) -> dict[str, Any]:
        """`by_level` has the pumps' volumes where fill and draw has measured them."""
        pumps, total_m3 = [], by_level and sum(by_level.values())
        for pump in self._station.pumps:
            rated_h, run_h = self._known_h.get((pump.id, "efi")), self._total(pump.id, "run")
            volume_m3 = by_level.get(pump.id, 0.0) if by_level else self._total(pump.id, "flow")
            pumps.append(
                {
                    "id": pump.id,
                    "energy_kwh": self._total(pump.id, "power"),
                    "volume_m3": volume_m3,
                    "specific_energy_kwh_m3": self._specific_energy(pump.id, volume_m3 if by_level else None),
                    "flow_m3h": volume_m3 / run_h if volume_m3 and run_h else None,
                    "run_hours": run_h,
                    "starts": self._starts[pump.id] if pump.id in self._running else None,
                    "efi": self._sums[pump.id, "efi"] / rated_h if rated_h else None,
                    "power_ratio": self._median_ratio(pump.id),
                }
            )
        return {
            "energy_kwh": self._total("station", "power"),
            "volume_m3": total_m3 or self._total("station", "flow"),
            "specific_energy_kwh_m3": self._specific_energy("station", total_m3 or None),
            "hours": self._hours,
            "filled_in": self._filled,
            "pumps": pumps,
        }

    def notes(self, by_level: bool) -> list[str]:
        notes = []
        for what in ("power",) if by_level else ("power", "flow"):
            unknown_h = self._hours - self._known_h.get(("station", what), 0.0)
            if unknown_h > 1e-6 * self._hours:
                notes.append(
                    f"The station's {what} is not wholly known for {unknown_h:.2f} h; totals hold only what is known."
                )
        if self._filled["hours"]:
            notes.append(
                "{hours:,.2f} h with {volume_m3:,.0f} m³ and {energy_kwh:,.0f} kWh had no reading of their own, "
                "and are filled in by the last one, or by the data sheets' flow.".format(**self._filled)
            )
        return notes
