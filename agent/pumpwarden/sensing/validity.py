"""Gives each reading its quality, live or in a log: too old, impossible, jumped or stuck.

`compare` sets a signal against what the station's parts expect of it. The other rules need only the signal itself.
A verdict of stuck is latched here and nowhere else, and stands until the signal moves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from pumpwarden.sensing.balance import Balance
from pumpwarden.sensing.causes import stuck_signals
from pumpwarden.sensing.jumps import Jumps
from pumpwarden.sensing.levels import CYCLING_SWITCHES, SHORTEST_REST_S, Rest
from pumpwarden.sensing.ranges import plausible_ranges
from pumpwarden.sensing.stuck import CONFIRM_S, Expected, StuckCheck
from pumpwarden.sensing.track import Track
from pumpwarden.state import Pumps, Saved, Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.signals import LEVEL, TANK_LEVEL, Quality, Snapshot

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MOVED = 0.004  # Of nominal speed. A change of speed that must show in a noisy signal.
_GAUGES = ("station.discharge_pressure_kpa", "station.suction_pressure_kpa")
# The signals that pumping must move, each with its coarsest count. Suction pressure may stay constant.
_COARSEST = {
    "flow_m3h": 10.0,
    "head_m": 1.05,
    "discharge_pressure_kpa": 10.0,
    ".level_m": 0.1,
    TANK_LEVEL: 0.1,
}
_REPORTED_COUNT_M = 0.02  # A level that comes by telemetry moves in steps that say nothing of its resolution.


class Validator(Stateful):
    _latched: Annotated[dict[str, tuple[Quality, float, float]], Saved(whole=True)]
    """Each of these signals keeps this quality until it leaves a band around a value: the two numbers."""

    def __init__(self, station: Station) -> None:
        file = station.file
        self._ranges = plausible_ranges(station)
        self._max_age_s = file.control.max_age_s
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
        self._latched, self._checks = {}, defaultdict[tuple[str, str], StuckCheck](StuckCheck)
        self._well = Balance(station, station.storage) if station.storage and station.well else None
        self._logged_rest: Rest | None = None
        self._logged_at = 0.0
        self._possible_kpa: dict[str, float] = {}

    def watch(self, name: str, coarsest: float) -> None:
        """Also follows this signal's noise and rests. `coarsest` is the most that one count of it may be."""
        self._watched[name] = coarsest

    def latch(self, name: str, quality: Quality, value: float, band: float) -> None:
        self._latched[name] = (quality, value, band)

    def compare(self, now: float, elapsed_s: float, expected: Expected) -> bool:
        """Gives whether the signal disagrees. Once it has for long enough, it or its rivals are latched."""
        check, track = self._checks[expected.signal, expected.basis], self.tracks[expected.signal]
        if check.is_stuck(elapsed_s, track, expected):
            blamed = stuck_signals(now, expected, self.tracks)
            for name in blamed:
                track = self.tracks[name]
                band = max(track.band, abs(track.value - track.rest))
                self.latch(name, "frozen" if len(blamed) == 1 else "uncertain", track.rest, band)
        return check.disagrees

    @property
    def suspects(self) -> list[str]:
        """Signals of which one is stuck, while it is not known which."""
        return sorted(name for name, (quality, _, _) in self._latched.items() if quality == "uncertain")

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
            elif name in self._watched or name in self._latched:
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
                found = np.array(
                    list(map(partial(self._row_quality if name == LEVEL else self._quality, name), *columns)),
                    dtype=str,
                )
                impossible[rows, at] = found == "implausible"
                # With hindsight, a value that turns out frozen was so from its first row.
                runs = np.cumsum(steps != 0)
                frozen[rows, at] = np.isin(runs, runs[found == "frozen"])
        return {"impossible": impossible, "frozen": frozen}

    def _row_quality(self, name: str, value: float, now: float, speed: float) -> Quality:
        """Rows are too far apart for the curves to be compared, but a wet well must still answer its pumps."""
        quality, track = self._quality(name, value, now, speed), self.tracks[name]
        elapsed_s, self._logged_at, rest = now - self._logged_at, now, self._logged_rest
        if self._well and track.repeats and quality == "good":
            if rest is None or rest.began != track.still_since:
                rest = self._logged_rest = Rest(self._well, track)
            rest.advance(elapsed_s, self._well.least_m3h * bool(speed))
            self.compare(
                now, elapsed_s, rest.by_pumping(True)._replace(confirm_s=CYCLING_SWITCHES * elapsed_s)
            )
        return quality

    def _quality(self, name: str, value: float, now: float, speed: float) -> Quality:
        track = self.tracks.get(name)
        if track is None:
            track = self.tracks[name] = Track(value, now, self._watched.get(name, 0.0))
        else:
            track.add(value, now)
        if name in self.jumps and self.jumps[name].implausible(value, now):
            return "implausible"
        if name in self._latched:
            quality, stuck_at, band = self._latched[name]
            if abs(track.rest - stuck_at) <= band or abs(value - stuck_at) <= band:
                return quality
            del self._latched[name]
            if quality == "uncertain" and len(others := self.suspects) == 1:
                self.latch(others[0], "frozen", *self._latched[others[0]][1:])
        if not track.repeats or name not in self._speed_at_last_change:
            self._speed_at_last_change[name] = speed
            return "good"
        equal_s, speed_then = now - track.equal_since, self._speed_at_last_change[name]
        # Flow meters show exactly zero below their cut-off, and so may a gauge on an empty header. A well's level
        # is held still by its overflow.
        if (value == 0 and name not in self.jumps) or (
            name == LEVEL and self._well and value >= self._well.brim_m
        ):
            track.equal_since = now
        elif name in self._limits_s:
            return "frozen" if equal_s >= self._limits_s[name] else "good"
        elif track.has_lost_its_noise and speed and speed_then and name not in self._reported:
            # While pumps run, a noisy signal that repeats itself exactly is stuck: soon if their speed moves.
            moved = abs(speed - speed_then) > MOVED
            if equal_s >= (CONFIRM_S if moved else SHORTEST_REST_S):
                self.latch(name, "frozen", value, 0.0)
                return "frozen"
        return "good"

    def restored(self, pumps: Pumps) -> None:
        self._latched = {name: entry for name, entry in self._latched.items() if name in self._ranges}
