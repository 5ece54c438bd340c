"""A study's plots, as plotly figures. Users' names reach only captions, which the page escapes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pumpwarden.regimes.fullspeed import at_head
from pumpwarden.station.display import Display
from pumpwarden.station.model import Pump, Station
from pumpwarden.study.outcome import Result

Figure = dict[str, Any]
Trace = dict[str, Any]
INK, GREY, BLUE, ORANGE, GREEN, PURPLE = "#23282d", "#8f979f", "#0b69a8", "#d55e00", "#00875f", "#a8578a"
# Lines differ in dash too, so that they can be told apart on a black-and-white printer.
STYLES = ((BLUE, "solid"), (ORANGE, "dash"), (GREEN, "dashdot"), (PURPLE, "dot"), (INK, "longdash"))
WIDE, HALF = 680, 335


def plots(station: Station, result: Result) -> dict[str, Any]:
    usual = ("throttle", "staging", "constant_head", "critical_point", "optimal")
    ways = {row["key"]: row["name"] for row in result["ways"][::-1] if row["key"] in usual}
    drives = {row["key"]: row["name"] for row in result["drives"][:0:-1]}
    drives[f"series_{result['drives'][-1]['key']}"] = f"In series, {result['drives'][-1]['name']}"
    models = {pump.spec.model: pump for pump in sorted(station.in_service, key=lambda pump: pump.variable)}
    figures = {
        "comparison": _comparison(result),
        "duration": _duration(result),
        "power_duration": _power_duration(result),
        "station": _station(station, result),
        "power": _against_demand(result, ways, "power_kw", "Power, kW"),
        "efi": _against_demand(result, ways, "efi", "EFI"),
        "efficiency": _against_demand(result, drives, "efficiency_pct", "Wire-to-water efficiency, %"),
    }
    by_model = {name: _model(models[name], result) for name in station.file.pump_models if name in models}
    for figure in (*figures.values(), *by_model.values()):
        _convert(figure, station.file.display)
    return figures | {"models": by_model}


def _convert(figure: Figure, display: Display) -> None:
    """Into the units that the station's file chooses, by the titles of its axes."""
    layout = figure["layout"]
    for axis in "xy":
        settings = layout[f"{axis}axis"]
        settings["title"]["text"], factor, _ = display.titled(settings["title"]["text"])
        if factor == 1:
            continue
        for part in (settings, *figure["data"], *layout.get("shapes", ()), *layout.get("annotations", ())):
            for key in ("range", axis, f"{axis}0", f"{axis}1"):
                if (value := part.get(key)) and part.get(f"{axis}ref") != "paper":
                    part[key] = (
                        [each and each * factor for each in value]
                        if isinstance(value, list)
                        else value * factor
                    )
            if part.get("type") == "bar":
                part["text"] = [f"{value:.4f}" for value in part[axis]]


def _figure(traces: list[Trace], x: str, y: str, width: int = WIDE, height: int = 270, **more: Any) -> Figure:
    axis = {"gridcolor": "#e6e8ea", "linecolor": GREY, "zeroline": False, "automargin": True}
    axis |= {"rangemode": "tozero", "separatethousands": True, "exponentformat": "none"}
    layout = {
        "width": width,
        "height": height,
        "margin": {"l": 52, "r": 12, "t": 8, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"size": 10}},
        "xaxis": axis | {"title": {"text": x, "standoff": 6, "font": {"size": 12}}},
        "yaxis": axis | {"title": {"text": y, "standoff": 8, "font": {"size": 12}}},
    }
    return {"data": [trace for trace in traces if trace["x"]], "layout": layout | more}


def _line(name: str, points: Iterable[Sequence[float | None]], colour: str, dash: str = "solid") -> Trace:
    rounded = [[None if value is None else round(value, 4) for value in point] for point in points]
    line = {"color": colour, "dash": dash, "width": 1.8}
    axes = {"x": [x for x, _ in rounded], "y": [y for _, y in rounded]}
    return axes | {"name": name, "mode": "lines", "line": line, "showlegend": bool(name)}


