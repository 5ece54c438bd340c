"""A tank in closed loop on the harsh plant: a week in each season, with measured demand and day-ahead prices."""

from datetime import datetime

from benchmarks._report import in_parallel, table, timed
from pumpwarden.planning.foresight import cheapest_schedule
from pumpwarden.planning.prices import load_prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.simulation.trial import Trial
from pumpwarden.tables import TableOptions, read_demand
from tests.support import stations
from tests.support.needs import ROOT
from tests.support.storage import DAY

DEMAND = ROOT.parent / "shared/data/districts-inflow.csv"
PRICES = ROOT.parent / "shared/data/prices-de-lu-2025.csv"
# It was tuned on weeks in February and June.
MONDAYS = ("2025-01-13", "2025-04-07", "2025-07-07", "2025-10-06")
SHIFT_S, WARM_UP_DAYS = 157 * 7 * DAY, 42  # Demand is that of the same weekdays in 2022.
# Stop, start and low level: the tank is filled through the night, and by day only kept above its reserve.
NIGHT, BY_DAY = (5.85, 5.6, 3.5), (3.0, 2.1, 1.7)


def trial(monday):
    station = stations.station("tower-3", economics={"zones": None, "surcharge_per_kwh": None})
    demand = read_demand(DEMAND, timezone=station.timezone, column="dma5_l_s")
    begin = datetime.fromisoformat(monday).replace(tzinfo=station.timezone).timestamp() - WARM_UP_DAYS * DAY
    kept = demand.times + SHIFT_S >= begin
    times, prices = demand.times[kept] + SHIFT_S, load_prices(station, PRICES, None, TableOptions())[0]
    warm_up_s = WARM_UP_DAYS * DAY + begin - times[0]
    return Trial(
        station, times, demand.flows_m3h[kept], 7 * DAY, market=prices, level_m=3.0, warm_up_s=warm_up_s
    )


def night_triggers(week):
    loop = week.loop("cascade")
    for hour in range(7 * 24):
        loop.simulator.plc.cascade.triggers = BY_DAY if 6 <= hour % 24 < 22 else NIGHT
        loop.run(3600)
    return loop.simulator.score.to_json()


def season(monday):
    week, alarms = trial(monday), []

    def under_the_agent():
        loop = week.loop("agent")
        loop.run(7 * DAY, lambda found: alarms.extend(c for c in found.alarm_changes if c.what == "raised"))
        return loop.simulator.score.to_json()

    agent, seconds = timed(under_the_agent)
    tariff, levels_m = Tariff(week.station, week.market), (agent["first_level_m"], agent["last_level_m"])
    best = cheapest_schedule(week.station, *week.stretch(), tariff, *levels_m)

    def saved(other):
        """For each m³, since the runs end at different levels."""
        return f"{1 - agent['cost'] / agent['volume_m3'] / (other['cost'] / other['volume_m3']):.0%}"

    return [
        monday,
        f"{agent['cost']:.0f}",
        f"{agent['cost'] / best['cost'] - 1:+.1%}",
        saved(week.run("cascade")),
        saved(night_triggers(week)),
        f"{agent['lowest_level_m']:.2f} to {agent['highest_level_m']:.2f}",
        f"{sum(agent['starts'].values()) / 7:.1f}",
        ", ".join(change.alarm.code for change in alarms) or "None",
        f"{seconds:.0f} s",
    ]


def main():
    if not (DEMAND.exists() and PRICES.exists()):
        print("Left out, because the demand or the prices are not in ../shared/data.")
        return
    headers = [
        "Week from",
        "€",
        "Over perfect foresight",
        "Saved against trigger levels",
        "Against night triggers",
    ]
    table([*headers, "Level, m", "Starts a day", "Alarms", "CPU"], in_parallel(season, MONDAYS))
