"""The `browse` and `certificate` commands. Neither writes to a server."""

from __future__ import annotations

import asyncio
import json
import os
import re
import socket
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.files import writing
from pumpwarden.cli.output import print_json, say, warn
from pumpwarden.errors import InputError, suggest

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from pumpwarden.field.opcua.tree import Entry
    from pumpwarden.station.opcua import OpcUaKeys


def browse(
    server: Annotated[
        str,
        typer.Argument(
            metavar="URL|STATION",
            help="opc.tcp://HOST:PORT, or a station file for a server that needs security or a log-in.",
        ),
    ],
    device: Annotated[str | None, typer.Option(help="Which device of the station file.")] = None,
    under: Annotated[str | None, typer.Option(metavar="NODE", help="List only what is below it.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most nodes to list.")] = 1000,
    as_json: opt.Json = False,
) -> None:
    """List an OPC UA server's nodes, as the station file names them. It never writes."""
    from pumpwarden.field.opcua.causes import ServerDown, ServerRefuses
    from pumpwarden.field.opcua.tree import list_nodes
    from pumpwarden.station.opcua import parse_node

    by_url = "://" in server
    if by_url and device is not None:
        raise InputError("--device chooses from a station file; give the file in place of the URL")
    keys = _open_server(server) if by_url else _device(Path(server), device)
    try:
        top = None if under is None else parse_node(under)
    except ValueError as error:
        raise InputError(f"--under: {error}") from None
    try:
        entries, complete = asyncio.run(list_nodes(keys, top, limit))
    except ServerDown as error:
        secured = by_url and top is None and isinstance(error, ServerRefuses)
        hint = ". A URL alone means no security and no log-in: give a station file" if secured else ""
        raise InputError(_plain(f"{keys.url}: {error}{hint}")) from None
    if as_json:
        print_json({"url": keys.url, "complete": complete, "nodes": [entry._asdict() for entry in entries]})
        return
    # Plain lines, since a table would fold the names that are to be copied.
    quoted = [_quoted(entry.node) for entry in entries]
    width = min(max(map(len, quoted), default=0), 70)
    say(*(f"node: {node:{width}}  # {_about(entry)}" for node, entry in zip(quoted, entries, strict=True)))
    if not complete:
        warn([f"stopped at {limit} nodes; choose a branch with --under, or raise --limit"])
    elif not entries:
        warn(["the server shows this user no nodes here"])


def _open_server(url: str) -> OpcUaKeys:
    from pumpwarden.station.opcua import OpcUaKeys, check_url

    try:
        return OpcUaKeys(url=check_url(url), security="none")
    except ValueError as error:
        raise InputError(f"the server's URL: {error}") from None


def _device(path: Path, name: str | None) -> OpcUaKeys:
    servers = {
        key: spec for key, spec in opt.open_station(path).file.devices.items() if spec.protocol == "opcua"
    }
    if not servers:
        raise InputError(f"{path}: no device has protocol opcua; add one, or give a URL")
    if name is None and len(servers) > 1:
        raise InputError(f"{path}: it has several OPC UA devices; choose with --device: {', '.join(servers)}")
    if name is not None and name not in servers:
        raise InputError(f"{path}: {name!r} is no OPC UA device ({suggest(name, servers)})")
    return servers[name or next(iter(servers))]


