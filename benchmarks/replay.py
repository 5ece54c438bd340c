"""`replay` of one-minute rows, beside parsing the same file with `csv` into floats."""

import csv
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from benchmarks._report import table, timed
from tests.support import stations
from tests.support.loops import START
from tests.support.wear import WearingPlant

MADE_DAYS = 20


def write_log(path, cells, header, days):
    with path.open("w") as stream:
        stream.write(header)
        for minute in range(round(days * 1440)):
            stream.write(
                f"{datetime.fromtimestamp(START + 60 * minute, UTC).isoformat()},{cells[minute % len(cells)]}"
            )


def write_long(wide, path):
    """The same log with a row for each tag and time."""
    with wide.open() as rows, path.open("w") as stream:
        _, *tags = next(rows).strip().split(",")
        stream.write("tag,time,value\n")
        for row in rows:
            time, *cells = row.strip().split(",")
            stream.writelines(f"{tag},{time},{cell}\n" for tag, cell in zip(tags, cells, strict=True))


def parse(path, first=1):
    with path.open(newline="") as stream:
        rows = csv.reader(stream)
        next(rows)
        for row in rows:
            [float(cell) for cell in row[first:]]


def replay(path):
    """The whole command, start-up included: its CPU seconds and peak MiB."""
    child = subprocess.Popen(
        [sys.executable, "-m", "pumpwarden", "replay", "mixed-4", path, "--json"], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = (
            WearingPlant(stations.station("mixed-4"), 1, step_s=60)
            .run(MADE_DAYS)
            .save(Path(folder) / "log.csv")
        )
        header, *lines = path.read_text().splitlines(keepends=True)
        cells, long = [line.partition(",")[2] for line in lines], Path(folder) / "long.csv"
        rows, before_s = {"A column for each tag": [], "A row for each tag": []}, {}
        for days in (36.5, 365, 3650):
            write_log(path, cells, header, days)
            write_long(path, long)
            for (form, own), file, first in zip(rows.items(), (path, long), (1, 2), strict=True):
                parse_s, (replay_s, peak_mib) = timed(partial(parse, file, first))[1], replay(file)
                growth, before_s[form] = f"{replay_s / before_s[form]:.1f}×" if own else "–", replay_s
                figures = (f"{parse_s:.2f} s", f"{replay_s:.1f} s", f"{replay_s / parse_s:.1f}×", growth)
                own.append([form, f"{days * 1440:,.0f}", *figures, f"{peak_mib:.0f} MiB"])
    table(
        ["Form", "Minutes", "`csv`", "`replay`", "Ratio", "Against a tenth of the rows", "Peak memory"],
        [row for own in rows.values() for row in own],
    )
