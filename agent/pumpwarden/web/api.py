"""The HTTP API of one station, and who may use it, as docs/api.md describes."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from aiohttp import web

from pumpwarden.errors import InputError, Unavailable, suggest
from pumpwarden.reports.pages import POLICY
from pumpwarden.station.alarms import LANGUAGES, Language
from pumpwarden.view import Outcome
from pumpwarden.web import chart, past
from pumpwarden.web.access import Access
from pumpwarden.web.logins import Logins
from pumpwarden.web.replies import LARGEST_BODY_BYTES, Refusal, body, number, reply, to_text
from pumpwarden.web.status import Live, Shown, details
from pumpwarden.web.users import User, check_name
from pumpwarden.web.worker import Worker

# A name may hold braces, which aiohttp's own pattern refuses.
_STATION = "/api/v1/stations/{name:[^/]+}"
_ACTIONS = {
    "acknowledge": ("/alarms/{alarm}/acknowledge", ()),
    "shelve": ("/alarms/{alarm}/shelve", ("hours",)),
    "mode": ("/mode", ("mode",)),
    "prices": ("/prices", ("prices",)),
    "service": ("/pumps/{pump:[^/]+}/service", ("in_service",)),
    "overhaul": ("/pumps/{pump:[^/]+}/overhaul", ()),
    "test": ("/pumps/{pump:[^/]+}/test", ()),
    "stop_test": ("/test/stop", ()),
}
_SESSION_WORDS = {"login": "logged in", "login_failed": "failed to log in", "logout": "logged out"}
ONLY_LOOKS = "a viewer may only look; this needs the operator role"
LONGEST_TREND_HOURS = 20 * 8766.0
MOST_AWAITED = 10  # A request waits for this many journals. The others follow within moments.
PRICES_BYTES = 2**18
REGIMES_KEPT_S = SAVINGS_KEPT_S = 300.0
REGIMES_LEVEL_STEP_M = 0.25


class Playground(Protocol):
    """The demo's hold on its simulated plant. `run` has none."""

    def state(self) -> dict[str, Any]: ...

    async def act(self, action: str, arguments: Mapping[str, Any]) -> str:
        """Gives a sentence for the audit record, or raises InputError."""


