"""Reads every signal of a station once, for commissioning. Nothing here can write."""

from __future__ import annotations

import asyncio
import math
import time
from typing import NamedTuple

from pumpwarden.field.field import Field, Lines
from pumpwarden.field.link import Link, Trace
from pumpwarden.field.modbus.connection import LineDown, NoAnswer
from pumpwarden.field.modbus.drive import unmet_requirement
from pumpwarden.field.probe_search import Suggestion, looks_scrambled, reversed_sign, search
from pumpwarden.field.values import Channel, channels
from pumpwarden.sensing.measure import measure
from pumpwarden.sensing.physics import Check, physics_checks
from pumpwarden.sensing.ranges import Range, plausible_ranges
from pumpwarden.station.model import Station
from pumpwarden.station.signals import Quality, Reading, Snapshot
from pumpwarden.tables.units import UNITS

PERIOD_MARGIN = 1.25  # For writes, and for a reply that comes late.


class Probed(NamedTuple):
    """`value` is in `unit`, which is that of the signal's name."""

    signal: str
    device: str
    place: str
    label: str | None
    raw: str | None
    value: float | None
    unit: str | None
    quality: Quality
    latency_s: float | None
    problem: str | None
    suggestions: list[Suggestion]


class Report(NamedTuple):
    signals: list[Probed]
    not_read: list[str]
    outages: dict[str, str]
    checks: list[Check]

    @property
    def ok(self) -> bool:
        doubts = [signal.problem for signal in self.signals] + [check.ok is False for check in self.checks]
        return not any(doubts)


async def probe(station: Station) -> Report:
    lines: Lines = {}
    field = Field(station, time.time, lines)
    try:
        for link in field.links:
            link.traces = {}
        await field.poll(None)
        periods = await asyncio.gather(
            *(_period_check(station, link) for link in field.links if link.readings)
        )
        traces = {name: trace for link in field.links for name, trace in (link.traces or {}).items()}
        ranges, readings, outages = plausible_ranges(station), field.readings, field.outages
        signals = []
        for channel in channels(station):
            if not channel.kind.written:
                name, device = channel.name, station.file.devices[channel.spec.device]
                cause = outages.get(channel.spec.device) or outages.get(device.endpoint)
                probed = _judge(
                    channel, readings[name], traces.get(name, Trace("", 0.0, cause)), ranges[name]
                )
                if probed.problem and (reversal := reversed_sign(channel, probed.value, ranges[name])):
                    probed.suggestions.append(reversal)
                elif (
                    probed.problem
                    and probed.quality != "no_link"
                    and device.endpoint in lines
                    and not channel.spec.raw_span
                ):
                    probed.suggestions.extend(
                        await search(lines[device.endpoint], device, channel, ranges[name])
                    )
                signals.append(probed)
        checks = [*filter(None, periods), *await _write_checks(station, lines)]
    finally:
        await field.close()
    now = time.time()
    judged = {each.signal: Reading(each.value, each.quality, now) for each in signals}
    checks += physics_checks(station, measure(station, Snapshot(now, 0.0, judged)))
    return Report(signals, [name for name in station.file.signals if name not in judged], outages, checks)


def _judge(channel: Channel, reading: Reading, trace: Trace, plausible: Range) -> Probed:
    spec, (low, high), (value, quality, _) = channel.spec, plausible, reading
    problem = trace.fault
    if quality == "good" and value is not None and not low <= value <= high:
        quality, problem = "out_of_range", f"it should lie between {low:.4g} and {high:.4g}"
    elif quality == "out_of_range" and value is not None and (loop_ma := channel.loop_ma(value)) is not None:
        problem = f"that is {loop_ma:.1f} mA, so the loop is broken or its transmitter has failed"
    elif quality == "out_of_range" and channel.kind.flag:
        problem = "it is neither 0 nor 1; if this is a status word, add bit, or mask and value"
    elif value is not None and looks_scrambled(channel, value):
        problem = "so small a number is what a float looks like with its bytes in the wrong order"
    elif quality != "good" and not problem:
        problem = "the device says that it has no value" if quality == "no_value" else f"it is {quality}"
        if quality == "no_value" and spec.scale_address is not None:
            problem += ", or the register at scale_address holds no power of ten from −10 to 10"
        elif quality == "no_value" and spec.type.startswith(("bcd", "mod")):
            problem += f", or these registers are no {spec.type}"
    return Probed(
        signal=channel.name,
        device=spec.device,
        place=" ".join(filter(None, (spec.node, spec.member))) or f"{spec.table} {spec.address}",
        label=spec.label,
        raw=trace.raw or None,
        value=value,
        unit=next(iter(UNITS[channel.kind.quantity])) if channel.kind.quantity else None,
        quality=quality,
        latency_s=None if quality == "no_link" else trace.latency_s,
        problem=problem,
        suggestions=[],
    )


async def _period_check(station: Station, link: Link) -> Check | None:
    """From a second round, in which nothing has to be connected or found out."""
    if any(reading.quality == "no_link" for reading in link.readings.values()):
        return None
    began, period_s = time.monotonic(), station.file.control.period_s
    await link.poll(lambda: None)
    taken_s = time.monotonic() - began
    endpoint = station.file.devices[station.file.signals[next(iter(link.readings))].device].endpoint
    least_s = math.ceil(10 * PERIOD_MARGIN * taken_s) / 10
    facts = f"a round of reads takes {taken_s:.2f} s, so it can keep a period of {least_s:g} s"
    remedy = f", and control.period_s is {period_s:g}; raise that, or join reads with max_gap" * (
        least_s > period_s
    )
    return Check(f"period of {endpoint}", least_s <= period_s, facts + remedy)


async def _write_checks(station: Station, lines: Lines) -> list[Check]:
    """What would stop a write to a drive that is commanded directly."""
    checks = []
    for name, device in station.file.devices.items():
        if device.requires and device.bus_timeout_s is not None and device.endpoint in lines:
            try:
                obstacle = await unmet_requirement(lines[device.endpoint], device, device.requires)
            except (NoAnswer, LineDown) as error:
                checks.append(Check(f"{name} settings", None, str(error)))
            else:
                checks.append(Check(f"{name} settings", obstacle is None, obstacle or "they allow commands"))
    return checks
