"""The simulator's Modbus map, and the part of a station file that describes it."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pumpwarden_sim.simulator import Simulator

PLC_UNIT = 1
FIRST_PUMP_UNIT = 11
FAULT_UNIT = 200
_FORMATS = {"uint16": ">H", "int16": ">h", "float32": ">f", "float64": ">d"}
_SPANS = {"uint16": (0, 65535), "int16": (-32768, 32767)}


class Register(NamedTuple):
    signal: str
    unit_id: int
    table: str
    address: int
    type: str = "uint16"
    scale: float = 1.0

    def words(self, value: float) -> list[int]:
        raw = value / self.scale
        if self.type in _SPANS:
            raw = min(max(round(raw), _SPANS[self.type][0]), _SPANS[self.type][1])
        packed = struct.pack(_FORMATS[self.type], raw)
        return list(struct.unpack(f">{len(packed) // 2}H", packed))


def register_map(simulator: Simulator) -> list[Register]:
    """The PLC is unit 1. Each pump's drive and meter share a unit, from 11 up."""
    registers = [
        Register("plc.permit", PLC_UNIT, "input", 0),
        Register("plc.owner", PLC_UNIT, "input", 1),
        Register("station.flow_m3h", PLC_UNIT, "input", 2, "float32"),
        Register("station.head_m", PLC_UNIT, "input", 4, "float32"),
        Register("station.level_m", PLC_UNIT, "input", 6, "float32"),
        Register("station.critical_head_m", PLC_UNIT, "input", 8, "float32"),
        Register("plc.heartbeat", PLC_UNIT, "input", 10),
        Register("plc.distress", PLC_UNIT, "input", 11),
        Register("station.high_level_float", PLC_UNIT, "input", 12),
        Register("station.tank_level_m", PLC_UNIT, "input", 14, "float32"),
        Register("station.demand_m3h", PLC_UNIT, "input", 16, "float32"),
        Register("station.suction_pressure_kpa", PLC_UNIT, "input", 20, "int16"),
        Register("station.discharge_pressure_kpa", PLC_UNIT, "input", 21, "int16"),
        Register("agent.id", PLC_UNIT, "holding", 0),
        Register("agent.heartbeat", PLC_UNIT, "holding", 1),
    ]
    for index, name in enumerate(simulator.plant.pumps):
        unit_id = FIRST_PUMP_UNIT + index
        registers += [
            Register(f"{name}.run_request", PLC_UNIT, "holding", 10 + 2 * index),
            Register(f"{name}.frequency_request_hz", PLC_UNIT, "holding", 11 + 2 * index, scale=0.01),
            Register(f"{name}.running", unit_id, "input", 0),
            Register(f"{name}.fault", unit_id, "input", 1),
            Register(f"{name}.remote", unit_id, "input", 2),
            Register(f"{name}.frequency_hz", unit_id, "input", 3, scale=0.01),
            Register(f"{name}.power_kw", unit_id, "input", 4, "float32"),
            Register(f"{name}.energy_kwh", unit_id, "input", 6, "float64"),
            Register(f"{name}.flow_m3h", unit_id, "input", 10, "float32"),
            Register(f"{name}.level_m", unit_id, "input", 12, "float32"),
        ]
    present = simulator.read().keys() | simulator.plc.requests.keys()
    return [register for register in registers if register.signal in present]


class Switch(NamedTuple):
    """A holding register of the fault unit."""

    get: Callable[[], float]
    set: Callable[[Any], None]
    scale: float = 1.0


def fault_switches(simulator: Simulator) -> dict[int, Switch]:
    def switch(owner: object, name: str, scale: float = 1.0) -> Switch:
        return Switch(partial(getattr, owner, name), partial(setattr, owner, name), scale)

    stuck = simulator.sensors.frozen
    main = {"station.head_m", "station.discharge_pressure_kpa"}
    if simulator.plant.stores:
        main = {"station.tank_level_m" if simulator.plant.tank else "station.level_m"}
    switches = {
        0: switch(simulator, "demand_factor", 0.01),
        1: switch(simulator.plant, "burst_m3h"),
        2: switch(simulator.plc, "key_switch"),
        3: switch(simulator.plc, "stopped"),
        4: Switch(lambda: bool(stuck & main), lambda on: stuck.update(main) if on else stuck.clear()),
    }
    for index, unit in enumerate(simulator.plant.pumps.values()):
        shares = [
            switch(unit.condition, name, 0.001) for name in ("leakage", "friction", "clogging", "valve_leak")
        ]
        flags = [switch(unit.condition, name) for name in ("dry", "tripped", "fails_to_start", "local")]
        switches |= dict(enumerate(shares + flags, start=10 * (index + 1)))
    return switches


def modbus_wiring(simulator: Simulator, link: dict[str, Any]) -> dict[str, Any]:
    """The `devices` and `signals` of a station file, for an agent that reaches the simulator over `link`."""
    names = {PLC_UNIT: "plc"} | {
        FIRST_PUMP_UNIT + at: f"{name} drive" for at, name in enumerate(simulator.plant.pumps)
    }
    signals = {}
    for register in register_map(simulator):
        signal: dict[str, Any] = {
            "device": names[register.unit_id],
            "table": register.table,
            "address": register.address,
        }
        signal |= {"type": register.type} if register.type != "uint16" else {}
        signals[register.signal] = signal | ({"scale": register.scale} if register.scale != 1 else {})
    return {
        "devices": {name: link | {"unit_id": unit, "max_gap": 8} for unit, name in names.items()},
        "signals": signals,
    }
