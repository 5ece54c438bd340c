"""Finds readings that arrive marked good but cannot be trusted: too old, impossible, jumped or frozen.

These rules need only the signal itself, so they hold for logs too. `witnesses` adds what physics expects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwarden.sensing.jumps import Jumps
from pumpwarden.sensing.ranges import plausible_ranges
from pumpwarden.sensing.track import Track
from pumpwarden.station.model import Station
from pumpwarden.station.signals import LEVEL, TANK_LEVEL, Quality, Snapshot

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# While pumps run, a noisy signal that repeats itself exactly is frozen: soon if their speed moves, or else later.
FROZEN_WHILE_PUMPS_MOVE_S, FROZEN_S = 12.0, 300.0
MOVED = 0.004  # Of nominal speed.
_GAUGES = ("station.discharge_pressure_kpa", "station.suction_pressure_kpa")
# The signals that pumping must move, each with its coarsest count. An inlet owes no movement.
_COARSEST = {
    "flow_m3h": 10.0,
    "head_m": 1.05,
    "discharge_pressure_kpa": 10.0,
    ".level_m": 0.1,
    TANK_LEVEL: 0.1,
}
_REPORTED_COUNT_M = 0.02  # A level that comes by telemetry moves in steps that say nothing of its resolution.


class Validator:
    def __init__(self, station: Station) -> None:
        file = station.file
        self._ranges = plausible_ranges(station)
        self._max_age_s = file.control.period_s + file.control.stale_s
        self._limits_s = {name: signal.frozen_s for name, signal in file.signals.items() if signal.frozen_s}
        self._reported = {TANK_LEVEL} if station.tank and station.tank.report_s else set()
        self._watched = dict.fromkeys(self._limits_s, 0.0)
        for ending, count in _COARSEST.items():
            self._watched |= {name: count for name in self._ranges if name.endswith(ending)}
        self._watched |= dict.fromkeys(self._reported, _REPORTED_COUNT_M)
        self._speeds = [
            (f"{pump.id}.frequency_hz", 1 / pump.nominal_hz) if pump.variable else (f"{pump.id}.running", 1.0)
            for pump in station.pumps
        ]
        levels = [LEVEL, *[TANK_LEVEL] * bool(station.tank)]
        levels += [f"{pump.id}.level_m" for pump in station.pumps if pump.spec.borehole]
        self.jumps = {name: Jumps(station, name) for name in levels}
        self.tracks: dict[str, Track] = {}
        self._speed_at_last_change: dict[str, float] = {}
        self._condemned: dict[str, tuple[Quality, float, float]] = {}
        self._possible_kpa: dict[str, float] = {}

    def condemn(self, name: str, quality: Quality, value: float, band: float) -> None:
        """The signal keeps this quality until it is further than `band` from `value`."""
        self._condemned[name] = (quality, value, band)

    def check(self, snapshot: Snapshot) -> Snapshot:
        speed = sum([(snapshot.value(name) or 0.0) * weight for name, weight in self._speeds])
        marked = {}
        for name, reading in snapshot.readings.items():
            value, quality, time = reading
            if quality != "good" or value is None:
                continue
            low, high = self._ranges[name]
            if snapshot.time - time > self._max_age_s:
                quality = "stale"
            elif not low <= value <= high:
                quality = "out_of_range"
            elif name in self._watched or name in self._condemned:
                quality = self._quality(name, value, snapshot.clock_s, speed)
            if quality != "good":
                marked[name] = reading._replace(quality=quality)
        return replace(snapshot, readings={**snapshot.readings, **marked}) if marked else snapshot

    def impossible_gauge(self, snapshot: Snapshot, head_m: float) -> str | None:
        """Two gauges may each be in range while no pump could give their difference. The one that moved is blamed."""
        gauges = {name: value for name in _GAUGES if (value := snapshot.value(name)) is not None}
        low, high = self._ranges["station.head_m"]
        if low <= head_m <= high or "station.head_m" in snapshot.readings:
            self._possible_kpa = gauges
            return None
        moved = {name: abs(value - self._possible_kpa.get(name, value)) for name, value in gauges.items()}
        return max(moved, key=lambda name: moved[name], default=None)

    def check_rows(
        self, signals: Sequence[str], times: Array, values: Array, speeds: Array
    ) -> dict[str, Mask]:
        """For a log, whose unknown values are NaN. `speeds` is their sum. Gives the cells of each bad quality."""
        low, high = np.array([self._ranges[name] for name in signals]).T
        impossible, frozen = (values < low) | (values > high), np.zeros(values.shape, dtype=bool)
        for at, name in enumerate(signals):
            if name in self._watched:
                rows = np.flatnonzero(~(impossible[:, at] | np.isnan(values[:, at])))
                steps = np.diff(values[rows, at], prepend=np.nan)
                if name not in self.jumps and not ((steps[1:] == 0) & (steps[:-1] == 0)).any():
                    rows, steps = rows[-100:], steps[-100:]  # Only the end bears on the rows to come.
                columns = (column.tolist() for column in (values[rows, at], times[rows], speeds[rows]))
                found = np.array(list(map(partial(self._quality, name), *columns)), dtype=str)
                impossible[rows, at] = found == "implausible"
                # With hindsight, a value that turns out frozen was so from its first row.
                runs = np.cumsum(steps != 0)
                frozen[rows, at] = np.isin(runs, runs[found == "frozen"])
        return {"impossible": impossible, "frozen": frozen}

    def _quality(self, name: str, value: float, now: float, speed: float) -> Quality:
        track = self.tracks.get(name)
        if track is None:
            track = self.tracks[name] = Track(value, now, self._watched.get(name, 0.0))
        else:
            track.add(value, now)
        if name in self.jumps and self.jumps[name].implausible(value, now):
            return "implausible"
        if name in self._condemned:
            quality, stuck_at, band = self._condemned[name]
            if abs(track.rest - stuck_at) <= band or abs(value - stuck_at) <= band:
                return quality
            del self._condemned[name]
        if not track.repeats or name not in self._speed_at_last_change:
            self._speed_at_last_change[name] = speed
            return "good"
        equal_s, speed_then = now - track.equal_since, self._speed_at_last_change[name]
        # Flow meters show exactly zero below their cut-off, and so may a gauge on an empty header.
        if value == 0 and name not in self.jumps:
            track.equal_since = now
        elif name in self._limits_s:
            return "frozen" if equal_s >= self._limits_s[name] else "good"
        elif track.has_lost_its_noise and speed and speed_then and name not in self._reported:
            moved = abs(speed - speed_then) > MOVED
            if equal_s >= (FROZEN_WHILE_PUMPS_MOVE_S if moved else FROZEN_S):
                self.condemn(name, "frozen", value, 0.0)
                return "frozen"
        return "good"

    def dump(self) -> dict[str, Any]:
        return dict(self._condemned)

    def restore(self, saved: dict[str, Any]) -> None:
        self._condemned = {name: tuple(entry) for name, entry in saved.items() if name in self._ranges}
