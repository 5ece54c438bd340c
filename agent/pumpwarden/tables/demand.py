"""Demand, as flow against time or as a duration curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np

from pumpwarden.errors import InputError, suggest
from pumpwarden.tables.cells import Floats, is_figure
from pumpwarden.tables.contents import Series, contents
from pumpwarden.tables.conversion import Kind, conversion, stated_unit
from pumpwarden.tables.headers import Header
from pumpwarden.tables.layout import open_layout
from pumpwarden.tables.merging import LATE_STEPS
from pumpwarden.tables.notes import Notes
from pumpwarden.tables.options import DETECT, TableOptions
from pumpwarden.tables.request import Request
from pumpwarden.tables.series import open_log, table_files
from pumpwarden.tables.table import read_rows
from pumpwarden.tables.units import UNITS, unit_factor

# Far above any station. Historians write values such as 3.4e38 for a failed reading.
MAX_FLOW_M3H = 1e7
EDGE_S = 0.001  # A flow that holds until the next row has a second point this long before it.
_FLOW = "flow"


@dataclass(frozen=True)
class Demand:
    """Flow runs straight from each point to the next."""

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
    mapped: Request | None = None,
) -> Demand:
    """Flows in m³/h at ascending epoch seconds. `column` and `unit` outrank what the header says.

    `mapped` is how the station's own exports are read, with its flows in order of preference. It is followed
    if the file has one of them.
    """
    if unit is not None and conversion("flow", unit) is None:
        raise InputError(f"--unit: {unit!r} is not a unit of flow ({suggest(unit, UNITS['flow'])})")
    request = _request(table_files([path])[0], Request({}, timezone), column, unit, options, mapped)
    log = open_log(path, request, options)
    times, flows = (np.concatenate(parts).ravel() for parts in list(zip(*log.chunks(), strict=True))[:2])
    for wrong, cause in ((flows < 0, "negative"), (flows > MAX_FLOW_M3H, f"above {MAX_FLOW_M3H:,.0f} m³/h")):
        log.notes.skip(log.lines_at(times[wrong]), f"flow is {cause}")
    usable = (flows >= 0) & (flows <= MAX_FLOW_M3H)
    if usable.sum() < 2:
        raise InputError(
            f"{log.notes.place}: fewer than two rows have a time and a flow{log.notes.summary()}; demand needs a period"
        )
    usual_s = log.usual_step_s
    steps_s = np.diff(times, append=times[-1] + (EDGE_S if request.hold else usual_s))
    times, flows, steps_s = times[usable], flows[usable], steps_s[usable]
    if log.stepped:
        late = (steps_s > LATE_STEPS * usual_s) & (not request.hold)
        ends = times + np.where(late, usual_s, steps_s) - np.minimum(EDGE_S, steps_s / 2)
        times, flows = np.column_stack([times, ends]).ravel(), np.repeat(flows, 2)
    gaps = np.diff(times) > (2 * EDGE_S if log.stepped else LATE_STEPS * usual_s)
    gaps[::2] &= not log.stepped
    if gaps.any():
        hours = np.diff(times)[gaps] / 3600
        volume_m3 = hours @ (flows[:-1] + flows[1:])[gaps] / 2
        log.notes.remark(
            f"{hours.sum():,.4g} h and {volume_m3:,.0f} m³ are interpolated across {gaps.sum()} gap(s)"
        )
    return Demand(times, flows, log.notes, usual_s)


def _request(
    path: Path,
    plain: Request,
    column: str | None,
    unit: str | None,
    options: TableOptions,
    mapped: Request | None,
) -> Request:
    own = mapped.columns if mapped else {}
    found = contents(
        path, options, [column] if column else list(own.values()), mapped.time if mapped else None
    )
    header = Header(str(path), 0, tuple(series.name for series in found))
    signal = next((s for s, name in own.items() if header.matches(name) and column in (None, name)), None)
    if mapped and signal:
        kind, unit = Kind("flow", own_unit=mapped.kind(signal).own_unit), unit or mapped.units.get(signal)
        if not unit and mapped.kind(signal).role == "counter" and not found[header.index(own[signal])].unit:
            unit = kind.own_unit
        plain, column = replace(mapped, optional=()), own[signal]
    else:
        kind, column = Kind("flow"), column or _flow_series(path, found)
    units = {_FLOW: unit} if unit else {}
    return replace(plain, columns={_FLOW: column}, kinds={_FLOW: kind}, units=units, unit_option="--unit")


def _flow_series(path: Path, found: list[Series]) -> str:
    flows = [series for series in found if unit_factor("flow", series.unit)]
    amounts = [series for series in found if conversion("flow", series.unit)]
    numeric = [series for series in found if any(map(is_figure, series.cells))]
    names = [series.name for series in flows or amounts or numeric or found]
    if not names:
        raise InputError(f"{path}: there is no column of flow; add one named flow_m3h")
    if len(names) > 1:
        shown = ", ".join(Header("", 0, tuple(names[:8])).shown()) + (", …" if len(names) > 8 else "")
        raise InputError(
            f"{path}: several columns or tags may hold the flow ({shown}); choose one with --column"
        )
    return names[0]


def read_duration_curve(path: Path, options: TableOptions = DETECT) -> tuple[Floats, Floats, Notes]:
    """Flows in m³/h, ascending, and the hours for which each is exceeded."""
    with open_layout(path, ["flow_m3h", "hours_exceeded"], options) as layout:
        header = layout.header
        hours_at = header.index("hours_exceeded")
        units = [stated_unit(name, header.below(at), "flow") for at, name in enumerate(header.names)]
        flows = [at for at, unit in enumerate(units) if unit_factor("flow", unit)]
        at = flows[0] if len(flows) == 1 else header.index("flow_m3h")
        if (factor := unit_factor("flow", units[at])) is None:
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
