"""The `run` command."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import say, warn
from pumpwarden.cli.service import serve
from pumpwarden.errors import InputError
from pumpwarden.runtime.datadir import DEFAULT_DATA_DIR

if TYPE_CHECKING:
    from pumpwarden.runtime.agent import Agent

MOST_LISTED = 20


def _access(variable: str, metavar: str, text: str) -> Any:
    return typer.Option(
        envvar=f"PUMPWARDEN_{variable}", metavar=metavar, help=text, rich_help_panel="Access to the page"
    )


async def _reload_when(asked: asyncio.Event, agent: Agent, paths: list[Path]) -> None:
    """Any number of requests during a reload make one more."""
    while True:
        await asked.wait()
        asked.clear()
        try:
            await agent.reload(paths)
        except Exception:  # The stations that run must go on.
            logging.getLogger(__name__).exception("the reload failed")


def _modes(agent: Agent) -> list[str]:
    modes = {name: runner.cycle.mode for name, runner in agent.runners.items()}
    lines = [f"{name}: {mode} mode" for name, mode in modes.items()]
    if len(lines) > MOST_LISTED:
        lines = [f"{count} stations in {mode} mode" for mode, count in Counter(modes.values()).items()]
    return lines + [f"{len(agent.not_running)} file(s) cannot be run; see the log"] * bool(agent.not_running)


def run(
    stations: opt.StationsArg,
    port: opt.Port = 8080,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")] = False,
    host: Annotated[
        str, _access("HOST", "ADDRESS", "Listen here. Any address but loopback needs --users.")
    ] = "127.0.0.1",
    users: Annotated[Path | None, _access("USERS", "FILE", "The file that `pumpwarden users` keeps.")] = None,
    tls_cert: Annotated[Path | None, _access("TLS_CERT", "FILE", "Serve HTTPS with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, _access("TLS_KEY", "FILE", "Its private key.")] = None,
    allowed_host: Annotated[
        list[str] | None,
        _access("ALLOWED_HOSTS", "NAME", "A name that browsers reach it by; may be repeated."),
    ] = None,
) -> None:
    """Run the agent against real devices. It writes only in control mode, and only with the PLC's permission."""
    # Until the files are first read there is nothing to reload.
    signal.signal(signal.SIGHUP, lambda *_: None)
    from pumpwarden.runtime.agent import Agent
    from pumpwarden.station.folder import load_stations
    from pumpwarden.web.access import Access
    from pumpwarden.web.server import serving

    access = Access(host, users, tls_cert, tls_key, allowed_host or ())
    if access.in_the_clear:
        warn(["passwords and tokens cross the network unencrypted; give --tls-cert and --tls-key"])

    async def main(stop: asyncio.Event) -> None:
        hung_up = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hung_up.set)
        paths, agent = [opt.station_path(path) for path in stations], Agent(data_dir)
        models, refused = load_stations(paths)
        lenient = any(path.is_dir() for path in paths)
        if refused and not lenient:
            raise InputError(next(iter(refused.values())))
        async with (
            serving(agent.runners, port, access, not_running=agent.not_running) as address,
            agent.running(models, refused if lenient else None),
        ):
            models.clear()  # Or every station's first settings would stay in memory after a reload.
            say(*_modes(agent), f"Operator page: {address}")
            reloading = asyncio.create_task(_reload_when(hung_up, agent, paths))
            await stop.wait()
            reloading.cancel()

    serve(main, json_logs)
