"""One station's channels. Each has its own queue and task, so a dead one delays no other."""

from __future__ import annotations

import asyncio
import logging
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from pumpwarden.alarms.book import Condition
from pumpwarden.dispatch.broker import Broker
from pumpwarden.dispatch.digest import Digests
from pumpwarden.dispatch.outbox import Outbox
from pumpwarden.dispatch.routing import CHANNEL_ALARM
from pumpwarden.dispatch.sender import Channel, Sender, cause
from pumpwarden.dispatch.services import Service
from pumpwarden.history.points import Message
from pumpwarden.history.recorder import Recorder
from pumpwarden.history.store import Store
from pumpwarden.regimes.assess import Assessment
from pumpwarden.station.model import Station
from pumpwarden.station.notify import MQTT_CHANNEL
from pumpwarden.station.times import iso
from pumpwarden.view import StationView, frequency_hz

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(
        self, view: Callable[[], StationView], store: Store, recorder: Recorder, digests: Digests
    ) -> None:
        self._view, station = view, view().station
        name, file = station.name, station.file
        self._broker = Broker(name, file.notify.mqtt, self._retained) if file.notify.mqtt else None
        shared = {key: digests.of(route, file.alarms.language) for key, route in file.notify.routes.items()}
        self._senders = {
            key: Sender(name, key, channel, Outbox(key, store, recorder), shared.get(key))
            for key, channel in _channels(station, self._broker).items()
        }

    @property
    def has_channels(self) -> bool:
        return bool(self._senders)

    async def run(self) -> None:
        senders = self._senders.values()
        try:
            async with asyncio.TaskGroup() as group:
                for sender in senders:
                    group.create_task(sender.run())
        finally:  # What has just gone out is marked, so that the next start does not send it again.
            await asyncio.gather(*(sender.outbox.sync(at_once=True) for sender in senders))

    def post(self, messages: Sequence[Message]) -> None:
        """Call it when alarms have changed, once the recorder has their messages. It never blocks."""
        for message in messages:
            self._senders[message.channel].outbox.post(message)
        if self._broker:
            self._broker.refresh()

    def faults(self) -> list[Condition]:
        return [
            Condition(CHANNEL_ALARM, None, {"channel": name, "detail": sender.error}, name)
            for name, sender in self._senders.items()
            if sender.error
        ]

    def _retained(self) -> dict[str, Any]:
        view = self._view()
        name, file = view.station.name, view.station.file
        language = (file.notify.mqtt and file.notify.mqtt.language) or file.alarms.language
        topics: dict[str, Any] = {"alarms": {"station": name, "alarms": view.alarms_json(language)}}
        try:
            topics |= {"state": _state(view, view.outcome.assessment)} if view.outcome else {}
        except Exception:  # The alarms must get out all the same.
            log.exception("the state cannot be published", extra={"station": name})
        return topics


def _state(view: StationView, assessment: Assessment) -> dict[str, Any]:
    """Only what needs no optimum, since this runs on the event loop."""
    measured, readings = assessment.measured, ("flow_m3h", "head_m", "power_kw")
    return {
        "station": view.station.name,
        **view.heading(),
        **{key: getattr(measured, key) for key in (*readings, "level_m")},
        "efi": assessment.efi,
        "pumps": [
            {key: getattr(state, key) for key in ("id", "running", "fault", *readings)}
            | {"frequency_hz": frequency_hz(view.station, state.speed)}
            for state in measured.pumps.values()
        ],
    }


def _channels(station: Station, broker: Broker | None) -> dict[str, Channel]:
    services = {name: Service(route) for name, route in station.file.notify.routes.items()}
    return {**services, **({MQTT_CHANNEL: broker} if broker else {})}


async def send_tests(station: Station, time: float) -> dict[str, str | None]:
    """One attempt on every channel, past the outbox. Gives the cause of each failure, and None for success."""
    notify = station.file.notify
    channels = _channels(station, Broker(station.name, notify.mqtt) if notify.mqtt else None)
    payload = {
        "id": f"test-{secrets.token_hex(5)}",
        "station": station.name,
        "time": iso(time, station.timezone),
        "change": "test",
        "by": None,
        "alarm": None,
    }

    async def attempt(name: str) -> str | None:
        try:
            async with channels[name].connected() as send:
                await send(
                    payload | {"language": notify.audiences[name].language or station.file.alarms.language}
                )
        except Exception as error:
            return cause(error)
        return None

    return dict(zip(channels, await asyncio.gather(*map(attempt, channels)), strict=True))
