"""Keeps the health of a station's pumps: steady readings go in, and findings come out."""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Sequence
from typing import Any

from pumpwarden.control.strategies.pumptest import PumpTest
from pumpwarden.health.condition import PumpCondition, condition_of
from pumpwarden.health.diagnosis import (
    NEAR_BEST,
    MissingFlow,
    SystemWatch,
    share_of_best_flow,
)
from pumpwarden.health.estimator import DAY_S, Estimator
from pumpwarden.health.findings import Facts, Judge
from pumpwarden.health.forecast import Day, EnergyUse, forecast
from pumpwarden.health.lift import LiftWatch
from pumpwarden.health.power import PowerWatch
from pumpwarden.health.standing import Finding
from pumpwarden.health.tested import Tested, result_of
from pumpwarden.health.tolerance import tolerance_of
from pumpwarden.health.verdicts import Seen
from pumpwarden.health.windows import MOST_SAMPLES, Averager, Window
from pumpwarden.sensing.levelmeter import Backflow, Draw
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
DOUBT_POINTS = 0.4


class HealthMonitor:
    def __init__(self, station: Station) -> None:
        whole = station
        self._station = station = station.bare
        self._averager = Averager()
        self.estimator = Estimator(station)
        self._missing, self._system = MissingFlow(station), SystemWatch(station)
        self.conditions: dict[str, PumpCondition] = {}
        self.findings: list[Finding] = []
        self.days: dict[str, deque[Day]] = {pump.id: deque(maxlen=DAYS_KEPT) for pump in station.pumps}
        self._energy_kwh = dict.fromkeys(self.days, 0.0)
        self._verdicts, self._power, self._lift = Judge(station), PowerWatch(station), LiftWatch(whole)
        self.tested, self._use = Tested(station), EnergyUse(station.by_id)
        self.doubted: list[str] = []
        """The pumps that a test would tell most about."""
        self._judged_at, self._unjudged = float("-inf"), 0
        self._level_m: float | None = None

    def add(self, time: float, duration_s: float, measured: Measured, steady: bool, samples: int = 1) -> None:
        """`measured` may be the mean of several `samples`."""
        for name, state in measured.pumps.items():
            if state.power_kw:
                energy_kwh = metered(state, duration_s).energy_kwh or 0.0
                self._energy_kwh[name] += energy_kwh
                self._use.add(name, energy_kwh)
        for window in self._averager.add(time, duration_s, measured, steady, samples):
            self._take(window)

    def finish(self, time: float) -> None:
        """Judges what is left at the end of a log."""
        for window in self._averager.close():
            self._take(window)
        self._judge(time)

    def add_by_level(self, time: float, found: Sequence[Draw | Backflow]) -> None:
        """What fill and draw has measured, on whatever clock."""
        for each in found:
            self._lift.add(each._replace(time=time))
        if time - self._judged_at >= JUDGE_EVERY_S:
            self._judge(time)

    def add_test(self, test: PumpTest, now: float, time: float) -> dict[str, Any]:
        """Gives its result as JSON. `time` is the calendar's."""
        for window in self._averager.close():
            self._take(window)
        result = result_of(self._station.by_id[test.pump], test, time)
        result = self.tested.add(result) if test.points else result
        self._judge(now)
        return result

    def _take(self, window: Window) -> None:
        used = self._power.add(window)
        # In a network the controller sets the head, so a head taken from the system curve is no measurement.
        if self._station.source.level_moves or not window.head_estimated:
            self._level_m, used = window.level_m, True
            self._system.add(window)
            if (found := self.estimator.add(window)) is not None:
                self._missing.add(window, found, self.estimator)
        self._unjudged += window.samples if used and window.duration_s < 10 * window.samples else 0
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
        if self._power.basis:
            self._power.judge(time)
        self._lift.judge(time)
        self._use.close_day(time)
        self._publish()

    def _publish(self) -> None:
        """Where two ways of judging find the same thing, the one with the better evidence speaks."""
        change_m = self._system.change_m(
            SYSTEM_SHARE * (0.7 if any(f.code == "system_changed" for f in self.findings) else 1)
        )
        moved = [] if change_m is None else [Finding("system_changed", None, {"change": change_m})]
        # A change in the main moves the pumps along their curves, which explains a change of power.
        by_power = [] if self._lift.standing("main_blocked") else self._power.findings
        findings: dict[tuple[str, str | None], Finding] = {}
        for finding in (
            *self._verdicts.findings,
            *self.tested.findings,
            *self._lift.findings,
            *by_power,
            *moved,
        ):
            findings.setdefault((finding.code.removesuffix("_severe"), finding.pump), finding)
        self.findings = list(findings.values())
        self.doubted = [pump.id for pump in self._station.pumps if self._in_doubt(pump.id)]

    def _in_doubt(self, name: str) -> bool:
        """A loss is suspected, or much running has still not told this pump from its partners."""
        found = self.conditions.get(name)
        vague = found and found.evidence.run_s > DAY_S and found.loss_points.sigma > DOUBT_POINTS
        gauged = found and found.evidence.has_power and not found.evidence.head_estimated
        return bool(vague and gauged) or self._verdicts.suspects(name) or self.tested.suspects(name)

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
        for judge in (self._verdicts, self._power, self._lift, self.tested):
            judge.forget(pump_id)
        self._publish()

    def report(self, pump_id: str) -> dict[str, Any]:
        pump, found = self._station.by_id[pump_id], self.conditions.get(pump_id)
        evidence, drawn = self.estimator.evidence[pump_id], self._lift.draws.conditions.get(pump_id)
        seen = Seen(found, drawn, self._power.conditions.get(pump_id))
        finding = next(
            (f for f in self.findings if f.code.startswith("degradation") and f.pump == pump_id), None
        )
        tolerance = tolerance_of(self._station, pump)
        as_found, change = (
            seen.as_found(tolerance),
            seen.change(finding, self._station.file.health.flow_drop_pct),
        )
        known = found is not None and (found.comparable or (found.has_baseline and evidence.has_power))
        cleared = known or (change["by"], change["verdict"]) == ("fill_and_draw", "no_wear_found")
        hungry = as_found["verdict"] == "unknown" and (as_found["power_pct"] or 0.0) > tolerance.power
        status, cause = "good" if cleared and not hungry else "not_enough_evidence", None
        if finding is not None:
            status, cause = (
                "take_out" if finding.code == "degradation_severe" else "warning",
                finding.facts["cause"],
            )
        elif as_found["outside"]:
            status, cause = "warning", "as_found"
        by_power = self._power.estimator.evidence[pump_id]
        baselines = (
            drawn and drawn.change and drawn.change.baseline_at,
            by_power.baseline_at,
            evidence.baseline_at,
        )
        tests, zone = self.tested.results[pump_id], self._station.timezone
        report = {
            "status": status,
            "cause": cause,
            "steady_hours": max(evidence.run_s, by_power.run_s) / 3600,
            "baseline_at": iso(evidence.baseline_at if known else next(filter(None, baselines), None), zone),
            "as_found": as_found,
            "change": change,
            "fill_and_draw": drawn
            and {"flow_m3h": drawn.flow_m3h, "specific_energy_kwh_m3": drawn.specific_energy_kwh_m3},
            "tested_at": iso(tests[-1]["time"], zone) if tests else None,
            **self._wear_cost(pump_id, seen.wasted_share()),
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

    def _wear_cost(self, pump_id: str, share: float | None) -> dict[str, float | None]:
        used_kwh, price = self._use.monthly_kwh(pump_id), self._station.file.economics.mean_price_per_kwh
        wasted_kwh = None if share is None or used_kwh is None else share * used_kwh
        money = None if wasted_kwh is None or price is None else wasted_kwh * price
        return {"wear_kwh_per_month": wasted_kwh, "wear_money_per_month": money}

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
            "power": self._power.dump(),
            "lift": self._lift.dump(),
            "tests": self.tested.dump(),
            "use": self._use.dump(),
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
        judges = {"verdicts": self._verdicts, "power": self._power, "lift": self._lift, "tests": self.tested}
        for key, judge in judges.items():
            if saved.get(key):
                judge.restore(saved[key], same)
        self._use.restore(saved.get("use", {}))
        self._refresh()
        self._publish()
