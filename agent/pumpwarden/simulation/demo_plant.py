"""The demo's plant from one start to the next, and the controls that the page has over it."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pumpwarden.errors import InputError, suggest
from pumpwarden.history.points import Batch
from pumpwarden.history.store import Store
from pumpwarden.runtime.agent import Agent
from pumpwarden.runtime.datadir import lock
from pumpwarden.simulation.demo_history import Past
from pumpwarden.simulation.wired import Rig
from pumpwarden.station.model import Station
from pumpwarden.station.yamlfile import Document
from pumpwarden_sim.plant import Plant

# Friction shows in the pump's own power. Lost flow could be the meter's fault, and waits hours for proof.
WEAR_FRICTION, MOST_FRICTION = 0.08, 0.25
# Sudden wear is believed after some 500 readings. At this pace that is two minutes, and not eight.
REAL_PERIOD_S = 0.25
SETTLE_S = 3600.0  # For the instruments, or the tank's new level would look like a jump.
DEMAND_PERCENT = (10, 200)
_ACTIONS = ("wear", "mend", "trip", "reset", "cut", "restore", "demand")
_SOUND = {"power_scale": 1.0, "friction": 0.0, "leakage": 0.0, "clogging": 0.0}


def demo_sections(source: Document, model: Station, plc_head_m: float, speed: float) -> dict[str, Any]:
    """What the demo changes in a station's file."""
    period_s = min(model.file.control.period_s, max(REAL_PERIOD_S * speed, REAL_PERIOD_S))
    sections = {"control": (source.data.get("control") or {}) | {"mode": "control", "period_s": period_s}}
    if model.destination.needs_head:
        sections["economics"] = (source.data.get("economics") or {}) | {"baseline_head_m": plc_head_m}
    return sections


def _wear(plant: Plant) -> dict[str, dict[str, float]]:
    return {name: {key: getattr(unit.condition, key) for key in _SOUND} for name, unit in plant.pumps.items()}


class DemoPlant:
    def __init__(self, rig: Rig, agent: Agent) -> None:
        self._rig, self._agent, self._plant = rig, agent, rig.simulator.plant
        self._history_until: float | None = None
        self._linked = True
        self._turn = asyncio.Lock()

    def prepare(self, station: Station, path: Path, days: int, now: float, kind: type[Past] = Past) -> None:
        """Gives a new store its history, and the plant the wear that the store ends with. This blocks."""
        with lock(path), Store(path, station.file.history) as store:
            saved = store.state("demo")
            if saved is None and days and station.in_service and store.state("cycle") is None:
                past = kind(station, self._rig.simulator.demand, days, now)
                batch = past.make()
                saved = {"history_until": now, "wear": _wear(past.plant)}
                if self._plant.tank:
                    self._plant.fill_to(past.plant.tank_level_m)
                    self._rig.simulator.sensors.step(SETTLE_S)
                store.commit(Batch(batch.points, batch.events, {**batch.state, "demo": saved}))
        if saved is not None:
            self._history_until = saved["history_until"]
            for name in saved["wear"].keys() & self._plant.pumps.keys():
                vars(self._plant.pumps[name].condition).update(saved["wear"][name])

    def state(self) -> dict[str, Any]:
        return {
            "history_until": self._history_until,
            "linked": self._linked,
            "demand_percent": round(100 * self._rig.simulator.demand_factor),
            "pumps": [
                {"id": name, "tripped": unit.condition.tripped, "worn": _wear(self._plant)[name] != _SOUND}
                for name, unit in self._plant.pumps.items()
            ],
        }

    async def act(self, action: str, arguments: Mapping[str, Any]) -> str:
        if action not in _ACTIONS:
            raise InputError(f"the demo has no such control ({suggest(action, _ACTIONS)})")
        if action == "demand":
            return self._set_demand(arguments.get("percent"))
        if action in ("cut", "restore"):
            return await self._set_link(action == "restore")
        runner = self._agent.runners[self._plant.file.name]
        name = runner.station.pump(str(arguments.get("pump"))).id
        condition = self._plant.pumps[name].condition
        if action in ("trip", "reset"):
            condition.tripped = action == "trip"
            return f"{'tripped' if condition.tripped else 'reset'} the simulated {name}"
        more = {"friction": min(condition.friction + WEAR_FRICTION, MOST_FRICTION)}
        vars(condition).update(more if action == "wear" else _SOUND)
        saved = {"history_until": self._history_until, "wear": _wear(self._plant)}
        runner.archive.recorder.submit(Batch(state={"demo": saved}))
        return f"{'added wear to' if action == 'wear' else 'mended'} the simulated {name}"

    def _set_demand(self, percent: Any) -> str:
        least, most = DEMAND_PERCENT
        if not isinstance(percent, int | float) or not least <= percent <= most:
            raise InputError(f"percent must be a number from {least} to {most}")
        self._rig.simulator.demand_factor = percent / 100
        return f"set the simulated demand to {percent:g} %"

    async def _set_link(self, linked: bool) -> str:
        async with self._turn:
            if linked != self._linked:
                await (self._rig.front.start() if linked else self._rig.front.stop())
                self._linked = linked
        return f"{'restored' if linked else 'cut'} the link to the simulator"
