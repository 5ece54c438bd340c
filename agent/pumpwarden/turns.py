"""Lets long work in a thread take turns with the event loop.

Python runs one thread at a time. Beside a busy thread, the loop waits for the interpreter at every read and write, and
runs at half its speed. A large fleet's polls then go stale, and it hands its stations back. So the loop stands still
for one short piece of the work, and then does all that has come up. The busier it is, the fewer pieces are done.
"""

from __future__ import annotations

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")

PIECE_S = REST_S = 0.002
LONGEST_HOLD_S = 0.02  # Then the loop goes on beside the piece, which may be waiting for a disk.
LONGEST_WAIT_S = 2.0  # Then the work goes on without its turn, since the loop may have stopped.


class _Turns:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self.ends_at, self.done = loop, 0.0, threading.Event()

    def wait_for_next(self) -> None:
        self.done.set()
        granted, self.done = threading.Event(), threading.Event()
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._loop.call_later, REST_S, _hold, granted, self.done)
            granted.wait(LONGEST_WAIT_S)
        self.ends_at = time.monotonic() + PIECE_S


def _hold(granted: threading.Event, done: threading.Event) -> None:
    granted.set()
    done.wait(LONGEST_HOLD_S)


class _OfThread(threading.local):
    turns: _Turns | None = None


_own = _OfThread()


def in_pieces(job: Callable[[], T]) -> Callable[[], T]:
    """Call this on the loop, and its result in a thread. The job's pieces end where it calls `give_way`."""
    turns = _Turns(asyncio.get_running_loop())

    def run() -> T:
        _own.turns = turns
        try:
            return job()
        finally:
            _own.turns = None
            turns.done.set()

    return run


def give_way() -> None:
    """Long loops call this. Outside `in_pieces` it does nothing."""
    if (turns := _own.turns) and time.monotonic() > turns.ends_at:
        turns.wait_for_next()
