"""The demo of a small utility: a town's booster, a tank on day-ahead prices, and a lift station with a worn pump."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pumpwarden.errors import InputError
from pumpwarden.planning.hindsight import Hour, cheapest_volumes, lift_work
from pumpwarden.planning.prices import load_prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.simulation.demo_history import Past
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S, HOUR_S, iso
from pumpwarden.station.yamlfile import Document, read_yaml
from pumpwarden.tables import TableOptions
from pumpwarden_sim.demand import Demand

ZONE = ZoneInfo("Europe/Berlin")
CONTRACT = {"currency": "EUR", "price_per_kwh": 0.18}
PRICED_DAYS = 125  # Before and after the start.
# An invented market's usual day in EUR/MWh: cheap at night and under the midday sun, dear at breakfast and dinner.
_HOURLY_PRICES = (
    *(72, 66, 62, 60, 63, 74, 104, 138, 146, 112, 82, 58),
    *(44, 40, 48, 72, 112, 158, 188, 176, 140, 112, 94, 80),
)


class TakenOver(Past):
    """The PLC runs the first half of the history, so that the savings have a baseline to be verified against."""

    def _in_control(self, age_s: float) -> bool:
        return age_s < self._days * DAY_S / 2


class Worn(Past):
    """The agent has only watched, while one pump's bearings wore well past the warning."""

    last_friction = 0.09

    def __init__(self, station: Station, demand: Demand, days: int, now: float) -> None:
        super().__init__(station, demand, days, now)
        self._cycle.mode = "monitor"

    def _in_control(self, age_s: float) -> bool:
        return False


class FilledCheaply(TakenOver):
    """The PLC fills the tank between two levels. The agent fills it in the cheapest hours."""

    def __init__(self, station: Station, demand: Demand, days: int, now: float) -> None:
        super().__init__(station, demand, days, now)
        source, storage = station.file.economics.day_ahead, station.storage
        if not (source and source.file and storage and storage.shape):
            raise ValueError("this history takes a tank, and a file of prices")
        self._cycle.tariff = Tariff(station, load_prices(station, source.file, None, TableOptions())[0])
        self._storage, self._held_m3, self._filling = storage, storage.shape.volume_m3, False
        self._most_m3h = 0.9 * self.plant.capacity_m3h()
        self._flows_m3h = (self._most_m3h / 5, self._most_m3h)
        self._ages_s = now % HOUR_S + HOUR_S * np.arange(24 * (days + 1) // 2, -25, -1)
        middles_s = (self._ages_s[1:] + HOUR_S / 2).tolist()
        low_m3, high_m3 = (self._held_m3(storage.inside_m(end_m, 2.0)) for end_m in storage.ends_m)
        half_m3 = (high_m3 - low_m3) / 2
        hours = [
            Hour(
                self._cycle.tariff.price_at(now - age_s) or 0.0,
                demand((days * DAY_S - age_s) % DAY_S),
                half_m3,
                half_m3,
            )
            for age_s in middles_s
        ]
        usual_m3h = self._most_m3h / 2
        volumes = cheapest_volumes(
            hours, usual_m3h, self._most_m3h, lift_work(usual_m3h, station.required_head_m)
        )
        gains_m3 = np.array(volumes) - [hour.pumped_m3 for hour in hours]
        self._planned_m3 = low_m3 + half_m3 + np.r_[0.0, np.cumsum(gains_m3)]

    def _pumped_m3h(self, age_s: float, step_s: float, demand_m3h: float) -> float:
        level_m, storage, hours = self.plant.tank_level_m, self._storage, step_s / HOUR_S
        if self._in_control(age_s):
            goal_m3 = float(np.interp(-age_s, -self._ages_s, self._planned_m3))
        else:
            self._filling = level_m < (storage.stop_m - 0.05 if self._filling else storage.start_m)
            goal_m3 = self._held_m3(storage.stop_m) if self._filling else -math.inf
        flow_m3h = min(demand_m3h + (goal_m3 - self._held_m3(level_m)) / hours, self._most_m3h)
        return flow_m3h if flow_m3h > self._most_m3h / 5 else 0.0

    def _store(self, demand_m3h: float, step_s: float) -> None:
        plant, gained_m3 = self.plant, (self.plant.flow_m3h - demand_m3h) * step_s / HOUR_S
        plant.tank_level_m, _ = plant.vessel.add(plant.tank_level_m, gained_m3, self._storage.room_m)
        plant.drawn_m3h = plant.demand_m3h = demand_m3h


def members(examples: Mapping[str, Path], folder: Path, now: float) -> list[tuple[Document, type[Past]]]:
    """Each station's file, with the kind of history that it gets. Writes the market's prices into `folder`."""

    def example(stem: str, name: str, economics: dict[str, Any]) -> Document:
        document = read_yaml(examples[stem])
        return replace(
            document, data=document.data | {"name": name, "timezone": ZONE.key, "economics": economics}
        )

    prices = folder.absolute() / "demo-prices.csv"
    _write_prices(prices, now)
    market = {"currency": "EUR", "day_ahead": {"file": str(prices)}, "surcharge_per_kwh": 0.06}
    return [
        (example("town-35k", "Town booster", CONTRACT), TakenOver),
        (example("tower-3", "Hill tank", market), FilledCheaply),
        (example("sewage-3", "River lift", CONTRACT), Worn),
    ]


def _write_prices(path: Path, now: float) -> None:
    """An hour's price is the same at every start."""
    rows, present = ["time,price_eur_mwh"], int(now // HOUR_S)
    for hour in range(present - 24 * PRICED_DAYS, present + 24 * PRICED_DAYS):
        moment = datetime.fromtimestamp(hour * HOUR_S, ZONE)
        weather = random.Random(moment.toordinal()).uniform(0.75, 1.25)
        rows.append(f"{iso(moment.timestamp(), ZONE)},{weather * _HOURLY_PRICES[moment.hour]:.2f}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(rows) + "\n")
    except OSError as error:
        raise InputError(
            f"{path.parent}: cannot keep data here: {error.strerror}; choose another --data-dir"
        ) from None
