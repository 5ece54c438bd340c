"""What the page, the API, history and MQTT know of a station. It is frozen, so any thread may read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pumpwarden.alarms.book import Alarm, AlarmChange
from pumpwarden.control.advice import WORTH_SAYING as WORTH_SAYING
from pumpwarden.control.advice import recommendation, scheduled
from pumpwarden.control.decisions import Decision
from pumpwarden.control.follower import AHEAD_S as AHEAD_S
from pumpwarden.control.guard import Commands
from pumpwarden.control.roster import PumpStatus
from pumpwarden.health.monitor import HealthSummary
from pumpwarden.planning.schedule import Schedule, Step
from pumpwarden.regimes.assess import Assessment
from pumpwarden.regimes.limits import Limits
from pumpwarden.regimes.verdict import window_hz
from pumpwarden.sensing.spills import Spill
from pumpwarden.station.alarms import Language
from pumpwarden.station.model import Station
from pumpwarden.station.settings import Mode
from pumpwarden.station.signals import Snapshot
from pumpwarden.station.times import iso

Figures = dict[str, Any]


class Outcome(NamedTuple):
    """What one cycle gives. `snapshot` is the one given, with stale, impossible and frozen readings marked.

    `planned` is the schedule's step for this time, and `set_aside` the reason, if any, not to follow it.
    `tests` and `spills` are those that have just ended.
    """

    snapshot: Snapshot
    assessment: Assessment
    steady: bool
    commands: Commands | None
    decisions: list[Decision]
    alarm_changes: list[AlarmChange]
    planned: Step | None
    set_aside: str | None
    tests: Sequence[dict[str, Any]]
    spills: Sequence[Spill]


class PlanStatus(NamedTuple):
    schedule: Schedule | None
    followed: bool
    set_aside: str | None
    failure: str | None
    month_peak_kw: float


@dataclass(frozen=True, eq=False)
class StationView:
    """`outcome` is None before the first cycle. `now` and `switched_at` are on the cycle's own clock."""

    station: Station
    outcome: Outcome | None
    now: float
    mode: Mode
    in_control: bool
    not_in_control_because: str | None
    locked_out: bool
    target_head_m: float | None
    pump_test: dict[str, Any] | None
    plan: PlanStatus | None
    pumps: Mapping[str, PumpStatus]
    switched_at: float
    alarms: Sequence[Alarm]
    health: HealthSummary

    def heading(self) -> Figures:
        time = iso(self.outcome.snapshot.time if self.outcome else None, self.station.timezone)
        return {"time": time, "mode": self.mode, "in_control": self.in_control}

    def alarms_json(self, language: Language) -> list[Figures]:
        return [alarm.to_json(self.station.timezone, language) for alarm in self.alarms]

    @cached_property
    def figures(self) -> Figures:
        """The readings beside the optimum, with the advice. This solves regimes, so keep it off the event loop."""
        if (outcome := self.outcome) is None:
            return dict.fromkeys(("flow_m3h", "head_m", "power_kw", "optimal_power_kw", "efi")) | {
                "pumps": []
            }
        assessment = outcome.assessment
        measured, model = assessment.measured, assessment.optimum.model
        if measured.flow_m3h is not None:
            # Solved first, since a cached property holds a lock that the cycle may need for as long as it works.
            assessment.optimum.at(measured.flow_m3h, measured.source_m, assessment.usable)
        planned = None if outcome.set_aside else outcome.planned
        advice = scheduled(assessment, planned) if planned else recommendation(assessment)
        limits, pumps = Limits(model, measured.level_m), []
        for pump in model.pumps:
            state, status = measured.pumps[pump.id], self.pumps[pump.id]
            window = (None, None) if measured.head_m is None else window_hz(limits, pump, measured.head_m)
            pumps.append(
                {
                    "id": pump.id,
                    "running": state.running,
                    **pump_figures(assessment, pump.id),
                    "flow_estimated": state.flow_estimated,
                    "variable": pump.variable,
                    "fault": state.fault,
                    "remote": state.remote,
                    "min_hz": window[0],
                    "max_hz": window[1],
                    "in_service": status.in_service,
                    "failed_to": status.failure,
                    "run_hours": status.run_s / 3600,
                    "starts": status.start_count,
                    "starts_last_hour": status.recent_starts,
                    "health": self.health.reports[pump.id],
                }
            )
        return station_figures(assessment) | {
            "flow_estimated": measured.flow_estimated,
            "head_estimated": measured.head_estimated,
            "recommendation": advice.to_json() if advice else None,
            "outages": dict(outcome.snapshot.outages),
            "target_head_m": self.target_head_m,
            "pumps": pumps,
        }


def frequency_hz(station: Station, speed: float | None) -> float | None:
    return None if speed is None else speed * station.file.nominal_frequency_hz


def station_figures(assessment: Assessment) -> Figures:
    """The order of the keys, here and for a pump, is that of the columns of an export."""
    measured, optimal = assessment.measured, assessment.optimal
    co2_kg_kwh = assessment.station.file.economics.co2_g_per_kwh / 1000
    return {
        "flow_m3h": measured.flow_m3h,
        "head_m": measured.head_m,
        "level_m": measured.level_m,
        "tank_level_m": measured.tank_level_m,
        "demand_m3h": measured.demand_m3h,
        "price_per_kwh": assessment.price_per_kwh,
        "power_kw": measured.power_kw,
        "required_head_m": optimal.required_head_m if optimal else None,
        "optimal_power_kw": assessment.optimal_power_kw,
        "excess_power_kw": assessment.excess_power_kw,
        "saving_kw": assessment.saving_kw,
        "efi": assessment.efi,
        "specific_energy_kwh_m3": assessment.specific_energy_kwh_m3,
        "co2_kg_h": None if measured.power_kw is None else measured.power_kw * co2_kg_kwh,
    }


def pump_figures(assessment: Assessment, pump_id: str) -> Figures:
    figures, optimal = assessment.pumps[pump_id], assessment.optimal
    state = assessment.measured.pumps[pump_id]
    return {
        "frequency_hz": frequency_hz(assessment.station, state.speed),
        "flow_m3h": state.flow_m3h,
        "head_m": state.head_m,
        "level_m": state.level_m,
        "power_kw": state.power_kw,
        "efficiency_pct": figures.efficiency_pct,
        "efi": None if figures.signed_efi is None else abs(figures.signed_efi),
        "efi_signed": figures.signed_efi,
        "expected_power_kw": figures.expected_power_kw,
        "expected_head_m": figures.expected_head_m,
        "expected_efficiency_pct": figures.expected_efficiency_pct,
        "optimal_frequency_hz": optimal.regime.frequencies_hz.get(pump_id, 0.0) if optimal else None,
    }
