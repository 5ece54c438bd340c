"""What the pumps draw from and deliver to. Each part knows its own head, and when it is not being served.

Parts hold no readings: a level is passed in, so one kind of part can describe several wells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar

from pumpwarden.station.settings import ControlSettings
from pumpwarden.station.shape import Shape
from pumpwarden.station.system import SystemSpec

# A wet well's stop, start and high level, as shares of its depth, where the file gives none.
USUAL_LEVELS = (0.2, 0.6, 0.85)
# The same for a tank: its stop, start and low level, as shares of the band above its reserve.
USUAL_TANK_LEVELS = (0.95, 0.6, 0.25)
USUAL_SCOURING_M_S = 0.7


@dataclass(frozen=True)
class Source:
    """An inlet main or a reservoir. The destination's static head holds while it gives `inlet_head_m`.

    Its "level" is a reservoir's, or the head in the main. With no `inlet_head_m` it is taken as steady.
    """

    min_level_m: float | None
    inlet_head_m: float | None = field(default=None, kw_only=True)

    level_moves: ClassVar[bool] = False  # Whether pumping moves its level, and with it the lift.
    usual_motor: ClassVar[str] = "dry"
    # Pumps stop when this share of the reserve is left, and may start again at this share.
    stop_reserve: ClassVar[float] = 0.1
    restart_reserve: ClassVar[float] = 1.5

    def head_m(self, level_m: float | None) -> float:
        """What it takes off the destination's static head."""
        return 0.0 if level_m is None or self.inlet_head_m is None else level_m - self.inlet_head_m

    @property
    def usual_level_m(self) -> float | None:
        return self.inlet_head_m

    def possible_levels_m(self, pump_head_m: float) -> tuple[float, float]:
        """A reading beyond these is a broken 4–20 mA loop or a wrong scale."""
        if self.min_level_m is None:
            return -1000.0, 6000.0
        return _floor_m(self.min_level_m, 4.0), self.min_level_m + max(pump_head_m, 100.0)

    def drawdown_m(self, flow_m3h: float, level_m: float | None = None) -> float:
        """What pumping adds to the lift, where the measured level does not show it already."""
        return 0.0

    @property
    def lowest_level_m(self) -> float | None:
        """The lowest level at which pumps are meant to run."""
        return self.min_level_m

    @property
    def reserve_m(self) -> float:
        """The water above `min_level_m` in which pumping is eased off."""
        return 0.5

    @property
    def safe_yield_m3h(self) -> float:
        """What it gives for hours on end without being drawn into that reserve."""
        return math.inf

    def runs_dry(self, level_m: float | None, margin_m: float = 0.0) -> bool:
        return level_m is not None and self.min_level_m is not None and level_m <= self.min_level_m + margin_m

    def reserve_left(self, level_m: float | None) -> float:
        """The water above `min_level_m`, as a multiple of the reserve. It is infinite where that is not known."""
        if level_m is None or self.min_level_m is None:
            return math.inf
        return (level_m - self.min_level_m) / self.reserve_m

    def must_rest(self, level_m: float | None, resting: bool) -> bool:
        """Whether its pumps must stand until it has recovered. An unknown level changes nothing."""
        if level_m is None:
            return resting
        left = self.reserve_left(level_m)
        return left < self.restart_reserve if resting else left <= self.stop_reserve


@dataclass(frozen=True)
class Borehole(Source):
    rest_level_m: float | None
    yield_m3h_per_m: float | None

    level_moves = True
    usual_motor = "submersible"

    def head_m(self, level_m: float | None) -> float:
        return 0.0 if level_m is None or self.rest_level_m is None else level_m - self.rest_level_m

    def drawdown_m(self, flow_m3h: float, level_m: float | None = None) -> float:
        measured = level_m is not None and self.rest_level_m is not None
        return flow_m3h / self.yield_m3h_per_m if self.yield_m3h_per_m and not measured else 0.0

    @property
    def usual_level_m(self) -> float | None:
        return self.rest_level_m

    def possible_levels_m(self, pump_head_m: float) -> tuple[float, float]:
        if self.rest_level_m is None:
            return super().possible_levels_m(pump_head_m)
        least_m = self.rest_level_m - pump_head_m if self.min_level_m is None else self.min_level_m
        depth_m = self.rest_level_m - least_m
        # A wet season raises the water table, but not by half the well's depth.
        return _floor_m(least_m, depth_m), self.rest_level_m + max(depth_m / 2, 3.0)

    @property
    def safe_yield_m3h(self) -> float:
        if None in (self.yield_m3h_per_m, self.rest_level_m, self.min_level_m):
            return math.inf
        depth_m = (self.rest_level_m or 0.0) - (self.min_level_m or 0.0)
        return (self.yield_m3h_per_m or 0.0) * (depth_m - self.reserve_m)

    @property
    def reserve_m(self) -> float:
        if self.rest_level_m is None:
            return super().reserve_m
        return 0.2 * (self.rest_level_m - (self.min_level_m or 0.0))


class OwnBorehole(Borehole):
    """A borehole that one pump has to itself. Other pumps can stand in, so it is left to recover further."""

    restart_reserve = 2.5


