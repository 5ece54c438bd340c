"""A schedule: what is planned for each stretch of time. The process always outranks it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Step(NamedTuple):
    time: float
    duration_s: float
    flow_m3h: float


def step_at(schedule: Sequence[Step], time: float) -> Step | None:
    return next((step for step in schedule if 0 <= time - step.time < step.duration_s), None)
