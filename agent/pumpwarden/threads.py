"""The one pool of threads, for work that blocks: disks, servers, and what web requests ask for.

The pool grows when all its threads are busy. Each kind of work goes through a `Lane`, which limits how many threads
it may hold, so work that hangs delays only its own kind. No thread delays the program's exit.
"""

from __future__ import annotations

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

MOST_IDLE = 8  # Further threads end when their work is done.
CPU_SHARE = 0.25  # Of one core, for all rationed work together.
BURST_S = 0.1  # The CPU time that may be used at once after a rest. One station seldom needs more.


class _Ration:
    """Python runs one thread at a time, so what a thread uses is taken from the cycles.

    Without a limit, a thousand stations that all have an alarm to store would starve their own polls, time out,
    and so raise more alarms.
    """

    def __init__(self) -> None:
        self._lock, self._paid_at = threading.Lock(), 0.0

    def spend(self, job: Callable[[], T]) -> T:
        while (wait_s := self._paid_at - BURST_S / CPU_SHARE - time.monotonic()) > 0:
            time.sleep(wait_s)
        began_s = time.thread_time()
        try:
            return job()
        finally:
            with self._lock:
                # One long job, such as rolling up a back-filled year, is not repaid in full: alarms would wait for it.
                used_s = min(time.thread_time() - began_s, 2 * BURST_S)
                self._paid_at = max(self._paid_at, time.monotonic()) + used_s / CPU_SHARE


_RATION = _Ration()
_lock = threading.Lock()  # For the idle threads, and for every lane's queue and count.
_idle: list[SimpleQueue[Lane]] = []  # The inbox of each idle thread.


class Lane:
    """Jobs begin in order, at most `threads` at a time. One that is cancelled before its turn is not begun."""

    def __init__(self, name: str, threads: int = 1, rationed: bool = False) -> None:
        self._name, self._free, self._rationed = name, threads, rationed
        self._jobs: deque[tuple[Future[Any], Callable[[], Any]]] = deque()

    def run(self, job: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future(self.submit(job))

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with _lock:
            if self._free:
                if _idle:
                    inbox = _idle.pop()
                else:
                    inbox = SimpleQueue()
                    threading.Thread(target=Lane._serve, args=(inbox,), name=self._name, daemon=True).start()
                self._free -= 1
                inbox.put(self)
            self._jobs.append((future, job))
        return future

    @staticmethod
    def _serve(inbox: SimpleQueue[Lane]) -> None:
        while inbox.get()._work_off(inbox):
            pass

    def _work_off(self, inbox: SimpleQueue[Lane]) -> bool:
        """Runs jobs until none is left, and tells whether this thread stays in the pool."""
        threading.current_thread().name = self._name
        while True:
            with _lock:
                if not self._jobs:
                    self._free += 1
                    if stays := len(_idle) < MOST_IDLE:
                        _idle.append(inbox)
                    return stays
                future, job = self._jobs.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(_RATION.spend(job) if self._rationed else job())
                except BaseException as error:  # Whatever it is, the lane must get its thread back.
                    future.set_exception(error)


DISK = Lane("store", 3, rationed=True)
DISK_AT_ONCE = Lane("store", 6)  # For what an operator, a reload or the program's exit is waiting for.
NETWORK = Lane("forwarder", 4, rationed=True)
FILES = Lane("files", 4)  # For certificates and price tables.


def on_disk(job: Callable[[], T], at_once: bool) -> asyncio.Future[T]:
    return (DISK_AT_ONCE if at_once else DISK).run(job)


def in_own_thread(name: str, job: Callable[[], T]) -> asyncio.Future[T]:
    """For a job that may hang, and that no other job should wait behind."""
    return Lane(name, rationed=True).run(job)
