"""Level control of a wet well.

Pumps start at the start level with the flow that costs least per m³, and keep it down to the stop level:
below that flow it is cheaper, and scours better, to cycle. Above the start level the wanted flow rises in
proportion, to all that the pumps can give at the high level. A proportional loop on a tank cannot wind up
or oscillate, and needs neither the well's area nor its inflow. A scheduled flow replaces the cheapest one.
"""

from __future__ import annotations

from typing import Literal

from pumpwarden.control.strategies.base import (
    KEEP,
    TAKE,
    Choices,
    Inputs,
    Outlook,
    Strategy,
    local_flow_m3h,
    smoothing,
)
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.regimes.limits import Limits, Margin
from pumpwarden.regimes.nearest import along, nearest
from pumpwarden.regimes.plan import flow_ceiling_m3h
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import STAGING, Choice, Pumps
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.parts import WetWell

REFRESH_S = 3600.0  # The calibrated curves move slowly, so the cheapest flow is sought no more often.
SPEEDS_TRIED = 17
SCOURING_ROOM = 1.05
# Other pumps are started only if they change the flow by more than this factor.
WORTH_A_SWITCH = 1.03
# A regime serves a duty if its flow is within these factors of it. The level takes up the difference.
NEAR_ENOUGH = (0.7, 1.5)
# Time constant and greatest weight of one sample: enough to smooth ripples, and little lag against a storm.
LEVEL_FILTER = (4.0, 0.7)
# A pump that was added stays until the level has fallen by this share of the band from stop to start.
STAGE_DOWN_BAND = 0.5


