"""A station's devices as one source of readings and one sink of guarded commands."""

from __future__ import annotations

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from pumpwarden.control.guard import Commands
from pumpwarden.field.link import Link, Now
from pumpwarden.field.modbus.line import Line
from pumpwarden.field.modbus.link import ModbusLink
from pumpwarden.field.values import Channel, WriteError, channels
from pumpwarden.station.devices import DeviceSpec
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading

log = logging.getLogger(__name__)

Lines = dict[str, Line]


class Field:
    """`lines` holds the Modbus connections by endpoint, and is shared by all stations of a process."""

    def __init__(self, station: Station, now: Now, lines: Lines | None = None) -> None:
        lines = {} if lines is None else lines
        self._channels = {channel.name: channel for channel in channels(station)}
        behind: defaultdict[str, list[Channel]] = defaultdict(list)
        for channel in self._channels.values():
            behind[station.file.devices[channel.spec.device].endpoint].append(channel)
        self.links: list[Link] = []
        self._link_of: dict[str, Link] = {}
        for members in behind.values():
            devices = {channel.spec.device: station.file.devices[channel.spec.device] for channel in members}
            self.links.append(link := _link(devices, members, now, lines))
            self._link_of |= dict.fromkeys((channel.name for channel in members), link)
        # A drive may need its commands repeated to know that a master is there. A PLC has the heartbeat for that.
        plc = self._channels["agent.heartbeat"].spec.device if "agent.heartbeat" in self._channels else None
        self._kept_by_plc = {
            name for name, c in self._channels.items() if c.read_back and c.spec.device == plc
        }
        self._written: dict[str, float] = {}
        self._polls: dict[Link, asyncio.Task[None]] = {}

    async def poll(self, patience_s: float | None) -> None:
        """Polls every link at once. A slow one goes on in the background, and a dead one is not waited for."""
        loop, waiting = asyncio.get_running_loop(), set[Link]()
        answered: asyncio.Future[None] = loop.create_future()

        def stop_waiting_for(*links: Link) -> None:
            waiting.difference_update(links)
            if not waiting and not answered.done():
                answered.set_result(None)

        for link in self.links:
            if link not in self._polls:
                self._polls[link] = loop.create_task(self._poll(link, partial(stop_waiting_for, link)))
                if link.healthy:
                    waiting.add(link)
        if waiting:
            timer = None if patience_s is None else loop.call_later(patience_s, stop_waiting_for, *waiting)
            await answered
            if timer:
                timer.cancel()

    async def _poll(self, link: Link, answer: Callable[[], None]) -> None:
        try:
            await link.poll(answer)
        except Exception:  # Its readings go stale, which hands the station back to the PLC.
            log.exception("a poll failed")
        finally:
            del self._polls[link]
            answer()

    @property
    def readings(self) -> dict[str, Reading]:
        return {name: reading for link in self.links for name, reading in link.readings.items()}

    @property
    def outages(self) -> dict[str, str]:
        return {name: cause for link in self.links for name, cause in link.outages.items()}

    async def write(
        self, commands: Commands, arrived: Callable[[str, float], None] = lambda signal, value: None
    ) -> None:
        """With a heartbeat it stops at the first failure, so that none vouches for commands that did not arrive.

        Without one every value is tried, so that a drive which refuses keeps no alarm from the PLC.
        """
        if type(commands) is not Commands:
            raise TypeError("only the guard's commands are written")
        failures = []
        for name, value in commands.values.items():
            link = self._link_of[name]
            # It is left out if it was the last thing written there, and the PLC shows that it still stands.
            if self._written.pop(name, None) != value or link.readings[name][:2] != (value, "good"):
                try:
                    await link.put(self._channels[name], value)
                except WriteError as error:
                    failures.append(f"{name}: {error}")
                    if "agent.heartbeat" in commands.values:
                        break
                    continue
            if name in self._kept_by_plc:
                self._written[name] = value
            arrived(name, value)
        if failures:
            raise WriteError(failures[0])

    async def close(self) -> None:
        polls = list(self._polls.values())
        for task in polls:
            task.cancel()
        await asyncio.gather(*polls, return_exceptions=True)
        await asyncio.gather(*(link.close() for link in self.links))


def _link(devices: dict[str, DeviceSpec], members: list[Channel], now: Now, lines: Lines) -> Link:
    spec = next(iter(devices.values()))
    if spec.protocol == "opcua":
        from pumpwarden.field.opcua.link import OpcUaLink  # asyncua is slow to import, and large.

        return OpcUaLink(devices, members, now)
    if spec.endpoint not in lines or not lines[spec.endpoint].users:
        lines[spec.endpoint] = Line(spec)
    return ModbusLink(lines[spec.endpoint], devices, members, now)
