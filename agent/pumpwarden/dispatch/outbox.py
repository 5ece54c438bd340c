"""One channel's queue. It lives in the store, and in memory for as long as the store cannot be written."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from contextlib import suppress
from functools import partial

from pumpwarden.history.points import Message
from pumpwarden.history.recorder import MAX_ENTRIES, Recorder
from pumpwarden.history.store import Store, StoreError
from pumpwarden.threads import on_disk

DISK_PATIENCE_S = 3.0
SYNC_AGAIN_S = 5.0


class Outbox:
    def __init__(self, channel: str, store: Store, recorder: Recorder) -> None:
        self._channel, self._store, self._recorder = channel, store, recorder
        self._stored: list[Message] = []  # the oldest of those in the store
        self._fresh: dict[str, Message] = {}  # not known to be in the store
        self._sent: set[str] = set()  # not known to be marked in the store
        self._unread, self._passed = True, 0
        self._posted = asyncio.Event()
        self._syncing: asyncio.Task[None] | None = None

    def post(self, message: Message) -> None:
        """Announces a message that the recorder has just been given."""
        self._fresh[message.id] = message
        if len(self._fresh) > MAX_ENTRIES:
            del self._fresh[next(iter(self._fresh))]
        self._posted.set()

    async def oldest(self, passed: Collection[str] = ()) -> Message | None:
        """Gives the same message until it is `delivered`, or its id is among the `passed`."""
        self._posted.clear()
        self._passed = len(passed)
        fresh = list(self._fresh.values())
        # Commit first: after a crash, an alarm that was sent but not stored would be sent again.
        await self.sync()
        waiting = (message for message in (*self._stored, *fresh) if message.id not in self._sent)
        return next((message for message in waiting if message.id not in passed), None)

    async def news(self, longest_s: float | None = None) -> bool:
        """Waits until `oldest` is worth calling again. Tells whether a message was posted."""
        with suppress(TimeoutError):
            async with asyncio.timeout(longest_s or (SYNC_AGAIN_S if self._sent or self._unread else None)):
                await self._posted.wait()
        return self._posted.is_set()

    def look_again(self) -> None:
        """Ends the wait in `news`."""
        self._posted.set()

    def delivered(self, message: Message) -> None:
        self._sent.add(message.id)
        self._fresh.pop(message.id, None)

    async def sync(self, at_once: bool = False) -> None:
        """Brings the store up to date, but does not wait long for a disk that hangs."""
        if at_once and self._syncing:
            self._syncing.cancel()
        if at_once or self._syncing is None or self._syncing.done():
            self._syncing = asyncio.create_task(self._sync(at_once))
        await asyncio.wait([self._syncing], timeout=DISK_PATIENCE_S)

    async def _sync(self, at_once: bool) -> None:
        fresh, sent, self._unread = list(self._fresh), set(self._sent), True
        if fresh or sent:
            await self._recorder.flush(at_once)
        committed = self._recorder.status.error is None
        with suppress(StoreError):  # The recorder raises the alarm for it.
            self._stored, marked = await on_disk(partial(self._mark_and_read, sent), at_once)
            self._unread = False
            if committed:
                self._sent -= marked
                for message_id in fresh:
                    self._fresh.pop(message_id, None)

    def _mark_and_read(self, sent: set[str]) -> tuple[list[Message], set[str]]:
        marked = set()
        with suppress(StoreError):  # A full disk can still be read.
            for message_id in sent:
                self._store.mark_delivered(message_id, self._channel)
                marked.add(message_id)
        return self._store.pending_messages(self._channel, len(sent) + self._passed + 1), marked
