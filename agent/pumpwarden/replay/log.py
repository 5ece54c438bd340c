"""A log as arrays in the agent's own units, with the time that each row holds and which pumps ran in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pumpwarden.errors import InputError
from pumpwarden.replay.counters import CounterRates
from pumpwarden.sensing.ranges import plausible_ranges
from pumpwarden.sensing.running import running_signs
from pumpwarden.sensing.steady import Steadiness
from pumpwarden.sensing.validity import Array, Mask, Validator
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading, Snapshot, signal_kinds
from pumpwarden.tables import TableOptions, open_log
from pumpwarden.tables.merging import FILLED, FRESH, GAP_STEPS, LATE_STEPS
from pumpwarden.tables.series import NoSignal

# In a log of events, this share of the rows are starts and stops at uneven times. A row then holds up to a day.
EVENT_SHARE, LONGEST_EVENT_S = 0.5, 86_400.0
UNEVEN = 0.05  # Of the usual step.
SPARSE = 0.2  # With more cells empty, or more rows late, it may be a log of changes.


_OF_PUMPING = ("power_kw", "flow_m3h", "current_a", "energy_kwh", "volume_m3", ".running", ".frequency_hz")


RATES = {"energy_kwh": "power_kw", "volume_m3": "flow_m3h"}


def rate_of(counter: str) -> str:
    owner, _, what = counter.rpartition(".")
    return f"{owner}.{RATES[what]}"


class Rows(NamedTuple):
    """`running` is 1, 0, or −1 for unknown. `joined` is false after a gap.

    A row just before or after a start or a stop may be a mean over it: it is `switching`, and never `steady`.
    An `exact` row was written by a start or a stop, and not by the clock. `origins` tell whether each value was
    read in its row or is an earlier one. For `filled_s` of its time, a row's flow or power stands in for a missing one.
    """

    times: Array
    values: Array
    durations_s: Array
    joined: Mask
    running: NDArray[np.int8]
    speeds: Array
    exact: Mask
    switching: Mask
    steady: Mask
    origins: Array
    filled_s: Array


class StationLog:
    def __init__(
        self,
        station: Station,
        paths: Path | Sequence[Path],
        options: TableOptions,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._station, self._hold = station, station.file.log.hold
        request = station.file.log.request(signal_kinds(station.by_id), station.timezone)
        self._log = open_log(paths, request, options, progress)
        self.signals, self.step_s, self.place = (
            self._log.signals,
            self._log.usual_step_s,
            self._log.notes.place,
        )
        if not self.step_s:
            raise InputError(f"{self.place}: a log needs at least two rows with times")
        if not any(name.endswith(_OF_PUMPING) for name in self.signals):
            raise NoSignal(f"{self.place}: no column is a flow, a power, a counter or a pump's state")
        self._metered = [at for at, name in enumerate(self.signals) if name.endswith(tuple(RATES.values()))]
        self._last_doubted = np.zeros(len(self.signals), np.bool_)
        ranges = plausible_ranges(station)
        self.counters = {name: at for at, name in enumerate(self.signals) if name.endswith(tuple(RATES))}
        """Their columns, which hold the counters' rates."""
        self._rates = CounterRates({at: ranges[rate_of(name)][1] for name, at in self.counters.items()})
        self._validator, self._steadiness = Validator(station), Steadiness(station)
        self._doubted: Counter[tuple[str, str]] = Counter()
        self._gaps, self._missing_s = 0, 0.0
        self.of_events = False

    def snapshot(self, time: float, values: list[float]) -> Snapshot:
        """One row, or a mean of rows, as the live agent would have been given it."""
        readings = {
            name: Reading(value, "good", time) if value == value else Reading(None, "no_value", time)
            for name, value in zip(self.signals, values, strict=True)
            if name not in self.counters
        }
        return Snapshot(time, time, readings)

    def chunks(self) -> Iterator[Rows]:
        """The last row of a chunk waits for the next, which tells how long it holds and what followed it."""
        held: Rows | None = None
        side_by_side = ((times, np.hstack(both)) for times, *both in self._log.chunks())
        for times, both in self._rates.chunks(side_by_side):
            if len(times):
                values, origins = np.hsplit(both, 2)
                rows = self._rows(times, self._trusted(times, values, origins), origins, held)
                held = Rows._make(column[-1:] for column in rows)
                if len(rows.times) > 1:
                    yield Rows._make(column[:-1] for column in rows)
        if held is not None:
            yield held

    def _trusted(self, times: Array, values: Array, origins: Array) -> Array:
        """With NaN for what cannot be true. A value that holds is judged once, in the row in which it was read."""
        speeds, fresh = self._states(values)[1], origins == FRESH
        read = np.where(fresh, values, np.nan)
        doubted = self._validator.check_rows(self.signals, times, read, np.nansum(speeds, axis=1))
        for quality, cells in doubted.items():
            self._doubted.update(
                {(quality, name): int(n) for name, n in zip(self.signals, cells.sum(0), strict=True)}
            )
        latest = np.maximum.accumulate(np.where(fresh, np.arange(1, len(times) + 1)[:, None], 0))
        wrong = np.take_along_axis(
            np.vstack([self._last_doubted, doubted["impossible"] | doubted["frozen"]]), latest, 0
        )
        self._last_doubted = wrong[-1]
        return np.where(wrong, np.nan, values)

    def _rows(self, times: Array, values: Array, origins: Array, held: Rows | None) -> Rows:
        running, speeds = self._states(values)
        steps_s = np.diff(times, prepend=held.times[0] if held else times[0] - self.step_s)
        switches = (np.diff(running, axis=0, prepend=held.running if held else running[:1]) != 0).any(axis=1)
        uneven = switches & (np.abs(steps_s / self.step_s - 1) > UNEVEN)
        if held is None:
            self.of_events = bool(switches.mean() >= EVENT_SHARE and uneven.sum() >= switches.sum() / 4)
        exact = switches if self.of_events else uneven
        slowest_s, by_change = self._log.slowest_step_s, self.of_events or self._hold
        joined = steps_s <= max(LONGEST_EVENT_S * by_change, GAP_STEPS * slowest_s)
        self._gaps += int((~joined).sum())
        self._missing_s += float((steps_s - self.step_s)[~joined].sum())
        switched, steady = self._judge(times, speeds, first=held is None)
        rows = Rows(
            times,
            values,
            np.where(joined, steps_s, self.step_s),
            joined,
            running,
            speeds,
            exact,
            switched,
            steady,
            origins,
            0 * times,
        )
        rows = Rows._make(np.concatenate((held[at], rows[at])) for at in range(len(rows))) if held else rows
        before = np.append(rows.switching[1:], False)
        durations_s = np.append(rows.durations_s[1:], self.step_s)
        late = (durations_s > (GAP_STEPS if self._hold else LATE_STEPS) * slowest_s) & (not self.of_events)
        overdue = (rows.origins[:, self._metered] == FILLED).any(axis=1)
        filled_s = np.where(overdue, durations_s, late * (durations_s - slowest_s))
        return rows._replace(
            filled_s=filled_s,
            durations_s=durations_s,
            switching=rows.switching | before,
            steady=rows.steady & ~before,
        )

    def _states(self, values: Array) -> tuple[NDArray[np.int8], Array]:
        """Whether each pump runs in each row, and its speed, which is 0 unless it does."""
        pumps, columns = self._station.pumps, dict(zip(self.signals, values.T, strict=True))
        running, speeds = np.zeros((len(values), len(pumps)), np.int8), np.ones((len(values), len(pumps)))
        for at, pump in enumerate(pumps):
            running[:, at] = -pump.spec.in_service
            for sign, threshold in reversed(running_signs(pump, columns)):
                if (column := columns.get(sign)) is not None:
                    running[:, at] = np.where(np.isnan(column), running[:, at], column > threshold)
            if pump.variable:
                speeds[:, at] = columns.get(f"{pump.id}.frequency_hz", np.nan) / pump.nominal_hz
        return running, np.where(running == 1, speeds, 0.0)

    def _judge(self, times: Array, speeds: Array, first: bool) -> tuple[Mask, Mask]:
        """Whether each row follows a switch, and whether it is steady."""
        ids, steadiness, steady, switched = list(self._station.by_id), self._steadiness, [], []
        if first:  # What went before the log is taken to be like its first row.
            steadiness.judge(
                -np.inf, self.step_s, dict(compress(zip(ids, speeds[0], strict=True), speeds[0]))
            )
        for time, row in zip(times.tolist(), zip(*speeds.T.tolist(), strict=True), strict=True):
            running = dict(compress(zip(ids, row), row))  # noqa: B905
            steady.append(steadiness.judge(time, self.step_s, running))
            switched.append(steadiness.switched)
        return np.array(switched), np.array(steady)

    def notes(self) -> list[str]:
        notes = [
            f"{self.place}: {count} {quality} values of {name} are taken as unknown"
            for (quality, name), count in self._doubted.items()
            if count
        ]
        for name, at in self.counters.items():
            if count := self._rates.resets[at]:
                notes.append(
                    f"{self.place}: {name} began again {count} time(s), and is counted on from there; "
                    "what it counted just before each is lost"
                )
            if count := self._rates.jumps[at]:
                notes.append(f"{self.place}: {name} jumped {count} time(s); what it counted there is unknown")
        if self._gaps:
            notes.append(
                f"{self.place}: {self._missing_s / 3600:.2f} h are missing, in {self._gaps} gap(s), "
                "and are left out of the totals"
            )
        empty, rows = self._log.notes.count("with no value"), self._log.rows
        late = self._log.notes.count("after a gap") - 3
        if not (self._hold or self.of_events) and max(empty / len(self.signals), late) > SPARSE * rows:
            notes.append(f"{self.place}: if it has a value only when that changes, set log.hold: true")
        return notes + self._log.notes.lines()
