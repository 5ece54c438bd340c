"""A whole station: plant, PLC, instruments and score, stepped together."""

from __future__ import annotations

import numpy as np

from pumpwarden.station.schema import StationFile
from pumpwarden_sim.cascade import Cascade
from pumpwarden_sim.datasheet import Lookup
from pumpwarden_sim.demand import Demand, usual_day
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.plc import Plc
from pumpwarden_sim.score import Score
from pumpwarden_sim.sensors import Sensors
from pumpwarden_sim.site import HARSH, Site

USUAL_PEAK = 0.8
WARM_UP_S = 300
INLET_PERIOD_S = 7200.0
_INLET = Lookup(
    np.array([900, 960, 2700, 2760, 4500, 4560, 6300, 6360.0]), np.array([0, -1, -1, 0, 0, 1, 1, 0.0])
)
SURGE_STEPS = 4  # In each step of up to a second, while pumps change speed on an elastic main.


class Simulator:
    """It starts settled, under its PLC, which holds `cascade_head_m` or else the system curve.

    A tank or a well starts at `level_m`, if that is given.
    """

    def __init__(
        self,
        file: StationFile,
        demand: Demand | None = None,
        *,
        cascade_head_m: float | None = None,
        site: Site = HARSH,
        noise: float = 0.0,
        seed: int = 0,
        pump_flows: bool = False,
        level_m: float | None = None,
    ) -> None:
        self.plant = Plant(file, site)
        self.demand = demand or usual_day(USUAL_PEAK * self.plant.capacity_m3h())
        if level_m is not None:
            self.plant.fill_to(level_m)
        self.demand_factor = 1.0
        self.inlet_ahead_s = 0.0  # Brings the inlet's moves forward.
        self.sensors = Sensors(self.plant, noise, seed, pump_flows)
        self.plc = Plc(self.plant, Cascade(self.plant, self.sensors, cascade_head_m))
        for _ in range(WARM_UP_S):
            self.plc.step(1.0)
            self.plant.step(1.0, self.demand(0.0))
            if level_m is not None:
                self.plant.fill_to(level_m)
            self.sensors.step(1.0)
        self.time_s = 0.0
        self.score = Score(self.plant)

    def step(self, step_s: float) -> None:
        self.time_s += step_s
        self.plc.step(step_s)
        if self.plant.site.inlet_swing_m:
            self.plant.move_inlet(self._inlet_m(self.time_s))
        steps = SURGE_STEPS if self.plant.site.main_m and step_s <= 1 and self._switching() else 1
        for _ in range(steps):
            self.plant.step(step_s / steps, self.demand_factor * self.demand(self.time_s))
        if not self.plc.stopped:
            self.sensors.step(step_s)
        self.score.add(step_s, bool(self.plc.owner))

    def _switching(self) -> bool:
        return any(unit.ramping and (not unit.run or not unit.variable) for unit in self.plant.pumps.values())

    def _inlet_m(self, time_s: float) -> float:
        return self.plant.site.inlet_swing_m * _INLET((time_s + self.inlet_ahead_s) % INLET_PERIOD_S)

    def read(self) -> dict[str, float]:
        """Every signal that an agent can read, by its name in the station file."""
        plc, values = self.plc, self.sensors.read()
        own = {"permit": plc.permit, "owner": plc.owner, "heartbeat": plc.scans, "distress": plc.distress}
        values |= {f"plc.{name}": float(value) for name, value in own.items()}
        values |= {name: value for name, value in plc.requests.items() if name.endswith(".run_request")}
        missing = self.plant.site.missing
        return (
            {name: value for name, value in values.items() if not name.endswith(missing)}
            if missing
            else values
        )

    @property
    def calm(self) -> bool:
        """Whether nothing is moving that a long step would miss."""
        moving = any(unit.ramping for unit in self.plant.pumps.values())
        moving |= self._inlet_m(self.time_s) != self._inlet_m(self.time_s + 30)
        return not moving and (bool(self.plc.owner) or self.plc.cascade.calm)
