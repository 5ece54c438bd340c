"""The `schedule` and `forecast` commands."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import figure, print_figures, print_json, print_table, say, warn
from pumpwarden.errors import InputError, suggest
from pumpwarden.station.times import iso, public_holidays

if TYPE_CHECKING:
    from pumpwarden.planning.prices import Prices
    from pumpwarden.station.model import Station
    from pumpwarden.tables import TableOptions

MOST_HOURS = 24 * 31
OLD_HISTORY_H = 48


def market_prices(
    station: Station, path: Path | None, column: str | None, options: TableOptions, span: tuple[float, float]
) -> tuple[Prices | None, list[str]]:
    """From `--prices`, or else from the station's own file of them. None leaves the contract's prices."""
    from pumpwarden.planning.prices import covering, load_prices

    economics = station.file.economics
    if path is None and (source := economics.day_ahead):
        if source.file is None:
            raise InputError(
                f"{station.name} gets its day-ahead prices only while it runs; give --prices FILE"
            )
        path, column = source.file, column or source.column
    if path is None:
        if column is not None:
            raise InputError("--price-column needs --prices")
        return None, []
    prices, notes = load_prices(station, path, column, options)
    prices, filled = covering(station, prices, *span, path)
    return prices, notes + filled


@opt.reads_tables
def schedule(
    station: opt.StationArg,
    demand: Annotated[Path, typer.Option(help="A table of times and flows.")],
    prices: opt.PricesFile = None,
    level: opt.FirstLevel = None,
    price_column: opt.PriceColumn = None,
    as_json: opt.Json = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Work out the cheapest pumping into a tank or out of a well, knowing all the demand and prices."""
    from pumpwarden.planning.foresight import cheapest_schedule
    from pumpwarden.planning.tariff import Tariff

    model = opt.open_station(station)
    series = table.read(model, demand)
    span = (float(series.times[0]), float(series.times[-1]))
    market, notes = market_prices(model, prices, price_column, table.shared_options, span)
    result = cheapest_schedule(model, series.times, series.flows_m3h, Tariff(model, market), level)
    if result["cost"] is None:
        notes.append("no price is given, so the schedule takes the least energy")
    result["notes"] = series.notes.lines() + notes + result["broken"]
    warn(result["notes"])
    if as_json:
        print_json(result)
    else:
        _print_schedule(result, model.file.economics.currency)


def _print_schedule(result: dict[str, Any], currency: str) -> None:
    """A row for each change of pumps or price, and for each larger one of speed."""
    rows: list[tuple[str, ...]] = []
    shown: tuple[Any, ...] = ()
    for step in result["steps"]:
        running = {pump["id"]: pump["frequency_hz"] for pump in step["pumps"] if pump["running"]}
        state = ({name: round(hertz) for name, hertz in running.items()}, figure(step["price_per_kwh"], 3))
        if state != shown:
            pumps = ", ".join(f"{name} {hertz:.1f} Hz" for name, hertz in running.items()) or "none"
            amounts = (figure(step["level_m"], 2), figure(step["flow_m3h"], 0), figure(step["power_kw"]))
            rows.append((step["time"][:16].replace("T", " "), state[1], *amounts, pumps))
        shown = state
    print_table(("From", "Price", "Level, m", "m³/h", "kW", "Pumps"), rows, left=(0, 5))
    say("")
    totals = [
        ("Cost", figure(result["cost"], 2), currency),
        ("Energy", figure(result["energy_kwh"]), "kWh"),
        ("Volume", figure(result["volume_m3"], 0), "m³"),
        ("Highest quarter-hour", figure(result["peak_kw"]), "kW"),
        ("Last level", figure(result["last_level_m"], 2), "m"),
    ]
    if result["demand_cost"]:
        totals.insert(1, ("Of it, demand charge", figure(result["demand_cost"], 2), currency))
    print_figures(totals)
    say(*(f"NOT FEASIBLE: {line}" for line in result["broken"]))


@opt.reads_tables
def forecast(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of times and flows.")],
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="Such as 2025-01-31T00:00.")],
    hours: Annotated[int, typer.Option(min=1, max=MOST_HOURS, help="How far ahead.")] = 24,
    timezone: Annotated[
        str | None, typer.Option(help="Such as Europe/Rome; by default the offset of --from, or else UTC.")
    ] = None,
    holidays: Annotated[str | None, typer.Option(metavar="COUNTRY", help="Such as IT, or DE-BY.")] = None,
    as_json: opt.Json = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Forecast hourly demand, with its 90 % interval, from the rows before a time."""
    import numpy as np

    from pumpwarden.planning import forecast as forecasting
    from pumpwarden.tables import read_demand

    try:
        moment = datetime.fromisoformat(start.strip())
    except ValueError:
        raise InputError(f"--from: {start!r} is no time; write it as 2025-01-31T00:00") from None
    if not 1970 < moment.year < 2200:
        raise InputError(f"--from: the year {moment.year} is not one that a log can hold")
    try:
        days_off = public_holidays(holidays)
    except ValueError as error:
        raise InputError(f"--holidays: {error}") from None
    zone = _zone(timezone) if timezone or moment.tzinfo is None else moment.tzinfo
    begin = (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    series = read_demand(file, timezone=zone, column=table.column, unit=table.unit, options=table.options)
    if series.times[0] >= begin:
        raise InputError(
            f"{file}: no row is before --from; the first is at {iso(float(series.times[0]), zone)}"
        )
    past = forecasting.hourly_means(series.times, series.flows_m3h, begin)
    made, notes = forecasting.forecast(past, begin, hours, zone, days_off), series.notes.lines()
    if (gap_h := len(past) - 1 - int(np.flatnonzero(~np.isnan(past))[-1])) > OLD_HISTORY_H:
        notes.append(f"{file}: its last flow is {gap_h / 24:.0f} days before --from")
    if wild := int(forecasting.wild_hours(past).sum()):
        notes.append(f"{file}: {wild} h with a flow far above all others are left out")
    if made.rough:
        notes.append(
            f"{file}: it takes three days of hourly flows to know the day's pattern, so the interval is a guess"
        )
    if timezone is None:
        notes.append(
            f"days are taken in {zone}; give --timezone, so that the pattern follows the changes of the clock"
        )
    points = [
        {"time": iso(time, zone), "flow_m3h": flow, "low_m3h": low, "high_m3h": high}
        for time, flow, low, high in np.c_[made.times, made.flows_m3h, made.low_m3h, made.high_m3h].tolist()
    ]
    warn(notes)
    if as_json:
        print_json({"points": points, "notes": notes})
    else:
        rows = [(point["time"], *map(figure, list(point.values())[1:])) for point in points]
        print_table(("From", "m³/h", "Low", "High"), rows)


def _zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or "UTC")
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone: {name!r} is no time zone ({suggest(name or '', available_timezones())})"
        ) from None
