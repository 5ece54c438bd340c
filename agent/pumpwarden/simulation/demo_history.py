"""Some weeks of history for the demo, in which one pump wears.

The closed loop would take minutes. So the plant's own pumps are set to the optimal regime in long steady
steps, and what its instruments read goes through the agent's real measurement, health and records.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from time import monotonic

from pumpwarden.alarms.rules import health_conditions
from pumpwarden.control.decisions import Decision
from pumpwarden.cycle import Cycle
from pumpwarden.history import measurements
from pumpwarden.history.points import Batch, Event, Point
from pumpwarden.history.writer import alarm_records
from pumpwarden.hydraulics.roots import root
from pumpwarden.regimes.assess import Assessment, Optimum
from pumpwarden.regimes.point import Plan, Regime
from pumpwarden.sensing.measure import measure
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden.station.times import DAY_S, HOUR_S
from pumpwarden_sim.demand import Demand
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.sensors import Sensors
from pumpwarden_sim.site import IDEAL

# Plans cost the most, so only this many flows get one, and fewer where the optimiser has many pumps to try.
FLOW_LEVELS = 64
PLANNING_S = 0.7
PUMP_STEPS = 4500
TURN_S = 7 * HOUR_S
HEALTH_EVERY_S = 12 * HOUR_S
NOISE_OF_MEANS = 0.0015
# The pump is found a little off its data sheet, and then loses about a point: short of the early warning.
FOUND_POWER, LAST_FRICTION, LAST_LEAKAGE = 1.008, 0.0075, 0.003


class _Coarse(Optimum):
    """The plan of the nearest of a few flows. Pumps that are alike take turns in it."""

    def __init__(self, station: Station, least_m3h: float, most_m3h: float) -> None:
        super().__init__(station)
        self.turn = 0
        pumps = station.in_service
        alike = {p.id: p.spec.model_dump(exclude={"id"}) for p in pumps}
        self._twins = {p.id: [other for other in pumps if alike[other.id] == alike[p.id]] for p in pumps}
        self._by_flow: dict[float, tuple[Plan, Plan]] = {}
        began, usable = monotonic(), list(self._twins)
        # From coarse to fine, so that the whole range is covered whenever the time runs out.
        for level in sorted(range(FLOW_LEVELS + 1), key=lambda level: -math.gcd(level, FLOW_LEVELS)):
            flow_m3h = least_m3h * (most_m3h / least_m3h) ** (level / FLOW_LEVELS)
            self._by_flow[flow_m3h] = (
                super().at(flow_m3h, None, usable),
                super().at(flow_m3h, None, usable, baseline=True),
            )
            if monotonic() - began > PLANNING_S and len(self._by_flow) >= 5:
                break

    def at(
        self, flow_m3h: float, level_m: float | None, usable: Collection[str], baseline: bool = False
    ) -> Plan:
        if flow_m3h <= 0:
            return super().at(0.0, None, usable)
        found = self._by_flow[min(self._by_flow, key=lambda level: abs(level - flow_m3h))][baseline]
        duties = []
        for duty in found.regime.duties:
            twins = self._twins[duty.pump.id]
            at = [twin.id for twin in twins].index(duty.pump.id)
            duties.append(duty._replace(pump=twins[(at + self.turn) % len(twins)]))
        return replace(found, regime=Regime(found.regime.head_m, tuple(duties)))


def _steps(days: int, pumps: int) -> Iterator[tuple[float, float]]:
    """Each step's age at its end, and its length. The last day and hour are finer, for the short trends."""
    coarse_s = 1800.0 * math.ceil(days * 48 * pumps / PUMP_STEPS)
    for start_s, end_s, step_s in ((days * DAY_S, DAY_S, coarse_s), (DAY_S, HOUR_S, 600), (HOUR_S, 0, 60)):
        for left in reversed(range(round((start_s - end_s) / step_s))):
            yield end_s + left * step_s, step_s


