"""Commands that work on recorded logs and logbooks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import (
    figure,
    print_figures,
    print_json,
    print_records,
    print_table,
    print_yaml,
    progress_bar,
    say,
    warn,
)
from pumpwarden.errors import InputError
from pumpwarden.station.times import HOUR_S

if TYPE_CHECKING:
    from pumpwarden.replay.log import StationLog
    from pumpwarden.replay.proposal import Proposal
    from pumpwarden.station.model import Station
    from pumpwarden.tables import TableOptions
    from pumpwarden.tables.contents import Series

MOST_LOOKED_AT = 100


def _proposal(model: Station, paths: list[Path], options: TableOptions) -> Proposal:
    from pumpwarden.replay.proposal import propose
    from pumpwarden.tables.contents import contents
    from pumpwarden.tables.series import table_files

    found: dict[str, Series] = {}
    for path in table_files(paths)[:MOST_LOOKED_AT]:
        own = contents(path, options, time=model.file.log.time)
        if len(own) == 1 and own[0].name.lower() in ("value", "val", "wert"):
            own = [own[0]._replace(name=path.stem)]  # The file is named for its tag.
        found |= {series.name: series for series in own if series.name not in found}
    return propose(model, list(found.values()))


@contextmanager
def opened(label: str, model: Station, paths: list[Path], options: TableOptions) -> Iterator[StationLog]:
    """A log, with a progress bar while it is read. The error about one that is not mapped proposes a mapping."""
    from pumpwarden.replay.log import StationLog
    from pumpwarden.tables.series import NoSignal

    with progress_bar(label) as progress:
        try:
            log = StationLog(model, paths, options, progress)
        except NoSignal as error:
            proposal = _proposal(model, paths, options)
            guess = f" This is a guess: {proposal.in_one_line()}" * bool(proposal.guesses)
            raise InputError(
                f"{error}; map the columns under 'log' in the station file. "
                f"`pumpwarden columns` proposes how.{guess}"
            ) from None
        yield log


@opt.reads_tables
def columns(
    station: opt.StationArg, log: opt.LogArg, as_json: opt.Json = False, *, table: opt.TableFlags
) -> None:
    """Propose the station file's `log` section for an export. What is guessed is marked."""
    proposal = _proposal(opt.open_station(station), log, table.options)
    if as_json:
        print_json(
            {
                "columns": {guess.signal: guess.name for guess in proposal.guesses},
                "guessed": [guess.signal for guess in proposal.guesses if guess.why],
                "units_needed": [guess.signal for guess in proposal.guesses if guess.unit],
                "hold": proposal.hold,
                "unused": proposal.unused,
            }
        )
    else:
        say(*proposal.section())


@opt.reads_tables
def replay(
    station: opt.StationArg, log: opt.LogArg, as_json: opt.Json = False, *, table: opt.TableFlags
) -> None:
    """Judge a recorded log as the live agent would."""
    from pumpwarden.replay.run import Replay

    model = opt.open_station(station)
    with opened("Replaying", model, log, table.options) as rows:
        run = Replay(model, rows)
        run.run()
    result = run.to_json()
    if as_json:
        print_json(result)
    else:
        _print_replay(result)


def _verdicts(pump: dict[str, Any]) -> list[str]:
    health, texts = pump["health"], []
    for verdict in (health["as_found"], health["change"]):
        figures = [
            f"{key.partition('_')[0]} {verdict[key]:+z.1f} {'%' if key.endswith('pct') else 'points'}"
            for key in ("efficiency_pct", "efficiency_points", "flow_pct", "power_pct")
            if verdict.get(key) is not None
        ]
        texts.append(verdict["verdict"].replace("_", " ") + (f" ({', '.join(figures)})" if figures else ""))
    return [pump["id"], "never ran" if pump["run_hours"] == 0 else health["status"].replace("_", " "), *texts]


