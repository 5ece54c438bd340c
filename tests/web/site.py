"""A real agent with its simulators and its page, on a loop of its own, so that tests are plain clients."""

import asyncio
import http.client
import json
import threading
from contextlib import AsyncExitStack
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import uvloop

from pumpwarden.runtime.agent import Agent
from pumpwarden.runtime.datadir import store_path
from pumpwarden.simulation.demo_plant import DemoPlant
from pumpwarden.simulation.wired import rig
from pumpwarden.web.server import serving
from pumpwarden_sim.simulator import Simulator
from tests.support import stations
from tests.support.busy import PlantClock, wired_data
from tests.support.commands import wait_for

SPEED = 5
STATION = '<img src=x onerror="window.hacked=1">/{é}'
PUMP = '<a href="/x">P1</a>&amp;'


def marked_up(**changes):
    """The town, with names that are also markup, a path and a pattern."""
    return stations.data(name=STATION, pumps={0: {"id": PUMP}}, **changes)


def path(*parts):
    return "/api/v1/stations/" + "/".join(quote(part, safe="") for part in parts)


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    content: bytes

    @property
    def json(self):
        return json.loads(self.content)


def request(address, method, target, body=None, headers=None, tls=None):
    url = urlsplit(address)
    kind, options = (
        (http.client.HTTPSConnection, {"context": tls}) if tls else (http.client.HTTPConnection, {})
    )
    connection = kind(url.hostname, url.port, timeout=30, **options)
    usual = {"Content-Type": "application/json"} if method == "POST" else {}
    try:
        content = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, target, content, usual | (headers or {}))
        reply = connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read())
    finally:
        connection.close()


class Site:
    """With `history_days`, even 0, the first station is a demo."""

    def __init__(self, folder, contents, access=None, history_days=None, mode="control"):
        self._loop, self._plant, self._page = uvloop.new_event_loop(), AsyncExitStack(), AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._port, self._access, self.demo = 0, access, None
        self._fronts = []
        self._run(self._start(folder, contents, history_days, mode))
        self.serve()
        wait_for(lambda: all(r.outcome and r.outcome.assessment.measured.head_m for r in self.runners))

    async def _start(self, folder, contents, history_days, mode):
        self.simulators = [Simulator(stations.build(content).file) for content in contents]
        clock, models = PlantClock(self.simulators[0], SPEED), []
        self.agent = Agent(folder, clock, simulated=True)
        for content, simulator in zip(contents, self.simulators, strict=True):
            plant = await self._plant.enter_async_context(rig(stations.document(content), simulator, SPEED))
            self._fronts.append(plant.front)
            models.append(stations.build(wired_data(plant, mode, history={"flush_s": 0.5})))
            if history_days is not None and self.demo is None:
                self.demo = DemoPlant(plant, self.agent)
                self.demo.prepare(
                    models[0], store_path(folder, models[0].name, True), history_days, clock.time()
                )
        await self._plant.enter_async_context(self.agent.running(models))
        self.runners = list(self.agent.runners.values())

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def serve(self, access=None):
        """Starts the server afresh, on the same port."""
        self.hang_up()
        self._access = access or self._access
        demos = self.demo and {self.runners[0].station.name: self.demo}
        page = serving(self.agent.runners, self._port, self._access, demos, self.agent.not_running)
        self.address = self._run(self._page.enter_async_context(page))
        self._port = urlsplit(self.address).port

    def cut_links(self):
        for front in self._fronts:
            self._run(front.stop())

    def hang_up(self):
        self._run(self._page.aclose())

    def get(self, target, **options):
        return request(self.address, "GET", target, **options)

    def post(self, target, body, **options):
        return request(self.address, "POST", target, body, **options)

    def audit(self):
        return [event.data for event in self.runners[0].store.events("audit")]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.hang_up()
        self._run(self._plant.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
