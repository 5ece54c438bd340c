"""Pumps, their curves and a tank from an EPANET input file, as the first sections of a station file.

A network is not reduced to a system curve here. The heights are the file's, and the resistance is a first guess.
"""

from __future__ import annotations

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pumpwarden.errors import InputError, suggest
from pumpwarden.hydraulics.water import hydraulic_power_kw
from pumpwarden.tables.text import read_text
from pumpwarden.tables.units import FOOT_M, UNITS

MAX_BYTES = 200 << 20
_FLOW = UNITS["flow"]
US_FLOWS = {
    "CFS": _FLOW["cfs"],
    "GPM": _FLOW["gpm"],
    "MGD": _FLOW["MGD"],
    "IMGD": _FLOW["IMGD"],
    "AFD": 43_560 * FOOT_M**3 / 24,
}
METRIC_FLOWS = {"LPS": 3.6, "LPM": 0.06, "MLD": _FLOW["ML/d"], "CMH": 1.0, "CMD": 1 / 24, "CMS": 3600.0}
ZONE_SHARES = (0.7, 1.2)  # Of the design flow.
USUAL_EFFICIENCY_PCT, MOTOR_MARGIN = 75.0, 1.15  # The first is EPANET's own.
MOTORS_KW = (
    1.1,
    1.5,
    2.2,
    3,
    4,
    5.5,
    7.5,
    11,
    15,
    18.5,
    22,
    30,
    37,
    45,
    55,
    75,
    90,
    110,
    132,
    160,
    200,
    250,
    315,
    400,
    500,
)

Points = list[tuple[float, float]]


