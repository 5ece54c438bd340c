"""The report: one HTML file that holds its own style, data and plotting script, and may load nothing."""

from __future__ import annotations

import base64
import hashlib
import re
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

from pumpwarden.reports import pages
from pumpwarden.station.model import Station
from pumpwarden.study.report.plots import plots
from pumpwarden.study.report.tables import Column, Table, tables

_HERE = Path(__file__).parent
KINDS = {"network": "Network station", "wet_well": "Wet-well station", "borehole": "Borehole station"}


def page(station: Station, result: dict[str, Any]) -> str:
    environment = pages.environment(_HERE)
    environment.filters["figure"] = lambda value, digits=0: Column("value", "", digits).show({"value": value})
    environment.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
    display = station.file.display
    environment.filters["unbroken"] = lambda text: re.sub(
        r" (?=%|m³|kWh|×)", "\u00a0", display.in_words(text)
    )
    script = get_plotlyjs() + "\n" + (_HERE / "draw.js").read_text(encoding="utf-8")
    rejected = result["selection"]["rejected"] if result["selection"] else []
    return environment.get_template("page.html").render(
        study=result,
        station=station,
        kind=KINDS[result["kind"]],
        version=version("pumpwarden"),
        shown=display.shown(),
        tables={
            name: Table(table.rows, [column.in_units(display) for column in table.columns])
            for name, table in tables(result).items()
        },
        plots=plots(station, result),
        ways={row["key"]: row for row in result["ways"]},
        causes=Counter(row["cause"] for row in rejected),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
