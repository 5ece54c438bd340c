"""The `step` command."""

from __future__ import annotations

import sys

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import warn


def step(station: opt.StationArg) -> None:
    """Run the agent in lock-step with your own simulator, over JSON lines. No device is touched."""
    from pumpwarden.planning.prices import load_prices
    from pumpwarden.simulation.lockstep import LockStep
    from pumpwarden.tables import TableOptions

    model, prices = opt.open_station(station), None
    if (source := model.file.economics.day_ahead) and source.file:
        prices, notes = load_prices(model, source.file, source.column, TableOptions())
        warn(notes)
    elif source:
        warn(["`step` fetches no prices, so no schedule is followed; give economics.day_ahead.file"])
    for answer in LockStep(model, prices).answers(sys.stdin.buffer if sys.stdin else ()):
        print(answer, flush=True)
