"""What long-running commands share: logging, and stopping cleanly on a signal."""

from __future__ import annotations

import asyncio
import json
import logging
import signal
import sys
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

# These libraries log every lost connection, which the agent reports once, as an alarm.
_QUIET = ("pymodbus", "asyncua", "apscheduler", "urllib3", "aiohttp")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).astimezone().isoformat(timespec="seconds")
        entry = {
            "time": time,
            "level": record.levelname.lower(),
            "station": getattr(record, "station", None),
            "message": record.getMessage(),
        }
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            return json.dumps(
                {key: value for key, value in (entry | {"traceback": trace}).items() if value},
                ensure_ascii=False,
            )
        line = " ".join(" ".join(filter(None, entry.values())).split())
        return f"{line}\n{trace}" if trace else line


def serve(main: Callable[[asyncio.Event], Awaitable[None]], json_logs: bool = False) -> None:
    """`main` is given an event that SIGTERM or Ctrl-C sets."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(json_logs))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    for name in _QUIET:
        logging.getLogger(name).setLevel(logging.CRITICAL)

    async def until_stopped() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await main(stop)

    import uvloop

    uvloop.run(until_stopped())
