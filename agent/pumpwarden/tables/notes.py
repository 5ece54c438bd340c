"""The account of what a reader left out, kept in bounded memory."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

MAX_RANGES = 30
FILE_LINES = 1 << 32  # The lines of several files are numbered as one, this far apart.


@dataclass
class _Tally:
    example: str
    count: int = 0
    ranges: list[list[int]] = field(default_factory=list)

    def where(self, files: list[str]) -> str:
        def span(first: int, last: int) -> str:
            file, line = divmod(first, FILE_LINES)
            start = f"{files[file]}:{line}" if len(files) > 1 else str(line)
            return f"{start}–{line + last - first}" if last > first else start

        listed = sum(last - first + 1 for first, last in self.ranges)
        spans = ", ".join(span(a, b) for a, b in sorted(self.ranges))
        more = f" and {self.count - listed:,} more" if self.count > listed else ""
        return f"line{'s' * (self.count > 1)} " * (len(files) < 2) + spans + more


class Notes:
    """Every row skipped and every cell not used, by cause."""

    def __init__(self, place: str = "") -> None:
        self._files, self.base = [place] * bool(place), 0
        self._tallies: dict[tuple[str, str], _Tally] = {}
        self._remarks: dict[str, None] = {}

    def of_file(self, place: str) -> Notes:
        """For one more file, with its own line numbers. What is noted there is noted here."""
        own = copy(self)
        own.base = len(self._files) * FILE_LINES
        self._files.append(place)
        return own

    @property
    def place(self) -> str:
        return "".join(self._files[:1]) + f" and {len(self._files) - 1} more" * (len(self._files) > 1)

    def remark(self, sentence: str) -> None:
        """Record something that is true of a whole column."""
        self._remarks[sentence] = None

    def skip(self, lines: ArrayLike, cause: str, example: str = "") -> None:
        """Record rows that were left out."""
        self.add(lines, "row", f"skipped: {cause}", example)

    def add(self, lines: ArrayLike, noun: str, what: str, example: str = "") -> None:
        """Record one `noun` at each line. It reads "3 <noun>s <what>, such as <example> (lines 4–6)"."""
        numbers = np.sort(np.asarray(lines, dtype=np.int64), axis=None) + self.base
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

    def count(self, words: str) -> int:
        """Of the causes that have these words."""
        return sum(tally.count for (_, what), tally in self._tallies.items() if words in what)

    def lines(self) -> list[str]:
        """One sentence for each cause."""
        return [f"{self.place}: " * bool(self._files) + each for each in (*self._sentences(), *self._remarks)]

    def summary(self) -> str:
        """The commonest cause in brackets, to end the message about a file with nothing usable."""
        counts = [tally.count for tally in self._tallies.values()]
        return f" [{self._sentences()[counts.index(max(counts))]}]" if counts else ""

    def _sentences(self) -> list[str]:
        return [
            f"{tally.count:,} {noun}{'s' * (tally.count > 1)} {what}"
            + (f", such as {tally.example!r}" if tally.example else "")
            + f" ({tally.where(self._files)})"
            for (noun, what), tally in self._tallies.items()
        ]
