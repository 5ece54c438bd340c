"""Judges a recorded log with the live agent's own sensing, health estimator and alarm book.

Totals use every row. For the curves, runs of steady rows are averaged first, as the live agent averages
its readings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pumpwarden.alarms.book import AlarmBook, AlarmChange
from pumpwarden.alarms.rules import health_conditions
from pumpwarden.control.installed import Installed
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.health.windows import LONGEST_S
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.replay.log import Rows, StationLog
from pumpwarden.replay.totals import Totals
from pumpwarden.sensing.measure import Measured, measure
from pumpwarden.sensing.plausibility import contradictory
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.times import iso


class Block(NamedTuple):
    """The mean of consecutive rows that are alike."""

    snapshot: Snapshot
    duration_s: float
    samples: int
    steady: bool


class Replay:
    def __init__(self, station: Station, log: StationLog) -> None:
        self.station, self._log = station, log
        self.health = HealthMonitor(station)
        self.totals = Totals(station)
        self.changes: list[AlarmChange] = []
        self._book = AlarmBook(station.file)
        self._optimum, self._installed, self.tariff = Optimum(station), Installed(station), Tariff(station)
        self._usable = [pump.id for pump in station.in_service]
        logged = {signal.rpartition(".")[0] for signal in log.signals} & station.by_id.keys()
        self._unlogged = [name for name in self._usable if name not in logged] if logged else []
        self._head_estimated = self._flow_estimated = False

    def run(self, watch: Callable[[Block, Assessment], None] | None = None) -> None:
        """`watch` is given every block with its assessment."""
        time, findings = 0.0, self.health.findings
        for rows in self._log.chunks():
            self.totals.add_rows(rows)
            for block in self._blocks(rows):
                snapshot, duration_s, samples, steady = block
                measured = self._measure(snapshot)
                self._installed.update(snapshot.time, self.station, measured, steady=False)
                if self._optimum.model is not self._installed.now:
                    self._optimum = Optimum(self._installed.now)
                price = self.tariff.price_at(snapshot.time)
                assessment = Assessment(self.station, self._optimum, measured, self._usable, price)
                self._head_estimated |= measured.head_estimated
                self._flow_estimated |= any(state.flow_estimated for state in measured.pumps.values())
                self.totals.add_block(assessment, duration_s, samples, steady)
                time = snapshot.time + duration_s
                self.health.add(time, duration_s, measured, steady, samples)
                if self.health.findings is not findings:
                    findings = self._update_alarms(time)
                if watch is not None:
                    watch(block, assessment)
        self.health.finish(time)
        self._update_alarms(time)

    def _measure(self, snapshot: Snapshot) -> Measured:
        """Pumps that the log leaves out are taken as standing, wherever the others can explain the flow."""
        measured = measure(self.station, snapshot, self._unlogged)
        doubtful = self._unlogged and contradictory(self.station, measured)
        return measure(self.station, snapshot) if doubtful else measured

    def _update_alarms(self, time: float) -> Any:
        self.changes += self._book.update(time, time, health_conditions(self.health))
        return self.health.findings

    def _blocks(self, rows: Rows) -> Iterator[Block]:
        steady, known = rows.steady, ~np.isnan(rows.values)
        period = np.floor(rows.times / LONGEST_S)
        alike = (steady[1:] == steady[:-1]) & (period[1:] == period[:-1]) & rows.joined[1:]
        alike &= (rows.running[1:] == rows.running[:-1]).all(axis=1) & (known[1:] == known[:-1]).all(axis=1)
        starts = np.flatnonzero(np.append(True, ~alike))
        counts = np.diff(np.append(starts, len(rows.times)))
        means = np.add.reduceat(rows.values, starts) / counts[:, None]
        columns = (
            rows.times[starts],
            np.add.reduceat(rows.durations_s, starts),
            counts,
            steady[starts],
            means,
        )
        for time, duration_s, count, is_steady, values in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            yield Block(self._log.snapshot(time, values), duration_s, count, is_steady)

    def to_json(self) -> dict[str, Any]:
        zone, language = self.station.timezone, self.station.file.alarms.language
        result = self.totals.to_json()
        for entry in result["pumps"]:
            if entry["id"] in self._unlogged:
                entry |= {"energy_kwh": None, "volume_m3": None}
            entry["health"] = health = self.health.report(entry["id"])
            loss = health.get("efficiency_loss_points")
            entry["efficiency_loss_points"] = loss and loss["value"]
        cleared = {change.alarm.id: change.time for change in self.changes if change.what == "cleared"}
        result["alarms"] = [
            change.alarm.to_json(zone, language)
            | {
                "cleared_at": iso(cleared.get(change.alarm.id), zone),
                "active": change.alarm.id not in cleared,
            }
            for change in self.changes
            if change.what == "raised"
        ]
        return result | {"head_estimated": self._head_estimated, "notes": self._notes()}

    def _notes(self) -> list[str]:
        notes = []
        if self._head_estimated:
            notes.append(
                "No pressure is measured, so head is estimated from the system curve. Pipe loss cannot be told "
                "from wear, and efficiency is not compared with the data sheets."
            )
        if self._flow_estimated:
            notes.append(
                "Flows of single pumps are estimated from speed, head and power, and reconciled with any station meter."
            )
        if self._unlogged:
            notes.append(
                f"The log has no column for {', '.join(self._unlogged)}, taken as standing wherever the other pumps "
                "explain the flow. Totals hold only the pumps that are logged."
            )
        signals = self._log.signals
        needed = [
            f"{p.id}.frequency_hz"
            for p in self.station.in_service
            if p.variable and p.id not in self._unlogged
        ]
        missing = [name for name in needed if name not in signals]
        missing += [] if any(name.endswith("flow_m3h") for name in signals) else ["station.flow_m3h"]
        missing += (
            []
            if any(name.endswith(("power_kw", "current_a")) for name in signals)
            else ["each pump's power_kw"]
        )
        if missing:
            notes.append(f"The pumps' condition cannot be judged in full without {', '.join(missing)}.")
        return notes + self.totals.notes() + self._log.notes()
