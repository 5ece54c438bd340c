"""The interface of a control strategy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from pumpwarden.control.tuning import LowPass
from pumpwarden.planning.schedule import Step
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import Choice, Pumps
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Stateful
from pumpwarden.station.model import Station
from pumpwarden.station.parts import Source

SOURCE_FILTER = (10.0, 0.25)  # A source's level moves slowly, and its reading is noisy.


class Proposal(NamedTuple):
    """`stay` is the best that the running pumps can do. With no `need`, `move` is only a way to save."""

    stay: Regime
    move: Regime | None = None
    need: str | None = None
    detail: Mapping[str, object] = {}  # For the journal.


class Choices(NamedTuple):
    """`urgent` waives the least run and rest times, which hold the `locked` pumps, but never the starts per hour."""

    usual: Choice
    urgent: Choice
    locked: frozenset[str] = frozenset()


class Inputs(NamedTuple):
    """One cycle's. `model` has the curves as calibrated, and `planned` is the schedule's step, if it may be followed.

    Otherwise `set_aside` may say why not.
    """

    now: float
    elapsed_s: float
    sensed: Sensed
    model: Station
    planned: Step | None = None
    set_aside: str | None = None


class Saturation(IntEnum):
    """Which way the speeds may not move, for anti-windup. The value is the sign of that way."""

    NONE, NO_RISE, NO_FALL = 0, 1, -1


class Strategy(Stateful, ABC):
    flow_m3h = 0.0  # Wanted of the pumps under the agent's control.
    replan_share: float  # The change in that flow, or in the target head, that calls for a new plan.
    more_reason: str  # The reason that it gives when it needs more pumping.
    target_head_m: float | None = None
    plc_is_silent = False  # Set by the controller: no reading at all has changed for minutes.
    wants_more = False  # Whether demand is rising, so that pumps may be added but none stopped.
    scheduled = False  # Whether it follows a schedule,
    wants_change = False  # and whether that asks for other pumps than those that run.
    urgent = False  # Whether the process is already suffering.
    over_pressure = False  # Whether the head is far above its target.
    must_stop = False  # Whether every pump is to stop,
    stop_reason = "source_low"  # and why.

    @abstractmethod
    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        """Sets the attributes above, in every cycle and whoever is in control."""

    @abstractmethod
    def can_control(self, measured: Measured) -> bool:
        """Whether the readings that it works from are known."""

    @abstractmethod
    def hold(self, running: Pumps) -> Regime:
        """The best that exactly these pumps can do at the present duty."""

    @abstractmethod
    def propose(self, running: Pumps, choices: Choices) -> Proposal:
        """The same, and any other pumps that it needs or that would be cheaper."""

    @abstractmethod
    def safe_regime(self, choice: Choice) -> Regime | None:
        """The best regime of these pumps that keeps well inside the limits at the present duty."""

    @abstractmethod
    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        """The flows of the regime's VFD pumps, moved to the duty of this moment, and the head to give them at."""

    @abstractmethod
    def has_room_for_test(self, begun: bool) -> bool:
        """Whether the service can spare a pump for a test. It takes more to begin a duty than to go on."""

    @abstractmethod
    def obstacle(self, sensed: Sensed) -> str | None:
        """Any reason of its own not to control, as a key of the alarm catalogue's terms."""

    def low_flow_confirmed_by_head(self, measured: Measured) -> bool:
        """Whether flow and head have both fallen. They are then acted on, even if they contradict the curves."""
        return False

    def ease_from(self, head_m: float) -> None:
        """Comes down gradually from this head, after a pump test."""

    def take_over(self, measured: Measured) -> None:
        """Matches its state to the running station, for a bumpless transfer."""

    def correct(
        self, elapsed_s: float, regime: Regime, setting: Mapping[str, float], saturation: Saturation
    ) -> None:
        """Closes the loop on the measurement."""


class SourceLevel:
    """The source's filtered level, and the share of its `reserve` that is left, from 0 to 1."""

    def __init__(self, source: Source, low_pass: LowPass) -> None:
        self._source, self._filter = source, low_pass
        self.level_m: float | None = None
        self.reserve, self.must_rest = 1.0, False

    def observe(self, elapsed_s: float, level_m: float | None) -> None:
        if level_m is not None:
            self.level_m = self._filter.add(elapsed_s, level_m)
            self.reserve = min(max(self._source.reserve_left(self.level_m), 0.0), 1.0)
            self.must_rest = self._source.must_rest(self.level_m, self.must_rest)


def local_flow_m3h(model: Station, measured: Measured, head_m: float) -> float:
    """What pumps in local or manual control deliver at this head; the agent provides the rest."""
    local = [state for state in measured.pumps.values() if state.running and not state.remote]
    return sum(model.by_id[s.id].flow_at(s.speed or 0.0, head_m) for s in local) if local else 0.0
