"""Day-ahead prices for a running station: from a file, from a URL, or as they are posted."""

from __future__ import annotations

import asyncio
import math
import tempfile
from datetime import datetime
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from pumpwarden.cycle import Cycle
from pumpwarden.errors import InputError
from pumpwarden.planning.prices import KEPT_S, Prices, load_prices
from pumpwarden.planning.tariff import Tariff
from pumpwarden.station.economics import DayAhead
from pumpwarden.station.model import Station
from pumpwarden.station.times import DAY_S, iso
from pumpwarden.tables import TableOptions
from pumpwarden.tables.prices import MAX_PER_KWH
from pumpwarden.threads import FILES

PATIENCE_S = 30.0
SHARED_S = 60.0
LARGEST_BYTES = 20 * 2**20
AHEAD_S = 14 * DAY_S  # Prices further ahead are left out until their time is near.
_UNITS = {"price_per_kwh": 1.0, "price_per_mwh": 0.001}


def take(cycle: Cycle, prices: Prices, time: float) -> bool:
    """Adds them to those that the station has. Gives whether that changed any."""
    known = cycle.tariff.day_ahead
    if known is None:
        raise InputError("this station has no day-ahead prices; add economics.day_ahead to its file")
    span = (time - KEPT_S, time + AHEAD_S)
    merged = known.updated(prices).between(*span)
    if changed := not merged.same_as(known.between(*span)):
        cycle.tariff = Tariff(cycle.station, merged)
    return changed


class Sources:
    """Stations with one source of prices share a reading of it, so that a fleet asks the market once."""

    def __init__(self) -> None:
        self._latest: dict[tuple[DayAhead, str, str], tuple[float, set[str], asyncio.Task[Prices]]] = {}

    async def read(self, station: Station, source: DayAhead) -> Prices:
        """No station gets the same reading twice."""
        key, now = (source, station.file.timezone, station.file.economics.currency), monotonic()
        self._latest = {each: entry for each, entry in self._latest.items() if now - entry[0] < SHARED_S}
        if key not in self._latest or station.name in self._latest[key][1]:
            self._latest[key] = (now, set(), asyncio.create_task(fetched(station, source)))
        _, readers, reading = self._latest[key]
        readers.add(station.name)
        return await asyncio.shield(reading)


async def fetched(station: Station, source: DayAhead) -> Prices:
    """Raises InputError. Its message never holds the URL's query, where a key may stand."""
    if source.file is not None:
        return (await FILES.run(partial(load_prices, station, source.file, source.column, TableOptions())))[0]
    url = source.url or ""
    place = url.partition("?")[0]
    content = await _download(
        url, place, {"Authorization": f"Bearer {source.token.reveal()}"} if source.token else {}
    )
    return await FILES.run(partial(_from_bytes, station, content, place, source.column))


async def _download(url: str, place: str, headers: dict[str, str]) -> bytes:
    import aiohttp

    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S), trust_env=True) as session,
            session.get(url, headers=headers) as reply,
        ):
            if reply.status != 200:
                raise InputError(f"{place} answered {reply.status} {reply.reason}")
            content = bytearray()
            async for chunk in reply.content.iter_chunked(2**16):
                if len(content := content + chunk) > LARGEST_BYTES:
                    raise InputError(
                        f"{place} gives more than {LARGEST_BYTES >> 20} MiB; ask it for fewer days"
                    )
            return bytes(content)
    except TimeoutError:
        raise InputError(f"{place} did not answer within {PATIENCE_S:g} s") from None
    except (aiohttp.ClientError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else type(error).__name__
        raise InputError(f"{place} cannot be read ({cause})") from None


def _from_bytes(station: Station, content: bytes, place: str, column: str | None) -> Prices:
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "prices"
            path.write_bytes(content)
            try:
                return load_prices(station, path, column, TableOptions())[0]
            except InputError as error:
                raise InputError(str(error).replace(str(path), place)) from None
    except OSError as error:
        raise InputError(f"{place}: no room to work on it: {error.strerror}") from None


def posted(station: Station, rows: Any, time: float) -> Prices:
    """`rows` come straight from a request."""
    if not isinstance(rows, list) or not rows:
        raise InputError(
            'prices must be a list, such as [{"time": "2025-01-31T00:00+01:00", "price_per_kwh": 0.1}]'
        )
    found: dict[float, float] = {}
    for at, row in enumerate(rows):
        start, price = _row(row, f"prices[{at}]")
        if found.setdefault(start, price) != price and not math.isnan(price):
            raise InputError(f"prices[{at}]: {iso(start, station.timezone)} has two prices; send one")
    times = sorted(found)
    prices = Prices.of(np.array(times), np.array([found[start] for start in times]))
    if prices.times[-1] <= time - KEPT_S or times[0] >= time + AHEAD_S:
        raise InputError(
            f"none of these prices is near the present, {iso(time, station.timezone)}; check their times"
        )
    return prices


def _row(row: Any, place: str) -> tuple[float, float]:
    keys = [key for key in _UNITS if isinstance(row, dict) and key in row]
    if len(keys) != 1:
        raise InputError(f"{place}: give time, and either {' or '.join(_UNITS)}")
    try:
        moment = datetime.fromisoformat(row.get("time"))
    except (TypeError, ValueError):
        moment = None
    if moment is None or moment.tzinfo is None or not 1970 < moment.year < 2200:
        raise InputError(f"{place}: time must be ISO 8601 with an offset, such as 2025-01-31T00:00+01:00")
    price, factor = row[keys[0]], _UNITS[keys[0]]
    if price is None:
        return moment.timestamp(), math.nan
    if isinstance(price, bool) or not isinstance(price, int | float) or not abs(price) < MAX_PER_KWH / factor:
        raise InputError(f"{place}: {keys[0]} must be a number, or null where there is none")
    return moment.timestamp(), price * factor
