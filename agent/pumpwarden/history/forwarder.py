"""Sends the store's points to InfluxDB, newest first.

A point is marked only after the server has taken it, and InfluxDB keeps one point per series and time.
So a crash at any moment leaves each committed point there exactly once.
"""

from __future__ import annotations

import asyncio
import logging
import random
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from time import monotonic

from pumpwarden.history.influx import InfluxWriter, Refused, WriteError, line
from pumpwarden.history.points import Point
from pumpwarden.history.schema import Fate
from pumpwarden.history.store import Store, StoreClosed, StoreError
from pumpwarden.station.outputs import InfluxSettings
from pumpwarden.threads import NETWORK

log = logging.getLogger(__name__)

MAX_BATCH, SMALL_BATCH = 2000, 50
PAUSE_S = 1.0
LOOK_AGAIN_S = 60.0  # for points that another process has stored
MAX_BACKOFF_S = 60.0
MAX_RETRY_AFTER_S = 900.0
_ORDINARY_LINE = 4096  # a server that finds even this too large is at fault, not the point


@dataclass(frozen=True, slots=True)
class ForwarderStatus:
    error: str | None = None
    backlog: int = 0
    sent: int = 0  # since the start
    set_aside: int = 0  # over the life of the store
    refusal: str | None = None  # why points were last set aside
    refused_at: float | None = None  # and when, by the monotonic clock


Part = list[tuple[int, Point]]


