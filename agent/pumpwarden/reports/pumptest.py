"""The report of a pump test: the measured points on the data sheet's curves."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from datetime import datetime
from typing import Any

from pumpwarden.alarms.catalog import term
from pumpwarden.errors import InputError
from pumpwarden.health.tolerance import SYSTEM_DOUBT_PCT, AsFound, tolerance_of
from pumpwarden.history.store import Store
from pumpwarden.regimes.point import sheet_efficiency_pct
from pumpwarden.reports.chart import Chart
from pumpwarden.reports.pages import render
from pumpwarden.station.model import Pump, Station

MOST_READ, EARLIER_SHOWN = 2000, 4
CURVE_POINTS = 40


def recorded_tests(
    station: Station, store: Store, pump_id: str, until: float | None = None
) -> list[dict[str, Any]]:
    """The latest test of this pump, and then a few before it."""
    name = station.pump(pump_id).id
    tests = [
        dict(event.data)
        for event in store.events("test", None, until, MOST_READ)
        if event.data["pump"] == name
    ]
    if not tests:
        raise InputError(f"no test of {name} is recorded; ask for one on the operator page")
    return tests[: 1 + EARLIER_SHOWN]


def _at_nominal(pump: Pump, point: dict[str, Any]) -> dict[str, Any]:
    """Each reading keeps its ratio to the data sheet, and moves to the flow that is alike at nominal speed."""
    flow_m3h = point["flow_m3h"] * pump.nominal_hz / point["frequency_hz"]
    result = point | {"nominal_m3h": flow_m3h}
    for key, sheet in _sheet(pump).items():
        known = point[key] is not None and point[f"expected_{key}"]
        ratio = point[key] / point[f"expected_{key}"] if known else None
        result |= {
            f"{key}_off": ratio and 100 * (ratio - 1),
            f"nominal_{key}": ratio and ratio * sheet(flow_m3h),
        }
    return result


def _sheet(pump: Pump) -> dict[str, Callable[[float], float]]:
    return {
        "head_m": lambda flow: pump.head_at(flow, 1.0),
        "efficiency_pct": lambda flow: sheet_efficiency_pct(pump, flow, 1.0),
        "power_kw": lambda flow: pump.input_power_kw(flow, 1.0),
    }


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


def pump_test_page(station: Station, tests: list[dict[str, Any]], simulated: bool) -> str:
    test, pump = tests[0], station.pump(tests[0]["pump"]).bare
    points, tolerance = [_at_nominal(pump, point) for point in test["points"]], tolerance_of(station, pump)
    earlier = [_at_nominal(pump, point) for each in tests[1:] for point in each["points"]]
    sheet_flows = [pump.flow_at(point["frequency_hz"] / pump.nominal_hz, point["head_m"]) for point in points]
    flow_pct = _mean(
        [100 * (p["flow_m3h"] / q - 1) if q else 100.0 for p, q in zip(points, sheet_flows, strict=True)]
    )
    head_pct, efficiency_pct, power_pct = (
        _mean([point[f"{key}_off"] for point in points]) for key in _sheet(pump)
    )
    doubt_pct = SYSTEM_DOUBT_PCT * any(point["head_estimated"] for point in points)
    found = AsFound(flow_pct, head_pct, efficiency_pct, power_pct, doubt_pct)
    ends = [*pump.curves.zone_m3h, *(point["nominal_m3h"] for point in points + earlier)]
    flows = [min(ends) + (max(ends) - min(ends)) * at / CURVE_POINTS for at in range(CURVE_POINTS + 1)]
    bands = {
        "head_m": tolerance.head,
        "efficiency_pct": (-tolerance.efficiency, 0),
        "power_kw": (0, tolerance.power),
    }
    plots, shown = {}, station.file.display.shown()
    for key, sheet in _sheet(pump).items():
        if measured := [p[f"nominal_{key}"] for p in points + earlier if p[f"nominal_{key}"] is not None]:
            x, y = shown["m3h"].factor, shown[key].factor if key in shown else 1.0
            low, line, high = (
                [(x * flow, y * sheet(flow) * (1 + pct / 100)) for flow in flows]
                for pct in (bands[key][0], 0, bands[key][1])
            )
            values = [*(y * value for value in measured), *(value for _, value in low + high)]
            plots[key] = {
                "chart": Chart([flow for flow, _ in line], values, 335, 200),
                "x": x,
                "y": y,
                "sheet": line,
                "band": low + high[::-1],
            }
    return render(
        "pumptest.html",
        station.file.display,
        name=station.name,
        title=f"Pump test of {pump.id}",
        simulated=simulated,
        test=test,
        moment=datetime.fromtimestamp(test["time"], station.timezone),
        pump=pump,
        points=points,
        earlier=earlier,
        plots=plots,
        found=found.to_json(tolerance),
        tolerance=tolerance,
        cause=term(test["ended"], "en"),
        limit=station.file.health.test_drop_points,
    )
