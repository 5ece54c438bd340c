"""The kinds of panel that the dashboards are made of. Grey and blue are normal; red and orange never are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import dashboard as build
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.models import dashboard as model

SOURCE = common.DataSourceRef("influxdb", "pumpwarden")
GREY, BLUE = "#8e8e8e", "#5b8db8"
ABNORMAL = {"critical": "red", "high": "red", "medium": "orange", "take_out": "red", "warning": "orange"}
Property = model.DynamicConfigValue
DASHED = Property("custom.lineStyle", {"fill": "dash", "dash": [8, 6]})


class InfluxQL(Builder[Dataquery]):
    """The SDK has no model of an InfluxDB query."""

    def __init__(self, query: str, result_format: str, alias: str = "", name: str = "A") -> None:
        self._target = {"refId": name, "datasource": SOURCE, "rawQuery": True, "query": query}
        self._target |= {"resultFormat": result_format, "alias": alias}

    def build(self) -> Dataquery:
        return UnknownDataquery(self._target)


def _fixed(colour: str, mode: model.FieldColorModeId = model.FieldColorModeId.FIXED) -> build.FieldColor:
    return build.FieldColor().mode(mode).fixed_color(colour)


def _words(texts: Mapping[str, tuple[str, str | None]]) -> list[Any]:
    return [model.ValueMap({key: model.ValueMappingResult(*shown) for key, shown in texts.items()})]


def _coloured(words: list[Any]) -> list[Property]:
    return [
        Property("mappings", words),
        Property("color", _fixed("text").build()),
        Property("custom.cellOptions", {"type": "color-text"}),
    ]


_RANKS = ("none", "low", "medium", "high", "critical")
URGENCY = _coloured(_words({str(rank): (word, ABNORMAL.get(word)) for rank, word in enumerate(_RANKS)}))


def _panel(kind: str, title: str, about: str, query: InfluxQL, width: int, height: int) -> build.Panel:
    panel = build.Panel().type(kind).title(title).description(about).datasource(SOURCE)
    return panel.with_target(query).span(width).height(height)


def figure(title: str, query: str, unit: str = "", decimals: int = 0, about: str = "") -> build.Panel:
    """Shows the query's column "Value"."""
    options = stat.Options(
        graph_mode=common.BigValueGraphMode.NONE,
        color_mode=common.BigValueColorMode.NONE,
        reduce_options=common.ReduceDataOptions(calcs=["last"], fields="/^Value$/"),
    )
    panel = _panel("stat", title, about, InfluxQL(query, "table"), 4, 4).options(options)
    return panel.unit(f"suffix: {unit}" if unit else "none").decimals(decimals).no_value("Unknown")


def chart(
    title: str, queries: Sequence[str], unit: str = "", alias: str = "$col", about: str = "", step: str = "1m"
) -> build.Panel:
    """A column whose name ends in a bracket is a reference, and is dashed. Steps of a day are bars."""
    bars = "time(1d)" in queries[0]
    style = common.GraphFieldConfig(
        draw_style=common.GraphDrawStyle.BARS if bars else common.GraphDrawStyle.LINE,
        fill_opacity=60 if bars else 0,
        line_width=1,
        point_size=3,
        show_points=common.VisibilityMode.AUTO,
        span_nulls=False,
    )
    legend = common.VizLegendOptions(common.LegendDisplayMode.LIST, common.LegendPlacement.BOTTOM, True)
    options = timeseries.Options(
        legend=legend, tooltip=common.VizTooltipOptions(common.TooltipDisplayMode.MULTI)
    )
    panel = _panel("timeseries", title, about, InfluxQL(queries[0], "time_series", alias), 12, 8)
    for at, query in enumerate(queries[1:], 1):
        panel.with_target(InfluxQL(query, "time_series", alias, ascii_uppercase[at]))
    panel.options(options).custom(style).interval(step).unit(f"suffix: {unit}" if unit else "none")
    if "$tag_" in alias:
        return panel.color_scheme(_fixed(BLUE, model.FieldColorModeId.SHADES)).override_by_regexp(
            r"/.*\)$/", [DASHED]
        )
    grey = Property("color", _fixed(GREY).build())
    return panel.color_scheme(_fixed(BLUE)).override_by_regexp(r"/.*\)$/", [DASHED, grey])


def timeline(title: str, query: str) -> build.Panel:
    options = statetimeline.Options(show_value=common.VisibilityMode.AUTO)
    panel = _panel("state-timeline", title, "", InfluxQL(query, "time_series", "$tag_pump"), 24, 6)
    words = _words({"0": ("Stopped", GREY), "1": ("Running", BLUE)})
    panel.options(options).custom(statetimeline.FieldConfig())
    return panel.interval("1m").color_scheme(_fixed(GREY)).mappings(words)


def listing(
    title: str,
    query: str,
    about: str = "",
    *,
    time: str = "",
    empty: str = "–",
    hide: Sequence[str] = (),
    sort: Sequence[str] = (),
) -> build.Panel:
    """A table. `time` heads its time column, which a table of totals does not have. `sort` is descending."""
    columns = {
        "excludeByName": dict.fromkeys([*hide, *([] if time else ["Time"])], True),
        "renameByName": {
            tag: tag.title() for tag in ("station", "pump", "code", "source", "signal", "reason")
        }
        | {"Time": time},
    }
    options = table.Options(sort_by=[common.TableSortByFieldState(name, desc=True) for name in sort] or None)
    panel = _panel("table", title, about, InfluxQL(query, "table"), 24, 8).options(options)
    # A long message can be opened, and each column searched.
    panel.custom(common.TableFieldOptions(inspect=True, filterable=True))
    panel.with_transformation(model.DataTransformerConfig("organize", options=columns)).no_value(empty)
    words = _words({word: (word.replace("_", " "), colour) for word, colour in ABNORMAL.items()})
    url = "/d/pumpwarden-station?var-station=${__value.raw:percentencode}&${__url_time_range}"
    panel.override_by_regexp("/^(Priority|Condition)$/", _coloured(words))
    return panel.override_by_name("Station", [Property("links", [{"title": "Open", "url": url}])])


def variable(tag: str, query: str, several: bool) -> build.QueryVariable:
    chooser = build.QueryVariable(tag).label(tag.title()).datasource(SOURCE).query(query)
    chooser.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).sort(model.VariableSort.ALPHABETICAL_ASC)
    if several:
        chooser.multi(True).include_all(True).current(model.VariableOption(text="All", value="$__all"))
        chooser.all_value(".*")  # Or "All" would spell out a thousand names in every query.
    return chooser.allow_custom_value(False)


def board(
    name: str,
    title: str,
    period: str,
    variables: list[build.QueryVariable],
    *panels: build.Panel,
    ahead: str = "",
) -> model.Dashboard:
    others = build.DashboardLink("Pumpwarden").type(model.DashboardLinkType.DASHBOARDS).tags(["pumpwarden"])
    others.build().placement = None  # The SDK's default hides the links in a menu.
    made = build.Dashboard(title).uid(f"pumpwarden-{name}").tags(["pumpwarden"]).link(others)
    made.time(f"now-{period}", f"now+{ahead}" if ahead else "now").refresh("1m" if period == "24h" else "5m")
    made.tooltip(model.DashboardCursorSync.CROSSHAIR)
    for each in variables:
        made.with_variable(each)
    for number, panel in enumerate(panels, 1):
        made.with_panel(panel.id(number))
    return made.build()
