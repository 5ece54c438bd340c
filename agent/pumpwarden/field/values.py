"""From a device's number to a signal's value, and back. Units are converted here and nowhere else."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pumpwarden.station.devices import SignalSpec
from pumpwarden.station.model import Pump, Station
from pumpwarden.station.signals import Quality, SignalKind, signal_kinds
from pumpwarden.station.wiring import nominal_rpm
from pumpwarden.tables.units import relative_unit, unit_factor

# No instrument reports so small a number. It is what a float looks like with its words the wrong way round.
DENORMAL = 1e-20
SOUND_LOOP_MA = (3.6, 21.0)  # NAMUR NE 43.


class WriteError(Exception):
    """A command did not reach its device, or was refused by it."""


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal on one device."""

    name: str
    spec: SignalSpec
    kind: SignalKind
    factor: float
    pump: Pump | None = None
    read_back: bool = False
    _terms: tuple[bool, float, float, bool, bool, bool] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        # Every value of every poll needs these, and a pydantic model is slow to give its attributes.
        spec = self.spec
        terms = (
            self.kind.flag,
            *spec.scale_and_offset,
            spec.picks_bits,
            spec.measured_at == "supply",
            bool(spec.raw_span),
        )
        object.__setattr__(self, "_terms", terms)

    @property
    def polled(self) -> bool:
        return self.read_back or not self.kind.written

    def value(self, raw: float) -> tuple[float | None, Quality]:
        spec, (flag, scale, offset, picks_bits, at_supply, spanned) = self.spec, self._terms
        if not math.isfinite(raw):
            return None, "no_value"
        if flag:
            if spec.bit is not None:
                raw = int(raw) >> spec.bit & 1
            elif picks_bits:
                picked = raw if spec.mask is None else int(raw) & spec.mask
                raw = picked != 0 if spec.value is None else picked in spec.value
            elif raw not in (0, 1):  # A whole status word, read without its bit, must not pass for "true".
                return raw, "out_of_range"
            return float(bool(raw) != spec.invert), "good"
        if picks_bits:
            raw = _field(int(raw), spec.mask or 1, signed=spec.type.startswith("int"))
        value = (raw * scale + offset) * self.factor
        if spanned and not SOUND_LOOP_MA[0] <= (self.loop_ma(value) or 0.0) <= SOUND_LOOP_MA[1]:
            return value, "out_of_range"
        if self.kind.quantity is None and 1 < abs(value) <= 2 and self.name.endswith(".power_factor"):
            value = math.copysign(2, value) - value  # A four-quadrant meter counts a leading one on from 1.
        if not math.isfinite(value):
            return None, "out_of_range"
        if not at_supply and self.pump is not None:
            value = _supply_kw(self.pump, value, spec.measured_at)
        return value, "out_of_range" if 0 < abs(raw) < DENORMAL else "good"

    def raw(self, value: float) -> float:
        if self.kind.flag:
            return float(bool(value) != self.spec.invert)
        scale, offset = self.spec.scale_and_offset
        return (value / self.factor - offset) / scale

    def loop_ma(self, value: float) -> float | None:
        """The current of a 4–20 mA input."""
        span = self.spec.raw_span
        return None if span is None else round(4 + 16 * (self.raw(value) - span[0]) / (span[1] - span[0]), 6)


def _field(word: int, mask: int, signed: bool) -> int:
    """The number in some bits of a word."""
    lowest = mask & -mask
    number, count = (word & mask) // lowest, mask // lowest + 1
    return number - count if signed and number >= count // 2 else number


def _supply_kw(pump: Pump, power_kw: float, measured_at: str) -> float:
    """A drive reports what it gives the motor, or its estimate of the shaft's power, not what it draws."""
    rated_kw = pump.spec.motor_kw
    load = min(max(power_kw / rated_kw, 0.0), 2.0)
    if measured_at == "shaft":
        return power_kw / pump.drive_efficiency(load * rated_kw)
    return power_kw / pump.converter_efficiency(load * pump.motor_efficiency(load))


def _factor(station: Station, name: str, spec: SignalSpec, kind: SignalKind) -> float:
    factor = unit_factor(kind.quantity, spec.unit) if kind.quantity and spec.unit else None
    if spec.full_scale is not None:
        factor = spec.full_scale / 100
    elif relative_unit(spec.unit) == "rpm" and (rpm := nominal_rpm(station.file, name, spec)):
        factor = station.file.nominal_frequency_hz / rpm
    return (factor or 1.0) * spec.ct_ratio * spec.vt_ratio


def channels(station: Station) -> list[Channel]:
    kinds = signal_kinds(station.by_id)
    found = []
    for name, spec in station.file.signals.items():
        pump = station.by_id.get(name.rpartition(".")[0])
        # A PLC's own starts and stops show in its run requests before they show at the pump.
        read_back = (
            station.file.control.mode == "control" and name.endswith(".run_request") and not spec.sequence
        )
        found.append(
            Channel(name, spec, kinds[name], _factor(station, name, spec, kinds[name]), pump, read_back)
        )
    return found