class Past:
    """`demand` is the live plant's, whose time 0 is `now`. `plant` ends as the live plant should begin."""

    last_friction = LAST_FRICTION

    def __init__(self, station: Station, demand: Demand, days: int, now: float) -> None:
        self._station, self._days, self._now = station, days, now
        self.plant = Plant(station.file, IDEAL)
        self._sensors = Sensors(self.plant, NOISE_OF_MEANS, seed=1, pump_flows=False)
        self._cycle = Cycle(station)
        self._usable = [pump.id for pump in station.in_service]
        self._points: list[Point] = []
        self._events: list[Event] = []
        self._stored_m3 = 0.0
        rng = random.Random(1)
        busy = [rng.gauss(1, 0.04) for _ in range(days + 1)]
        self._steps = [
            (age_s, step_s, demand(days * DAY_S - age_s) * (busy[int(age_s / DAY_S)] if age_s > DAY_S else 1))
            for age_s, step_s in _steps(days, len(station.pumps))
        ]
        flows = [flow_m3h for *_, flow_m3h in self._steps]
        most_m3h = max(*flows, 1.0)
        if meter := self._cycle.sensing.demand:
            hours = range(int(now // HOUR_S) - 24 * days, int(now // HOUR_S))
            meter.hourly_m3h = {at: demand(days * DAY_S + HOUR_S * (at + 0.5) - now) for at in hours}
        self._flows_m3h = (max(min(flows), most_m3h / 20), most_m3h)

    @cached_property
    def _optimum(self) -> _Coarse:
        return _Coarse(self._station, *self._flows_m3h)

    def _in_control(self, age_s: float) -> bool:
        return True

    def _pumped_m3h(self, age_s: float, step_s: float, demand_m3h: float) -> float:
        return demand_m3h

    def _store(self, demand_m3h: float, step_s: float) -> None:
        """Levels stand still, since as much is pumped as is drawn."""

    def make(self) -> Batch:
        plans = (self._optimum.at(flow_m3h, None, self._usable) for *_, flow_m3h in self._steps[::7])
        use = Counter(duty.pump.id for plan in plans for duty in plan.regime.duties)
        condition = self.plant.pumps[max(self.plant.pumps, key=lambda name: use[name])].condition
        condition.power_scale = FOUND_POWER
        before: Regime | None = None
        for age_s, step_s, demand_m3h in self._steps:
            time, worn = self._now - age_s, (1 - age_s / (self._days * DAY_S)) ** 1.2
            condition.friction, condition.leakage = self.last_friction * worn, LAST_LEAKAGE * worn
            turn, self._optimum.turn = self._optimum.turn, int(age_s / TURN_S)
            in_control = self._in_control(age_s)
            regime = self._settle(self._pumped_m3h(age_s, step_s, demand_m3h), step_s, in_control)
            if before is not None and regime.ids != before.ids and in_control:
                self._decide(time, before, regime, turn != self._optimum.turn)
            self._observe(time, step_s, in_control, health=age_s % HEALTH_EVERY_S < step_s)
            self._store(demand_m3h, step_s)
            before = regime
        return Batch(self._points, self._events, self._cycle.stored_state())

    def _settle(self, demand_m3h: float, step_s: float, in_control: bool) -> Regime:
        plant, station = self.plant, self._station
        plan = self._optimum.at(demand_m3h, None, self._usable, baseline=not in_control)
        regime = plan.regime
        flow_m3h = demand_m3h if plan.fallback in (None, "more_head") else regime.flow_m3h
        if plan.fallback == "cycling":  # The pumps run in as many of the steps as the inflow takes.
            self._stored_m3 += demand_m3h * step_s / HOUR_S
            if self._stored_m3 < 0:
                regime, flow_m3h = Regime(regime.head_m, ()), 0.0
            self._stored_m3 -= flow_m3h * step_s / HOUR_S
        head_m = regime.head_m
        if in_control or station.stores:  # A PLC holds one head whatever the flow.
            needed_m = station.at(plant.tank_level_m).required_head_m(flow_m3h)
            head_m += needed_m - station.required_head_m(regime.flow_m3h)
        planned_hz = regime.frequencies_hz

        def excess_m3h(trim_hz: float) -> float:
            for name, unit in plant.pumps.items():
                unit.run = name in planned_hz
                unit.frequency_hz = unit.run * min(
                    max(planned_hz.get(name, 0) + trim_hz, unit.min_hz), unit.max_hz
                )
            return sum(plant.pumps[name].delivery_m3h(head_m) for name in planned_hz) - flow_m3h

        excess_m3h(root(excess_m3h, -2.0, 2.0, 1e-3))
        for unit in plant.pumps.values():
            unit.settle(head_m, step_s)
        plant.head_m, plant.flow_m3h = head_m, sum(unit.flow_m3h for unit in plant.pumps.values())
        system = station.file.system
        if system.rest_level_m is not None and system.specific_yield_m3h_per_m:
            plant.level_m = system.rest_level_m - plant.flow_m3h / system.specific_yield_m3h_per_m
        return regime

    def _observe(self, time: float, step_s: float, in_control: bool, health: bool) -> None:
        station, cycle = self._station, self._cycle
        self._sensors.step(step_s)
        readings = {name: Reading(value, "good", time) for name, value in self._sensors.read().items()}
        snapshot = Snapshot(time - step_s, time, readings)
        measured = measure(station, snapshot)
        cycle.health.add(time, step_s, measured, steady=bool(measured.speeds), samples=round(step_s / 60))
        for name in measured.speeds or ():
            cycle.roster.records[name].run_s += step_s
        assessment = Assessment(station, self._optimum, measured, self._usable, cycle.tariff.price_at(time))
        self._points += measurements.assessment_points(
            snapshot, assessment, {"in_control": float(in_control)}, step_s
        )
        cycle.health.waste.add(snapshot.time, step_s, assessment, in_control)
        if health:
            self._points += measurements.health_points(station, time, cycle.health.summary)
            points, events = alarm_records(
                station, cycle.book.update(time, time, health_conditions(cycle.health))
            )
            self._points += points
            self._events += events

    def _decide(self, time: float, before: Regime, after: Regime, new_turn: bool) -> None:
        if new_turn and len(before.duties) == len(after.duties):
            reason = "balance"
        else:
            way = "up" if after.flow_m3h > before.flow_m3h else "down"
            reason = f"level_{way}" if self.plant.well else f"demand_{way}"
            reason = "least_energy" if self.plant.tank else reason
        data = Decision(reason, before.ids, after, detail={"simulated": True}).to_json()
        self._points.append(measurements.decision_point(self._station, time, data))
        self._events.append(Event(f"decision-{time:.3f}", time, "decision", data))
