"""The one pool of threads: work that hangs delays only its own kind."""

import asyncio
import subprocess
import sys
import threading

import pytest

from pumpwarden import threads
from pumpwarden.runtime import agent
from pumpwarden.station import folder
from pumpwarden.threads import Lane
from tests.support import stations
from tests.support.commands import until


async def test_a_hung_lane_holds_only_its_own_threads_and_gives_them_back():
    hung, begun, released = Lane("hung", 20), [], threading.Event()
    jobs = [hung.run(lambda: begun.append(1) or released.wait(60)) for _ in range(50)]
    await until(lambda: len(begun) == 20)
    assert await threads.DISK.run(lambda: "committed") == "committed"
    for job in jobs[30:]:
        job.cancel()
    await asyncio.sleep(0)
    assert len(begun) == 20
    released.set()
    await asyncio.gather(*jobs[:30])
    await until(lambda: sum(thread.name == "hung" for thread in threading.enumerate()) <= threads.MOST_IDLE)
    assert len(begun) == 30


async def test_a_lane_keeps_its_order_and_outlasts_an_error():
    lane, done = Lane("ordered"), []
    failing, *jobs = [
        lane.run(lambda: 1 / 0),
        *(lane.run(lambda at=at: done.append(at)) for at in range(100)),
    ]
    await asyncio.gather(*jobs)
    assert (type(failing.exception()), done) == (ZeroDivisionError, list(range(100)))


@pytest.mark.slow
def test_a_hung_job_does_not_delay_the_exit():
    program = "import threading, pumpwarden.threads as t; t.FILES.submit(threading.Event().wait)"
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == 0


def test_rationed_work_gets_a_quarter_of_a_core(monkeypatch):
    class Time:
        now_s = cpu_s = 0.0

        def monotonic(self):
            return self.now_s

        def thread_time(self):
            return self.cpu_s

        def sleep(self, seconds):
            self.now_s += seconds + 1e-9

        def work(self):
            self.now_s, self.cpu_s = self.now_s + 0.02, self.cpu_s + 0.02

    ration, time = threads._Ration(), Time()
    with monkeypatch.context() as patch:
        patch.setattr(threads, "time", time)
        for _ in range(1000):
            ration.spend(time.work)
    assert time.cpu_s / time.now_s == pytest.approx(0.25, rel=0.01)


async def test_a_reload_reads_each_file_as_a_rationed_job(monkeypatch, tmp_path):
    events, read, spend = [], folder.station_from, threads._RATION.spend
    monkeypatch.setattr(folder, "station_from", lambda document: events.append("read") or read(document))
    monkeypatch.setattr(threads._RATION, "spend", lambda job: events.append("job") or spend(job))
    for name in "abc":
        stations.save(tmp_path, stations.data(name=name), f"{name}.yaml")
    await agent.Agent(tmp_path).reload([tmp_path])
    assert (events.count("read"), "read read" in " ".join(events)) == (3, False)