class _Server:
    """What the stations that write to one InfluxDB share: its connections, and whether it has just timed out."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings, self._unused = settings, list[InfluxWriter]()
        self._silence: tuple[float, str] = (0.0, "")

    def write(self, points: list[Point]) -> None:
        try:
            writer = self._unused.pop()
        except IndexError:
            writer = InfluxWriter(self._settings)
        began = monotonic()
        try:
            writer.write(points)
        except WriteError as error:
            if not error.status:
                self._silence = (2 * monotonic() - began, str(error))
            raise
        finally:
            self._unused.append(writer)

    def check(self) -> None:
        """After a time-out it fails at once for as long again, or a thousand stations would each wait out their own."""
        until, text = self._silence
        if monotonic() < until:
            raise WriteError(text)


_server = lru_cache(maxsize=64)(_Server)


class Forwarder:
    def __init__(self, store: Store, settings: InfluxSettings) -> None:
        self.status = ForwarderStatus()
        self._store = store
        self._server = _server(settings)
        self._lock = threading.Lock()
        self._batch_size = MAX_BATCH
        self._parts: list[Part] = []  # of a batch that had to be split
        self._retry_after_s = 0.0

    async def run(self, committed: asyncio.Event) -> None:
        """`committed` is set whenever the store has gained points."""
        backoff_s = PAUSE_S
        while True:
            committed.clear()
            more = await NETWORK.run(lambda: self._step(heed_silence=True))
            if self.status.error:
                # The jitter keeps a fleet from returning all at once.
                await asyncio.sleep(max(backoff_s * random.uniform(0.5, 1.0), self._retry_after_s))
                backoff_s = min(2 * backoff_s, MAX_BACKOFF_S)
                continue
            backoff_s = PAUSE_S
            if not more:
                await asyncio.sleep(PAUSE_S)
                with suppress(TimeoutError):
                    async with asyncio.timeout(LOOK_AGAIN_S):
                        await committed.wait()

    def drain(self) -> ForwarderStatus:
        """Send until nothing is left or something fails. This blocks."""
        while self._step():
            pass
        return self.status

    def _step(self, heed_silence: bool = False) -> bool:
        """Settle or split at most one batch, and say whether to go straight on."""
        with self._lock:
            more, error, self._retry_after_s = False, None, 0.0
            try:
                try:
                    if heed_silence:
                        self._server.check()
                    more = self._send()
                finally:
                    backlog, set_aside = self._store.backlog(), self._store.set_aside_count()
                    self.status = replace(self.status, backlog=backlog, set_aside=set_aside)
            except WriteError as failure:
                error, self._retry_after_s = str(failure), min(failure.retry_after_s, MAX_RETRY_AFTER_S)
            except StoreClosed as failure:  # Not logged: what is unsent goes when the station runs again.
                self.status = replace(self.status, error=str(failure))
                return False
            except StoreError as failure:
                error = str(failure)
            except Exception as failure:  # its text is unknown, so it might hold a secret
                error = f"forwarding to InfluxDB failed with {type(failure).__name__}"
            if error != self.status.error:
                log.log(logging.WARNING if error else logging.INFO, "%s", error or "InfluxDB is back")
                self.status = replace(self.status, error=error)
            if error:
                self._parts.clear()
            return more and error is None and self.status.backlog > 0

    def _send(self) -> bool:
        part = self._parts.pop() if self._parts else self._store.unsent(self._batch_size)
        if not part:
            return False
        try:
            self._server.write([point for _, point in part])
        except Refused as refusal:
            # The server does not say which points it refused. Halving finds them.
            if len(part) in (1, refusal.dropped) or (
                refusal.expired and not refusal.dropped and self._too_old(part)
            ):
                self._set_aside(part, refusal)
            else:
                self._split(sorted(part, key=lambda entry: entry[1].time) if refusal.expired else part)
        except WriteError as error:
            if error.status == 413:
                self._too_large(part, error)
                return True
            # On a slow link a time-out means "too large". And a point that is refused in words
            # not known here must not hold up the newer ones.
            if error.status in (0, 400, 422):
                self._batch_size = max(SMALL_BATCH, min(self._batch_size, len(part) // 2))
            raise
        else:
            self._store.settle(part, Fate.SENT)
            self.status = replace(self.status, sent=self.status.sent + len(part))
            self._grow()
        return True

    def _too_large(self, part: Part, error: WriteError) -> None:
        if len(part) == 1 and len(line(part[0][1])) > _ORDINARY_LINE:
            self._set_aside(part, error)
        elif self._too_old_by_413(part):
            self._set_aside(
                part, WriteError(f"{error}; it takes newer points, so these are past its retention")
            )
            self._grow()
        else:
            self._batch_size = max(1, min(self._batch_size, len(part) // 2))
            if len(part) == 1:
                raise error
            self._split(part)

    def _too_old(self, part: Part) -> bool:
        refusal = self._try_alone(_newest(part))
        return isinstance(refusal, Refused) and refusal.expired

    def _too_old_by_413(self, part: Part) -> bool:
        """Cloud Serverless answers 413 for that too. Then the newest fails even alone, while a later one passes."""
        newest = _newest(part)
        later = self._store.sent_after(newest.time)
        if later is None or len(line(newest)) > _ORDINARY_LINE:
            return False
        if len(part) > 1 and ((error := self._try_alone(newest)) is None or error.status != 413):
            return False
        return self._try_alone(later) is None

    def _try_alone(self, point: Point) -> WriteError | None:
        """Gives what the server holds against this point. Any other failure is raised."""
        try:
            self._server.write([point])
        except WriteError as error:
            if error.status != 413 and not isinstance(error, Refused):
                raise
            return error
        return None

    def _grow(self) -> None:
        if not self._parts:
            self._batch_size = min(MAX_BATCH, self._batch_size * 5 // 4 + 1)

    def _split(self, part: Part) -> None:
        self._parts += [part[: len(part) // 2], part[len(part) // 2 :]]

    def _set_aside(self, part: Part, cause: WriteError) -> None:
        self._store.settle(part, Fate.SET_ASIDE)
        # A lasting conflict refuses points every few seconds; only the first is worth a warning.
        level = logging.DEBUG if self.status.refusal else logging.WARNING
        log.log(level, "%d points are set aside: %s", len(part), cause)
        self.status = replace(self.status, refusal=str(cause), refused_at=monotonic())


def _newest(part: Part) -> Point:
    return max((point for _, point in part), key=lambda point: point.time)
