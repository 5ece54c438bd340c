"""The station file's settings for control, planning, health and pump tests."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pumpwarden.station.base import FaultAt, NonNegative, Number, Positive, Section
from pumpwarden.station.economics import Minute
from pumpwarden.station.times import known_country

Mode = Literal["monitor", "advise", "control"]
MODES: tuple[Mode, ...] = ("monitor", "advise", "control")
_SETPOINTS = {
    "constant": "head_m",
    "critical_point": "critical_head_m",
    "discharge_pressure": "discharge_pressure_kpa",
}


class ControlSettings(Section):
    mode: Mode = Field("monitor", description="The most that the agent may do; only `control` writes")
    period_s: Annotated[Number, Field(ge=0.05, le=10)] = 1.0
    watchdog_s: Positive = Field(6.0, description="The PLC's time-out on the heartbeat")
    policy: Literal["optimal", "sequence"] = "optimal"
    target: Literal["system_curve", "constant", "critical_point", "discharge_pressure"] = "system_curve"
    head_m: Positive | None = Field(None, description="The constant target")
    critical_head_m: Positive | None = Field(None, description="Wanted at `station.critical_head_m`")
    discharge_pressure_kpa: Positive | None = Field(None, description="Wanted at the discharge gauge")
    max_below_plc_m: NonNegative | None = Field(None, description="How far below the PLC's pressure to go")
    max_flow_m3h: Positive | None = Field(None, description="More than this is taken for a burst main")
    sleep_flow_m3h: NonNegative | None = Field(None, description="A tenth of the least safe flow by default")
    stop_level_m: Number | None = None
    start_level_m: Number | None = None
    high_level_m: Number | None = Field(None, description="In a well, every pump runs above it")
    low_level_m: Number | None = Field(None, description="With a tank, every pump runs below it")
    min_run_s: NonNegative = 180.0
    min_rest_s: NonNegative = 120.0
    confirm_s: Positive = Field(15.0, description="Time for a pump to report a start or a stop")
    soft_start_s: NonNegative = Field(35.0, description="The longest that a fixed pump ramps, up or down")
    stagger_s: NonNegative = Field(10.0, description="Between two starts, and between two stops")
    transit_s: Positive = Field(90.0, description="Time allowed for passing through a forbidden region")
    switch_cost_kwh: NonNegative | None = Field(None, description="What a start must repay")
    balance_hours: Positive = Field(48.0, description="Lead in run hours at which equal pumps swap")
    exercise_days: NonNegative = Field(7.0, description="Idle time before a short run; 0 for never")
    stale_s: Positive = Field(3.0, description="Age beyond its poll period at which a reading is stale")

    @property
    def max_age_s(self) -> float:
        """A reading that is older than this is stale."""
        return self.period_s + self.stale_s

    @model_validator(mode="after")
    def _target_given(self) -> Self:
        needed = _SETPOINTS.get(self.target)
        if needed and getattr(self, needed) is None:
            raise FaultAt(("target",), f"this target needs {needed}; add it")
        if self.mode == "control" and self.period_s > self.watchdog_s / 2:
            raise FaultAt(
                ("period_s",),
                f"the PLC's watchdog_s is {self.watchdog_s:g}; a period may be half of it at most",
            )
        for target in ("constant", "discharge_pressure"):
            if getattr(self, _SETPOINTS[target]) is not None and self.target != target:
                raise FaultAt(
                    (_SETPOINTS[target],), f"it is used only with target: {target}; add that or remove it"
                )
        return self


class HealthSettings(Section):
    """Efficiency limits are in percentage points."""

    flow_loss_pct: Positive = 2.0
    axial_head_loss_pct: Positive = 7.0
    efficiency_loss_points: Positive = 3.0
    monthly_drop_points: Positive = 2.0
    pipe_loss_growth_per_year: NonNegative = Field(0.01, description="As a share, for the energy norm")
    floor_points_per_year: NonNegative = 0.3
    early_warning_points: Positive = Field(
        1.35, description="Against the baseline; set to catch a 2-point loss"
    )
    flow_drop_pct: Positive = Field(6.0, description="By fill and draw; set to catch a loss of 10 %")
    power_rise_pct: Positive = Field(3.0, description="With no flow meter or no gauge; set to catch 5 %")
    test_drop_points: Positive = Field(0.55, description="Between pump tests; set to catch a 1-point loss")
    drift_points_per_year: NonNegative = Field(
        0.6, description="Slow loss that may be the instruments' drift"
    )
    trust_instruments: bool = Field(False, description="Take a loss that all pumps share for wear")
    instrument_error_pct: NonNegative = Field(
        0.6, description="Allowed for in comparisons with the data sheet"
    )


class PlanningSettings(Section):
    """The rules of a schedule. The level outranks them all."""

    enabled: bool | None = Field(None, description="By default with a tank, or in a well if prices vary")
    horizon_hours: Annotated[Number, Field(ge=24, le=48)] = 36.0
    holidays: Annotated[str, AfterValidator(known_country)] | None = Field(
        None, description="A country or region, such as IT or DE-BY"
    )
    max_starts_per_day: Annotated[int, Field(ge=1, le=1000)] | None = Field(None, description="Of each pump")
    max_outflow_m3h: Positive | None = None
    outflow_deviation_m3h: Positive | None = Field(None, description="RMS, about each day's mean")
    keep_pumping: bool = False
    draw_down_level_m: Number | None = Field(None, description="A well is drawn below it each day")
    dry_inflow_m3h: Positive | None = Field(None, description="A day with more inflow needs no draw-down")
    turnover_pct: Annotated[Positive, Field(le=80)] | None = Field(
        None, description="Each day a tank's level swings through this share of its volume"
    )


class PumpTestSettings(Section):
    """With no `every_days`, a pump is tested only when an operator asks."""

    every_days: Annotated[Number, Field(ge=1, le=366)] | None = Field(None, description="Of each pump")
    start: Minute = Field(0, description="The local hours in which a scheduled test may begin")
    end: Minute = 1440
    duties: Annotated[int, Field(ge=1, le=8)] = 4
    duty_s: Annotated[Number, Field(ge=60, le=1800)] = Field(180.0, description="Measured at each duty")
    extra_head_pct: Annotated[Number, Field(ge=0, le=8)] = Field(
        8.0, description="By which a test may raise a network's head"
    )
