"""The threads that write history, and every thread's share of the interpreter.

Python runs one thread at a time, and the cycles give way at every read and write. Left alone, a thousand stations
that all have an alarm to store would starve their own polls, time out, and so raise more alarms.
"""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

SHARE = 0.25  # Of one core.
BURST_S = 0.1  # Of CPU, that may be used at once after a rest. One station seldom needs more.


class _Budget:
    def __init__(self) -> None:
        self._lock, self._paid_at = threading.Lock(), 0.0

    def spend(self, job: Callable[[], T]) -> T:
        while (wait_s := self._paid_at - BURST_S / SHARE - time.monotonic()) > 0:
            time.sleep(wait_s)
        began_s = time.thread_time()
        try:
            return job()
        finally:
            with self._lock:
                # One long job, such as rolling up a back-filled year, is not repaid in full: alarms would wait for it.
                used_s = min(time.thread_time() - began_s, 2 * BURST_S)
                self._paid_at = max(self._paid_at, time.monotonic()) + used_s / SHARE


_BUDGET = _Budget()


def _do(future: Future[T], job: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(_BUDGET.spend(job))
        except Exception as error:
            future.set_exception(error)


async def in_own_thread(name: str, job: Callable[[], T]) -> T:
    """For a job that may hang. In a pool it would hold up the others, and in asyncio's the program's exit too."""
    future: Future[T] = Future()
    threading.Thread(target=_do, args=(future, job), name=name, daemon=True).start()
    return await asyncio.wrap_future(future)


class Threads:
    """They hold up neither one another's jobs, nor asyncio's own pool, nor the program's exit."""

    def __init__(self, name: str, count: int) -> None:
        self._name, self._unstarted = name, count
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = SimpleQueue()

    async def run(self, job: Callable[[], T]) -> T:
        """A job that is cancelled before its turn is not begun."""
        if self._unstarted:
            self._unstarted -= 1
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
        future: Future[T] = Future()
        self._jobs.put((future, job))
        return await asyncio.wrap_future(future)

    def _work(self) -> None:
        while True:
            _do(*self._jobs.get())


# Apart, so that a silent server holds up no commit.
DISK, NETWORK = Threads("store", 3), Threads("forwarder", 4)


async def on_disk(job: Callable[[], T], at_once: bool) -> T:
    """Unless somebody is waiting for it `at_once`, it takes its turn with the other stations' jobs."""
    return await (asyncio.to_thread(job) if at_once else DISK.run(job))
