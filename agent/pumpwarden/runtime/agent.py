"""One process: its stations, its page, and the calendar jobs."""

from __future__ import annotations

import asyncio
import gc
import logging
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from pumpwarden.errors import InputError
from pumpwarden.field.field import Lines
from pumpwarden.runtime.clock import Clock
from pumpwarden.runtime.datadir import store_path
from pumpwarden.runtime.runner import Runner
from pumpwarden.runtime.systemd import feed_watchdog, notify
from pumpwarden.station.model import Station

log = logging.getLogger(__name__)

# How long a thread may keep the interpreter. A cycle waits this long for each thread, after every read.
THREAD_TURN_S = 0.0005


class Agent:
    def __init__(self, data_dir: Path, clock: Clock | None = None, simulated: bool = False) -> None:
        self.runners: dict[str, Runner] = {}
        self._data_dir, self._clock, self._simulated = data_dir, clock or Clock(), simulated
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._lines: Lines = {}
        self._turn = asyncio.Lock()
        self._scheduler = AsyncIOScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )

    @asynccontextmanager
    async def running(self, stations: Sequence[Station]) -> AsyncIterator[None]:
        """Every station is opened before any is started, so that a refusal leaves no device touched."""
        scheduler = self._scheduler
        # Any station's cycle feeds it: a restart for the sake of one would interrupt all the others.
        watchdog = asyncio.create_task(
            feed_watchdog(lambda: sum(r.pace.cycles for r in self.runners.values()))
        )
        try:
            for station in stations:
                self._open(station)
            sys.setswitchinterval(THREAD_TURN_S)
            gc.collect()
            gc.freeze()  # Searching all that start-up made for garbage would hold up every cycle at once.
            for at, name in enumerate(self.runners):
                self._start(name, at / len(self.runners))
            # Jobs work out for themselves what is due, so a missed or repeated run does no harm.
            scheduler.add_job(self._housekeep, "interval", hours=1, next_run_time=datetime.now(UTC))
            scheduler.start()
            await asyncio.sleep(0)
            notify("READY=1")
            yield
        finally:
            notify("STOPPING=1")
            gc.unfreeze()
            watchdog.cancel()
            if scheduler.running:
                scheduler.shutdown(wait=False)
            async with self._turn:
                await asyncio.gather(*(self._stop(name) for name in list(self.runners)))

    async def reload(self, name: str, load: Callable[[], Station]) -> None:
        """Restarts one station if its file has changed. With a bad file it goes on as it is, under an alarm."""
        async with self._turn:
            running = self.runners[name].station
            try:
                station = await asyncio.to_thread(load)
                if station.name != name:
                    raise InputError(f"its name has changed to {station.name!r}, which takes a restart")
                if station.file != running.file:
                    Runner.rehearse(station)
                    await self._replace(running, station)
                    log.info("reloaded", extra={"station": name})
                self.runners[name].own_faults.pop("reload_failed", None)
            except InputError as error:
                self.runners[name].own_faults["reload_failed"] = str(error)

    async def _replace(self, running: Station, station: Station) -> None:
        await self._stop(station.name)
        try:
            self.runners[station.name] = self._runner(station)
        except InputError:
            self.runners[station.name] = self._runner(running)
            raise
        finally:
            self._start(station.name)

    def _open(self, station: Station) -> None:
        if station.name in self.runners:
            raise InputError(f"two station files are named {station.name!r}; give each station its own name")
        self.runners[station.name] = self._runner(station)

    def _runner(self, station: Station) -> Runner:
        Runner.rehearse(station)
        path = store_path(self._data_dir, station.name, self._simulated)
        return Runner(station, path, self._clock, self._lines, self._simulated)

    def _start(self, name: str, phase: float = 0.0) -> None:
        self._tasks[name] = asyncio.create_task(self.runners[name].run(phase), name=name)
        if source := self.runners[name].station.file.economics.day_ahead:
            self._scheduler.add_job(
                self.runners[name].read_prices,
                "interval",
                seconds=60 * source.every_minutes / self._clock.speed,
                next_run_time=datetime.now(UTC),
                id=name,
            )

    async def _stop(self, name: str) -> None:
        if self._scheduler.get_job(name):
            self._scheduler.remove_job(name)
        task = self._tasks.pop(name, None)
        if task is None:
            self.runners[name].archive.close()
            return
        task.cancel()
        (result,) = await asyncio.gather(task, return_exceptions=True)
        if isinstance(result, Exception):
            log.error("%s did not stop cleanly", name, exc_info=result)

    async def _housekeep(self) -> None:
        for name in list(self.runners):
            async with self._turn:
                try:
                    await self.runners[name].housekeep()
                except Exception:  # The other stations still get theirs.
                    log.exception("housekeeping failed", extra={"station": name})
