"""Demand forecasts, scored as in the Battle of Water Demand Forecasting (Alvisi et al., 2025).

`python -m benchmarks.forecast` prints the weights of planning/forecast.py instead, from other weeks.
"""

import csv
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks._report import in_parallel, table
from pumpwarden.planning.forecast import forecast, parts
from pumpwarden.station.times import public_holidays
from tests.support.needs import ROOT

DATA = ROOT.parent / "shared/data/districts-inflow.csv"
ZONE = ZoneInfo("Europe/Rome")
SCORED = [datetime(*day, tzinfo=ZONE) for day in ((2022, 7, 25), (2022, 10, 31), (2023, 1, 16), (2023, 3, 6))]
WINNER = (0.985, 3.303, 1.128)
WEEK = 168


def districts():
    """The time of the first row, and a column of hourly L/s for each district."""
    with DATA.open(encoding="utf-8") as stream:
        rows = list(csv.reader(stream))[1:]
    first = datetime.fromisoformat(rows[0][0]).timestamp()
    hours = [round((datetime.fromisoformat(row[0]).timestamp() - first) / 3600) for row in rows]
    flows = np.full((hours[-1] + 1, len(rows[0]) - 1), np.nan)
    flows[hours] = [[float(cell or "nan") for cell in row[1:]] for row in rows]
    return first, flows


def tuning_starts():
    """Every fifth day and seventh hour, leaving out each week that touches a scored one."""
    starts = (datetime(2021, 3, 1, tzinfo=ZONE) + timedelta(hours=127 * at) for at in range(137))
    return [start for start in starts if all(abs(start - week) >= timedelta(7) for week in SCORED)]


def scores(starts):
    """Mean PI1, PI2 and PI3, and the share of hours inside the interval."""
    (first, flows), found = districts(), []
    for start in starts:
        at = round((start.timestamp() - first) / 3600)
        for column in flows.T:
            truth = column[at : at + WEEK]
            if np.isnan(truth[:24]).all() or np.isnan(truth[24:]).all() or np.isnan(column[:at]).all():
                continue
            made = forecast(column[:at], start.timestamp(), len(truth), ZONE, public_holidays("IT"))
            errors, known = np.abs(made.flows_m3h - truth), ~np.isnan(truth)
            inside = ((made.low_m3h <= truth) & (truth <= made.high_m3h))[known].mean()
            found.append([np.nanmean(errors[:24]), np.nanmax(errors[:24]), np.nanmean(errors[24:]), inside])
    return np.mean(found, axis=0)


def fitted_weights():
    """Least absolute error, by reweighted least squares. The first day counts as much as the other six."""
    (first, flows), rows = districts(), []
    for start in tuning_starts():
        at = round((start.timestamp() - first) / 3600)
        for column in flows.T:
            if (~np.isnan(column[at - 4 * WEEK : at])).sum() > 2 * WEEK:
                made = parts(column[:at], start.timestamp(), WEEK, ZONE, public_holidays("IT"))
                counts = np.where(np.arange(WEEK) < 24, 6.0, 1.0)
                rows.append(
                    np.column_stack([column[at : at + WEEK] - made.profile_m3h, counts, made.corrections])
                )
    data = np.vstack(rows)
    data = data[~np.isnan(data[:, 0])]
    misses, counts, corrections, weights = data[:, 0], data[:, 1], data[:, 2:], np.zeros(data.shape[1] - 2)
    for _ in range(30):
        weighted = corrections.T * counts / np.maximum(np.abs(misses - corrections @ weights), 0.02)
        weights = np.linalg.solve(weighted @ corrections + 30 * np.eye(len(weights)), weighted @ misses)
    return weights


def main():
    if not DATA.exists():
        print(f"Left out, because {DATA.name} is not in ../shared/data.")
        return
    names = ("The four scored weeks", "The weeks of tuning")
    rows = [
        [name, *(f"{value:.3f}" for value in found[:3]), f"{found[3]:.0%}"]
        for name, found in zip(names, in_parallel(scores, [SCORED, tuning_starts()]), strict=True)
    ]
    table(
        ["L/s", "PI1", "PI2", "PI3", "Inside the 90 % interval"],
        [*rows, ["The Battle's winner", *WINNER, "–"]],
    )


if __name__ == "__main__":
    print(np.round(fitted_weights(), 3).reshape(-1, 3).tolist())
