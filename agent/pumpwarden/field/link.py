"""What the field needs of a protocol."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from pumpwarden.field.values import Channel
from pumpwarden.station.signals import Reading

Now = Callable[[], float]

FIRST_BACK_OFF_S = 1.0
LONGEST_BACK_OFF_S = 16.0
# A failed connection delays no other device, so it is retried sooner than a silent unit on a shared line.
LONGEST_RECONNECT_S = 4.0


def back_off_s(failures: int) -> float:
    return min(FIRST_BACK_OFF_S * 2.0 ** min(failures - 1, 10), LONGEST_BACK_OFF_S)


class Trace(NamedTuple):
    """What a device gave for a signal, for commissioning."""

    raw: str
    latency_s: float
    fault: str | None = None


class Link(Protocol):
    """One station's devices behind one connection. It keeps `readings` and `outages` up to date in place."""

    readings: dict[str, Reading]
    outages: dict[str, str]
    traces: dict[str, Trace] | None

    @property
    def healthy(self) -> bool:
        """Whether a poll is expected to end soon, so that a cycle may wait for it."""

    async def poll(self, answered: Callable[[], None]) -> None:
        """Calls `answered` once the devices that were answering have been read; others may take longer."""

    async def put(self, channel: Channel, value: float) -> None:
        """One attempt, never repeated. Raises WriteError."""

    async def close(self) -> None: ...
