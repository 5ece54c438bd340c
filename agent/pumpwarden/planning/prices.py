"""A series of day-ahead prices."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pumpwarden.errors import InputError
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S, HOUR_S, iso
from pumpwarden.tables import TableOptions, read_prices

KEPT_S = 8 * DAY_S  # A running agent keeps past prices this long.
# A price that is not known yet is taken as this mean of the same time on the last seven days, newest first.
LAST_DAYS = np.array([0.35, 0.12, 0.07, 0.06, 0.06, 0.09, 0.25])
# A table of this many rows is a market's. A shorter one is a list of changes, whose last price goes on.
MARKET_ROWS = 12
# In a market's table nearly every step is an hour or less. Across a longer hole than this no price holds.
MARKET_SHARE, LONGEST_HOLD_S = 0.9, 6 * HOUR_S
DEAREST_PER_KWH = {"EUR": 5, "USD": 5, "GBP": 5, "CHF": 5}


@dataclass(frozen=True)
class Prices:
    """Each price holds from its time until the next. NaN is unknown, and the last is always NaN."""

    times: Array
    per_kwh: Array

    @classmethod
    def of(cls, times: Array, per_kwh: Array) -> Prices:
        """The last price holds as long as the one before it did, or for an hour."""
        last_s = times[-1] - times[-2] if len(times) > 1 else HOUR_S
        return cls(np.r_[times, times[-1] + last_s], np.r_[per_kwh, np.nan])

    def at(self, times: Array) -> Array:
        if not len(self.times):
            return np.full(np.shape(times), np.nan)
        return self.per_kwh[np.searchsorted(self.times, times, side="right") - 1]

    def guessed_at(self, times: Array) -> Array:
        """NaN only where no price at all is known."""
        prices, known = self.at(times), ~np.isnan(self.per_kwh)
        if not known.any() or not (unknown := np.isnan(prices)).any():
            return prices
        beyond = np.maximum((times[unknown] - self.times[-1]) // DAY_S, 0)
        days = self.at(times[unknown] - DAY_S * (beyond + np.arange(1, 8)[:, None]))
        weights = np.where(np.isnan(days), 0.0, LAST_DAYS[:, None])
        mean = float(self.per_kwh[known].mean())
        prices[unknown] = ((weights * np.nan_to_num(days)).sum(0) + 1e-9 * mean) / (weights.sum(0) + 1e-9)
        return prices

    def known_until(self, time: float) -> float:
        """The first moment, from this time on, that has no price."""
        if np.isnan(self.at(np.array([time]))[0]):
            return time
        return float(self.times[(self.times > time) & np.isnan(self.per_kwh)][0])

    def between(self, since: float, until: float) -> Prices:
        inside = self.times[(since < self.times) & (self.times < until)]
        times = np.r_[since, inside]
        return Prices(np.r_[times, until], np.r_[self.at(times), np.nan])

    def updated(self, newer: Prices) -> Prices:
        """The newer prices wherever they are known."""
        times = np.union1d(self.times, newer.times)
        latest = newer.at(times)
        return Prices(times, np.where(np.isnan(latest), self.at(times), latest))

    def same_as(self, other: Prices) -> bool:
        times = np.union1d(self.times, other.times)
        return np.array_equal(self.at(times), other.at(times), equal_nan=True)


NO_PRICES = Prices(np.empty(0), np.empty(0))


def load_prices(
    station: Station, path: Path, column: str | None, options: TableOptions
) -> tuple[Prices, list[str]]:
    """With the notes on the table. Prices in another currency than the station's are refused."""
    table = read_prices(path, timezone=station.timezone, column=column, options=options)
    own, notes = station.file.economics.currency.strip().upper().replace("€", "EUR"), table.notes.lines()
    if table.currency and re.fullmatch("[A-Z]{3}", own) and own != table.currency:
        raise InputError(
            f"{path}: its prices are in {table.currency}, and economics.currency is {own}; convert them"
        )
    usual = float(np.nanmedian(np.abs(table.per_kwh)))
    if usual > DEAREST_PER_KWH.get(table.currency or own, np.inf):
        notes.append(f"{path}: a usual price is {usual:.4g} for one kWh; check the unit in its header")
    times, per_kwh, steps_s = table.times, table.per_kwh, np.diff(table.times)
    if len(times) > MARKET_ROWS and (steps_s <= HOUR_S).mean() >= MARKET_SHARE:
        if (held := np.flatnonzero((steps_s > HOUR_S) & (steps_s <= LONGEST_HOLD_S))).size:
            first = iso(float(times[held[0]]), station.timezone)
            notes.append(
                f"{path}: rows are missing in {held.size} place(s), first after {first}; the last price holds"
            )
        holes = np.flatnonzero(steps_s > LONGEST_HOLD_S)
        times, per_kwh = (
            np.insert(times, holes + 1, times[holes] + HOUR_S),
            np.insert(per_kwh, holes + 1, np.nan),
        )
        last_s = min(steps_s[-1], HOUR_S)
        return Prices(np.r_[times, times[-1] + last_s], np.r_[per_kwh, np.nan]), notes
    return Prices.of(times, per_kwh), notes


def covering(
    station: Station, prices: Prices, since: float, until: float, path: Path
) -> tuple[Prices, list[str]]:
    """For a command that needs a price at every moment. Short gaps are filled from other days, and noted."""
    if len(prices.times) <= MARKET_ROWS and prices.times[-1] < until <= prices.times[-2] + max(
        until - since, DAY_S
    ):
        prices = Prices(np.r_[prices.times[:-1], until], prices.per_kwh)
    span = prices.between(since, until)
    gaps = np.isnan(span.per_kwh[:-1])
    missing_s, zone = float(np.diff(span.times)[gaps].sum()), station.timezone
    if not missing_s:
        return prices, []
    first = iso(float(span.times[:-1][gaps][0]), zone)
    if missing_s > max(0.1 * (until - since), HOUR_S) or gaps.all():
        held = f"{iso(float(prices.times[0]), zone)} to {iso(float(prices.times[-1]), zone)}"
        raise InputError(
            f"{path}: {missing_s / 3600:.1f} h of the demand have no price, first at {first}; the file spans {held}"
        )
    filled = Prices(span.times, np.r_[prices.guessed_at(span.times[:-1]), np.nan])
    note = f"{path}: {missing_s / 3600:.2f} h have no price, first at {first}, and take that of other days"
    return filled.updated(prices), [note]
