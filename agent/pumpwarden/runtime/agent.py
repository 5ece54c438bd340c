"""One process: its stations, and the calendar jobs."""

from __future__ import annotations

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from pumpwarden.alarms.book import Condition
from pumpwarden.dispatch.digest import Digests
from pumpwarden.dispatch.routing import reach
from pumpwarden.errors import InputError
from pumpwarden.field.field import Lines
from pumpwarden.runtime.clock import Clock
from pumpwarden.runtime.datadir import store_path
from pumpwarden.runtime.interpreter import tuned_for
from pumpwarden.runtime.openfiles import allow_files
from pumpwarden.runtime.prices import Sources
from pumpwarden.runtime.reload import judge_files
from pumpwarden.runtime.runner import Runner
from pumpwarden.runtime.systemd import feed_watchdog, notify
from pumpwarden.station.folder import StationFiles, load_in_steps, name_taken
from pumpwarden.station.model import Station
from pumpwarden.threads import DISK_AT_ONCE, in_own_thread

log = logging.getLogger(__name__)

# A reload restarts only a few stations at a time, so that the others keep their periods.
RESTARTS_AT_ONCE, RESTART_GAP_S = 10, 1.0
STARTS_PER_S = 50  # A first cycle costs many times the usual.
HOUSEKEEPING_GAP_S = 1.0  # From one station to the next.
MOST_FILE_ALARMS = 5
REMOVAL_SHOWN_S = 600.0
GOLDEN = 0.6180339887  # Its multiples spread any number of stations evenly over a period.


