"""Printing. Text from users' files is never read as markup."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pumpwarden.errors import InputError


def console(stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=200 if piped else None)


def say(*lines: str) -> None:
    for line in lines:
        print(line, flush=True)


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"note: {line}", file=sys.stderr)


def refuse(errors: Sequence[str], summary: str = "") -> NoReturn:
    """Ends a command that found several faults, with a line for each."""
    for error in errors[:-1]:
        print(error, file=sys.stderr)
    raise InputError(f"{errors[-1]} ({summary})" if summary else errors[-1])


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_yaml(content: Mapping[str, Any], inline_lists: bool = False) -> None:
    import yaml

    style = None if inline_lists else False
    say(yaml.safe_dump(content, default_flow_style=style, sort_keys=False, allow_unicode=True).rstrip())


def figure(value: float | None, digits: int = 1) -> str:
    return "–" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headers))
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console().print(table)


def print_records(
    records: Iterable[Mapping[str, Any]], columns: Mapping[str, tuple[str, int | None]]
) -> None:
    """Each header maps to a key and its decimals, or None for text. A missing key leaves its cell empty."""

    def cell(record: Mapping[str, Any], key: str, digits: int | None) -> str:
        return record.get(key, "") if digits is None or key not in record else figure(record[key], digits)

    rows = ([cell(record, *column) for column in columns.values()] for record in records)
    texts = [index for index, (_, digits) in enumerate(columns.values()) if digits is None]
    print_table(list(columns), rows, left=texts)


def print_figures(rows: Iterable[tuple[str, str, str]]) -> None:
    """Rows of name, value and unit."""
    print_table(("", "", ""), rows, left=(0, 2))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Takes the share done. It shows on a terminal only, and never on standard output."""
    from rich.progress import Progress

    with Progress(console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)
