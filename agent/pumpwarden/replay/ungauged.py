"""Each pump as installed, from a log with flow, speed and power but no head.

A level gives the lift, so what a pump delivers shows how much more head it works against than the file knows.
That may be wear, or loss in its own pipework: without a gauge they cannot be told apart. The curves that come
out include both. They predict flow and energy, and say nothing of the pump's condition.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pumpwarden.regimes.assess import Assessment
from pumpwarden.replay.run import Block
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.times import HOUR_S

POINTS = 9
LEAST_S = 2 * HOUR_S
LEAST_FLOW = 0.25  # Of best flow. Below it a check valve may be half shut.
MOST_EXTRA = 0.35  # Of the pump's head. More is a wrong unit or a wrong file, and no loss.


class Ungauged:
    def __init__(self, station: Station) -> None:
        self._station = station.bare
        # Seconds, and their products with extra head at nominal speed, power drawn and power by the data sheet.
        self._sums = {pump.id: np.zeros(4) for pump in station.pumps}

    def add(self, block: Block, assessment: Assessment) -> None:
        measured, station = assessment.measured, self._station
        # In a network the controller sets the head, so the system curve says nothing of it.
        if not (block.steady and measured.head_estimated) or measured.stored_m(station) is None:
            return
        running = [state for state in measured.pumps.values() if state.running]
        for state in running:
            pump, flow_m3h, speed = station.by_id[state.id], state.flow_m3h, state.speed
            metered = not state.flow_estimated or (len(running) == 1 and not measured.flow_estimated)
            if metered and speed and state.head_m and state.power_kw and flow_m3h:
                extra_m = (pump.head_at(flow_m3h, speed) - state.head_m) / speed**2
                if flow_m3h > LEAST_FLOW * pump.curves.best_m3h:
                    terms = (1.0, extra_m, state.power_kw, pump.input_power_kw(flow_m3h, speed))
                    self._sums[state.id] += block.duration_s * np.array(terms)

    def installed(self, pump: Pump) -> tuple[dict[str, Any], str] | None:
        """Its model for the station file, and a note. A pump that hardly ran is taken as its like pumps are."""
        sums, whose = self._sums[pump.id], "its own"
        if sums[0] < LEAST_S:
            alike = [
                self._sums[each.id] for each in self._station.pumps if each.spec.model == pump.spec.model
            ]
            sums, whose = np.sum(alike, axis=0), "its like pumps'"
        if sums[0] < LEAST_S:
            return None
        curves, (extra_m, ratio) = pump.curves, (float(sums[1] / sums[0]), float(sums[2] / sums[3]))
        left_m3h, right_m3h = curves.zone_m3h
        if abs(extra_m) > MOST_EXTRA * curves.head(curves.best_m3h) or extra_m >= curves.head(right_m3h):
            return None
        flows = [round(flow, 1) for flow in np.linspace(left_m3h, right_m3h, POINTS).tolist()]
        model = {
            "head_m": {"points": [[q, round(curves.head(q) - extra_m, 2)] for q in (0.0, *flows)]},
            "shaft_power_kw": {
                "points": [[q, round(ratio * curves.shaft_power_kw(q, 1.0), 2)] for q in flows]
            },
            "working_zone_m3h": [left_m3h, right_m3h],
        }
        sheet = self._station.file.pump_models[pump.spec.model]
        kept = sheet.model_dump(mode="json", exclude_defaults=True, exclude={*model, "efficiency_pct"})
        note = (
            f"from {whose} {sums[0] / HOUR_S:.0f} steady hours, with no head gauge: it delivers as if it lifted "
            f"{extra_m:+.1f} m more, and draws {ratio:.3f} times its sheet's power. Pipe loss and wear are both in that"
        )
        return model | kept, note
