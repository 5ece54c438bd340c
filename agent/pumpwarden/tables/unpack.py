"""A program that writes a workbook's rows to standard output, as a run of pickles.

It runs apart from the agent because calamine lays out a whole sheet in memory, and aborts the process
where it cannot: one stray cell in a far corner is enough. It imports nothing of the package, to start fast.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import pickle
import sys
from collections.abc import Iterator
from itertools import islice

_BLOCK_CELLS = 50_000


def _plain(cell: object) -> str | float:
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, dt.date | dt.time):
        return cell.isoformat()
    return float(cell) if type(cell) is int else str(cell)


def _records(path: str, wanted: str, max_cells: int) -> Iterator[tuple[str, object]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    # Given a stream, calamine goes by the content and not by the file's extension.
    with open(path, "rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        yield "sheet", about.name
        shown = about.visible == SheetVisibleEnum.Visible
        if not (about.name.strip().casefold() == wanted if wanted else shown):
            continue
        sheet = book.get_sheet_by_name(about.name)
        if sheet.end is None:
            continue
        height, width = sheet.end[0] + 1, sheet.end[1] + 1
        if height * width > max_cells:
            raise MemoryError
        rows, line = sheet.iter_rows(), 1
        while block := list(islice(rows, max(200, _BLOCK_CELLS // width))):
            cells = [[cell if type(cell) is float else _plain(cell) for cell in row] for row in block]
            yield "rows", (range(line, line + len(block)), cells, (line + len(block) - 1) / height)
            line += len(block)


def main(path: str, sheet: str, max_cells: str, max_memory: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(max_memory), int(max_memory)))
    for record in _records(path, sheet, int(max_cells)):
        pickle.dump(record, sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
