"""Evens out run hours among equal pumps, and exercises pumps that stand idle."""

from __future__ import annotations

from collections.abc import Collection

from pumpwarden.control.roster import Roster
from pumpwarden.control.strategies.base import Strategy
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import Choice, Pumps
from pumpwarden.station.settings import ControlSettings
from pumpwarden.station.times import DAY_S, HOUR_S

LEAST_SAVING = 0.004  # As a share of power. The calibrated curves are no more exact than this.
SWAP_PRICE = 0.015  # The share of power that may be paid to swap two equal pumps.
EXERCISE_EXTRA_HEAD = 1.15  # An exercise run that needs more head than this waits for another demand.


def bias_by_hours(pumps: Pumps, running: Collection[str], roster: Roster) -> dict[str, float]:
    """An extra cost for each standing pump, as a share of power. It is least for the one that has run least."""
    standing = [pump.id for pump in pumps if pump.id not in running]
    standing.sort(key=lambda name: roster.records[name].run_s)
    # With none running, one must start anyway, so equal pumps may as well take turns.
    most = LEAST_SAVING if running else 2 * SWAP_PRICE
    return {name: LEAST_SAVING / 2 + most * rank / len(standing) for rank, name in enumerate(standing)}


def rotation_due(
    stay: Regime, choice: Choice, strategy: Strategy, roster: Roster, settings: ControlSettings
) -> tuple[Regime | None, str | None]:
    """A switch that is due for the pumps' sake, where one can be made safely now."""
    if not stay.duties or choice.must_run:
        return None, None
    running = [pump for pump in choice.pumps if pump.id in stay.ids]
    for standing in (pump for pump in choice.pumps if pump.id not in stay.ids):
        if settings.exercise_days and roster.idle_s(standing.id) > settings.exercise_days * DAY_S:
            move = strategy.safe_regime(Choice(choice.pumps, {standing.id}, choice.bias))
            if move is not None and move.head_m <= EXERCISE_EXTRA_HEAD * stay.head_m:
                return move, "exercise"
        for worked in running:
            equal = (worked.spec.model, worked.variable) == (standing.spec.model, standing.variable)
            lead_s = roster.records[worked.id].run_s - roster.records[standing.id].run_s
            # A schedule starts the least worn pump itself, and counts every start.
            left_to_plan = strategy.scheduled and roster.unchanged_s(worked.id) < DAY_S
            if equal and lead_s > settings.balance_hours * HOUR_S and not left_to_plan:
                swapped = [standing if pump is worked else pump for pump in running]
                move = strategy.safe_regime(Choice.exactly(swapped))
                if move is not None and move.power_kw <= (1 + SWAP_PRICE) * stay.power_kw:
                    return move, "balance"
    return None, None
