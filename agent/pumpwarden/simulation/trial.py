"""One station and one stretch of demand, run in closed loop under the agent or the PLC's cascade."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pumpwarden.cycle import Cycle
from pumpwarden.planning.prices import Prices
from pumpwarden.planning.tariff import MONTH_S, Tariff
from pumpwarden.regimes.energy import EnergyUse, Load
from pumpwarden.regimes.plan import plan
from pumpwarden.sensing.balance import HOURS_KEPT
from pumpwarden.sensing.validity import Array
from pumpwarden.simulation.closedloop import ClosedLoop, in_mode
from pumpwarden.station.economics import DayAhead
from pumpwarden.station.model import Station
from pumpwarden.view import Outcome
from pumpwarden_sim.demand import series
from pumpwarden_sim.score import Score
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import HARSH, Site

SLICES = 200
# Only this much of a warm-up is run. Its earlier demand is handed to the agent as history.
RUN_UP_S = 86_400.0


def on_the_market(station: Station) -> Station:
    economics = station.file.economics.model_copy(update={"day_ahead": DayAhead()})
    return Station(station.file.model_copy(update={"economics": economics}), station.pumps)


@dataclass(frozen=True)
class Trial:
    """`duration_s` is scored, after `warm_up_s`. A tank or a well begins at `level_m`."""

    station: Station
    times: Array
    flows_m3h: Array
    duration_s: float
    cascade_head_m: float | None = None
    site: Site = HARSH
    noise: float = 0.0
    seed: int = 0
    calm_step_s: float | None = None
    market: Prices | None = None
    level_m: float | None = None
    warm_up_s: float = 0.0
    run_up_s: float = RUN_UP_S

    def stretch(self) -> tuple[Array, Array]:
        begin = self.times[0] + self.warm_up_s
        end = begin + self.duration_s
        times: Array = np.r_[begin, self.times[(begin < self.times) & (self.times < end)], end]
        return times, np.interp(times, self.times, self.flows_m3h)

    def loop(self, controller: str) -> ClosedLoop:
        """`controller` is "agent", "cascade", or "cascade_on_curve" for a cascade that follows the system curve."""
        station = in_mode(self.station if self.market is None else on_the_market(self.station), "control")
        run_up_s = min(self.warm_up_s, self.run_up_s)
        begin = float(self.times[0]) + self.warm_up_s - run_up_s
        times: Array = np.r_[begin, self.times[self.times > begin]]
        head_m = (
            self.cascade_head_m
            or station.file.economics.baseline_head_m
            or station.target_head_m(float(self.stretch()[1].max()))
        )
        simulator = Simulator(
            station.file,
            series(times, np.interp(times, self.times, self.flows_m3h)),
            cascade_head_m=head_m if controller == "cascade" else station.file.control.head_m,
            site=self.site,
            noise=self.noise,
            seed=self.seed,
            level_m=self.level_m,
        )
        cycle = Cycle(station) if controller == "agent" else None
        if cycle and cycle.sensing.demand:
            cycle.sensing.demand.hourly_m3h = self._hourly_m3h(begin)
        market = self.market
        if market is not None:  # The agent takes over some minutes before the first price holds.
            market = Prices(np.r_[market.times[0] - 900, market.times[1:]], market.per_kwh)
        loop = ClosedLoop(simulator, cycle, begin, self.calm_step_s, market)
        loop.settle(level_m=self.level_m)
        loop.run(run_up_s)
        tariff = Tariff(station, self.market)
        simulator.score = Score(simulator.plant, lambda time_s: tariff.price_at(begin + run_up_s + time_s))
        return loop

    def _hourly_m3h(self, until: float) -> dict[int, float]:
        """The demand before this time, as an agent that had been running would have recorded it."""
        hours = range(
            max(math.ceil(self.times[0] / 3600), int(until // 3600) - HOURS_KEPT), int(until // 3600)
        )
        minutes = 60 * (np.arange(60) + 0.5)
        return {at: float(np.interp(3600 * at + minutes, self.times, self.flows_m3h).mean()) for at in hours}

    def run(self, controller: str, progress: Callable[[float], None] = lambda _: None) -> dict[str, Any]:
        loop = self.loop(controller)
        begin_s, alarms = loop.simulator.time_s, Counter[str]()

        def watch(outcome: Outcome | None) -> None:
            for change in outcome.alarm_changes if outcome else ():
                alarms[change.alarm.code] += change.what == "raised"

        alarms.update(
            alarm.code for alarm in (loop.cycle.book.alarms if loop.cycle else ()) if alarm.cleared_at is None
        )
        slices = max(min(SLICES, int(self.duration_s / 3600)), 1)
        for done in range(slices):
            loop.run(begin_s + self.duration_s * (done + 1) / slices - loop.simulator.time_s, watch)
            progress((done + 1) / slices)
        score: dict[str, Any] = loop.simulator.score.to_json()
        score |= {"hours": self.duration_s / 3600, "alarms": dict(+alarms)}
        if score["cost"] is not None:
            score["cost"] += (
                Tariff(self.station).demand_charge_per_kw * score["peak_kw"] * self.duration_s / MONTH_S
            )
        return score

    def savings(self, agent: dict[str, Any]) -> dict[str, float | None]:
        """Against the result of `run`. Water that the agent has left for later, in large storage, is no saving."""
        cascade, agent_kwh, stored_kwh = self.run("cascade"), agent["energy_kwh"], 0.0
        if (self.station.tank or self.station.plans) and (storage := self.station.storage) and storage.shape:
            volume_m3 = storage.shape.volume_m3
            agent_m3, cascade_m3 = (
                volume_m3(run["last_level_m"]) - volume_m3(run["first_level_m"]) for run in (agent, cascade)
            )
            pumped = agent if agent["volume_m3"] else cascade
            stored_kwh = (
                storage.way * (cascade_m3 - agent_m3) * pumped["energy_kwh"] / (pumped["volume_m3"] or 1)
            )
        on_curve = cascade if self.station.stores else self.run("cascade_on_curve")
        constant_kwh, on_curve_kwh = cascade["energy_kwh"], on_curve["energy_kwh"]
        return {
            "cascade_kwh": constant_kwh,
            "cascade_cost": cascade["cost"],
            "cascade_last_level_m": cascade["last_level_m"],
            "lower_head_kwh": constant_kwh - on_curve_kwh,
            "stored_kwh": stored_kwh,
            "staging_kwh": on_curve_kwh - agent_kwh - stored_kwh,
        }

    def steady_optimum_kwh(self) -> float:
        return EnergyUse.under(
            Load.from_series(*self.stretch()), lambda flow_m3h: plan(self.station, flow_m3h)
        ).energy_kwh
