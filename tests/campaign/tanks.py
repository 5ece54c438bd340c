"""The campaign's faults on stations that fill a tank to a schedule. A tank is slow, so a run takes five hours."""

import json

from pumpwarden.simulation.trial import Trial
from pumpwarden_sim.site import Site
from tests.campaign import sites
from tests.campaign.plant import Run
from tests.support import stations, storage
from tests.support.storage import DAY, HOUR

KINDS = ("tower-3", "random tank", "boreholes and tank")


def _station(kind, seed, rng):
    """And its peak demand."""
    if kind == "random tank":
        return storage.random_tank(seed, 2 + seed % 3, rng.choice((0, 0.5, 1)))
    if kind == "tower-3":
        return stations.station(kind, system={"tank": {"report_s": rng.choice((0, 0, 60, 300))}}), 420
    return stations.build(storage.wellfield()), 70


class TankRun(Run):
    slower = 10
    deceiving = ()

    def _build(self, seed, rng, with_agent):
        self.kind = KINDS[seed % len(KINDS)]
        station, peak_m3h = _station(self.kind, seed, rng)
        site = Site(
            **sites.instruments_and_drives(rng),
            missing=rng.choice(((), (), ("flow_m3h",), ("power_kw",), ("plc.heartbeat", "plc.distress"))),
            head_errors=tuple(rng.uniform(-0.04, 0.03) for _ in range(5)),
            resistance_error=rng.uniform(-0.3, 0.3),
            beyond_town=rng.choice((0, 0.4)),
            main_m=rng.choice((0, 0, 1500)),
            high_float=rng.random() < 0.5,
            shared_transmitter=rng.random() < 0.3,
            rescue=rng.random() < 0.6,
        )
        times, flows = storage.days_of_demand(peak_m3h, 10, seed)
        begin = times[0] + 8 * DAY + rng.randrange(24) * HOUR
        # One station in four is new, and knows nothing of its demand.
        kept = times >= (begin if rng.random() < 0.25 else times[0])
        tank = station.tank
        trial = Trial(
            *(station, times[kept], flows[kept], DAY),
            site=site,
            noise=rng.choice((0, 0.005)),
            seed=seed,
            market=storage.days_of_prices(10, seed),
            level_m=tank.min_level_m + rng.uniform(0.1, 0.9) * tank.band_m,
            warm_up_s=begin - times[kept][0],
            run_up_s=0,
        )
        self.loop = trial.loop("agent" if with_agent else "cascade")
        self.simulator, self._capacity_m3h = self.loop.simulator, self.loop.simulator.plant.capacity_m3h()
        self.station = self.loop.cycle.station if with_agent else station

    def _main_signal(self, chance):
        return "station.tank_level_m"

    def _span(self, signal):
        return 1.1 * self.station.tank.max_level_m

    def _crash(self, on):
        """The store keeps the demand and the prices too."""
        cycle = self.loop.cycle
        if on:
            self._kept = json.dumps(cycle.sensing.demand.dump()), cycle.tariff
        super()._crash(on)
        if not on:
            self.loop.cycle.sensing.demand.restore(json.loads(self._kept[0]))
            self.loop.cycle.tariff = self._kept[1]
