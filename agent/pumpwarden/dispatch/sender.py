"""Empties one channel's outbox in order. It waits out an outage, but lets later messages pass a refused one."""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Protocol

from pumpwarden.dispatch.outbox import Outbox
from pumpwarden.errors import InputError
from pumpwarden.history.points import Message

if TYPE_CHECKING:
    from pumpwarden.dispatch.digest import Digest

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
    cancelled = task is not None and task.cancelling()
    del task  # Or task, error and traceback would form a ring, and keep a stopped station in memory.
    if cancelled:
        raise asyncio.CancelledError


class Sender:
    def __init__(
        self, station: str, name: str, channel: Channel, outbox: Outbox, digest: Digest | None = None
    ) -> None:
        self.outbox = outbox
        self._error: str | None = None
        self._station, self._name, self._channel, self._digest = station, name, channel, digest
        # Those that wait for a digest. Later ones pass them.
        self._held: dict[str, asyncio.Future[bool]] = {}
        self._alone: set[str] = set()  # Those that no digest took.
        self._wait_s = FIRST_WAIT_S
        self._refused_at: dict[str, float] = {}  # When each waiting message was first refused.
        self._passed: dict[str, bool] = {}  # Those tried in this round, and whether the service was busy.
        self._worked_at = 0.0
        self._log = logging.LoggerAdapter(log, {"station": station})

    @property
    def error(self) -> str | None:
        return self._error or (self._digest.error if self._digest and self._held else None)

    async def run(self) -> None:
        if self._digest:
            self._digest.members.add(self._station)
        try:
            await self._keep_connected()
        finally:
            for told in self._held.values():
                told.cancel()
            if self._digest:
                self._digest.leave(self._station)

    async def _keep_connected(self) -> None:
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
            message = await self.outbox.oldest(self._passed.keys() | self._held.keys())
            if message is not None and not self._hold(message):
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

    def _hold(self, message: Message) -> bool:
        if (
            self._digest is None
            or message.id in self._alone
            or not (told := self._digest.hold(message.payload))
        ):
            return False
        self._held[message.id] = told
        told.add_done_callback(partial(self._released, message))
        return True

    def _released(self, message: Message, told: asyncio.Future[bool]) -> None:
        del self._held[message.id]
        if told.cancelled():
            return
        if told.result():
            self.outbox.delivered(message)
        else:
            self._alone.add(message.id)
        self.outbox.look_again()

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
        self._alone.discard(message.id)
        self.outbox.delivered(message)

    def _report(self, error: str | None) -> None:
        if error != self._error:
            level = logging.WARNING if error else logging.INFO
            self._log.log(level, "notify %s: %s", self._name, error or "works again")
        self._error = error
