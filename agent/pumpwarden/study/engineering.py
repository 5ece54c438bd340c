"""The whole engineering study, as the one JSON object that the report, the tables and the terminal show."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pumpwarden.errors import InputError
from pumpwarden.regimes.design import dissimilarity, safe_bands_m3h
from pumpwarden.regimes.fullspeed import transitions
from pumpwarden.station.model import Station
from pumpwarden.study import characteristics, leznov
from pumpwarden.study.assumptions import assumptions
from pumpwarden.study.catalogue import Catalogue
from pumpwarden.study.checks import design_checks
from pumpwarden.study.comparison import against, drive_ways, level_ways
from pumpwarden.study.conclusions import conclusions
from pumpwarden.study.demand import Profile
from pumpwarden.study.installation.summary import installation_summary
from pumpwarden.study.outcome import Result, Row, Way, outcome
from pumpwarden.study.regulation import all_ways, least_power
from pumpwarden.study.selection import select
from pumpwarden.study.variants import drive_count, on_system_curve

# The search for a safe setting slows as pumps are added, while their power curve gets smoother.
MANY_PUMPS = 5


def study(
    given: Station,
    demand: Profile | None = None,
    catalogue: Catalogue | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Result:
    if not given.in_service:
        raise InputError(f"{given.name}: no pump is in service; set in_service: true on those to study")
    station, many = on_system_curve(given), len(given.in_service) >= MANY_PUMPS
    profile = demand or Profile.assumed(station)
    load = profile.load.coarser(50) if many else profile.load
    ways, absent = all_ways(station, profile)
    drives = drive_ways(station, ways[-1])
    as_built = ways[-1] if drive_count(station) else least_power(station, "level", "")
    levels = list(level_ways(station, as_built))
    top_m3h = transitions(station)[-1].flow_m3h or profile.peak_m3h
    flows_m3h = np.linspace(0, 0.999 * top_m3h, 41 if many else 121)[1:].tolist()
    if many:  # The demand's own flows then serve for the range too, which halves the work.
        own = load.flows_m3h[load.flows_m3h > 0].tolist()
        flows_m3h = sorted(own + [flow_m3h for flow_m3h in flows_m3h if not own[0] <= flow_m3h <= own[-1]])
    ranges: list[Row] = []
    done, share = 0, (0.3 if catalogue else 1.0) / (len(ways) + len(drives) + len(levels))

    def work(way: Way, plotted: bool = True) -> Row:
        nonlocal done
        ranges.extend(characteristics.over_range(way, flows_m3h) if plotted else ())
        row = outcome(way, load, known=profile.known)
        progress((done := done + 1) * share)
        return row

    way_rows = [work(way) for way in ways]
    staging = next(row for row in way_rows if row["key"] == "staging") | {"name": "No drives", "how": ""}
    drive_rows = [staging] + [work(way) for way in drives]
    level_rows = [{"rise_m": rise_m} | work(way, plotted=False) for rise_m, way in levels]
    level_now = next(row for row in level_rows if not row["rise_m"])
    for way in drives:
        ranges += characteristics.in_series(way, flows_m3h)
    in_order = next(way for way in ways if way.key == "critical_point")
    result = {
        "name": station.name,
        "kind": station.file.system.kind,
        "currency": station.file.economics.currency or (catalogue.currency if catalogue else ""),
        "life_years": station.file.study.life_years,
        "drives_fitted": drive_count(station),
        "demand": profile.to_json(),
        "tau": dissimilarity(station),
        "safe_bands_m3h": safe_bands_m3h(station),
        "checks": design_checks(Station(given.file, station.pumps), profile.likeliest_m3h),
        "transitions": characteristics.transition_points(station),
        "ways": [against(row, way_rows[0]) for row in way_rows],
        "ways_left_out": absent,
        "drives": [against(row, staging) for row in drive_rows],
        "source_level": [against(row, level_now) for row in level_rows],
        "series": [
            characteristics.series_summary(way, flows_m3h) for way in drives if len(station.pumps) > 1
        ],
        "leznov": leznov.cross_check(station, profile),
        "installation": installation_summary(station),
        "selection": catalogue and select(station, profile, catalogue, lambda at: progress(0.3 + 0.7 * at)),
        "range": ranges,
        "power_duration": {way.key: characteristics.power_duration(way, load) for way in (ways[0], ways[-1])},
        "regime_characteristics": characteristics.regime_characteristics(in_order, flows_m3h),
        "notes": [*profile.notes, *(catalogue.notes if catalogue else ())],
    }
    return {"conclusions": conclusions(result), "assumptions": assumptions(given, result)} | result
