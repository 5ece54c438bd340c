"""A wet well's spills: when, for how long, and about how much.

At the overflow the level stands still and shows nothing of the inflow. That is bridged from how the level moved
just before and just after, so a volume is an estimate, and the worse the longer the spill.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Annotated, Any

from pumpwarden.sensing.balance import AT_BRIM_M, SHORTEST_WINDOW_S, Balance
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.parts import WetWell
from pumpwarden.station.times import HOUR_S, QUARTER_S, iso
from pumpwarden.station.tolerances import METER_LAG_S

OVER_M = 0.1  # A spill has ended once the level is this far below the overflow.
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


class Spills(Stateful):
    """`ended` collects them for the caller to take. `open` is the one that runs now.

    `balance` gives the inflow. A well of unknown area has none, and its spills have no volume.
    """

    def __init__(self, well: WetWell, balance: Balance | None) -> None:
        self._brim_m, self._balance = well.max_level_m, balance
        self.open: Spill | None = None
        self.ended: list[Spill] = []
        self._ebbing: Spill | None = None  # It is over, and waits for the inflow after it.
        self._after_gap = False
        self._spilled_at = self._flow_m3h = self._switched_at = 0.0
        self._below_s = self._below_m3 = 0.0  # A dip below the brim counts if the spill goes on.

    @property
    def unfinished(self) -> Annotated[list[Spill], Saved(whole=True)]:
        """After a restart they count as ended."""
        return [spill for spill in (self._ebbing, self.open) if spill]

    @unfinished.setter
    def unfinished(self, spills: list[Spill]) -> None:
        self.ended = spills

    def add(
        self, now: float, time: float, duration_s: float, level_m: float, pumped_m3h: float | None
    ) -> bool:
        """Gives whether the well spills. Call it before this reading goes into the balance."""
        self._below_s += duration_s
        self._below_m3 += (pumped_m3h or 0.0) * duration_s / HOUR_S
        if level_m < self._brim_m - AT_BRIM_M:
            self._after_gap = False
            if self.open is not None and level_m < self._brim_m - OVER_M:
                self._ebbing, self.open = self.open, None
            self._follow_pumping(now, pumped_m3h)
            return False
        if self.open is None:
            self._end()
            self.open = Spill(
                time, before=self._inflow_at(now, now - QUARTER_S), complete=not self._after_gap
            )
            self._below_s, self._below_m3 = duration_s, (pumped_m3h or 0.0) * duration_s / HOUR_S
        spill, self._spilled_at = self.open, now + duration_s
        spill.duration_s += self._below_s
        spill.pumped_m3 = (
            None if spill.pumped_m3 is None or pumped_m3h is None else spill.pumped_m3 + self._below_m3
        )
        self._below_s = self._below_m3 = 0.0
        return True

    def _follow_pumping(self, now: float, pumped_m3h: float | None) -> None:
        """With the same pumps throughout, an error in their flow cancels against what they pump in the spill."""
        if self._balance is None or pumped_m3h is None:
            self._end()
            return
        switched = abs(pumped_m3h - self._flow_m3h) > SAME_FLOW * max(pumped_m3h, self._flow_m3h)
        if self._balance.samples > 2 and (switched or now - self._spilled_at > QUARTER_S):
            self._end()
        if switched:
            self._flow_m3h, self._switched_at = pumped_m3h, now

    def _inflow_at(self, at: float, since: float) -> tuple[float, float] | None:
        """From the readings since the pumped flow last changed, if there are enough of those."""
        if self._balance is None:
            return None
        same_since = max(since, self._switched_at + 2 * METER_LAG_S)
        return self._balance.trend(at, same_since, SHORTEST_WINDOW_S) or self._balance.trend(at, since)

    def _end(self) -> None:
        if (spill := self._ebbing) is not None:
            self.ended.append(replace(spill, after=self._inflow_at(self._spilled_at, self._spilled_at - 1)))
            self._ebbing = None

    def interrupt(self) -> None:
        """At a gap in the readings, and at the end of a log: a spill ends where it was last seen."""
        self._end()
        self.ended += [replace(self.open, complete=False)] if self.open else []
        self.open, self._after_gap = None, True
