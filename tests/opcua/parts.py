"""A PLC's OPC UA server with a PLC's quirks, a cable that can fail, and the agent's end of it."""

import asyncio
import time
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole

from pumpwarden.field.field import Field
from pumpwarden.field.values import channels
from tests.support import stations
from tests.support.busy import DEVICE_TIMEOUT_S
from tests.support.commands import LONGEST_WAIT_S

URI = "urn:waterworks:plc"
PASSWORD = "sluice-gate-7"
Type, Policy = ua.VariantType, ua.SecurityPolicyType
NODES = {
    "station.flow_m3h": ua.Variant(229.0, Type.Float),
    "station.head_m": ua.Variant(41.5, Type.Double),
    "P1.running": ua.Variant(True, Type.Boolean),
    "P1.run_request": ua.Variant(False, Type.Boolean),
    "P1.frequency_request_hz": ua.Variant(0.0, Type.Float),
    "agent.heartbeat": ua.Variant(0, Type.UInt16),
}
FLOW, HEAD, SPEED = "station.flow_m3h", "station.head_m", "P1.frequency_request_hz"
# No test reaches these, however busy the machine is. A test of a time-out shortens the one that it needs.
LONG_TIMEOUTS = {"timeout_s": DEVICE_TIMEOUT_S, "connect_timeout_s": 120, "session_timeout_s": 600}


class Plc:
    """Refuses a write with a timestamp, or of another type. `writes` has every attempt."""

    def __init__(self, shelf, pki):
        self._shelf, self._pki = shelf, pki
        self.port, self.server, self.writes, self.logins, self.reads = 0, None, [], [], []
        self.slots, self.most_sessions, self.stall_writes = 10, 0, False

    @property
    def url(self):
        return f"opc.tcp://127.0.0.1:{self.port}"

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    @property
    def subscriptions(self):
        return list(self.server.iserver.subscription_service.subscriptions.values())

    async def start(self, *policies, nodes=NODES, before=(), identity="server", tokens=None):
        """Namespaces in `before` come first, and have nodes of the same names with other values."""
        self.server = server = Server(user_manager=self)
        await server.init(self._shelf)
        server.disable_clock()
        server.set_endpoint(self.url)
        server.iserver.min_session_timeout_ms = 0
        server.set_security_policy(list(policies) or [Policy.NoSecurity])
        if policies:
            await server.load_certificate(self._pki / f"{identity}.der")
            await server.load_private_key(self._pki / f"{identity}.key", format="pem")
            server.set_certificate_validator(self._check_client)
        if tokens:
            server.set_identity_tokens(tokens)
        for uri in (*before, URI):
            self.index = await server.register_namespace(uri)
            self.folder = await server.nodes.objects.add_folder(ua.NodeId("Station", self.index), "Station")
            for name, value in nodes.items():
                await self.add(name, value if uri == URI else ua.Variant(1, value.VariantType))
        service = server.iserver.attribute_service
        self._write, self._read = service.write, service.read
        await server.start()
        service.write, service.read = self._on_write, self._on_read
        self.port = server.bserver.port
        return self

    async def stop(self):
        if self.server:
            server, self.server = self.server, None
            await server.stop()

    async def add(self, name, value, **options):
        node = await self.folder.add_variable(self.node(name), ua.QualifiedName(name), value, **options)
        await node.set_writable("request" in name or "agent" in name)

    def node(self, name):
        return ua.NodeId(name, self.index)

    def value(self, name):
        return self.server.read_attribute_value(self.node(name)).Value

    async def set(self, name, value, status="Good"):
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(ua.Variant(value, NODES[name].VariantType), code, None, datetime.now(UTC))
        await self.server.write_attribute_value(self.node(name), data)

    def get_user(self, _, username=None, password=None, certificate=None):
        self.logins.append((username, password, certificate))
        self.most_sessions = max(self.most_sessions, len(self.sessions))
        if len(self.sessions) > self.slots:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        stranger = certificate == (self._pki / "stranger.der").read_bytes()
        return None if stranger or (username and password != PASSWORD) else User(UserRole.User)

    async def _check_client(self, certificate, description):
        if description.ApplicationUri != "urn:test:agent":
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    def _on_read(self, request):
        self.reads.append([item.NodeId.Identifier for item in request.NodesToRead])
        return self._read(request)

    async def _on_write(self, request, user):
        if user.role != UserRole.Admin:
            self.writes += request.NodesToWrite
            if any(
                write.Value.SourceTimestamp or write.Value.ServerTimestamp for write in request.NodesToWrite
            ):
                return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)]
            if self.stall_writes:
                await self._write(request, user)
                await asyncio.Event().wait()
        return await self._write(request, user)


class Cable:
    """A TCP proxy. While it is `dead` it swallows everything, and closes nothing."""

    def __init__(self, port):
        self._port, self.dead, self.sent, self._tasks = port, False, b"", set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"opc.tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with suppress(asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))

    async def _carry(self, reader, writer):
        try:
            with suppress(ConnectionError):
                while data := await reader.read(65536):
                    if not self.dead:
                        self.sent += data
                        writer.write(data)
        finally:
            writer.close()


def signal(name, **keys):
    return {"device": "plc", "node": f"nsu={URI};s={name}", **keys}


def wiring(url, signals=None, **keys):
    device = {"protocol": "opcua", "url": url, "security": "none", "publish_interval_s": 0.02}
    device |= LONG_TIMEOUTS | keys
    return {"devices": {"plc": device}, "signals": signals or {name: signal(name) for name in NODES}}


def secured(pki, security="sign_and_encrypt", own="agent", **keys):
    return {
        "security": security,
        "certificate": str(pki / f"{own}.der"),
        "private_key": str(pki / f"{own}.key"),
        "server_certificate": str(pki / "server.der"),
    } | keys


class Watched(Field):
    """Keeps every value that was ever marked good."""

    def __init__(self, sections):
        station = stations.station(**sections)
        super().__init__(station, time.time)
        self.link, self.good = self.links[0], {}
        self.link.traces = {}
        self._by_name = {channel.name: channel for channel in channels(station)}

    async def read(self):
        await self.poll(None)
        for name, reading in self.readings.items():
            if reading.quality == "good":
                self.good.setdefault(name, set()).add(reading.value)
        return {name: reading[:2] for name, reading in self.readings.items()}

    async def until(self, condition):
        async with asyncio.timeout(LONGEST_WAIT_S):
            while not condition(await self.read()):
                await asyncio.sleep(0.01)

    async def shows(self, name, value, quality="good"):
        await self.until(lambda readings: readings[name] == (value, quality))

    async def outage(self):
        await self.until(lambda _: self.outages)
        assert {reading[:2] for reading in self.link.readings.values()} == {(None, "no_link")}
        return self.outages["plc"]

    async def put(self, name, value):
        await self.link.put(self._by_name[name], value)
