"""The margins, dead bands and filters that several parts of control share."""

from pumpwarden.regimes.limits import Margin

# Running pumps are kept until they come this close to a limit; new ones must stay further from theirs.
# The difference is the hysteresis.
KEEP = Margin(flow=0.025, speed=0.004)
TAKE = Margin(flow=0.045, speed=0.011)

HEAD_STEP_M = 0.5  # A smaller change of head may be the gauge's noise.
HEAD_TOLERANCE, HEAD_TOLERANCE_M = 0.02, 1.0  # Head is off its setpoint beyond this share, and these metres.
HIGH_HEAD, VERY_HIGH_HEAD = 1.05, 1.1  # Of the setpoint. The second is more than a changeover explains.
HEAD_ROOM = 0.97  # A head that must not be reached is approached up to this share, for overshoot.
FLOW_NOISE, FLOW_STEP = 0.015, 0.05  # As shares of a flow: its usual wander, and a change that is real.

HEAD_FILTER = (1.5, 0.5)  # The time constant in seconds, and the greatest weight of one sample.
NETWORK_LAG_S = 120.0  # For a whole network, with its far ends and the PLC's loop, to settle.
REPLAN_URGENT_S = 3.0  # The shortest time between two searches for a regime.


def smoothing(elapsed_s: float, time_constant_s: float, most: float = 0.25) -> float:
    """A low-pass filter's weight for a new sample. However long the step, one noisy sample counts for little."""
    return min(elapsed_s / (time_constant_s + elapsed_s), most)


class LowPass:
    """A first-order filter that starts at its first sample."""

    def __init__(self, time_constant_s: float, most: float = 0.25) -> None:
        self._time_constant_s, self._most = time_constant_s, most
        self.value: float | None = None

    def add(self, elapsed_s: float, sample: float) -> float:
        before = sample if self.value is None else self.value
        self.value = before + smoothing(elapsed_s, self._time_constant_s, self._most) * (sample - before)
        return self.value
