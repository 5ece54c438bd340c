"""One station's store with the tasks that fill and empty it, and what is wrong with them."""

from __future__ import annotations

import logging
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from pumpwarden.alarms.book import Condition
from pumpwarden.errors import InputError
from pumpwarden.history.forwarder import Forwarder
from pumpwarden.history.recorder import Recorder
from pumpwarden.history.store import Store
from pumpwarden.runtime.datadir import lock
from pumpwarden.station.model import Station
from pumpwarden.threads import DISK

log = logging.getLogger(__name__)

RECOVERY_SHOWN_S = 600.0
REFUSAL_SHOWN_S = 3600.0


class Archive:
    def __init__(self, station: Station, path: Path) -> None:
        settings = station.file.history
        self._lock = lock(path)
        try:
            self.store = Store(path, settings)
            self.recorder = Recorder(self.store, settings)
            self.forwarder = Forwarder(self.store, settings.influxdb) if settings.influxdb else None
        except BaseException:
            self._lock.close()
            raise
        self._recovered: tuple[Path, float] | None = None

    def tasks(self) -> dict[str, Callable[[], Awaitable[None]]]:
        tasks: dict[str, Callable[[], Awaitable[None]]] = {"recording": self.recorder.run}
        if self.forwarder:
            tasks["forwarding"] = partial(self.forwarder.run, self.recorder.committed)
        return tasks

    def saved(self, key: str) -> Any:
        state = self.store.state(key)
        if state is None and key == "cycle" and self.store.recovered_from:
            raise InputError("it was lost with the corrupt file")
        return state

    async def maintain(self, time: float) -> None:
        try:
            await DISK.run(partial(self.store.maintain, time))
        except InputError as error:
            log.error("cannot maintain the store: %s", error)

    def faults(self, clock_s: float) -> list[Condition]:
        found, status, moved_to = [], self.recorder.status, self.store.recovered_from
        if status.error:
            found.append(Condition("store_failed", None, {"detail": status.error}))
        if status.unsent_at_risk:
            found.append(Condition("history_at_risk", None, {"size": status.size_mb}))
        if forwarded := self.forwarder and self.forwarder.status:
            if forwarded.error:
                found.append(Condition("influx_failed", None, {"detail": forwarded.error}))
            if forwarded.refused_at is not None and monotonic() - forwarded.refused_at < REFUSAL_SHOWN_S:
                facts = {"count": forwarded.set_aside, "detail": forwarded.refusal}
                found.append(Condition("points_refused", None, facts))
        if moved_to is not None:
            if self._recovered is None or self._recovered[0] != moved_to:
                self._recovered = (moved_to, clock_s)
            if clock_s - self._recovered[1] < RECOVERY_SHOWN_S:
                found.append(Condition("store_recovered", None, {"detail": moved_to.name}))
        return found

    def figures(self) -> dict[str, float | None]:
        recorded, forwarded = self.recorder.status, self.forwarder.status if self.forwarder else None
        return {
            "store_mb": recorded.size_mb,
            "dropped_points": recorded.dropped_points,
            "backlog_points": forwarded.backlog if forwarded else None,
            "set_aside_points": forwarded.set_aside if forwarded else None,
        }

    def close(self) -> None:
        self.store.close()
        self._lock.close()
