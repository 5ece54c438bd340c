"""The `pumpwarden` command. Exit 0 is success, 1 a refusal by `guard`, and 2 bad input."""

from __future__ import annotations

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from pumpwarden.cli import (
    alarms,
    commission,
    demo,
    history,
    logs,
    offline,
    opcua,
    planning,
    run,
    savings,
    simulate,
    step,
    study,
    users,
)
from pumpwarden.cli.installation import app as calc
from pumpwarden.errors import InputError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    help="Monitor and control water and sewage pumping stations.",
)

for panel, commands in {
    "Try it": (demo.demo, demo.sim, simulate.simulate, step.step),
    "Engineer": (
        offline.check,
        offline.plan,
        offline.guard,
        offline.energy,
        planning.schedule,
        planning.forecast,
        logs.columns,
        logs.replay,
        logs.fit,
        logs.review,
        savings.savings,
        study.study,
    ),
    "Commission": (
        commission.init,
        commission.probe,
        commission.profiles,
        commission.schema,
        opcua.browse,
        opcua.certificate,
    ),
    "Operate": (run.run, savings.report),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(calc, name="calc", rich_help_panel="Engineer")
app.add_typer(alarms.app, name="alarms", rich_help_panel="Operate")
app.add_typer(history.app, name="history", rich_help_panel="Operate")
app.add_typer(users.app, name="users", rich_help_panel="Operate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pumpwarden {version('pumpwarden')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    # The matrices here are tiny: threads would only cost memory, and spin between cycles.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main(arguments: list[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        return (
            app(
                args=(sys.argv[1:] if arguments is None else arguments) or ["--help"],
                prog_name="pumpwarden",
                standalone_mode=False,
            )
            or 0
        )
    except InputError as error:
        message = str(error)
    except typer.TyperException as error:
        message = f"{error.format_message()} (see --help)"
    except typer.Abort:
        return 130
    print(" ".join(message.split()), file=sys.stderr)
    return 2
