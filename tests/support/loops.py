"""The cycle against the simulator, in simulated time."""

import numpy as np

from pumpwarden.cycle import Cycle
from pumpwarden.simulation.closedloop import ClosedLoop, in_mode
from pumpwarden_sim.demand import series
from pumpwarden_sim.simulator import Simulator

START = 1_700_000_000.0


class Watched(ClosedLoop):
    """Keeps what the agent decided and raised. `demand` is a flow, or (hour, flow) points."""

    def __init__(
        self, station, demand, mode="control", prepare=lambda simulator: None, start=START, **options
    ):
        hours, flows = np.array(
            [(0, demand), (1e4, demand)] if np.isscalar(demand) else demand, dtype=float
        ).T
        self.station = in_mode(station, mode)
        simulator = Simulator(self.station.file, series(hours * 3600, flows), **options)
        prepare(simulator)
        super().__init__(simulator, Cycle(self.station), start)
        self.decisions, self.raised, self.outcome = [], [], None
        self.plant, self.plc = simulator.plant, simulator.plc
        self.settle()

    def step(self, step_s):
        if outcome := super().step(step_s):
            self.outcome = outcome
            self.decisions += [decision.to_json() for decision in outcome.decisions]
            self.raised += [change.alarm for change in outcome.alarm_changes if change.what == "raised"]
        return outcome

    def until(self, condition, seconds=7200):
        for _ in range(seconds):
            if condition():
                return
            self.step(1.0)
        raise AssertionError("the condition never came true")

    def seconds(self, count):
        for _ in range(count):
            self.step(1.0)

    @property
    def score(self):
        return self.simulator.score

    @property
    def running(self):
        return {name for name, unit in self.plant.pumps.items() if unit.running}

    @property
    def reasons(self):
        return [decision["reason"] for decision in self.decisions if decision["reason"] != "take_over"]

    @property
    def codes(self):
        return [alarm.code for alarm in self.raised]
