"""The commands for connecting a station. None of them writes to a device."""

from __future__ import annotations

import asyncio
import logging
import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import write_new
from pumpwarden.cli.output import figure, print_json, print_table, say
from pumpwarden.errors import InputError

if TYPE_CHECKING:
    from pumpwarden.field.probe import Probed, Report


Kind = Literal["network", "wet_well", "borehole"]


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("station.yaml"),
    kind: Annotated[Kind, typer.Option(help="What the pumps draw from or deliver to.")] = "network",
    pumps: Annotated[int, typer.Option(help="How many pumps.")] = 2,
    frequency: Annotated[int, typer.Option(help="Of the mains: 50 or 60 Hz.")] = 50,
    name: Annotated[str | None, typer.Option(help="The station's name; by default the file's.")] = None,
    epanet: Annotated[
        Path | None, typer.Option(metavar="INP", help="Take pumps, curves and a tank from it.")
    ] = None,
    pump: Annotated[
        list[str] | None, typer.Option(help="A pump of the EPANET file; may be repeated.")
    ] = None,
    tank: Annotated[str | None, typer.Option(help="Its tank; by default the nearest.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Write a commented station file to start from. It overwrites nothing."""
    from pydantic import TypeAdapter, ValidationError

    from pumpwarden.station.base import Name
    from pumpwarden.station.epanet import Network
    from pumpwarden.station.schema import MAX_PUMPS
    from pumpwarden.station.starter import starter_text

    if (pump or tank) and not epanet:
        raise InputError("--pump and --tank choose from an EPANET file; give it with --epanet")
    if epanet and kind != "network":
        raise InputError("an EPANET file gives a network; leave out --kind")
    given = Network(epanet).sections(pump or (), tank) if epanet else None
    if given and (pumps := len(given.ids)) > MAX_PUMPS:
        raise InputError(f"{epanet}: a station has at most {MAX_PUMPS} pumps; choose them with --pump")
    if not 1 <= pumps <= MAX_PUMPS:
        raise InputError(f"--pumps is from 1 to {MAX_PUMPS}, and not {pumps}")
    if frequency not in (50, 60):
        raise InputError(f"--frequency is 50 or 60, and not {frequency}")
    try:
        name = TypeAdapter(Name).validate_python(file.stem if name is None else name)
    except ValidationError:
        raise InputError(
            "the station's name must be 1 to 80 printable characters; give it with --name"
        ) from None
    write_new(file, starter_text(name, kind, pumps, frequency, given))
    if as_json:
        print_json({"file": str(file), "name": name})
    else:
        say(f"Wrote {file}. Put in your own figures, then run: pumpwarden check {shlex.quote(str(file))}")


def probe(station: opt.StationArg, as_json: opt.Json = False) -> None:
    """Read every signal once, and check that the values can be true. It never writes."""
    from pumpwarden.field import probe as probing

    model = opt.open_station(station)
    if not model.file.signals:
        raise InputError(
            f"{station} has no devices and signals to read; `pumpwarden init` shows how to add them"
        )
    for library in ("pymodbus", "asyncua"):  # The report gives each cause once.
        logging.getLogger(library).setLevel(logging.CRITICAL)
    report = asyncio.run(probing.probe(model))
    if not as_json:
        _show(report)
        return
    signals = [
        each._asdict() | {"suggestions": [suggestion._asdict() for suggestion in each.suggestions]}
        for each in report.signals
    ]
    checks = [check._asdict() for check in report.checks]
    print_json(
        {"name": model.name, "ok": report.ok} | report._asdict() | {"signals": signals, "checks": checks}
    )


def _row(each: Probed) -> tuple[str, ...]:
    value = "–" if each.value is None else f"{each.value:.6g}"
    latency = figure(each.latency_s and 1000 * each.latency_s)
    return (
        each.signal,
        each.device,
        each.place,
        each.raw or "–",
        value,
        each.unit or "",
        each.quality,
        latency,
    )


def _show(report: Report) -> None:
    headers = ("Signal", "Device", "Place", "Raw", "Value", "Unit", "Quality", "ms")
    print_table(headers, map(_row, report.signals), left=(0, 1, 2, 3, 5, 6))
    say("", *(f"{name}: {cause}" for name, cause in report.outages.items()))
    for each in report.signals:
        if each.problem and each.quality != "no_link":
            say(f"{each.signal}: {each.problem}")
        for keys, value, reason in each.suggestions:
            change = ", ".join(f"{key}: {new}" for key, new in keys.items())
            say(f"  {{{change}}} would give {value:.6g} {each.unit or ''}".rstrip() + f" ({reason})")
    verdicts = {True: "ok", False: "DOUBTFUL", None: "not checked"}
    say(*(f"{verdicts[check.ok]}: {check.name}: {check.message}" for check in report.checks))
    if report.not_read:
        say(f"Written in control mode, and not touched now: {', '.join(report.not_read)}")
    good, doubts = sum(not each.problem for each in report.signals), sum(c.ok is False for c in report.checks)
    say(
        "",
        f"{good} of {len(report.signals)} signals are plausible, and {doubts} check(s) are doubtful. "
        "Compare each value with the device's own display.",
    )


def profiles(
    name: Annotated[
        str | None, typer.Argument(help="Print this profile, to read it or to start your own from.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """List the device profiles, and how far each is verified."""
    from pumpwarden.station.profiles import find_profile, open_profile, shipped
    from pumpwarden.station.yamlfile import MAX_BYTES
    from pumpwarden.tables.text import read_text

    try:
        paths = shipped() if name is None else {name: find_profile(name, Path())}
    except LookupError as error:
        raise InputError(str(error)) from None
    found = {key: open_profile(path).profile for key, path in paths.items()}
    if as_json:
        listed = [
            {"name": key} | each.model_dump(mode="json", exclude_defaults=True) for key, each in found.items()
        ]
        print_json({"profiles": listed})
    elif name is not None:
        say(read_text(paths[name], max_bytes=MAX_BYTES, hint="save the file as UTF-8").rstrip())
    else:
        for key, each in found.items():
            lines = [*textwrap.wrap(", ".join(each.signals), 96), *textwrap.wrap(each.verified, 96)]
            say(f"{key}: {each.title}", *(f"    {line}" for line in lines), "")


def schema(
    profile: Annotated[bool, typer.Option("--profile", help="Of a device profile instead.")] = False,
    _: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    """Print the station file's JSON Schema, for editors."""
    from pumpwarden.station.editors import profile_schema, station_schema

    print_json(profile_schema() if profile else station_schema())
