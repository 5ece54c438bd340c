"""The `alarms` commands."""

from __future__ import annotations

import asyncio
import os
import re
import ssl
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import print_json, print_table, say
from pumpwarden.errors import InputError
from pumpwarden.runtime.datadir import DEFAULT_DATA_DIR, store_path
from pumpwarden.station.times import iso

if TYPE_CHECKING:
    from pumpwarden.history.store import Store
    from pumpwarden.station.model import Station

DEFAULT_URL = "http://127.0.0.1:8080"
TOKEN_VARIABLE = "PUMPWARDEN_TOKEN"
PATIENCE_S = 30.0

app = typer.Typer(help="List, acknowledge and shelve alarms, and send a test message.")

Named = Annotated[str, typer.Argument(metavar="STATION", help="A station file, or the station's name.")]
AlarmId = Annotated[str, typer.Argument(metavar="ID", help="As `alarms list` shows it.")]
By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who does this. With a token, its user counts instead.")
]
Url = Annotated[str, typer.Option(help=f"The running agent. A token is taken from {TOKEN_VARIABLE}.")]
CaFile = Annotated[Path | None, typer.Option(help="The certificate to trust for an https URL.")]


@app.command("list")
def list_alarms(
    station: opt.StationArg,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    journal: Annotated[bool, typer.Option("--journal", help="Every change, newest first.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="Entries of the journal.")] = 50,
    demo: Annotated[bool, typer.Option("--demo", help="Read what `pumpwarden demo` has kept.")] = False,
    as_json: opt.Json = False,
) -> None:
    """Show the open alarms from the store, whether or not the agent runs."""
    from pumpwarden.history.store import Store

    model = opt.open_station(station)
    with Store.open_readonly(store_path(data_dir, model.name, demo)) as store:
        result = _journal(model, store, limit) if journal else _open_alarms(model, store)
    if as_json:
        print_json(result)
    elif journal:
        _print(result["journal"], ("time", "id", "priority", "change", "by", "message"), "No alarm so far.")
    else:
        _print(
            result["alarms"], ("id", "priority", "state", "raised_at", "message", "action"), "No open alarms."
        )
        say(f"Saved at {result['saved_at'] or 'no time yet'}; unsent messages: {result['unsent_messages']}.")


def _open_alarms(station: Station, store: Store) -> dict[str, Any]:
    from pumpwarden.alarms.book import AlarmBook

    book, saved = AlarmBook(station.file), store.state("cycle") or {}
    book.restore(saved.get("alarms", []))
    return {
        "station": station.name,
        "saved_at": iso(saved.get("time") or None, station.timezone),
        "alarms": [
            alarm.to_json(station.timezone, station.file.alarms.language)
            for alarm in book.alarms
            if not alarm.closed
        ],
        "unsent_messages": store.pending_count(),
    }


def _journal(station: Station, store: Store, limit: int) -> dict[str, Any]:
    entries = [{"time": iso(e.time, station.timezone), **e.data} for e in store.events("alarm", limit=limit)]
    return {"station": station.name, "journal": entries}


def _print(rows: list[dict[str, Any]], keys: tuple[str, ...], if_none: str) -> None:
    if not rows:
        say(if_none)
        return
    # A device's words may hold control characters, which a terminal would obey.
    cells = (["".join(filter(str.isprintable, row[key] or "")) for key in keys] for row in rows)
    print_table([key.removesuffix("_at").capitalize() for key in keys], cells, left=range(len(keys)))


@app.command()
def ack(
    station: Named, alarm: AlarmId, by: By = None, url: Url = DEFAULT_URL, ca_file: CaFile = None
) -> None:
    """Acknowledge an alarm, through the running agent."""
    by = asyncio.run(_post(url, ca_file, (_name(station), "alarms", alarm, "acknowledge"), {"by": by}))
    say(f"{by} acknowledged alarm {alarm}.")


@app.command()
def shelve(
    station: Named,
    alarm: AlarmId,
    by: By = None,
    hours: Annotated[float, opt.finite("0 takes it off the shelf.", min=0)] = 8.0,
    url: Url = DEFAULT_URL,
    ca_file: CaFile = None,
) -> None:
    """Keep an alarm quiet for some hours, through the running agent."""
    path = (_name(station), "alarms", alarm, "shelve")
    by = asyncio.run(_post(url, ca_file, path, {"by": by, "hours": hours}))
    say(
        f"{by} shelved alarm {alarm} for {hours:g} h." if hours else f"{by} took alarm {alarm} off the shelf."
    )


def _name(station: str) -> str:
    """A dispatcher's computer need not have the station file."""
    is_file = os.path.isfile(station) or station in opt.examples() or station.endswith((".yaml", ".yml"))
    return opt.open_station(Path(station)).name if is_file else station


async def _post(url: str, ca_file: Path | None, path: tuple[str, ...], body: dict[str, Any]) -> str:
    """Gives the name under which the agent has recorded it."""
    import aiohttp
    from yarl import URL

    if not re.fullmatch(r"https?://[^\s@?#/]+(/[^\s@?#]*)?", url):  # Not quoted: it may hold a password.
        raise InputError(
            f"write --url as http://HOST:PORT or https://HOST:PORT; a token goes in {TOKEN_VARIABLE}"
        )
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and body["by"] is None:
        raise InputError(f"say who does this with --by NAME, or put a token in {TOKEN_VARIABLE}")
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} must be one line of ASCII text; copy the token again")
    try:
        tls = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise InputError(f"{ca_file}: cannot read a certificate from it; give a PEM file") from None
    tail = "/".join(quote(part, safe="", errors="replace") for part in path)
    try:
        address = URL(f"{str(URL(url)).rstrip('/')}/api/v1/stations/{tail}", encoded=True)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S)) as session,
            session.post(address, json=body, headers=headers, allow_redirects=False, ssl=tls) as reply,
        ):
            answer = await reply.json() if reply.content_type == "application/json" else None
    except aiohttp.ClientConnectorCertificateError:
        raise InputError(
            f"{url}: its certificate is not trusted; name the right one with --ca-file"
        ) from None
    except (aiohttp.ClientError, TimeoutError, ValueError):
        raise InputError(f"{url}: no agent answers there; start it, or give its address with --url") from None
    if not isinstance(answer, dict):
        raise InputError(f"{url}: this is not an agent's answer (HTTP {reply.status}); check --url")
    if reply.status >= 300:
        hint = f" (the token is read from {TOKEN_VARIABLE})" if reply.status == 401 else ""
        raise InputError(f"{url}: {answer.get('error', f'HTTP {reply.status}')}{hint}")
    return str(answer.get("by"))


@app.command("test")
def send_test(station: opt.StationArg, as_json: opt.Json = False) -> None:
    """Send a test message through every route, and to the MQTT broker."""
    from pumpwarden.dispatch.dispatcher import send_tests

    model = opt.open_station(station)
    if not model.file.notify.audiences:
        raise InputError(f"{station}: nobody is told of alarms; add notify.routes or notify.mqtt")
    errors = asyncio.run(send_tests(model, time.time()))
    if as_json:
        results = [{"channel": name, "sent": error is None, "error": error} for name, error in errors.items()]
        print_json({"station": model.name, "channels": results})
    else:
        rows = [(name, f"failed: {error}" if error else "sent") for name, error in errors.items()]
        print_table(("Channel", "Result"), rows, left=(0, 1))
    if failed := [name for name, error in errors.items() if error]:
        raise InputError(f"{station}: the test message did not go through {', '.join(failed)}")
