"""Logs: signals against time, from one file or several, in whatever shape they were exported."""

from __future__ import annotations

import glob
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from pumpwarden.errors import InputError, suggest
from pumpwarden.tables.cells import Floats
from pumpwarden.tables.clock import LINE, TIME, VALUES
from pumpwarden.tables.layout import open_layout
from pumpwarden.tables.merging import GAP_STEPS, LATE_STEPS, GivenAs, Holds, Track, merged
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.ordering import Spool
from pumpwarden.tables.records import GroupReader, Spools
from pumpwarden.tables.request import Request
from pumpwarden.tables.shape import groups
from pumpwarden.tables.units import AMOUNTS

Progress = Callable[[float], None]
Chunk = tuple[Floats, Floats, Floats]

# Opening the log is this share of the progress; the caller's walk through the chunks is the rest.
_OPENING_SHARE = 0.5
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
# A counter falls in few of its steps, and stands far above what it adds in one.
_MOST_FALLS, _LEAST_STEPS_HIGH = 0.3, 20


class NoSignal(InputError):
    """No column of a log is mapped to a signal, or named as one."""


class Log:
    """A log that has been read through once, so its notes are complete and no error is still to come.

    Steps are medians, and 0 for a log of one row. `slowest_step_s` is that of the signal that is read least often.
    `stepped` are the signals whose values are means until the next row.
    """

    def __init__(
        self,
        spools: Spools,
        request: Request,
        by_amount: set[str],
        units: dict[str, str],
        notes: Notes,
        progress: Progress,
    ) -> None:
        self.units, self.notes, self.stepped, self._progress = units, notes, by_amount, progress
        if len(spools) == 1 and not (by_amount or request.hold):
            ((self.signals, self._first),) = spools.items()
            self._chunks = partial(_as_written, self._first)
            self.usual_step_s, self.rows = _survey(self._first, notes)
            self.slowest_step_s = self.usual_step_s
            _refuse_false_counters(self._first, self.signals, request, notes)
            return
        tracks = _tracks(_apart(spools, notes), request, by_amount, notes)
        self.signals, self._first = tuple(tracks), next(iter(tracks.values())).spool
        self.stepped = by_amount | {signal for signal, track in tracks.items() if track.holds == "always"}
        timed = [track for track in tracks.values() if track.holds == "until_next"] or tracks.values()
        slowest_s = max(track.usual_step_s for track in timed)
        self._chunks = partial(merged, list(tracks.values()), GAP_STEPS * slowest_s)
        self.usual_step_s, self.rows = _usual_step(times for times, _, _ in self._chunks())
        self.slowest_step_s = max(slowest_s, self.usual_step_s)

    def lines_at(self, times: Floats) -> Floats:
        """The lines on which the first signal has these times."""
        blocks = self._first.ordered() if len(times) else ()
        return np.concatenate([[], *(records[np.isin(records[:, TIME], times), LINE] for records in blocks)])

    def chunks(self) -> Iterator[Chunk]:
        """Epoch seconds, strictly ascending; each signal's values, NaN where unknown; and their origins."""
        done = 0
        for chunk in self._chunks():
            yield chunk
            done += len(chunk[0])
            self._progress(_OPENING_SHARE + (1 - _OPENING_SHARE) * done / self.rows)


