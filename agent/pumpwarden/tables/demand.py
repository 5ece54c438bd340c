"""Demand, as flow against time or as a duration curve."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np

from pumpwarden.errors import InputError, suggest
from pumpwarden.tables.cells import Floats, readings
from pumpwarden.tables.clock import LINE, TIME
from pumpwarden.tables.headers import Header, is_unit, suffix_unit
from pumpwarden.tables.layout import Layout, open_layout
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.series import read_records, survey
from pumpwarden.tables.table import read_rows
from pumpwarden.tables.timeline import Timeline
from pumpwarden.tables.units import UNITS, unit_factor

# Far above any station. Historians write values such as 3.4e38 for a failed reading.
MAX_FLOW_M3H = 1e7


@dataclass(frozen=True)
class Demand:
    times: Floats
    flows_m3h: Floats
    notes: Notes
    usual_step_s: float


def read_demand(
    path: Path,
    *,
    timezone: tzinfo,
    column: str | None = None,
    unit: str | None = None,
    options: TableOptions = DETECT,
) -> Demand:
    """Flows in m³/h at ascending epoch seconds. `column` and `unit` outrank what the header says."""
    if unit is not None and unit_factor("flow", unit) is None:
        raise InputError(f"--unit: {unit!r} is not a unit of flow ({suggest(unit, UNITS['flow'])})")
    with open_layout(path, [column] if column else [], options) as layout:
        header, notes = layout.header, Notes(layout.header.place)
        timeline = Timeline(layout, None, options.date_order)
        at = header.index(column) if column else _flow_column(layout, timeline.columns)
        factor = unit_factor("flow", unit) if unit else _flow_factor(header, at)
        if factor is None:
            raise header.error(
                f"column {header.names[at]!r} states no known unit of flow; "
                f"give --unit, one of {', '.join(UNITS['flow'])}"
            )
        spool = read_records(layout, timeline, [at], timezone, options, notes)
    usual_step_s, _ = survey(spool, notes)
    records = np.concatenate(list(spool.ordered()))
    flows, limit = records[:, -1], MAX_FLOW_M3H / factor
    notes.skip(records[flows < 0, LINE], "negative flow")
    notes.skip(records[flows > limit, LINE], f"flow above {MAX_FLOW_M3H:,.0f} m³/h")
    usable = (flows >= 0) & (flows <= limit)
    if usable.sum() < 2:
        raise header.error(
            f"fewer than two rows have a time and a flow{notes.summary()}; demand needs a period"
        )
    return Demand(records[usable, TIME], flows[usable] * factor, notes, usual_step_s)


def read_duration_curve(path: Path, options: TableOptions = DETECT) -> tuple[Floats, Floats, Notes]:
    """Flows in m³/h, ascending, and the hours for which each is exceeded."""
    with open_layout(path, ["flow_m3h", "hours_exceeded"], options) as layout:
        header = layout.header
        hours_at, flows = header.index("hours_exceeded"), _flow_columns(header)
        at = flows[0] if len(flows) == 1 else header.index("flow_m3h")
        if (factor := _flow_factor(header, at)) is None:
            raise header.error(f"flow is in {header.unit(at)!r}; give it in {', '.join(UNITS['flow'])}")
        table = read_rows(layout, {"flow": at, "hours": hours_at}, {"flow": factor, "hours": 1.0}, options)
    points: dict[tuple[float, float], int] = {}
    for row in table.rows:
        flow, hours = row.number("flow"), row.number("hours")
        if flow is None or hours is None:
            table.notes.skip(row.line, "it needs both a flow and hours")
        elif flow < 0 or hours < 0:
            raise InputError(f"{header.place}:{row.line}: flow and hours cannot be negative; correct the row")
        elif points.setdefault((flow, hours), row.line) != row.line:
            table.notes.skip(row.line, "a repeat of another row")
    curve = sorted(points, key=lambda point: (point[0], -point[1]))
    if len(curve) < 2:
        raise header.error(f"fewer than two rows have a flow and hours{table.notes.summary()}; add points")
    for low, high in pairwise(curve):
        if high[1] > low[1]:
            raise InputError(
                f"{header.place}:{points[high]}: {high[0]:g} m³/h is exceeded for {high[1]:g} h, but "
                f"{low[0]:g} m³/h (line {points[low]}) for only {low[1]:g} h; hours must fall as flow rises"
            )
    flows_m3h, hours_exceeded = np.array(curve).T.copy()
    return flows_m3h, hours_exceeded, table.notes


def _flow_factor(header: Header, at: int) -> float | None:
    stated = header.unit(at)
    # Brackets may hold a remark and not a unit: `flow_m3h (measured)`.
    if not stated or not (header.unit_row or is_unit(stated) or "/" in stated):
        stated = suffix_unit(header.names[at].partition("(")[0])
    return unit_factor("flow", stated)


def _flow_columns(header: Header) -> list[int]:
    return [at for at in range(len(header.names)) if _flow_factor(header, at)]


def _flow_column(layout: Layout, times: list[int]) -> int:
    header = layout.header
    others = [at for at in range(len(header.names)) if at not in times]
    numeric = [at for at in others if any(row[at:] and readings(row[at]) for row in layout.sample)]
    found = _flow_columns(header) or numeric or others
    if not found:
        raise header.error("there is no column of flow; add one named flow_m3h")
    if len(found) > 1:
        names = ", ".join(header.shown(found[:8])) + (", …" if len(found) > 8 else "")
        raise header.error(f"several columns may hold the flow ({names}); choose one with --column")
    return found[0]
