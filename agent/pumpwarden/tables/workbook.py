"""The sheets of an xlsx, xls, xlsb or ods workbook, within limits of size."""

from __future__ import annotations

import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from pumpwarden.errors import InputError, suggest
from pumpwarden.tables.source import MAX_TEXT_BYTES, Block, Source
from pumpwarden.tables.text import open_binary, size_text

MAX_FILE_BYTES = 200 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 20_000_000
MAX_MEMORY_BYTES = 2 << 30
MAX_SECONDS = 300


def is_workbook(path: Path) -> bool:
    """By content, since many programs give plain text the extension .xls."""
    with open_binary(path, MAX_TEXT_BYTES) as stream:
        return stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def sheet_sources(path: Path, sheet: str | None) -> Iterator[list[Source]]:
    """The named sheet, or else every visible sheet that holds anything."""
    _check_size(path)
    wanted = (sheet or "").strip().casefold()
    with tempfile.TemporaryFile() as spool:
        _unpack(path, wanted, spool)
        size = spool.seek(0, 2)
        spool.seek(0)
        offsets: dict[str, list[int]] = {}
        while (offset := spool.tell()) < size:
            kind, content = pickle.load(spool)
            if kind == "sheet":
                current = offsets[content] = []
            else:
                current.append(offset)
        if wanted and wanted not in (name.strip().casefold() for name in offsets):
            raise InputError(f"{path}: --sheet: there is no sheet {sheet!r} ({suggest(wanted, offsets)})")
        yield [
            Source(
                f"{path}[{name}]" if len(offsets) > 1 else str(path), partial(_blocks, spool, at), sheet=name
            )
            for name, at in offsets.items()
            if at
        ]


def _blocks(spool: IO[bytes], offsets: list[int]) -> Iterator[Block]:
    for offset in offsets:
        spool.seek(offset)
        yield Block(*pickle.load(spool)[1])


def _check_size(path: Path) -> None:
    with open_binary(path, MAX_FILE_BYTES) as stream:
        try:
            size = sum(member.file_size for member in zipfile.ZipFile(stream).infolist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
            return  # an xls file, or damage that calamine will name
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: the workbook unpacks to {size_text(size)}, over the limit of "
            f"{size_text(MAX_UNPACKED_BYTES)}; save the sheet as CSV"
        )


def _unpack(path: Path, sheet: str, spool: IO[bytes]) -> None:
    program = Path(__file__).with_name("unpack.py")
    command = [sys.executable, "-P", str(program), str(path), sheet, str(MAX_CELLS), str(MAX_MEMORY_BYTES)]
    try:
        run = subprocess.run(command, stdout=spool, stderr=subprocess.PIPE, timeout=MAX_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: the workbook did not open in {MAX_SECONDS} s; save it as CSV") from None
    if run.returncode == 0:
        return
    said = run.stderr.decode(errors="replace").strip()
    if run.returncode < 0 or "MemoryError" in said or "Cell limit" in said:
        raise InputError(
            f"{path}: a sheet is over the limit of {MAX_CELLS:,} cells or {size_text(MAX_MEMORY_BYTES)} "
            "of memory; delete any stray cells far from the table, or save it as CSV"
        )
    cause = said.rpartition("\n")[2].split(": ", 1)[-1][:100]
    raise InputError(
        f"{path}: cannot be read as a workbook ({cause}); save it again as xlsx or CSV, with no password"
    )
