"""The station's PLC: it follows one agent for as long as that agent's heartbeat and the process allow."""

from __future__ import annotations

from pumpwarden_sim.cascade import Cascade
from pumpwarden_sim.plant import Plant

WATCHDOG_S = 6.0
DISTRESS_S = 60.0  # Longer than a standby pump needs to deliver.
LOCKOUT_S = 300.0
LOW_PRESSURE = 0.8  # The pressure switch, as a share of the static head.
LOW_FLOAT_M = 0.1  # A tank's low-level switch, below its reserve.


class Plc:
    """`requests` are the registers that an agent writes. `offences` lists commands that broke a limit."""

    def __init__(self, plant: Plant, cascade: Cascade) -> None:
        self._plant, self.cascade = plant, cascade
        self.key_switch = True
        self.stopped = False
        """In STOP its outputs drop, and it goes on answering with the values that it had."""
        self.owner = self.scans = self.rescues = 0
        self.requests = {"agent.id": 0.0, "agent.heartbeat": 0.0}
        self.writes = 0
        self.offences: list[str] = []
        self._heartbeat = self._silent_s = self._distress_s = self._locked_s = 0.0
        self._mirror()

    @property
    def permit(self) -> bool:
        return self.key_switch and not self.distress

    @property
    def distress(self) -> bool:
        return self._locked_s > 0

    def write(self, signal: str, value: float) -> None:
        self.writes += 1
        self.requests[signal] = value
        owner, _, what = signal.rpartition(".")
        unit = self._plant.pumps.get(owner)
        if unit is not None and what == "frequency_request_hz":
            in_band = any(low + 0.02 < value < high - 0.02 for low, high in unit.spec.skip_bands_hz)
            if in_band or not unit.min_hz - 0.02 <= value <= unit.max_hz + 0.02:
                self.offences.append(f"{owner} was asked for {value:.2f} Hz")

    def step(self, step_s: float) -> None:
        if self.stopped:
            for unit in self._plant.pumps.values():
                unit.command(False, unit.setpoint_hz)
            self._silent_s = WATCHDOG_S  # It starts again under its own control.
            self.requests["agent.id"] = 0.0
            return
        self.scans = (self.scans + 1) % 30_000
        self._handshake(step_s)
        if not self.owner:
            self.cascade.step(step_s)
            self._mirror()
            return
        for name, unit in self._plant.pumps.items():
            barred = self._plant.source_dry or unit.borehole_dry
            run = bool(self.requests[f"{name}.run_request"]) and not barred
            unit.command(run, self.requests.get(f"{name}.frequency_request_hz", unit.max_hz))
        self._mirror(only_local=True)
        self.cascade.track(step_s)

    def _handshake(self, step_s: float) -> None:
        asking, heartbeat = int(self.requests["agent.id"]), self.requests["agent.heartbeat"]
        beat, self._heartbeat = heartbeat != self._heartbeat, heartbeat
        self._locked_s -= step_s
        if not self.owner:
            if beat and asking and self.permit:
                self.owner, self._silent_s, self._distress_s = asking, 0.0, 0.0
                self._mirror()
            return
        self._silent_s = 0.0 if beat and asking == self.owner else self._silent_s + step_s
        self._distress_s = self._distress_s + step_s if self._in_distress() else 0.0
        if self._distress_s > DISTRESS_S:
            self._locked_s, self.rescues = LOCKOUT_S, self.rescues + 1
        if not asking or not self.permit or self._silent_s > WATCHDOG_S:
            self.owner, self.requests["agent.id"] = 0, 0.0

    def _in_distress(self) -> bool:
        """A pressure switch and floats, which do not depend on the agent's instruments."""
        plant = self._plant
        if plant.tank and plant.site.rescue:
            pumping = any(unit.run for unit in plant.pumps.values())
            low = plant.tank_level_m < plant.tank.min_level_m - LOW_FLOAT_M and not plant.source_dry
            return plant.float_is_up if pumping else low
        if plant.well or not plant.site.rescue:
            return plant.site.rescue and plant.float_is_up
        # In a borehole the agent gives up head on purpose, to spare the well.
        town_m, needed_m = plant.head_m - plant.drawdown_m, plant.lift_m - plant.drawdown_m
        return plant.system.kind == "network" and town_m < LOW_PRESSURE * needed_m

    def _mirror(self, only_local: bool = False) -> None:
        """Requests follow the pumps while no agent leads, so that a new agent starts from where they are."""
        for name, unit in self._plant.pumps.items():
            if unit.condition.local or not only_local:
                self.requests[f"{name}.run_request"] = float(unit.run)
                if unit.variable:
                    self.requests[f"{name}.frequency_request_hz"] = unit.setpoint_hz
