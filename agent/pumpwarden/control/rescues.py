"""Notices when the PLC withdraws its permit to rescue the process, and keeps the agent out after a repeat.

Without `plc.distress` a rescue looks like the key switch. It is then taken for a rescue if the agent saw the
process suffer too, or if it happens again soon: the agent's own instruments may be what is wrong.
"""

from __future__ import annotations

import math
from typing import Annotated

from pumpwarden.state import Saved, Stateful
from pumpwarden.station.signals import Snapshot

# A second rescue counts as a repeat up to the same peak of demand on the next day. If the first may only have
# been the key switch, it counts for a few hours.
REPEAT_S, UNSURE_REPEAT_S = 25 * 3600.0, 3 * 3600.0


class Rescues(Stateful):
    locked_out: Annotated[bool, Saved(order=True)]
    _repeat_until: Annotated[float, Saved()]

    def __init__(self, lag_s: float) -> None:
        self._lag_s = lag_s  # The permit and the owner may be read this far apart.
        self.under_way = self.locked_out = self._withdrawn = False
        self._repeat_until = 0.0
        self._in_control_at = self._suffered_at = -math.inf

    def observe(self, now: float, snapshot: Snapshot, in_control: bool, suffering: bool) -> None:
        self._in_control_at = now if in_control else self._in_control_at
        self._suffered_at = now if suffering else self._suffered_at
        permit, distress = snapshot.flag("plc.permit"), snapshot.flag("plc.distress")
        if permit is None:
            return
        withdrawn = not permit if distress is None else distress
        if withdrawn and not self._withdrawn and now - self._in_control_at <= self._lag_s:
            sure = bool(distress) or now - self._suffered_at <= self._lag_s
            self.locked_out = now < self._repeat_until
            self.under_way = sure or self.locked_out
            self._repeat_until = now + (REPEAT_S if sure else UNSURE_REPEAT_S)
        self._withdrawn = withdrawn
        self.under_way = bool(distress) or (self.under_way and withdrawn)

    def reset(self) -> None:
        self.locked_out, self._repeat_until = False, 0.0