@dataclass(frozen=True)
class WetWell(Source):
    """`sets_lift` is false where the file gives one static head for all levels."""

    min_level_m: float
    stop_m: float
    start_m: float
    high_m: float
    max_level_m: float
    shape: Shape | None
    sets_lift: bool

    level_moves = True

    def head_m(self, level_m: float | None) -> float:
        """An unmeasured well is taken at its start level."""
        return 0.0 if not self.sets_lift else self.start_m if level_m is None else level_m

    @property
    def lowest_level_m(self) -> float:
        return self.stop_m

    @property
    def usual_level_m(self) -> float:
        return self.start_m

    def possible_levels_m(self, pump_head_m: float) -> tuple[float, float]:
        depth_m = self.max_level_m - self.min_level_m
        return _floor_m(self.min_level_m, depth_m), self.max_level_m + depth_m  # Sewers surcharge.

    @property
    def alarm_level_m(self) -> float:
        """Above the high level, at which every pump runs, but with time left before a spill."""
        return (self.high_m + self.max_level_m) / 2

    @property
    def working_volume_m3(self) -> float | None:
        return self.shape.volume_m3(self.start_m) - self.shape.volume_m3(self.stop_m) if self.shape else None


@dataclass(frozen=True)
class Destination:
    """An outfall: a rising main that takes whatever is pumped. Below `scouring_flow_m3h` it silts."""

    static_head_m: float
    resistance_m_per_m3h2: float
    max_head_m: float | None
    scouring_flow_m3h: float = 0.0

    # Whether consumers set the flow and are owed a head. Otherwise the pumps set it, and head follows.
    needs_head: ClassVar[bool] = False

    def head_m(self, level_m: float | None) -> float:
        """What it needs at no flow."""
        return self.static_head_m

    def loss_m(self, flow_m3h: float) -> float:
        return self.resistance_m_per_m3h2 * flow_m3h * flow_m3h

    def overloaded(self, head_m: float, share: float = 1.0) -> bool:
        return self.max_head_m is not None and head_m > share * self.max_head_m


class Network(Destination):
    needs_head = True


@dataclass(frozen=True, kw_only=True)
class Tank(Destination):
    """The pumps fill it, or it floats on their network. Either way it sets the head, and serves the town.

    Under level control pumps start at `start_m` and stop at `stop_m`, and all of them run at `low_m`.
    """

    shape: Shape
    min_level_m: float
    low_m: float
    start_m: float
    stop_m: float
    max_level_m: float
    report_s: float

    def head_m(self, level_m: float | None) -> float:
        """An unmeasured tank is taken at its start level."""
        return self.static_head_m + (self.start_m if level_m is None else level_m)

    @property
    def band_m(self) -> float:
        return self.max_level_m - self.min_level_m

    @property
    def overdue_s(self) -> float:
        """How long its level may go without news: one report may be lost."""
        return 2.2 * self.report_s

    @property
    def possible_levels_m(self) -> tuple[float, float]:
        return _floor_m(self.min_level_m, self.band_m), self.max_level_m + max(self.band_m / 10, 0.3)


def _floor_m(min_level_m: float, depth_m: float) -> float:
    """Pumps draw little below their dry level, but a well is emptied for cleaning, and 0 may be its floor."""
    return min(min_level_m - depth_m / 4, -0.1 if min_level_m < 2 * depth_m else math.inf)


def _levels_m(
    given: tuple[float | None, ...], shares: tuple[float, ...], bottom_m: float, top_m: float
) -> list[float]:
    pairs = zip(given, shares, strict=True)
    return [bottom_m + share * (top_m - bottom_m) if level_m is None else level_m for level_m, share in pairs]


def build_parts(system: SystemSpec, control: ControlSettings) -> tuple[Source, Destination]:
    """The one place where `system.kind` decides how a station behaves."""
    static_m = system.outlet_level_m if system.static_head_m is None else system.static_head_m
    main = (static_m or 0.0, system.resistance_m_per_m3h2, system.max_head_m)
    served: Destination = Network(*main)
    if (tank := system.tank) and (shape := tank.shape):
        bottom_m, top_m = tank.min_level_m, tank.max_level_m
        given = (control.stop_level_m, control.start_level_m, control.low_level_m)
        stop_m, start_m, low_m = _levels_m(given, USUAL_TANK_LEVELS, bottom_m, top_m)
        served = Tank(
            *main,
            shape=shape,
            min_level_m=bottom_m,
            low_m=low_m,
            start_m=start_m,
            stop_m=stop_m,
            max_level_m=top_m,
            report_s=tank.report_s,
        )
    match system.kind:
        case "network":
            return Source(system.min_level_m, inlet_head_m=system.inlet_head_m), served
        case "borehole":
            return Borehole(system.min_level_m, system.rest_level_m, system.specific_yield_m3h_per_m), served
    bottom_m, top_m = system.min_level_m or 0.0, system.max_level_m or 0.0
    given = (control.stop_level_m, control.start_level_m, control.high_level_m)
    stop_m, start_m, high_m = _levels_m(given, USUAL_LEVELS, bottom_m, top_m)
    well = WetWell(bottom_m, stop_m, start_m, high_m, top_m, system.shape, system.static_head_m is None)
    bore_m2 = math.pi / 4 * ((system.main_diameter_mm or 0.0) / 1000) ** 2
    return well, Destination(*main, (system.min_velocity_m_s or USUAL_SCOURING_M_S) * 3600 * bore_m2)
