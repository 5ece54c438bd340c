"""A pump's two verdicts, kept apart: as it was first found, and its change since. The best evidence speaks."""

from __future__ import annotations

from typing import Any, NamedTuple

from pumpwarden.health.condition import Estimate, PumpCondition
from pumpwarden.health.draws import DrawCondition
from pumpwarden.health.power import PowerCondition
from pumpwarden.health.standing import Finding
from pumpwarden.health.tolerance import AsFound, Tolerance

# Grounds that set a pump against its data sheet, and so need not mean that it has changed.
_BY_SHEET = ("efficiency_below", "flow_below", "head_below", "floor")
POWER_PER_FLOW, AREA_DOUBT_PCT = 0.5, 5.0  # The first is how far power moves for each percent of flow.


class Seen(NamedTuple):
    """What is known of one pump: by a flow meter, by fill and draw, and by power alone."""

    metered: PumpCondition | None
    drawn: DrawCondition | None
    power: PowerCondition | None

    def as_found(self, tolerance: Tolerance) -> dict[str, Any]:
        found = self.drawn.as_found if self.drawn else self.metered.as_found if self.metered else AsFound()
        if self.power and found.power_pct is None:
            own = self.power.as_found
            doubt_pct = own.power_doubt_pct
            if self.drawn and found.flow_pct is not None:  # More water cannot be the reason for more power.
                doubt_pct = min(doubt_pct, POWER_PER_FLOW * (abs(found.flow_pct) + AREA_DOUBT_PCT))
            noise_pct = max(found.noise_pct, own.noise_pct)
            found = found._replace(power_pct=own.power_pct, power_doubt_pct=doubt_pct, noise_pct=noise_pct)
        return found.to_json(tolerance)

    def change(self, finding: Finding | None, flow_drop_pct: float) -> dict[str, Any]:
        """Flow and power are in percent at the same duty, and efficiency in points. `by` names the evidence."""
        metered = self.metered if self.metered and self.metered.has_baseline else None
        drawn, power = self.drawn and self.drawn.change, self.power and self.power.change
        figures: dict[str, Any] = dict.fromkeys(("by", "efficiency_points", "flow_pct", "power_pct"))
        if power:
            figures |= {"by": "power", "power_pct": power.value}
        if drawn:
            figures |= {"by": "fill_and_draw", "flow_pct": drawn.flow.value}
        elif metered:
            figures |= {"by": "flow_meter", "flow_pct": metered.flow_change_pct}
            if metered.evidence.has_power:
                figures |= {
                    "efficiency_points": -metered.wear_points.value,
                    "power_pct": metered.power_change_pct,
                }
        worn = finding is not None and (
            finding.facts["ground"] not in _BY_SHEET or finding.facts["reference"] == "its_baseline"
        )
        cleared = drawn.clears(flow_drop_pct) if drawn else bool(figures["by"])
        return {"verdict": "worn" if worn else "no_wear_found" if cleared else "unknown"} | figures

    def wasted_share(self) -> float | None:
        """The share of its energy that wear since the baseline costs. A change within the noise costs nothing."""
        metered, drawn = self.metered, self.drawn and self.drawn.change
        if drawn and drawn.specific_energy_pct is not None:
            more = Estimate(drawn.specific_energy_pct, drawn.flow.sigma)
        elif metered and metered.has_baseline and metered.evidence.has_power:
            more = Estimate._make(100 * each / metered.efficiency_pct for each in metered.wear_points)
        elif self.power and self.power.change:
            more = self.power.change
        else:
            return None
        return more.value / (100 + more.value) if more.least > 0 else 0.0
