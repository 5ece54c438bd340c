"""The replies that a unit may still send.

An RTU reply does not say which request it answers, nor does that of some TCP devices and gateways. All that
tells replies apart is their shape: the table and the length. So a read is never sent while a reply of its
shape may be on its way. A unit answers in order, so any reply proves that no older one can follow.
"""

from __future__ import annotations

from time import monotonic

from pumpwarden.station.devices import Table

Shape = tuple[Table, int]

# A reply that is this many seconds late, and this many time-outs, is taken to be lost for good.
LOST_AFTER_S, LOST_AFTER_TIMEOUTS = 12.0, 4


def shape(table: Table, count: int) -> Shape:
    return table, count if table in ("holding", "input") else -(-count // 8)


def marker_count(table: Table, count: int) -> int:
    """The length of a read that is sent only to be told apart from one of `count`."""
    if table in ("holding", "input"):
        return 1 if count == 2 else 2
    return 1 if count > 8 else 9


class LateReplies:
    def __init__(self) -> None:
        self._waiting: list[tuple[Shape, float]] = []

    def __contains__(self, wanted: Shape) -> bool:
        if not self._waiting:
            return False
        now = monotonic()
        self._waiting = [entry for entry in self._waiting if entry[1] > now]
        return any(asked == wanted for asked, _ in self._waiting)

    def asked(self, asked: Shape, timeout_s: float) -> None:
        self._waiting.append((asked, monotonic() + max(LOST_AFTER_S, LOST_AFTER_TIMEOUTS * timeout_s)))

    def answered(self, answer: Shape) -> None:
        """It may be the reply to the oldest request of its shape, so later ones are still awaited."""
        while self._waiting.pop(0)[0] != answer:
            pass

    def refused(self) -> None:
        """A refusal has no length, so it may belong to any request."""
        del self._waiting[:1]
