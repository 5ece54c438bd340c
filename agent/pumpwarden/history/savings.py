"""Verified savings from the store. The baseline is the days on which the PLC ran, back-filled ones included."""

from __future__ import annotations

from datetime import datetime, time
from typing import Any

import numpy as np

from pumpwarden.health.savings import Hours, verify
from pumpwarden.history.rollup import BLOCK_MS
from pumpwarden.history.store import Store
from pumpwarden.sensing.validity import Array
from pumpwarden.station.model import Station

HOUR_S, BLOCK_S = 3600, BLOCK_MS // 1000
READ_HOURS = 24 * 15
BASELINE_DAYS = 365  # The latest ones.
AGENT_SHARE = 0.02  # A day with more under the agent is the agent's.
_FIELDS = (
    *("duration_s", "energy_kwh", "counted_kwh", "volume_m3", "cost_money"),
    *("given_lift_m", "price_per_kwh", "flow_estimated", "in_control"),
)


def recorded_hours(station: Station, store: Store, until: float) -> tuple[Hours, Array]:
    """Every hour that has readings, and the share of it in which the agent was in control.

    Where only six-hour roll-ups are left, each stands for all its hours.
    """
    oldest, tables = next(store.rollups("station", BLOCK_MS, -np.inf, until), None), []
    for since in range(int(oldest.time), int(until), READ_HOURS * HOUR_S) if oldest else ():
        end = since + READ_HOURS * HOUR_S
        found = store.trend("station", _FIELDS, {"station": station.name}, since, end, READ_HOURS + 1)
        table = np.array([found[name] for name in ("time", *_FIELDS)], dtype=float).T
        spans = np.minimum(np.diff(table[:, 0], append=table[-1:, 0] + HOUR_S), BLOCK_S) // HOUR_S
        hourly = np.repeat(table, spans.astype(int), axis=0)
        hourly[:, 0] = table[:1, 0] + HOUR_S * np.arange(len(hourly))
        tables.append(hourly[(hourly[:, 0] < min(end, until)) & (hourly[:, 1] > 0)])
    table = np.concatenate(tables) if tables else np.empty((0, 1 + len(_FIELDS)))
    times, duration_s, *amounts, lift_m, price, estimated, agent = table.T
    power_kw, counted_kw, flow_m3h, cost = (HOUR_S * amount / duration_s for amount in amounts)
    moments = [datetime.fromtimestamp(at, station.timezone) for at in times.tolist()]
    days, slots = (
        np.array(each, dtype=float) for each in ([m.toordinal() for m in moments], [m.hour for m in moments])
    )
    paid = np.where(power_kw > 0, cost / np.where(power_kw > 0, power_kw, 1.0), price)
    by_level = bool(station.storage and station.storage.shape)
    guessed = np.nan_to_num(estimated) * (not by_level)
    known_h = np.minimum((until - times) / HOUR_S, 1.0)
    hours = Hours(times, days, slots, known_h, power_kw, counted_kw, flow_m3h, lift_m, price, paid, guessed)
    return hours, np.nan_to_num(agent)


def recorded_savings(station: Station, hours: Hours, agent: Array, since: float) -> dict[str, Any]:
    """Of the agent's days from `since` on. `economics.baseline_until` parts the two periods by date instead."""
    if (day := station.file.economics.baseline_until) is not None:
        by_plc = hours.time < datetime.combine(day, time(), station.timezone).timestamp()
    else:
        _, index = np.unique(hours.day, return_inverse=True)
        by_plc = (np.bincount(index, agent) <= AGENT_SHARE * np.bincount(index))[index]
    latest = np.unique(hours.day[by_plc])[-BASELINE_DAYS:]
    return verify(station, hours, by_plc & np.isin(hours.day, latest), ~by_plc & (hours.time >= since))
