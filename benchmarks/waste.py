"""The fleet view's estimates, beside what the harsh plant really saves when the cause is taken away."""

from benchmarks._report import fresh_seeds, in_parallel, table
from pumpwarden.health.waste import Waste
from pumpwarden.planning.tariff import MONTH_S
from pumpwarden_sim.demand import usual_day
from pumpwarden_sim.plant import Plant
from tests.support import stations, storage
from tests.support.loops import Watched

CASES, DAYS = 8, 4
DAY, HOUR = storage.DAY, storage.HOUR


def judged(loop, days):
    waste, last = Waste(loop.station), [loop.start_time]

    def sample(outcome):
        waste.add(
            outcome.snapshot.time, outcome.snapshot.time - last[0], outcome.assessment, bool(loop.plc.owner)
        )
        last[0] = outcome.snapshot.time

    loop.run(days * DAY + 60, sample)
    return waste.figures_from(loop.cycle.health.summary.reports)


def head(seed):
    """The PLC holds the head of the peak all day, and then follows the system curve."""
    data = stations.random_data(seed, 3 + seed % 3) | {"economics": {"price_per_kwh": 1}}
    station = stations.build(data)
    peak_m3h = 0.75 * Plant(station.file).capacity_m3h()
    demand = [(hour, usual_day(peak_m3h)(hour * HOUR)) for hour in range(26)]
    loops = [
        Watched(station, demand, "monitor", cascade_head_m=head_m, noise=0.01, seed=seed)
        for head_m in (station.required_head_m(peak_m3h), None)
    ]
    before, after = (judged(loop, 1) for loop in loops)
    true = (loops[0].score.energy_kwh - loops[1].score.energy_kwh) * MONTH_S / DAY
    return [amount / before["cost"] for amount in (true, before["lost"]["head"], after["lost"]["head"])]


def timing(seed):
    """Trigger levels, and then the agent, on the example's three prices a day."""
    random, peak_m3h = storage.random_tank(seed, 2 + seed % 3, (0, 0.5, 1)[seed % 3])
    data = random.file.model_dump(exclude_unset=True) | {"economics": stations.data("tower-3")["economics"]}
    loops = [
        storage.Scheduled(stations.build(data), peak_m3h, 3.0, mode=mode) for mode in ("monitor", "control")
    ]
    before, after = (judged(loop, DAYS) for loop in loops)
    prices = [loop.score.cost / loop.score.volume_m3 for loop in loops]
    return [1 - prices[1] / prices[0], *(each["lost"]["timing"] / before["cost"] for each in (before, after))]


def main():
    rows = []
    for name, case in (("Excess head", head), ("Timing", timing)):
        true, before, after = zip(*in_parallel(case, fresh_seeds(CASES)), strict=True)
        errors = [estimate - real for estimate, real in zip(before, true, strict=True)]
        rows.append([name, *(f"{min(each):.1%} to {max(each):.1%}" for each in (true, errors, after))])
    table(["Share of the bill", "Really saved", "Estimate less that", "Estimate after the remedy"], rows)
