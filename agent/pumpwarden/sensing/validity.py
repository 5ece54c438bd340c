"""Finds readings that arrive marked good but cannot be trusted: too old, impossible, or frozen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot, signal_kinds

Range = tuple[float, float]
Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

# A live transmitter never repeats itself for long. One that normally does (coarse steps, a dead band)
# is judged only by its own `frozen_s`, because a steady value is not a stale one.
LIVELY = 0.8
FROZEN_WHILE_PUMPS_MOVE_S = 12.0
FROZEN_S = 300.0
MOVED = 0.004
# No well moves by this share of its depth between two readings that are up to JUMP_S apart.
JUMP, JUMP_S = 0.15, 30.0
# Fewer equal readings in a row may be chance, however far apart they are.
LEAST_REPEATS = 12
_WATCHED = ("flow_m3h", "head_m", "pressure_kpa", "level_m")


def plausible_ranges(station: Station) -> dict[str, Range]:
    """For every signal, the file's `range`, or else a wide one that follows from the pumps."""
    file = station.file
    head_m = 1.5 * max(pump.curves.peak_head_m * pump.max_speed**2 for pump in station.pumps)
    groups = {pump.id: (pump,) for pump in station.pumps} | {"station": station.pumps}
    level = (-1000.0, 6000.0)
    if well := station.well:
        level = (2 * well.min_level_m - well.max_level_m, 2 * well.max_level_m - well.min_level_m)
    ranges = {}
    for name, kind in signal_kinds(station.by_id).items():
        owner, _, what = name.rpartition(".")
        pumps = groups.get(owner, ())
        flow_m3h = 1.2 * sum(min(p.curves.runout_m3h, 2 * p.curves.zone_m3h[1]) * p.max_speed for p in pumps)
        power_kw = 2 * sum(pump.spec.motor_kw for pump in pumps)
        by_name = {
            "flow_m3h": (-0.3 * flow_m3h, flow_m3h),
            "head_m": (-0.2 * head_m, head_m),
            "critical_head_m": (-10.0, head_m + 100),
            "suction_pressure_kpa": (-101.0, 2500.0),
            "discharge_pressure_kpa": (-101.0, 2500 + 10 * head_m),
            "power_kw": (-0.02 * power_kw, power_kw),
            "frequency_hz": (-0.5, 1.35 * file.nominal_frequency_hz),
            "level_m": level,
            "outlet_level_m": (-1000.0, 6000.0),
            "voltage_v": (0.0, 15_000.0),
            "current_a": (0.0, 5 * power_kw),
            "power_factor": (-1.0, 1.0),
        }
        given = file.signals[name].range if name in file.signals else None
        ranges[name] = given or ((0.0, 1.0) if kind.flag else by_name.get(what, (0.0, 1e12)))
    return ranges


@dataclass(slots=True)
class _Watch:
    value: float
    since: float
    effort: float
    limit_s: float | None
    read_at: float
    repeats: int = 0
    liveliness: float = 0.5
    liveliness_then: float = 0.0


class Validator:
    def __init__(self, station: Station) -> None:
        file = station.file
        self._signals = file.signals
        self._ranges = plausible_ranges(station)
        self._max_age_s = file.control.period_s + file.control.stale_s
        self._watched = {name for name in self._ranges if name.endswith(_WATCHED)}
        self._watched |= {name for name, signal in file.signals.items() if signal.frozen_s}
        self._jump_m = station.well and JUMP * (station.well.max_level_m - station.well.min_level_m)
        self._watches: dict[str, _Watch] = {}
        self._efforts = [
            (f"{pump.id}.frequency_hz", 1 / pump.nominal_hz) if pump.variable else (f"{pump.id}.running", 1.0)
            for pump in station.pumps
        ]

    def check(self, snapshot: Snapshot) -> Snapshot:
        effort = sum((snapshot.value(name) or 0.0) * weight for name, weight in self._efforts)
        marked = {}
        for name, reading in snapshot.readings.items():
            value, quality, time = reading
            if quality != "good" or value is None:
                continue
            low, high = self._ranges[name]
            if snapshot.time - time > self._max_age_s:
                marked[name] = reading._replace(quality="stale")
            elif not low <= value <= high:
                marked[name] = reading._replace(quality="out_of_range")
            elif name in self._watched and self._frozen(name, value, snapshot.clock_s, effort):
                marked[name] = reading._replace(quality="frozen")
        return replace(snapshot, readings={**snapshot.readings, **marked}) if marked else snapshot

    def check_rows(
        self, signals: Sequence[str], times: Array, values: Array, efforts: Array
    ) -> dict[str, Mask]:
        """The same rules for a log, whose unknown values are NaN. Gives the cells of each bad quality."""
        low, high = np.array([self._ranges[name] for name in signals]).T
        impossible, frozen = (values < low) | (values > high), np.zeros(values.shape, dtype=bool)
        for at, name in enumerate(signals):
            if name in self._watched:
                rows = np.flatnonzero(~(impossible[:, at] | np.isnan(values[:, at])))
                still = np.diff(values[rows, at]) == 0
                if name != "station.level_m" and not (still[1:] & still[:-1]).any():
                    rows = rows[-100:]  # Nothing here is frozen, and only the end bears on the rows to come.
                columns = (column.tolist() for column in (values[rows, at], times[rows], efforts[rows]))
                found = np.array(list(map(partial(self._frozen, name), *columns)), dtype=bool)
                # With hindsight, a value that turns out frozen was so from its first row.
                runs = np.cumsum(np.diff(values[rows, at], prepend=np.nan) != 0)
                frozen[rows, at] = np.isin(runs, runs[found])
        return {"impossible": impossible, "frozen": frozen}

    def _frozen(self, name: str, value: float, now: float, effort: float) -> bool:
        watch = self._watches.get(name)
        if watch is None:
            limit_s = self._signals[name].frozen_s if name in self._signals else None
            self._watches[name] = _Watch(value, now, effort, limit_s, now)
            return False
        is_well = name == "station.level_m" and self._jump_m is not None
        apart_s, watch.read_at = now - watch.read_at, now
        watch.repeats = watch.repeats + 1 if value == watch.value else 0
        if is_well and apart_s <= JUMP_S and abs(value - watch.value) > (self._jump_m or 0.0):
            watch.repeats = LEAST_REPEATS  # It is believed again once it moves like a level.
            watch.value, watch.since, watch.liveliness_then = value, now - FROZEN_S, 1.0
            return True
        # Flow meters show exactly zero below their cut-off, and so may a gauge on an empty header.
        if value != watch.value or (value == 0 and not is_well):
            watch.liveliness += 0.05 * ((value != watch.value) - watch.liveliness)
            watch.value, watch.since, watch.effort = value, now, effort
            watch.liveliness_then = watch.liveliness
            return False
        watch.liveliness *= 0.95
        if watch.limit_s is not None:
            return now - watch.since >= watch.limit_s
        if watch.repeats < LEAST_REPEATS:
            return False
        if watch.liveliness_then < LIVELY:
            # However coarse its sensor, a well's level does not stand still while it is pumped.
            pumped = is_well and apart_s <= JUMP_S and effort > 0 and watch.effort > 0
            return pumped and now - watch.since >= FROZEN_S
        if abs(effort - watch.effort) > MOVED and now - watch.since >= FROZEN_WHILE_PUMPS_MOVE_S:
            watch.since = min(watch.since, now - FROZEN_S)  # It stays frozen if the pumps move back.
        return now - watch.since >= FROZEN_S
