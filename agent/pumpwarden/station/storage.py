"""A tank or a wet well as storage: the levels that pumping is run between, and the checks of their keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pumpwarden.station.base import FaultAt
from pumpwarden.station.parts import Borehole, Source, Tank, WetWell, build_parts
from pumpwarden.station.pumps import PumpSpec
from pumpwarden.station.settings import ControlSettings, PlanningSettings
from pumpwarden.station.shape import Shape
from pumpwarden.station.signals import LEVEL, TANK_LEVEL
from pumpwarden.station.system import SystemSpec

# A live schedule keeps clear of each end by the most of: this share of the band, a few counts of the sensor,
# and what all pumps move while they start or stop. It takes no more than the last share.
CLEAR_SHARE, CLEAR_M, RAMPS_S, MOST_CLEAR = 0.01, 0.03, 45.0, 0.12
# Between two reports of a distant tank's level, demand may change unseen by this share of the pumps' flow.
UNSEEN_SHARE = 0.15


@dataclass(frozen=True)
class Storage:
    """`way` is 1 where pumping raises the level, and −1 where it lowers it.

    Level control starts pumps at `start_m`, stops them at `stop_m`, and runs them all at `flat_out_m`. A
    schedule may use everything from `need_m`, which must not be passed, to `room_m`, where pumping must end.
    """

    signal: str
    way: int
    shape: Shape | None
    stop_m: float
    start_m: float
    flat_out_m: float
    need_m: float
    room_m: float
    capacity_m3h: float
    report_s: float = 0.0

    @classmethod
    def of_tank(cls, tank: Tank, control: ControlSettings, capacity_m3h: float) -> Storage:
        room_m = tank.max_level_m if control.stop_level_m is None else tank.stop_m
        levels = (tank.stop_m, tank.start_m, tank.low_m, tank.min_level_m, room_m)
        return cls(TANK_LEVEL, 1, tank.shape, *levels, capacity_m3h, tank.report_s)

    @classmethod
    def of_well(cls, well: WetWell, capacity_m3h: float) -> Storage:
        levels = (well.stop_m, well.start_m, well.high_m, well.high_m, well.stop_m)
        return cls(LEVEL, -1, well.shape, *levels, capacity_m3h)

    @property
    def is_source(self) -> bool:
        """Whether the pumps draw from it, as from a wet well. A tank is filled from another source."""
        return self.way < 0

    @property
    def band_m(self) -> float:
        return abs(self.room_m - self.need_m)

    @property
    def ends_m(self) -> tuple[float, float]:
        """The lower and the upper."""
        return min(self.need_m, self.room_m), max(self.need_m, self.room_m)

    @property
    def full_m(self) -> float:
        """Where pumps stop whatever a schedule says. A tank's lies below its overflow."""
        return self.room_m if self.is_source else self.inside_m(self.room_m, 1.0)

    def inside_m(self, end_m: float, clearances: float) -> float:
        """The level that lies so many clearances inside `need_m` or `room_m`."""
        blind_s = RAMPS_S + UNSEEN_SHARE * self.report_s
        ramps_m = self.capacity_m3h * blind_s / 3600 / self.shape.area_m2(end_m) if self.shape else 0.0
        if self.is_source and end_m == self.room_m:  # Below a well's stop level there is room for the ramps.
            ramps_m = 0.0
        clear_m = min(max(CLEAR_SHARE * self.band_m, CLEAR_M, ramps_m), MOST_CLEAR * self.band_m)
        return end_m + clearances * clear_m * (self.way if end_m == self.need_m else -self.way)


def check_storage(
    system: SystemSpec, control: ControlSettings, planning: PlanningSettings, pumps: Sequence[PumpSpec]
) -> None:
    source, destination = build_parts(system, control)
    well = source if isinstance(source, WetWell) else None
    tank = destination if isinstance(destination, Tank) else None
    if well:
        levels = [well.min_level_m, well.stop_m, well.start_m, well.high_m, well.max_level_m]
        _check_rising("min, stop, start, high and max", levels)
    if tank:
        levels = [tank.min_level_m, tank.low_m, tank.start_m, tank.stop_m, tank.max_level_m]
        _check_rising("the tank's min, low, start, stop and max", levels)
    for section, key, allowed, remedy in (
        ("control", "low_level_m", tank, "it belongs to a tank"),
        ("control", "high_level_m", not tank, "with a tank, pumps stop at stop_level_m"),
        ("planning", "turnover_pct", tank, "it belongs to a tank"),
        ("planning", "draw_down_level_m", well, "it belongs to a wet well"),
        ("planning", "dry_inflow_m3h", planning.draw_down_level_m is not None, "it needs draw_down_level_m"),
    ):
        if getattr(control if section == "control" else planning, key) is not None and not allowed:
            raise FaultAt((section, key), f"{remedy}; remove it")
    if tank and control.target != "system_curve":
        raise FaultAt(("control", "target"), "a tank sets the head itself; remove this target")
    if planning.enabled and not (tank or (well and well.shape)):
        raise FaultAt(("planning",), "a schedule needs system.tank, or a wet well with area_m2 or volume_m3")
    low_m = planning.draw_down_level_m
    if well and low_m is not None and not well.stop_m < low_m < well.high_m:
        raise FaultAt(
            ("planning", "draw_down_level_m"),
            f"it must lie between the stop and high level, {well.stop_m:g} and {well.high_m:g} m",
        )
    if tank and planning.turnover_pct:
        full_m3 = tank.shape.volume_m3(tank.max_level_m)
        most_pct = 80 * (1 - max(tank.shape.volume_m3(tank.min_level_m), 0.0) / max(full_m3, 1e-9))
        if planning.turnover_pct > most_pct:
            raise FaultAt(
                ("planning", "turnover_pct"), f"above its reserve the tank has room for {most_pct:.0f} %"
            )
    _check_boreholes(system, source, pumps)


def _check_rising(names: str, levels: list[float]) -> None:
    if levels != sorted(set(levels)):
        shown = ", ".join(f"{level:g}" for level in levels)
        raise FaultAt(("control",), f"{names} level must rise, but are {shown}")


def _check_boreholes(system: SystemSpec, source: Source, pumps: Sequence[PumpSpec]) -> None:
    own = [at for at, pump in enumerate(pumps) if pump.borehole]
    if own and (not isinstance(source, Borehole) or not system.tank):
        raise FaultAt(("pumps", own[0], "borehole"), "it needs kind: borehole, and a system.tank to fill")
    for key in ("rest_level_m", "min_level_m", "specific_yield_m3h_per_m", "suction") if own else ():
        if getattr(system, key) is not None:
            raise FaultAt(("system", key), "pumps have boreholes of their own, so none is shared; remove it")
