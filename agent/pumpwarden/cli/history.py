"""The `history` commands. All of them are safe beside a running agent."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import writing
from pumpwarden.cli.logs import opened
from pumpwarden.cli.output import figure, print_figures, print_json, refuse, say, warn
from pumpwarden.errors import InputError
from pumpwarden.runtime.datadir import DEFAULT_DATA_DIR, store_path
from pumpwarden.station.times import HOUR_S

if TYPE_CHECKING:
    from pumpwarden.history.points import Point
    from pumpwarden.history.store import Store
    from pumpwarden.station.outputs import InfluxSettings

app = typer.Typer(help="Export, back up, back-fill and resend a station's history.")


class Measurement(StrEnum):
    station = "station"
    pump = "pump"
    reading = "reading"
    health = "health"
    review = "review"
    spill = "spill"
    decision = "decision"
    plan = "plan"
    alarm = "alarm"
    agent = "agent"
    waste = "waste"
    pump_waste = "pump_waste"


@contextmanager
def _output(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    # Without the byte-order mark, Excel takes the file for the local code page.
    with writing(path), path.open("x", encoding="utf-8-sig", newline="") as stream:
        try:
            yield stream
            stream.flush()
        except BaseException:
            path.unlink()  # Half a table would pass for a whole one.
            raise


@app.command()
def export(
    station: opt.StationArg,
    measurement: Annotated[Measurement, typer.Option(help="What to export.")] = Measurement.station,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Such as 2026-03-01, in the station's zone.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first time left out.")] = None,
    every: Annotated[
        Literal["15min", "6h"] | None,
        typer.Option(help="Roll-ups, which outlive the points: means, and sums of amounts."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file, instead of standard output.")
    ] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    simulated: opt.Simulated = False,
) -> None:
    """Write one measurement as CSV, with times in the station's zone."""
    from pumpwarden.history.export import export_csv
    from pumpwarden.history.measurements import AMOUNTS
    from pumpwarden.history.rollup import BLOCK_MS, FINE_MS
    from pumpwarden.history.store import Store

    model, name = opt.open_station(station), measurement.value
    since = -math.inf if start is None else opt.moment("--from", start, model.timezone)
    until = math.inf if end is None else opt.moment("--to", end, model.timezone) - 0.001
    if until < since:
        raise InputError("--to must be later than --from; for one day, give that day and the next")

    def points() -> Iterator[Point]:
        if every is None:
            return store.points(name, since, until)
        return store.rollups(name, FINE_MS if every == "15min" else BLOCK_MS, since, until, AMOUNTS)

    with Store.open_readonly(store_path(data_dir, model.name, simulated)) as store:
        with _output(out) as stream:
            count = export_csv(stream, points, model.timezone)
        first, oldest = next(points(), None), next(store.rollups(name, BLOCK_MS, since, until), None)
    if oldest and (first is None or first.time >= oldest.time + BLOCK_MS / 1000):
        coarser = "6h" if every else "15min or 6h"
        warn([f"older rows have expired; --every {coarser} reaches further back"])
    elif not count:
        warn([f"nothing of {name!r} is recorded in this period"])
    if out is not None:
        say(f"Wrote {count:,} rows to {out}")


@app.command()
def backup(
    station: opt.StationArg,
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The new file.")],
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    simulated: opt.Simulated = False,
) -> None:
    """Copy the history, journal and learned state into one file. It overwrites nothing."""
    from pumpwarden.history.store import Store

    with Store.open_readonly(store_path(data_dir, opt.open_station(station).name, simulated)) as store:
        store.backup(target)
    say(f"Wrote {target} ({target.stat().st_size / 1e6:.1f} MB), a copy of {store.path}")


def _forward(store: Store, settings: InfluxSettings, notes: list[str]) -> int:
    from pumpwarden.history import forwarder

    forwarder.log.addHandler(logging.NullHandler())  # What it would log is said once, below.
    status = forwarder.Forwarder(store, settings).drain()
    if status.error:
        raise InputError(
            f"{status.error}. {status.backlog:,} points wait in the store; "
            "the agent sends them when it can, or run this again"
        )
    if status.refusal:
        notes.append(f"Some points stay in the local store only. {status.refusal}")
    return status.sent


@app.command()
def resend(
    stations: opt.StationsArg,
    everything: Annotated[
        bool, typer.Option("--all", help="Also the points that were sent, for a new or restored server.")
    ] = False,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Send the points that InfluxDB refused to it again, once the cause is mended."""
    from pumpwarden.history.schema import Fate
    from pumpwarden.history.store import Store
    from pumpwarden.station.folder import load_stations

    models, refused = load_stations(map(opt.station_path, stations))
    errors = list(refused.values())
    for model in models:
        path, settings, notes = store_path(data_dir, model.name), model.file.history, list[str]()
        try:
            if settings.influxdb is None:
                raise InputError("it has no history.influxdb; add that first")
            Store.open_readonly(path).close()  # Or a wrong --data-dir would gain an empty store.
            with Store(path, settings, guest=True) as store:
                before = store.set_aside_count()
                count = store.send_again([Fate.SET_ASIDE, Fate.SENT] if everything else [Fate.SET_ASIDE])
                _forward(store, settings.influxdb, notes)
                again = store.set_aside_count() - before
        except InputError as error:
            errors.append(f"{model.name}: {error}")
            continue
        say(f"{model.name}: {count:,} points sent again, and {again:,} refused")
        warn(notes)
    if errors:
        refuse(errors)


@app.command()
@opt.reads_tables
def backfill(
    station: opt.StationArg,
    log: opt.LogArg,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
    *,
    table: opt.TableFlags,
) -> None:
    """Replay a log into the history and on to InfluxDB. Times that are already recorded are skipped."""
    from pumpwarden.history.store import Store
    from pumpwarden.replay.backfill import Backfill

    model, options = opt.open_station(station), table.options
    path, settings, notes = store_path(data_dir, model.name), model.file.history, []
    if not path.exists():
        notes.append(f"{path} is new. If an agent has recorded this station, its --data-dir is another.")
    with opened("Back-filling", model, log, options) as rows, Store(path, settings, guest=True) as store:
        run = Backfill(model, rows, store, time.time() - settings.flush_s - settings.period_s)
        run.fill()
        sent = _forward(store, settings.influxdb, notes) if settings.influxdb else None
    if run.too_recent_s:
        notes.append(
            f"{run.too_recent_s / HOUR_S:.2f} h lie in the future or the last moments, and are left out; "
            "check the station's timezone"
        )
    notes += run.to_json()["notes"]
    figures = [
        ("hours", "Back-filled", run.written_s / HOUR_S, "h"),
        ("skipped_hours", "Already recorded", run.recorded_s / HOUR_S, "h"),
        ("alarms", "Alarms", run.alarms, ""),
        ("points", "Stored", run.points, "points"),
        ("forwarded", "Sent to InfluxDB", sent, "points" if settings.influxdb else "(none is configured)"),
    ]
    if as_json:
        print_json({key: value for key, _, value, _ in figures} | {"notes": notes})
        return
    print_figures((label, figure(value, int(unit == "h")), unit) for _, label, value, unit in figures)
    warn(notes)
