"""The real agent and the simulator over real sockets, with simulated time that waits for both of them."""

import asyncio
import random
from contextlib import suppress

from pumpwarden.runtime.runner import Runner
from tests.support.loops import START


class SteppedClock:
    speed = 1.0

    def __init__(self):
        self.now_s = self.offset_s = 0.0

    def elapsed_s(self):
        return self.now_s

    def time(self):
        return START + self.now_s + self.offset_s


class SteppedRunner(Runner):
    """It runs one cycle when asked, and notes what its store has really committed."""

    def __init__(self, station, path, clock, committed):
        super().__init__(station, path, clock, {})
        self._asked, self._crashed = asyncio.Queue(), False
        commit = self.store.commit

        def noted(batch):
            if not self._crashed:
                commit(batch)
                committed.append(batch)

        self.store.commit = noted
        self._task = asyncio.create_task(self.run())

    async def _keep_time(self, devices, phase):
        while True:
            await self._asked.get()
            await self._tick(devices, None)
            await asyncio.gather(*devices._polls.values(), *filter(None, [self._writing]))
            self._asked.task_done()

    async def _hand_back(self, devices):
        if not self._crashed:
            await super()._hand_back(devices)

    async def one_cycle(self):
        self._asked.put_nowait(None)
        await self._asked.join()

    async def end(self, crash):
        """A crash does not release control, and loses whatever was not yet committed."""
        self._crashed = crash
        self._task.cancel()
        with suppress(asyncio.CancelledError):
            await self._task
        self.archive.close()


class BadWire:
    """A Modbus TCP proxy. While `fault` is "drop", "late" or "cut", it does that to a share of the replies.

    No real time passes: `on_loss` is called where the agent would have waited for its time-out.
    """

    def __init__(self, upstream_port, seed, on_loss):
        self._upstream_port, self._rng = upstream_port, random.Random(seed)
        self.fault, self.share, self._on_loss = None, 0.0, on_loss

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def _serve(self, requests, replies):
        device = None
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            answers, device = await asyncio.open_connection("127.0.0.1", self._upstream_port)
            held = b""
            while True:
                device.write(await _frame(requests))
                reply, held = held + await _frame(answers), b""
                fault = self.fault if self._rng.random() < self.share else None
                if fault == "late":
                    held = reply
                elif fault != "drop":
                    replies.write(reply[: self._rng.randrange(1, len(reply))] if fault == "cut" else reply)
                if fault:
                    asyncio.get_running_loop().call_later(0.002, self._on_loss)
        for stream in filter(None, (replies, device)):
            stream.close()


async def _frame(stream):
    head = await stream.readexactly(6)
    return head + await stream.readexactly(int.from_bytes(head[4:]))
