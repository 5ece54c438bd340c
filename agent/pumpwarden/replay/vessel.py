"""A log's wet well or tank, row by row: flows by fill and draw, inflow, and spills."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from pumpwarden.replay.log import Rows, StationLog
from pumpwarden.sensing.balance import AT_BRIM_M
from pumpwarden.sensing.levelmeter import Observed
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.spills import OVER_M
from pumpwarden.sensing.vessel import Vessel, alone, with_flows
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.storage import Storage
from pumpwarden.tables.merging import FRESH

NEAR_BRIM_S = 1800.0


class LoggedVessel:
    """`standing` are the pumps that the log leaves out."""

    def __init__(
        self, station: Station, storage: Storage, log: StationLog, standing: Collection[str]
    ) -> None:
        self._station, self._storage, self._signals, self._standing = station, storage, log.signals, standing
        self._vessel = Vessel(station, storage)
        self._vessel.fit_to(log.signals)
        self.meter, self.spills, self.interrupt = (
            self._vessel.meter,
            self._vessel.spills,
            self._vessel.interrupt,
        )
        self._rows: list[tuple[Any, ...]] = []
        self._levels_m: list[float] = []  # The first and the last.
        self._may_spill, self._near_brim_s, self._log = False, 0.0, log

    def load(self, rows: Rows) -> None:
        """Before the blocks of each chunk."""
        levels_m = rows.values[:, self._signals.index(self._storage.signal)]
        if len(known := levels_m[~np.isnan(levels_m)]):
            self._levels_m = [*(self._levels_m or known.tolist())[:1], float(known[-1])]
        well, spills = self._station.well, self.spills
        if well:
            below_m = well.max_level_m - levels_m
            self._near_brim_s += float(rows.durations_s[(below_m > AT_BRIM_M) & (below_m < OVER_M)].sum())
        self._may_spill = bool(
            well and spills and (spills.unfinished or (known >= well.max_level_m - AT_BRIM_M).any())
        )
        if self.meter is None and not self._may_spill:
            return
        running, speeds = rows.running.copy(), rows.speeds.copy()
        for at, pump in enumerate(self._station.pumps):
            if pump.id in self._standing:
                running[:, at] = 0
            elif f"{pump.id}.frequency_hz" not in self._signals:  # It is taken at one speed, as it is live.
                speeds[:, at] = pump.max_speed * (running[:, at] == 1)
        known_rows = (running >= 0).all(axis=1) & ~np.isnan(speeds).any(axis=1)
        fresh = rows.origins[:, self._signals.index(self._storage.signal)] == FRESH
        columns = (rows.times, rows.durations_s, rows.joined, rows.exact, known_rows, speeds, levels_m, fresh)
        self._rows = list(zip(*(column.tolist() for column in columns), strict=True))

    def add(self, span: range, snapshot: Snapshot, measured: Measured) -> Measured:
        """The rows of one block. Gives its readings, with the flows that the level has measured."""
        meter, names = self.meter, self._station.by_id
        if meter is None and not self._may_spill:
            return measured
        others = (measured.source_m, snapshot.value("station.demand_m3h"), *alone(snapshot, measured))
        volumes: defaultdict[str, float] = defaultdict(float)
        total_s = 0.0
        for time, duration_s, joined, exact, known, row, level_m, fresh in self._rows[span.start : span.stop]:
            if not joined:
                self.interrupt()
            level_m, total_s = level_m if level_m == level_m else None, total_s + duration_s
            speeds = {name: speed for name, speed in zip(names, row, strict=True) if speed} if known else None
            seen = Observed(time, duration_s, speeds, level_m if fresh else None, *others, exact)
            # In a log only a spill needs the balance, which would double the time that a year takes.
            flows, _ = self._vessel.add(seen, time, level_m if self._may_spill else None, measured.flow_m3h)
            for name, own_m3h in (flows or {}).items():
                volumes[name] += own_m3h * duration_s
        if meter is None or not meter.ratio(frozenset(volumes)):
            return measured
        return with_flows(self._station, measured, {name: each / total_s for name, each in volumes.items()})

    def notes(self) -> list[str]:
        notes, spills = [], self.spills.ended if self.spills else []
        if self._near_brim_s > NEAR_BRIM_S * (1 + len(spills)):
            notes.append(
                f"For {self._near_brim_s / 3600:.1f} h the level stood less than {100 * OVER_M:.0f} cm below "
                "max_level_m, which is not counted as a spill. "
                "If the sensor reads that at the overflow, lower max_level_m to it."
            )
        if spills and self._log.of_events:
            notes.append(
                "Rows at starts and stops do not show when a spill began. It may have been far longer."
            )
        if self.meter and self._log.step_s > self.meter.longest_step_s and not self._log.of_events:
            notes.append(
                f"Rows are {self._log.step_s:.0f} s apart, so starts may be missed, volumes may be 30 % off, and wear "
                f"may not show. For fill and draw, export one every {self.meter.longest_step_s:.0f} s or sooner."
            )
        return notes

    def to_json(self, pumped_m3: float | None, hours: float) -> dict[str, Any]:
        """Of a wet well."""
        if self.spills is None:
            return {}
        spills, shape, inflow_m3 = self.spills.ended, self._storage.shape, None
        volumes = [spill.volume_m3 for spill in spills]
        spilled_m3 = None if None in volumes else sum(filter(None, volumes), 0.0)
        if shape and pumped_m3 is not None and self._levels_m:
            first_m3, last_m3 = map(shape.volume_m3, self._levels_m)
            inflow_m3 = pumped_m3 + sum(filter(None, volumes)) + last_m3 - first_m3
        return {
            "inflow_m3": inflow_m3,
            "mean_inflow_m3h": None if inflow_m3 is None else inflow_m3 / hours,
            "spilled_m3": spilled_m3,
            "spills": [spill.to_json(self._station.timezone) for spill in spills],
        }
