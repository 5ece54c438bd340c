"""Empties one channel's outbox, in order, and tries again for as long as it takes."""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from pumpwarden.dispatch.outbox import Outbox
from pumpwarden.errors import InputError

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 120.0

Send = Callable[[Mapping[str, Any]], Awaitable[None]]


class DeliveryError(Exception):
    """Its text is the agent's own, and holds no secret."""


class Channel(Protocol):
    def connected(self) -> AbstractAsyncContextManager[Send]:
        """Leaving it by an exception means that the channel is down."""


def cause(error: BaseException) -> str:
    if isinstance(error, DeliveryError | InputError):
        return str(error)
    return f"sending failed with {type(error).__name__}"  # A library's text might hold a secret.


def heed_cancellation() -> None:
    """A cancellation is lost when it meets an error, or, in Python 3.11, the end of a library's `wait_for`."""
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError


class Sender:
    def __init__(self, station: str, name: str, channel: Channel, outbox: Outbox) -> None:
        self.outbox = outbox
        self.error: str | None = None
        self._name, self._channel = name, channel
        self._wait_s = FIRST_WAIT_S
        self._log = logging.LoggerAdapter(log, {"station": station})

    async def run(self) -> None:
        while True:
            try:
                async with self._channel.connected() as send:
                    await self._deliver(send)
            except Exception as error:
                heed_cancellation()
                self._report(cause(error))
            # The jitter keeps a fleet from returning all at once.
            await asyncio.sleep(self._wait_s * random.uniform(0.5, 1.0))
            self._wait_s = min(2 * self._wait_s, LONGEST_WAIT_S)

    async def _deliver(self, send: Send) -> None:
        while True:
            if (message := await self.outbox.oldest()) is not None:
                await send(message.payload)
                self.outbox.delivered(message)
            self._wait_s = FIRST_WAIT_S
            self._report(None)
            if message is None:
                await self.outbox.news()

    def _report(self, error: str | None) -> None:
        if error != self.error:
            level = logging.WARNING if error else logging.INFO
            self._log.log(level, "notify %s: %s", self._name, error or "works again")
        self.error = error
