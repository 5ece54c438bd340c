"""Checks that the signals of a station file fit its devices, and suffice for its mode."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations
from typing import get_args

from pumpwarden.errors import suggest
from pumpwarden.station.base import FaultAt, Location
from pumpwarden.station.devices import DeviceSpec, Place, SignalSpec, WrittenType
from pumpwarden.station.opcua import OpcUaKeys
from pumpwarden.station.schema import StationFile
from pumpwarden.station.signals import HANDSHAKE, SignalKind, signal_kinds
from pumpwarden.tables.units import UNITS, relative_unit, unit_factor

# A drive must ride out this many missed cycles, on top of the pause in writes that a passing fault causes.
MISSED_CYCLES = 3
WRITE_PAUSE_S = 3.0

_LINE_KEYS = ("protocol", "baud", "parity", "stop_bits", "data_bits", *OpcUaKeys.model_fields)
_TRANSFORMED = {"ct_ratio": ("current", "power", "energy"), "vt_ratio": ("voltage", "power", "energy")}


def check_wiring(file: StationFile) -> None:
    kinds = signal_kinds(pump.id for pump in file.pumps)
    for name, signal in file.signals.items():
        if signal.device not in file.devices:
            remedy = suggest(signal.device, file.devices)
            raise FaultAt(("signals", name, "device"), f"{signal.device!r} is not defined ({remedy})")
        device = file.devices[signal.device]
        if (signal.node is None) == (device.protocol == "opcua"):
            needs = "an address" if signal.node else "a node"
            raise FaultAt(("signals", name), f"{signal.device} speaks {device.protocol}; give {needs}")
        check_place(("signals", name), signal, kinds[name])
        _check_full_scale(file, name, signal)
        if kinds[name].written:
            _check_commanded(file, name, signal, device)
    for (first, one), (second, other) in combinations(file.signals.items(), 2):
        if (kinds[first].written or kinds[second].written) and _overlap(file, one, other):
            raise FaultAt(("signals", second), f"it shares an address with {first}, and one is written")
    _check_lines(file)
    # A file without devices is for offline commands and the simulator, which brings its own signals.
    if (
        file.control.mode == "control"
        and file.devices
        and (missing := missing_for_control(file, file.signals))
    ):
        raise FaultAt(("control", "mode"), f"control needs these signals too: {', '.join(missing)}")


def _check_lines(file: StationFile) -> None:
    for (first, one), (second, other) in combinations(file.devices.items(), 2):
        differing = (key for key in _LINE_KEYS if getattr(one, key) != getattr(other, key))
        if one.endpoint == other.endpoint and (key := next(differing, None)):
            raise FaultAt(("devices", second, key), f"{first} shares {one.endpoint}, so both need the same")


def missing_for_control(file: StationFile, signals: Collection[str]) -> list[str]:
    needed = list(HANDSHAKE)
    if file.system.tank:
        needed.append("station.tank_level_m")
    elif not file.parts[1].needs_head:
        needed.append("station.level_m")
    elif not any(name.endswith((".head_m", ".discharge_pressure_kpa")) for name in signals):
        needed.append("station.head_m")
    if file.control.discharge_pressure_kpa:
        needed.append("station.discharge_pressure_kpa")
    if file.control.target == "critical_point":
        needed.append("station.critical_head_m")
    for pump in file.pumps:
        if pump.in_service:
            names = ["running", "remote", "run_request"]
            names += ["frequency_hz", "frequency_request_hz"] if pump.drive == "variable" else []
            needed += [f"{pump.id}.{name}" for name in names]
    return [name for name in needed if name not in signals]


def check_place(at: Location, place: Place, kind: SignalKind) -> None:
    """Whether the keys suit the signal, whose name ends `at`."""
    _check_unit(at, place, kind)
    if kind.written and place.table in ("input", "discrete"):
        raise FaultAt((*at, "table"), "this table cannot be written; use holding or coil")
    if kind.written and place.picks_bits:
        raise FaultAt(
            (*at, "bit"),
            "one bit of a register cannot be written safely, since its other bits are the PLC's; use a coil",
        )
    if kind.written and (
        place.member or place.scale_address is not None or place.type not in get_args(WrittenType)
    ):
        raise FaultAt(at, "only a whole node, or a plain number with a fixed scale, can be written")
    if place.at_hand_back is not None and not (kind.written and kind.quantity):
        raise FaultAt((*at, "at_hand_back"), "it applies only to a frequency request; remove it")
    if not kind.flag and (place.bit is not None or place.value or place.is_bit or place.invert):
        raise FaultAt(at, "this signal is a number, not a bit")
    if not kind.flag and place.mask and "0" in f"{place.mask:b}".strip("0"):
        raise FaultAt((*at, "mask"), "a number's bits must stand together, such as 0xFF00 for the high byte")
    if kind.flag:
        scaling = ("scale", "offset", "span", "scale_address")
        place.refuse(scaling, "this signal is true or false; use bit, or mask and value", at)
    for key, quantities in _TRANSFORMED.items():
        if kind.quantity not in quantities:
            place.refuse([key], f"it applies only to {', '.join(quantities)}; remove it", at)
    if kind.quantity != "power" or str(at[-1]).startswith("station."):
        place.refuse(["measured_at"], "it applies only to a pump's power; remove it", at)
    if place.sequence and not (kind.written and kind.flag and place.type == "uint16" and not place.invert):
        raise FaultAt((*at, "sequence"), "it belongs on a run_request that is a plain uint16")


def _check_unit(at: Location, place: Place, kind: SignalKind) -> None:
    relative = relative_unit(place.unit)
    fits = not kind.flag if relative == "%" else relative == "rpm" and kind.quantity == "frequency"
    if place.unit is not None and not (fits or (kind.quantity and unit_factor(kind.quantity, place.unit))):
        others = ["%", "rpm"] if kind.quantity == "frequency" else ["%"]
        remedy = suggest(place.unit, [*UNITS[kind.quantity], *others]) if kind.quantity else "remove it"
        raise FaultAt((*at, "unit"), f"{place.unit!r} is no unit of this signal ({remedy})")
    for key, unit in (("full_scale", "%"), ("nominal_rpm", "rpm")):
        if getattr(place, key) is not None and relative != unit:
            raise FaultAt((*at, key), f"it is used only with unit: '{unit}'; add that or remove it")


def nominal_rpm(file: StationFile, name: str, signal: SignalSpec) -> float | None:
    """The signal's own, or else the data sheet's."""
    pump = next(pump for pump in file.pumps if pump.id == name.rpartition(".")[0])
    return signal.nominal_rpm or file.pump_models[pump.model].nominal_speed_rpm


def _check_full_scale(file: StationFile, name: str, signal: SignalSpec) -> None:
    at, relative = ("signals", name, "unit"), relative_unit(signal.unit)
    if relative == "%" and signal.full_scale is None:
        raise FaultAt(at, "% of what? Add full_scale, in the unit of the signal's name")
    if relative == "rpm" and nominal_rpm(file, name, signal) is None:
        raise FaultAt(at, f"add nominal_rpm, the speed at {file.nominal_frequency_hz:g} Hz")


def _check_commanded(file: StationFile, name: str, signal: SignalSpec, device: DeviceSpec) -> None:
    """No PLC stands between the agent and a drive, so the drive itself must notice a dead agent."""
    if device.bus_timeout_s is None:
        if signal.sequence or device.profile:
            raise FaultAt(
                ("signals", name),
                f"{signal.device} gives readings only; send this to the PLC, or declare its bus_timeout_s",
            )
        return
    least_s = MISSED_CYCLES * file.control.period_s + WRITE_PAUSE_S
    if device.bus_timeout_s < least_s:
        raise FaultAt(
            ("devices", signal.device, "bus_timeout_s"),
            f"at a period of {file.control.period_s:g} s, a passing fault would trip the drive; "
            f"set at least {least_s:g} s, in the drive and here",
        )


def _overlap(file: StationFile, one: SignalSpec, other: SignalSpec) -> bool:
    first, second = file.devices[one.device], file.devices[other.device]
    if (first.endpoint, first.unit_id) != (second.endpoint, second.unit_id):
        return False
    if one.node or other.node:
        return one.node == other.node
    return (
        one.table == other.table
        and one.address < other.address + other.registers
        and other.address < one.address + one.registers
    )
