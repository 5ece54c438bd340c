"""Runs one station: poll, cycle, write, record, once every period."""

from __future__ import annotations

import asyncio
import logging
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from pumpwarden.alarms.book import AlarmChange, Condition
from pumpwarden.control.guard import Commands
from pumpwarden.cycle import Cycle
from pumpwarden.dispatch.digest import Digests
from pumpwarden.dispatch.dispatcher import Dispatcher
from pumpwarden.dispatch.routing import messages
from pumpwarden.errors import InputError, Unavailable
from pumpwarden.field.field import Field, Lines
from pumpwarden.field.values import WriteError
from pumpwarden.history.points import Batch, Event, Point
from pumpwarden.history.store import Store
from pumpwarden.history.writer import HistoryWriter, alarm_records
from pumpwarden.runtime import prices
from pumpwarden.runtime.actions import perform
from pumpwarden.runtime.archive import Archive
from pumpwarden.runtime.clock import Clock
from pumpwarden.runtime.pace import Pace
from pumpwarden.runtime.planning import Planning
from pumpwarden.runtime.supervisor import Supervisor
from pumpwarden.station.base import secrets_in
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot
from pumpwarden.view import Outcome, StationView
from pumpwarden.web.users import LONGEST_NAME

log = logging.getLogger(__name__)

# Of each period, this share may be spent waiting for devices.
POLL_SHARE = 0.6
LEAST_PATIENCE_S = 0.5
FIGURES_EVERY_S = 60.0
STALLED_PERIODS = 5
RELEASE_S = 2.0


