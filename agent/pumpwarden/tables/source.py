"""Rows of cells with their line numbers, in blocks, and how delimited text gives them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pumpwarden.errors import InputError
from pumpwarden.tables.text import detect_encoding, open_binary

MAX_TEXT_BYTES = 4 << 30
MAX_LINE_CHARS = 100_000
MAX_CELL_LINES = 20
_BLOCK_CHARS = 1 << 18

# A workbook's numbers stay numbers, so that no decimal mark has to be guessed for them.
Cell = str | float


class Block(NamedTuple):
    lines: Sequence[int]
    rows: Sequence[Sequence[Cell]]
    done: float


@dataclass(frozen=True)
class Source:
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    place: str
    blocks: Callable[[], Iterator[Block]]
    delimiter: str = ""
    sheet: str = ""


def text_sources(path: Path, encoding: str | None) -> list[Source]:
    """The file split at each delimiter that it may have, the likeliest first."""
    with open_binary(path, MAX_TEXT_BYTES) as stream:
        codec = detect_encoding(stream, path, encoding, "name it with --encoding")
    head, _, _ = next(_pieces(path, codec), ("", 0, 0.0))
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|[{\[]\s*[{\"])", head, re.IGNORECASE):
        raise InputError(f"{path}: this is HTML, XML or JSON, not a table; save it as CSV or xlsx")
    lines = [re.sub(r'"[^"]*"', "", line) for line in head.split("\n", 300)[:300]]
    # Commas also mark decimals and part names from units, so they count for less.
    counts = {mark: sum(mark in line for line in lines) / (2 if mark == "," else 1) for mark in ";\t|,"}
    marks = sorted(filter(counts.get, counts), key=lambda mark: -counts[mark]) or [","]
    return [Source(str(path), partial(_blocks, path, codec, mark), mark) for mark in marks]


def _pieces(path: Path, codec: str) -> Iterator[tuple[str, int, float]]:
    """Whole lines of text, the number of the first, and the fraction of the file read."""
    with open_binary(path, MAX_TEXT_BYTES) as raw, io.TextIOWrapper(raw, codec, "replace") as stream:
        size, line = path.stat().st_size, 1
        while text := stream.read(_BLOCK_CHARS) + stream.readline(MAX_LINE_CHARS + 1):
            for _ in range(MAX_CELL_LINES):
                if text.count('"') % 2 == 0:
                    break
                text += stream.readline(MAX_LINE_CHARS + 1)
            # Files joined end to end keep their marks; a power cut leaves NULs.
            for stray in "\ufeff\0\x1a":
                text = text.replace(stray, "")
            if text:
                yield text, line, min(1.0, raw.tell() / max(size, 1))
            line += text.count("\n")


def _blocks(path: Path, codec: str, delimiter: str) -> Iterator[Block]:
    for text, first, done in _pieces(path, codec):
        lines = text.removesuffix("\n").split("\n")
        if len(longest := max(lines, key=len)) > MAX_LINE_CHARS:
            raise InputError(
                f"{path}:{first + lines.index(longest)}: the line is over the limit of "
                f"{MAX_LINE_CHARS:,} characters; check that the file is a table"
            )
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            rows = []
        if len(rows) == len(lines):
            yield Block(range(first, first + len(lines)), rows, done)
        else:
            numbers, records = zip(*_records(lines, first, delimiter), strict=True)
            yield Block(numbers, records, done)


def _records(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Rows one by one, so that a cell may span lines but a stray quote cannot swallow the rows after it."""
    at = 0
    while at < len(lines):
        ahead = (line + "\n" for line in lines[at : at + MAX_CELL_LINES])
        reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            row, used = next(reader), reader.line_num
        except csv.Error:
            row, used = next(csv.reader([lines[at] + "\n"], delimiter=delimiter, skipinitialspace=True)), 1
            if len(row) > 1 and row[-1].endswith("\n"):
                row.pop()  # its quote never closed: the row was cut inside this cell
        yield first + at, row
        at += used
