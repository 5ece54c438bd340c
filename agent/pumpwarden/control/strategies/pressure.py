"""Pressure control: feed-forward from the pump curves, and an integral trim on the measured head."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from pumpwarden.control.strategies.base import (
    KEEP,
    TAKE,
    Choices,
    Inputs,
    Outlook,
    Saturation,
    Strategy,
    local_flow_m3h,
    smoothing,
)
from pumpwarden.control.strategies.demand import (
    CLEARLY_LESS,
    DEFICIT_M,
    FAR_OVER,
    HEAD_TOLERANCE,
    STEP_SHARE,
    Demand,
)
from pumpwarden.control.strategies.response import GaugeResponse
from pumpwarden.control.strategies.setpoint import HeadSetpoint
from pumpwarden.regimes.fullspeed import at_head
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.plan import flow_ceiling_m3h, plan_within
from pumpwarden.regimes.point import Plan, Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

# The trim's integral time. It is bounded, as is the error that it sees, by these shares of the setpoint.
RESET_S, TRIM_BOUND, ERROR_BOUND = 12.0, 0.25, 0.04
FIRST_TRIM_BOUND = 0.12  # At take-over. More than curves are off by comes of a lagging meter.
WAKE_M = 0.5
EASING_M_PER_S = 0.1  # From the PLC's head down to the setpoint, slowly enough for the mains.
SLEEP_SHARE = 0.1
# A sleep shorter than this shows that no vessel carries the demand, so the next must wait.
SHORT_SLEEP_S, FIRST_SLEEPLESS_S, SLEEPLESS_S = 120.0, 900.0, 3600.0
LEAD_S = 60.0
FLAT_OUT, SPENT_S = 0.99, 4.0  # Short of head at this share of full speed for this long, a pump is added.
# Asleep, a stuck gauge would never wake the pumps. So they wake when it has stood still for this long.
LONGEST_STILL_SLEEP_S = 1200.0
OVER = 1.05  # Of the setpoint: head that is worth a switch. FAR_OVER is worth one within the least run time.
SWING = 0.015  # The share by which the station's flow moves between two plans, with the meter's noise.
ZONE_ROOM = 0.97  # Of a drive's least flow. It is inside the KEEP margin, so the drive stays in its zone.


class PressureControl(Strategy):
    replan_share = 0.01
    target_head_m: float

    def __init__(self, station: Station) -> None:
        self.setpoint = HeadSetpoint(station)
        self._model = station
        self._policy = STAGING[station.file.control.policy]
        self._ceiling_m3h = flow_ceiling_m3h(station.pumps)
        self._demand, self._response = Demand(station), GaugeResponse()
        self._trim_m = self._easing_m = self._spent_s = self._short_s = 0.0
        self._at_least_flow = False
        self.target_head_m = self.setpoint.at(0.0)
        self._now, self._local_m3h, self._asleep = 0.0, 0.0, False
        self._slept_at = self._awake_until = -math.inf

    def can_control(self, measured: Measured) -> bool:
        return None not in (measured.flow_m3h, measured.head_m) and not measured.head_estimated

    def obstacle(self, sensed: Sensed) -> str | None:
        """A tank sets the network's head itself, so holding a head would fill it until it overflowed."""
        return "floating_tank" if "station.outlet_level_m" in sensed.snapshot.readings else None

    def has_room_for_test(self, begun: bool) -> bool:
        if begun:  # A noisy gauge dips for a second or two.
            return self._short_s < SPENT_S and not self.must_stop
        return not (self.wants_more or self.over_pressure or self.must_stop)

    def borne_out(self, measured: Measured) -> bool:
        head_m, flow_m3h = measured.head_m, measured.flow_m3h
        if head_m is None or flow_m3h is None:
            return False
        fallen = flow_m3h < (1 - 2 * STEP_SHARE) * self._demand.flow_m3h
        return fallen and head_m < self.target_head_m - DEFICIT_M

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        self._now, elapsed_s, sensed, model, *_ = inputs
        measured, demand = sensed.measured, self._demand
        setpoint_m, response = self.target_head_m, self._response
        self.gauge_is_deaf = response.is_missing(elapsed_s, sensed, model, setpoint_m, in_control, changing)
        if model is not self._model:
            self._rebase_trim(model, measured)
        if measured.flow_m3h is None or measured.head_m is None:
            return
        demand.observe(elapsed_s, measured, model, setpoint_m, self._trim_m, changing)
        self.setpoint.observe(elapsed_s, demand.flow_m3h, sensed, in_control)
        self.target_head_m = self.setpoint.at(demand.flow_m3h)
        self.urgent, self.must_stop = demand.short_of(self.target_head_m), self.setpoint.source_low
        self.over_pressure = demand.head_m > FAR_OVER * self.target_head_m + self._easing_m
        speeds = measured.speeds or {}
        flat_out = all(speed >= FLAT_OUT * model.by_id[name].max_speed for name, speed in speeds.items())
        # A trim at its bound shows that some pump gives far less than its curves, as when it is air-locked.
        trimmed_out = self._trim_m >= TRIM_BOUND * FLAT_OUT * setpoint_m
        spent = (
            self.urgent
            and (flat_out or trimmed_out)
            and not demand.filling
            and not any(s.ramping for s in measured.pumps.values())
        )
        self._spent_s = self._spent_s + elapsed_s if spent else 0.0
        self._short_s = self._short_s + elapsed_s if self.urgent else 0.0
        self.wants_more = self.urgent or demand.rising
        self._local_m3h = local_flow_m3h(model, measured, self.target_head_m)
        self.flow_m3h = max(demand.flow_m3h - self._local_m3h, 1e-3 * self._ceiling_m3h)
        self._easing_m = max(self._easing_m - EASING_M_PER_S * elapsed_s, 0.0)

    def _rebase_trim(self, model: Station, measured: Measured) -> None:
        """Takes out of the trim what the calibration has just learned, so that the speeds do not jump."""
        running = [name for name, state in measured.pumps.items() if state.running]
        if running and any(model.by_id[name].variable for name in running):
            ratios = [model.by_id[name].head_factor / self._model.by_id[name].head_factor for name in running]
            self._trim_m += (sum(ratios) / len(ratios) - 1) * self.target_head_m
        self._model = model

    def ease_from(self, regime: Regime) -> None:
        self._easing_m = max(regime.head_m - self.target_head_m, self._easing_m)

    def take_over(self, measured: Measured) -> None:
        self._asleep = not measured.speeds
        self._easing_m = max(self._demand.head_m - self.target_head_m, 0.0)
        errors = []
        for name, speed in (measured.speeds or {}).items():
            pump, flow_m3h = self._model.by_id[name], measured.pumps[name].flow_m3h
            if pump.variable and flow_m3h:
                errors.append(pump.head_at(flow_m3h, speed) - self._demand.head_m)
        most_m = FIRST_TRIM_BOUND * self.target_head_m
        self._trim_m = min(max(sum(errors) / len(errors), -most_m), most_m) if errors else 0.0

    def _plan(self, choice: Choice, margin: Margin, lead_m3h: float = 0.0) -> Plan:
        flow_m3h, limits = self.flow_m3h + lead_m3h, Limits(self._model, self.setpoint.level_m, margin)
        found = plan_within(limits, self._policy, choice, flow_m3h, lambda _: self.target_head_m)
        if len({duty.pump.variable for duty in found.regime.duties}) < 2:
            return found
        # Beside fixed pumps the drives take every swing of the whole station's flow, and need room for it.
        limits = Limits(self._model, self.setpoint.level_m, margin._replace(swing_m3h=SWING * flow_m3h))
        roomy = plan_within(limits, self._policy, choice, flow_m3h, lambda _: self.target_head_m)
        return roomy if roomy.fallback in (None, "more_head") else found

    def safe_regime(self, choice: Choice) -> Regime | None:
        found = self._plan(choice, TAKE)
        return found.regime if found.fallback in (None, "more_head") else None

    def outlook(self, running: Pumps, choices: Choices, stay_only: bool) -> Outlook:
        asleep = Regime(self.target_head_m, ())
        if not running:
            lost_one = not self._asleep and not self._local_m3h
            wake = (self._demand.head_m < self.target_head_m - WAKE_M or lost_one) and not stay_only
            still_s = min(self._response.still_s, self._now - self._slept_at)
            if still_s > LONGEST_STILL_SLEEP_S and not (wake or stay_only):
                return Outlook(asleep, self._best(choices.usual), "sensor_test")
            if wake and self._asleep and self._awake_until < self._now < self._slept_at + SHORT_SLEEP_S:
                again = self._now - self._awake_until < SLEEPLESS_S
                self._awake_until = self._now + (SLEEPLESS_S if again else FIRST_SLEEPLESS_S)
            return Outlook(asleep, self._best(choices.pressing), "wake") if wake else Outlook(asleep)
        self._asleep = False
        held = self._plan(Choice.exactly(running), KEEP)
        stay = held.awake or held.regime
        if held.fallback == "too_high" or len(stay.duties) < len(running):
            stay = self._flat_out(running)
        if stay_only:
            return Outlook(stay)
        if held.fallback == "too_high":
            return Outlook(stay, self._best(choices.pressing, stay.ids), "demand_up")
        if self._spent_s >= SPENT_S:  # Whatever the curves say, these pumps give no more.
            lead_m3h = max((1 + STEP_SHARE) * self._flat_out(running).flow_m3h - self.flow_m3h, 0.0)
            return Outlook(stay, self._best(choices.pressing, stay.ids, lead_m3h), "demand_up")
        if relief := self._relief(stay, choices):
            return Outlook(stay, relief, "too_much_head")
        if held.fallback in (None, "more_head"):
            return self._ahead(stay, running, choices) or Outlook(stay, self.safe_regime(choices.usual))
        move = self._best(choices.pressing if len(running) > 1 else choices.usual)
        threshold_m3h = self._model.file.control.sleep_flow_m3h
        if threshold_m3h is None:
            threshold_m3h = SLEEP_SHARE * (move or stay).flow_m3h
        rested = not choices.usual.must_run and self._now >= self._awake_until
        if self.flow_m3h < threshold_m3h and rested and self._demand.head_m > self.target_head_m - WAKE_M / 2:
            self._slept_at, self._asleep = self._now, True
            return Outlook(stay, asleep, "sleep")
        # Between two regimes that are both too large, only a clearly smaller one is worth a start.
        smaller = move is not None and move.flow_m3h < CLEARLY_LESS * stay.flow_m3h
        return Outlook(stay, move if smaller else None, "demand_down" if smaller else None)

    def _relief(self, stay: Regime, choices: Choices) -> Regime | None:
        """Pumps that keep their zones only at too much head give way at once to any that need less."""
        if stay.head_m < OVER * self.target_head_m:
            return None
        move = self.safe_regime(
            choices.pressing if stay.head_m > FAR_OVER * self.target_head_m else choices.usual
        )
        return move if move and move.head_m < stay.head_m - (OVER - 1) * self.target_head_m else None

    def _ahead(self, stay: Regime, running: Pumps, choices: Choices) -> Outlook | None:
        """A pump needs most of a minute to deliver, so it is started for the demand that is a minute away."""
        lead_m3h = min(self._demand.growth_m3h(LEAD_S), STEP_SHARE * self.flow_m3h)
        if lead_m3h < self.replan_share * self.flow_m3h:
            return None
        if self._plan(Choice.exactly(running), KEEP, lead_m3h).fallback != "too_high":
            return None
        return Outlook(stay, self._best(choices.usual, stay.ids, lead_m3h), "demand_up")

    def _best(self, choice: Choice, running: Collection[str] = (), lead_m3h: float = 0.0) -> Regime | None:
        if not choice.pumps:
            return None
        found = self._plan(choice, TAKE, lead_m3h)
        if found.fallback not in (None, "more_head"):
            found = self._plan(choice, KEEP, lead_m3h)
        if found.fallback == "too_high":
            # Running pumps are kept. A standing one is added only if it can open its check valve.
            against_m = (1 + HEAD_TOLERANCE) * min(self.target_head_m, self._demand.head_m)
            able = [p for p in choice.pumps if p.id in running or p.shutoff_head_m(p.max_speed) > against_m]
            return self._flat_out(able) if able else None
        return found.awake or found.regime

    def _flat_out(self, pumps: Pumps) -> Regime:
        return at_head(pumps, {pump.id: pump.max_speed for pump in pumps}, self.target_head_m)

    def _head_for(self, regime: Regime) -> float:
        lifted = regime.head_m > (1 + HEAD_TOLERANCE) * self.target_head_m or any(
            not d.pump.variable for d in regime.duties
        )
        return max(regime.head_m if lifted else 0.0, self.target_head_m + self._easing_m)

    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        head_m = self._head_for(regime)
        driven = {duty.pump.id: duty.flow_m3h for duty in regime.duties if duty.pump.variable}
        fixed = [self._model.by_id[duty.pump.id] for duty in regime.duties if not duty.pump.variable]
        planned_m3h = sum(driven.values())
        wanted_m3h = self.flow_m3h - sum(pump.flow_at(1.0, head_m) for pump in fixed)
        least_m3h = (
            ZONE_ROOM * min(planned_m3h, sum(self._least_m3h(d, head_m) for d in driven)) if fixed else 0.0
        )
        # A drive must not be shut in behind fixed pumps; more head is the lesser harm.
        self._at_least_flow = bool(fixed) and wanted_m3h < least_m3h / ZONE_ROOM**2
        wanted_m3h = max(wanted_m3h, least_m3h) if fixed else wanted_m3h
        scale = wanted_m3h / planned_m3h if planned_m3h > 0 else 1.0
        return {name: flow_m3h * scale for name, flow_m3h in driven.items()}, head_m + self._trim_m

    def _least_m3h(self, pump_id: str, head_m: float) -> float:
        return (
            Limits(self._model, self.setpoint.level_m, KEEP)
            .reach(self._model.by_id[pump_id], head_m)
            .least_m3h
        )

    def correct(
        self, elapsed_s: float, regime: Regime, setting: Mapping[str, float], saturation: Saturation
    ) -> None:
        error_m = self._head_for(regime) - self._demand.gauged_m
        drives = [(duty.pump, setting.get(duty.pump.id, 0.0)) for duty in regime.duties if duty.pump.variable]
        if error_m > 0:
            stuck = all(speed >= pump.max_speed for pump, speed in drives)
        else:
            stuck = self._at_least_flow or all(
                speed <= pump.min_speed or any(speed == top for _, top in pump.skip_speeds)
                for pump, speed in drives
            )
        if saturation and self._trim_m * saturation > 0:  # The trim may be what the guard objects to.
            self._trim_m *= 1 - smoothing(elapsed_s, 2 * RESET_S)
        # While the demand estimate is still falling, excess head passes without the trim.
        lagging = error_m < 0 and self._demand.metered_m3h < CLEARLY_LESS * self._demand.flow_m3h
        if not stuck and not lagging and error_m * saturation <= 0:
            # A large error is a step in demand, which the feed-forward is about to answer.
            most_m = ERROR_BOUND * self.target_head_m
            step_m = smoothing(elapsed_s, RESET_S, 0.12) * min(max(error_m, -most_m), most_m)
            self._trim_m += step_m
            if self._demand.metered_m3h > sum(duty.pump.low_flow_m3h for duty in regime.duties):
                self._response.trimmed_m += step_m
        self._trim_m = min(
            max(self._trim_m, -TRIM_BOUND * self.target_head_m), TRIM_BOUND * self.target_head_m
        )

    def dump(self) -> dict[str, Any]:
        return {"plc_held_m": self.setpoint.plc.dump()}

    def restore(self, saved: dict[str, Any]) -> None:
        self.setpoint.plc.restore(saved.get("plc_held_m", []))