def table_files(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the tables in it, and a pattern for the files that it matches."""
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            found = [
                own for own in path.iterdir() if own.suffix.lower() in _TABLES and own.name[0] not in ".~"
            ]
            if not found:
                raise InputError(
                    f"{path}: this is a folder with no table in it; name a CSV file or a workbook"
                )
        else:
            found = [] if path.exists() else list(map(Path, glob.glob(str(path))))
        files += sorted(found) or [path]
    return list(dict.fromkeys(files))


def open_log(
    paths: Path | Sequence[Path],
    request: Request,
    options: TableOptions = DETECT,
    progress: Progress | None = None,
) -> Log:
    files = table_files([paths] if isinstance(paths, Path) else paths)
    report = progress or (lambda done: None)
    notes, spools, names = Notes(), Spools(), dict[str, int]()
    units, amounts = dict[str, str](), dict[str, set[bool]]()
    for number, path in enumerate(files):
        with open_layout(path, [request.time or "time", *request.names.values()], options) as layout:
            header, own_notes = layout.header, notes.of_file(layout.header.place)
            found = groups(layout, request.names.values(), request.time, options.date_order)
            if len(files) == 1 and found[0].tag is None and path.stem not in request.columns.values():
                for name in request.columns.values():
                    header.index(name)
            readers = [GroupReader(group, request, options, own_notes, path.stem) for group in found]
            for at, reader in enumerate(readers):
                before = (number + at / len(readers)) / len(files)
                reader.read_into(spools, partial(_report, report, before, 1 / len(files) / len(readers)))
                names |= reader.names
                for signal, values in reader.readers.items():
                    units |= {signal: values.unit} if values.unit else {}
                    amounts.setdefault(signal, set()).update(values.amounts)
            if not request.columns and not any(reader.readers for reader in readers):
                example = next((f", such as {signal!r}" for signal in request.optional), "")
                raise NoSignal(f"{header.place}:{header.line}: no column is named as a signal{example}")
            unused = [name for reader in readers for name in reader.unused]
            if unused and not request.columns and not number:
                shown = ", ".join(map(repr, unused[:5])) + " and more" * bool(unused[5:])
                notes.remark(f"{shown}: not used; `pumpwarden columns` proposes a mapping")
            if len(files) > 1 and not any(reader.readers for reader in readers):
                notes.remark(f"{header.place} has none of the columns, and is left out")
    for signal, name in request.columns.items():
        if signal not in amounts:
            raise InputError(
                f"{notes.place}: there is no column or tag {name!r} ({suggest(name, list(names))})"
            )
    if not spools:
        raise header.error(
            f"no row under the header can be used{notes.summary()}; "
            "each needs a time, such as 2024-01-31 08:00, and its values"
        )
    if mixed := [signal for signal, kinds in amounts.items() if len(kinds) > 1]:
        raise InputError(
            f"{notes.place}: {request.names[mixed[0]]!r} has both rates and amounts; read them apart"
        )
    by_amount = {signal for signal, kinds in amounts.items() if True in kinds}
    return Log(spools, request, by_amount, units, notes, report)


def _as_written(spool: Spool) -> Iterator[Chunk]:
    """Signals that share their times need no merging, and every value is its row's own."""
    for records in spool.ordered():
        values = records[:, VALUES].copy()
        yield records[:, TIME].copy(), values, np.zeros(values.shape)


def _report(report: Progress, before: float, share: float, done: float) -> None:
    report(_OPENING_SHARE * (before + share * done))


def _apart(spools: Spools, notes: Notes) -> dict[str, Spool]:
    """A spool for each signal."""
    own = {signals[0]: spool for signals, spool in spools.items() if len(signals) == 1}
    for signals, spool in spools.items():
        for block, records in enumerate(spool.ordered(notes) if len(signals) > 1 else ()):
            for at, signal in enumerate(signals, 2):
                if signal not in own:
                    own[signal] = Spool(3)
                own[signal].add(records[:, [LINE, TIME, at]], anew=not block)
    return own


def _tracks(
    spools: dict[str, Spool], request: Request, by_amount: set[str], notes: Notes
) -> dict[str, Track]:
    tracks = {}
    for signal in (signal for signal in request.names if signal in spools):
        spool, kind, name = spools[signal], request.kind(signal), request.names[signal]
        steady = kind.role == "value" and (signal in by_amount or not request.hold)
        usual_s, _ = _survey(spool, notes, gaps=steady)
        given_as = _given_as(spool, name, notes) if signal in by_amount else "itself"
        _refuse_false_counters(spool, (signal,), request, notes)
        if given_as != "itself" and kind.quantity:
            if not usual_s:
                raise InputError(f"{notes.place}: {name!r} needs at least two rows with times")
            what = "a counter" if given_as == "total" else f"the {AMOUNTS[kind.quantity]} of each interval"
            notes.remark(f"{name!r} is read as {what}")
        holds: Holds = "until_next" if steady else "never" if kind.role == "counter" else "always"
        tracks[signal] = Track(spool, usual_s, holds, given_as)
    return tracks


def _moves(spool: Spool, column: int) -> tuple[int, int, int, float]:
    """A column's steps, its falls, its rises, and how many of its mean rises its highest value is."""
    steps = falls = rises = 0
    risen = highest = 0.0
    for records in spool.ordered():
        values = records[~np.isnan(records[:, column]), column]
        moves = np.diff(values)
        steps += len(moves)
        falls += int((moves < 0).sum())
        rises += int((moves > 0).sum())
        risen, highest = risen + float(moves[moves > 0].sum()), values.max(initial=highest)
    return steps, falls, rises, highest * rises / risen if risen else 0.0


def _given_as(spool: Spool, name: str, notes: Notes) -> GivenAs:
    _, falls, rises, high = _moves(spool, 2)
    if falls > rises / 10 or high <= _LEAST_STEPS_HIGH or rises < 2:
        return "amount"
    if rises < _LEAST_STEPS_HIGH and not re.search(
        "total|count|cum|meter|index|zähler|сч[её]т", name, re.IGNORECASE
    ):
        raise InputError(
            f"{notes.place}: {name!r} may be a counter, or each row's own amount; map a counter to volume_m3 or "
            "energy_kwh, or state an amount's unit with its time, such as m3/d"
        )
    return "total"


def _refuse_false_counters(spool: Spool, signals: Sequence[str], request: Request, notes: Notes) -> None:
    for at, signal in enumerate(signals, 2):
        if request.kind(signal).role == "counter":
            steps, falls, rises, _ = _moves(spool, at)
            if falls > max(min(_MOST_FALLS * steps, rises - 1), rises / 2, 1):
                raise InputError(
                    f"{notes.place}: {request.names[signal]!r} falls in {falls} of {steps} steps, so it is no counter; "
                    "if each row has its own interval's amount, map it to flow_m3h or power_kw"
                )


def _usual_step(blocks: Iterable[Floats]) -> tuple[float, int]:
    """The median step, and the number of times. Each block's median stands for its steps, which keeps memory flat."""
    medians, weights, last = [], [], np.empty(0)
    for times in blocks:
        if (steps := np.sort(np.diff(times, prepend=last))).size:
            medians.append(steps[(steps.size - 1) // 2])
            weights.append(steps.size)
        last = times[-1:]
    if not medians:
        return 0.0, 1
    median_s = np.quantile(medians, 0.5, weights=weights, method="inverted_cdf")
    return round(float(median_s), 6), sum(weights) + 1


def _survey(spool: Spool, notes: Notes, gaps: bool = True) -> tuple[float, int]:
    """As `_usual_step`. Repeats and gaps go into the notes."""
    usual_s, rows = _usual_step(records[:, TIME] for records in spool.ordered(notes))
    last = np.nan
    for records in spool.ordered() if gaps else ():
        late, last = np.diff(records[:, TIME], prepend=last) > LATE_STEPS * usual_s, records[-1, TIME]
        notes.add(records[late, LINE], "row", f"after a gap in the usual step of {usual_s:g} s")
    return usual_s, rows
