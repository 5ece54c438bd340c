"""Starts a station's tasks again when they die, and says that they did."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from pumpwarden.alarms.book import Condition
from pumpwarden.dispatch.sender import heed_cancellation
from pumpwarden.runtime.clock import Clock

log = logging.getLogger(__name__)

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0
# The alarm stands until the task has lived this long, so one that keeps dying raises it only once.
RECOVERED_S = 600.0


class Supervisor:
    def __init__(self, station: str, clock: Clock) -> None:
        self._clock = clock
        self._deaths: dict[str, tuple[float, str]] = {}
        self._log = logging.LoggerAdapter(log, {"station": station})

    async def keep(
        self, name: str, task: Callable[[], Awaitable[None]], alarm_now: Callable[[], None]
    ) -> None:
        """Runs the task until this is cancelled."""
        pause_s = FIRST_PAUSE_S
        while True:
            began_s, cause = self._clock.elapsed_s(), "it ended"
            try:
                await task()
            except (Exception, asyncio.CancelledError) as error:
                # A library may let its own cancellation out.
                if not isinstance(error, asyncio.CancelledError):
                    self._log.exception("the %s task died", name)
                cause = type(error).__name__  # Its text is unknown, so it might hold a secret.
            heed_cancellation()
            now_s = self._clock.elapsed_s()
            self._deaths[name] = (now_s, f"{name} ({cause})")
            try:
                alarm_now()
            except Exception:
                self._log.exception("the alarm for it cannot be raised")
            pause_s = FIRST_PAUSE_S if now_s - began_s > RECOVERED_S else pause_s
            await asyncio.sleep(pause_s / self._clock.speed)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    def faults(self, clock_s: float) -> list[Condition]:
        return [
            Condition("task_restarted", None, {"detail": detail}, name)
            for name, (died_s, detail) in self._deaths.items()
            if clock_s - died_s < RECOVERED_S
        ]
