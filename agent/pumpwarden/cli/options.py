"""Arguments and options that several commands share."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_type_hints

import typer

from pumpwarden.errors import InputError

if TYPE_CHECKING:
    from pumpwarden.station.model import Station
    from pumpwarden.tables import Demand, TableOptions

_DEMANDS = ("station.demand_m3h", "station.flow_m3h", "station.volume_m3")


def _check_finite(value: Any) -> Any:
    for each in value if isinstance(value, list) else [value]:
        if each is not None and not (math.isfinite(each) and abs(each) <= 1e9):
            raise typer.BadParameter(f"{each} is not a usable number")
    return value


def _check_positive(value: Any) -> Any:
    if _check_finite(value) is not None and value <= 0:
        raise typer.BadParameter("it must be more than 0")
    return value


def moment(option: str, text: str, zone: tzinfo) -> float:
    """Seconds since the epoch. A time with no offset is in `zone`."""
    try:
        found = datetime.fromisoformat(text.strip())
        return found.replace(tzinfo=found.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is no time; write 2026-03-01 or 2026-03-01T06:30") from None


def finite(text: str, **settings: Any) -> Any:
    """An option for a number that is neither infinite nor absurdly large."""
    return typer.Option(help=text, callback=_check_finite, **settings)


def positive(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, callback=_check_positive, **settings)


def _table_option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Reading tables")


StationArg = Annotated[
    Path,
    typer.Argument(metavar="STATION", help="A station file, or the name of an example.", show_default=False),
]
StationsArg = Annotated[
    list[Path], typer.Argument(metavar="STATION...", help="Station files, or folders of them.")
]
LogArg = Annotated[
    list[Path], typer.Argument(metavar="LOG...", help="CSV files or workbooks, or a folder of them.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PolicyOption = Annotated[
    Literal["optimal", "sequence", "throttle", "bypass"],
    typer.Option(help="How pumps and speeds are chosen."),
]
Head = Annotated[float | None, positive("Head in m, instead of the system curve's.")]
Level = Annotated[float | None, finite("Level in m of the tank, or else of the well or source.")]
FirstLevel = Annotated[float | None, finite("Level in m at which the tank or well begins.")]
PricesFile = Annotated[
    Path | None, typer.Option("--prices", help="A table of times and prices, instead of the file's.")
]
PriceColumn = Annotated[str | None, _table_option("The price column, or the market's area.")]
DemandFile = Annotated[
    Path | None, typer.Option("--demand", help="A table of times and flows, or a folder of them.")
]
DurationCurve = Annotated[Path | None, typer.Option(help="A table of flow_m3h and hours_exceeded.")]
DataDir = Annotated[
    Path, typer.Option(help="Where history and state are kept.", envvar="PUMPWARDEN_DATA_DIR")
]
Simulated = Annotated[bool, typer.Option("--simulated", help="Take the history that `demo` kept.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="Port of the page; 0 picks a free one.")]
Speed = Annotated[float, finite("Simulated seconds per second.", min=0.1, max=1000)]


@dataclass(frozen=True)
class TableFlags:
    """The flags of every command that reads a table."""

    encoding: Annotated[str | None, _table_option("Such as cp1251.")] = None
    sheet: Annotated[str | None, _table_option("The sheet of a workbook.")] = None
    decimal: Annotated[str | None, _table_option("The decimal mark: . or ,")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _table_option("How 01/02/03 is read.")] = None

    @property
    def options(self) -> TableOptions:
        from pumpwarden.tables import TableOptions

        return TableOptions(self.encoding, self.sheet, self.decimal, self.date_order)

    @property
    def shared_options(self) -> TableOptions:
        """For a second table, whose sheet is its own affair."""
        return replace(self.options, sheet=None)


@dataclass(frozen=True)
class DemandFlags(TableFlags):
    column: Annotated[str | None, _table_option("The flow column.")] = None
    unit: Annotated[str | None, _table_option("Its unit, such as L/s.")] = None

    def read(self, station: Station, path: Path) -> Demand:
        from pumpwarden.station.signals import signal_kinds
        from pumpwarden.tables import read_demand

        own = station.file.log.request(signal_kinds(station.by_id), station.timezone)
        flows = {name: own.names[name] for name in _DEMANDS}
        return read_demand(
            path,
            timezone=station.timezone,
            column=self.column,
            unit=self.unit,
            options=self.options,
            mapped=replace(own, columns=flows),
        )


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of the command's `table` argument as flags of their own."""
    own = dict(inspect.signature(command, eval_str=True).parameters)
    group = own.pop("table").annotation
    flags = inspect.signature(group).parameters
    hints = get_type_hints(group, include_extras=True)

    def run(**values: Any) -> None:
        table = group(**{name: values.pop(name) for name in flags})
        command(**values, table=table)

    shown = [*own.values(), *(flag.replace(annotation=hints[name]) for name, flag in flags.items())]
    run.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    run.__name__, run.__doc__, run.__annotations__ = command.__name__, command.__doc__, {}
    return run


def examples() -> dict[str, Path]:
    packaged = Path(str(resources.files("pumpwarden"))) / "config"
    folder = packaged if packaged.is_dir() else packaged.parents[2] / "config"  # In a checkout.
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def station_path(path: Path) -> Path:
    return path if path.exists() else examples().get(str(path), path)


def open_station(path: Path) -> Station:
    from pumpwarden.station.load import load_station

    return load_station(station_path(path))
