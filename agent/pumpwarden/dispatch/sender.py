"""Empties one channel's outbox in order. It waits out an outage, but lets later messages pass a refused one."""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from time import monotonic
from typing import Any, Protocol

from pumpwarden.dispatch.outbox import Outbox
from pumpwarden.errors import InputError
from pumpwarden.history.points import Message

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 120.0
# A service that calls itself busy gets its messages strictly in order for this long.
BUSY_S = 300.0
# A message is given up when it has been refused for this long, provided that the service took another.
GIVE_UP_S = 3600.0

Send = Callable[[Mapping[str, Any]], Awaitable[None]]


class DeliveryError(Exception):
    """Its text is the agent's own, and holds no secret."""


class Refusal(DeliveryError):
    """The service answered, and did not take this message. If `partly`, some of its recipients have it."""

    def __init__(self, text: str, busy: bool = False, partly: bool = False) -> None:
        super().__init__(text)
        self.busy, self.partly = busy, partly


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
        self._refused_at: dict[str, float] = {}  # When each waiting message was first refused.
        self._passed: dict[str, bool] = {}  # Those tried in this round, and whether the service was busy.
        self._worked_at = 0.0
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
            if (message := await self.outbox.oldest(self._passed)) is not None:
                await self._try(send, message)
            if not self._refused_at:
                self._wait_s = FIRST_WAIT_S
                self._report(None)
            if message is not None:
                continue
            if await self.outbox.news(self._wait_s if self._passed else None):
                self._passed = {name: busy for name, busy in self._passed.items() if not busy}
            elif self._passed:
                self._refused_at = {name: self._refused_at[name] for name in self._passed}
                self._passed, self._wait_s = {}, min(2 * self._wait_s, LONGEST_WAIT_S)

    async def _try(self, send: Send, message: Message) -> None:
        try:
            await send(message.payload)
            self._worked_at = monotonic()
        except Refusal as refusal:
            first, now = self._refused_at.setdefault(message.id, monotonic()), monotonic()
            if refusal.busy and not refusal.partly and now - first < BUSY_S:
                raise
            self._report(str(refusal))
            self._worked_at = now if refusal.partly else self._worked_at
            if now - first < GIVE_UP_S or self._worked_at <= first:
                self._passed[message.id] = refusal.busy
                return
            self._log.error("notify %s: message %s is given up: %s", self._name, message.id, refusal)
        self._refused_at.pop(message.id, None)
        self.outbox.delivered(message)

    def _report(self, error: str | None) -> None:
        if error != self.error:
            level = logging.WARNING if error else logging.INFO
            self._log.log(level, "notify %s: %s", self._name, error or "works again")
        self.error = error
