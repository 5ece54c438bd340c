"""What a meter's counter has added, through wraps, replacements and glitches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container

from pumpwarden.station.model import Station
from pumpwarden.station.signals import Snapshot

# Across a longer silence the counter would hold energy that nothing else recorded.
LONGEST_SILENCE_S = 600.0


class Counter:
    """A step back, or a step up that the pump could not have made, counts for nothing."""

    def __init__(self, most_per_hour: float) -> None:
        self._most_per_hour = most_per_hour
        self._value: float | None = None
        self._read_at = self._moved_at = 0.0

    def added(self, now: float, value: float | None) -> float | None:
        if value is None:
            return None
        before, silent_s = self._value, now - self._read_at
        # A coarse counter saves up many readings' worth before it moves.
        most = self._most_per_hour * (now - self._moved_at + 60) / 3600
        self._value, self._read_at = value, now
        if value != before:
            self._moved_at = now
        if before is None or silent_s > LONGEST_SILENCE_S or not 0 <= value - before <= most:
            return None
        return value - before


def energy_counters(station: Station, signals: Container[str]) -> list[str]:
    """Those that together count all that the pumps use: the station's, or else one for each pump."""
    own = [f"{pump.id}.energy_kwh" for pump in station.in_service]
    return (
        ["station.energy_kwh"]
        if "station.energy_kwh" in signals
        else own * all(name in signals for name in own)
    )


class CountedPower:
    """The station's mean power by its energy counters, from one call of `take_kw` to the next."""

    def __init__(self, station: Station) -> None:
        self._station = station
        most_kw = 2 * sum(pump.spec.motor_kw for pump in station.pumps)
        self._counters: defaultdict[str, Counter] = defaultdict(lambda: Counter(most_kw))
        self._read_at = self._kwh = self._seconds = 0.0

    def add(self, snapshot: Snapshot) -> None:
        now, names = snapshot.clock_s, energy_counters(self._station, snapshot.readings)
        added = [self._counters[name].added(now, snapshot.value(name)) for name in names]
        if not added or None in added:
            if added and any(snapshot.value(name) is not None for name in names):
                self._read_at = now
            return
        self._kwh, self._seconds = self._kwh + sum(filter(None, added)), self._seconds + now - self._read_at
        self._read_at = now

    def take_kw(self) -> float | None:
        kwh, seconds, self._kwh, self._seconds = self._kwh, self._seconds, 0.0, 0.0
        return 3600 * kwh / seconds if seconds > 0 else None
