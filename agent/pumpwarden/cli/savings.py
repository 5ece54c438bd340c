"""The commands that prove savings and write reports."""

from __future__ import annotations

import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import write_new
from pumpwarden.cli.logs import opened
from pumpwarden.cli.output import figure, print_json, print_table, say
from pumpwarden.errors import InputError
from pumpwarden.runtime.datadir import DEFAULT_DATA_DIR, store_path
from pumpwarden.station.times import HOUR_S, iso


@opt.reads_tables
def savings(
    station: opt.StationArg,
    log: opt.LogArg,
    baseline_until: Annotated[
        str, typer.Option(metavar="TIME", help="When the PLC's days end, such as 2026-03-01.")
    ],
    prices: opt.PricesFile = None,
    price_column: opt.PriceColumn = None,
    as_json: opt.Json = False,
    *,
    table: opt.TableFlags,
) -> None:
    """Set a log's energy and cost after a time against a baseline that is fitted before it."""
    from pumpwarden.planning.prices import load_prices
    from pumpwarden.planning.tariff import Tariff
    from pumpwarden.replay.run import Replay
    from pumpwarden.replay.savings import LoggedHours

    model = opt.open_station(station)
    until = opt.moment("--baseline-until", baseline_until, model.timezone)
    source, hours = model.file.economics.day_ahead, LoggedHours(model, until)
    with opened("Replaying", model, log, table.options) as rows:
        run = Replay(model, rows)
        if path := prices or (source and source.file):
            column = price_column or (source.column if source else None)
            run.tariff = Tariff(model, load_prices(model, path, column, table.shared_options)[0])
        run.run(hours.add)
    if hours.span is None:
        raise InputError(
            f"{run.log.place}: no row has both the station's energy and its volume; savings need both"
        )
    if not hours.span[0] < until < hours.span[1]:
        first, last = (iso(at, model.timezone) for at in hours.span)
        raise InputError(
            f"--baseline-until: {baseline_until} is not inside the log, which runs from {first} to {last}"
        )
    result = hours.savings(by_level=run.by_level()[0] is not None)
    result["notes"] = _notes(result) + run.log.notes()
    week = {run.tariff.price_at(until + HOUR_S * hour) for hour in range(168)}
    if run.log.step_s > HOUR_S and len(week) > 1 and not run.log.of_events:
        result["money_verified"] = False
        result["notes"].append(
            "Rows are over an hour apart, so energy is priced as if it were used evenly between them."
        )
    if as_json:
        print_json(result)
    else:
        _print_savings(result)


def _notes(result: dict[str, Any]) -> list[str]:
    notes = []
    if left_out := result["days_left_out"]:
        notes.append(
            f"{left_out} day(s) are left out: energy or volume is missing for part of each, or the meter stood still."
        )
    if result["lift_adjusted"] is False:
        notes.append(
            "The baseline is not adjusted for lift. If the inlet pressure or a water level that the pumps do not "
            "control has changed, that passes for a saving or a loss."
        )
    if result["saving_kwh"] is not None and result["saving_money"] is None:
        notes.append(
            "Not every hour has a price, so no cost is given. Set economics.price_per_kwh, or give --prices."
        )
    return notes


def _print_savings(result: dict[str, Any]) -> None:
    from pumpwarden.health.savings import REASONS

    if result["verified"]:
        say(f"Verified: {figure(result['saving_kwh'], 0)} kWh saved, or {figure(result['saving_pct'])} %.")
    else:
        say(f"Not verified: {'; '.join(REASONS[reason] for reason in result['not_verified_because'])}.")
    if result["saving_kwh"] is not None:
        money = f"Cost {result['currency']}".strip() + " (not verified)" * (not result["money_verified"])
        lines = {
            "Energy, kWh": ("baseline_kwh", "energy_kwh", "saving_kwh", "low_kwh", "high_kwh"),
            money: ("baseline_cost", "cost", "saving_money", "low_money", "high_money"),
        }
        rows = [
            (name, *(figure(result[key], 0) for key in keys))
            for name, keys in lines.items()
            if result[keys[0]]
        ]
        say("")
        print_table(
            (f"In {result['reporting_days']} days", "Baseline", "Metered", "Saved", "At least", "At most"),
            rows,
        )
        say(
            "",
            f"The baseline has {result['baseline_days']} days, with a CV(RMSE) of {100 * result['cv_rmse']:.1f} %. "
            f"The interval is 95 %. Energy is from the {result['energy_from']} readings.",
        )
    say(*(f"note: {note}" for note in result["notes"]))


def report(
    station: opt.StationArg,
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="By default the last that has ended.")
    ] = None,
    test: Annotated[
        str | None, typer.Option(metavar="PUMP", help="Report its latest pump test instead.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The new HTML file.")] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    simulated: opt.Simulated = False,
    as_json: opt.Json = False,
) -> None:
    """Write a month's report, or a pump test's, as one HTML page. It is safe beside a running agent."""
    from pumpwarden.history.store import Store
    from pumpwarden.reports.monthly import monthly_figures, monthly_page
    from pumpwarden.reports.pumptest import pump_test_page, recorded_tests

    model = opt.open_station(station)
    if month and test:
        raise InputError("give --month or --test, not both")
    path = store_path(data_dir, model.name, simulated)
    with Store.open_readonly(path) as store:
        if test:
            tests = recorded_tests(model, store, test)
            figures, page = tests[0], pump_test_page(model, tests, simulated)
            label = f"test-{datetime.fromtimestamp(figures['time'], model.timezone):%Y-%m-%d-%H%M}"
        else:
            today = datetime.fromtimestamp(time.time(), model.timezone)
            figures = monthly_figures(model, store, month or f"{today - timedelta(today.day):%Y-%m}")
            page, label = monthly_page(model, figures, simulated), figures["month"]
    if out is not None or not as_json:
        write_new(out := out or Path(f"{path.stem}-{label}.html"), page)
    if as_json:
        print_json(figures)
    else:
        say(f"Wrote {out}")