def _print_replay(result: dict[str, Any]) -> None:
    say(*(f"WARNING: {doubt}\n" for doubt in result["impossible"]))
    print_figures(
        [
            ("Period", figure(result["hours"]), "h"),
            ("Energy", figure(result["energy_kwh"], 0), "kWh"),
            ("Volume", figure(result["volume_m3"], 0), "m³"),
            ("Specific energy", figure(result["specific_energy_kwh_m3"], 4), "kWh/m³"),
            *([("Mean inflow", figure(result["mean_inflow_m3h"]), "m³/h")] if "spills" in result else []),
        ]
    )
    say("")
    columns = {
        "Pump": ("id", None),
        "Run h": ("run_hours", 1),
        "Starts": ("starts", 0),
        "m³/h": ("flow_m3h", 0),
        "kWh": ("energy_kwh", 0),
        "m³": ("volume_m3", 0),
        "kWh/m³": ("specific_energy_kwh_m3", 3),
        "EFI": ("efi", 2),
        "Power ratio": ("power_ratio", 3),
        "Loss, points": ("efficiency_loss_points", 1),
    }
    print_records(result["pumps"], columns)
    say("")
    print_table(
        ("Pump", "Condition", "As first found", "Since then"), map(_verdicts, result["pumps"]), left=range(4)
    )
    spills = [
        f"{spill['start']} spill: {'' if spill['complete'] else 'at least '}{spill['duration_s'] / 60:.0f} min, "
        + ("of unknown volume" if spill["volume_m3"] is None else f"about {figure(spill['volume_m3'], 0)} m³")
        for spill in result.get("spills", ())
    ]
    alarms = [
        f"{alarm['raised_at']} {alarm['code']}{'' if alarm['active'] else ' (cleared)'}: {alarm['message']}"
        for alarm in result["alarms"]
    ]
    say(
        "",
        *spills,
        *(alarms or ["No other alarms." if spills else "No alarms."]),
        *(f"note: {note}" for note in result["notes"] if note not in result["impossible"]),
    )


@opt.reads_tables
def fit(
    station: opt.StationArg, log: opt.LogArg, as_json: opt.Json = False, *, table: opt.TableFlags
) -> None:
    """Print each pump's curves as installed, from a log, ready for the station file."""
    from pumpwarden.health.installed import installed_model
    from pumpwarden.replay.run import Replay
    from pumpwarden.replay.ungauged import Ungauged

    model = opt.open_station(station)
    ungauged = Ungauged(model)
    with opened("Replaying", model, log, table.options) as rows:
        run = Replay(model, rows)
        run.run(ungauged.add)
    models, notes = {}, []
    for pump in run.station.pumps:
        found = run.health.conditions.get(pump.id)
        if found is None or not found.comparable:
            note = (
                "not enough evidence; it takes steady readings of flow, power, and measured head or a level"
            )
            if by_level := ungauged.installed(pump):
                models[f"{pump.id}-installed"], note = by_level
            notes.append(f"{pump.id}: {note}")
            continue
        models[f"{pump.id}-installed"] = installed_model(pump.bare, run.health.estimator)
        usual_m3h, hours = found.evidence.flow_m3h / found.evidence.speed, found.evidence.run_s / HOUR_S
        notes.append(
            f"{pump.id}: from {hours:.0f} steady hours; surest near {usual_m3h:.0f} m³/h at nominal speed"
        )
    if as_json:
        print_json({"pump_models": models, "notes": notes + run.to_json()["notes"]})
        return
    warn(run.to_json()["notes"])
    say(*(f"# {note}" for note in notes))
    print_yaml({"pump_models": models}, inline_lists=True)


@opt.reads_tables
def review(
    station: opt.StationArg,
    logbook: Annotated[Path, typer.Argument(metavar="SHEET", help="One row for each pump and month.")],
    as_json: opt.Json = False,
    *,
    table: opt.TableFlags,
) -> None:
    """Review each month of a logbook of levels, hours and counter readings."""
    from pumpwarden.alarms.catalog import texts
    from pumpwarden.replay.logbook import review_sheet

    model = opt.open_station(station)
    reviews, notes = review_sheet(model, logbook, table.options)
    entries = [pump | {"month": month["month"]} for month in reviews for pump in month["pumps"]]
    messages = []
    for entry in entries:
        for found in entry["findings"]:
            facts = found["facts"] | {"month": entry["month"]}
            found["message"] = " ".join(texts(found["code"], entry["id"], facts, model.file.alarms.language))
            messages.append(found["message"])
    if as_json:
        print_json({"reviews": reviews, "notes": notes})
        return
    warn(notes)
    columns = {
        "Month": ("month", None),
        "Pump": ("id", None),
        "m³/h": ("flow_m3h", 0),
        "Unit η %": ("unit_efficiency_pct", 1),
        "Pump η %": ("efficiency_pct", 1),
        "Drop": ("drop_points", 1),
        "kWh by water": ("energy_by_water_kwh", 0),
        "by counter": ("energy_by_counter_kwh", 0),
        "by power": ("energy_by_power_kwh", 0),
        "kWh/1000 m³": ("kwh_per_1000_m3", 1),
        "Norm": ("norm_kwh_per_1000_m3", 1),
    }
    print_records(entries, columns)
    say("", *(messages or ["No findings."]))
