"""One seeded run of plant and instrument faults, under the agent and again under the PLC alone."""

import json
import random
from typing import NamedTuple

import numpy as np

from pumpwarden.cycle import Cycle
from pumpwarden.simulation.closedloop import ClosedLoop
from pumpwarden_sim.demand import series
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.sensors import BrokenLoop
from pumpwarden_sim.simulator import Simulator
from tests.campaign import sites
from tests.campaign.judge import SHORT_M, Judge
from tests.support.loops import START

FAULTS = (
    *("stuck", "stuck flow", "broken low", "broken high", "spike", "dead power meter"),
    *("plc stop", "link", "crash", "trip", "no start", "dry pump", "power dip", "surge in demand"),
)
DECEIVING = ("stuck", "stuck flow", "broken low", "broken high")
CALM_STEP_S = 5.0
LONGEST_S = {"spike": 1, "power dip": 30}
# The slowest detector tests a level that has stood for 10 minutes, so 20 remain after the last fault.
FAULTS_FROM_S, FAULTS_UNTIL_S, END_S = 120, 600, 1800


class Verdict(NamedTuple):
    seed: int
    kind: str
    plan: list
    problems: list
    unseen: list
    under_plc: list
    agent_s: float


class Run:
    slower = 1  # Every time of the plan is this many times as long.
    deceiving = DECEIVING

    def __init__(self, seed, with_agent=True):
        rng = random.Random(-seed - 1)
        self.plan = sorted(
            (
                self.slower * rng.randrange(FAULTS_FROM_S, FAULTS_UNTIL_S),
                self.slower * rng.choice((rng.randrange(20, 400), END_S)),
                kind,
            )
            for kind in rng.sample(FAULTS, rng.choice((1, 1, 2)))
        )
        self._build(seed, rng, with_agent)
        self._with_agent, self._saved = with_agent, None
        # Drawn now, so that both runs get the same faults.
        self._choices = {kind: (rng.random(), rng.choice((0, 0, 10, 60, 300))) for _, _, kind in self.plan}

    def _build(self, seed, rng, with_agent):
        self.kind, self.station, site, noise = sites.draw(seed)
        plant = Plant(self.station.file, site)
        self._capacity_m3h = plant.capacity_m3h()
        shares = np.array([rng.uniform(0.1 if plant.well else 0.25, 0.7) for _ in range(2)])
        peak_m3h = 0.8 * self._capacity_m3h
        drawdown_m = peak_m3h / (plant.system.specific_yield_m3h_per_m or np.inf)
        self.simulator = Simulator(
            self.station.file,
            series(np.array([0.0, END_S]), shares * self._capacity_m3h),
            cascade_head_m=plant.lift_m + drawdown_m + plant.resistance * peak_m3h**2,
            site=site,
            noise=noise,
            seed=seed,
        )
        self.simulator.inlet_ahead_s = rng.choice((300, 3900))
        self.loop = ClosedLoop(
            self.simulator, Cycle(self.station) if with_agent else None, START, CALM_STEP_S
        )

    def play(self):
        loop, simulator, plc, end_s = self.loop, self.simulator, self.simulator.plc, self.slower * END_S
        loop.settle(60)
        # The file lets the agent go this far below the PLC, so the PLC is held to as much less of a shortfall.
        bound_m = 0 if self._with_agent else self.station.file.control.max_below_plc_m or 0
        judge, active, judged_s = Judge(simulator.plant, SHORT_M - bound_m), set(), 0.0

        def watch(_):
            nonlocal judged_s
            alarms = loop.cycle.book.alarms if loop.cycle else ()
            urgent = any(a.cleared_at is None and a.priority in ("high", "critical") for a in alarms)
            judge.add(
                simulator.time_s - judged_s, urgent, loop.cycle is not None, bool(plc.owner), plc.stopped
            )
            judged_s = simulator.time_s
            # Every second counts while the agent steers by a faulty instrument, or the service suffers with no alarm.
            if judge.suffering or (simulator.plc.owner and not active.isdisjoint(self.deceiving)):
                loop.wake()

        events = [(start, kind, True) for start, _, kind in self.plan]
        events += [
            (start + min(span, LONGEST_S.get(kind, span)), kind, False) for start, span, kind in self.plan
        ]
        for second, kind, on in sorted(event for event in events if event[0] < end_s):
            loop.run(second - simulator.time_s, watch)
            self._switch(kind, on)
            active ^= {kind}
            judge.power_is_metered = (
                "dead power meter" not in active and "power_kw" not in simulator.plant.site.missing
            )
            loop.wake()
        loop.run(end_s - simulator.time_s, watch)
        return judge

    def _main_signal(self, chance):
        plant, values = self.simulator.plant, self.simulator.read()
        if plant.well or (plant.level_m is not None and chance < 0.4):
            return "station.level_m"
        return "station.head_m" if "station.head_m" in values else "station.discharge_pressure_kpa"

    def _span(self, signal):
        """Of the transmitter. A dead loop reads 0 or a quarter of it below, and 0x7FFF is 18.5 % above it."""
        plant = self.simulator.plant
        if signal == "station.level_m":
            return 5.0 if plant.well else 40.0
        return 1600.0 if signal.endswith("kpa") else 160.0 if plant.lift_m > 45 else 100.0

    def _switch(self, kind, on):
        simulator, (chance, decay_s) = self.simulator, self._choices[kind]
        plant, sensors, signal = simulator.plant, simulator.sensors, self._main_signal(chance)
        units = list(plant.pumps.values())
        victim = next((unit for unit in units if unit.running), units[0])
        match kind:
            case "stuck" | "stuck flow":
                name = signal if kind == "stuck" else "station.flow_m3h"
                (sensors.frozen.add if on else sensors.frozen.discard)(name)
            case "broken low" | "broken high" if on:
                share = 1.185 if kind == "broken high" else -0.25 * (round(100 * chance) % 2)
                sensors.broken[signal] = BrokenLoop(share * self._span(signal), decay_s * (share <= 0))
            case "broken low" | "broken high":
                sensors.broken.pop(signal, None)
            case "spike":
                sensors.forced.update({signal: 0.0}) if on else sensors.forced.pop(signal)
            case "dead power meter":
                sensors.gain = {f"{unit.id}.power_kw": 0.0 for unit in units if on}
            case "plc stop":
                simulator.plc.stopped = on
            case "link":
                self.loop.link = not on
            case "crash" if self._with_agent:
                self._crash(on)
            case "trip" | "dry pump":
                for unit in units:
                    setattr(unit.condition, "tripped" if kind == "trip" else "dry", on and unit is victim)
            case "no start":
                standby = next((unit for unit in units if not unit.running), None)
                for unit in units:
                    unit.condition.fails_to_start = on and unit is standby
            case "power dip":
                for unit in units:
                    unit.condition.fails_to_start, unit.frequency_hz = on, 0.0 if on else unit.frequency_hz
            case "surge in demand":
                most = (1.3 if plant.well else 0.95) * self._capacity_m3h / plant.demand_m3h
                simulator.demand_factor = min(3.0 if plant.well else 2.0, most) if on else 1.0

    def _crash(self, on):
        if on:
            self._saved, self.loop.cycle = json.dumps(self.loop.cycle.dump()), None
        else:
            self.loop.cycle = Cycle(self.station, agent_id=2)
            self.loop.cycle.restore(json.loads(self._saved))


def plant_run(seed, kind=Run):
    run = kind(seed)
    judge = run.play()
    # Harm within the margins cannot be markedly worse than anything, so the second run is spared.
    alone = Judge(run.simulator.plant)
    if judge.worse_than(alone):
        alone = kind(seed, with_agent=False).play()
    problems = [f"{harm} for {seconds:.0f} s with no alarm" for harm, seconds in judge.silent_s.items()]
    problems += run.simulator.plc.offences[:1]
    worse = judge.worse_than(alone)
    # Harm that came after the agent had handed back, or had died, is still an exception. It is listed apart.
    under_plc = [] if judge.worse_than(alone, while_agent=True) else worse
    problems += [] if under_plc else worse
    unseen = [f"{harm} for {seconds:.0f} s" for harm, seconds in judge.unseen_s.items()]
    return Verdict(seed, run.kind, run.plan, problems, unseen, under_plc, run.simulator.score.agent_s)
