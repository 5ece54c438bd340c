"""Hourly demand, forecast from the station's own history alone.

A day's profile is the median of the same weekday in the last eight weeks, with public holidays as Sundays.
It is corrected by what newer days, and the errors of the last hours, say against it.
"""

from __future__ import annotations

from collections.abc import Container
from datetime import date, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from pumpwarden.sensing.validity import Array, Mask

HOUR_S = 3600
HISTORY_HOURS = 9 * 168
WEEKS, WEEKS_DECAY, LIKE_DAYS, CHECKED_DAYS = 8, 0.7, 8, 14
SUNDAY = 6
# Each correction fades with these times, in hours, so it has a weight for each of them.
FADES_H = (2.0, 20.0, 200.0)
# The weights gave the least absolute error on ten Italian districts. `benchmarks/forecast.py` works them out.
WEIGHTS = np.ravel(
    [
        [0.288, -0.624, 0.59],  # The newer weeks, against the median.
        [-0.068, -0.008, 0.364],  # The last days of the same sort, against it.
        [0.024, -0.078, 0.214],  # The error at this hour: over the last week,
        [-0.108, -0.006, 0.199],  # and on the last day.
        [0.31, -0.014, 0.022],  # The mean error of the last hour,
        [-0.041, 0.095, 0.003],  # of the last 4,
        [0.033, 0.258, 0.023],  # of the last 24,
        [0.136, -0.291, 0.169],  # and of the last 72.
        [-0.414, 0.274, 0.278],  # The median error of the last two days,
        [0.256, -0.491, -0.117],  # and of the last week.
        [-0.013, -0.068, 0.18],  # The hours before and after, against this one.
    ]
)
INTERVAL = 0.9
WILD = 8.0  # Times the flow that one hour in twenty passes. A storm stays below that.
LEAST_ERRORS, ROUGH_SHARE = 48, 0.6  # With fewer errors seen, the interval is this share of the flow.


class Forecast(NamedTuple):
    """Means of each hour, with the bounds of their 90 % interval. It is `rough` until days can be compared."""

    times: Array
    flows_m3h: Array
    low_m3h: Array
    high_m3h: Array
    rough: bool


class Parts(NamedTuple):
    """For each hour ahead: its profile, and the corrections that `WEIGHTS` apply to."""

    profile_m3h: Array
    corrections: Array
    spread_m3h: Array | None


def forecast(
    past_m3h: Array, start: float, hours: int, zone: tzinfo, holidays: Container[date] = ()
) -> Forecast:
    """`past_m3h` has the hours that end at `start`, with NaN for a gap. At least one must be known."""
    profile, corrections, spread = parts(past_m3h, start, hours, zone, holidays)
    flows = np.maximum(profile + corrections @ WEIGHTS, 0.0)
    wide = ROUGH_SHARE * np.maximum(flows, flows.mean()) if spread is None else spread
    times = start + HOUR_S * np.arange(hours, dtype=float)
    return Forecast(times, flows, np.maximum(flows - wide, 0.0), flows + wide, spread is None)


def wild_hours(past_m3h: Array) -> Mask:
    """Those that are a meter's fault or a code for one, and are taken as gaps."""
    high_m3h = np.quantile(past_m3h[~np.isnan(past_m3h)][-HISTORY_HOURS:], 0.95, method="lower")
    return np.asarray(past_m3h > (WILD * high_m3h or np.inf))


