"""Each pump's flow from fill and draw, against its data sheet and against its own first days.

Each flow is turned into the factor on the pump's head curve that would give it, so that level and speed drop
out. The last day's are set against those of the first three. Medians are used, since a station upstream that starts
or stops at the same moment spoils a flow. Rain changes how long a pump runs, but not its flow.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pumpwarden.health.condition import Z95, Estimate
from pumpwarden.health.tolerance import SYSTEM_DOUBT_PCT, AsFound
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.sensing.levelmeter import Draw
from pumpwarden.state import Pumps, Saved, Stateful
from pumpwarden.station.model import Correction, Station
from pumpwarden.station.times import DAY_S

# The columns of a row. PUMP and MAIN are the head over that of the data sheet, and over that of the system curve.
# LOAD is the power, or else the current, over what the curves give at that speed and level.
TIME, PUMP, MAIN, LOAD, FLOW, SPEED, LEVEL, SOURCE, POWER, DEMAND = range(10)
BASELINE_S, LEAST_ROWS = 3 * DAY_S, 16
RECENT_S = DAY_S
PAIR_EVERY_S = 1200.0  # A well that cycles fast gives one start and one stop in this time.
# An error in the system curve weighs differently at other speeds, so each band of speed has its own baseline.
SPEED_BAND = 0.08
DAYS_KEPT = 8
SUDDEN_S = 4 * DAY_S


@dataclass(slots=True)
class Series:
    """One pump's rows in one band of speed. `first` is its baseline, and `first_sigma` the error of that."""

    speed: float
    rows: list[list[float | None]] = field(default_factory=list)
    first: list[float | None] | None = None
    first_sigma: float = 0.0

    def add(self, row: list[float | None]) -> None:
        rows, time = self.rows, row[TIME] or 0.0
        if len(rows) > 1 and time - (rows[-2][TIME] or 0.0) < PAIR_EVERY_S:
            return
        rows.append(row)
        if self.first is None:
            if len(rows) < LEAST_ROWS or time - (rows[0][TIME] or 0.0) < BASELINE_S:
                return
            self.first, self.first_sigma = [time, *self.medians()[1:]], self.sigma()
        while len(rows) > LEAST_ROWS and time - (rows[0][TIME] or 0.0) > RECENT_S:
            del rows[0]

    def known(self, column: int) -> list[float]:
        return [value for row in self.rows if (value := row[column]) is not None]

    def medians(self) -> list[float | None]:
        """The median of each column. For demand it is the lowest tenth instead, which is the night's demand."""
        columns = [self.known(at) for at in range(DEMAND)]
        medians = [
            statistics.median(values) if 2 * len(values) >= len(self.rows) else None for values in columns
        ]
        return [*medians, sorted(self.known(DEMAND))[len(self.rows) // 10]]

    def sigma(self) -> float:
        """The standard error of the median head factor, from the values that bound its 95 % interval."""
        factors = sorted(self.known(PUMP))
        at = max(round(len(factors) / 2 - math.sqrt(len(factors))), 0)
        return (factors[-1 - at] - factors[at]) / (2 * Z95)


class Change(NamedTuple):
    """Since the baseline, in percent, at today's speed and level.

    `flow` is what the pump's own curve accounts for if there is a gauge, and `main_m` the head that the main has
    gained. `night_m3h` is how far the least demand has risen. `usual_load_pct` is how the load would have moved if
    the flow were lost to a choked impeller, and if it leaked back through worn clearances.
    """

    baseline_at: float
    flow: Estimate
    load_pct: float | None
    usual_load_pct: tuple[float, float]
    specific_energy_pct: float | None
    main_m: float | None
    main_flow_pct: float | None
    night_m3h: float
    sudden: bool


class DrawCondition(NamedTuple):
    """Medians of the last day."""

    time: float
    flow_m3h: float
    specific_energy_kwh_m3: float | None
    as_found: AsFound
    change: Change | None


@dataclass(slots=True)
class PumpDraws:
    """`days` has the time and the change of flow on each of the last days."""

    series: list[Series] = field(default_factory=list)
    days: list[list[float]] = field(default_factory=list)


class Draws(Stateful):
    _pumps: Annotated[dict[str, PumpDraws], Saved(whole=True, per_pump=True)]

    def __init__(self, station: Station) -> None:
        self._station = station
        self._pumps = {}
        self.conditions: dict[str, DrawCondition] = {}

    def _placed(self, level_m: float, source_m: float | None) -> tuple[Station, float | None]:
        return self._station.at(level_m), level_m if self._station.well else source_m

    def add(self, draw: Draw) -> None:
        model, source_m = self._placed(draw.level_m, None if math.isnan(draw.source_m) else draw.source_m)
        pump, needed_m = model.by_id[draw.pump], model.required_head_m(draw.flow_m3h, source_m)
        # Taken between its own flanges, so that a borehole's lift is not scaled with the pump's curve.
        sheet_m = pump.bare.head_at(draw.flow_m3h, draw.speed)
        own_m = sheet_m - pump.head_at(draw.flow_m3h, draw.speed)
        curves_kw = on_system(model, {draw.pump: draw.speed}, source_m).power_kw
        if min(sheet_m, needed_m, curves_kw) <= 0:
            return
        # Behind a VFD the motor's current follows torque.
        load = draw.current_a * draw.speed if math.isnan(draw.power_kw) else draw.power_kw
        factor = ((needed_m if math.isnan(draw.head_m) else draw.head_m) + own_m) / sheet_m
        duty = (draw.flow_m3h, draw.speed, draw.level_m, draw.source_m, draw.power_kw, draw.demand_m3h)
        row = (draw.time, factor, draw.head_m / needed_m, load / curves_kw, *duty)
        bands = self._pumps.setdefault(draw.pump, PumpDraws()).series
        series = next((each for each in bands if abs(each.speed - draw.speed) < SPEED_BAND), None)
        if series is None:
            bands.append(series := Series(draw.speed))
        series.add([None if math.isnan(value) else round(value, 4) for value in row])

    def refresh(self, time: float) -> None:
        def recent(series: Series) -> tuple[int, float | None]:
            return sum(time - at < RECENT_S for at in series.known(TIME)), series.rows[-1][TIME]

        for name in self._station.by_id:
            if name in self._pumps:
                self.conditions[name] = self._condition(name, max(self._pumps[name].series, key=recent), time)

    def _condition(self, name: str, series: Series, time: float) -> DrawCondition:
        now, first = series.medians(), series.first
        speed, level_m, flow_m3h = now[SPEED] or 1.0, now[LEVEL] or 0.0, now[FLOW] or 0.0

        def flow_at(factor: float, main: float = 1.0) -> float:
            """A main that needs more head lowers the flow just as a pump that gives less head would."""
            weak = self._station.corrected({name: Correction(factor / main)}).at(level_m)
            return on_system(weak, {name: speed}, level_m if weak.well else now[SOURCE]).flow_m3h

        then, as_found, change = first or now, AsFound(), None
        factor, factor_then = now[PUMP] or 1.0, then[PUMP] or 1.0
        main, main_then = (now[MAIN], then[MAIN]) if now[MAIN] and then[MAIN] else (None, None)
        then_m3h, sheet_m3h = flow_at(factor_then, main_then or 1.0), flow_at(1.0, main_then or 1.0)
        if len(series.rows) >= LEAST_ROWS / 2 and sheet_m3h:
            noise_pct = 100 * Z95 * (series.first_sigma if first else series.sigma())
            # The well's area is uncertain too, so a gauge removes only half of the uncertainty.
            doubt_pct = SYSTEM_DOUBT_PCT / (2 if main else 1)
            as_found = AsFound(
                100 * (then_m3h / sheet_m3h - 1),
                100 * (factor_then - 1),
                None,
                None,
                doubt_pct,
                0.0,
                noise_pct,
            )
        if first and then_m3h and (now[MAIN] is None) == (first[MAIN] is None):
            sigma = math.hypot(series.sigma(), series.first_sigma)
            flow_pct, upper_pct = (
                100 * (flow_at(each, main_then or 1.0) / then_m3h - 1) for each in (factor, factor + sigma)
            )
            same_meter = (now[POWER] is None) == (first[POWER] is None)
            load = _over(now[LOAD], first[LOAD]) if same_meter else None
            whole_m3h = flow_at(factor, main or 1.0)
            model, source_m = self._placed(level_m, now[SOURCE])
            pump = model.by_id[name]
            lower = model.required_head_m(whole_m3h, source_m) / model.required_head_m(then_m3h, source_m)
            inside_m3h = pump.flow_at(speed, pump.head_at(then_m3h, speed) * lower)
            then_kw, choked_kw, leaking_kw = (
                pump.input_power_kw(q, speed) for q in (then_m3h, whole_m3h, inside_m3h)
            )
            change = Change(
                first[TIME] or 0.0,
                Estimate(flow_pct, upper_pct - flow_pct),
                load and 100 * (load - 1),
                (100 * (choked_kw / then_kw - 1), 100 * (leaking_kw / then_kw - 1)),
                100 * (load * then_m3h / whole_m3h - 1) if load and now[POWER] and whole_m3h else None,
                (main - main_then) * model.required_head_m(flow_m3h, source_m)
                if main and main_then
                else None,
                100 * (flow_at(factor_then, main) / then_m3h - 1) if main else None,
                (now[DEMAND] or 0.0) - (first[DEMAND] or 0.0),
                self._is_sudden(name, time, flow_pct),
            )
        specific = _over(now[POWER], flow_m3h)
        return DrawCondition(series.rows[-1][TIME] or 0.0, flow_m3h, specific, as_found, change)

    def _is_sudden(self, name: str, time: float, flow_pct: float) -> bool:
        """Whether most of the change has come within the last few days."""
        days = self._pumps[name].days
        if not days or time - days[-1][0] >= DAY_S:
            days = self._pumps[name].days = [*days, [time, round(flow_pct, 2)]][-DAYS_KEPT:]
        before_pct = next((pct for at, pct in reversed(days) if time - at >= SUDDEN_S), 0.0)
        return abs(before_pct) < abs(flow_pct) / 2

    def forget(self, pump_id: str) -> None:
        self._pumps.pop(pump_id, None)
        self.conditions.pop(pump_id, None)

    def restored(self, pumps: Pumps) -> None:
        times = [at for own in self._pumps.values() for series in own.series for at in series.known(TIME)]
        self.refresh(max(times, default=0.0))


def _over(value: float | None, divisor: float | None) -> float | None:
    return value / divisor if value and divisor else None