class Runner:
    """Whoever opens it closes its `archive`, after `run` has ended.

    `previous` is the runner that this one replaces in a reload. If its store was failing, its state is taken over.
    """

    def __init__(
        self,
        station: Station,
        store: Path,
        clock: Clock,
        lines: Lines,
        simulated: bool = False,
        digests: Digests | None = None,
        previous: Runner | None = None,
    ) -> None:
        self.station, self.clock, self.simulated = station, clock, simulated
        self.cycle = cycle = self.rehearse(station)
        cycle.isolates_failures = True
        self.archive = Archive(station, store)
        self.pace = Pace()
        self._lines = lines
        try:
            self._history = HistoryWriter(self.cycle)
            unsaved = previous and previous._unsaved
            cycle.load(unsaved.get if unsaved else self.archive.saved)
        except BaseException:
            self.archive.close()
            raise
        self._dispatcher = Dispatcher(
            lambda: cycle.view, self.store, self.archive.recorder, digests or Digests()
        )
        self._planning = Planning(self.cycle)
        self._stopped = False
        self._unsaved: Mapping[str, Any] | None = None
        self._writing: asyncio.Task[None] | None = None
        self.own_faults: dict[str, str] = {}
        self.faults_of_others: list[tuple[float, Condition]] = []  # Each stands until a time on the clock.
        self._log = logging.LoggerAdapter(log, {"station": station.name})
        self._supervisor = Supervisor(station.name, clock)

    @staticmethod
    def rehearse(station: Station) -> Cycle:
        """Raises InputError for what can be known to stop this station from running, and touches nothing."""
        if not station.file.signals:
            raise InputError(
                f"{station.name} has no devices and signals; add them, or try it with `pumpwarden demo`"
            )
        cycle = Cycle(station, agent_id=secrets.randbelow(32_000) + 1)
        for secret in secrets_in(station.file):
            secret.reveal()
        return cycle

    @property
    def store(self) -> Store:
        return self.archive.store

    @property
    def view(self) -> StationView:
        return self.cycle.view

    @property
    def outcome(self) -> Outcome | None:
        return self.cycle.outcome

    @property
    def alive(self) -> bool:
        """Whether a cycle has lately got its readings."""
        stalled_s = STALLED_PERIODS * max(self.station.file.control.period_s, self.clock.speed)
        return self.pace.last_at is not None and self.clock.elapsed_s() - self.pace.last_at < stalled_s

    async def run(self, phase: float = 0.0, delay_s: float = 0.0) -> None:
        """Until it is cancelled. `phase` shifts its cycles by a share of the period, to spread the load."""
        self._history.phase = phase
        tasks = self.archive.tasks() | (
            {"dispatch": self._dispatcher.run} if self._dispatcher.has_channels else {}
        )
        helpers = [
            asyncio.create_task(self._supervisor.keep(name, task, self._alarm_now))
            for name, task in tasks.items()
        ]
        try:
            await asyncio.sleep(delay_s)
            await self._supervisor.keep("polling", partial(self._work_devices, phase), self._alarm_now)
        finally:
            self._stopped = True  # The state that is saved next is the last, so no action may follow it.
            self._planning.close()
            try:
                self.archive.recorder.submit(Batch(state=(state := self._state())))
                await self.archive.recorder.flush(at_once=True)
                self._unsaved = state if self.archive.recorder.status.error else None
            finally:
                for task in helpers:
                    task.cancel()
                await asyncio.gather(*helpers, return_exceptions=True)

    async def _work_devices(self, phase: float) -> None:
        devices = Field(self.station, self.clock.time, self._lines)
        try:
            await self._keep_time(devices, phase)
        finally:
            try:
                await self._hand_back(devices)
            finally:
                await devices.close()

    def _alarm_now(self) -> None:
        """The task that died may be the one that runs the cycles."""
        clock_s = self.clock.elapsed_s()
        self._submit_alarms(self.cycle.step_faults_only(self.clock.time(), clock_s, self._faults(clock_s)))

    async def _keep_time(self, devices: Field, phase: float) -> None:
        nominal_s = self.station.file.control.period_s
        period_s = nominal_s / self.clock.speed
        # Simulated time may run fast, but the devices answer no faster for it.
        patience_s = POLL_SHARE * max(period_s, min(LEAST_PATIENCE_S, nominal_s))
        await self.pace.keep(partial(self._tick, devices, patience_s), period_s, phase)

    async def _tick(self, devices: Field, patience_s: float | None) -> None:
        await devices.poll(patience_s)
        snapshot = Snapshot(self.clock.time(), self.clock.elapsed_s(), devices.readings, devices.outages)
        began, cycle, clock_s = perf_counter(), self.cycle, snapshot.clock_s
        outcome = cycle.step(snapshot, self._faults(clock_s))
        # Commands are never queued: behind a slow write they would be old when their turn came.
        if outcome.commands is not None and (self._writing is None or self._writing.done()):
            self._writing = asyncio.create_task(self._write(devices, outcome.commands, began))
        elif outcome.commands is None and cycle.mode != "control":
            self.own_faults.pop("write_failed", None)
        self.pace.failed += bool(cycle.failing)
        if "sensing" not in cycle.failing:
            self.pace.cycles, self.pace.last_at = self.pace.cycles + 1, clock_s
        self._record(outcome)
        try:
            self._planning.after_cycle()
        except Exception as error:
            cycle.failed("planning", error)

    def _faults(self, clock_s: float) -> list[Condition]:
        own = [Condition(code, None, {"detail": detail}) for code, detail in self.own_faults.items()]
        own += [fault for until_s, fault in self.faults_of_others if clock_s < until_s]
        own += self._supervisor.faults(clock_s)
        return own + self.archive.faults(clock_s) + self._dispatcher.faults()

    async def act(self, action: str, by: str, arguments: Mapping[str, Any]) -> None:
        """Raises InputError if it cannot be done. Either way it is in the journal before this returns.

        A runner that has stopped can keep neither an action nor a record of it, and raises Unavailable.
        """
        if self._stopped:
            raise Unavailable(f"{self.station.name} is restarting or stopping; try again in a moment")
        record = {"action": action, "by": by[:LONGEST_NAME], "arguments": str(dict(arguments))[:500]}
        try:
            record["message"] = f"{by} {perform(self.cycle, action, by, arguments, self.clock.time())}"
        except InputError as error:
            record["message"] = f"{record['by']} was refused: {str(error)[:500]}"
            raise
        finally:
            self.cycle.refresh_view()
            await self.audit(record)

    async def audit(self, record: Mapping[str, Any]) -> None:
        # First, so that no state is ever committed ahead of the messages that tell of it.
        self._submit_alarms(self.cycle.book.take_changes())
        self._submit(Batch(events=[self._audit_event(record)], state=self._state()))
        await self.archive.recorder.flush(at_once=True)

    def note(self, record: Mapping[str, Any]) -> None:
        """An audit record of something that changes no state, and need not wait for the disk."""
        self.archive.recorder.submit(Batch(events=[self._audit_event(record)]))

    def _audit_event(self, record: Mapping[str, Any]) -> Event:
        return Event(f"audit-{secrets.token_hex(8)}", self.clock.time(), "audit", record)

    async def read_prices(self, sources: prices.Sources | None = None) -> None:
        """The prices that it has stay in force if the source fails."""
        source = self.station.file.economics.day_ahead
        if source is None or not (source.file or source.url):
            return
        try:
            found = await (sources or prices.Sources()).read(self.station, source)
        except InputError as error:
            if str(error) != self.cycle.price_fault:
                self._log.warning("cannot read the prices: %s", error)
            self.cycle.price_fault = str(error)
            return
        self.cycle.price_fault = None
        if prices.take(self.cycle, found, self.clock.time()):
            self._submit(Batch(state=self._state()))

    async def housekeep(self) -> None:
        try:
            self._submit(self._history.reviews(self.clock.time()))
        except Exception as error:
            self.cycle.failed("health", error)
        await self.archive.maintain(self.clock.time())

    def _state(self) -> dict[str, Any]:
        """An error in the larger parts must not cost the operator's orders, which are in the cycle's own state."""
        try:
            return self.cycle.stored_state()
        except Exception as error:
            self.cycle.failed("history", error)
            return {"cycle": self.cycle.dump()}

    async def _write(self, devices: Field, commands: Commands, began: float) -> None:
        try:
            await devices.write(commands, self.cycle.written)
        except WriteError as error:
            if not devices.outages:  # A link that is down has its own alarm.
                self.own_faults["write_failed"] = str(error)
        except Exception as error:
            if "write_failed" not in self.own_faults:
                self._log.exception("a write failed")
            self.own_faults["write_failed"] = f"{type(error).__name__}: {error}"
        else:
            self.own_faults.pop("write_failed", None)
            self.pace.latencies_s.append(perf_counter() - began)

    def _submit_alarms(self, changes: list[AlarmChange]) -> None:
        if changes:
            state = {}
            with suppress(Exception):  # They must get out even if it is the saving of state that fails.
                state["cycle"] = self.cycle.dump()
            self._submit(Batch(*alarm_records(self.station, changes), state), changes)

    def _submit(self, batch: Batch, changes: Sequence[AlarmChange] = ()) -> None:
        """The messages that tell of `changes` go into the same transaction as the batch."""
        if changes:
            batch = replace(batch, messages=messages(self.station, changes))
        for event in batch.events:
            loud = event.kind == "alarm" and event.data["change"] in ("raised", "escalated")
            what = f"alarm {event.data['change']}" if event.kind == "alarm" else event.kind
            self._log.log(logging.WARNING if loud else logging.INFO, "%s: %s", what, event.data["message"])
        if batch:
            self.archive.recorder.submit(batch)
        if changes:
            self._dispatcher.post(batch.messages)

    def _record(self, outcome: Outcome) -> None:
        try:
            batch = self._history.batch(outcome)
        except Exception as error:
            self.cycle.failed("history", error)
            self._submit_alarms(outcome.alarm_changes)  # The book reports each change only once.
        else:
            self._submit(batch, outcome.alarm_changes)
        if self._history.due("agent", FIGURES_EVERY_S, outcome.snapshot.clock_s):
            # InfluxQL cannot compare the time of a last point with the present, but it can compare a field.
            time = outcome.snapshot.time
            fields = self.figures() | {"heard_at_s": time}
            self._submit(Batch([Point("agent", time, {"station": self.station.name}, fields)]))

    def figures(self) -> dict[str, float | None]:
        """The agent's own condition."""
        pace = self.pace
        return self.archive.figures() | {
            "cycles": pace.cycles,
            "missed_cycles": pace.missed,
            "failed_cycles": pace.failed,
            "latency_s": max(pace.latencies_s, default=None),
            "open_alarms": sum(alarm.cleared_at is None for alarm in self.cycle.book.alarms),
        }

    async def _hand_back(self, devices: Field) -> None:
        """Tells the PLC at once, instead of leaving it to wait for its watchdog."""
        if (outcome := self.outcome) is None:
            return
        cycle, snapshot = self.cycle, outcome.snapshot
        commands = cycle.release_control(snapshot, "polling_stopped")
        with suppress(TimeoutError):
            async with asyncio.timeout(RELEASE_S):
                if self._writing is not None:
                    await self._writing
                while True:
                    if commands:
                        await self._write(devices, commands, perf_counter())
                    if not cycle.controller.guard.has_to_clear:
                        return
                    await asyncio.sleep(0.05)
                    await devices.poll(None)
                    commands = cycle.release_control(
                        replace(snapshot, readings=devices.readings), "polling_stopped"
                    )
