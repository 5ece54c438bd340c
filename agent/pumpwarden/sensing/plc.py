"""Whether the PLC's program runs. A PLC in STOP still answers, with the values that it had."""

from __future__ import annotations

from dataclasses import replace

from pumpwarden.station.model import Station
from pumpwarden.station.signals import Reading, Snapshot

HEARTBEAT = "plc.heartbeat"
# Both must pass without a change. The time leaves room for registers that are renewed every 2 s.
STOPPED_S, STOPPED_READS = 5.0, 3


class PlcWatch:
    def __init__(self, station: Station) -> None:
        signals = station.file.signals
        device = signals[HEARTBEAT].device if HEARTBEAT in signals else None
        self._elsewhere = {name for name, signal in signals.items() if signal.device != device}
        self._last: Reading | None = None
        self._changed_at, self._reads = 0.0, 0
        self.stopped = False

    def check(self, snapshot: Snapshot) -> Snapshot:
        """While its heartbeat stands, all that the PLC serves is stale. A lost link keeps the last verdict."""
        beat, last = snapshot.readings.get(HEARTBEAT), self._last
        if beat is None or beat.quality != "good":
            return snapshot
        self._last = beat
        if last is None or beat.value != last.value:
            self._changed_at, self._reads = snapshot.clock_s, 0
        elif beat.time != last.time:
            self._reads += 1
        self.stopped = self._reads >= STOPPED_READS and snapshot.clock_s - self._changed_at >= STOPPED_S
        if not self.stopped:
            return snapshot
        readings = {
            name: reading if name in self._elsewhere else reading._replace(quality="stale")
            for name, reading in snapshot.readings.items()
        }
        return replace(snapshot, readings=readings)