class Api:
    def __init__(
        self, stations: Mapping[str, Live], access: Access, playgrounds: Mapping[str, Playground]
    ) -> None:
        self._stations, self._playgrounds = stations, playgrounds
        self._logins = Logins(access, self._audit_session)
        # Years of trend must not keep the present readings waiting.
        self.quick, self._slow = Worker("present", 256), Worker("past")
        self.workers = (self.quick, self._slow, *self._logins.workers)

    def routes(self) -> list[web.RouteDef]:
        routes = [
            web.get("/api/v1/session", self._logins.show),
            web.post("/api/v1/login", self._logins.log_in),
            web.post("/api/v1/logout", self._logins.log_out),
            web.get(_STATION, self._details),
            web.get(f"{_STATION}/chart", self._chart),
            web.get(f"{_STATION}/regimes", self._regimes),
            web.get(f"{_STATION}/plan", self._plan),
            web.get(f"{_STATION}/trends", self._trends),
            web.get(f"{_STATION}/journal", self._journal),
            web.get(f"{_STATION}/savings", self._savings),
            web.get(f"{_STATION}/report", self._report),
            web.get(f"{_STATION}/pumps/{{pump:[^/]+}}/report", self._report),
            *(web.post(_STATION + path, self._act, name=action) for action, (path, _) in _ACTIONS.items()),
        ]
        return routes + ([web.post(_STATION + "/demo/{action}", self._play)] if self._playgrounds else [])

    async def admit(self, request: web.Request) -> User | None:
        """None where the agent has no users."""
        user = await self._logins.user(request)
        if user is None and self._logins.required:
            message = "log in, or send a valid token as Authorization: Bearer TOKEN"
            raise Refusal(401, message, {"WWW-Authenticate": "Bearer"})
        return user

    async def _station(self, request: web.Request) -> Live:
        await self.admit(request)
        name = request.match_info["name"]
        if name not in self._stations:
            raise Refusal(404, f"there is no station {name[:80]!r} ({suggest(name[:80], self._stations)})")
        return self._stations[name]

    async def _details(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        shown = Shown.of(live, language_of(request))
        found = await self.quick.shared(shown, 2.0, partial(details, shown))
        playground = self._playgrounds.get(live.station.name)
        return reply(found | {"demo": playground.state() if playground else None})

    async def _chart(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        job = partial(chart.curves, _outcome(live).assessment)
        return await _worked(self.quick, ("chart", live.station.name), 0.5, job)

    async def _regimes(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        assessment = _outcome(live).assessment
        level_m = assessment.measured.level_m
        levels = [
            at_m and at_m // REGIMES_LEVEL_STEP_M for at_m in (level_m, assessment.measured.tank_level_m)
        ]
        key = ("regimes", id(live), frozenset(assessment.usable), *levels)
        return await _worked(self._slow, key, REGIMES_KEPT_S, partial(chart.regimes, assessment))

    async def _plan(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        if (planned := live.view.plan) is None:
            raise Refusal(
                404, f"{live.station.name} keeps no schedule; that takes a tank, or a large wet well"
            )
        hours, now = number(request, "past_hours", 12, 0, 168), _outcome(live).snapshot.time
        job = partial(past.plan_and_past, live.station, live.store, planned.schedule, now - 3600 * hours, now)
        return await _worked(self._slow, ("plan", id(planned.schedule), hours), 2.0, job)

    async def _trends(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        hours = number(request, "hours", 24, 0.01, LONGEST_TREND_HOURS)
        pump = live.station.pump(request.query["pump"]).id if "pump" in request.query else None
        steps = int(number(request, "steps", past.MOST_STEPS, 1, past.MOST_STEPS))
        name, outcome = live.station.name, live.view.outcome
        until = math.ceil(outcome.snapshot.time if outcome else time.time())
        job = partial(past.trends, live.store, name, pump, until - round(3600 * hours), until, steps)
        return await _worked(self._slow, ("trends", name, pump, hours, steps), 2.0, job)

    async def _journal(self, request: web.Request) -> web.Response:
        live, kind = await self._station(request), request.query.get("kind")
        if kind is not None and kind not in past.KINDS:
            raise InputError(f"the journal has no such kind ({suggest(kind, past.KINDS)})")
        query = (
            kind,
            number(request, "until", 0, 0, 1e11) or None,
            int(number(request, "limit", 50, 1, 500)),
            language_of(request) or live.station.file.alarms.language,
        )
        job = partial(past.journal, live.store, live.station, *query)
        return await _worked(self._slow, ("journal", live.station.name, query), 0.0, job)

    async def _savings(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        job = partial(past.savings, live.store, live.station, _outcome(live).snapshot.time)
        return await _worked(self._slow, ("savings", id(live)), SAVINGS_KEPT_S, job)

    async def _report(self, request: web.Request) -> web.Response:
        live = await self._station(request)
        pump, month = request.match_info.get("pump"), request.query.get("month")
        until = number(request, "until", 0, 0, 1e11) or None
        job = partial(past.report, live.store, live.station, live.simulated, pump, month or "", until)
        page = await self._slow.shared(("report", id(live), pump, month, until), 2.0, job)
        policy = f"{POLICY}; frame-ancestors 'none'"
        return web.Response(text=page, content_type="text/html", headers={"Content-Security-Policy": policy})

    async def _actor(self, request: web.Request, action: str) -> tuple[Live, str, dict[str, Any]]:
        """The station, who acts on it, and the body."""
        user = await self.admit(request) if action == "prices" else None  # Before a large body is read.
        content = await body(request, PRICES_BYTES if action == "prices" else LARGEST_BODY_BYTES)
        user, live = user or await self.admit(request), await self._station(request)
        return live, await operator_name(user, content, action, [live]), content

    async def _act(self, request: web.Request) -> web.Response:
        action = str(request.match_info.route.name)
        live, by, content = await self._actor(request, action)
        arguments = {key: value for key, value in request.match_info.items() if key != "name"}
        await live.act(action, by, arguments | {key: content.get(key) for key in _ACTIONS[action][1]})
        return reply({"ok": True, "by": by})

    async def _play(self, request: web.Request) -> web.Response:
        action = request.match_info["action"]
        live, by, content = await self._actor(request, "demo")
        arguments: dict[str, Any] = {key: content[key] for key in ("pump", "percent") if key in content}
        done = await self._playgrounds[live.station.name].act(action, arguments)
        await live.audit(
            {"action": f"demo_{action}", "by": by, "arguments": arguments, "message": f"{by} {done}"}
        )
        return reply({"ok": True, "by": by})

    async def _audit_session(self, action: str, by: str, address: str) -> None:
        """A log-in opens every station, so each one's journal has it."""
        message = f"{by} {_SESSION_WORDS[action]} from {address}"
        record = {"action": action, "by": by, "arguments": {"address": address}, "message": message}
        await _audit(list(self._stations.values()), record)


async def _audit(stations: Sequence[Live], record: Mapping[str, Any]) -> None:
    for live in stations[MOST_AWAITED:]:
        live.note(record)
    await asyncio.gather(*(live.audit(record) for live in stations[:MOST_AWAITED]))


async def operator_name(
    user: User | None, content: Mapping[str, Any], action: str, stations: Sequence[Live]
) -> str:
    """Who acts: the user or, where the agent has none, whom the body names. A refusal goes into the journals."""
    if user is None:
        try:
            return check_name(content.get("by"))
        except InputError as error:
            raise InputError(f'say who does this with "by": {error}') from None
    if user.role != "operator":
        message = f"{user.name} was refused: {ONLY_LOOKS}"
        await _audit(stations, {"action": action, "by": user.name, "message": message})
        raise Refusal(403, ONLY_LOOKS)
    return user.name


def language_of(request: web.Request) -> Language | None:
    """None leaves it to each station's file."""
    if (wanted := request.query.get("language")) is None:
        return None
    for language in LANGUAGES:
        if language == wanted:
            return language
    raise InputError(f"language must be one of {', '.join(LANGUAGES)}")


def _outcome(live: Live) -> Outcome:
    if (outcome := live.view.outcome) is None:
        raise Unavailable("the first cycle has not run yet; try again shortly")
    return outcome


async def _worked(
    worker: Worker, key: tuple[Any, ...], keep_s: float, job: Callable[[], Any]
) -> web.Response:
    return web.json_response(text=await worker.shared(key, keep_s, lambda: to_text(job())))
