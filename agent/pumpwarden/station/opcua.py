"""The keys of a device that is an OPC UA server, and how a node is named."""

from __future__ import annotations

import base64
import re
from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit
from uuid import UUID

from pydantic import AfterValidator, Field

from pumpwarden.station.base import FaultAt, FilePath, Number, Secret, Section

USUAL_PORT = 4840
Security = Literal["none", "sign", "sign_and_encrypt"]
SecurityPolicy = Literal["Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256"]

_CHANNEL_KEYS = {
    "certificate": "make it with `pumpwarden certificate`",
    "private_key": "make it with `pumpwarden certificate`",
    "server_certificate": "fetch it with `pumpwarden certificate --server URL`",
}


def check_url(url: str) -> str:
    """Adds the usual port. No message repeats the text, which may hold a password."""
    if "@" in url:
        raise ValueError("a user or password may not stand in the URL; use the keys username and password")
    try:
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0 or not url.isprintable():
            raise ValueError
        parts.hostname.encode("idna")
    except ValueError:
        raise ValueError("this is no OPC UA address; write it like opc.tcp://127.0.0.1:4840") from None
    return (
        parts._replace(netloc=f"{parts.netloc.rstrip(':')}:{USUAL_PORT}").geturl() if not parts.port else url
    )


class OpcUaKeys(Section):
    url: Annotated[str, AfterValidator(check_url)] = Field("", description="opc.tcp://HOST:PORT")
    security: Security | None = Field(None, description="Always stated, and never weakened")
    security_policy: SecurityPolicy | None = Field(None, description="By default the best on offer")
    certificate: FilePath | None = Field(None, description="The agent's own, DER or PEM")
    private_key: FilePath | None = None
    server_certificate: FilePath | None = Field(None, description="The only one that is trusted")
    username: Annotated[str, Field(min_length=1)] | None = None
    password: Secret | None = None
    allow_clear_password: bool = Field(False, description="Lets the password travel unprotected")
    user_certificate: FilePath | None = Field(None, description="To log in by certificate")
    user_private_key: FilePath | None = None
    connect_timeout_s: Annotated[Number, Field(ge=0.1, le=120)] = Field(
        5.0, description="For each step of setting up a session"
    )
    session_timeout_s: Annotated[Number, Field(ge=1, le=3600)] = Field(
        10.0, description="How long the server keeps a session that has lost its connection"
    )
    publish_interval_s: Annotated[Number, Field(ge=0.01, le=60)] = 0.25

    def check_opcua(self) -> None:
        if not self.url:
            raise FaultAt((), "url is missing; add it, such as opc.tcp://127.0.0.1:4840")
        if self.security is None:
            raise FaultAt((), "security is missing; write sign_and_encrypt, sign or none")
        if self.security == "none":
            for key in (*_CHANNEL_KEYS, "security_policy", "user_certificate"):
                if getattr(self, key) is not None:
                    raise FaultAt((key,), "security none does not use it; remove it, or use sign_and_encrypt")
        else:
            for key, remedy in _CHANNEL_KEYS.items():
                if getattr(self, key) is None:
                    raise FaultAt(("security",), f"{self.security} needs {key}; {remedy}")
        self._check_login()

    def _check_login(self) -> None:
        for pair in (("username", "password"), ("user_certificate", "user_private_key")):
            for given, other in (pair, pair[::-1]):
                if getattr(self, given) is not None and getattr(self, other) is None:
                    raise FaultAt((given,), f"it needs {other} too; add it")
        if self.username and self.user_certificate:
            raise FaultAt(("user_certificate",), "log in by username or by certificate; remove one")
        # Even a password that is encrypted would be so for whoever answers, since no server is verified.
        if self.password and self.security == "none" and not self.allow_clear_password:
            raise FaultAt(
                ("password",),
                "security none does not protect it; use sign_and_encrypt, or add allow_clear_password: true",
            )


class NodeName(NamedTuple):
    """A node by its namespace's URI, which lasts, and not by the namespace's index, which does not.

    As in the standard's text form, `%` and `;` in the URI are written `%25` and `%3B`.
    """

    namespace: str
    identifier: int | str | UUID | bytes

    def __str__(self) -> str:
        match self.identifier:
            case int(number):
                identifier = f"i={number}"
            case str(text):
                identifier = f"s={text}"
            case bytes(opaque):
                identifier = f"b={base64.b64encode(opaque).decode()}"
            case guid:
                identifier = f"g={guid}"
        return f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};{identifier}"


def parse_node(node: str) -> NodeName:
    if node.startswith("ns="):
        raise ValueError(
            "a namespace's index can change when the server restarts; "
            "write nsu=URI;s=Name, as `pumpwarden browse` lists it"
        )
    match = re.fullmatch(r"nsu=([^;]+);([isgb])=(.+)", node, re.DOTALL)
    if match is None:
        raise ValueError(f"{node[:80]!r} is no node; write nsu=URI;s=Name, as `pumpwarden browse` lists it")
    uri, kind, text = match.groups()
    uri = re.sub("%3[Bb]", ";", uri).replace("%25", "%")
    try:
        if kind == "i" and not (text.isdecimal() and int(text) < 2**32):
            raise ValueError
        if kind == "b":
            return NodeName(uri, base64.b64decode(text, validate=True))
        return NodeName(uri, int(text) if kind == "i" else UUID(text) if kind == "g" else text)
    except ValueError:
        form = {"i": "a whole number below 2³²", "g": "a GUID", "b": "base64"}[kind]
        raise ValueError(f"{kind}= takes {form}, not {text[:80]!r}; a name follows s=") from None


def check_node(node: str) -> str:
    """Gives one spelling for each node, so that two signals on one node are seen to be."""
    return str(parse_node(node))


def member_path(member: str) -> list[str | int]:
    """`Pumps[0].Speed` is the field Pumps, its first element, and that one's field Speed."""
    steps = re.findall(r'"([^"]+)"|([^.\[\]",]+)', member)
    return [
        quoted or (int(plain) if re.fullmatch(r"\s*[0-9]{1,9}\s*", plain) else plain.strip())
        for quoted, plain in steps
    ]


def check_member(member: str) -> str:
    if not member_path(member):
        raise ValueError("write an index from 0, a field's name, or both, such as Pumps[0].Speed")
    return member