def parts(past_m3h: Array, start: float, hours: int, zone: tzinfo, holidays: Container[date]) -> Parts:
    past_m3h = np.where(wild_hours(past_m3h), np.nan, past_m3h)
    past = past_m3h[: np.flatnonzero(~np.isnan(past_m3h))[-1] + 1]
    gap, past = len(past_m3h) - len(past), past[-HISTORY_HOURS:]  # After a long gap, older weeks still serve.
    steps = np.r_[np.arange(-len(past), 0) - gap, np.arange(hours)]
    moments = [datetime.fromtimestamp(start + HOUR_S * step, zone) for step in steps.tolist()]
    dates, day = np.unique([moment.toordinal() for moment in moments], return_inverse=True)
    hour = np.array([moment.hour for moment in moments])
    kinds = np.array(
        [SUNDAY if (d := date.fromordinal(at)) in holidays else d.weekday() for at in dates.tolist()]
    )
    table = np.full((len(dates), 24), np.nan)
    table[day[: len(past)], hour[: len(past)]] = past
    today = int(day[len(past) - 1])
    views = np.full((len(dates), 3, 24), np.nan)
    for at in range(max(today - CHECKED_DAYS, 0), len(dates)):
        # Each day is judged by the days before it alone, so its errors are true ones.
        seen = min(at, today + 1)
        if at <= today or not (same := np.flatnonzero(kinds[seen:at] == kinds[at])).size:
            views[at] = _views(table[:seen], kinds[:seen], int(kinds[at]))
        else:
            views[at] = views[seen + same[0]]
    errors = table - views[:, 0]
    by_hour = errors[day[: len(past)], hour[: len(past)]]
    ahead = np.s_[len(past) :]
    profile, newer, alike = views[day[ahead], :, hour[ahead]].T
    unseen = np.isnan(profile)  # An hour of the day that has never been measured is taken as the mean.
    profile = np.where(unseen, np.nanmean(past), profile)
    last_days = errors[max(today - 7, 0) : today + 1]
    at_this_hour = np.nan_to_num(_median(last_days))
    latest = np.zeros(24)
    latest[hour[: len(past)][-24:]] = np.nan_to_num(by_hour[-24:])
    smooth = (np.roll(latest, 1) + 2 * latest + np.roll(latest, -1)) / 4
    beside = (np.roll(views[:, 0], 1, axis=1) + np.roll(views[:, 0], -1, axis=1)) / 2
    most = 3 * _median(np.abs(by_hour[-168:, None]))[0]
    signs = [
        newer - profile,
        alike - profile,
        at_this_hour[hour[ahead]],
        smooth[hour[ahead]],
        *(np.full(hours, _mean(by_hour[-span:])) for span in (1, 4, 24, 72)),
        *(np.full(hours, _median(by_hour[-span:, None])[0]) for span in (48, 168)),
        # Only as far as the errors go, so that a sharp and regular draw is not blurred.
        np.clip(beside[day[ahead], hour[ahead]] - profile, -most, most),
    ]
    fades = np.exp(-(np.arange(hours) + gap)[:, None] / FADES_H)
    corrections = (np.nan_to_num(np.array(signs)).T[:, :, None] * fades[:, None, :]).reshape(hours, -1)
    return Parts(profile, corrections, None if unseen.any() else _spread(errors, views[:, 0], profile))


def _views(table: Array, kinds: np.ndarray[tuple[int, ...], np.dtype[np.int64]], kind: int) -> Array:
    """A day as its weekday's median, as a mean that favours the newer weeks, and as the last days of its sort."""
    alike = _median(table[(kinds < 5) == (kind < 5)][-(LIKE_DAYS if kind < 5 else LIKE_DAYS // 2) :])
    alike = np.where(np.isnan(alike), _median(table[-LIKE_DAYS:]), alike)
    weeks = table[kinds == kind][-WEEKS:]
    known = ~np.isnan(weeks)
    # One or two weeks alone are too easily an odd one, so the days of its sort then count too.
    median = _median(np.vstack([weeks, np.where(known.sum(0) < 3, alike, np.nan)]))
    off = np.nan_to_num(weeks - median)
    most = 3 * np.nan_to_num(_median(np.abs(weeks - median)))
    weights = known * WEEKS_DECAY ** np.arange(len(weeks))[::-1, None]
    newer = median + (weights * off.clip(-most, most)).sum(0) / np.maximum(weights.sum(0), 1e-9)
    return np.array([median, newer, alike])


def _spread(errors: Array, profiles: Array, ahead: Array) -> Array | None:
    """Errors grow about as the root of the flow."""
    known = ~np.isnan(errors)
    if known.sum() < LEAST_ERRORS:
        return None
    floor = 0.1 * float(profiles[known].mean()) + 1e-9
    scaled = np.abs(errors[known]) / np.sqrt(profiles[known] + floor)
    spread: Array = np.quantile(scaled, INTERVAL) * np.sqrt(ahead + floor)
    return spread


def _median(rows: Array) -> Array:
    """Of each column's known values. numpy's own is ten times slower, and warns of a column with none."""
    if not len(rows):
        return np.full(rows.shape[1], np.nan)
    ordered, count, columns = np.sort(rows, axis=0), (~np.isnan(rows)).sum(0), np.arange(rows.shape[1])
    middle: Array = (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2
    return middle


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else 0.0


def hourly_means(times: Array, flows_m3h: Array, end: float) -> Array:
    """The readings before `end`, as the means of the hours that end there. An hour with none is NaN."""
    before = times < end
    back = np.ceil((end - times[before]) / HOUR_S - 1e-9).astype(int) - 1
    counts = np.bincount(back)
    sums = np.bincount(back, flows_m3h[before])
    means: Array = np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return means[::-1]
