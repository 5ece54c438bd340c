"""Keeps the work that requests cause off the event loop, where the cycles run."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from pumpwarden.threads import Lane
from pumpwarden.web.replies import Refusal

T = TypeVar("T")


class Worker:
    """Runs one job at a time, and refuses a request when too many are waiting."""

    def __init__(self, name: str, most_waiting: int = 32) -> None:
        self._lane = Lane(f"web-{name}")
        self._most_waiting, self._waiting = most_waiting, set[asyncio.Future[Any]]()
        self._kept: dict[Hashable, tuple[float, asyncio.Future[Any]]] = {}

    async def run(self, job: Callable[[], T]) -> T:
        return await asyncio.shield(self._start(job))

    async def shared(self, key: Hashable, keep_s: float, job: Callable[[], T]) -> T:
        """Requests with one key share one run, while it lasts and for `keep_s` from its start."""
        now = time.monotonic()
        self._kept = {
            each: (until, run)
            for each, (until, run) in self._kept.items()
            if not run.done() or (now < until and not run.cancelled() and run.exception() is None)
        }
        if key not in self._kept:
            self._kept[key] = (now + keep_s, self._start(job))
        result: T = await asyncio.shield(self._kept[key][1])
        return result

    def _start(self, job: Callable[[], T]) -> asyncio.Future[T]:
        if len(self._waiting) >= self._most_waiting:
            raise Refusal(503, "too many requests are waiting; try again shortly", {"Retry-After": "2"})
        self._waiting.add(run := self._lane.run(job))
        run.add_done_callback(self._waiting.discard)
        return run

    def close(self) -> None:
        for run in self._waiting:
            run.cancel()
