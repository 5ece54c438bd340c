"""Judges a recorded log with the live agent's own sensing, health estimator and alarm book.

Totals use every row. For the curves, runs of steady rows are averaged first, as the live agent averages
its readings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pumpwarden.alarms.book import AlarmBook, AlarmChange
from pumpwarden.alarms.rules import health_conditions
from pumpwarden.control.installed import Installed
from pumpwarden.health.monitor import HealthMonitor
from pumpwarden.health.windows import LONGEST_S
from pumpwarden.planning.tariff import Tariff
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.replay.log import RATES, Rows, StationLog
from pumpwarden.replay.physics import LogPhysics
from pumpwarden.replay.totals import Totals
from pumpwarden.replay.vessel import LoggedVessel
from pumpwarden.sensing.causes import contradictory
from pumpwarden.sensing.measure import Measured, measure
from pumpwarden.sensing.spills import Spill
from pumpwarden.sensing.vessel import has_flow_meter
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.times import iso

PRICE_EVERY_S = 900.0


class Block(NamedTuple):
    """The mean of consecutive rows that are alike. `counted` has the known rates of the counters, by their names.

    For `filled_s` of its time, a flow or a power stands in for a missing one.
    """

    snapshot: Snapshot
    duration_s: float
    samples: int
    steady: bool
    rows: range
    counted: dict[str, float]
    filled_s: float


class Replay:
    def __init__(self, station: Station, log: StationLog) -> None:
        self.station, self.log = station, log
        self.health = HealthMonitor(station)
        self.totals = Totals(station)
        self.changes: list[AlarmChange] = []
        self._book = AlarmBook(station.file)
        self._optimum, self._installed, self.tariff = Optimum(station), Installed(station), Tariff(station)
        self._usable = [pump.id for pump in station.in_service]
        logged = {signal.rpartition(".")[0] for signal in log.signals} & station.by_id.keys()
        self._unlogged = [name for name in self._usable if name not in logged] if logged else []
        self._head_estimated = self._flow_estimated = False
        self._flow_metered = has_flow_meter(station, log.signals)
        self.physics = LogPhysics(station, self._unlogged)
        self._vessel: LoggedVessel | None = None
        if station.storage and station.storage.signal in log.signals:
            self._vessel = LoggedVessel(station, station.storage, log, self._unlogged)

    def run(self, watch: Callable[[Block, Assessment], None] | None = None) -> None:
        """`watch` is given every block with its assessment."""
        time, findings, vessel = 0.0, self.health.findings, self._vessel
        for rows in self.log.chunks():
            self.totals.add_rows(rows)
            if vessel:
                vessel.load(rows)
            for block in self._blocks(rows):
                snapshot, duration_s, samples, steady, span, counted, filled_s = block
                shown = measured = self._measure(snapshot)
                if vessel:
                    shown = vessel.add(span, snapshot, measured)
                shown = self._with_counted(shown, counted) if counted else shown
                self._installed.update(snapshot.time, self.station, measured, steady=False)
                if self._optimum.model is not self._installed.now:
                    self._optimum = Optimum(self._installed.now)
                price = self._mean_price(snapshot.time, duration_s)
                assessment = Assessment(
                    self.station,
                    self._optimum,
                    shown,
                    self._usable,
                    price,
                    settled=steady,
                    doubtful=steady and contradictory(self.station, measured),
                )
                self._head_estimated |= measured.head_estimated
                self._flow_estimated |= any(state.flow_estimated for state in measured.pumps.values())
                self.totals.add_block(assessment, duration_s, samples, steady)
                self.totals.add_filled(
                    shown, duration_s if self._flow_metered and shown.flow_estimated else filled_s
                )
                time = snapshot.time + duration_s
                possible = steady and self.physics.allows(snapshot, measured)
                self.health.add(time, duration_s, measured, possible, samples)
                self._take_draws(time)
                if self.health.findings is not findings:
                    findings = self._update_alarms(time)
                if watch is not None:
                    watch(block, assessment)
        if vessel:
            vessel.interrupt()
        self._take_draws(time)
        self.health.finish(time)
        self._update_alarms(time)

    def _mean_price(self, time: float, duration_s: float) -> float | None:
        """A row of a slow log may hold through several prices."""
        parts = math.ceil(duration_s / PRICE_EVERY_S)
        prices = [self.tariff.price_at(time + at * duration_s / parts) for at in range(parts)]
        return None if None in prices else sum(filter(None, prices)) / parts

    @property
    def spills(self) -> list[Spill]:
        return self._vessel.spills.ended if self._vessel and self._vessel.spills else []

    def _with_counted(self, measured: Measured, counted: dict[str, float]) -> Measured:
        """Counters stand in for missing meters in the totals. They are too coarse to judge a pump by."""
        signals, pumps = self.log.signals, dict(measured.pumps)
        station: dict[str, Any] = {}
        for counter, what in RATES.items():
            for name, state in pumps.items():
                if f"{name}.{counter}" in counted and f"{name}.{what}" not in signals:
                    own: dict[str, Any] = {what: counted[f"{name}.{counter}"]}
                    pumps[name] = replace(state, **own)
            logged = [name for name in self._usable if name not in self._unlogged]
            if f"station.{what}" in signals or all(f"{name}.{what}" in signals for name in logged):
                continue
            if f"station.{counter}" in counted:
                station[what] = counted[f"station.{counter}"]
            elif all(f"{name}.{counter}" in counted for name in logged):
                station[what] = sum(counted[f"{name}.{counter}"] for name in logged)
        estimated = measured.flow_estimated and "flow_m3h" not in station
        return replace(measured, pumps=pumps, flow_estimated=estimated, **station)

    def _take_draws(self, time: float) -> None:
        if (meter := self._vessel and self._vessel.meter) and meter.found:
            self.health.add_by_level(time, meter.found)
            meter.found = []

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
        durations_s = np.add.reduceat(rows.durations_s, starts)
        means = np.add.reduceat(rows.values * rows.durations_s[:, None], starts) / durations_s[:, None]
        columns = (
            rows.times[starts],
            durations_s,
            starts,
            counts,
            steady[starts],
            means,
            np.add.reduceat(rows.filled_s, starts),
        )
        for time, duration_s, start, count, is_steady, values, filled_s in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            counted = {name: values[at] for name, at in self.log.counters.items() if values[at] == values[at]}
            span = range(start, start + count)
            yield Block(
                self.log.snapshot(time, values), duration_s, count, is_steady, span, counted, filled_s
            )

    def to_json(self) -> dict[str, Any]:
        zone, language = self.station.timezone, self.station.file.alarms.language
        result = self.totals.to_json(self.by_level()[0])
        result |= self._vessel.to_json(result["volume_m3"], result["hours"]) if self._vessel else {}
        for entry in result["pumps"]:
            if entry["id"] in self._unlogged:
                entry |= {"energy_kwh": None, "volume_m3": None}
            entry["health"] = health = self.health.report(entry["id"])
            loss = health.get("efficiency_loss_points")
            entry["efficiency_loss_points"] = loss and loss["value"]
            entry["flow_m3h"] = (health["fill_and_draw"] or entry)["flow_m3h"]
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
        doubts = self.physics.failures()
        return result | {
            "head_estimated": self._head_estimated,
            "impossible": doubts,
            "notes": doubts + self._notes(),
        }

    def by_level(self) -> tuple[dict[str, float] | None, float]:
        """The pumps' volumes by fill and draw, if that has measured any, and how much of them it has not."""
        volumes, unmeasured_m3 = (
            self._vessel.meter.volumes_m3() if self._vessel and self._vessel.meter else ({}, 0.0)
        )
        if any(name.endswith("volume_m3") for name in self.log.signals):
            return None, 0.0
        return (volumes if sum(volumes.values()) > unmeasured_m3 else None), unmeasured_m3

    def _notes(self) -> list[str]:
        notes, (volumes, unmeasured_m3) = [], self.by_level()
        if volumes:
            notes.append(
                "Flows and volumes are measured by fill and draw. An error in the area passes straight into them."
            )
        notes += self._vessel.notes() if self._vessel else []
        if unmeasured_m3:
            notes.append(
                f"{unmeasured_m3:,.0f} m³ could not be measured by fill and draw, and rest on the data sheets. "
                "That takes starts and stops, with two rows or more in each run and each rest."
            )
        if self._head_estimated:
            notes.append(
                "No pressure is measured, so head is estimated from the system curve. Pipe loss cannot be told "
                "from wear, and efficiency is not compared with the data sheets."
            )
        if self._flow_estimated and not volumes:
            notes.append(
                "Flows of single pumps are estimated from speed, head and power, and reconciled with any station meter."
            )
        if self._unlogged:
            notes.append(
                f"The log has no column for {', '.join(self._unlogged)}, taken as standing wherever the other pumps "
                "explain the flow. Totals hold only the pumps that are logged."
            )
        signals = self.log.signals
        if self._head_estimated and (assumed := self.station.assumed_level(signals)):
            notes.append(f"The log has no level, so {assumed}.")
        needed = [
            f"{p.id}.frequency_hz"
            for p in self.station.in_service
            if p.variable and p.id not in self._unlogged
        ]
        missing = [name for name in needed if name not in signals]
        if volumes and missing:
            notes.append(
                "A VFD with no frequency is taken at one speed, so a lower setting would pass for lost flow."
            )
        missing += (
            [] if volumes or any(name.endswith("flow_m3h") for name in signals) else ["station.flow_m3h"]
        )
        missing += (
            []
            if any(name.endswith(("power_kw", "current_a")) for name in signals)
            else ["each pump's power_kw"]
        )
        if missing:
            notes.append(f"The pumps' condition cannot be judged in full without {', '.join(missing)}.")
        if (
            any(name.endswith("current_a") for name in signals)
            and self.totals.to_json(None)["energy_kwh"] is None
        ):
            notes.append("For kWh from current, give each pump's motor_voltage_v and motor_power_factor.")
        return notes + self.totals.notes(by_level=bool(volumes)) + self.log.notes()
