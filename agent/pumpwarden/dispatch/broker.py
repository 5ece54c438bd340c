"""MQTT: alarm events, the retained state and open alarms, and a last will."""

from __future__ import annotations

import asyncio
import hashlib
import importlib
import re
import secrets
import ssl
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from pumpwarden.dispatch.sender import DeliveryError, Send, heed_cancellation
from pumpwarden.history.series import to_json
from pumpwarden.station.notify import MqttSettings
from pumpwarden.threads import FILES

if TYPE_CHECKING:
    from aiomqtt import Client

KEEPALIVE_S = 30
RELEASE_S = 1.0
# aiomqtt connects in asyncio's pool of threads, which many stations with a silent broker would fill.
_CONNECTING: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Semaphore] = WeakKeyDictionary()


def topic_level(name: str) -> str:
    """Percent-encodes what MQTT would take for a separator or a wildcard, and nothing else."""
    return re.sub(r"[/+#%]", lambda sign: f"%{ord(sign[0]):02X}", name)


class Broker:
    """`retained` gives the payloads to keep, by topic. Without it this is a visitor that only sends events."""

    def __init__(
        self, station: str, settings: MqttSettings, retained: Callable[[], Mapping[str, Any]] | None = None
    ) -> None:
        self._settings, self._retained = settings, retained
        self._root = f"{settings.topic_prefix}/{topic_level(station)}"
        self._port = settings.port or (8883 if settings.tls else 1883)
        self._changed = asyncio.Event()

    def refresh(self) -> None:
        self._changed.set()

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Send]:
        tls = await FILES.run(self._prepare)
        from aiomqtt import MqttError

        try:
            async with AsyncExitStack() as stack:
                async with _CONNECTING.setdefault(asyncio.get_running_loop(), asyncio.Semaphore(2)):
                    client = await stack.enter_async_context(self._client(tls))
                heed_cancellation()
                if self._retained is not None:
                    await stack.enter_async_context(self._present(client, self._retained))
                yield partial(self._event, client)
        except MqttError as error:
            # Its texts come from the socket and from MQTT's reason codes, so they hold no secret.
            reason = re.sub(r"^\[(code:|Errno )-?\d+\] ", "", str(error))
            raise DeliveryError(f"{self._settings.host}:{self._port}: {reason}") from None

    def _prepare(self) -> ssl.SSLContext | None:
        """What is too slow for the event loop."""
        importlib.import_module("aiomqtt")
        ca_file = self._settings.ca_file
        try:
            return ssl.create_default_context(cafile=ca_file) if self._settings.tls else None
        except OSError:
            raise DeliveryError(f"{ca_file}: cannot read a certificate from it; give a PEM file") from None

    def _client(self, tls: ssl.SSLContext | None) -> Client:
        from aiomqtt import Client, Will

        settings, resident = self._settings, self._retained is not None
        # Under the same id, a new connection ends the old one, whose will would otherwise come later and stay.
        name = hashlib.sha256(self._root.encode()).hexdigest() if resident else secrets.token_hex()
        return Client(
            settings.host,
            self._port,
            identifier=f"pumpwarden{name[:13]}",
            username=settings.username,
            password=settings.password.reveal() if settings.password else None,
            tls_context=tls,
            keepalive=KEEPALIVE_S,
            will=Will(f"{self._root}/status", "offline", qos=1, retain=True) if resident else None,
        )

    @asynccontextmanager
    async def _present(
        self, client: Client, retained: Callable[[], Mapping[str, Any]]
    ) -> AsyncIterator[None]:
        """Keeps the retained topics true. A lost connection interrupts the body, even an idle one."""
        from aiomqtt import MqttError

        async def keep(lost: asyncio.Timeout) -> None:
            with suppress(MqttError):
                await self._mirror(client, retained)
            lost.reschedule(0)

        try:
            await self._publish(client, "status", "online", retain=True)
            async with asyncio.timeout(None) as lost:
                keeper = asyncio.create_task(keep(lost))
                try:
                    yield
                finally:
                    keeper.cancel()
        except TimeoutError:
            raise MqttError("the connection was lost") from None
        finally:
            client.timeout = RELEASE_S
            with suppress(MqttError):  # A broker drops the will of a client that says goodbye.
                await client.publish(f"{self._root}/status", "offline", qos=1, retain=True)

    async def _mirror(self, client: Client, retained: Callable[[], Mapping[str, Any]]) -> None:
        """Ends with the connection."""
        from aiomqtt import MqttError

        async def watch() -> None:
            with suppress(MqttError):  # Nothing is subscribed to, so only a lost connection ends the wait.
                await anext(client.messages)

        ended = asyncio.create_task(watch())
        ended.add_done_callback(lambda _: self.refresh())
        published: dict[str, str] = {}
        try:
            while not ended.done():
                self._changed.clear()
                for topic, payload in retained().items():
                    if (text := to_json(payload)) != published.get(topic):
                        await self._publish(client, topic, text, retain=True)
                        published[topic] = text
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._settings.state_every_s):
                        await self._changed.wait()
        finally:
            ended.cancel()

    async def _event(self, client: Client, payload: Mapping[str, Any]) -> None:
        await self._publish(client, "events", to_json(payload), retain=False)

    async def _publish(self, client: Client, topic: str, text: str, retain: bool) -> None:
        await client.publish(f"{self._root}/{topic}", text, qos=1, retain=retain)
        heed_cancellation()
