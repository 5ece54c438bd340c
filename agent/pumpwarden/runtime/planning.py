"""Has schedules made in another process, so that planning takes no time from the cycles.

One process serves all stations, one plan at a time. It runs from the first plan until the last station that
planned has stopped. `planning_process` is its program.
"""

from __future__ import annotations

import asyncio
import itertools
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import partial

from pumpwarden.cycle import Cycle
from pumpwarden.planning.planner import Situation
from pumpwarden.planning.schedule import Schedule
from pumpwarden.threads import Lane

log = logging.getLogger(__name__)

LONGEST_PLAN_S = 300.0  # After this the process is taken to hang. A plan needs seconds.


class _Process:
    """Its methods block, and are called only through its lane."""

    def __init__(self) -> None:
        self.lane = Lane("planner")
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._keys: set[int] = set()

    def plan(self, key: int, request: bytes) -> Schedule | str:
        """The schedule, or why there is none."""
        self._keys.add(key)
        if self._running and self._running[0].poll() is not None:
            log.warning("the planning process %s, and is started again", self._stop())
        try:
            _, channel = self._running = self._running or _start()
        except OSError as error:
            return f"The planning process cannot be started: {error.strerror}"
        try:
            channel.sendall(request)
            with channel.makefile("rb") as replies:
                reply: tuple[Schedule | str, list[logging.LogRecord]] = pickle.load(replies)
        except TimeoutError:
            self._stop()
            return f"The planning process gave no answer in {LONGEST_PLAN_S:g} s"
        except (OSError, EOFError, pickle.UnpicklingError):
            return f"The planning process {self._stop()}"
        result, records = reply
        for record in records:
            logging.getLogger(record.name).handle(record)
        return result

    def forget(self, key: int) -> None:
        self._keys.discard(key)
        if not self._keys:
            self._stop()
        elif self._running:
            with suppress(OSError):  # The next plan finds out what is wrong.
                self._running[1].sendall(pickle.dumps((key, None, None)))

    def _stop(self) -> str:
        """Tells how it ended."""
        if self._running is None:
            return "was not running"
        (process, channel), self._running = self._running, None
        process.kill()
        channel.close()
        status = process.wait()
        return f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"


def _start() -> tuple[subprocess.Popen[bytes], socket.socket]:
    """The process inherits no open file but standard error, and its end of the channel as standard input."""
    ours, theirs = socket.socketpair()
    ours.settimeout(LONGEST_PLAN_S)
    # It inherits this mask too, so that Ctrl-C and a reload's signal cannot end it even while it starts.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pumpwarden.runtime.planning_process"],
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,
        )
    except OSError:
        ours.close()
        raise
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
    return process, ours


_PROCESS = _Process()
_KEYS = itertools.count()


class Planning:
    """One station's use of that process. A reloaded station has a new key, and so a new planner."""

    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._key = cycle, next(_KEYS)
        self._working: asyncio.Task[None] | None = None

    def after_cycle(self) -> None:
        if (self._working is None or self._working.done()) and (situation := self._cycle.due_for_planning()):
            self._working = asyncio.create_task(self._plan(situation))

    async def _plan(self, situation: Situation) -> None:
        try:
            # Here, and not in the thread, where a cycle could fill the station's caches while they are copied.
            request = pickle.dumps((self._key, self._cycle.station, situation))
            result = await _PROCESS.lane.run(partial(_PROCESS.plan, self._key, request))
        except Exception as error:
            log.exception("planning failed", extra={"station": self._cycle.station.name})
            result = f"{type(error).__name__}: {error}"
        if follower := self._cycle.follower:
            follower.take(result)

    def close(self) -> None:
        if self._working is not None:
            self._working.cancel()
            _PROCESS.lane.submit(partial(_PROCESS.forget, self._key))
