"""The plant's own account of a run. Nothing in it comes from the agent."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from typing import Any

from pumpwarden_sim.plant import Plant

EXCUSED_S = 60.0
DEFICIT_M = 1.0


class Score:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.time_s = self.energy_kwh = self.volume_m3 = self.unserved_m3 = 0.0
        self.head_deficit_s = self.outside_zone_s = self.dry_run_s = self.overflow_s = 0.0
        self.silting_s = self.uncooled_s = self.overload_s = self.agent_s = 0.0
        self.lowest_head_margin_m, self.highest_head_m = math.inf, 0.0
        self.start_times: dict[str, list[float]] = {name: [] for name in plant.pumps}
        self._run_since = {
            name: -EXCUSED_S if unit.frequency_hz else None for name, unit in plant.pumps.items()
        }
        # A lapse counts only once the run has gone on for another minute, since its last minute is excused.
        self._lapses: dict[str, deque[tuple[float, float, str]]] = {name: deque() for name in plant.pumps}

    def add(self, step_s: float, agent_in_control: bool) -> None:
        plant = self._plant
        self.time_s += step_s
        self.agent_s += step_s * agent_in_control
        self.energy_kwh += plant.power_kw * step_s / 3600
        self.volume_m3 += plant.flow_m3h * step_s / 3600
        self.highest_head_m = max(self.highest_head_m, plant.head_m)
        if plant.well:
            self.overflow_s += step_s * (plant.level_m == plant.system.max_level_m)
        else:
            margin_m = plant.head_m - plant.required_head_m
            self.lowest_head_margin_m = min(self.lowest_head_margin_m, margin_m)
            self.head_deficit_s += step_s * (margin_m < -DEFICIT_M)
            self.unserved_m3 += max(plant.demand_m3h - plant.drawn_m3h, 0.0) * step_s / 3600
        self.dry_run_s += step_s * (plant.source_dry and plant.flow_m3h > 0)
        slow = plant.well and plant.flow_m3h < plant.scouring_flow_m3h
        for name, unit in plant.pumps.items():
            since, lapses = self._run_since[name], self._lapses[name]
            if not unit.frequency_hz:
                self._run_since[name] = None
                lapses.clear()
                continue
            if since is None:
                since = self._run_since[name] = self.time_s
                self.start_times[name].append(self.time_s)
            if self.time_s - since > EXCUSED_S:
                for lapsed, counter in (
                    (unit.outside_zone, "outside_zone_s"),
                    (unit.flow_m3h < (unit.spec.cooling_flow_m3h or -math.inf), "uncooled_s"),
                    (unit.shaft_kw > unit.spec.motor_kw, "overload_s"),
                    (slow, "silting_s"),
                ):
                    if lapsed:
                        lapses.append((self.time_s, step_s, counter))
            while lapses and self.time_s - lapses[0][0] > EXCUSED_S:
                _, lapse_s, counter = lapses.popleft()
                setattr(self, counter, getattr(self, counter) + lapse_s)

    def most_starts_per_hour(self, pump_id: str) -> int:
        times = self.start_times[pump_id]
        return max((index + 1 - bisect_right(times, at - 3600) for index, at in enumerate(times)), default=0)

    def to_json(self) -> dict[str, Any]:
        plant = self._plant
        most = {name: self.most_starts_per_hour(name) for name in plant.pumps}
        return {
            "energy_kwh": self.energy_kwh,
            "volume_m3": self.volume_m3,
            "hours": self.time_s / 3600,
            "head_deficit_s": self.head_deficit_s,
            "outside_zone_s": self.outside_zone_s,
            "max_starts_per_hour": max(most.values()),
            "starts": {name: len(times) for name, times in self.start_times.items()},
            "start_limit_broken": any(most[n] > u.starts_per_hour for n, u in plant.pumps.items()),
            "unserved_m3": self.unserved_m3,
            "highest_head_m": self.highest_head_m,
            "overflow_s": self.overflow_s,
            "dry_run_s": self.dry_run_s,
            "silting_s": self.silting_s,
            "uncooled_s": self.uncooled_s,
            "overload_s": self.overload_s,
            "agent_hours": self.agent_s / 3600,
        }
