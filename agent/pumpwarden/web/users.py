"""The users file. It holds roles and hashes, never a password or a token."""

from __future__ import annotations

import hashlib
import hmac
import json
import os
import re
import secrets
import tempfile
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pumpwarden.errors import InputError
from pumpwarden.tables.text import read_text

ROLES = ("viewer", "operator")
SHORTEST_PASSWORD = 10
LONGEST_PASSWORD = 200
LONGEST_NAME = 80
# Of the equally strong settings that OWASP lists, this one needs only 16 MB, which suits a small computer.
_SCRYPT = (2**14, 8, 5)
_SCRYPT_PREFIX = "scrypt:{}:{}:{}:".format(*_SCRYPT)
_HASHES = {"password": _SCRYPT_PREFIX + "[0-9a-f]{32}:[0-9a-f]{64}", "token": "sha256:[0-9a-f]{64}"}


class User(NamedTuple):
    """`password` and `token` are hashes."""

    name: str
    role: str
    password: str | None = None
    token: str | None = None


def check_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        raise InputError(f"a name is needed, of up to {LONGEST_NAME} characters on one line")
    return unicodedata.normalize("NFC", name.strip())


def _scrypt(password: str, salt: bytes) -> str:
    cost, block, parallel = _SCRYPT
    data = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(data, salt=salt, n=cost, r=block, p=parallel, dklen=32)
    return f"{_SCRYPT_PREFIX}{salt.hex()}:{key.hex()}"


def hash_password(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    return _scrypt(password, secrets.token_bytes(16))


def password_fits(user: User | None, password: str) -> bool:
    """It takes as long for a name that does not exist, so the time gives no name away."""
    hashed = user.password if user else None
    salt = bytes.fromhex(hashed.split(":")[-2]) if hashed else bytes(16)
    return hmac.compare_digest(_scrypt(password, salt), hashed or "")


def new_token() -> str:
    return "pw_" + secrets.token_urlsafe(32)


def hash_token(token: str) -> str:
    """A token is 256 random bits, so a quick hash guards it as well as a slow one would."""
    return "sha256:" + hashlib.sha256(token.encode(errors="replace")).hexdigest()


def read_users(path: Path) -> dict[str, User]:
    remedy = "keep the file with `pumpwarden users`"
    try:
        content = json.loads(read_text(path, max_bytes=1_000_000, encoding="utf-8"))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("users"), dict):
        raise InputError(f"{path}: this is not a users file; {remedy}")
    users = {}
    for name, entry in content["users"].items():
        if not isinstance(entry, dict) or entry.get("role") not in ROLES:
            raise InputError(f"{path}: {name!r} needs the role viewer or operator; {remedy}")
        for key, pattern in _HASHES.items():
            if entry.get(key) is not None and not re.fullmatch(pattern, str(entry[key])):
                raise InputError(f"{path}: the {key} of {name!r} is not a hash; {remedy}")
        users[name] = User(name, entry["role"], entry.get("password"), entry.get("token"))
    return users


def write_users(path: Path, users: Mapping[str, User]) -> None:
    """A running agent sees the old file or the new one, never half of it. A new file is private."""
    entries = {
        name: {key: value for key, value in user._asdict().items() if value and key != "name"}
        for name, user in users.items()
    }
    target, draft = path.resolve(), None
    try:
        handle, draft = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
        with os.fdopen(handle, "w", encoding="utf-8") as stream:
            stream.write(json.dumps({"users": entries}, indent=2, ensure_ascii=False) + "\n")
            stream.flush()
            if target.exists():  # The agent's account must still be able to read what root has edited.
                old = target.stat()
                os.fchmod(handle, old.st_mode & 0o777)
                with suppress(PermissionError):
                    os.fchown(handle, old.st_uid, old.st_gid)
            os.fsync(handle)
        os.replace(draft, target)
    except OSError as error:
        if draft is not None:
            Path(draft).unlink(missing_ok=True)
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
