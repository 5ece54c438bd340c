"""What a meter's counter has added, through wraps, replacements and glitches."""

from __future__ import annotations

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
