"""The `study` command."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import writing
from pumpwarden.cli.output import print_json, print_table, progress_bar, say, warn
from pumpwarden.errors import InputError

if TYPE_CHECKING:
    from pumpwarden.station.model import Station
    from pumpwarden.study.demand import Profile

_GAMMA = "Demand without records"
_MARK = b'<meta name="generator" content="Pumpwarden study">'


@opt.reads_tables
def study(
    station: opt.StationArg,
    out: Annotated[Path | None, typer.Option(help="The report to write, as one HTML file.")] = None,
    demand: opt.DemandFile = None,
    duration_curve: opt.DurationCurve = None,
    mean: Annotated[float | None, opt.positive("Mean demand in m³/h.", rich_help_panel=_GAMMA)] = None,
    cv: Annotated[float | None, opt.finite("Its variation.", min=0.02, max=2, rich_help_panel=_GAMMA)] = None,
    cs: Annotated[float | None, opt.finite("Its skew; twice Cv by default.", rich_help_panel=_GAMMA)] = None,
    catalogue: Annotated[
        Path | None, typer.Option(help="Pumps to choose from, as YAML or a table; or `example`.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="A folder to write the tables to, as study-*.csv.")] = None,
    as_json: opt.Json = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Judge a station's design, and compare ways to regulate it and pumps to buy."""
    from pumpwarden.regimes.energy import Load
    from pumpwarden.study import engineering
    from pumpwarden.study.catalogue import read_catalogue
    from pumpwarden.study.demand import BINS, Profile
    from pumpwarden.tables import read_duration_curve

    model, options = opt.open_station(station), table.options
    modelled = (mean, cv, cs) != (None, None, None)
    if modelled + (demand is not None) + (duration_curve is not None) > 1:
        raise InputError("give only one of --demand, --duration-curve and --mean")
    if out:
        _check_replaceable(out)
    profile = _gamma(model, mean, cv, cs) if modelled else None
    if demand:
        series = table.read(model, demand)
        load = Load.from_series(series.times, series.flows_m3h, BINS)
        profile = Profile(load, "series", f"the series in {demand.name}", tuple(series.notes.lines()))
    elif duration_curve:
        flows_m3h, hours, notes = read_duration_curve(duration_curve, options)
        load, origin = Load.from_duration_curve(flows_m3h, hours, BINS), f"the curve in {duration_curve.name}"
        profile = Profile(load, "duration_curve", origin, tuple(notes.lines()))
    # The options for reading tables are the demand's, where it has a file.
    for_catalogue = opt.TableFlags().options if demand or duration_curve else options
    offers = read_catalogue(_catalogue_path(catalogue), model.file, for_catalogue) if catalogue else None
    with progress_bar("Studying") as progress:
        result = engineering.study(model, profile, offers, progress)
    warn(result["notes"])
    if out:
        from pumpwarden.study.report.page import page

        _write(out, page(model, result))
    if csv:
        _write_tables(csv, result)
    if as_json:
        print_json(result)
    else:
        _print(result)
        say("", f"The report is in {out}" if out else "Add --out FILE.html for the whole report.")


def _gamma(station: Station, mean: float | None, cv: float | None, cs: float | None) -> Profile:
    from pumpwarden.study.demand import Profile

    if mean is None or cv is None:
        raise InputError("a modelled demand needs both --mean and --cv, such as --mean 324 --cv 0.43")
    return Profile.from_gamma(mean, cv, 2 * cv if cs is None else cs, station.file.study.hours_per_year)


def _catalogue_path(path: Path) -> Path:
    example = next(iter(opt.examples().values())).parent / "catalogues" / "example.yaml"
    return example if str(path) == "example" and not path.exists() else path


def _check_replaceable(path: Path) -> None:
    """A study is run again and again, so it replaces its own reports, but never another file."""
    with writing(path):
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; make it first")
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as stream:
                if _MARK not in stream.read(1000):
                    raise InputError(f"{path} exists and is no study; move it away or choose another name")


def _write(path: Path, text: str, encoding: str = "utf-8") -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding=encoding, errors="replace", newline="")


def _write_tables(folder: Path, result: dict[str, Any]) -> None:
    from pumpwarden.study.report.tables import tables

    for name, table in tables(result).items():
        if table.rows and name != "costs":  # Its figures are among those of the ways.
            table.write(stream := io.StringIO())
            # Without the mark, Excel reads m³ and users' names in the local code page.
            _write(folder / f"study-{name}.csv", stream.getvalue(), "utf-8-sig")


def _print(result: dict[str, Any]) -> None:
    from pumpwarden.study.report.tables import tables

    say(*(f"{at}. {sentence}" for at, sentence in enumerate(result["conclusions"], 1)), "")
    table = tables(result)["ways"]
    columns = [
        c for c in table.shown if c.key in ("name", "energy_kwh", "specific_energy_kwh_m3", "saving_pct")
    ]
    rows = [[*(column.show(row) for column in columns), "; ".join(row["caveats"])] for row in table.rows]
    print_table([*(column.label for column in columns), "But it"], rows, left=(0, len(columns)))
    say("", *result["assumptions"])
