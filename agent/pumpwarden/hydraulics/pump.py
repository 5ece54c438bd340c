"""One pump model at any speed. `speed` is the ratio to nominal speed; reduced flow is Q/speed."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable

from pumpwarden.hydraulics.curves import Curve
from pumpwarden.hydraulics.roots import root
from pumpwarden.hydraulics.water import hydraulic_power_kw

# A radial pump at shut-off draws at least about this share of its best-efficiency power.
LEAST_SHUTOFF_POWER = 0.35
RUNGS = 256  # Tabulated heads, between two of which a flow is found in a few steps.


class PumpCurves:
    """A data sheet, scaled to other speeds by the affinity laws. Powers are for a density of 1000 kg/m³."""

    def __init__(
        self,
        head_m: Curve,
        zone_m3h: tuple[float, float],
        efficiency_pct: Curve | None = None,
        shaft_power_kw: Curve | None = None,
        npsh_required_m: Curve | None = None,
        speed_exponent: float = 0.36,
    ) -> None:
        self.head = head_m
        self.zone_m3h = zone_m3h
        self.efficiency = efficiency_pct
        self.power = shaft_power_kw
        self.npsh = npsh_required_m
        self.speed_exponent = speed_exponent
        self._quadratic = head_m.quadratic
        left, right = zone_m3h
        # ρgQH/η is 0/0 at shut-off and at run-out, so it is trusted only in and near the zone.
        self._trusted_m3h = (left, right) if shaft_power_kw else (left / 2, right)
        self.peak_m3h = _last_peak(head_m, right)
        self.peak_head_m = head_m(self.peak_m3h)
        self.shutoff_head_m = head_m(0.0)
        self.runout_m3h = root(head_m, right, _first_at_or_below_zero(head_m, right))
        self._rungs_m3h = [
            self.peak_m3h + at / RUNGS * (self.runout_m3h - self.peak_m3h) for at in range(RUNGS + 1)
        ]
        self._rungs_m = [-head_m(flow_m3h) for flow_m3h in self._rungs_m3h]
        self.best_m3h = _argmax(self._nominal_efficiency, left, right)
        spans = [c.span for c in (head_m, efficiency_pct or shaft_power_kw) if c and c.span]
        self.data_span_m3h = (max(s[0] for s in spans), min(s[1] for s in spans)) if spans else None

    def head_at(self, flow_m3h: float, speed: float) -> float:
        """H = n²·h(Q/n); for a parabola, a0·n² + a1·n·Q + a2·Q²."""
        return speed * speed * self.head(flow_m3h / speed)

    def speed_for(self, flow_m3h: float, head_m: float) -> float:
        """Speed ratio that puts the pump at this duty: the root of H = n²·h(Q/n).

        >>> from pumpwarden.hydraulics.curves import polynomial
        >>> pump = PumpCurves(polynomial([70, 0, -0.00025]), (110, 330), polynomial([80]))
        >>> round(pump.speed_for(160, 38.4), 6)
        0.8
        """
        head_m = max(head_m, 0.0)
        if flow_m3h <= 0:
            return math.sqrt(head_m / self.shutoff_head_m)
        if self._quadratic:
            a0, a1, a2 = self._quadratic
            linear = a1 * flow_m3h
            return (math.sqrt(linear**2 + 4 * a0 * (head_m - a2 * flow_m3h**2)) - linear) / (2 * a0)
        steepness = head_m / flow_m3h**2
        return flow_m3h / max(root(lambda q: self.head(q) - steepness * q * q, 0.0, self.runout_m3h), 1e-12)

    def flow_at(self, speed: float, head_m: float) -> float:
        """Flow on the falling branch; zero where the head is more than the pump can raise."""
        if speed <= 0:
            return 0.0
        reduced_head_m = head_m / (speed * speed)
        if reduced_head_m >= self.peak_head_m:
            return 0.0
        if self._quadratic:
            a0, a1, a2 = self._quadratic
            return speed * (a1 + math.sqrt(a1 * a1 - 4 * a2 * (a0 - reduced_head_m))) / (-2 * a2)
        at = bisect(self._rungs_m, -reduced_head_m, 1, RUNGS)
        low_m3h, high_m3h = self._rungs_m3h[at - 1], self._rungs_m3h[at]
        above_m, fall_m = -self._rungs_m[at - 1] - reduced_head_m, self._rungs_m[at] - self._rungs_m[at - 1]
        if 0 <= above_m <= fall_m > 0:
            flow_m3h, m3h_per_m = low_m3h, (high_m3h - low_m3h) / fall_m
            for _ in range(4):  # Along the chord, which is enough wherever the curve is not flat.
                flow_m3h += above_m * m3h_per_m
                if abs(above_m := self.head(flow_m3h) - reduced_head_m) < 1e-8:
                    return speed * flow_m3h
        return speed * root(lambda q: self.head(q) - reduced_head_m, low_m3h, high_m3h, 1e-7)

    def shaft_power_kw(self, flow_m3h: float, speed: float) -> float:
        """ρ·g·Q·H/η with η = 1 − (1 − η_nominal(Q/n))/n^0.36, continued to shut-off and run-out."""
        reduced = flow_m3h / speed
        low, high = self._trusted_m3h
        trusted = low if reduced < low else high if reduced > high else reduced
        nominal = self._nominal_efficiency(trusted)
        # The speed correction is empirical, and would pass through zero at very low speeds.
        slowed = max(1 - (1 - nominal) / math.pow(speed, self.speed_exponent), nominal / 2)
        power_kw = hydraulic_power_kw(trusted, self.head(trusted)) / slowed
        if trusted != reduced:
            power_kw *= self._relative_power(reduced, trusted)
        return power_kw * speed**3

    def npsh_required_m(self, flow_m3h: float, speed: float) -> float | None:
        return speed * speed * self.npsh(flow_m3h / speed) if self.npsh else None

    def beyond_data(self, flow_m3h: float, speed: float) -> bool:
        """Whether a duty lies outside the points that the curves were given by."""
        span = self.data_span_m3h
        return span is not None and not span[0] * 0.999 <= flow_m3h / speed <= span[1] * 1.001

    def _nominal_efficiency(self, flow_m3h: float) -> float:
        if self.efficiency:
            return max(self.efficiency(flow_m3h) / 100, 0.01)
        assert self.power is not None
        return max(hydraulic_power_kw(flow_m3h, self.head(flow_m3h)) / self.power(flow_m3h), 0.01)

    def _nominal_power_kw(self, flow_m3h: float) -> float:
        return hydraulic_power_kw(flow_m3h, self.head(flow_m3h)) / self._nominal_efficiency(flow_m3h)

    def _relative_power(self, flow_m3h: float, edge_m3h: float) -> float:
        """Nominal power outside the trusted range, over the power at its edge."""
        if self.power:
            return max(self.power(flow_m3h) / self.power(edge_m3h), 0.05)
        at_edge = self._nominal_power_kw(edge_m3h)
        slope = (at_edge - self._nominal_power_kw(0.98 * edge_m3h)) / (0.02 * edge_m3h)
        if flow_m3h < edge_m3h:
            least_kw = min(at_edge, LEAST_SHUTOFF_POWER * self._nominal_power_kw(self.best_m3h))
            slope = min(slope, (at_edge - least_kw) / edge_m3h)
        return max(1 + slope * (flow_m3h - edge_m3h) / at_edge, 0.5 if flow_m3h > edge_m3h else 0.05)


def _argmax(function: Callable[[float], float], low: float, high: float) -> float:
    for _ in range(5):
        step = (high - low) / 40
        best = max((low + step * index for index in range(41)), key=function)
        low, high = max(low, best - step), min(high, best + step)
    return best


def _last_peak(head_m: Curve, right_m3h: float) -> float:
    """Where the falling branch begins. An axial pump's curve has a saddle, and rises again toward shut-off."""
    step_m3h = right_m3h / 200
    at = next((at for at in range(200, 0, -1) if head_m((at - 1) * step_m3h) < head_m(at * step_m3h)), 0)
    return _argmax(head_m, max(at - 1, 0) * step_m3h, (at + 1) * step_m3h)


def _first_at_or_below_zero(head_m: Curve, start_m3h: float) -> float:
    """A flow past run-out or, for a polynomial that turns upward first, its lowest point."""
    flow_m3h = start_m3h
    while head_m(flow_m3h) > 0 and head_m(flow_m3h * 1.05) < head_m(flow_m3h):
        flow_m3h *= 1.05
    return flow_m3h
