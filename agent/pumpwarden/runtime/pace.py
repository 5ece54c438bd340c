"""Keeps a station's period, and counts how well."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

# In each period. Stations of one slot keep in step, and so run the same code one after another while the
# processor's caches still hold it. Spread evenly, each would find them cold.
SLOTS = 10


@dataclass
class Pace:
    cycles: int = 0
    missed: int = 0
    failed: int = 0
    last_at: float | None = None
    latencies_s: deque[float] = field(default_factory=lambda: deque(maxlen=600))
    """From the end of a poll to the end of its writes."""

    async def keep(self, tick: Callable[[], Awaitable[None]], period_s: float, phase: float) -> None:
        """Until it is cancelled. `phase` is a share of the period."""
        loop, slot = asyncio.get_running_loop(), int(phase * SLOTS) / SLOTS
        await asyncio.sleep(slot * period_s)
        await tick()
        due = (round(loop.time() / period_s - slot) + 1 + slot) * period_s
        while True:
            await asyncio.sleep(due - loop.time())
            await tick()
            due += period_s
            if (late := int((loop.time() - due) // period_s)) > 0:
                self.missed += late
                due += late * period_s