class Agent:
    """`not_running` has the error of each station file that nothing is running for."""

    def __init__(self, data_dir: Path, clock: Clock | None = None, simulated: bool = False) -> None:
        self.runners: dict[str, Runner] = {}
        self.not_running: dict[Path, str] = {}
        self._data_dir, self._clock, self._simulated = data_dir, clock or Clock(), simulated
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._paths: dict[str, Path] = {}
        self._lines: Lines = {}
        self._digests = Digests(self._clock.speed)
        self._prices = Sources()
        self._starts = 0
        self._turn, self._opening = asyncio.Lock(), asyncio.Lock()
        self._scheduler = AsyncIOScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None}
        )

    @asynccontextmanager
    async def running(
        self, stations: Sequence[Station], refused: Mapping[Path, str] | None = None
    ) -> AsyncIterator[None]:
        """Every station is opened before any is started, so that a refusal leaves no device touched.

        Given `refused`, even empty, a station that cannot be opened joins those, and the rest run.
        """
        scheduler, tuning = self._scheduler, ExitStack()
        # Any station's cycle feeds it: a restart for the sake of one would interrupt all the others.
        watchdog = asyncio.create_task(
            feed_watchdog(lambda: sum(r.pace.cycles for r in self.runners.values()))
        )
        try:
            allow_files(list(stations))
            self.not_running.update(refused or {})
            for station in stations:
                try:
                    if station.name in self.runners:
                        raise InputError(name_taken(station, self._paths[station.name]))
                    self.runners[station.name], self._paths[station.name] = self._open(station), station.path
                except InputError as error:
                    if refused is None:
                        raise
                    self.not_running[station.path] = str(error)
            if not self.runners:
                raise InputError(next(iter(self.not_running.values()), "there is no station to run"))
            self._alarm_for_those_not_running()
            tuning.enter_context(tuned_for([runner.station for runner in self.runners.values()]))
            for at, name in enumerate(self.runners):
                self._start(name, at / STARTS_PER_S)
            # Jobs work out for themselves what is due, so a missed or repeated run does no harm.
            scheduler.add_job(self._housekeep, "interval", hours=1, next_run_time=datetime.now(UTC))
            scheduler.start()
            await asyncio.sleep(0)
            notify("READY=1")
            yield
        finally:
            notify("STOPPING=1")
            watchdog.cancel()
            if scheduler.running:
                scheduler.shutdown(wait=False)
            async with self._turn:
                await asyncio.gather(*(self._stop(name) for name in list(self.runners)))
            tuning.close()

    async def reload(self, paths: Sequence[Path]) -> None:
        """Adds, removes and restarts stations to match their files. With a bad file one goes on, under an alarm.

        That takes minutes for a large fleet. Cancelling it leaves no station half restarted.
        """
        files = StationFiles([], {})
        steps = load_in_steps(paths, files)
        # Each file is a job of its own, so that the reading keeps to the threads' share of the processor.
        while await in_own_thread("reload", partial(next, steps, None)):
            pass
        before = set(self.runners)
        wanted, faults, not_running = judge_files(
            files, {name: runner.station for name, runner in self.runners.items()}, self._paths
        )
        self.not_running.clear()
        self.not_running.update(not_running)
        self._paths |= {name: wanted[name].path for name in before & wanted.keys()}
        same = {
            name for name in before & wanted.keys() if wanted[name].file == self.runners[name].station.file
        }
        changed = sorted({*before, *wanted} - same - faults.keys())

        async def bring_up_to_date(name: str) -> None:
            try:
                await (self._update(wanted[name]) if name in wanted else self._remove(name))
            except InputError as error:
                if name in self.runners:
                    faults[name] = str(error)
                else:
                    self.not_running[wanted[name].path] = str(error)

        async def together(names: Sequence[str]) -> None:
            async with self._turn:
                await asyncio.gather(*map(bring_up_to_date, names))

        for at in range(0, len(changed), RESTARTS_AT_ONCE):
            await asyncio.sleep(bool(at) * RESTART_GAP_S / self._clock.speed)
            await asyncio.shield(together(changed[at : at + RESTARTS_AT_ONCE]))
        for name, runner in self.runners.items():
            runner.own_faults.pop("reload_failed", None)
            runner.own_faults |= {"reload_failed": faults[name]} if name in faults else {}
        self._alarm_for_those_not_running(sorted(before - self.runners.keys()))

    async def _update(self, station: Station) -> None:
        """Starts or restarts it. After an InputError it runs on as it was, if it can."""
        name = station.name
        if name not in self.runners:
            await self._open_and_start(station)
            log.info("added", extra={"station": name})
            return
        running = self.runners[name].station
        Runner.rehearse(station)
        await self._stop(name)
        try:
            await self._open_and_start(station)
        except InputError:
            try:
                await self._open_and_start(running)
            except InputError:
                del self.runners[name], self._paths[name]
            raise
        log.info("reloaded", extra={"station": name})

    async def _remove(self, name: str) -> None:
        message = f"The agent stopped running this station: {self._paths[name]} no longer describes it"
        await self.runners[name].audit({"action": "removed", "by": "reload", "message": message})
        with suppress(InputError):
            store = self.runners[name].store
            if unsent := await DISK_AT_ONCE.run(store.pending_count):
                log.warning(
                    "%d of its messages stay unsent in %s", unsent, store.path, extra={"station": name}
                )
        await self._stop(name)
        del self.runners[name], self._paths[name]

    async def _open_and_start(self, station: Station) -> None:
        """Opening a store waits for the disk, which the cycles of the other stations must not."""
        async with self._opening:
            runner = await DISK_AT_ONCE.run(partial(self._open, station))
        self.runners[station.name], self._paths[station.name] = runner, station.path
        self._start(station.name)

    def _open(self, station: Station) -> Runner:
        """Whatever goes wrong is raised as an InputError, so that it costs no other station."""
        try:
            path = store_path(self._data_dir, station.name, self._simulated)
            previous = self.runners.get(station.name)
            return Runner(station, path, self._clock, self._lines, self._simulated, self._digests, previous)
        except InputError:
            raise
        except Exception as error:
            log.exception("it cannot be opened", extra={"station": station.name})
            raise InputError(f"{station.path}: opening it failed with {type(error).__name__}") from None

    def _alarm_for_those_not_running(self, removed: Sequence[str] = ()) -> None:
        """They have no alarm book of their own, so a running station that can reach dispatchers speaks for them."""
        for error in self.not_running.values():
            log.error("not running: %s", error)
        count, now_s = len(self.not_running), self._clock.elapsed_s()
        faults = [
            (math.inf, Condition("station_not_running", None, {"count": count, "detail": error}, path.name))
            for path, error in sorted(self.not_running.items())[:MOST_FILE_ALARMS]
        ]
        if removed:
            facts = {"count": len(removed), "detail": ", ".join(removed[:MOST_FILE_ALARMS])}
            faults.append((now_s + REMOVAL_SHOWN_S, Condition("station_removed", None, facts, removed[0])))
        speaker = min(
            self.runners.values(), key=lambda r: (-reach(r.station, "high"), r.station.name), default=None
        )
        for runner in self.runners.values():
            runner.faults_of_others = faults if runner is speaker else []

    def _start(self, name: str, delay_s: float = 0.0) -> None:
        phase, self._starts = self._starts * GOLDEN % 1, self._starts + 1
        self._tasks[name] = asyncio.create_task(self.runners[name].run(phase, delay_s), name=name)
        if source := self.runners[name].station.file.economics.day_ahead:
            self._scheduler.add_job(
                partial(self.runners[name].read_prices, self._prices),
                "interval",
                seconds=60 * source.every_minutes / self._clock.speed,
                next_run_time=datetime.now(UTC) + timedelta(seconds=delay_s),
                id=name,
            )

    async def _stop(self, name: str) -> None:
        if self._scheduler.get_job(name):
            self._scheduler.remove_job(name)
        if task := self._tasks.pop(name, None):
            task.cancel()
            (result,) = await asyncio.gather(task, return_exceptions=True)
            if isinstance(result, Exception):
                log.error("%s did not stop cleanly", name, exc_info=result)
        await DISK_AT_ONCE.run(self.runners[name].archive.close)

    async def _housekeep(self) -> None:
        for name in list(self.runners):
            async with self._turn:
                try:
                    if name in self._tasks:
                        await self.runners[name].housekeep()
                except Exception:  # The other stations still get theirs.
                    log.exception("housekeeping failed", extra={"station": name})
            await asyncio.sleep(HOUSEKEEPING_GAP_S / self._clock.speed)
