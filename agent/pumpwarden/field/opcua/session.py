"""One session on one server, from its set-up to its close. It never reconnects: a new one is made."""

from __future__ import annotations

import asyncio
import logging
import struct
from collections.abc import Sequence
from contextlib import suppress
from socket import SO_LINGER, SOL_SOCKET
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from pumpwarden.errors import InputError, suggest
from pumpwarden.field.opcua import security
from pumpwarden.field.opcua.causes import ServerDown, ServerRefuses, explained
from pumpwarden.field.opcua.certificates import application_uri, read_certificate, read_identity
from pumpwarden.station.opcua import NodeName, OpcUaKeys
from pumpwarden.threads import FILES

CLOSE_S = 1.0
_DISCARD = struct.pack("ii", 1, 0)
# Small PLCs limit the nodes of one request. A server that states its limit is held to that, if lower.
NODES_PER_REQUEST = 100
STATE = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State))
NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))
_READ_LIMIT = ua.NodeId(ua.Int32(ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead))

# asyncua's debug log holds whole requests, passwords included, and its other levels repeat our outages.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)


def content(value: ua.DataValue) -> Any:
    return None if value.Value is None else value.Value.Value


async def discover(url: str, timeout_s: float) -> list[ua.EndpointDescription]:
    """What a server offers. This takes no session, and proves nothing about who answers."""
    with explained():
        return await Client(url, timeout_s).connect_and_get_server_endpoints()


class _Client(Client):
    def keep_channel_renewed(self) -> None:
        """`connect` would start this too, but also a supervisor that gives up without closing the session."""
        self._start_renew_loop()


class Session:
    """Its methods raise ServerDown. Whoever calls `open` calls `close`, whatever came of it."""

    def __init__(self, keys: OpcUaKeys) -> None:
        self._keys = keys
        self.client = _Client(keys.url, keys.connect_timeout_s)
        self.client.name = self.client.description = "Pumpwarden"
        self.client.application_uri = self.client.product_uri = "urn:pumpwarden"
        self.client.session_timeout = round(1000 * keys.session_timeout_s)
        self.namespaces: list[str] = []
        self.batch = NODES_PER_REQUEST

    async def open(self) -> None:
        keys, client = self._keys, self.client
        with explained():
            password = keys.password.reveal() if keys.password else None
            endpoint = security.choose(await discover(keys.url, keys.connect_timeout_s), keys)
            if keys.security != "none":
                await FILES.run(lambda: self._secure(endpoint))
            await self._open_channel()
            created = await client.create_session()
            policy = client.security_policy
            security.check_login(client.find_endpoint(created.ServerEndpoints, policy.Mode, policy.URI), keys)
            await client.activate_session(keys.username, password, client.user_certificate)
            client.keep_channel_renewed()
            namespaces, limit = map(content, await self.read([NAMESPACES, _READ_LIMIT]))
            self.namespaces, self.batch = list(namespaces), min(limit or self.batch, self.batch)

    def _secure(self, endpoint: ua.EndpointDescription) -> None:
        """The files are read for each session, so that a renewed certificate needs no restart."""
        keys, client = self._keys, self.client
        if not (keys.certificate and keys.private_key and keys.server_certificate):
            raise ServerRefuses(f"security {keys.security} needs both certificates and the private key")
        own = read_identity(keys.certificate, keys.private_key)
        trusted = read_certificate(keys.server_certificate)
        security.check_trust(endpoint, trusted)
        if (uri := application_uri(own.certificate)) is None:
            raise InputError(f"{keys.certificate}: it has no application URI; use `pumpwarden certificate`")
        client.application_uri = uri
        policy: Any = security.POLICIES[security.policy_name(endpoint)]
        client.security_policy = policy(trusted, own.certificate, own.key, endpoint.SecurityMode)
        client.uaclient.set_security(client.security_policy)
        if keys.user_certificate and keys.user_private_key:
            client.user_certificate, client.user_private_key = read_identity(
                keys.user_certificate, keys.user_private_key
            )

    async def _open_channel(self) -> None:
        await self.client.connect_socket()
        await self.client.send_hello()
        try:
            await self.client.open_secure_channel()
        except (ConnectionError, TimeoutError):
            if self._keys.security == "none":
                raise
            # Many servers give a stranger no reason.
            raise ServerRefuses(
                "the server opened no secure channel; check that it trusts the agent's certificate"
            ) from None

    def node_id(self, name: NodeName) -> ua.NodeId:
        """Raises LookupError with the cause."""
        if name.namespace not in self.namespaces:
            remedy = suggest(name.namespace, filter(None, self.namespaces))
            raise LookupError(f"the server has no namespace {name.namespace!r} ({remedy})")
        identifier: Any = name.identifier
        return ua.NodeId(identifier, ua.Int16(self.namespaces.index(name.namespace)))

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: AttributeIds = AttributeIds.Value,
        timeout_s: float | None = None,
    ) -> list[ua.DataValue]:
        values: list[ua.DataValue] = []
        with explained():
            for at in range(0, len(nodes), self.batch):
                asked = [ua.ReadValueId(node, attribute) for node in nodes[at : at + self.batch]]
                request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=asked)
                async with asyncio.timeout(timeout_s):
                    answers = await self.client.uaclient.read(request)
                if len(answers) != len(asked):
                    raise ServerDown(f"the server gave {len(answers)} values for {len(asked)} nodes")
                values += answers
        return values

    async def close(self) -> None:
        """Frees the server's slot if the server still listens, and the socket in any case."""
        low_level, answered = self.client.uaclient, False
        try:
            with suppress(Exception):
                async with asyncio.timeout(CLOSE_S):
                    await self.client.close_session()
                    await self.client.close_secure_channel()
                answered = True
        finally:
            if low_level._publish_task is not None:  # asyncua leaves it running on some paths.
                low_level._publish_task.cancel()
            if low_level.protocol is not None and (transport := low_level.protocol.transport) is not None:
                if not answered and (connection := transport.get_extra_info("socket")):
                    # Or else the kernel goes on sending, and a command could arrive minutes late.
                    with suppress(OSError):
                        connection.setsockopt(SOL_SOCKET, SO_LINGER, _DISCARD)
                transport.abort()
