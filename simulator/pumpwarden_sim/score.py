"""The plant's own account of a run. Nothing in it comes from the agent."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from pumpwarden_sim.plant import Plant

EXCUSED_S = 60.0
DEFICIT_M = 1.0


class Score:
    """`price_at` gives the price of a kWh, so many seconds after the score began."""

    def __init__(self, plant: Plant, price_at: Callable[[float], float | None] = lambda _: None) -> None:
        self._plant, self._price_at = plant, price_at
        self.cost: float | None = 0.0
        self.first_level_m = self.lowest_level_m = self.highest_level_m = plant.stored_m
        self.below_reserve_s = 0.0
        self.quarters_kwh: defaultdict[int, float] = defaultdict(float)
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
        energy_kwh, middle_s = plant.power_kw * step_s / 3600, self.time_s - step_s / 2
        self.energy_kwh += energy_kwh
        self.quarters_kwh[int(middle_s // 900)] += energy_kwh
        if self.cost is not None:
            price = self._price_at(middle_s)
            self.cost = None if price is None else self.cost + price * energy_kwh
        if (level_m := plant.stored_m) is not None and None not in (
            self.lowest_level_m,
            self.highest_level_m,
        ):
            self.lowest_level_m = min(self.lowest_level_m or 0.0, level_m)
            self.highest_level_m = max(self.highest_level_m or 0.0, level_m)
        self.volume_m3 += plant.flow_m3h * step_s / 3600
        self.highest_head_m = max(self.highest_head_m, plant.head_m)
        if plant.well:
            self.overflow_s += step_s * (plant.level_m == plant.system.max_level_m)
        elif plant.tank:
            self.overflow_s += step_s * (plant.tank_level_m == plant.tank.max_level_m)
            self.below_reserve_s += step_s * (plant.tank_level_m < plant.tank.min_level_m)
            self.unserved_m3 += max(plant.demand_m3h - plant.drawn_m3h, 0.0) * step_s / 3600
        else:
            margin_m = plant.head_m - plant.required_head_m
            self.lowest_head_margin_m = min(self.lowest_head_margin_m, margin_m)
            self.head_deficit_s += step_s * (margin_m < -DEFICIT_M)
            self.unserved_m3 += max(plant.demand_m3h - plant.drawn_m3h, 0.0) * step_s / 3600
        own_dry = plant.tank and any(unit.borehole_dry and unit.flow_m3h > 0 for unit in plant.pumps.values())
        self.dry_run_s += step_s * bool(own_dry or (plant.source_dry and plant.flow_m3h > 0))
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
            "cost": self.cost,
            "peak_kw": 4 * max(self.quarters_kwh.values(), default=0.0),
            "first_level_m": self.first_level_m,
            "last_level_m": plant.stored_m,
            "lowest_level_m": self.lowest_level_m,
            "highest_level_m": self.highest_level_m,
            "below_reserve_s": self.below_reserve_s,
            "agent_hours": self.agent_s / 3600,
        }
