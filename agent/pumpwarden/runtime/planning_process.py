"""The program of the planning process. Its standard input is a socket to the agent.

A request is a pickled key, station and situation, and the reply is the result with the log records that it caused.
A request without a station has no reply, and discards the planner of that key.
"""

from __future__ import annotations

import logging
import os
import pickle
import select
import socket
import threading
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import SimpleQueue

from pumpwarden.planning.planner import Planner

NICENESS = 5  # Where they share a core, the agent gets three times as much of it.


def serve(channel: socket.socket) -> None:
    planners: dict[int, Planner] = {}
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.getLogger().addHandler(QueueHandler(records))
    with channel.makefile("rb") as requests, suppress(EOFError, ConnectionError):
        while True:
            key, station, situation = pickle.load(requests)
            if station is None:
                planners.pop(key, None)
                continue
            if key not in planners:
                planners[key] = Planner(station)
            result = planners[key].attempt(situation)
            channel.sendall(pickle.dumps((result, [records.get() for _ in range(records.qsize())])))


def _exit_with_the_agent(channel: socket.socket) -> None:
    """The kernel closes the agent's end however the agent ends, so this works in the middle of a plan too."""
    hang_up = select.poll()
    hang_up.register(channel, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


if __name__ == "__main__":
    with suppress(OSError):  # A sandbox may forbid it.
        os.nice(NICENESS)
    to_agent = socket.socket(fileno=0)
    threading.Thread(target=_exit_with_the_agent, args=(to_agent,), daemon=True).start()
    serve(to_agent)
