"""Replays a log into the store, wherever the store has no history yet.

Skipping what is there does three jobs: no energy is counted twice, a second run changes nothing, and an
interrupted run goes on where it stopped.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pumpwarden.history import measurements
from pumpwarden.history.points import Batch, Event, Point
from pumpwarden.history.rollup import BLOCK_MS
from pumpwarden.history.store import Store
from pumpwarden.history.writer import alarm_records, spill_event
from pumpwarden.planning.prices import load_prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.assess import Assessment
from pumpwarden.replay.log import StationLog
from pumpwarden.replay.run import Block, Replay
from pumpwarden.replay.savings import counted_kw
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.tables import TableOptions

# With this tag a point is of a series that no agent writes, so it can replace no live point anywhere.
ORIGIN = {"origin": "log"}
POINTS_PER_COMMIT = 2000  # Few enough that a running agent never waits long for its own commit.
SEAM_S = 30.0  # A shorter gap between recorded points is jitter, and is not filled.
ROUNDING_S = 0.002
LONGEST_ROW_BLOCKS = 4  # How far back a recorded point may begin that still covers a moment: a day.


class Backfill(Replay):
    """`until` is the time from which a running agent may hold points that it has not committed yet."""

    def __init__(self, station: Station, log: StationLog, store: Store, until: float) -> None:
        super().__init__(station, log)
        if (source := station.file.economics.day_ahead) and source.file:
            self.tariff = Tariff(station, load_prices(station, source.file, source.column, TableOptions())[0])
        self.written_s = self.recorded_s = self.too_recent_s = 0.0
        self.points = self.alarms = 0
        self._store, self._until = store, until
        self._spans = lru_cache(maxsize=16)(self._read_spans)
        self._points: list[Point] = []
        self._events: list[Event] = []
        self._written_at: float | None = None  # Of the latest block; None if that was skipped.
        self._written: list[list[float]] = []
        self._judged = self.health.conditions
        self._changes_seen = 0

    def fill(self) -> None:
        self.run(self._take)
        self._take_findings()
        for spill in self.spills:
            if any(start <= spill.began < end for start, end in self._written):
                self._points.append(measurements.spill_point(self.station, spill))
                self._events.append(spill_event(self.station, spill))
        self._commit()

    def _take(self, block: Block, assessment: Assessment) -> None:
        # Before the block and not after it, so that the last one is committed with the final findings.
        if len(self._points) >= POINTS_PER_COMMIT:
            self._commit()
        time, duration_s, self._written_at = block.snapshot.time, block.duration_s, None
        if time + duration_s > self._until:
            self.too_recent_s += duration_s
        elif self._is_recorded(time, time + duration_s):
            self.recorded_s += duration_s
        else:
            self.written_s, self._written_at = self.written_s + duration_s, time
            _join(self._written, time, time + duration_s)
            extra = {"steady": measurements.number(block.steady)}
            self._points += measurements.assessment_points(
                block.snapshot, assessment, extra, duration_s, counted_kw(self.station, block)
            )
        self._take_findings()

    def _take_findings(self) -> None:
        changes, self._changes_seen = self.changes[self._changes_seen :], len(self.changes)
        judged, self._judged = self.health.conditions is not self._judged, self.health.conditions
        if self._written_at is None:
            return
        if judged:
            self._points += measurements.health_points(self.station, self._written_at, self.health.summary)
        points, events = alarm_records(self.station, changes)
        # These alarms are in no agent's book. Nobody could ever close them, so they are never open.
        self._points += [replace(point, fields={**point.fields, "open": None}) for point in points]
        self._events += events
        self.alarms += sum(change.what == "raised" for change in changes)

    def _commit(self) -> None:
        points = [replace(point, tags={**point.tags, **ORIGIN}) for point in self._points]
        events = [replace(event, data={**event.data, **ORIGIN}) for event in self._events]
        if points:
            self._store.commit(Batch(points, events))
        self.points += len(points)
        self._points, self._events = [], []

    def _is_recorded(self, start: float, end: float) -> bool:
        first, last = (int(time * 1000 // BLOCK_MS) for time in (start, end))
        spans = (self._spans(block) for block in range(first - LONGEST_ROW_BLOCKS, last + 1))
        return any(
            len(each) and ((each[:, 0] < end - ROUNDING_S) & (each[:, 1] > start + ROUNDING_S)).any()
            for each in spans
        )

    def _read_spans(self, block: int) -> Array:
        joined: list[list[float]] = []
        for start, end in sorted(self._store.recorded("station", block * BLOCK_MS)):
            _join(joined, start, end)
        return np.array(joined)


def _join(spans: list[list[float]], start: float, end: float) -> None:
    """Adds a span that begins no earlier than the others. It lengthens the last one if only jitter parts them."""
    if spans and start - spans[-1][1] < SEAM_S:
        spans[-1][1] = max(spans[-1][1], end)
    else:
        spans.append([start, end])
