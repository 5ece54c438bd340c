"""Commands about a whole system: its curve from pipes or from a log, and what its station file tells."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.installation.common import labelled
from pumpwarden.cli.logs import opened
from pumpwarden.cli.output import (
    print_figures,
    print_json,
    print_records,
    print_table,
    print_yaml,
    say,
    warn,
)


def pipes(
    file: Annotated[Path, typer.Argument(metavar="PIPES", help="A YAML list of pipes and fittings.")],
    as_json: opt.Json = False,
) -> None:
    """The system curve from pipes and fittings."""
    from pumpwarden.station.yamlfile import read_yaml
    from pumpwarden.study.installation.pipes import Pipework, system_curve

    result = system_curve(read_yaml(file).validate(Pipework))
    if as_json:
        print_json(result)
        return
    columns = {
        "Pipe": ("name", None),
        "m/s": ("velocity_m_s", 2),
        "Re": ("reynolds", 0),
        "λ": ("friction_factor", 4),
        "ΣK": ("fittings_k", 2),
        "Friction, m": ("friction_m", 3),
        "Fittings, m": ("fittings_m", 3),
    }
    print_records(result["pipes"], columns)
    total = "" if result["head_m"] is None else f", and the head is {result['head_m']:.2f} m"
    say(
        "",
        f"At {result['flow_m3h']:g} m³/h the pipes lose {result['loss_m']:.2f} m{total}.",
        f"Up to that flow, S·Q² is within {result['worst_error_m']:.2f} m of the loss.",
        "",
    )
    print_yaml({"system": result["system"]})
    if result["suction_loss_m_per_m3h2"] is not None:
        say(f"  # Under suction: loss_m_per_m3h2: {result['suction_loss_m_per_m3h2']:.4e}")
    warn(result["notes"])


@opt.reads_tables
def fit_system(
    station: opt.StationArg, log: opt.LogArg, as_json: opt.Json = False, *, table: opt.TableFlags
) -> None:
    """The system curve fitted to a log of flow and head."""
    from pumpwarden.study.installation import logfit

    model = opt.open_station(station)
    with opened("Reading", model, log, table.options) as rows:
        result = logfit.fit_system(model, rows)
    if as_json:
        print_json(result)
        return
    warn(result["notes"])
    say(*(f"# Warning: {warning['message']}." for warning in result["warnings"]))
    if result["system"] is None:
        say("# This log gives no system curve.")
        return
    low_m3h, high_m3h = result["flow_range_m3h"]
    say(
        f"# {result['rows']} rows, mostly {low_m3h:.0f} to {high_m3h:.0f} m³/h; scatter {result['scatter_m']:.2f} m"
    )
    say(*(f"# {key}: {fit['low']:.4g} to {fit['high']:.4g} (95 %)" for key, fit in result["fit"].items()))
    print_yaml({"system": result["system"]})


def station(station: opt.StationArg, as_json: opt.Json = False) -> None:
    """Specific speed, NPSH, submergence and sump volume from a station file."""
    from pumpwarden.study.installation.summary import installation_summary

    summary = installation_summary(opt.open_station(station))
    if as_json:
        print_json(summary)
        return
    print_figures(labelled(key, value) for key, value in summary["water"].items())
    for model in summary["models"]:
        name, pumps, missing = model.pop("model"), model.pop("pumps"), model.pop("missing")
        say("", f"{name} ({', '.join(pumps)}), alone at full speed")
        rows = [
            (*labelled(key, value), f"needs {missing[key]}" if key in missing else "")
            for key, value in model.items()
            if value is not None or key in missing
        ]
        print_table(("",) * 4, rows, left=(0, 2, 3))