class Line(NamedTuple):
    place: str
    words: list[str]

    def word(self, at: int) -> str:
        if at >= len(self.words):
            raise InputError(f"{self.place}: the line has too few values; open and save the file in EPANET")
        return self.words[at]

    def number(self, at: int) -> float:
        try:
            value = float(self.word(at).replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e12:
            raise InputError(f"{self.place}: {self.words[at][:40]!r} is not a number")
        return value

    def after(self, keyword: str, start: int = 0) -> int | None:
        """Where the value of a keyword stands. EPANET goes by a keyword's first letters."""
        found = (
            at + 1 for at in range(start, len(self.words), 2) if self.words[at].upper().startswith(keyword)
        )
        return next(found, None)


class Sections(NamedTuple):
    """The text of each, and the pumps' ids."""

    system: str
    models: str
    pumps: str
    ids: list[str]


class Network:
    def __init__(self, path: Path) -> None:
        self._path, self._sections, section = path, defaultdict[str, list[Line]](list), ""
        content = read_text(path, max_bytes=MAX_BYTES, hint="save it as UTF-8")
        for number, text in enumerate(content.split("\n"), 1):
            words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', text.partition(";")[0])]
            if words and words[0].startswith("["):
                section = words[0].upper().strip("[]")
            elif words and section not in ("TITLE", "COORDINATES", "VERTICES", "PATTERNS"):
                self._sections[section].append(Line(f"{path}:{number}", words))
        units = next((line for line in self._sections["OPTIONS"] if line.words[0].upper() == "UNITS"), None)
        name, flows = units.word(1).upper() if units else "GPM", US_FLOWS | METRIC_FLOWS
        if units and name not in flows:
            raise InputError(f"{units.place}: {name[:40]!r} is no unit of EPANET ({suggest(name, flows)})")
        self._m3h, self._m = flows[name], FOOT_M if name in US_FLOWS else 1.0

    def _named(self, section: str) -> dict[str, Line]:
        return {line.words[0]: line for line in self._sections[section]}

    def _curve(self, line: Line, at: int, along: float, factor: float) -> Points:
        name = line.word(at)
        points = [
            (own.number(1) * along, own.number(2) * factor)
            for own in self._sections["CURVES"]
            if own.words[0] == name
        ]
        if not points:
            raise InputError(f"{line.place}: there is no curve {name[:40]!r} under [CURVES]")
        return points

    def _reached(self, start: str) -> Iterator[str]:
        """The nodes that pipes and valves join to this one, the nearest first."""
        beside = defaultdict(list)
        for line in self._sections["PIPES"] + self._sections["VALVES"]:
            beside[line.word(1)].append(line.word(2))
            beside[line.word(2)].append(line.word(1))
        queue, seen = [start], {start}
        for node in queue:
            yield node
            queue += [other for other in dict.fromkeys(beside[node]) if other not in seen]
            seen.update(beside[node])

    def _chosen_pumps(self, names: Sequence[str]) -> list[Line]:
        pumps = self._named("PUMPS")
        if not pumps:
            raise InputError(
                f"{self._path}: it has no pumps; it should be an EPANET input file with a [PUMPS] section"
            )
        for name in names:
            if name not in pumps:
                raise InputError(f"--pump: {self._path} has no pump {name!r} ({suggest(name, pumps)})")
        chosen = [pumps[name] for name in dict.fromkeys(names or pumps)]
        stores = self._named("RESERVOIRS") | self._named("TANKS")
        sources = {
            next((node for node in self._reached(line.word(1)) if node in stores), None) for line in chosen
        }
        if not names and (
            len(sources) > 1 or not {line.word(2) for line in chosen} <= set(self._reached(chosen[0].word(2)))
        ):
            raise InputError(
                f"{self._path}: its pumps ({', '.join(list(pumps)[:12])}) are not one station; choose them with --pump"
            )
        return chosen

    def _model(self, pump: Line) -> tuple[list[str], tuple[float, float], float]:
        """Its lines, its design point, and the most shaft power that it needs."""
        if (at := pump.after("HEAD", 3)) is None:
            raise InputError(
                f"{pump.place}: pump {pump.words[0]} has only a power, and no head curve; give it one"
            )
        heads = _as_epanet_draws(self._curve(pump, at, self._m3h, self._m))
        design = max(heads, key=lambda point: point[0] * point[1])
        energy = [
            line
            for line in self._sections["ENERGY"]
            if any(word.upper().startswith("EFFI") for word in line.words)
        ]
        own = next(
            (line for line in energy if line.words[0].upper() == "PUMP" and line.word(1) == pump.words[0]),
            None,
        )
        if own and len(curve := self._curve(own, 3, self._m3h, 1.0)) > 1:
            best_m3h, remark = max(curve, key=lambda point: point[1])[0], ""
            if len(heads) > 1:
                design = best_m3h, float(np.interp(best_m3h, *np.transpose(heads)))
        else:
            usual = next(
                (line.number(2) for line in energy if line.words[0].upper() == "GLOBAL"), USUAL_EFFICIENCY_PCT
            )
            peak = curve[0][1] if own else usual
            curve = [(design[0] * share, peak * share * (2 - share)) for share in (0.5, 1.0, 1.5)]
            remark = f"  # assumed: a parabola that peaks at EPANET's {peak:g} %"
        if min(design) <= 0 or (best_pct := max(pct for _, pct in curve)) <= 0:
            raise InputError(
                f"{pump.place}: the curves of pump {pump.words[0]} give no flow or no efficiency"
            )
        low_m3h, high_m3h = (share * design[0] for share in ZONE_SHARES)
        high_m3h = min(high_m3h, 0.95 * heads[-1][0]) if heads[1:] else high_m3h
        pcts = np.interp([flow for flow, _ in heads], *np.transpose(curve))
        most_kw = max(
            100 * hydraulic_power_kw(*point) / max(pct, best_pct / 2)
            for point, pct in zip(heads, pcts, strict=True)
        )
        lines = [
            f"head_m: {{points: {_listed(heads)}}}",
            f"efficiency_pct: {{points: {_listed(curve)}}}{remark}",
            f"working_zone_m3h: [{low_m3h:.4g}, {high_m3h:.4g}]  # assumed",
        ]
        return lines, design, float(most_kw)

    def _system(self, pumps: list[Line], designs: Points, tank_name: str | None) -> str:
        tanks, reservoirs = self._named("TANKS"), self._named("RESERVOIRS")
        if tank_name is not None and tank_name not in tanks:
            raise InputError(f"--tank: {self._path} has no tank {tank_name!r} ({suggest(tank_name, tanks)})")
        heads_m = {name: line.number(1) * self._m for name, line in reservoirs.items()}
        heads_m |= {name: (line.number(1) + line.number(2)) * self._m for name, line in tanks.items()}
        source = next((node for node in self._reached(pumps[0].word(1)) if node in heads_m), None)
        served = [node for node in self._reached(pumps[0].word(2)) if node in heads_m and node != source]
        tank = tanks.get(tank_name or next((node for node in served if node in tanks), ""))
        flow_m3h, head_m = sum(flow for flow, _ in designs), min(head for _, head in designs)
        static_m, origin, level_m, lines = 0.7 * head_m, "assumed", 0.0, []
        if source and (tank or served):
            static_m = (tank.number(1) * self._m if tank else heads_m[served[0]]) - heads_m[source]
            top = f"the floor of {_quoted(tank.words[0])}" if tank else _quoted(served[0])
            origin = f"from {_quoted(source)} up to {top}"
        if tank:
            low_m, high_m, across_m = (tank.number(at) * self._m for at in (3, 4, 5))
            size, level_m = f"area_m2: {math.pi / 4 * across_m**2:.6g}", (low_m + high_m) / 2
            if tank.words[7:] and tank.words[7] != "*":
                size = f"volume_m3: {{points: {_listed(self._curve(tank, 7, self._m, self._m**3))}}}"
            lines = [
                f"  tank: {{{size}, min_level_m: {low_m:.6g}, max_level_m: {high_m:.6g}}}"
                "  # raise min_level_m to your reserve"
            ]
        resistance = max(head_m - static_m - level_m, 0.05 * head_m) / flow_m3h**2
        guess = (
            "assumed: all pumps together work at their design point. `pumpwarden calc fit-system` measures it"
        )
        static = f"  static_head_m: {static_m:.6g}  # {origin}"
        return "\n".join([static, f"  resistance_m_per_m3h2: {resistance:.3e}  # {guess}", *lines])

    def sections(self, pump_names: Sequence[str], tank: str | None) -> Sections:
        pumps = self._chosen_pumps(pump_names)
        models: dict[tuple[str, ...], str] = {}
        entries, designs, ids = [], [], [f"P{number}" for number in range(1, len(pumps) + 1)]
        for own_id, pump in zip(ids, pumps, strict=True):
            lines, design, shaft_kw = self._model(pump)
            model = models.setdefault(tuple(lines), f"model-{len(models) + 1}")
            motor_kw = next(
                (kw for kw in MOTORS_KW if kw >= MOTOR_MARGIN * shaft_kw), round(MOTOR_MARGIN * shaft_kw)
            )
            designs.append(design)
            entries.append(
                f"  - {{id: {own_id}, model: {model}, drive: fixed, motor_kw: {motor_kw:g}, motor_efficiency: 1}}"
                f"  # pump {_quoted(pump.words[0])}"
            )
        remark = "  # drive and motor_kw are assumed. EPANET's efficiency includes the motor's."
        sheets = [f"  {name}:" + "".join(f"\n    {line}" for line in lines) for lines, name in models.items()]
        return Sections(
            self._system(pumps, designs, tank), "\n".join(sheets), "\n".join([remark, *entries]), ids
        )


def _as_epanet_draws(heads: Points) -> Points:
    """EPANET joins two points with a straight line, and three that begin at no flow with a power function."""
    if len(heads) == 2:
        return [heads[0], ((heads[0][0] + heads[1][0]) / 2, (heads[0][1] + heads[1][1]) / 2), heads[1]]
    if len(heads) == 3:
        (first, top), (flow, head), (most, least) = heads
        if 0 == first < flow < most and top > head > least:
            power = math.log((top - least) / (top - head)) / math.log(most / flow)
            steps = (most * step / 8 for step in range(9))
            flows = sorted({flow, most, *(q for q in steps if abs(q - flow) > most / 20)})
            return [(q, top - (top - head) * (q / flow) ** power) for q in flows]
    return heads


def _listed(points: Points) -> str:
    return "[" + ", ".join(f"[{x:.6g}, {y:.6g}]" for x, y in points) + "]"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=not name.isprintable())
