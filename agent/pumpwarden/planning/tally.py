"""What has happened so far today and this month, as far as it binds the rest of a schedule."""

from __future__ import annotations

import math
from datetime import datetime
from typing import Annotated

from pumpwarden.planning.solve import Sums
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.times import QUARTER_S

DAYS_KEPT = 7


class Tally(Stateful):
    """Days are local, and numbered as by `date.toordinal`."""

    day: Annotated[int, Saved()] = 0
    _month: Annotated[str, Saved()] = ""
    month_peak_kw: Annotated[float, Saved()] = 0.0
    pumped: Annotated[dict[int, Sums], Saved(pairs=True)]
    starts: Annotated[dict[str, int], Saved()]
    levels_m: Annotated[tuple[float, float] | None, Saved()] = None
    """Today's lowest and highest."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._quarter, self._quarter_kwh = math.nan, 0.0
        self.pumped, self.starts = {}, {}
        self._running: dict[str, bool] = {}

    def add(self, time: float, elapsed_s: float, measured: Measured) -> None:
        if time // QUARTER_S != self._quarter:
            self._next_quarter(time)
        hours, flow_m3h = elapsed_s / 3600, measured.flow_m3h
        self._quarter_kwh += (measured.power_kw or 0.0) * hours  # What is not known raises no peak.
        if flow_m3h is not None:
            was = self.pumped.get(self.day, (0.0, 0.0, 0.0))
            self.pumped[self.day] = (was[0] + hours, was[1] + hours * flow_m3h, was[2] + hours * flow_m3h**2)
        if (level_m := measured.stored_m(self._station)) is not None:
            low_m, high_m = self.levels_m or (level_m, level_m)
            self.levels_m = (min(low_m, level_m), max(high_m, level_m))
        for name, state in measured.pumps.items():
            if state.running is not None:
                if state.running and self._running.get(name) is False:
                    self.starts[name] = self.starts.get(name, 0) + 1
                self._running[name] = state.running

    def _next_quarter(self, time: float) -> None:
        moment = datetime.fromtimestamp(time, self._station.timezone)
        self.month_peak_kw = max(self.month_peak_kw, self._quarter_kwh * 3600 / QUARTER_S)
        self._quarter, self._quarter_kwh = time // QUARTER_S, 0.0
        if (month := f"{moment:%Y-%m}") != self._month:
            self._month, self.month_peak_kw = month, 0.0
        if (day := moment.toordinal()) != self.day:
            self.day, self.starts, self.levels_m = day, {}, None
            self.pumped = {at: sums for at, sums in self.pumped.items() if 0 < day - at <= DAYS_KEPT}
