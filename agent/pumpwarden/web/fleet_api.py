"""The routes that cover every station of the agent at once."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web

from pumpwarden.errors import InputError
from pumpwarden.web import fleet
from pumpwarden.web.api import Api, language_of, operator_name
from pumpwarden.web.replies import body, number, reply, to_text
from pumpwarden.web.status import Live, judge, status
from pumpwarden.web.worker import Worker

T = TypeVar("T")

TURN_S = 0.002  # The longest that a request keeps the cycles waiting.
# Rows are reused for this long for each station, so any number of open pages costs a small share of a core.
KEPT_S_EACH = 0.003
MOST_ROWS = 100_000


async def _in_turns(stations: list[Live], work: Callable[[Live], T]) -> list[T]:
    results, due = [], time.monotonic() + TURN_S
    for live in stations:
        results.append(work(live))
        if time.monotonic() > due:
            await asyncio.sleep(0)
            due = time.monotonic() + TURN_S
    return results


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

    async def _statuses(self, request: web.Request) -> list[tuple[Live, dict[str, Any]]]:
        await self._api.admit(request)
        stations = list(self._stations.values())
        outcomes = {id(live): live.outcome for live in stations}
        judged = await self.worker.run(
            lambda: {key: judge(each) if each else None for key, each in outcomes.items()}
        )
        return await _in_turns(
            stations, lambda live: (live, status(live, language_of(request, live), judged[id(live)]))
        )

    async def _metrics(self, request: web.Request) -> web.Response:
        stations = [(found, live.figures()) for live, found in await self._statuses(request)]

        def render() -> tuple[bytes, str]:
            from pumpwarden.web.metrics import CONTENT_TYPE, exposition

            return exposition(stations), CONTENT_TYPE

        content, kind = await self.worker.run(render)
        return web.Response(body=content, headers={"Content-Type": kind})

    async def _listing(self, request: web.Request) -> web.Response:
        found = [each for _, each in await self._statuses(request)]
        return web.json_response(text=await self.worker.run(lambda: f"[{', '.join(map(to_text, found))}]"))

    async def _rows(self, request: web.Request) -> list[fleet.Row]:
        await self._api.admit(request)
        stations, now = list(self._stations.values()), time.monotonic()
        key = language_of(request, stations[0]) if stations and "language" in request.query else None
        until, rows = self._kept.get(key, (0.0, None))
        if rows is None or (rows.done() and now >= until):
            rows = asyncio.create_task(
                _in_turns(
                    stations, lambda live: fleet.station_row(live, key or live.station.file.alarms.language)
                )
            )
            self._kept[key] = (now + KEPT_S_EACH * len(stations), rows)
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
        stations, count = list(self._stations.values()), 0
        by = await operator_name(user, content, "acknowledge", stations)
        if content.get("code") != "no_link":
            raise InputError('only lost links are acknowledged together; give "code": "no_link"')
        for live in stations:
            for alarm in live.cycle.book.alarms:
                if alarm.code == "no_link" and not alarm.acknowledged_by:
                    with suppress(InputError):  # It may have closed meanwhile.
                        await live.act("acknowledge", by, {"alarm": alarm.id})
                        count += 1
        self._kept.clear()
        return reply({"ok": True, "by": by, "count": count})


def _chooser(request: web.Request) -> Callable[[list[fleet.Row]], list[fleet.Row]]:
    of, order = request.query.get("of", "stations"), request.query.get("order", "need")
    if of not in ("stations", "pumps"):
        raise InputError("of must be stations or pumps")
    if order not in fleet.ORDERS:
        raise InputError(f"order must be one of {', '.join(fleet.ORDERS)}")
    return partial(fleet.chosen, of_pumps=of == "pumps", search=request.query.get("search", ""), order=order)
