"""The simulator as Modbus devices, over TCP, RTU over TCP, or a serial line."""

from __future__ import annotations

from functools import partial
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pumpwarden.errors import InputError
from pumpwarden_sim.live import LiveSimulator
from pumpwarden_sim.registers import FAULT_UNIT, fault_switches, modbus_wiring, register_map

TABLE_SIZE = 140
_TABLES = {3: "holding", 6: "holding", 16: "holding", 4: "input"}


class ModbusFront:
    """`link` is a device entry of the station file, without its unit. Port 0 picks a free one."""

    def __init__(self, live: LiveSimulator, link: dict[str, Any]) -> None:
        self._live, self.link = live, dict(link)
        self._registers = register_map(live.simulator)
        self._switches = fault_switches(live.simulator)
        self._server: ModbusBaseServer | None = None

    def wiring(self) -> dict[str, Any]:
        return modbus_wiring(self._live.simulator, self.link)

    async def start(self) -> None:
        units = sorted({register.unit_id for register in self._registers} | {FAULT_UNIT})
        devices = [SimDevice(unit, _tables(), action=partial(self._access, unit)) for unit in units]
        link = self.link
        if link["protocol"] == "modbus_rtu":
            self._server = ModbusSerialServer(devices, port=link["serial_port"], baudrate=link["baud"])
        else:
            framer = FramerType.SOCKET if link["protocol"] == "modbus_tcp" else FramerType.RTU
            self._server = ModbusTcpServer(devices, framer=framer, address=(link["host"], link["port"]))
        try:
            await self._server.serve_forever(background=True)
        except RuntimeError:
            place = link.get("serial_port") or f"{link['host']}:{link['port']}"
            raise InputError(f"the simulator cannot listen on {place}; choose another with --port") from None
        if "port" in link:
            link["port"] = self._server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]

    async def stop(self) -> None:
        """Drops every connection too, like a pulled cable. The plant goes on."""
        if self._server is not None:
            await self._server.shutdown()
            self._server = None

    async def _access(
        self,
        unit_id: int,
        function: int,
        _start: int,
        address: int,
        _count: int,
        table: list[int],
        written: Any,
    ) -> ExcCodes | None:
        if function not in _TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        if unit_id == FAULT_UNIT:
            return self._access_faults(address, table, written)
        plc = self._live.simulator.plc
        registers = {
            r.address: r for r in self._registers if (r.unit_id, r.table) == (unit_id, _TABLES[function])
        }
        for register in registers.values():
            words = register.words(
                (plc.requests if register.table == "holding" else self._live.values)[register.signal]
            )
            table[register.address : register.address + len(words)] = words
        if any(at not in registers for at, _ in enumerate(written or (), start=address)):
            return ExcCodes.ILLEGAL_ADDRESS
        for at, word in enumerate(written or (), start=address):
            plc.write(registers[at].signal, word * registers[at].scale)
        return None

    def _access_faults(self, address: int, table: list[int], written: Any) -> ExcCodes | None:
        for at, word in enumerate(written or (), start=address):
            if at not in self._switches:
                return ExcCodes.ILLEGAL_ADDRESS
            self._switches[at].set(word * self._switches[at].scale)
        for at, switch in self._switches.items():
            table[at] = min(round(switch.get() / switch.scale), 65535)
        return None


def _tables() -> tuple[list[SimData], list[SimData], list[SimData], list[SimData]]:
    bits = partial(SimData, 0, values=False, datatype=DataType.BITS)
    words = partial(SimData, 0, TABLE_SIZE, 0, DataType.REGISTERS)
    return [bits()], [bits()], [words()], [words()]