def _dots(name: str, points: Iterable[Sequence[float]], colour: str, **marker: Any) -> Trace:
    return _line(name, points, colour) | {"mode": "markers", "marker": {"color": colour, "size": 7} | marker}


def _comparison(result: Result) -> Figure:
    rows = [row for row in result["ways"] if row["specific_energy_kwh_m3"]]
    hatched = {"color": GREY, "pattern": {"shape": "/", "solidity": 0.55, "size": 6}}
    bars = []
    for sound, name, marker in (
        (True, "Serves the demand within the limits", {"color": BLUE}),
        (False, "Does not, or is in doubt", hatched),
    ):
        own = [row for row in rows if row["sound"] == sound]
        values = [row["specific_energy_kwh_m3"] for row in own]
        bars.append(
            {"type": "bar", "orientation": "h", "name": name, "marker": marker, "showlegend": True}
            | {"x": values, "y": [row["name"] for row in own], "text": [f"{value:.4f}" for value in values]}
            | {"textposition": "outside", "cliponaxis": False}
        )
    figure = _figure(bars, "Energy, kWh/m³", "", height=80 + 21 * len(rows), barmode="overlay")
    order = {"categoryorder": "array", "categoryarray": [row["name"] for row in rows[::-1]]}
    figure["layout"]["yaxis"] |= order | {"ticksuffix": "  ", "showgrid": False}
    most = max((row["specific_energy_kwh_m3"] for row in rows), default=1)
    figure["layout"]["xaxis"]["range"] = [0, 1.1 * most]
    return figure


def _duration(result: Result) -> Figure:
    demand = result["demand"]
    inner = [(row["exceeded_pct"], row["flow_m3h"]) for row in demand["duration"]]
    traces = [_line("Demand", [(99.9, demand["least_m3h"]), *inner, (0.1, demand["peak_m3h"])], BLUE)]
    if likeliest_m3h := demand["likeliest_m3h"]:
        traces.append(_line("Likeliest", [(0, likeliest_m3h), (100, likeliest_m3h)], GREY, "dot"))
    return _figure(traces, "Time exceeded, %", "Flow, m³/h", HALF, 250)


def _power_duration(result: Result) -> Figure:
    traces = []
    for way, style in zip((result["ways"][-1], result["ways"][0]), STYLES, strict=False):
        curve = [(row["exceeded_pct"], row["power_kw"]) for row in result["power_duration"][way["key"]]]
        traces.append(_line(way["name"], curve, *style))
    return _figure(traces, "Time exceeded, %", "Power, kW", HALF, 250)


def _station(station: Station, result: Result) -> Figure:
    pumps, demand = station.in_service, result["demand"]
    points = [row for row in result["transitions"] if row["arrangement"] == "parallel"]
    top_m3h = 1.15 * max(points[-1]["flow_m3h"], demand["peak_m3h"])
    speeds = {pump.id: pump.max_speed for pump in pumps}
    top_m = max(pump.shutoff_head_m(pump.max_speed) for pump in pumps)
    traces = []
    for count in range(1, len(pumps) + 1):
        heads_m = np.linspace(0.5 * station.static_head_m(), top_m, 120).tolist()
        curve = [(at_head(pumps[:count], speeds, head_m).flow_m3h, head_m) for head_m in heads_m]
        name = "Pumps in parallel, at full speed" if count == 1 else ""
        traces.append(_line(name, [point for point in curve if point[0] > 0], BLUE))
    system = [(q, station.required_head_m(q)) for q in np.linspace(0, top_m3h, 60).tolist()]
    dots = _dots("Transitions", [(row["flow_m3h"], row["head_m"]) for row in points], INK)
    labels = [str(len(row["pumps"])) for row in points]
    dots |= {"mode": "markers+text", "text": labels, "textposition": "bottom left"}
    traces += [_line("System", system, ORANGE, "dash"), dots]
    figure = _figure(traces, "Flow, m³/h", "Head, m", height=300, shapes=_demand_band(result))
    figure["layout"]["xaxis"]["range"] = [0, top_m3h]
    figure["layout"]["yaxis"]["range"] = [0, 1.08 * max(top_m, system[-1][1])]
    return figure


