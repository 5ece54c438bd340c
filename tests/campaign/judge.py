"""Judges a run by the plant alone. Of the agent it sees only whether an urgent alarm stands."""

from collections import Counter

SHORT_M, OVER_M = 3.0, 1.0  # The alarms' own limits, and 1 m for coarse instruments.
BELOW_RESERVE_M = 0.05
# Each alarm's on delay, and 30 s for damping and for the doubt that comes before a verdict.
# A fixed pump whose power falls is first given the 35 s of a soft stop.
ALARM_WITHIN_S = {"low pressure": 120, "high pressure": 40, "spill": 40, "dry run": 85, "reserve used": 40}
# Markedly worse is more than the PLC's own figure, a tenth of it, and this many seconds of harm or of demand.
WORSE_SHARE = 0.1
WORSE_S = {"low pressure": 120, "high pressure": 60, "dry run": 120, "water lost": 60, "reserve used": 600}


class Judge:
    def __init__(self, plant, short_m=SHORT_M):
        self._plant, self._short_m, self._lasted_s = plant, short_m, Counter()
        self.totals, self.under_agent, self.silent_s, self.unseen_s = (Counter() for _ in range(4))
        self.power_is_metered = "power_kw" not in plant.site.missing
        self._spilled_m3, self.suffering = plant.spilled_m3, False

    def _harms(self):
        plant, most_m, tank = self._plant, self._plant.system.max_head_m, self._plant.tank
        empty = any(unit.condition.dry and unit.frequency_hz >= unit.min_hz for unit in plant.pumps.values())
        return {
            "low pressure": not plant.stores and plant.head_m < plant.required_head_m - self._short_m,
            "reserve used": bool(tank) and plant.tank_level_m < tank.min_level_m - BELOW_RESERVE_M,
            "high pressure": bool(most_m) and plant.head_m + plant.inlet_rise_m > most_m + OVER_M,
            "spill": plant.spilled_m3 > self._spilled_m3,
            "dry run": empty or (plant.source_dry and plant.flow_m3h > 0),
        }

    def _no_instrument_shows(self, harm):
        """Perfect instruments at the station would find nothing wrong either."""
        plant = self._plant
        if harm == "low pressure":  # The network needs more than the file says.
            by_file_m = plant.lift_m - plant.site.static_error_m
            flow_m3h = 0 if "flow_m3h" in plant.site.missing else plant.flow_m3h
            return plant.head_m >= by_file_m + plant.system.resistance_m_per_m3h2 * flow_m3h**2 - SHORT_M
        return harm == "dry run" and not plant.source_dry and not self.power_is_metered

    def add(self, step_s, alarmed, watching, in_control, plc_stopped=False):
        """While the agent is not `watching`, because it is dead, its alarms' delays do not run."""
        plant, harms, before = self._plant, self._harms(), self.totals.copy()
        for harm, present in harms.items():
            hidden = present and self._no_instrument_shows(harm)
            self.totals[harm] += step_s * present
            self._lasted_s[harm] = self._lasted_s[harm] + step_s if present and watching else 0
            self._lasted_s[harm, "shown"] = (
                self._lasted_s[harm, "shown"] + step_s if present and watching and not hidden else 0
            )
            if not alarmed and self._lasted_s[harm, "shown"] > ALARM_WITHIN_S[harm]:
                self.silent_s[harm] += step_s
            elif not alarmed and self._lasted_s[harm] > ALARM_WITHIN_S[harm]:
                self.unseen_s[harm] += step_s
        self.suffering = any(harms.values()) and not alarmed
        lost_m3h = (plant.spilled_m3 - self._spilled_m3) * 3600 / step_s
        lost_m3h += (harms["low pressure"] or harms["reserve used"]) * max(
            plant.demand_m3h - plant.drawn_m3h, 0
        )
        self.totals["water lost"] += step_s * lost_m3h / max(plant.demand_m3h, 1)
        self._spilled_m3 = plant.spilled_m3
        if plc_stopped:  # Neither serves then, and when a well spills depends on where in its cycle it stood.
            self.totals = before
        elif in_control:
            self.under_agent += self.totals - before

    def worse_than(self, plc_alone, while_agent=False):
        totals = self.under_agent if while_agent else self.totals
        return [
            f"{harm}: {totals[harm]:.0f} s, and {plc_alone.totals[harm]:.0f} s under the PLC alone"
            for harm, margin_s in WORSE_S.items()
            if totals[harm] > (1 + WORSE_SHARE) * plc_alone.totals[harm] + margin_s
        ]
