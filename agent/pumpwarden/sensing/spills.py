"""A wet well's spills: when, for how long, and about how much.

At the overflow the level stands still and shows nothing of the inflow. That is bridged from how the level moved
just before and just after, so a volume is an estimate, and the worse the longer the spill.
"""

from __future__ import annotations

from collections import deque
from dataclasses import asdict, dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from pumpwarden.station.parts import WetWell
from pumpwarden.station.times import iso

HOUR_S = 3600.0
AT_BRIM_M, OVER_M = (
    0.015,
    0.1,
)  # Below the overflow: it spills within the first, and has ended beyond the second.
SPAN_S, SAMPLE_S, RAMP_S = 900.0, 10.0, 30.0
LEAST_CURVED_S = 420.0  # Of readings, to tell whether the inflow is rising or falling.
SAME_FLOW = 0.15  # Readings count together while the pumped flow stays within this share.


@dataclass(slots=True)
class Spill:
    """`before` and `after` are the inflow in m³/h and its growth in an hour, where they could be measured.

    It is not `complete` if it began or ended in a gap in the readings.
    """

    began: float
    duration_s: float = 0.0
    pumped_m3: float | None = 0.0
    before: tuple[float, float] | None = None
    after: tuple[float, float] | None = None
    complete: bool = True

    @property
    def volume_m3(self) -> float | None:
        """The inflow is a cubic through both ends. Until it has ended, it is taken to go on as it began."""
        ends = [end for end in (self.before, self.after) if end is not None]
        if not ends or self.pumped_m3 is None:
            return None
        hours = self.duration_s / HOUR_S
        straight_m3 = hours * sum(flow for flow, _ in ends) / len(ends) - self.pumped_m3
        if straight_m3 <= 0:  # The inflow came in pulses. The excess at its higher end is taken to taper off.
            straight_m3 = (hours * max(flow for flow, _ in ends) - self.pumped_m3) / 2
        # A storm peaks in between. No storm keeps up its first growth for long, hence the bound.
        peak_m3 = hours**2 * (ends[0][1] - ends[-1][1]) / 12
        return straight_m3 + min(max(peak_m3, 0.0), 2 * straight_m3) if straight_m3 > 0 else None

    def to_json(self, zone: tzinfo) -> dict[str, Any]:
        figures = {"duration_s": self.duration_s, "volume_m3": self.volume_m3, "complete": self.complete}
        return {"start": iso(self.began, zone)} | figures


class Spills:
    """`ended` collects them for the caller to take. `open` is the one that runs now."""

    def __init__(self, well: WetWell) -> None:
        self._brim_m, self._shape = well.max_level_m, well.shape
        self.open: Spill | None = None
        self.ended: list[Spill] = []
        self._ebbing: Spill | None = None  # It is over, and waits for the inflow after it.
        self._broken = False
        self._inflow: deque[tuple[float, float]] = deque()  # Time, and all that has flowed in.
        self._pumped_m3 = self._flow_m3h = self._below_s = self._below_m3 = self._switched_at = 0.0

    @property
    def busy(self) -> bool:
        return bool(self.open or self._ebbing)

    def add(self, time: float, duration_s: float, level_m: float | None, pumped_m3h: float | None) -> None:
        if level_m is None:
            return
        step_m3 = (pumped_m3h or 0.0) * duration_s / HOUR_S
        if level_m >= self._brim_m - AT_BRIM_M:
            if self.open is None:
                before = self._inflow_at(time)
                self._end()
                self.open = Spill(time, before=before, complete=not self._broken)
                self._below_s = self._below_m3 = 0.0
            spill = self.open
            spill.duration_s += self._below_s + duration_s
            known = spill.pumped_m3 is not None and pumped_m3h is not None
            spill.pumped_m3 = (spill.pumped_m3 or 0.0) + self._below_m3 + step_m3 if known else None
            self._below_s = self._below_m3 = 0.0
            self._inflow.clear()
            return
        self._broken = False
        if self.open is not None:
            self._below_s, self._below_m3 = self._below_s + duration_s, self._below_m3 + step_m3
            if level_m < self._brim_m - OVER_M:
                self._ebbing, self.open = self.open, None
        self._follow_inflow(time, level_m, pumped_m3h)
        self._pumped_m3 += step_m3

    def _follow_inflow(self, time: float, level_m: float, pumped_m3h: float | None) -> None:
        """With the same pumps throughout, an error in their flow cancels against what they pump in the spill."""
        if self._shape is None or pumped_m3h is None:
            self._end()
            self._inflow.clear()
            return
        samples = self._inflow
        switched = abs(pumped_m3h - self._flow_m3h) > SAME_FLOW * max(pumped_m3h, self._flow_m3h)
        full = len(samples) > 2 and time - samples[0][0] > SPAN_S
        if self._ebbing is not None and (full or (switched and len(samples) > 2)):
            self._end()
        if switched:
            self._flow_m3h, self._switched_at = pumped_m3h, time
        if not samples or time - samples[-1][0] >= SAMPLE_S:
            samples.append((time, self._shape.volume_m3(level_m) + self._pumped_m3))
            while len(samples) > 3 and time - samples[0][0] > SPAN_S:
                samples.popleft()

    def _inflow_at(self, time: float) -> tuple[float, float] | None:
        same = [sample for sample in self._inflow if sample[0] > self._switched_at + RAMP_S]
        long = len(same) > 2 and same[-1][0] - same[0][0] >= LEAST_CURVED_S / 4
        if len(samples := same if long else list(self._inflow)) < 2:
            return None
        times, volumes_m3 = np.array(samples).T
        curved = len(times) > 5 and times[-1] - times[0] >= LEAST_CURVED_S
        terms = np.polyfit((times - time) / HOUR_S, volumes_m3 - volumes_m3[0], 1 + curved).tolist()
        return max(terms[-2], 0.0), 2 * terms[0] if curved else 0.0

    def _end(self) -> None:
        if (spill := self._ebbing) is not None:
            self.ended.append(replace(spill, after=self._inflow_at(spill.began + spill.duration_s)))
            self._ebbing = None

    def interrupt(self) -> None:
        """At a gap in the readings, and at the end of a log: a spill ends where it was last seen."""
        self._end()
        self.ended += [replace(self.open, complete=False)] if self.open else []
        self.open, self._broken = None, True
        self._inflow.clear()

    def dump(self) -> list[dict[str, Any]]:
        return [asdict(spill) for spill in (self._ebbing, self.open) if spill]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        self.ended = [Spill(**spill) for spill in saved]
