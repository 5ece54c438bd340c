"""One message for a fault that many stations share, such as a lost network.

Each station's own message stays in its outbox until the digest has gone out, so a crash loses none.
"""

from __future__ import annotations

import asyncio
import hashlib
import logging
from collections.abc import Mapping
from typing import Any

from pumpwarden.dispatch.sender import FIRST_WAIT_S, LONGEST_WAIT_S, Channel, Refusal, cause
from pumpwarden.dispatch.services import Service
from pumpwarden.station.base import Secret
from pumpwarden.station.notify import Route

log = logging.getLogger(__name__)

# One network, server, disk or shared file can raise these everywhere. None of them tells of harm to the plant.
COMMON_CODES = frozenset(
    {
        "no_link",
        "control_lost",
        "write_failed",
        "notify_failed",
        "influx_failed",
        "points_refused",
        "prices_stale",
        "store_failed",
        "history_at_risk",
        "reload_failed",
    }
)
LEAST_STATIONS = 3
# Stations notice one outage up to two periods and some time-outs apart, and its end up to 16 s apart.
QUIET_S, LONGEST_HOLD_S = 20.0, 120.0
PARTIAL_TRIES = 5

Held = dict[asyncio.Future[bool], Mapping[str, Any]]


class Digest:
    """For one route. `members` are the stations that use it."""

    def __init__(self, channel: Channel, speed: float = 1.0) -> None:
        self.members: set[str] = set()
        self.error: str | None = None
        self._channel, self._speed = channel, speed
        self._held: Held = {}
        self._last_at = 0.0
        self._sending: asyncio.Task[None] | None = None

    def hold(self, payload: Mapping[str, Any]) -> asyncio.Future[bool] | None:
        """None if the message is to go at once. The result is whether a digest has told of it."""
        if len(self.members) < LEAST_STATIONS or (payload["alarm"] or {}).get("code") not in COMMON_CODES:
            return None
        loop = asyncio.get_running_loop()
        told: asyncio.Future[bool] = loop.create_future()
        self._held[told], self._last_at = payload, loop.time()
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._run())
        return told

    def leave(self, station: str) -> None:
        self.members.discard(station)
        if not self.members and self._sending:
            self._sending.cancel()
            self._sending = None

    async def _run(self) -> None:
        wait_s = FIRST_WAIT_S
        while self._held:
            await self._quiet()
            self._held = {told: payload for told, payload in self._held.items() if not told.done()}
            batch = dict(self._held)
            stations = {each["station"] for each in batch.values()}
            try:
                sent = len(stations) >= LEAST_STATIONS and await self._send(batch)
            except Exception as error:
                # What comes meanwhile joins it, so a long outage ends in one message too.
                self.error = cause(error)
                await asyncio.sleep(wait_s / self._speed)
                wait_s = min(2 * wait_s, LONGEST_WAIT_S)
                continue
            self.error, wait_s = None, FIRST_WAIT_S
            for told in batch:
                del self._held[told]
                if not told.done():
                    told.set_result(sent)

    async def _quiet(self) -> None:
        now = asyncio.get_running_loop().time
        latest = now() + LONGEST_HOLD_S / self._speed
        while (left_s := min(self._last_at + QUIET_S / self._speed, latest) - now()) > 0:
            await asyncio.sleep(left_s)

    async def _send(self, batch: Held) -> bool:
        """False if the service refuses this form. Each station then sends its own, so that nothing is lost."""
        parts = list(batch.values())
        name = hashlib.sha256(" ".join(sorted(part["id"] for part in parts)).encode()).hexdigest()[:10]
        digest = {"id": f"digest-{name}", "language": parts[0]["language"], "parts": parts}
        for attempt in range(PARTIAL_TRIES):
            try:
                async with self._channel.connected() as send:
                    await send(digest)
                break
            except Refusal as refusal:
                if not refusal.partly:
                    if refusal.busy:
                        raise
                    return False
                log.warning("notify: %s: %s", digest["id"], refusal)
                await asyncio.sleep(FIRST_WAIT_S * 2**attempt / self._speed)
        return True


class Digests:
    """Those of one process. Routes are the same if they name the same secret, in the same language."""

    def __init__(self, speed: float = 1.0) -> None:
        self._speed = speed
        self._by_route: dict[tuple[Secret, str], Digest] = {}

    def of(self, route: Route, language: str) -> Digest:
        key = (route.url, route.language or language)
        if key not in self._by_route:
            self._by_route[key] = Digest(Service(route), self._speed)
        return self._by_route[key]
