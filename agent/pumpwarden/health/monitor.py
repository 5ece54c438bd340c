"""Keeps the health of a station's pumps: readings go to each method of judging, and its evidence to the arbiter."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

from pumpwarden.control.strategies.pumptest import PumpTest
from pumpwarden.health.arbiter import Arbiter
from pumpwarden.health.condition import PumpCondition, condition_of
from pumpwarden.health.diagnosis import NEAR_BEST, MissingFlow, SystemWatch, share_of_best_flow
from pumpwarden.health.estimator import Estimator
from pumpwarden.health.evidence import Finding, Method, PumpEvidence, Record
from pumpwarden.health.forecast import Day, EnergyUse, forecast
from pumpwarden.health.ledger import Ledger
from pumpwarden.health.lift import LiftWatch
from pumpwarden.health.limits import DEAD_BAND
from pumpwarden.health.metered import Facts, MeterWatch, metered_evidence
from pumpwarden.health.power import PowerWatch
from pumpwarden.health.tested import Tested, result_of
from pumpwarden.health.tolerance import tolerance_of
from pumpwarden.health.waste import Waste
from pumpwarden.health.windows import MOST_SAMPLES, Averager, Window
from pumpwarden.regimes.assess import Assessment
from pumpwarden.sensing.levelmeter import Backflow, Draw
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import LearnedUnder, Pumps, Saved, Stateful, curve_fingerprints
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.times import DAY_S, HOUR_S, iso

JUDGE_EVERY_S = 4 * 3600.0
BASELINE_RUN_S = DAY_S
BASELINE_SIGMA = 0.08
BASELINE_LONGEST_S = 14 * DAY_S
DAYS_KEPT = 400
SYSTEM_SHARE = 0.04
DOUBT_POINTS = 0.4
# Readings take longer than this to settle after a start, so a sample of the ledger never spans one.
LEDGER_EVERY_S = 10.0
WASTE_EVERY_S = 60.0


class HealthSummary(NamedTuple):
    """As of the last judgement. Nothing in it is ever changed, by health or by a reader."""

    findings: tuple[Finding, ...]
    reports: Mapping[str, Mapping[str, Any]]
    waste: Mapping[str, Any]


class HealthMonitor(Stateful):
    """`ledger` and `waste` are stored apart from the rest, each under its own name."""

    _sheets: Annotated[dict[str, str], LearnedUnder(per_pump=True)]
    estimator: Annotated[Estimator, Saved()]
    _missing: Annotated[MissingFlow, Saved(all_pumps=True)]
    _system: Annotated[SystemWatch, Saved()]
    days: Annotated[dict[str, deque[Day]], Saved(per_pump=True)]
    _use: Annotated[EnergyUse, Saved()]
    # Each method is stored together with the arbiter's record of it.
    _meter: Annotated[MeterWatch, Saved("verdicts")]
    _meter_record: Annotated[Record, Saved("verdicts")]
    tested: Annotated[Tested, Saved("tests")]
    _test_record: Annotated[Record, Saved("tests")]
    _lift: Annotated[LiftWatch, Saved()]
    _lift_record: Annotated[Record, Saved("lift")]
    _power: Annotated[PowerWatch, Saved()]
    _power_record: Annotated[Record, Saved("power")]

    def __init__(self, station: Station) -> None:
        self._station = bare = station.bare
        self._sheets = curve_fingerprints(station)
        self._averager, self.estimator = Averager(), Estimator(bare)
        self._missing, self._system, self._use = MissingFlow(bare), SystemWatch(bare), EnergyUse(bare.by_id)
        self._arbiter = arbiter = Arbiter()
        self._meter_record, self._test_record = arbiter.records["flow_meter"], arbiter.records["pump_test"]
        self._lift_record, self._power_record = arbiter.records["fill_and_draw"], arbiter.records["power"]
        self._meter, self.tested = MeterWatch(bare, self._meter_record), Tested(bare, self._test_record)
        self._lift, self._power = LiftWatch(station, self._lift_record), PowerWatch(bare, arbiter)
        self.ledger, self.waste = Ledger(station, arbiter), Waste(station)
        self.conditions: dict[str, PumpCondition] = {}
        self.days = {pump.id: deque(maxlen=DAYS_KEPT) for pump in bare.pumps}
        self._energy_kwh = dict.fromkeys(self.days, 0.0)
        self.doubted: list[str] = []
        """The pumps that a test would tell most about."""
        self._judged_at, self._unjudged = float("-inf"), 0
        self._level_m: float | None = None
        self._ledger_at, self._waste_at = float("-inf"), float("inf")
        self._summary: tuple[list[Finding], HealthSummary] | None = None

    @property
    def findings(self) -> list[Finding]:
        """A new list after each judgement."""
        return self._arbiter.findings

    @property
    def summary(self) -> HealthSummary:
        """Worked out when it is first asked for after a judgement, and the same object until the next."""
        if self._summary is None or self._summary[0] is not self.findings:
            reports = {name: self.report(name) for name in self._station.by_id}
            waste = self.waste.figures_from(reports)
            self._summary = self.findings, HealthSummary(tuple(self.findings), reports, waste)
        return self._summary[1]

    def account(self, snapshot: Snapshot, assessment: Assessment, in_control: bool) -> None:
        """Call it in each live cycle. It samples that for the month's ledger and for the week's waste."""
        now = snapshot.clock_s
        if now - self._ledger_at < LEDGER_EVERY_S:
            return
        self._ledger_at, self._waste_at = now, min(self._waste_at, now)
        self.ledger.add(snapshot, assessment)
        if now - self._waste_at >= WASTE_EVERY_S:
            self.waste.add(snapshot.time, min(now - self._waste_at, HOUR_S), assessment, in_control)
            if now // HOUR_S != self._waste_at // HOUR_S:
                self._summary = None  # The waste changes even while there is nothing to judge.
            self._waste_at = now

    def add(self, time: float, duration_s: float, measured: Measured, steady: bool, samples: int = 1) -> None:
        """`measured` may be the mean of several `samples`."""
        for name, state in measured.pumps.items():
            if state.power_kw:
                energy_kwh = state.power_kw * duration_s / HOUR_S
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
        if test.points:
            result, indications = self.tested.add(result)
            self._arbiter.weigh("pump_test", time, indications)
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
            self._update_history(name, found, time)
        facts = Facts(time, self.conditions, self.days, self._level_m, self._missing.passing_valve(time))
        self._arbiter.weigh("flow_meter", time, self._meter.indications(facts))
        self._arbiter.weigh("fill_and_draw", time, self._lift.indications(time))
        if self._power.basis:
            self._arbiter.weigh("power", time, self._power.indications(time))
        self._use.close_day(time)
        self._publish()

    def _publish(self) -> None:
        raised = self._arbiter.records["system_curve"].findings
        change_m = self._system.change_m(SYSTEM_SHARE * (DEAD_BAND if raised else 1))
        moved = [] if change_m is None else [Finding("system_changed", None, {"change": change_m})]
        self._arbiter.accept("system_curve", moved)
        self.doubted = [pump.id for pump in self._station.pumps if self._in_doubt(pump.id)]

    def _in_doubt(self, name: str) -> bool:
        """A loss is suspected, or much running has still not told this pump from its partners."""
        found = self.conditions.get(name)
        uncertain = found and found.evidence.run_s > DAY_S and found.loss_points.sigma > DOUBT_POINTS
        gauged = found and found.evidence.has_power and not found.evidence.head_estimated
        return bool(uncertain and gauged) or self._arbiter.suspects(name)

    def _refresh(self) -> None:
        found = {pump.id: condition_of(pump, self.estimator) for pump in self._station.pumps}
        self.conditions = {name: condition for name, condition in found.items() if condition is not None}

    def _update_history(self, name: str, found: PumpCondition, time: float) -> None:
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
        self._missing = MissingFlow(self._station)
        self.days[pump_id].clear()
        self.conditions.pop(pump_id, None)
        for method in (self._meter, self.tested, self._lift, self._power):
            method.forget(pump_id)
        self._arbiter.forget(pump_id, ("flow_meter", "pump_test", "fill_and_draw", "power"))
        self.ledger.record_overhaul(pump_id)
        self._publish()

    def report(self, pump_id: str) -> dict[str, Any]:
        """As JSON, made afresh. `summary` has those of the last judgement."""
        pump, found = self._station.by_id[pump_id], self.conditions.get(pump_id)
        evidence: dict[Method, PumpEvidence | None] = {
            "flow_meter": metered_evidence(found) if found else None,
            "fill_and_draw": self._lift.evidence(pump_id),
            "power": self._power.evidence.get(pump_id),
        }
        verdict = self._arbiter.verdict(pump_id, evidence, tolerance_of(self._station, pump))
        run_s = max(each.evidence[pump_id].run_s for each in (self.estimator, self._power.estimator))
        drawn, tests = self._lift.draws.conditions.get(pump_id), self.tested.results[pump_id]
        report = verdict.report | {
            "steady_hours": run_s / HOUR_S,
            "baseline_at": iso(verdict.baseline_at, self._station.timezone),
            "fill_and_draw": drawn
            and {"flow_m3h": drawn.flow_m3h, "specific_energy_kwh_m3": drawn.specific_energy_kwh_m3},
            "tested_at": iso(tests[-1]["time"], self._station.timezone) if tests else None,
            **self._wear_cost(pump_id, verdict.wasted_share),
        }
        if found is None:
            return report
        share = share_of_best_flow(pump, found)
        report |= {"share_of_best_flow": share, "off_best": not NEAR_BEST[0] <= share <= NEAR_BEST[1]}
        if found.comparable or (found.has_baseline and found.evidence.has_power):
            report |= forecast(self._station, pump, found, self.days[pump_id])
        return report | found.to_json()

    def _wear_cost(self, pump_id: str, share: float | None) -> dict[str, float | None]:
        used_kwh, price = self._use.monthly_kwh(pump_id), self._station.file.economics.mean_price_per_kwh
        wasted_kwh = None if share is None or used_kwh is None else share * used_kwh
        money = None if wasted_kwh is None or price is None else wasted_kwh * price
        return {"wear_kwh_per_month": wasted_kwh, "wear_money_per_month": money}

    def restored(self, pumps: Pumps) -> None:
        self._refresh()
        self._publish()
