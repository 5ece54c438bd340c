"""Alarms about the service and the instruments that show it, whoever is in control.

They need nothing but sensing, and each needs only its own signals. What is owed comes from the station's
parts and its file, never from the controller's setpoint.
"""

from __future__ import annotations

from collections.abc import Iterator

from pumpwarden.alarms.book import AlarmBook, Condition, Unjudged
from pumpwarden.hydraulics.water import pressure_head_m
from pumpwarden.sensing.live import Sensed
from pumpwarden.sensing.measure import gives_head
from pumpwarden.station.model import Station
from pumpwarden.station.parts import Tank
from pumpwarden.station.signals import TANK_LEVEL

# Each alarm is raised at the first of these, and clears at the second.
SHORT_M = (2.0, 1.0)
OVER_SHARE = (1.0, 0.98)
DRY_MARGIN_M = (0.0, 0.1)
# A tank is about to overflow within this of its top. Its reserve is alarmed like a dry level.
BRIM_M = (0.015, 0.1)
WEAK_PUMPS = 0.95  # Of their data sheets' head.
MOST_NAMES = 4
_HEAD_CODES, _LEVEL_CODES = ("low_head", "high_head"), ("low_level", "high_level")
_TANK_CODES = ("tank_low", "tank_high")


def service_conditions(
    station: Station, sensed: Sensed, book: AlarmBook
) -> tuple[list[Condition], list[Unjudged]]:
    """What is wrong, and the alarms whose inputs are unknown. Losing sight of a fault does not clear it."""
    measured, main = sensed.measured, station.destination
    found = [*_signals(station, sensed), *_levels(station, sensed, book)]
    unknown: list[Unjudged] = []
    if station.has_own_boreholes:
        unknown += [("low_level", name) for name, state in measured.pumps.items() if state.level_m is None]
    elif measured.source_m is None:
        unknown += _LEVEL_CODES
    if spill := sensed.spill:
        found.append(Condition("spill", None, {"minutes": spill.duration_s / 60, "volume": spill.volume_m3}))
    if station.tank:
        found += _tank(station.tank, sensed, book)
        floats = sensed.snapshot.flag("station.high_level_float")
        unknown += _TANK_CODES[: 1 if floats else 2] if measured.tank_level_m is None else []
        unknown += ["tank_falling"] if measured.demand_m3h is None else []
    if (head_m := _gauged_head_m(station, sensed)) is None:
        unknown += ["high_head"] if measured.critical_head_m is not None else _HEAD_CODES
    elif main.overloaded(
        header_m := station.header_m(head_m, measured.source_m), OVER_SHARE[book.active("high_head")]
    ):
        found.append(Condition("high_head", None, {"head": header_m, "limit": main.max_head_m}))
    if (pair := _head_and_need_m(station, sensed, head_m)) and pair[0] < pair[1] - SHORT_M[
        book.active("low_head")
    ]:
        found.append(Condition("low_head", None, {"head": pair[0], "target": pair[1]}))
    if measured.flow_m3h is None:
        unknown.append("burst_main")
    elif sensed.burst:
        found.append(
            Condition("burst_main", None, {"flow": measured.flow_m3h, "limit": sensed.burst_limit_m3h})
        )
    if None in (measured.flow_m3h, measured.head_m):
        unknown.append("implausible")
    elif sensed.implausible:
        facts = {"flow": measured.flow_m3h, "head": measured.head_m, "ground": sensed.implausible}
        found.append(Condition("implausible", None, facts))
    if sensed.plc_stopped:
        found.append(Condition("plc_stopped", None, {"cause": "no_heartbeat"}))
    return found, unknown


def _level_m(station: Station, sensed: Sensed) -> float | None:
    """A borehole whose level is lost is taken at rest, where it owes the least head."""
    lost = sensed.measured.source_m is None and "station.level_m" in sensed.snapshot.readings
    return station.source.usual_level_m if lost else sensed.measured.source_m


def _gauged_head_m(station: Station, sensed: Sensed) -> float | None:
    """Where only the inlet's instrument is lost, the discharge gauge still shows what the town gets."""
    measured, file = sensed.measured, station.file
    if measured.head_m is not None and not measured.head_estimated:
        return measured.head_m
    discharge_kpa = sensed.snapshot.value("station.discharge_pressure_kpa")
    usual_m = station.source.usual_level_m
    if discharge_kpa is None or usual_m is None:
        return None
    inlet_m = usual_m - station.source.drawdown_m(measured.flow_m3h or 0.0, _level_m(station, sensed))
    return pressure_head_m(discharge_kpa, file.fluid.density_kg_m3) + file.gauges.height_m - inlet_m