class WellControl(Strategy):
    replan_share = 0.04

    def __init__(self, station: Station, well: WetWell) -> None:
        self._model = station
        self._policy = STAGING[station.file.control.policy]
        self._stop_m, self._start_m, self._high_m = well.stop_m, well.start_m, well.high_m
        self._ceiling_m3h = flow_ceiling_m3h(station.pumps)
        self._scouring_m3h = SCOURING_ROOM * station.destination.scouring_flow_m3h
        self._test_floor_m = (well.min_level_m + well.stop_m) / 2
        self._test: Literal["run", "stop"] | None = None
        self._level_m: float | None = None
        self._local_m3h = self._economic_m3h = self._base_m3h = self._most_m3h = 0.0
        self._refreshed_at = float("-inf")

    def can_control(self, measured: Measured) -> bool:
        return measured.level_m is not None

    def obstacle(self, sensed: Sensed) -> str | None:
        low = (sensed.measured.level_m or 0.0) < self._start_m
        return "float_up" if low and sensed.snapshot.flag("station.high_level_float") else None

    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        now, elapsed_s, sensed, model, planned = inputs
        measured, self._model = sensed.measured, model
        if measured.level_m is None:
            return
        before_m = measured.level_m if self._level_m is None else self._level_m
        self._level_m = before_m + smoothing(elapsed_s, *LEVEL_FILTER) * (measured.level_m - before_m)
        self.urgent, self.must_stop = self._level_m >= self._high_m, self._level_m <= self._stop_m
        silent = self.plc_is_silent and bool(measured.speeds)
        self._follow_test((sensed.level_test_due or silent) and in_control, measured)
        if now - self._refreshed_at > REFRESH_S and model.in_service:
            self._refreshed_at = now
            self._economic_m3h = self._least_specific_energy_flow_m3h()
            self._most_m3h = on_system(
                model, {p.id: p.max_speed for p in model.in_service}, self._high_m
            ).flow_m3h
        self._base_m3h = max(planned.flow_m3h, self._scouring_m3h) if planned else self._economic_m3h
        self._local_m3h = local_flow_m3h(
            model, measured, measured.head_m or model.static_head_m(self._level_m)
        )
        self.flow_m3h = self._wanted_m3h(self._level_m)

    def _follow_test(self, due: bool, measured: Measured) -> None:
        """A test of the level sensor runs a pump if all stand, and stops them if any runs, until the level moves."""
        if not due or self.urgent:
            self._test = None
        elif self._test is None and measured.speeds:
            self._test = "stop"
        elif self._test is None and (self._level_m or 0.0) > self._test_floor_m:
            self._test = "run"
        if self._test:
            self.must_stop, self.stop_reason = self._test == "stop", "sensor_test"
        else:
            self.stop_reason = "source_low"

    def _wanted_m3h(self, level_m: float) -> float:
        share = max(level_m - self._start_m, 0.0) / (self._high_m - self._start_m)
        wanted_m3h = self._base_m3h + share * max(self._most_m3h - self._base_m3h, 0.0)
        return min(max(wanted_m3h - self._local_m3h, 0.01 * self._ceiling_m3h), self._ceiling_m3h)

    def _least_specific_energy_flow_m3h(self) -> float:
        limits = Limits(self._model, self._start_m, TAKE)
        regimes = []
        for pump in self._model.in_service:
            for step in range(SPEEDS_TRIED if pump.variable else 1):
                speed = pump.max_speed - (pump.max_speed - pump.min_speed) * (step + 1) / SPEEDS_TRIED
                regime = on_system(self._model, {pump.id: speed}, self._start_m)
                if regime.flow_m3h > 0 and not limits.regime_violations(regime):
                    regimes.append(regime)
        best = min(regimes, key=lambda regime: regime.power_kw / regime.flow_m3h, default=None)
        return max(best.flow_m3h if best else 0.0, self._scouring_m3h)

    def _head_m(self, flow_m3h: float) -> float:
        return self._model.required_head_m(flow_m3h + self._local_m3h, self._level_m)

    def _nearest(
        self, choice: Choice, margin: Margin, upward: bool, start_m3h: float | None = None
    ) -> Regime | None:
        path = along(self._head_m, start_m3h or self.flow_m3h, self._ceiling_m3h * 1.01 if upward else 1e-6)
        return (
            nearest(Limits(self._model, self._level_m, margin), self._policy, choice, path)
            if choice.pumps
            else None
        )

    def _closest(self, choice: Choice, margin: Margin) -> Regime | None:
        return self._nearest(choice, margin, upward=False) or self._nearest(choice, margin, upward=True)

    def safe_regime(self, choice: Choice) -> Regime | None:
        found = self._closest(choice, TAKE)
        return found if found and NEAR_ENOUGH[0] < found.flow_m3h / self.flow_m3h < NEAR_ENOUGH[1] else None

    def _flat_out(self, pumps: Pumps) -> Regime:
        return on_system(self._model, {pump.id: pump.max_speed for pump in pumps}, self._level_m)

    def outlook(self, running: Pumps, choices: Choices, stay_only: bool) -> Outlook:
        choice = choices.pressing if self.urgent else choices.usual
        if not running:
            idle = Regime(self._head_m(0.0), ())
            due = self._test == "run" or (self._level_m is not None and self._level_m >= self._start_m)
            if stay_only or not due or not choice.pumps:
                return Outlook(idle)
            # The closest regime, so that a fixed pump that gives a little less does not call a second.
            move = self._closest(choice, TAKE) or self._closest(choice, Margin())
            return Outlook(
                idle, move or self._flat_out(choice.pumps[:1]), "sensor_test" if self._test else "level_up"
            )
        stay = self._closest(Choice.exactly(running), KEEP)
        if stay_only:
            return Outlook(stay or self._flat_out(running))
        if stay is None:
            move = self._closest(choices.pressing, KEEP)
            return Outlook(self._flat_out(running), move, "limits" if move else None)
        if stay.flow_m3h * WORTH_A_SWITCH < self.flow_m3h:
            move = self._nearest(choice, KEEP, upward=False)
            more = move is not None and move.flow_m3h > stay.flow_m3h * WORTH_A_SWITCH
            return Outlook(stay, move, "level_up") if more else Outlook(stay)
        if stay.flow_m3h > self.flow_m3h * 1.001:
            lagging_m = (self._level_m or 0.0) + STAGE_DOWN_BAND * (self._start_m - self._stop_m)
            enough_m3h = self._wanted_m3h(lagging_m)
            if stay.flow_m3h <= enough_m3h:
                return Outlook(stay)
            # At the bottom of the band any smaller regime will do, or a second pump would never stop.
            bottom = lagging_m <= self._start_m and len(running) > 1
            move = self._closest(choice, KEEP) if bottom else self._nearest(choice, KEEP, True, enough_m3h)
            less = move is not None and move.flow_m3h * WORTH_A_SWITCH < stay.flow_m3h
            return Outlook(stay, move, "level_down") if less else Outlook(stay)
        limits = Limits(self._model, self._level_m, TAKE)
        return Outlook(stay, self._policy.solve(limits, choice, stay.flow_m3h, stay.head_m))

    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        return {d.pump.id: d.flow_m3h for d in regime.duties if d.pump.variable}, self._head_m(
            regime.flow_m3h
        )
