"""Reads and writes one station's nodes on one OPC UA server."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable
from time import monotonic

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from pumpwarden.field.link import LONGEST_RECONNECT_S, Now, Trace, back_off_s
from pumpwarden.field.opcua.causes import ServerDown, ServerRefuses, explained
from pumpwarden.field.opcua.feed import Feed, Sample
from pumpwarden.field.opcua.members import Structure, member_of, structure_of
from pumpwarden.field.opcua.session import Session
from pumpwarden.field.opcua.variants import decode, encode, shown, type_of
from pumpwarden.field.values import Channel, WriteError
from pumpwarden.station.devices import DeviceSpec
from pumpwarden.station.opcua import member_path, parse_node
from pumpwarden.station.signals import Reading

# Unless the file gives timeout_s. Its default suits Modbus, but a PLC serves OPC UA in its spare time.
USUAL_TIMEOUT_S = 2.0


class OpcUaLink:
    def __init__(self, devices: dict[str, DeviceSpec], channels: list[Channel], now: Now) -> None:
        self._spec = next(iter(devices.values()))
        self._name = next(iter(devices)) if len(devices) == 1 else self._spec.endpoint
        self._timeout_s = max(
            spec.timeout_s if "timeout_s" in spec.model_fields_set else USUAL_TIMEOUT_S
            for spec in devices.values()
        )
        self._channels, self._now = channels, now
        self._read = [channel for channel in channels if channel.polled]
        self.readings = {channel.name: Reading(None, "no_link", 0.0) for channel in self._read}
        self.outages: dict[str, str] = {}
        self.traces: dict[str, Trace] | None = None
        self._failures, self._retry_at = 0, 0.0
        self._closing: asyncio.Task[None] | None = None
        # These hold for one session only.
        self._session: Session | None = None
        self._feed: Feed | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._unknown: dict[str, str] = {}
        self._types: dict[ua.NodeId, ua.VariantType] = {}
        self._structures: dict[ua.NodeId, Structure | None] = {}

    @property
    def healthy(self) -> bool:
        return not self._failures

    async def poll(self, answered: Callable[[], None]) -> None:
        await self._closed()
        if monotonic() < self._retry_at:
            return
        if self._session is None:
            self._session = Session(self._spec)
        session = self._session
        try:
            feed = self._feed or await self._connect(session)
            began = monotonic()
            samples = await feed.samples(self._timeout_s)
            if session is self._session:  # A write may have failed meanwhile.
                self._take(samples, monotonic() - began)
                await feed.stay_subscribed()
        except ServerDown as error:
            self._fail(session, error)

    async def _connect(self, session: Session) -> Feed:
        await session.open()
        self._nodes, self._unknown, self._types = {}, {}, {}
        for channel in self._channels:
            try:
                self._nodes[channel.name] = session.node_id(parse_node(channel.spec.node or ""))
            except LookupError as error:
                self._unknown[channel.name] = str(error)
        if not self._nodes:
            raise ServerDown(next(iter(self._unknown.values())))
        self._structures = {
            node: await structure_of(session, node)
            for node in {self._nodes.get(channel.name) for channel in self._read if channel.spec.member}
            if node is not None
        }
        nodes = dict.fromkeys(self._nodes[each.name] for each in self._read if each.name in self._nodes)
        self._feed = Feed(session, list(nodes), self._spec.publish_interval_s, self._now)
        return self._feed

    def _take(self, samples: dict[ua.NodeId, Sample], latency_s: float) -> None:
        self._failures = 0
        self.outages.clear()
        for channel in self._read:
            try:
                if channel.name in self._unknown:
                    raise LookupError(self._unknown[channel.name])
                data, time = samples[node := self._nodes[channel.name]]
                if member := channel.spec.member:
                    data = member_of(data, member_path(member), self._structures[node])
            except LookupError as error:
                reading, trace = Reading(None, "bad", self._now()), Trace("", 0.0, str(error))
            else:
                value, quality, fault = decode(channel, data)
                reading, trace = Reading(value, quality, time), Trace(shown(data), latency_s, fault)
            self.readings[channel.name] = reading
            if self.traces is not None:
                self.traces[channel.name] = trace

    def _fail(self, session: Session, error: ServerDown) -> None:
        if session is not self._session:
            return
        self._end_session()
        self._failures += 1
        wait_s = back_off_s(self._failures)
        # Quick tries with a wrong password would get the account locked.
        refused = isinstance(error, ServerRefuses)
        self._retry_at = monotonic() + (wait_s if refused else min(wait_s, LONGEST_RECONNECT_S))
        self.outages[self._name] = str(error)
        self.readings.update(dict.fromkeys(self.readings, Reading(None, "no_link", self._now())))

    async def put(self, channel: Channel, value: float) -> None:
        session = self._session
        if session is None or self._feed is None or self._failures:
            raise WriteError(f"{self._name} is not answering")
        if channel.name in self._unknown:
            raise WriteError(self._unknown[channel.name])
        node, types = self._nodes[channel.name], self._types
        try:
            with explained():
                async with asyncio.timeout(self._timeout_s):
                    if node not in types:
                        types[node] = await type_of(session, node)
                    data = encode(channel.raw(value), types[node])
                    try:
                        (status,) = await session.client.uaclient.write_attributes([node], [data])
                    except UaStatusCodeError as refusal:  # If the session is over, the next poll finds out.
                        status = ua.StatusCode(refusal.code)
        except ServerDown as error:
            # It may or may not have arrived. A new session reads what happened, and the cycle decides afresh.
            self._fail(session, error)
            raise WriteError(f"{self._name}: {error}") from None
        if not status.is_good():
            types.pop(node, None)
            raise WriteError(f"{self._name} refused it with {status.name}")

    def _end_session(self) -> None:
        """In a task of its own, so that cancelling a poll cannot leave the session open."""
        if self._session is not None:
            self._closing = asyncio.create_task(self._session.close())
        self._session = self._feed = None

    async def _closed(self) -> None:
        if self._closing is not None:
            await asyncio.shield(self._closing)

    async def close(self) -> None:
        self._retry_at = math.inf  # A poll that comes late must not open a session that nobody closes.
        self._end_session()
        await self._closed()
