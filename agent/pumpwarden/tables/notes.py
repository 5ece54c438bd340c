"""The account of what a reader left out, kept in bounded memory."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

MAX_RANGES = 30


@dataclass
class _Tally:
    example: str
    count: int = 0
    ranges: list[list[int]] = field(default_factory=list)

    def where(self) -> str:
        listed = sum(last - first + 1 for first, last in self.ranges)
        spans = ", ".join(str(a) if a == b else f"{a}–{b}" for a, b in sorted(self.ranges))
        more = f" and {self.count - listed:,} more" if self.count > listed else ""
        return f"line{'s' * (self.count > 1)} {spans}{more}"


class Notes:
    """Every row skipped and every cell not used, by cause."""

    def __init__(self, place: str = "") -> None:
        self._place = place
        self._tallies: dict[tuple[str, str], _Tally] = {}

    def skip(self, lines: ArrayLike, cause: str, example: str = "") -> None:
        """Record rows that were left out."""
        self.add(lines, "row", f"skipped: {cause}", example)

    def add(self, lines: ArrayLike, noun: str, what: str, example: str = "") -> None:
        """Record one `noun` at each line. It reads "3 <noun>s <what>, such as <example> (lines 4–6)"."""
        numbers = np.sort(np.asarray(lines, dtype=np.int64), axis=None)
        if not numbers.size:
            return
        tally = self._tallies.setdefault((noun, what), _Tally(example.strip()[:40]))
        tally.count += numbers.size
        starts = np.r_[0, np.flatnonzero(np.diff(numbers) > 1) + 1, numbers.size][: MAX_RANGES + 2]
        for first, last in zip(numbers[starts[:-1]].tolist(), numbers[starts[1:] - 1].tolist(), strict=True):
            if tally.ranges and tally.ranges[-1][1] == first - 1:
                tally.ranges[-1][1] = last
            elif len(tally.ranges) < MAX_RANGES:
                tally.ranges.append([first, last])

    def lines(self) -> list[str]:
        """One sentence for each cause."""
        return [f"{self._place}: {sentence}" if self._place else sentence for sentence in self._sentences()]

    def summary(self) -> str:
        """The commonest cause in brackets, to end the message about a file with nothing usable."""
        counts = [tally.count for tally in self._tallies.values()]
        return f" [{self._sentences()[counts.index(max(counts))]}]" if counts else ""

    def _sentences(self) -> list[str]:
        return [
            f"{tally.count:,} {noun}{'s' * (tally.count > 1)} {what}"
            + (f", such as {tally.example!r}" if tally.example else "")
            + f" ({tally.where()})"
            for (noun, what), tally in self._tallies.items()
        ]
