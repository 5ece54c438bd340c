"""The record of why pumps were switched, or why a switch was advised."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pumpwarden.regimes.point import Regime

REASONS = {
    "demand_up": "the running pumps are at their limit",
    "demand_down": "demand is below what the running pumps can safely give",
    "level_up": "the well is filling",
    "level_down": "the well is emptying",
    "source_low": "the level has fallen to where the pumps stop",
    "limits": "the running pumps cannot stay inside their limits",
    "wake": "head has fallen below its target",
    "sleep": "there is almost no demand",
    "saving": "other pumps give the same duty for less power",
    "lost_pump": "a pump has tripped, failed, or been switched to local control",
    "out_of_service": "a running pump was taken out of service",
    "too_much_head": "the running pumps keep their zones only at too much head",
    "not_pumping": "a running pump seems to deliver nothing",
    "balance": "an equal pump has run fewer hours",
    "exercise": "a pump has stood idle too long",
    "sensor_test": "a reading has stood still for long, and must show that it can move",
    "tank_needs_water": "the tank needs water",
    "tank_fills": "the tank is filling",
    "tank_full": "the tank is full",
    "cheap_power": "power is cheap",
    "dear_power": "power is dear",
    "cannot_wait": "the level cannot wait for cheaper power",
    "enough_stored": "the level has come far enough for now",
    "least_energy": "the schedule takes least energy this way",
    "plan_suspended": "the schedule is set aside, and the level alone decides",
    "plan_resumed": "the schedule is in force",
    "pump_test": "test of {pump}, duty {duty} of {duties}",
    "test_waits": "the test of {pump} waits, and the station runs as usual",
    "test_done": "the test of {pump} is complete, and the station runs as usual",
    "test_ended": "the test of {pump} has ended early, and the station runs as usual",
    "take_over": "the agent has taken control",
    "hand_back": "the PLC has control again",
}


def _in_money(reason: str, detail: dict[str, Any]) -> str:
    saving, currency = detail["saving_money_per_h"], f" {detail['currency']}".rstrip()
    verb = "saves" if saving >= 0 else "forgoes" if reason == "enough_stored" else "costs"
    return (
        f" (a kWh costs {detail['price_per_kwh']:.3f}{currency} against the day's mean of "
        f"{detail['mean_price_per_kwh']:.3f}, which {verb} {abs(saving):.2f} an hour)"
    )


def _option(regime: Regime) -> dict[str, Any]:
    return {
        "frequencies_hz": {name: round(hertz, 2) for name, hertz in regime.frequencies_hz.items()},
        "flow_m3h": round(regime.flow_m3h, 1),
        "head_m": round(regime.head_m, 2),
        "power_kw": round(regime.power_kw, 2),
    }


@dataclass(frozen=True, slots=True)
class Decision:
    """`saving_kw` is None where the old pumps could not give the duty, so that there is nothing to compare."""

    reason: str
    before: frozenset[str] = frozenset()
    chosen: Regime | None = None
    alternatives: tuple[Regime, ...] = ()
    saving_kw: float | None = None
    advice: bool = False
    detail: dict[str, Any] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        after = self.chosen.ids if self.chosen else self.before
        start, stop = sorted(after - self.before), sorted(self.before - after)
        acts = [f"{verb} {', '.join(names)}" for verb, names in (("start", start), ("stop", stop)) if names]
        action = " and ".join(acts) or ("change speeds" if self.chosen else "")
        reason = REASONS[self.reason].format(**self.detail)
        sentence = ": ".join(filter(None, [f"advice: {action}" if self.advice else action, reason]))
        if self.saving_kw is not None and self.saving_kw >= 0.05:
            sentence += f" (saves {self.saving_kw:.1f} kW)"
        if self.reason == "pump_test" and self.chosen:
            speeds = ", ".join(
                f"{name} at {hertz:.1f} Hz" for name, hertz in self.chosen.frequencies_hz.items()
            )
            sentence += f": {speeds}, for {self.chosen.head_m:.1f} m"
        if "saving_money_per_h" in self.detail:
            sentence += _in_money(self.reason, self.detail)
        return {
            "reason": self.reason,
            "message": sentence[0].upper() + sentence[1:],
            "advice": self.advice,
            "start": start,
            "stop": stop,
            "chosen": _option(self.chosen) if self.chosen else None,
            "alternatives": [_option(regime) for regime in self.alternatives],
            "saving_kw": self.saving_kw,
            **self.detail,
        }
