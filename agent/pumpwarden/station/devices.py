"""The station file's devices, and where on them each signal is found."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pumpwarden.station.base import FaultAt, Name, NonNegative, Number, Positive, Section
from pumpwarden.station.drives import Address, Integer, Label, Requirement, Sequence
from pumpwarden.station.opcua import OpcUaKeys, check_member, check_node
from pumpwarden.station.pumps import Range

Table = Literal["holding", "input", "coil", "discrete"]
WrittenType = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]
DataType = Literal[
    WrittenType,
    "uint48",
    "int48",
    "bcd16",
    "bcd32",
    "bcd48",
    "bcd64",
    "mod10000_32",
    "mod10000_48",
    "mod10000_64",
]
Protocol = Literal[
    "modbus_tcp",
    "modbus_udp",
    "modbus_rtu",
    "modbus_rtu_over_tcp",
    "modbus_rtu_over_udp",
    "modbus_ascii",
    "modbus_ascii_over_tcp",
    "opcua",
]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]


def _quotient(value: Any) -> Any:
    """A transformer's plate says 200/5."""
    if not isinstance(value, str) or "/" not in value.replace(":", "/"):
        return value
    try:
        primary, secondary = map(float, value.replace(":", "/").split("/"))
        return primary / secondary
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{value[:60]!r} is not a ratio (write it like 200/5, or 40)") from None


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Ratio = Annotated[Positive, BeforeValidator(_quotient, json_schema_input_type=float | str)]
Patterns = Annotated[tuple[Integer, ...], BeforeValidator(_listed, json_schema_input_type=int | list[int])]

_NETWORK_KEYS = ("host", "port")
_SERIAL_KEYS = ("serial_port", "baud", "parity", "stop_bits", "data_bits")
_PROFILE_KEYS = ("pump", "omit", "full_scale_hz")
_REGISTER_KEYS = ("address", "table", "type", "order", "sequence", "scale_address")
_WORD_KEYS = ("type", "order", "bit", "mask", "value", "sequence")
_UNSUPPORTED = {
    "enron|daniel": "Enron Modbus, with 32 bits in a register, is not supported; set the device to plain Modbus",
    "listen|dial|server|slave": "a modem that dials in is not supported; let the agent reach it through a VPN",
}


class Quirks(Section):
    """What a Modbus device needs, whichever way it is reached. A profile may give these too."""

    connect_pause_s: Annotated[NonNegative, Field(le=60)] = Field(0.0, description="Silence after connecting")
    max_gap: Annotated[int, Field(ge=0, le=120)] = Field(0, description="Unmapped registers a read may span")
    max_registers: Annotated[int, Field(ge=4, le=125)] = 120
    request_pause_s: Annotated[NonNegative, Field(le=5)] = Field(
        0.0, description="Silence before each request"
    )
    always_function_16: bool = Field(False, description="For devices that ignore function 6")
    always_function_15: bool = Field(False, description="For devices that ignore function 5")
    requires: tuple[Requirement, ...] = ()


_MODBUS_KEYS = ("unit_id", "profile", "bus_timeout_s", *Quirks.model_fields)


