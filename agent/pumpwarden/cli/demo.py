"""The `demo` and `sim` commands."""

from __future__ import annotations

import asyncio
import re
import tempfile
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import write_new
from pumpwarden.cli.output import say, warn
from pumpwarden.cli.service import serve
from pumpwarden.errors import InputError
from pumpwarden.runtime.datadir import store_path

if TYPE_CHECKING:
    from pumpwarden.station.model import Station
    from pumpwarden.tables import Demand

EXAMPLE = Path("town-35k")
Protocol = Literal["modbus_tcp", "modbus_rtu_over_tcp", "opcua"]
_TITLES = {"modbus_tcp": "Modbus TCP", "modbus_rtu_over_tcp": "Modbus RTU over TCP", "opcua": "OPC UA"}


def _demand(station: Station, path: Path | None, table: opt.DemandFlags) -> Demand | None:
    demand = table.read(station, path) if path else None
    warn(demand.notes.lines() if demand else [])
    return demand


@opt.reads_tables
def demo(
    station: opt.StationArg = EXAMPLE,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Port of the page: 8080 if it is free, or else any.")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the history here; by default it is thrown away.")
    ] = None,
    demand: opt.DemandFile = None,
    speed: opt.Speed = 1.0,
    history_days: Annotated[
        int, typer.Option(min=0, max=120, help="Days of simulated history to open with.")
    ] = 42,
    protocol: Annotated[Protocol, typer.Option(help="How the agent reaches the plant.")] = "modbus_tcp",
    influxdb: Annotated[str | None, typer.Option(metavar="URL", help="Forward to this InfluxDB 1.x.")] = None,
    database: Annotated[str, typer.Option(help="Its database.")] = "pumpwarden_demo",
    utility: Annotated[
        bool,
        typer.Option(
            "--utility", help="Three stations: a town, a tank on market prices, and a worn lift station."
        ),
    ] = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Let the agent control a simulated station over real sockets on loopback, with the operator page."""

    if utility and (station != EXAMPLE or demand):
        raise InputError("--utility has its own stations; leave out the station file and --demand")

    async def main(stop: asyncio.Event) -> None:
        from pumpwarden.runtime.agent import Agent
        from pumpwarden.runtime.clock import Clock
        from pumpwarden.simulation.demo_history import Past
        from pumpwarden.simulation.demo_plant import DemoPlant, demo_sections
        from pumpwarden.simulation.demo_utility import members
        from pumpwarden.simulation.wired import LOOPBACK, live_plant, rig
        from pumpwarden.station.load import read_station_file, station_from
        from pumpwarden.web.server import serving

        history = {"flush_s": 2} | ({"influxdb": {"url": influxdb, "database": database}} if influxdb else {})
        async with AsyncExitStack() as stack:
            folder = data_dir or Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpwarden-demo-"))
            )
            clock, wired, controls, places = Clock(speed), [], {}, []
            agent = Agent(folder, clock, simulated=True)
            chosen = (
                members(opt.examples(), folder, clock.time())
                if utility
                else [(read_station_file(opt.station_path(station)), Past)]
            )
            for source, past in chosen:
                model = station_from(source)
                simulator, head_m = live_plant(model, _demand(model, demand, table))
                link = LOOPBACK | {"protocol": protocol}
                plant = await stack.enter_async_context(rig(source, simulator, speed, link))
                wired.append(
                    plant.station("control", history=history, **demo_sections(source, model, head_m, speed))
                )
                controls[model.name] = DemoPlant(plant, agent)
                path = store_path(folder, model.name, simulated=True)
                await asyncio.to_thread(
                    controls[model.name].prepare, wired[-1], path, history_days, clock.time(), past
                )
                places.append(f"{model.name} on {_TITLES[protocol]} port {plant.front.link['port']}")
            await stack.enter_async_context(agent.running(wired))
            page = partial(serving, agent.runners, playgrounds=controls)
            try:
                address = await stack.enter_async_context(page(8080 if port is None else port))
            except InputError:
                if port is not None:
                    raise
                address = await stack.enter_async_context(page(0))
            say(f"Operator page: {address}", f"Simulating {', '.join(places)}. Ctrl-C stops it.")
            await stop.wait()

    serve(main)


def _link(
    protocol: Protocol | None, host: str | None, port: int | None, serial_port: str | None, baud: int | None
) -> dict[str, Any]:
    if serial_port is not None:
        if (protocol, host, port) != (None, None, None):
            raise InputError("--serial-port serves Modbus RTU; leave out --protocol, --host and --port")
        return {"protocol": "modbus_rtu", "serial_port": serial_port, "baud": baud or 9600}
    if baud is not None:
        raise InputError("--baud needs --serial-port")
    if port is None:
        port = 4840 if protocol == "opcua" else 5020
    return {"protocol": protocol or "modbus_tcp", "host": host or "127.0.0.1", "port": port}


@opt.reads_tables
def sim(
    station: opt.StationArg = EXAMPLE,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="Port of the devices: 5020, or 4840 for OPC UA. 0 picks a free one."
        ),
    ] = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on: 127.0.0.1.")] = None,
    protocol: Annotated[Protocol | None, typer.Option(help="What it speaks: modbus_tcp.")] = None,
    serial_port: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="Serve Modbus RTU on this serial port instead.")
    ] = None,
    baud: Annotated[
        int | None, typer.Option(min=300, max=4_000_000, help="Its speed: 9600, with 8N1.")
    ] = None,
    write_station: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a station file that is wired to it.")
    ] = None,
    demand: opt.DemandFile = None,
    speed: opt.Speed = 1.0,
    *,
    table: opt.DemandFlags,
) -> None:
    """Run the simulator alone, for `run`, `probe` or any SCADA client to poll."""
    link = _link(protocol, host, port, serial_port, baud)

    async def main(stop: asyncio.Event) -> None:
        import yaml

        from pumpwarden.simulation.wired import live_plant, rig
        from pumpwarden.station.load import read_station_file, station_from

        source = read_station_file(opt.station_path(station))
        model = station_from(source)
        simulator, _ = live_plant(model, _demand(model, demand, table))
        async with rig(source, simulator, speed, link) as plant:
            if write_station is not None:
                text = yaml.safe_dump(
                    plant.data("monitor"),
                    sort_keys=False,
                    default_flow_style=None,
                    allow_unicode=True,
                    width=120,
                )
                write_new(write_station, _unquoted(text))
                if serial_port is not None:
                    warn([f"in {write_station}, set serial_port to the other end of the line"])
            say(
                f"Simulating {model.name} on {plant.station('monitor').file.devices['plc'].endpoint}. Ctrl-C stops it."
            )
            await stop.wait()

    serve(main)


def _unquoted(text: str) -> str:
    """The reader keeps numbers as text until the schema types them, and the writer would put them in quotes."""
    return re.sub(r"'(-?[\d.]+(?:e[-+]?\d+)?|true|false)'", r"\1", text)
