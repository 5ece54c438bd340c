"""The `users` commands."""

from __future__ import annotations

import sys
from getpass import getpass
from pathlib import Path
from typing import Annotated, Literal

import typer

from pumpwarden.cli import options as opt
from pumpwarden.cli.output import print_json, print_table, say
from pumpwarden.errors import InputError, suggest
from pumpwarden.web import users as file

app = typer.Typer(help="Keep the users of the page and the API. A running agent sees changes at once.")

Role = Literal["viewer", "operator"]
Name = Annotated[str, typer.Argument(metavar="NAME")]
UsersFile = Annotated[
    Path, typer.Option("--users", metavar="FILE", envvar="PUMPWARDEN_USERS", help="The users file.")
]
RoleOption = Annotated[
    Role | None, typer.Option(help="Only an operator may act. A new user is a viewer by default.")
]


def _open(path: Path, name: str, role: Role | None) -> tuple[dict[str, file.User], file.User]:
    users, name = file.read_users(path) if path.exists() else {}, file.check_name(name)
    user = users.get(name, file.User(name, "viewer"))
    return users, user._replace(role=role or user.role)


def _password(from_stdin: bool) -> str:
    """Never an argument: other users of the computer can read those."""
    if from_stdin:
        try:
            return sys.stdin.readline(4 * file.LONGEST_PASSWORD).rstrip("\r\n")
        except UnicodeError:
            raise InputError("the password on standard input is not UTF-8 text") from None
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask for a password; pipe it in with --password-stdin")
    try:
        password, again = getpass("Password: "), getpass("Again: ")
    except EOFError:
        raise typer.Abort from None
    if password != again:
        raise InputError("the two passwords differ; try again")
    return password


@app.command()
def add(
    name: Name,
    path: UsersFile,
    role: RoleOption = None,
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password from standard input.")
    ] = False,
) -> None:
    """Add a person, or set the password and role of one who exists."""
    users, user = _open(path, name, role)
    user = user._replace(password=file.hash_password(_password(password_stdin)))
    file.write_users(path, users | {user.name: user})
    say(f"{user.name} can log in as {user.role}.")


@app.command()
def token(name: Name, path: UsersFile, role: RoleOption = None) -> None:
    """Print a new token for a program. It is shown only once, and replaces that user's old one."""
    users, user = _open(path, name, role)
    secret = file.new_token()
    file.write_users(path, users | {user.name: user._replace(token=file.hash_token(secret))})
    say(secret)


@app.command()
def remove(name: Name, path: UsersFile) -> None:
    """Remove a user, which ends their sessions and their token."""
    users = file.read_users(path)
    if users.pop(file.check_name(name), None) is None:
        raise InputError(f"{path}: there is no user {name!r} ({suggest(name, users)})")
    file.write_users(path, users)
    say(f"{name} is removed.")


@app.command("list")
def show(path: UsersFile, as_json: opt.Json = False) -> None:
    """List the users."""
    users = file.read_users(path).values()
    ways = {user.name: [way for way in ("password", "token") if getattr(user, way)] for user in users}
    if as_json:
        print_json({"users": [{"name": u.name, "role": u.role, "has": ways[u.name]} for u in users]})
    else:
        rows = [(user.name, user.role, ", ".join(ways[user.name])) for user in users]
        print_table(("Name", "Role", "Has"), rows, left=(0, 1, 2))
