"""When a digest goes out, in stepped time, and what it says."""

import asyncio
import selectors
from contextlib import asynccontextmanager

import pytest

from pumpwarden.dispatch.digest import Digest
from pumpwarden.dispatch.messages import message_text


class SteppedTime(selectors.DefaultSelector):
    """Instead of waiting, it moves its clock on."""

    now_s = 0.0

    def select(self, timeout=None):
        self.now_s += timeout
        return []


@pytest.mark.parametrize(
    ("gap_s", "count", "sent"),
    [(0, 12, [(20, 12)]), (16, 3, [(52, 3)]), (19, 10, [(120, 7), (191, 3)]), (21, 3, [])],
)
def test_a_digest_goes_after_20_quiet_seconds_or_after_two_minutes(gap_s, count, sent):
    time, found = SteppedTime(), []

    class Channel:
        @asynccontextmanager
        async def connected(self):
            async def send(digest):
                found.append((round(time.now_s), len(digest["parts"])))

            yield send

    async def outage():
        digest, told = Digest(Channel()), []
        digest.members.update("abc")
        for name in map(str, range(count)):
            told.append(
                digest.hold({"id": name, "station": name, "language": "en", "alarm": {"code": "no_link"}})
            )
            await asyncio.sleep(gap_s)
        return await asyncio.gather(*told)

    loop = asyncio.SelectorEventLoop(time)
    loop.time = lambda: time.now_s
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        assert runner.run(outage()) == [bool(sent)] * count
    assert found == sent


@pytest.mark.parametrize(
    ("language", "title"), [("en", "2 stations: high alarm"), ("ru", "Станций: 2: тревога")]
)
def test_a_digest_does_not_call_a_station_recovered_whose_alarm_only_changed(language, title):
    def part(station, alarm_id, change):
        alarm = {"id": alarm_id, "code": "no_link", "priority": "high", "active": change == "raised"}
        fields = {"id": "x", "station": station, "time": "T", "change": change, "language": language}
        return fields | {"alarm": alarm | {"message": "Cut.", "action": "Look."}}

    changes = [
        ("a", 1, "raised"),
        ("a", 1, "cleared"),
        ("a", 2, "raised"),
        ("b", 3, "raised"),
        ("c", 4, "cleared"),
    ]
    text = message_text({"id": "d", "language": language, "parts": [part(*change) for change in changes]})
    standing, recovered, _ = text.body.split("\n\n")
    assert (text.title.startswith(title), "a, b" in standing, recovered.startswith("c: ")) == (
        True,
        True,
        True,
    )
