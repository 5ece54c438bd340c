"""Compares what was measured with the data sheets, and with the optimal regime for the same flow."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.plan import flow_ceiling_m3h, plan
from pumpwarden.regimes.point import Plan, signed_efi, station_efi
from pumpwarden.regimes.possible import if_possible, is_possible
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


NO_FIGURES = PumpFigures()


def _delivers(pump: Pump, state: PumpState) -> bool:
    return bool(state.running) and (state.flow_m3h or 0.0) >= LEAST_RATED_FLOW * pump.curves.best_m3h


def pump_figures(pump: Pump, state: PumpState) -> PumpFigures:
    """From readings that belong to one moment. A figure that physics rules out is None."""
    flow_m3h, speed, power_kw = state.flow_m3h, state.speed, state.power_kw
    if flow_m3h is None or not _delivers(pump, state):
        return NO_FIGURES
    efficiency_pct = efi = None
    if power_kw is not None and power_kw > 0:
        efi = if_possible("efi_signed", signed_efi(power_kw, flow_m3h, pump.efi_reference_kwh_m3))
        if state.head_m is not None and state.head_m > 0:
            efficiency_pct = pump.efficiency_pct(flow_m3h, state.head_m, pump.shaft_from_input_kw(power_kw))
            if not is_possible("efficiency_pct", efficiency_pct):
                # The wrong reading may be the flow or the power, which the EFI uses too.
                efficiency_pct = efi = None
    if not speed or speed < 0.1:
        return PumpFigures(efficiency_pct, efi)
    head_m, shaft_kw = pump.head_at(flow_m3h, speed), pump.shaft_power_kw(flow_m3h, speed)
    if head_m <= 0 or shaft_kw <= 0:  # The flow lies beyond the end of the curve for this speed.
        return PumpFigures(efficiency_pct, efi)
    expected_pct = if_possible("expected_efficiency_pct", pump.efficiency_pct(flow_m3h, head_m, shaft_kw))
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
    """Each figure is worked out when it is first asked for: a fast simulation never pays for display.

    A figure that relates two readings is None unless they have `settled`, are not `doubtful` (at odds with each
    other), and are physically possible.
    """

    station: Station
    optimum: Optimum
    measured: Measured
    usable: Collection[str]
    price_per_kwh: float | None = None
    settled: bool = True
    doubtful: bool = False

    @cached_property
    def _is_valid(self) -> bool:
        """Whether the readings can be related to each other. The water cannot gain more power than is drawn."""
        if not self.settled or self.doubtful:
            return False
        measured, file = self.measured, self.station.file
        flow_m3h, head_m, power_kw = measured.flow_m3h, measured.head_m, measured.power_kw
        if flow_m3h is None or head_m is None or power_kw is None:
            return True
        if hydraulic_power_kw(flow_m3h, head_m, file.fluid.density_kg_m3) <= power_kw:
            return True
        # At a standstill, a meter may read a little above zero.
        return flow_m3h < LEAST_RATED_FLOW * min(pump.curves.best_m3h for pump in self.station.pumps)

    @cached_property
    def pumps(self) -> dict[str, PumpFigures]:
        if not self.settled or self.doubtful:
            return dict.fromkeys(self.measured.pumps, NO_FIGURES)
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
    def excess_power_kw(self) -> float | None:
        """What is drawn, less what the optimal regime would draw for this flow."""
        return self._excess_kw if self._is_valid else None

    @property
    def saving_kw(self) -> float | None:
        """What a PLC's cascade would draw for this flow, less what is drawn."""
        return self._saving_kw if self._is_valid else None

    def excess_kwh(self, hours: float) -> float | None:
        return self._amount(self._excess_kw, hours)

    def saving_kwh(self, hours: float) -> float | None:
        return self._amount(self._saving_kw, hours)

    def _amount(self, rate_kw: float | None, hours: float) -> float | None:
        """Sums include the moments of a start or a stop, although their rates are not shown.

        A damped meter counts the same water a little later, so its error cancels over a run. Leaving those
        moments out would hide the energy that the ramps cost.
        """
        return rate_kw * hours if rate_kw is not None and (self._is_valid or not self.settled) else None

    @cached_property
    def _excess_kw(self) -> float | None:
        power_kw, optimal_kw = self.measured.power_kw, self.optimal_power_kw
        return None if power_kw is None or optimal_kw is None else power_kw - optimal_kw

    @cached_property
    def _saving_kw(self) -> float | None:
        """None with a well or a tank, where a PLC would pump other flows at other times.

        Also None while the town is short of head: water that is not delivered is no saving.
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

    @cached_property
    def _delivering(self) -> list[str]:
        return [pump.id for pump in self.station.pumps if _delivers(pump, self.measured.pumps[pump.id])]

    @property
    def specific_energy_kwh_m3(self) -> float | None:
        power_kw, flow_m3h = self.measured.power_kw, self.measured.flow_m3h
        if not (power_kw and flow_m3h and self._is_valid and self._delivering):
            return None
        return if_possible("specific_energy_kwh_m3", power_kw / flow_m3h)

    @property
    def efi(self) -> float | None:
        """None unless it is known for every pump that delivers."""
        states = self.measured.pumps
        if not self._is_valid or any(
            state.running is None or (state.running and state.power_kw is None) for state in states.values()
        ):
            return None
        each = [(states[name].flow_m3h or 0.0, self.pumps[name].signed_efi) for name in self._delivering]
        return None if any(efi is None for _, efi in each) else station_efi(each)
