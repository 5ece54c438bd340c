"""What a study had to assume or could not know, with the setting that would tell it."""

from __future__ import annotations

from collections.abc import Iterator

from pumpwarden.station.model import USUAL_CONVERTER_EFFICIENCY, Station
from pumpwarden.station.parts import Borehole
from pumpwarden.study.outcome import Result


def assumptions(station: Station, result: Result) -> list[str]:
    return [
        *_demand(result),
        *_plant(station, result),
        *_money(station, result),
        *_emissions(station, result),
    ]


def _demand(result: Result) -> Iterator[str]:
    demand = result["demand"]
    if demand["source"] == "assumed":
        yield (
            f"No demand was given, so ways are compared over {demand['origin']}, and there are no totals of "
            "energy or money. Give --demand, --duration-curve, or --mean with --cv."
        )
    else:
        yield (
            f"Demand is {demand['origin']}. Energy, volume, fuel and CO₂ are totals for its "
            f"{demand['hours']:,.0f} hours. The peak is the flow exceeded for 0.1 % of them."
        )


def _plant(station: Station, result: Result) -> Iterator[str]:
    file, pumps = station.file, station.in_service
    yield "Pumps follow their data sheets, and run steadily: wear, starts and ramps are not counted."
    if idle := [pump.id for pump in station.pumps if not pump.spec.in_service]:
        yield f"Pumps that are out of service are left out: {', '.join(idle)}."
    if station.well and station.well.sets_lift:
        usual = " (60 % of its depth; set control.start_level_m)" * (file.control.start_level_m is None)
        yield f"The well is taken at its start level, {station.well.start_m:.2f} m{usual}."
    if station.tank:
        yield (
            f"The tank is taken at its start level, {station.tank.start_m:.2f} m. What it saves by moving "
            "pumping to cheaper hours is not counted; `schedule` shows that."
        )
    if isinstance(station.source, Borehole):
        yield (
            "The water table is taken at its settled drawdown for each flow."
            if station.source.yield_m3h_per_m or station.has_own_boreholes
            else "Drawdown is not counted, because system.specific_yield_m3h_per_m is not given."
        )
    if file.system.resistance_m_per_m3h2 == 0:
        yield "The file gives no pipe loss, which understates what slowing the pumps saves."
    if not result["drives_fitted"]:
        yield f"The station has no drive, so the ways of speed control put one on {pumps[0].id}."
    if any(pump.spec.converter_efficiency is None for pump in pumps) or result["selection"]:
        yield (
            f"A drive that the file does not describe is taken as {100 * USUAL_CONVERTER_EFFICIENCY:g} % "
            "efficient, and an added one as able to run from half to full speed."
        )
    if not station.source.level_moves and not station.tank and file.study.leakage is None:
        yield (
            "Leaks are taken at the height of the source, and their size is unknown, so they show in percent "
            "only and cost nothing. Give study.leakage."
        )
    elif station.destination.needs_head and file.study.leakage is None:
        yield "Leakage is unknown, because the file does not tell the network's height. Give study.leakage."
    elif file.study.leakage and file.study.leakage.water_price_per_m3 is None:
        yield "Lost water costs only its pumping, because study.leakage.water_price_per_m3 is not given."


def _money(station: Station, result: Result) -> Iterator[str]:
    settings, price = station.file.study, station.file.economics.mean_price_per_kwh
    missing = ["economics.price_per_kwh"] * (price is None)
    missing += sorted({name for row in result["ways"] + result["drives"] for name in row["unpriced"]})
    if missing:
        yield f"Money is left out wherever it needs a price that is not given: {', '.join(missing)}."
    if price is None or result["demand"]["source"] == "assumed":
        return
    defaults = [
        f"study.{key}" for key in ("life_years", "discount_rate_pct") if key not in settings.model_fields_set
    ]
    yield (
        f"Costs are for {settings.hours_per_year:,.0f} hours a year of this demand, at {price:g} "
        f"{result['currency']}".rstrip()
        + f" per kWh. Life-cycle cost is the present value over {settings.life_years} years at "
        f"{settings.discount_rate_pct:g} %, with {settings.upkeep_pct:g} % of the investment a year for upkeep"
        + (f" and new drives every {settings.drive_life_years} years" if settings.drive_life_years else "")
        + (f" (defaults stand in for {' and '.join(defaults)})." if defaults else ".")
    )
    yield (
        "Each way bears the price of its own drives, valve or gauge, even where they are fitted already; "
        "the pumps are common to all and cost nothing. Payback is not discounted."
    )


def _emissions(station: Station, result: Result) -> Iterator[str]:
    economics = station.file.economics
    if result["demand"]["source"] != "assumed":
        own = {"fuel_g_per_kwh", "co2_g_per_kwh"} <= economics.model_fields_set
        yield (
            f"A kWh takes {economics.fuel_g_per_kwh:g} g of coal equivalent and gives "
            f"{economics.co2_g_per_kwh:g} g of CO₂"
            + ("." if own else "; the defaults are the published example's, so set your grid's in economics.")
        )
