"""Makes a station's schedules in a thread, so that no cycle waits for one."""

from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from pumpwarden.cycle import Cycle
from pumpwarden.planning.planner import Planner
from pumpwarden.turns import in_pieces

# One for all stations: more would only take turns with the cycles at the interpreter.
_THREAD = ThreadPoolExecutor(1, thread_name_prefix="planner")


class Planning:
    """A plan that never comes is noticed by the cycle, which sets the old one aside."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._planner = cycle, Planner(cycle.station) if cycle.follower else None
        self._working: asyncio.Task[None] | None = None

    def after_cycle(self) -> None:
        cycle, planner, follower = self._cycle, self._planner, self._cycle.follower
        idle = self._working is None or self._working.done()
        if planner and follower and idle and (situation := cycle.due_for_planning()):

            async def work() -> None:
                job = in_pieces(partial(planner.attempt, situation))
                follower.take(await asyncio.get_running_loop().run_in_executor(_THREAD, job))

            self._working = asyncio.create_task(work())

    def close(self) -> None:
        if self._working is not None:
            self._working.cancel()