def _demand_band(result: Result) -> list[dict[str, Any]]:
    demand = result["demand"]
    band = {"type": "rect", "x0": demand["least_m3h"], "x1": demand["peak_m3h"], "y0": 0, "y1": 1}
    look = {"yref": "paper", "fillcolor": "rgba(143,151,159,0.13)", "line": {"width": 0}, "layer": "below"}
    return [band | look] if demand["source"] != "assumed" else []


def _model(pump: Pump, result: Result) -> Figure:
    """The working zone over the pump's range of speed, and the paths of its duty point inside it."""
    (left, right), best = pump.curves.zone_m3h, pump.curves.best_m3h
    slow, fast = pump.min_speed, pump.max_speed

    def along(reduced: Iterable[float], speeds: Iterable[float]) -> list[tuple[float, float]]:
        return [(q * n, pump.head_at(q * n, n)) for q in reduced for n in speeds]

    speeds, zone = np.linspace(slow, fast, 12).tolist(), np.linspace(left, right, 24).tolist()
    whole = np.linspace(0, min(1.15 * right, pump.curves.runout_m3h), 50).tolist()
    outline = (
        along([left], speeds) + along(zone, [fast]) + along([right], speeds[::-1]) + along(zone[::-1], [slow])
    )
    shading = {
        "fill": "toself",
        "fillcolor": "#e1eef7",
        "line": {"color": "#c2dcee", "width": 1 if pump.variable else 9},
    }
    traces = [
        _line("Zone", outline, GREY) | shading,
        *(_line("", along(whole, [speed]), INK) for speed in sorted({slow, fast})),
        (_line if pump.variable else _dots)("Best efficiency", along([best], speeds), GREEN),
    ]
    rows = [row for row in result["regime_characteristics"] if row["model"] == pump.spec.model]
    driven = {row["pump"] for row in rows if row["frequency_hz"] != pump.nominal_hz}
    path: list[tuple[float | None, float | None]] = []
    shown = [row for row in rows if row["pump"] in driven or not driven]
    for _, stage in groupby(
        sorted(shown, key=lambda r: (r["pump"], r["demand_m3h"])), lambda r: (r["pump"], r["running"])
    ):
        path += [*((row["flow_m3h"], row["head_m"]) for row in stage), (None, None)]
    traces.append(_line("Duty", path, ORANGE) | {"mode": "lines+markers", "marker": {"size": 2.5}})
    return _figure(traces, "Flow, m³/h", "Head, m", HALF, 280)


def _against_demand(result: Result, names: dict[str, str], key: str, label: str) -> Figure:
    traces = []
    for (way, name), style in zip(names.items(), STYLES, strict=False):
        points = [(row["flow_m3h"], row[key]) for row in result["range"] if row["way"] == way]
        traces.append(_line(name, points, *style))
    figure = _figure(traces, "Demand, m³/h", label, height=260, shapes=_demand_band(result))
    most_m3h = max((row["flow_m3h"] for row in result["range"]), default=1)
    figure["layout"]["xaxis"]["range"] = [0, 1.02 * most_m3h]
    if key == "efficiency_pct":  # The differences are a few points.
        figure["layout"]["yaxis"]["rangemode"] = "normal"
    if key == "efi":  # It grows without bound toward no flow, which would flatten the part that matters.
        values = [value for trace in traces for value in trace["y"] if value is not None]
        figure["layout"]["yaxis"]["range"] = [0, 1.3 * float(np.quantile(values or [1.0], 0.93))]
    return figure
