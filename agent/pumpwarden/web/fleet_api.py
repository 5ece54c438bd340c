"""The routes that cover every station of the agent at once."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from aiohttp import web

from pumpwarden.errors import InputError, Unavailable
from pumpwarden.web import fleet
from pumpwarden.web.api import Api, language_of, operator_name
from pumpwarden.web.replies import body, number, reply, to_text
from pumpwarden.web.status import Live, Shown, status
from pumpwarden.web.worker import Worker

# Rows are reused for this long for each station, so any number of open pages costs a small share of a core.
KEPT_S_EACH = 0.003
MOST_ROWS = 100_000


class FleetApi:
    def __init__(self, api: Api, stations: Mapping[str, Live], not_running: Mapping[Path, str]) -> None:
        self._api, self._stations, self._not_running = api, stations, not_running
        self._kept: dict[str | None, tuple[float, asyncio.Task[list[fleet.Row]]]] = {}
        # Every figure of a thousand stations takes seconds, and the page would take that wait for a lost agent.
        self.worker = Worker("fleet", 256)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/metrics", self._metrics),
            web.get("/api/v1/stations", self._listing),
            web.get("/api/v1/fleet", self._ranking),
            web.get("/api/v1/fleet.csv", self._export),
            web.post("/api/v1/fleet/acknowledge", self._acknowledge),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        """A bad file does not fail it, since restarting the agent would not mend that."""
        alive = all(live.alive for live in self._stations.values())
        missing = {"not_running": len(self._not_running)} if self._not_running else {}
        return reply({"status": "ok" if alive else "stalled", **missing}, 200 if alive else 503)

    async def _shown(self, request: web.Request) -> list[Shown]:
        await self._api.admit(request)
        language = language_of(request)
        return [Shown.of(live, language) for live in self._stations.values()]

    async def _metrics(self, request: web.Request) -> web.Response:
        shown, figures = await self._shown(request), [live.figures() for live in self._stations.values()]

        def render() -> tuple[bytes, str]:
            from pumpwarden.web.metrics import CONTENT_TYPE, exposition

            return exposition(list(zip(map(status, shown), figures, strict=True))), CONTENT_TYPE

        content, kind = await self.worker.run(render)
        return web.Response(body=content, headers={"Content-Type": kind})

    async def _listing(self, request: web.Request) -> web.Response:
        found = map(status, await self._shown(request))
        return web.json_response(text=await self.worker.run(lambda: f"[{', '.join(map(to_text, found))}]"))

    async def _rows(self, request: web.Request) -> list[fleet.Row]:
        await self._api.admit(request)
        language, now = language_of(request), time.monotonic()
        until, rows = self._kept.get(language, (0.0, None))
        if rows is None or (rows.done() and now >= until):
            shown = [Shown.of(live, language) for live in self._stations.values()]
            rows = asyncio.create_task(self._api.quick.run(lambda: list(map(fleet.station_row, shown))))
            self._kept[language] = (now + KEPT_S_EACH * len(shown), rows)
        return await asyncio.shield(rows)

    async def _ranking(self, request: web.Request) -> web.Response:
        rows, limit = await self._rows(request), int(number(request, "limit", MOST_ROWS, 0, MOST_ROWS))
        choose = _chooser(request)
        missing = [{"file": path.name, "error": error} for path, error in sorted(self._not_running.items())]

        def text() -> str:
            chosen = choose(rows) if limit else []
            found = {
                "summary": fleet.summary(rows),
                "not_running": missing,
                "names": [row["name"] for row in rows],
            }
            return to_text(found | {"matches": len(chosen), "rows": chosen[:limit]})

        return web.json_response(text=await self._api.quick.run(text))

    async def _export(self, request: web.Request) -> web.Response:
        rows, choose, of = await self._rows(request), _chooser(request), request.query.get("of", "stations")
        content = await self.worker.run(lambda: fleet.as_csv(choose(rows), of == "pumps"))
        headers = {"Content-Disposition": f'attachment; filename="pumpwarden-{of}.csv"'}
        return web.Response(body=content, content_type="text/csv", charset="utf-8", headers=headers)

    async def _acknowledge(self, request: web.Request) -> web.Response:
        """Only lost links, which come by the hundred. Any other alarm wants somebody to look at its station."""
        content, user = await body(request), await self._api.admit(request)
        by = await operator_name(user, content, "acknowledge", list(self._stations.values()))
        if content.get("code") != "no_link":
            raise InputError('only lost links are acknowledged together; give "code": "no_link"')
        count, refusal = 0, None
        for name in list(self._stations):
            live = self._stations.get(name)  # A reload may have replaced or removed it meanwhile.
            for alarm in live.view.alarms if live else ():
                try:
                    if live and alarm.code == "no_link" and not alarm.acknowledged_by:
                        await live.act("acknowledge", by, {"alarm": alarm.id})
                        count += 1
                except Unavailable as error:
                    refusal = error
                except InputError:  # It has closed meanwhile.
                    pass
        self._kept.clear()
        if refusal:
            raise Unavailable(f"{count} were acknowledged, but {refusal}")
        return reply({"ok": True, "by": by, "count": count})


def _chooser(request: web.Request) -> Callable[[list[fleet.Row]], list[fleet.Row]]:
    of, order = request.query.get("of", "stations"), request.query.get("order", "need")
    if of not in ("stations", "pumps"):
        raise InputError("of must be stations or pumps")
    if order not in fleet.ORDERS:
        raise InputError(f"order must be one of {', '.join(fleet.ORDERS)}")
    return partial(fleet.chosen, of_pumps=of == "pumps", search=request.query.get("search", ""), order=order)
