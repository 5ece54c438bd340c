"""What a kWh costs at each time: the contract or the day-ahead price, with the charges on top."""

from __future__ import annotations

import itertools
import math
from datetime import datetime

import numpy as np

from pumpwarden.planning.prices import NO_PRICES, Prices
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.times import public_holidays

MONTH_S = 86_400 * 365.25 / 12
SAMPLES = 15  # Of the day-ahead series in each step, since its rows need not fall on a step's edges.
_SERIALS = itertools.count()


class Tariff:
    """`day_ahead` is None where the contract alone gives the price. A tariff never changes: make a new one."""

    def __init__(self, station: Station, day_ahead: Prices | None = None) -> None:
        self.serial = next(_SERIALS)  # The planning process knows a tariff that it has seen by this.
        self._economics, self._zone = station.file.economics, station.timezone
        self._holidays = public_holidays(station.file.planning.holidays)
        self.day_ahead = NO_PRICES if day_ahead is None and self._economics.day_ahead else day_ahead
        self._last: tuple[float, float | None] = (math.nan, None)
        self._priced = (0.0, 0.0)

    @property
    def has_prices(self) -> bool:
        return self.day_ahead is not None or self._economics.price_per_kwh is not None

    @property
    def demand_charge_per_kw(self) -> float:
        return self._economics.taxed(self._economics.demand_charge_per_kw)

    def price_at(self, time: float) -> float | None:
        last, minute = self._last, time // 60
        if minute != last[0]:
            energy, surcharge = self._terms(time)
            if self.day_ahead is not None:
                energy = float(self.day_ahead.at(np.array([time]))[0])
            price = (
                None if energy is None or math.isnan(energy) else self._economics.taxed(energy + surcharge)
            )
            last = self._last = (minute, price)
        return last[1]

    def priced_until(self, time: float) -> float:
        """The first moment, from this time on, for which the day-ahead series has no price."""
        since, until = self._priced
        if self.day_ahead is not None and not since <= time < until:
            since, until = self._priced = (time, self.day_ahead.known_until(time))
        return until if self.day_ahead is not None else math.inf

    def means(self, edges: Array) -> tuple[Array, list[bool]]:
        """For each step between two edges: its mean price, NaN if none can be guessed, and whether it is a guess."""
        middles = (edges[:-1] + edges[1:]) / 2
        energy, surcharges = np.array([self._terms(time) for time in middles.tolist()], dtype=float).T
        guessed = [False] * len(middles)
        if self.day_ahead is not None:
            times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(SAMPLES) + 0.5) / SAMPLES
            guessed = (np.isnan(self.day_ahead.at(times)).sum(axis=1) > 0).tolist()
            energy = self.day_ahead.guessed_at(times.ravel()).reshape(times.shape).mean(axis=1)
        return (energy + surcharges) * self._economics.taxed(1.0), guessed

    def _terms(self, time: float) -> tuple[float | None, float]:
        economics = self._economics
        if not economics.zones:
            return economics.price_per_kwh, economics.surcharge_per_kwh
        moment = datetime.fromtimestamp(time, self._zone)
        return economics.terms_at(moment, moment.date() in self._holidays)
