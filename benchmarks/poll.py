"""Polling and decoding 50 devices, beside a bare pymodbus loop that makes the same reads."""

import asyncio
import time
from statistics import median, quantiles

import uvloop
from pymodbus.client import AsyncModbusTcpClient

from benchmarks._devices import serving, station_files
from benchmarks._report import table
from pumpwarden.field.field import Field
from tests.support import stations

TURNS, ROUNDS = 150, 5
FLOAT_WORDS = 8
LAYOUTS = {
    "A connection each": {},
    "Five units to a connection": {"units_per_port": 5},
    "A connection each, replies take 5 ms": {"delay_s": 0.005},
}


async def turn(poll, reads, devices):
    """Reads a second, by the clock and by this process's CPU time. The server does the counting."""
    before, began_s, began_cpu_s = reads.value, time.perf_counter(), time.process_time()
    for _ in range(ROUNDS):
        await poll()
    seconds, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
    count = reads.value - before
    assert count == ROUNDS * len(devices)
    return count / seconds, count / cpu_s


async def compare(devices, reads):
    lines = {}
    built = [stations.build(content) for content in station_files(devices)]
    fields = {station.name: Field(station, time.time, lines) for station in built}
    clients = {device.port: AsyncModbusTcpClient("127.0.0.1", port=device.port) for device in devices}
    requests = {port: [(d.registers, d.unit_id) for d in devices if d.port == port] for port in clients}
    for client in clients.values():
        await client.connect()

    async def ours():
        await asyncio.gather(*(field.poll(None) for field in fields.values()))

    async def read(port):
        for count, unit_id in requests[port]:
            await clients[port].read_holding_registers(0, count=count, device_id=unit_id)

    async def read_and_convert(port):
        client = clients[port]
        for count, unit_id in requests[port]:
            words = (await client.read_holding_registers(0, count=count, device_id=unit_id)).registers
            client.convert_from_registers(words[:FLOAT_WORDS], client.DATATYPE.FLOAT32)

    async def bare():
        await asyncio.gather(*map(read, clients))

    async def converting():
        await asyncio.gather(*map(read_and_convert, clients))

    rates = {poll: [] for poll in (ours, bare, converting)}
    await ours()
    for _ in range(TURNS):
        began_s = time.time()
        for poll, its_rates in rates.items():
            its_rates.append(await turn(poll, reads, devices))
        for device in devices:
            readings = fields[device.station].readings
            values = {name: readings[f"{device.owner}.{name}"].value for name in device.types}
            assert device.showed(values, began_s, time.time()) == set(device.types)
    for client in clients.values():
        client.close()
    for field in fields.values():
        await field.close()
    return rates.values()


def cells(ours, bare):
    """Each ratio is of neighbouring turns, which meet much the same load from the rest of the machine."""
    for our_rates, bare_rates in zip(zip(*ours, strict=True), zip(*bare, strict=True), strict=True):
        low, middle, high = quantiles(a / b for a, b in zip(our_rates, bare_rates, strict=True))
        yield f"{median(our_rates):,.0f} / {median(bare_rates):,.0f}"
        yield f"{middle:.2f}× ({low:.2f}–{high:.2f})"


def main():
    rows = []
    for layout, options in LAYOUTS.items():
        with serving(**options) as (devices, reads):
            ours, bare, converting = uvloop.run(compare(devices, reads))
        rows.append([layout, "reads only", *cells(ours, bare)])
        rows.append([layout, "also converts the floats", *cells(ours, converting)])
    headers = ["50 devices", "Bare loop", "Reads/s, Pumpwarden / bare", "Ratio (quartiles)"]
    table([*headers, "Reads per CPU second", "Ratio (quartiles)"], rows)
