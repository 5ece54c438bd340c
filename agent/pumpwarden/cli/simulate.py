"""The `simulate` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import figure, print_figures, print_json, progress_bar, warn
from pumpwarden.cli.planning import market_prices
from pumpwarden.errors import InputError
from pumpwarden.station.times import DAY_S


@opt.reads_tables
def simulate(
    station: opt.StationArg,
    demand: Annotated[Path, typer.Option(help="A table of times and flows.")],
    days: Annotated[float | None, opt.positive("How much of the demand to run; all by default.")] = None,
    controller: Annotated[
        Literal["agent", "cascade"], typer.Option(help="The agent, or the PLC's own cascade.")
    ] = "agent",
    compare: Annotated[
        bool, typer.Option("--compare", help="Run the cascade too, and split the saving.")
    ] = False,
    cascade_head: Annotated[
        float | None,
        opt.positive("The cascade's constant head in m; by default the lowest that serves the peak."),
    ] = None,
    curve_error: Annotated[
        float,
        opt.finite(
            "Percent by which the plant's heads differ from the file's, in turn above and below.",
            min=-20,
            max=20,
        ),
    ] = 0.0,
    noise: Annotated[float, opt.finite("Sensor noise in percent.", min=0, max=5)] = 0.0,
    plant: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="How the plant differs from the file, such as main_m=1500."),
    ] = None,
    step: Annotated[float | None, opt.finite("Step in s while nothing moves.", min=0.1, max=30)] = None,
    seed: int = 0,
    prices: opt.PricesFile = None,
    level: opt.FirstLevel = None,
    warm_up_days: Annotated[
        float, opt.finite("Days of the demand that come first, and are not scored.", min=0)
    ] = 0.0,
    price_column: opt.PriceColumn = None,
    as_json: opt.Json = False,
    *,
    table: opt.DemandFlags,
) -> None:
    """Run the closed loop against the simulator, faster than real time. The plant keeps the score."""
    from pumpwarden.simulation.site import site_from
    from pumpwarden.simulation.trial import Trial

    model = opt.open_station(station)
    series = table.read(model, demand)
    warm_up_s, notes = warm_up_days * DAY_S, series.notes.lines()
    begin = float(series.times[0]) + warm_up_s
    if (available_s := float(series.times[-1]) - begin) <= 0:
        raise InputError(f"--warm-up-days: {demand} holds only {warm_up_days + available_s / DAY_S:.2f} days")
    if days is not None and days * DAY_S > available_s + 1:
        after = " after the warm-up" * bool(warm_up_s)
        notes.append(f"{demand} holds only {available_s / DAY_S:.2f} days{after}, so that much is run")
    if compare and controller != "agent":
        raise InputError("--compare sets the agent against the cascade; leave --controller out")
    duration_s = available_s if days is None else min(days * DAY_S, available_s)
    market, on_prices = market_prices(
        model, prices, price_column, table.shared_options, (begin, begin + duration_s)
    )
    notes += on_prices
    warn(notes)
    trial = Trial(
        model,
        series.times,
        series.flows_m3h,
        duration_s,
        cascade_head,
        site_from(plant or [], curve_error / 100),
        noise / 100,
        seed,
        step,
        market,
        None if level is None else model.possible_level_m(level),
        warm_up_s,
    )
    with progress_bar("Simulating") as progress:
        result = trial.run(controller, progress)
        if compare:
            result["savings"] = trial.savings(result)
    result |= {"steady_optimum_kwh": trial.steady_optimum_kwh(), "notes": notes}
    if as_json:
        print_json(result)
    else:
        _print(result, model.stores, model.file.economics.currency)


def _print(result: dict[str, Any], stores: bool, currency: str) -> None:
    rows = [
        ("Period", figure(result["hours"]), "h"),
        ("Under the agent", figure(result["agent_hours"]), "h"),
        ("Energy", figure(result["energy_kwh"]), "kWh"),
        ("Steady optimum", figure(result["steady_optimum_kwh"]), "kWh"),
        ("Volume", figure(result["volume_m3"], 0), "m³"),
        ("Overflow", figure(result["overflow_s"], 0), "s")
        if stores
        else ("Short of head", figure(result["head_deficit_s"], 0), "s"),
        ("Outside a zone", figure(result["outside_zone_s"], 0), "s"),
        ("Most starts in an hour", str(result["max_starts_per_hour"]), ""),
        *((f"Starts of {name}", str(count), "") for name, count in result["starts"].items()),
        *((f"Alarm {code}", str(count), "times") for code, count in result["alarms"].items()),
    ]
    if result["cost"] is not None:
        rows.insert(3, ("Cost", figure(result["cost"], 2), currency))
    for which in ("first", "last", "lowest", "highest") if stores else ():
        rows.append((f"{which.capitalize()} level", figure(result[f"{which}_level_m"], 2), "m"))
    if savings := result.get("savings"):
        rows.append(("The PLC's cascade", figure(savings["cascade_kwh"]), "kWh"))
        if savings["cascade_cost"] is not None:
            rows.append(("Its cost", figure(savings["cascade_cost"], 2), currency))
        if stores:
            rows.append(("Its last level", figure(savings["cascade_last_level_m"], 2), "m"))
        if savings["stored_kwh"]:
            rows.append(("Pumping left for later", figure(savings["stored_kwh"]), "kWh"))
        rows += [
            ("Saved by lower head", figure(savings["lower_head_kwh"]), "kWh"),
            ("Saved by staging", figure(savings["staging_kwh"]), "kWh"),
        ]
    print_figures(rows)
