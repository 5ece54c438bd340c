"""The nearest safe regime to a duty that has none: at more head, or further along the system curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pumpwarden.hydraulics.roots import edge
from pumpwarden.regimes.limits import Limits, Reach
from pumpwarden.regimes.point import Duty, Regime
from pumpwarden.regimes.policies import Choice, Policy, Pumps

GRID = 20
MOST_SETS_REFINED = 24


class Path(NamedTuple):
    """Duties (flow, head) from the wanted one at 0 to the furthest at 1. `rising` if flow or head grows."""

    duty: Callable[[float], tuple[float, float]]
    rising: bool


def more_head(limits: Limits, pumps: Pumps, flow_m3h: float, head_m: float) -> Path:
    ceiling_m = max((pump.shutoff_head_m(pump.max_speed) for pump in pumps), default=head_m)
    if most_m := limits.station.destination.max_head_m:
        ceiling_m = min(ceiling_m, most_m - limits.station.header_m(0.0, limits.level_m))
    ceiling_m = max(head_m, ceiling_m)
    return Path(lambda share: (flow_m3h, head_m + share * (ceiling_m - head_m)), True)


def along(head_for: Callable[[float], float], start_m3h: float, end_m3h: float) -> Path:
    def duty(share: float) -> tuple[float, float]:
        flow_m3h = start_m3h + share * (end_m3h - start_m3h)
        return flow_m3h, head_for(flow_m3h)

    return Path(duty, end_m3h >= start_m3h)


def nearest(limits: Limits, policy: Policy, choice: Choice, path: Path) -> Regime | None:
    """The first safe regime on the path."""
    exact = policy.solve(limits, choice, *path.duty(0.0))
    if exact is not None:
        return exact
    sets = policy.sets(choice)
    if len(sets) == 1:
        found = _first_for(limits, policy, sets[0], path, 0.0, 1.0)
        return found[1] if found else None
    best: tuple[float, Regime] | None = None
    for step, pumps in _promising(limits, choice, sets, path)[:MOST_SETS_REFINED]:
        start = max(step - 1, 0) / GRID
        if best is not None and best[0] <= start:
            break
        found = _first_for(limits, policy, pumps, path, start, step / GRID)
        if found is not None and (best is None or found[0] < best[0]):
            best = found
    # Other pumps may give the duty that was found for less power.
    return best and (policy.solve(limits, choice, *path.duty(best[0])) or best[1])


def _surplus(reach: Reach, rising: bool) -> float:
    """A pump's part in the test of whether a path has come far enough; infinite while it cannot run yet."""
    if not reach.spans and reach.too_high != rising:
        return 1e18
    return reach.least_m3h if rising else -reach.most_m3h


def _promising(limits: Limits, choice: Choice, sets: Sequence[Pumps], path: Path) -> list[tuple[int, Pumps]]:
    """The sets that become safe somewhere on a coarse grid of the path, with the grid step, earliest first."""
    if not sets:
        return []
    duties = [path.duty(step / GRID) for step in range(GRID + 1)]
    reaches = [[limits.reach(pump, head_m) for _, head_m in duties] for pump in choice.pumps]
    column = {pump.id: index for index, pump in enumerate(choice.pumps)}
    members = np.zeros((len(sets), len(column)))
    for row, pumps in enumerate(sets):
        members[row, [column[pump.id] for pump in pumps]] = 1
    flows = np.array([flow_m3h for flow_m3h, _ in duties]) * (1 if path.rising else -1)
    not_yet = members @ np.array([[_surplus(r, path.rising) for r in row] for row in reaches]) - flows
    too_far = members @ np.array([[_surplus(r, not path.rising) for r in row] for row in reaches]) + flows
    steps = np.argmax(not_yet <= 0, axis=1)
    rows = np.arange(len(sets))
    before = np.maximum(steps - 1, 0)
    hopeful = (not_yet[rows, steps] <= 0) & (np.minimum(too_far[rows, before], too_far[rows, steps]) <= 0)
    order = np.lexsort((not_yet[rows, before], steps))
    return [(int(steps[row]), sets[row]) for row in order if hopeful[row]]


def _first_for(
    limits: Limits, policy: Policy, pumps: Pumps, path: Path, start: float, end: float
) -> tuple[float, Regime] | None:
    def far_enough(share: float) -> bool:
        flow_m3h, head_m = path.duty(share)
        total = sum(_surplus(limits.reach(pump, head_m), path.rising) for pump in pumps)
        return total <= (flow_m3h if path.rising else -flow_m3h)

    if not far_enough(end):
        return None
    first = start if far_enough(start) else edge(far_enough, end, start, 24)
    # Skip bands and a common speed leave holes inside a set's range, so look a little further too.
    for further in (0.0, 0.01, 0.03, 0.06, 0.1, 0.2):
        share = min(first + further, 1.0)
        regime = policy.solve(limits, Choice.exactly(pumps), *path.duty(share))
        if regime is not None:
            return share, regime
    return None


def at_their_limit(limits: Limits, pumps: Pumps, head_m: float) -> Regime:
    """The most that these pumps safely give at this head, or at a higher one that lets more of them run."""
    path = more_head(limits, pumps, 0.0, head_m)
    regimes = []
    for step in range(GRID + 1):
        _, at_m = path.duty(step / GRID)
        reaches = [(pump, limits.reach(pump, at_m)) for pump in pumps]
        duties = tuple(Duty(pump, r.spans[-1][1], r.most_m3h, at_m) for pump, r in reaches if r.spans)
        regimes.append(Regime(at_m, duties))
    return max(regimes, key=lambda regime: regime.flow_m3h)
