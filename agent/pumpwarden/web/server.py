"""The HTTP server."""

from __future__ import annotations

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web

from pumpwarden.errors import InputError
from pumpwarden.web.access import Access
from pumpwarden.web.api import Api, Playground
from pumpwarden.web.assets import Assets
from pumpwarden.web.fleet_api import FleetApi
from pumpwarden.web.gate import gate
from pumpwarden.web.replies import LARGEST_BODY_BYTES
from pumpwarden.web.status import Live

IDLE_CONNECTION_S = 30.0


@asynccontextmanager
async def serving(
    stations: Mapping[str, Live],
    port: int,
    access: Access | None = None,
    playgrounds: Mapping[str, Playground] | None = None,
    not_running: Mapping[Path, str] | None = None,
) -> AsyncIterator[str]:
    """Gives the page's address. Port 0 picks a free one."""
    access = access or Access()
    api, assets = Api(stations, access, playgrounds or {}), Assets()
    fleet = FleetApi(api, stations, {} if not_running is None else not_running)
    app = web.Application(middlewares=[gate(access)], client_max_size=LARGEST_BODY_BYTES)
    app.add_routes([web.get("/", assets.serve), web.get("/static/{file}", assets.serve)])
    app.add_routes([*api.routes(), *fleet.routes()])
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=1.0, keepalive_timeout=IDLE_CONNECTION_S, auto_decompress=False
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, access.host, port, ssl_context=access.tls).start()
        except OSError as error:
            raise InputError(
                f"cannot serve the page on {access.host}, port {port}: {error.strerror or 'no such address'}; "
                "choose another with --port"
            ) from None
        yield access.address(runner.addresses[0][1])
    finally:
        await runner.cleanup()
        for worker in (*api.workers, fleet.worker, assets.worker):
            worker.close()
