"""One station and one stretch of demand, run in closed loop under the agent or the PLC's cascade."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pumpwarden.cycle import Cycle
from pumpwarden.regimes.energy import EnergyUse, Load
from pumpwarden.regimes.plan import plan
from pumpwarden.sensing.validity import Array
from pumpwarden.simulation.closedloop import ClosedLoop, in_mode
from pumpwarden.station.model import Station
from pumpwarden_sim.demand import series
from pumpwarden_sim.simulator import Simulator
from pumpwarden_sim.site import HARSH, Site

SLICES = 200


@dataclass(frozen=True)
class Trial:
    station: Station
    times: Array
    flows_m3h: Array
    duration_s: float
    cascade_head_m: float | None = None
    site: Site = HARSH
    noise: float = 0.0
    seed: int = 0
    calm_step_s: float | None = None

    def _stretch(self) -> tuple[Array, Array]:
        end = self.times[0] + self.duration_s
        times = np.append(self.times[self.times < end], end)
        return times, np.interp(times, self.times, self.flows_m3h)

    def loop(self, controller: str) -> ClosedLoop:
        """`controller` is "agent", "cascade", or "cascade_on_curve" for a cascade that follows the system curve."""
        station = in_mode(self.station, "control")
        head_m = (
            self.cascade_head_m
            or station.file.economics.baseline_head_m
            or station.target_head_m(float(self._stretch()[1].max()))
        )
        simulator = Simulator(
            station.file,
            series(self.times, self.flows_m3h),
            cascade_head_m=head_m if controller == "cascade" else station.file.control.head_m,
            site=self.site,
            noise=self.noise,
            seed=self.seed,
        )
        loop = ClosedLoop(
            simulator,
            Cycle(station) if controller == "agent" else None,
            float(self.times[0]),
            self.calm_step_s,
        )
        loop.settle()
        return loop

    def run(self, controller: str, progress: Callable[[float], None] = lambda _: None) -> dict[str, Any]:
        loop = self.loop(controller)
        slices = max(min(SLICES, int(self.duration_s / 3600)), 1)
        for done in range(slices):
            loop.run(self.duration_s * (done + 1) / slices - loop.simulator.time_s)
            progress((done + 1) / slices)
        return loop.simulator.score.to_json() | {"hours": self.duration_s / 3600}

    def savings(self, agent_kwh: float) -> dict[str, float]:
        constant_kwh, on_curve_kwh = (
            self.run(name)["energy_kwh"] for name in ("cascade", "cascade_on_curve")
        )
        return {
            "cascade_kwh": constant_kwh,
            "lower_head_kwh": constant_kwh - on_curve_kwh,
            "staging_kwh": on_curve_kwh - agent_kwh,
        }

    def steady_optimum_kwh(self) -> float:
        return EnergyUse.under(
            Load.from_series(*self._stretch()), lambda flow_m3h: plan(self.station, flow_m3h)
        ).energy_kwh
