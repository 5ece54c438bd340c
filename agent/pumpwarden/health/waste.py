"""What a station loses in a month to wear, to excess head and to timing, and what the agent saves it.

These are estimates for ranking stations, from the last week. `savings` has the verified figures.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pumpwarden.hydraulics.water import SECONDS_PER_HOUR
from pumpwarden.planning.hindsight import Hour, cheapest_volumes, lift_work
from pumpwarden.planning.tariff import MONTH_S
from pumpwarden.regimes.assess import SHORT_OF_HEAD_M, Assessment
from pumpwarden.regimes.fullspeed import on_system
from pumpwarden.sensing.measure import Measured
from pumpwarden.state import Saved, Stateful
from pumpwarden.station.model import Station

KEPT_DAYS = 7
LEAST_HOURS = 1.0
# Timing is judged over three days, so that the level at one midnight does not limit the best schedule.
TIMING_HOURS, LEAST_TIMING_HOURS = 72, 20
WHOLE_HOUR = 0.8
CAUSES = ("wear", "head", "timing")

Sums = defaultdict[str, float]


class Waste(Stateful):
    """Each day has sums by name. Beside each rate's sum, one ending in `_h` has the hours for which it was known."""

    _days: Annotated[dict[int, Sums], Saved()]
    _hours: Annotated[dict[int, Sums], Saved()]

    def __init__(self, station: Station) -> None:
        self._station, storage = station, station.storage
        self._can_shift = bool(storage and storage.shape and station.file.economics.prices_vary)
        self._days, self._hours = {}, {}

    def add(self, time: float, duration_s: float, assessment: Assessment, in_control: bool) -> None:
        """Takes a sample that stands for `duration_s`."""
        measured, price, hours = assessment.measured, assessment.price_per_kwh, duration_s / SECONDS_PER_HOUR
        hour = int(time // SECONDS_PER_HOUR)
        if hour // 24 not in self._days:
            self._begin_day(hour // 24)
        if measured.power_kw is None:
            return
        excess_kw = _for_excess_head_kw(self._station, measured)
        saving_kw = assessment.saving_kwh(1.0) if in_control else None  # An amount includes the ramps.
        rates = {"kw": measured.power_kw, "head_kw": excess_kw}
        if price is not None:
            rates |= {"price": price, "cost": price * measured.power_kw, "priced_kw": measured.power_kw}
            rates |= {"head": excess_kw and price * excess_kw, "regime": saving_kw and price * saving_kw}
        day = self._days[hour // 24]
        for name, rate in rates.items():
            if rate is not None:
                day[name] += rate * hours
                day[f"{name}_h"] += hours
        day["agent_h"] += hours * in_control
        for name, state in measured.pumps.items():
            day[f"pump {name}"] += (state.power_kw or 0.0) * hours
        if self._can_shift and price is not None:
            self._add_to_hour(hour, hours, price, measured)

    def _add_to_hour(self, hour: int, hours: float, price: float, measured: Measured) -> None:
        level_m, flow_m3h = measured.stored_m(self._station), measured.flow_m3h
        if level_m is None or flow_m3h is None:
            return
        sums = self._hours.setdefault(hour, defaultdict(float))
        sums["h"] += hours
        sums["running_h"] += hours * any(state.running for state in measured.pumps.values())
        sums["price"] += price * hours
        sums["m3"] += max(flow_m3h, 0.0) * hours
        sums["kwh"] += (measured.power_kw or 0.0) * hours
        sums["level_m"] = level_m

    def _begin_day(self, number: int) -> None:
        self._hours = {at: sums for at, sums in self._hours.items() if 0 < 24 * number - at <= TIMING_HOURS}
        if (ended := self._days.get(number - 1)) is not None and (lost := self._lost_to_timing()) is not None:
            ended["timing"], ended["timing_h"] = 24 * lost, 24.0
        self._days = {at: sums for at, sums in self._days.items() if 0 < number - at <= KEPT_DAYS}
        self._days[number] = defaultdict(float)

    def _lost_to_timing(self) -> float | None:
        """Money an hour, over the latest unbroken run of hours."""
        station, storage, at = self._station, self._station.storage, max(self._hours, default=0)
        run: list[Sums] = []
        while at in self._hours and self._hours[at]["h"] >= WHOLE_HOUR:
            run, at = [self._hours[at], *run], at - 1
        if len(run) < LEAST_TIMING_HOURS or storage is None or storage.shape is None:
            return None
        volume_m3, running_h = _total(run, "m3"), _total(run, "running_h")
        if not (volume_m3 and running_h):
            return 0.0
        held, hours = storage.shape.volume_m3, []
        need_m3, room_m3 = (held(storage.inside_m(end_m, 1.0)) for end_m in (storage.need_m, storage.room_m))
        for sums in run:
            less_m3 = storage.way * (held(sums["level_m"]) - need_m3)
            more_m3 = storage.way * (room_m3 - held(sums["level_m"]))
            hours.append(
                Hour(sums["price"] / sums["h"], sums["m3"] / sums["h"], max(less_m3, 0), max(more_m3, 0))
            )
        actual, usual_m3h = [hour.pumped_m3 for hour in hours], volume_m3 / running_h
        work = lift_work(usual_m3h, lambda flow_m3h: max(station.required_head_m(flow_m3h), 0.1))
        flat_out = on_system(station, {pump.id: pump.max_speed for pump in station.in_service})
        best = cheapest_volumes(hours, usual_m3h, max(flat_out.flow_m3h, usual_m3h, *actual), work)
        kwh_per_work = sum(sums["kwh"] / sums["h"] for sums in run) / sum(map(work, actual))
        gain = sum(
            h.price_per_kwh * (work(h.pumped_m3) - work(m3)) for h, m3 in zip(hours, best, strict=True)
        )
        return max(kwh_per_work * gain, 0.0) / len(run)

    def _monthly(self, name: str) -> float | None:
        hours = _total(self._days.values(), f"{name}_h")
        return (
            _total(self._days.values(), name) / hours * MONTH_S / SECONDS_PER_HOUR
            if hours >= LEAST_HOURS
            else None
        )

    def _saved_by_timing(self) -> float | None:
        """Against the mean price, on the whole days that the agent ran."""
        days = [day for day in self._days.values() if day["price_h"] >= LEAST_TIMING_HOURS]
        days = [day for day in days if day["agent_h"] >= WHOLE_HOUR * day["kw_h"]]
        if not (self._can_shift and days):
            return None
        saved = sum(day["priced_kw"] * day["price"] / day["price_h"] - day["cost"] for day in days)
        return saved / _total(days, "price_h") * MONTH_S / SECONDS_PER_HOUR

    def figures_from(self, reports: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """Money a month. What is not known is None, and a total is of the parts that are known."""
        days, economics = self._days.values(), self._station.file.economics
        cost, priced_kwh, head_kwh = (
            self._monthly("cost"),
            self._monthly("priced_kw"),
            self._monthly("head_kw"),
        )
        price = cost / priced_kwh if cost is not None and priced_kwh else economics.mean_price_per_kwh
        head = self._monthly("head")
        head, head_kwh = head and max(head, 0.0), head_kwh and max(head_kwh, 0.0)
        # With one price all day, or nothing to store water in, no hour is better than another.
        fixed_timing = not (self._station.stores and economics.prices_vary) and price is not None
        timing = 0.0 if fixed_timing else self._monthly("timing")
        pumps: list[dict[str, Any]] = []
        used_kwh = {name: _total(days, f"pump {name}") for name in self._station.by_id}
        all_kwh = sum(used_kwh.values())
        for name in self._station.by_id:
            report = reports.get(name, {})
            share, wear_kwh = used_kwh[name] / all_kwh if all_kwh else None, _wear_kwh(report)
            parts = (_times(wear_kwh, price), head and _times(head, share), timing and _times(timing, share))
            known = {key: report.get(key) for key in ("status", "cause")}
            pumps.append({"id": name, **known, "wear_kwh": wear_kwh, "lost": _with_total(CAUSES, parts)})
        wear = _known_sum(pump["lost"]["wear"] for pump in pumps)
        return {
            "hours": _total(days, "kw_h"),
            "cost": cost,
            "lost": _with_total(CAUSES, (wear, head, timing)),
            "lost_kwh": _known_sum([head_kwh, *(pump["wear_kwh"] for pump in pumps)]),
            "saved": _with_total(("regime", "timing"), (self._monthly("regime"), self._saved_by_timing())),
            "pumps": pumps,
        }


def _for_excess_head_kw(station: Station, measured: Measured) -> float | None:
    """The share of the power that makes more head than the station has to give. It needs a gauge."""
    head_m, flow_m3h, control = measured.head_m, measured.flow_m3h, station.file.control
    running = [state for state in measured.pumps.values() if state.running]
    if head_m is None or measured.head_estimated or flow_m3h is None or measured.power_kw is None:
        return None
    if station.tank and measured.tank_level_m is None:
        return None
    if not running:
        return 0.0
    if control.critical_head_m and measured.critical_head_m is not None:
        excess_m = measured.critical_head_m - control.critical_head_m
    else:
        excess_m = head_m - station.at(measured.tank_level_m).target_head_m(flow_m3h, measured.source_m)
    across_m = max(head_m, excess_m, 1.0, *(state.head_m or 0.0 for state in running))
    # Small shortfalls count, so that noise cancels out. A town that is short of head is no saving.
    return measured.power_kw * max(excess_m, -SHORT_OF_HEAD_M) / across_m


def _wear_kwh(report: Mapping[str, Any]) -> float | None:
    """Since its baseline, or against its data sheet if it was already outside that when it was first seen."""
    found_worn = report.get("as_found", {}).get("outside")
    each = (report.get("wear_kwh_per_month"), report.get("lost_kwh_per_month") if found_worn else None)
    return max((kwh for kwh in each if kwh is not None), default=None)


def _total(sums: Iterable[Sums], name: str) -> float:
    return sum(each.get(name, 0.0) for each in sums)


def _times(amount: float | None, factor: float | None) -> float | None:
    return None if amount is None or factor is None else amount * factor


def _known_sum(amounts: Iterable[float | None]) -> float | None:
    known = [amount for amount in amounts if amount is not None]
    return sum(known) if known else None


def _with_total(names: Iterable[str], amounts: tuple[float | None, ...]) -> dict[str, float | None]:
    """The total is unknown if one part is unknown and the others are zero, since zero would mean no loss."""
    total = _known_sum(amounts) if None not in amounts or any(amounts) else None
    return dict(zip(names, amounts, strict=True)) | {"total": total}
