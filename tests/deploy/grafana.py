"""Asks InfluxDB what Grafana would ask it, from the committed dashboards."""

import json
import re

from tests.support.needs import ROOT

BOARDS = {
    path.stem.removeprefix("pumpwarden-"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((ROOT / "deploy/grafana/dashboards").glob("*.json"))
}


def as_regex(values):
    """Grafana's `regex` format."""
    escaped = ["".join("\\" * (sign in "\\^$*+?.()|[]{}/") + sign for sign in value) for value in values]
    return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"


class View:
    """One dashboard, with its variables at "All" unless they are chosen."""

    def __init__(self, world, name, since, now, **chosen):
        self._world, self._board = world, BOARDS[name]
        self._words = {
            "$timeFilter": f"time >= {since * 1000:.0f}ms AND time <= {now * 1000:.0f}ms",
            "$__interval": "30m",
            "now()": f"{now * 1000:.0f}ms",
            "${__to:date:seconds}": f"{now:.0f}",
        }
        self.options = {}
        for variable in self._board["templating"]["list"]:
            tag = variable["name"]
            self.options[tag] = [row["value"] for row in self.ask(variable["query"])]
            every = variable.get("allValue") or as_regex(self.options[tag])
            self._words[f"${{{tag}:regex}}"] = as_regex([chosen[tag]]) if tag in chosen else every

    def ask(self, query):
        # InfluxDB 3 would answer this for the last day alone.
        assert not query.startswith("SHOW TAG VALUES") or re.search(r"time >|\$timeFilter", query)
        return self._world.query(re.sub(r"\$\{.*?\}|\$\w+|now\(\)", lambda word: self._words[word[0]], query))

    def __getitem__(self, title):
        (panel,) = [panel for panel in self._board["panels"] if panel["title"] == title]
        return [row for target in panel["targets"] for row in self.ask(target["query"])]

    def value(self, title):
        (row,) = self[title]
        return row["Value"]

    def column(self, title, name, **tags):
        rows = [row for row in self[title] if tags.items() <= row.items()]
        return [row[name] for row in rows if row.get(name) is not None]
