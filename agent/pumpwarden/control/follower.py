"""Holds the schedule inside the cycle: whether it may be followed now, and when a new one is due."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from pumpwarden.control.decisions import Decision
from pumpwarden.control.roster import Roster
from pumpwarden.control.tuning import FLOW_STEP
from pumpwarden.planning.planner import NEED_CLEARANCES, Situation
from pumpwarden.planning.schedule import Schedule, Step
from pumpwarden.planning.search import Timers
from pumpwarden.planning.tally import Tally
from pumpwarden.planning.tariff import Tariff
from pumpwarden.sensing.balance import Balance
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import Measured
from pumpwarden.station.model import Station
from pumpwarden.station.storage import Storage
from pumpwarden.station.times import QUARTER_S
from pumpwarden.station.tolerances import SETTLE_S

# A quarter-hour's plan is made this long before it begins, so that no start is overtaken by it.
AHEAD_S = 60.0
OLDEST_S = 3 * QUARTER_S
# Demand this many times the top of its interval, and this share of the pumps' flow more, is no forecast's error.
SURGE, SURGE_SHARE, SURGE_LASTS_S = 1.4, 0.1, 1800.0
# Until a tank's forecast has an interval, its top is this many times the demand. Sewage swings too much for that.
ROUGH_HIGH = 1.6


class Follower:
    """`cause` says why the schedule may not be followed, as a term of the alarm catalogue."""

    def __init__(self, station: Station, storage: Storage, roster: Roster, meter: Balance) -> None:
        self._station, self._storage, self._roster, self._meter = station, storage, roster, meter
        self.tally = Tally(station)
        self.schedule: Schedule | None = None
        self.failure: str | None = None
        self.cause: str | None = "learning"
        self.step: Step | None = None
        """What the schedule says for now, whether or not it may be followed."""
        # The plan is set aside at the first level, and resumes at the second, where plans themselves turn.
        self._limit_m, self._recovered_m = (
            storage.inside_m(storage.need_m, n) for n in (1.0, NEED_CLEARANCES)
        )
        self._departure_m = abs(self._limit_m - storage.need_m)  # From the plan, which calls for a new one.
        self._learning_s = OLDEST_S + 2 * storage.report_s
        self._surged_at = self._asked_at = -math.inf
        self._waiting_since: float | None = None
        self._asked_with: Tariff | None = None
        self._last: tuple[float, Measured] | None = None

    @property
    def suspended(self) -> bool:
        """Whether the schedule is set aside for a cause that is alarmed. Waiting for the first is not."""
        return self.cause not in (None, "learning")

    def take(self, result: Schedule | str) -> None:
        """A new schedule, or why none could be made."""
        self.schedule, self.failure = (None, result) if isinstance(result, str) else (result, None)

    def observe(self, elapsed_s: float, sensed: Sensed, tariff: Tariff) -> Iterator[Decision]:
        time, measured, before = sensed.snapshot.time, sensed.measured, self.cause
        self.tally.add(time, elapsed_s, measured)
        self._last, self.step = (time, measured), self.schedule.step_at(time) if self.schedule else None
        self.cause = self._upset(sensed) or self._unfit(time, tariff)
        if self.suspended and self.cause != before:
            yield Decision("plan_suspended", detail={"cause": self.cause})
        elif self.cause is None and before is not None:
            yield Decision("plan_resumed")

    def _upset(self, sensed: Sensed) -> str | None:
        measured, storage, now, step = sensed.measured, self._storage, self._roster.now, self.step
        demand_m3h, level_m = measured.demand_m3h, measured.stored_m(self._station)
        usual_m3h = math.inf if step is None or step.high_m3h is None else step.high_m3h
        if step and step.high_m3h is None and not storage.is_source:
            usual_m3h = ROUGH_HIGH * step.demand_m3h + SURGE_SHARE * storage.capacity_m3h
        most_m3h = SURGE * usual_m3h + SURGE_SHARE * storage.capacity_m3h
        # While a tank's level rests, the demand is being met, or else the sensor is stuck.
        unseen = level_m is None and self.cause == "surge"  # Losing the level does not end one.
        if unseen or sensed.tank_falling or ((demand_m3h or 0.0) > most_m3h and not sensed.tank_rests):
            self._surged_at = now
        if now - self._surged_at < SURGE_LASTS_S:
            return "surge"
        limit_m = self._recovered_m if self.cause == "level_limit" else self._limit_m
        if level_m is not None and storage.way * level_m < storage.way * limit_m:
            return "level_limit"
        # A plan would keep pumps that were started for an emergency through their whole least run time.
        most_m3h = (1 + 2 * FLOW_STEP) * (self._station.file.planning.max_outflow_m3h or math.inf)
        if self.cause in ("level_limit", "surge") and (measured.flow_m3h or 0.0) > most_m3h:
            return self.cause
        reserve = math.inf if storage.is_source else self._station.source.reserve_left(measured.source_m)
        if reserve <= (1.0 if self.cause == "source_low" else 0.5):
            return "source_low"
        in_service = sum(map(self._roster.in_service, measured.pumps))
        return "pump_lost" if in_service > len(self._usable(measured)) else None

    def _unfit(self, time: float, tariff: Tariff) -> str | None:
        if tariff.has_prices and tariff.price_at(time) is None:
            return "no_price"
        if self.failure:
            return "solver_failed"
        if self.schedule is None:
            self._waiting_since = self._roster.now if self._waiting_since is None else self._waiting_since
            return "learning" if self._roster.now - self._waiting_since < self._learning_s else "plan_old"
        return "plan_old" if self.step is None or time - self.schedule.made_at > OLDEST_S else None

    def _usable(self, measured: Measured) -> frozenset[str]:
        roster, states = self._roster, measured.pumps
        remote = (name for name in roster.usable(measured) if states[name].remote is not False)
        return frozenset(name for name in remote if not roster.is_last_choice(name))

    def ask(
        self, model: Station, tariff: Tariff, commanded: Collection[str] | None, changing: bool
    ) -> Situation | None:
        """What to plan from, if a plan is due. `commanded` are the pumps that the agent runs, if it is in control."""
        if self._last is None:
            return None
        time, measured = self._last
        level_m, since_s = measured.stored_m(self._station), time - self._asked_at
        if level_m is None or 0 <= since_s < SETTLE_S or (speeds := measured.speeds) is None:
            return None
        running, usable = frozenset(speeds if commanded is None else commanded), self._usable(measured)
        new_quarter = (time + AHEAD_S) // QUARTER_S != (self._asked_at + AHEAD_S) // QUARTER_S
        due = new_quarter or tariff is not self._asked_with
        if not due and self.schedule is not None and not self.failure:
            step = self.step
            expected = (self.schedule.running, frozenset(step.frequencies_hz if step else ()))
            strayed = not changing and running not in expected
            due = step is None or strayed or usable != self.schedule.usable
            # Where the PLC or level control runs the pumps, the level is bound to depart.
            departs = step is not None and abs(level_m - step.level_at(time)) > self._departure_m
            due |= departs and (since_s > QUARTER_S / 3 or (commanded is not None and self.cause is None))
        if not due:
            return None
        if (recent_m3h := self._meter.mean_m3h()) is None and (recent_m3h := self._meter.usual_m3h()) is None:
            return None
        self._asked_at, self._asked_with, tally = time, tariff, self.tally
        source_m = None if self._station.source.level_moves else measured.source_m
        return Situation(
            time=time,
            level_m=level_m,
            model=model,
            source_m=source_m,
            usable=usable,
            pumps={name: self._timers(name, name in running, time) for name in measured.pumps},
            tariff=tariff,
            hourly_m3h=dict(self._meter.hourly_m3h),
            recent_m3h=max(recent_m3h, 0.0),
            levels_today_m=tally.levels_m or (level_m, level_m),
            pumped=dict(tally.pumped),
            month_peak_kw=tally.month_peak_kw,
            flow_m3h=measured.flow_m3h,
        )

    def _timers(self, name: str, running: bool, time: float) -> Timers:
        """A pump that has been told to start or stop counts as having just done so."""
        roster, record = self._roster, self._roster.records[name]
        told = running != record.running
        started_at = time - (roster.now - record.starts[-1]) if record.starts else -math.inf
        changed_at = time if told else time - roster.unchanged_s(name)
        starts = self.tally.starts.get(name, 0) + (told and running)
        return Timers(running, changed_at, time if told and running else started_at, starts, record.run_s)
