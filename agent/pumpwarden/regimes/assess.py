"""Compares what was measured with the data sheets, and with the optimal regime for the same flow."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import flow_ceiling_m3h, plan
from pumpwarden.regimes.point import Plan, signed_efi, station_efi
from pumpwarden.sensing.measure import Measured, PumpState
from pumpwarden.station.model import Pump, Station

# Optimal regimes are remembered for flows this close together, and power is scaled between them.
FLOW_STEP = 0.004
LEVEL_STEP_M = 0.1
KEPT_PLANS = 128
# Below this share of its best flow a pump is starting or stopping, and ratios to flow mean nothing.
LEAST_RATED_FLOW = 0.05
SHORT_OF_HEAD_M = 1.0


class PumpFigures(NamedTuple):
    """`expected_*` come from the data sheet, at the measured flow and speed."""

    efficiency_pct: float | None = None
    signed_efi: float | None = None
    expected_power_kw: float | None = None
    expected_head_m: float | None = None
    expected_efficiency_pct: float | None = None


def pump_figures(pump: Pump, state: PumpState) -> PumpFigures:
    flow_m3h, speed, power_kw = state.flow_m3h, state.speed, state.power_kw
    if not state.running or flow_m3h is None or flow_m3h < LEAST_RATED_FLOW * pump.curves.best_m3h:
        return PumpFigures()
    efficiency_pct = efi = None
    if power_kw is not None and power_kw > 0:
        efi = signed_efi(power_kw, flow_m3h, pump.efi_reference_kwh_m3)
        if state.head_m is not None:
            efficiency_pct = pump.efficiency_pct(flow_m3h, state.head_m, pump.shaft_from_input_kw(power_kw))
    if not speed or speed < 0.1:
        return PumpFigures(efficiency_pct, efi)
    head_m = pump.head_at(flow_m3h, speed)
    expected_pct = pump.efficiency_pct(flow_m3h, head_m, pump.shaft_power_kw(flow_m3h, speed))
    return PumpFigures(efficiency_pct, efi, pump.input_power_kw(flow_m3h, speed), head_m, expected_pct)


class Optimum:
    """The optimal regimes of one model of the station."""

    def __init__(self, model: Station) -> None:
        self.model = model
        self._least_m3h = 0.002 * flow_ceiling_m3h(model.pumps)
        # Not an lru_cache of the method, which would keep each outdated model until a full search for garbage.
        self._plans: dict[tuple[int | None, int | None, frozenset[str], bool], Plan] = {}

    def at(
        self, flow_m3h: float, level_m: float | None, usable: Collection[str], baseline: bool = False
    ) -> Plan:
        """The `baseline` is a PLC's cascade: pumps in order at one speed, at the baseline head if one is set."""
        step = round(math.log(flow_m3h) / FLOW_STEP) if flow_m3h > self._least_m3h else None
        key = (step, None if level_m is None else round(level_m / LEVEL_STEP_M), frozenset(usable), baseline)
        kept = self._plans.pop(key, None)
        found = self._plans[key] = kept or self._solve(*key)
        if len(self._plans) > KEPT_PLANS:
            self._plans.pop(list(self._plans)[0], None)  # noqa: RUF015  The page's thread may be adding one.
        return found

    def _solve(
        self, flow_step: int | None, level_step: int | None, usable: frozenset[str], baseline: bool
    ) -> Plan:
        file, level_m = self.model.file, None if level_step is None else level_step * LEVEL_STEP_M
        held_m = file.economics.baseline_head_m
        return plan(
            self.model,
            0.0 if flow_step is None else math.exp(flow_step * FLOW_STEP),
            held_m - self.model.header_m(0.0, level_m) if baseline and held_m else None,
            "sequence" if baseline else file.control.policy,
            level_m=level_m,
            pumps=[pump for pump in self.model.pumps if pump.id in usable],
        )


@dataclass(frozen=True)
class Assessment:
    """Each figure is worked out when it is first asked for: a fast simulation never pays for display."""

    station: Station
    optimum: Optimum
    measured: Measured
    usable: Collection[str]
    price_per_kwh: float | None = None

    @cached_property
    def pumps(self) -> dict[str, PumpFigures]:
        return {pump.id: pump_figures(pump, self.measured.pumps[pump.id]) for pump in self.station.bare.pumps}

    @cached_property
    def optimal(self) -> Plan | None:
        flow_m3h = self.measured.flow_m3h
        if flow_m3h is None:
            return None
        found, model = self.optimum.at(flow_m3h, self.measured.source_m, self.usable), self.optimum.model
        speeds = self.measured.speeds
        if not (model.stores and speeds and found.met_m3h) or any(
            model.by_id[name].variable for name in speeds
        ):
            return found
        # Fixed pumps never give exactly the flow that was solved for. With storage they need not.
        own = on_system(model, speeds, self.measured.source_m)
        safe = own.flow_m3h > 0 and not Limits(model, self.measured.source_m).regime_violations(own)
        if safe and own.power_kw / own.flow_m3h < found.mean_power_kw / found.met_m3h:
            return Plan(own.flow_m3h, own.head_m, own, None, own.power_kw, own.flow_m3h)
        return found

    @property
    def optimal_power_kw(self) -> float | None:
        return self._scaled(self.optimal)

    @property
    def saving_kw(self) -> float | None:
        """What a PLC's cascade would draw for this flow, less what is drawn.

        None with a well or a tank, where a PLC would pump other flows at other times, and while the town is short of
        head: water that is not delivered is no saving.
        """
        station, measured = self.station, self.measured
        flow_m3h, power_kw, head_m = measured.flow_m3h, measured.power_kw, measured.head_m
        if flow_m3h is None or power_kw is None or head_m is None or station.stores:
            return None
        if head_m < station.target_head_m(flow_m3h, measured.source_m) - SHORT_OF_HEAD_M:
            return None
        baseline_kw = self._scaled(
            self.optimum.at(flow_m3h, self.measured.source_m, self.usable, baseline=True)
        )
        return None if baseline_kw is None else baseline_kw - power_kw

    def _scaled(self, near: Plan | None) -> float | None:
        if near is None or self.measured.flow_m3h is None or near.fallback == "too_high":
            return None
        return near.mean_power_kw * self.measured.flow_m3h / near.flow_m3h if near.flow_m3h else 0.0

    @property
    def specific_energy_kwh_m3(self) -> float | None:
        power_kw, flow_m3h = self.measured.power_kw, self.measured.flow_m3h
        delivering = any(figures != PumpFigures() for figures in self.pumps.values())
        return power_kw / flow_m3h if power_kw is not None and flow_m3h and delivering else None

    @property
    def efi(self) -> float | None:
        states = self.measured.pumps
        if any(
            state.running is None or (state.running and state.power_kw is None) for state in states.values()
        ):
            return None
        return station_efi(
            (states[name].flow_m3h or 0.0, pump.signed_efi) for name, pump in self.pumps.items()
        )
