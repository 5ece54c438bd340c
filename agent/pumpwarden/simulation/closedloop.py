"""The agent's cycle wired straight to the simulator, with no sockets and no clock: faster than real time."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from pumpwarden.cycle import Cycle
from pumpwarden.planning.prices import KEPT_S, Prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.simulation.lockstep import plan_if_due, planner_for
from pumpwarden.station.model import Station
from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Reading, Snapshot
from pumpwarden.station.times import midnight
from pumpwarden.view import Outcome
from pumpwarden_sim.score import Score
from pumpwarden_sim.simulator import Simulator

CALM_STEP_S = 15.0
CALM_AFTER_S = 30.0
TAKE_OVER_S = 240
PUBLISHED_HOUR = 13  # For the next day.


def in_mode(station: Station, mode: Mode) -> Station:
    control = station.file.control.model_copy(update={"mode": mode})
    return Station(station.file.model_copy(update={"control": control}), station.pumps)


class ClosedLoop:
    """Steps are one control period long while anything moves, and `calm_step_s` long otherwise.

    With `cycle` set to None there is no agent; with `link` false its reads and writes are lost. Schedules are
    made between two steps, unless `planner` is set to None. `market` has all day-ahead prices, of which the agent
    gets each day's when they are published.
    """

    def __init__(
        self,
        simulator: Simulator,
        cycle: Cycle | None,
        start_time: float = 0.0,
        calm_step_s: float | None = None,
        market: Prices | None = None,
    ) -> None:
        self.simulator, self.cycle, self.link = simulator, cycle, True
        self.start_time = start_time
        self._period_s = simulator.plant.file.control.period_s
        self._calm_step_s = calm_step_s or CALM_STEP_S
        self._clock_s = self._calm_s = 0.0
        self._calm = False
        self.market, self._published = market, (0.0, 0.0)
        self.planner = planner_for(cycle.station) if cycle else None

    def settle(self, seconds: int = TAKE_OVER_S, level_m: float | None = None) -> None:
        """Lets the agent take over at the first demand and this level, then starts the time and the score from zero."""
        plant, self.start_time = self.simulator.plant, self.start_time - self._clock_s - seconds
        for _ in range(seconds):
            self.step(1.0)
            self.simulator.time_s = 0.0
            if level_m is not None:
                plant.fill_to(level_m)
                # A level that is held says nothing of the demand.
                if self.cycle and self.cycle.sensing.demand:
                    self.cycle.sensing.demand.interrupt()
        self.simulator.score = Score(self.simulator.plant)

    def step(self, step_s: float) -> Outcome | None:
        simulator, cycle = self.simulator, self.cycle
        simulator.step(step_s)
        self._clock_s += step_s
        self._calm = simulator.calm
        if cycle is None:
            self._calm &= not simulator.plc.owner
            return None
        time = self.start_time + self._clock_s
        if self.market is not None and not self._published[0] <= time < self._published[1]:
            self._publish(cycle, self.market, time)
        if self.link:
            readings = {name: Reading(value, "good", time) for name, value in simulator.read().items()}
            outcome = cycle.step(Snapshot(time, self._clock_s, readings))
        else:
            readings = dict.fromkeys(simulator.read(), Reading(None, "no_link", time))
            outcome = cycle.step(Snapshot(time, self._clock_s, readings, {"plc": "the link is cut"}))
        if outcome.commands is not None and self.link:
            for signal, value in outcome.commands.values.items():
                simulator.plc.write(signal, value)
                cycle.written(signal, value)
        plan_if_due(cycle, self.planner)
        controller = cycle.controller
        if controller.in_control:
            busy = controller.sequencer.change or controller.strategy.urgent or controller.handshake.paused
            busy = busy or cycle.sensing.in_doubt or controller.tests.regime is not None
            self._calm &= not busy and bool(simulator.plant.stores or controller.guard.setting)
        else:
            about_to_claim = cycle.mode == "control" and controller.handshake.reason == "waiting"
            self._calm &= not simulator.plc.owner and not about_to_claim
        return outcome

    def _publish(self, cycle: Cycle, market: Prices, time: float) -> None:
        moment = datetime.fromtimestamp(time, cycle.station.timezone)
        today = moment.replace(hour=PUBLISHED_HOUR, minute=0, second=0, microsecond=0)
        self._published = (time, (today + timedelta(moment >= today)).timestamp())
        until = midnight(time, cycle.station.timezone, 1 + (moment >= today))
        cycle.tariff = Tariff(cycle.station, market.between(time - KEPT_S, until))

    def wake(self) -> None:
        """Something is about to happen that the next steps must be short for."""
        self._calm_s = 0.0

    def run(self, duration_s: float, watch: Callable[[Outcome | None], Any] | None = None) -> None:
        end_s = self.simulator.time_s + duration_s
        while (left_s := end_s - self.simulator.time_s) > 1e-6:
            step_s = min(self._calm_step_s if self._calm_s >= CALM_AFTER_S else self._period_s, left_s)
            outcome = self.step(step_s)
            self._calm_s = self._calm_s + step_s if self._calm else 0.0
            if watch is not None:
                watch(outcome)
