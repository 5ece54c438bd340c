"""The interface of a control strategy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

from pumpwarden.planning.schedule import Step
from pumpwarden.regimes.limits import Margin
from pumpwarden.regimes.point import Regime
from pumpwarden.regimes.policies import Choice, Pumps
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station

# Running pumps are kept until they come this close to a limit; new ones must stay further from theirs.
# The difference is the hysteresis.
KEEP = Margin(flow=0.025, speed=0.004)
TAKE = Margin(flow=0.045, speed=0.011)


class Outlook(NamedTuple):
    """`stay` is the best that the running pumps can do. With no `need`, `move` is only a way to save."""

    stay: Regime
    move: Regime | None = None
    need: str | None = None


class Choices(NamedTuple):
    """`pressing` waives the least run and rest times, which hold the `locked` pumps, but never the starts per hour."""

    usual: Choice
    pressing: Choice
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


class Strategy(ABC):
    flow_m3h = 0.0  # Wanted of the pumps under the agent's control.
    replan_share: float  # The change in that flow that calls for a new plan.
    target_head_m: float | None = None
    gauge_is_deaf = False  # Whether it has moved the speeds far, and the head has not answered.
    plc_is_silent = False  # Set by the controller: no reading at all has changed for minutes.
    wants_more = False  # Whether demand is rising, so that pumps may be added but none stopped.
    scheduled = False  # Whether it follows a schedule,
    wants_change = False  # and whether that asks for other pumps than those that run.
    urgent = False  # Whether the process is already suffering.
    over_pressure = False  # Whether it has far more head than it is owed.
    must_stop = False  # Whether every pump is to stop,
    stop_reason = "source_low"  # and why.

    @abstractmethod
    def observe(self, inputs: Inputs, in_control: bool, changing: bool) -> None:
        """Sets the attributes above, in every cycle and whoever is in control."""

    @abstractmethod
    def can_control(self, measured: Measured) -> bool:
        """Whether the readings that it works from are known."""

    @abstractmethod
    def outlook(self, running: Pumps, choices: Choices, stay_only: bool) -> Outlook: ...

    @abstractmethod
    def safe_regime(self, choice: Choice) -> Regime | None:
        """The best regime of these pumps that keeps well inside the limits at the present duty."""

    @abstractmethod
    def flows(self, regime: Regime) -> tuple[dict[str, float], float]:
        """The regime's flows, moved to the duty of this moment, and the head to give them at."""

    @abstractmethod
    def has_room_for_test(self, begun: bool) -> bool:
        """Whether the service can spare a pump for a test. It takes more to begin a duty than to go on."""

    def borne_out(self, measured: Measured) -> bool:
        """Whether readings that contradict the curves agree that pumping is lost, so that it must act on them."""
        return False

    def obstacle(self, sensed: Sensed) -> str | None:
        """Any reason of its own not to control, as a key of the alarm catalogue's terms."""
        return None

    def money(self) -> dict[str, Any]:
        """What the switch that it asks for is worth, for the journal."""
        return {}

    def ease_from(self, regime: Regime) -> None:
        """Takes the station back from a pump test that ran this regime."""

    def take_over(self, measured: Measured) -> None:
        """Matches its state to the running station, for a bumpless transfer."""

    def correct(
        self, elapsed_s: float, regime: Regime, setting: Mapping[str, float], saturation: Saturation
    ) -> None:
        """Closes the loop on the measurement."""

    def dump(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        """Takes back what `dump` gave before a restart."""


def local_flow_m3h(model: Station, measured: Measured, head_m: float) -> float:
    """What pumps in local or manual control deliver at this head; the agent provides the rest."""
    local = (state for state in measured.pumps.values() if state.running and not state.remote)
    return sum(model.by_id[state.id].flow_at(state.speed or 0.0, head_m) for state in local)


def smoothing(elapsed_s: float, time_constant_s: float, most: float = 0.25) -> float:
    """A low-pass filter's weight for a new sample. However long the step, one noisy sample counts for little."""
    return min(elapsed_s / (time_constant_s + elapsed_s), most)
