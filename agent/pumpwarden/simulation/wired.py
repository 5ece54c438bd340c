"""A station file, rewired to a simulator that serves it on loopback."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from pumpwarden.station.load import station_from
from pumpwarden.station.model import Station
from pumpwarden.station.yamlfile import Document
from pumpwarden.tables import Demand
from pumpwarden_sim.demand import series, usual_day
from pumpwarden_sim.live import LiveSimulator
from pumpwarden_sim.modbus import ModbusFront
from pumpwarden_sim.plant import Plant
from pumpwarden_sim.simulator import USUAL_PEAK, Simulator

if TYPE_CHECKING:
    from pumpwarden_sim.opcua import OpcUaFront

LOOPBACK = {"protocol": "modbus_tcp", "host": "127.0.0.1", "port": 0}
# A rehearsal must not reach a site's real devices, database or dispatchers.
_REAL = ("devices", "signals", "history", "notify")


def live_plant(station: Station, demand: Demand | None) -> tuple[Simulator, float]:
    """The plant under its PLC, and the constant head that the PLC holds."""
    if demand is None:
        now, peak_m3h = datetime.now(station.timezone), USUAL_PEAK * Plant(station.file).capacity_m3h()
        flow = usual_day(peak_m3h, now.hour + now.minute / 60)
    else:
        flow, peak_m3h = series(demand.times, demand.flows_m3h), float(demand.flows_m3h.max())
    head_m = station.file.economics.baseline_head_m or station.target_head_m(peak_m3h)
    return Simulator(station.file, flow, cascade_head_m=head_m), head_m


@dataclass(frozen=True)
class Rig:
    simulator: Simulator
    front: ModbusFront | OpcUaFront
    source: Document

    def data(self, mode: str, **sections: Any) -> dict[str, Any]:
        """The station file's content for an agent that is to reach this simulator."""
        data = {key: value for key, value in self.source.data.items() if key not in _REAL}
        data["control"] = (data.get("control") or {}) | {"mode": mode}
        return data | self.front.wiring() | sections

    def station(self, mode: str, **sections: Any) -> Station:
        return station_from(replace(self.source, data=self.data(mode, **sections)))


def _front(live: LiveSimulator, link: dict[str, Any]) -> ModbusFront | OpcUaFront:
    if link["protocol"] != "opcua":
        return ModbusFront(live, link)
    from pumpwarden_sim.opcua import OpcUaFront

    return OpcUaFront(live, link)


@asynccontextmanager
async def rig(
    source: Document, simulator: Simulator, speed: float = 1.0, link: dict[str, Any] = LOOPBACK
) -> AsyncIterator[Rig]:
    live = LiveSimulator(simulator, speed)
    front = _front(live, link)
    await front.start()
    plant = asyncio.create_task(live.run())
    try:
        yield Rig(simulator, front, source)
    finally:
        plant.cancel()
        await front.stop()