class DeviceSpec(OpcUaKeys, Quirks):
    protocol: Protocol = "modbus_tcp"
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    serial_port: str | None = None
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Annotated[int, Field(ge=1, le=2)] = 1
    data_bits: Annotated[int, Field(ge=7, le=8)] = Field(
        8, description="Modbus ASCII has 7, with even parity"
    )
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    timeout_s: Annotated[Positive, Field(le=60)] = 0.5
    profile: str | None = Field(None, description="A name from `pumpwarden profiles`, or a path to your own")
    pump: Name | None = Field(None, description="Whose signals the profile gives; the station's by default")
    omit: tuple[str, ...] = Field((), description="Signals of the profile to leave out")
    full_scale_hz: Positive | None = Field(None, description="The frequency that the drive calls 100 %")
    bus_timeout_s: Annotated[Positive, Field(le=60)] | None = Field(
        None, description="The drive's own bus time-out. Declaring it lets the agent command the drive itself"
    )

    @property
    def endpoint(self) -> str:
        """Devices with the same endpoint share one connection."""
        return self.url if self.protocol == "opcua" else self.serial_port or f"{self.host}:{self.port}"

    @model_validator(mode="before")
    @classmethod
    def _by_protocol(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for words, refusal in _UNSUPPORTED.items():
            if re.search(words, str(data.get("protocol")), re.IGNORECASE):
                raise FaultAt(("protocol",), refusal)
            for key in data.keys() - cls.model_fields.keys():
                if re.match(words.partition("|server")[0], str(key)):
                    raise FaultAt((key,), refusal)
        return {"data_bits": 7, "parity": "even"} | data if data.get("protocol") == "modbus_ascii" else data

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        serial = self.protocol in ("modbus_rtu", "modbus_ascii")
        if self.data_bits == 7 and self.protocol == "modbus_rtu":
            raise FaultAt(("data_bits",), "RTU has 8; remove it, or set protocol: modbus_ascii")
        unused = [*OpcUaKeys.model_fields, *(_NETWORK_KEYS if serial else _SERIAL_KEYS)]
        if self.protocol == "opcua":
            unused = [*_NETWORK_KEYS, *_SERIAL_KEYS, *_MODBUS_KEYS]
            self.check_opcua()
        self.refuse(unused, f"{self.protocol} does not use it; remove it or change the protocol")
        if not self.profile:
            self.refuse(_PROFILE_KEYS, "it is used only with a profile; add one or remove it")
        if serial and self.serial_port is None:
            raise ValueError("serial_port is missing; add it, such as /dev/ttyUSB0")
        if self.unit_id == 0 and self.protocol not in ("modbus_tcp", "modbus_udp"):
            raise FaultAt(("unit_id",), "0 is the broadcast address, which every unit on the line obeys")
        return self


class Place(Section):
    """Where on a device a signal is. Its value is (raw · scale + offset), in `unit`."""

    label: Label | None = None
    address: Address = Field(0, description="As on the wire, from 0")
    node: Annotated[str, AfterValidator(check_node)] | None = Field(None, description="For OPC UA")
    member: Annotated[str, AfterValidator(check_member)] | None = Field(
        None, description="Of a node's array or structure, such as 3, Speed or Pumps[0].Speed"
    )
    table: Table = "holding"
    type: DataType = "uint16"
    order: Order = "ABCD"
    bit: Annotated[int, Field(ge=0, le=63)] | None = None
    mask: Annotated[Integer, Field(ge=1)] | None = Field(None, description="The bits that count")
    value: Patterns | None = Field(None, description="What those bits are when the signal is true")
    invert: bool = False
    scale: Number = 1.0
    offset: Number = 0.0
    raw_span: Range | None = Field(None, description="The counts at 4 and at 20 mA")
    span: tuple[Number, Number] | None = Field(None, description="The instrument's values there, in `unit`")
    scale_address: Address | None = Field(None, description="Of a register that holds the power of ten")
    unit: str | None = None
    full_scale: Positive | None = Field(None, description="100 %, in the unit of the signal's name")
    nominal_rpm: Positive | None = Field(None, description="What the device shows at nominal frequency")
    ct_ratio: Ratio = Field(1.0, description="Of a current transformer that the device does not allow for")
    vt_ratio: Ratio = Field(1.0, description="Likewise, of a voltage transformer")
    measured_at: Literal["supply", "motor", "shaft"] = Field("supply", description="For a pump's power")
    range: Range | None = Field(None, description="Plausible values, in the unit of the signal's name")
    frozen_s: Positive | None = Field(None, description="Time without any change that counts as frozen")
    no_value: Patterns | None = Field(None, description="Raw patterns that mean no value")
    sequence: Sequence | None = Field(None, description="Makes a run request a drive's control word")
    at_hand_back: Number | None = Field(None, description="Written once when the PLC has control again")
    caution: str | None = Field(
        None, description="`check` warns of this. A profile gives such a signal only for control"
    )

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def registers(self) -> int:
        return 1 if self.is_bit else int(self.type[-2:]) // 16

    @property
    def picks_bits(self) -> bool:
        return not (self.bit is None and self.mask is None and self.value is None)

    @property
    def scale_and_offset(self) -> tuple[float, float]:
        if self.raw_span is None or self.span is None:
            return self.scale, self.offset
        scale = (self.span[1] - self.span[0]) / (self.raw_span[1] - self.raw_span[0])
        return scale, self.span[0] - scale * self.raw_span[0]

    @model_validator(mode="before")
    @classmethod
    def _signed_counts(cls, data: Any) -> Any:
        """Just under 4 mA, counts that begin at 0 are negative."""
        with suppress(TypeError, KeyError, ValueError):
            if "address" in data and max(map(float, data["raw_span"])) < 0x8000:
                return {"type": "int16"} | data
        return data

    def _check_scaling(self) -> None:
        if (self.raw_span is None) != (self.span is None):
            raise ValueError("give both raw_span, the counts at 4 and 20 mA, and span, the values there")
        if self.span:
            self.refuse(
                ("scale", "offset", "scale_address"), "span and raw_span give the scale already; remove it"
            )
        if abs(self.scale_and_offset[0]) < 1e-300 and self.span:
            raise FaultAt(("span",), "its two ends are the same")
        if self.scale_address is not None and (
            self.is_bit or self.picks_bits or 0 <= self.scale_address - self.address < self.registers
        ):
            raise FaultAt(("scale_address",), "it needs a whole number, and a register of its own")
        if self.type.startswith("mod") and "order" not in self.model_fields_set:
            raise FaultAt(("type",), "add order: CDAB where the lowest four digits come first, or else ABCD")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_scaling()
        if self.member is not None and self.node is None:
            raise FaultAt(("member",), "it belongs to a node of OPC UA; remove it")
        if (self.node is None) == ("address" not in self.model_fields_set):
            raise ValueError("give either address (Modbus) or node (OPC UA)")
        if self.node:
            self.refuse(_REGISTER_KEYS, "a node has no registers; remove it")
        if self.is_bit:
            self.refuse(_WORD_KEYS, f"a {self.table} is a single bit; remove it")
        if self.scale == 0:
            raise FaultAt(("scale",), "a scale of 0 would turn every reading into the offset")
        if self.address + self.registers > 65536:
            raise FaultAt(("address",), f"a {self.type} does not fit at this address")
        self._check_bits(64 if self.node else 16 * self.registers)
        return self

    def _check_bits(self, width: int) -> None:
        if self.bit is not None and ("int" not in self.type or self.bit >= width):
            raise FaultAt(("bit",), f"a {self.type} has no bit {self.bit}; bits count from 0")
        if self.bit is not None and (self.mask is not None or self.value is not None):
            raise FaultAt(("bit",), "give either bit, or mask and value")
        if self.mask is not None and ("int" not in self.type or self.mask >> width):
            raise FaultAt(("mask",), f"a {self.type} does not have these bits")
        if self.value == () or any(value & ~(self.mask or -1) for value in self.value or ()):
            raise FaultAt(("value",), "it could never match; give a value whose bits are all in the mask")
        for pattern in self.no_value or ():
            if not -(1 << width - 1) <= pattern < 1 << width:
                raise FaultAt(("no_value",), f"{pattern} does not fit a {self.type}")


class SignalSpec(Place):
    device: str