def _head_and_need_m(station: Station, sensed: Sensed, head_m: float | None) -> tuple[float, float] | None:
    """A burst main is owed no more than the peak."""
    measured, control = sensed.measured, station.file.control
    if not station.destination.needs_head:
        return None
    if control.critical_head_m and measured.critical_head_m is not None:
        return measured.critical_head_m, control.critical_head_m
    if head_m is None:
        return None
    flow_m3h = 0.0 if sensed.implausible else measured.flow_m3h
    if flow_m3h is None:  # With the meter lost, what the pumps must at least be giving.
        speeds = measured.speeds if head_m > station.static_head_m(_level_m(station, sensed)) else None
        flow_m3h = sum(
            station.by_id[n].flow_at(speed, head_m / WEAK_PUMPS) for n, speed in (speeds or {}).items()
        )
    flow_m3h = min(max(flow_m3h, 0.0), sensed.burst_limit_m3h)
    return head_m, station.target_head_m(flow_m3h, _level_m(station, sensed))


def _levels(station: Station, sensed: Sensed, book: AlarmBook) -> Iterator[Condition]:
    source, well, level_m = station.source, station.well, sensed.measured.source_m
    if source.runs_dry(level_m, DRY_MARGIN_M[book.active("low_level")]):
        yield Condition("low_level", None, {"level": level_m, "limit": source.min_level_m})
    if (
        well
        and level_m is not None
        and level_m > (well.high_m if book.active("high_level") else well.alarm_level_m)
    ):
        yield Condition("high_level", None, {"level": level_m, "limit": well.max_level_m})
    elif sensed.snapshot.flag("station.high_level_float") and not station.tank:
        yield Condition("high_float", None, {"level": level_m})
    for pump in station.pumps if station.has_own_boreholes else ():
        own, own_m = pump.borehole, sensed.measured.pumps[pump.id].level_m
        if own and own.runs_dry(own_m, DRY_MARGIN_M[book.active("low_level", pump.id)]):
            yield Condition("low_level", pump.id, {"level": own_m, "limit": own.min_level_m})


def _tank(tank: Tank, sensed: Sensed, book: AlarmBook) -> Iterator[Condition]:
    level_m = sensed.measured.tank_level_m
    if level_m is not None and level_m < tank.min_level_m + DRY_MARGIN_M[book.active("tank_low")]:
        yield Condition("tank_low", None, {"level": level_m, "limit": tank.min_level_m})
    brims = level_m is not None and level_m > tank.max_level_m - BRIM_M[book.active("tank_high")]
    if brims or sensed.snapshot.flag("station.high_level_float"):
        yield Condition("tank_high", None, {"level": level_m, "limit": tank.max_level_m})
    if sensed.tank_falling:
        facts = {"flow": sensed.measured.demand_m3h, "limit": sensed.burst_limit_m3h, "level": level_m}
        yield Condition("tank_falling", None, facts)


def _signals(station: Station, sensed: Sensed) -> Iterator[Condition]:
    """One condition for each link that is down, and one for each device with bad signals.

    Without the signal that shows the service no other alarm can speak for it, so that one comes apart, higher.
    """
    snapshot, signals = sensed.snapshot, station.file.signals
    for device, why in snapshot.outages.items():
        yield Condition("no_link", None, {"device": device, "detail": why}, device)
    if sensed.suspects:
        facts = {"device": station.name, "detail": ", ".join(sensed.suspects), "ground": "one_is_stuck"}
        yield Condition("bad_signal", None, facts, "one_is_stuck", "high")
    faulty: dict[str, list[str]] = {}
    for name, (_, quality, _) in snapshot.readings.items():
        explained = quality in ("good", "no_link") or (quality == "stale" and sensed.plc_stopped)
        if explained or name in sensed.suspects or name.endswith(".run_request"):
            continue
        device, detail = signals[name].device if name in signals else station.name, f"{name} ({quality})"
        if _shows_service(station, name):
            yield Condition("bad_signal", None, {"device": device, "detail": detail}, name, "high")
        else:
            faulty.setdefault(device, []).append(detail)
    for device, names in faulty.items():
        detail = ", ".join(names[:MOST_NAMES]) + (", …" if len(names) > MOST_NAMES else "")
        yield Condition("bad_signal", None, {"device": device, "detail": detail}, device)


def _shows_service(station: Station, name: str) -> bool:
    if name == "station.level_m":
        return station.source.min_level_m is not None
    if name == TANK_LEVEL:
        return True
    # What a system curve owes depends on the flow, so without it `low_head` sees only a large shortfall.
    by_flow = name == "station.flow_m3h" and station.file.control.target == "system_curve"
    return station.destination.needs_head and (by_flow or gives_head(name))