def _plain(text: str) -> str:
    """A server's text must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "�" for letter in text)


def _quoted(text: str) -> str:
    """For YAML. Single quotes keep names such as "DB1"."Flow" readable."""
    return "'" + text.replace("'", "''") + "'" if text.isprintable() else json.dumps(text)


def _about(entry: Entry) -> str:
    if entry.type is None:
        return _plain(f"{entry.path}/")
    value = f"{entry.value:.7g}" if isinstance(entry.value, float) else repr(entry.value)[:40]
    facts = [entry.type if entry.value is None else f"{entry.type} {value}"]
    facts += [str(entry.status)] * (entry.status != "Good") + ["writable"] * entry.writable
    return _plain(f"{entry.path}: {', '.join(facts)}")


def certificate(
    folder: Annotated[Path, typer.Option(help="Where the files go.")] = Path("pki"),
    name: Annotated[
        str | None, typer.Option(help="Their name without its ending: agent, or with --server, server.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long a new one is valid.")] = 3650,
    uri: Annotated[str | None, typer.Option(help="Its application URI: urn:HOST:pumpwarden.")] = None,
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="Make nothing; show this server's certificate.")
    ] = None,
    trust: Annotated[
        str | None,
        typer.Option(metavar="FINGERPRINT", help="Save the server's certificate if it has this fingerprint."),
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Make the agent's OPC UA certificate and key, or show a server's certificate so that you can trust it."""
    if name is not None and not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"--name {name!r} is no plain file name; give the folder with --folder")
    if server is not None:
        facts = _fetch(server, trust, folder / f"{name or 'server'}.der")
        advice = (
            "Name that file as the device's server_certificate."
            if trust
            else "Nothing was saved. Read the fingerprint on the server itself, and give it with --trust."
        )
    elif trust is not None:
        raise InputError("--trust needs --server URL")
    else:
        facts = _make(folder, name or "agent", uri, days)
        advice = "Name both files in the device's keys, and add the certificate to the server's trusted ones."
    if as_json:
        print_json(facts)
        return
    for key, value in facts.items():
        say(_plain(f"{key + ':':20}{'; '.join(value) if isinstance(value, list) else value or '–'}"))
    say(advice)


def _facts(found: Certificate) -> dict[str, Any]:
    from pumpwarden.field.opcua.certificates import application_uri, fingerprint, thumbprint

    return {
        "subject": found.subject.rfc4514_string(),
        "application_uri": application_uri(found),
        "valid_from": found.not_valid_before_utc.isoformat(),
        "valid_until": found.not_valid_after_utc.isoformat(),
        "sha256": fingerprint(found),
        "sha1": thumbprint(found),
    }


def _make(folder: Path, name: str, uri: str | None, days: int) -> dict[str, Any]:
    from pumpwarden.field.opcua.certificates import der, make_identity

    if uri is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+", uri):
        raise InputError(f"--uri {uri!r} is no URI; write it like urn:waterworks:pumpwarden")
    host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())
    identity = make_identity(uri or f"urn:{host}:pumpwarden", host, days)
    public, private = folder / f"{name}.der", folder / f"{name}.key"
    _create(private, identity.key_pem, 0o600)
    try:
        _create(public, der(identity.certificate), 0o644)
    except InputError:
        private.unlink()
        raise
    return _facts(identity.certificate) | {"certificate": str(public), "private_key": str(private)}


def _fetch(url: str, trust: str | None, path: Path) -> dict[str, Any]:
    from pumpwarden.field.opcua.causes import ServerDown, explained
    from pumpwarden.field.opcua.certificates import der
    from pumpwarden.field.opcua.security import certificate_of, offers
    from pumpwarden.field.opcua.session import discover

    keys = _open_server(url)
    try:
        endpoints = asyncio.run(discover(keys.url, keys.connect_timeout_s))
        with explained():
            best_first = sorted(endpoints, key=lambda endpoint: -endpoint.SecurityMode)
            if (found := next(filter(None, map(certificate_of, best_first)), None)) is None:
                raise ServerDown("the server shows no certificate; switch its security on")
            facts = _facts(found) | {"security": offers(endpoints)}
    except ServerDown as error:
        raise InputError(f"{keys.url}: {error}") from None
    if trust is None:
        return facts
    if re.sub(r"[\s:-]", "", trust).upper() not in (facts["sha256"], facts["sha1"]):
        raise InputError(
            f"{keys.url}: its certificate has another fingerprint (SHA-256 {facts['sha256']}), so nothing was "
            "saved; check the address, and give the whole SHA-256 or SHA-1"
        )
    _create(path, der(found), 0o644)
    return facts | {"server_certificate": str(path)}


def _create(path: Path, content: bytes, mode: int) -> None:
    """The file has its mode from its first moment."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; move it away or choose another --name")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(content)
