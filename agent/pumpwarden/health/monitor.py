"""Keeps the health of a station's pumps: steady readings go in, and findings come out."""

from __future__ import annotations

import hashlib
from collections import deque
from typing import Any

from pumpwarden.health.condition import PumpCondition, condition_of
from pumpwarden.health.diagnosis import (
    NEAR_BEST,
    MissingFlow,
    SystemWatch,
    share_of_best_flow,
)
from pumpwarden.health.estimator import DAY_S, Estimator
from pumpwarden.health.findings import Facts, Finding, Judge
from pumpwarden.health.forecast import Day, forecast
from pumpwarden.health.windows import MOST_SAMPLES, Averager, Window
from pumpwarden.sensing.measure import Measured
from pumpwarden.sensing.meter import metered
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import iso

JUDGE_EVERY_S = 4 * 3600.0
BASELINE_RUN_S = DAY_S
BASELINE_SIGMA = 0.08
BASELINE_LONGEST_S = 14 * DAY_S
DAYS_KEPT = 400
SYSTEM_SHARE = 0.04


class HealthMonitor:
    def __init__(self, station: Station) -> None:
        self._station = station = station.bare
        self._averager = Averager()
        self.estimator = Estimator(station)
        self._missing, self._system = MissingFlow(station), SystemWatch(station)
        self.conditions: dict[str, PumpCondition] = {}
        self.findings: list[Finding] = []
        self.days: dict[str, deque[Day]] = {pump.id: deque(maxlen=DAYS_KEPT) for pump in station.pumps}
        self._energy_kwh = dict.fromkeys(self.days, 0.0)
        self._verdicts = Judge(station)
        self._judged_at, self._unjudged = float("-inf"), 0
        self._level_m: float | None = None

    def add(self, time: float, duration_s: float, measured: Measured, steady: bool, samples: int = 1) -> None:
        """`measured` may be the mean of several `samples`."""
        for name, state in measured.pumps.items():
            if state.power_kw:
                self._energy_kwh[name] += metered(state, duration_s).energy_kwh or 0.0
        for window in self._averager.add(time, duration_s, measured, steady, samples):
            self._take(window)

    def finish(self, time: float) -> None:
        """Judges what is left at the end of a log."""
        for window in self._averager.close():
            self._take(window)
        self._judge(time)

    def _take(self, window: Window) -> None:
        # In a network the controller sets the head, so a head taken from the system curve is no measurement.
        if window.head_estimated and not self._station.source.level_moves:
            return
        self._level_m = window.level_m
        self._system.add(window)
        if (found := self.estimator.add(window)) is not None:
            self._missing.add(window, found, self.estimator)
        self._unjudged += window.samples if window.duration_s < 10 * window.samples else 0
        if self._unjudged >= MOST_SAMPLES or window.time - self._judged_at >= JUDGE_EVERY_S:
            self._judge(window.time)

    def _judge(self, time: float) -> None:
        self._judged_at, self._unjudged = time, 0
        self._refresh()
        for name, found in self.conditions.items():
            self._keep_books(name, found, time)
        self._verdicts.judge(
            Facts(time, self.conditions, self.days, self._level_m, self._missing.passing_valve(time))
        )
        self._publish()

    def _publish(self) -> None:
        change_m = self._system.change_m(
            SYSTEM_SHARE * (0.7 if any(f.code == "system_changed" for f in self.findings) else 1)
        )
        moved = [] if change_m is None else [Finding("system_changed", None, {"change": change_m})]
        self.findings = self._verdicts.findings + moved

    def _refresh(self) -> None:
        found = {pump.id: condition_of(pump, self.estimator) for pump in self._station.pumps}
        self.conditions = {name: condition for name, condition in found.items() if condition is not None}

    def _keep_books(self, name: str, found: PumpCondition, time: float) -> None:
        evidence, days = found.evidence, self.days[name]
        if evidence.baseline_at is None and evidence.run_s >= BASELINE_RUN_S:
            old = time - (evidence.first_at or time) >= BASELINE_LONGEST_S
            if old or (found.loss_points.sigma <= BASELINE_SIGMA and not evidence.head_estimated):
                self.estimator.close_baseline(name, time)
        if not days or (time - days[-1].time >= DAY_S and (evidence.last_at or 0.0) > days[-1].time):
            losses = (found.loss_points, found.wear_points, found.flow_loss_pct, found.head_loss_pct)
            loss, wear, flow, head = (round(estimate.value, 3) for estimate in losses)
            days.append(Day(time, loss, wear, flow, head, round(self._energy_kwh[name], 1)))
            self._energy_kwh[name] = 0.0

    def record_overhaul(self, pump_id: str) -> None:
        self._averager.close()
        self.estimator.start_afresh(pump_id)
        self._missing.restore({})
        self.days[pump_id].clear()
        self.conditions.pop(pump_id, None)
        self._verdicts.forget(pump_id)
        self._publish()

    def report(self, pump_id: str) -> dict[str, Any]:
        pump, found = self._station.by_id[pump_id], self.conditions.get(pump_id)
        evidence = self.estimator.evidence[pump_id]
        finding = self._verdicts.standing("degradation", pump_id)
        known = found is not None and (
            found.comparable
            or (evidence.baseline_at is not None and evidence.has_flow and evidence.has_power)
        )
        status = "not_enough_evidence" if not known else "good"
        report = {
            "status": status
            if finding is None
            else "take_out"
            if finding.code == "degradation_severe"
            else "warning",
            "cause": finding.facts["cause"] if finding else None,
            "steady_hours": evidence.run_s / 3600,
            "baseline_at": iso(evidence.baseline_at, self._station.timezone),
        }
        if found is None:
            return report
        share = share_of_best_flow(pump, found)
        report |= {"share_of_best_flow": share, "off_best": not NEAR_BEST[0] <= share <= NEAR_BEST[1]}
        return (
            report
            | found.to_json()
            | (forecast(self._station, pump, found, self.days[pump_id]) if known else {})
        )

    def _fingerprint(self, pump: Pump) -> str:
        """Estimates are relative to the data sheet, so they lapse when it is edited."""
        curves = pump.curves
        points = [
            (pump.head_at(flow, 0.9), pump.input_power_kw(flow, 0.9))
            for flow in (0.7 * curves.best_m3h, curves.best_m3h)
        ]
        return hashlib.sha256(
            " ".join(f"{head:.4g} {power:.4g}" for head, power in points).encode()
        ).hexdigest()[:12]

    def dump(self) -> dict[str, Any]:
        return {
            "sheets": {pump.id: self._fingerprint(pump) for pump in self._station.pumps},
            "estimator": self.estimator.dump(),
            "missing": self._missing.dump(),
            "system": self._system.dump(),
            "days": {name: list(days) for name, days in self.days.items()},
            "verdicts": self._verdicts.dump(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        same = [
            pump.id for pump in self._station.pumps if saved["sheets"].get(pump.id) == self._fingerprint(pump)
        ]
        self.estimator.restore(saved["estimator"], same)
        self._missing.restore(saved["missing"] if len(same) == len(saved["sheets"]) else {})
        self._system.restore(saved["system"])
        for name in same:
            self.days[name].extend(Day(*day) for day in saved["days"][name])
        self._verdicts.restore(saved["verdicts"], same)
        self._refresh()
        self._publish()
