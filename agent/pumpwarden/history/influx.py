"""Writing to InfluxDB: the line protocol, and what each answer of the server means."""

from __future__ import annotations

import base64
import gzip
import logging
import re
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pumpwarden.errors import InputError
from pumpwarden.history.points import Point, Value
from pumpwarden.station.outputs import InfluxSettings

# Only these words blame the points. InfluxDB 3 also answers 400 when its disk is full, or its log is shut down.
_BAD_POINTS = re.compile(
    r"partial write|unable to parse '|type conflict|parsing (for line protocol )?failed|failed to parse line protocol"
    r"|error parsing line|column type mismatch|invalid column type|schema conflict"
)
_EXPIRED = re.compile(r"(beyond|outside( of)?( the)?) retention")
# The text before it may quote a point, so the last count is the server's own.
_DROPPED = re.compile(r".*\bdropped=(\d+)")
_REMEDIES = {
    401: "check the user and password, or the token",
    403: "give this user or token the right to write",
    404: "check that the database or bucket exists; InfluxDB 1.x takes `database`, not `bucket`",
}


class WriteError(Exception):
    """The points may or may not have arrived, and must be sent again. The text holds no secret."""

    def __init__(self, text: str, status: int = 0, retry_after_s: float = 0.0) -> None:
        super().__init__(text)
        self.status = status  # of HTTP; 0 if there was no answer
        self.retry_after_s = retry_after_s


class Refused(WriteError):
    """The server blames some of the points: `dropped` of them, if it says how many."""

    def __init__(self, text: str, status: int, dropped: int | None, expired: bool) -> None:
        super().__init__(text, status)
        self.dropped, self.expired = dropped, expired


@lru_cache(maxsize=4096)
def _name(text: str, special: str = ",= ") -> str:
    # The protocol cannot carry a line break in a name or tag, nor a backslash before a separator.
    text = re.sub(r"\\+(?=[,= ]|\Z)", lambda run: "＼" * len(run[0]), text)
    text = text.replace("\n", r"\n").replace("\r", r"\r").replace("\t", r"\t")
    return re.sub(f"[{special}]", r"\\\g<0>", text)


def _value(value: Value | None) -> str:
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return repr(value)  # a float, or True or False


def line(point: Point) -> str:
    """A point as the store returns it, in the line protocol with milliseconds."""
    tags = "".join([f",{_name(key)}={_name(value)}" for key, value in point.tags.items()])
    fields = ",".join([f"{_name(key)}={_value(value)}" for key, value in point.fields.items()])
    return f"{_name(point.measurement, ', ')}{tags} {fields} {round(point.time * 1000)}\n"


def _not_the_clients(record: logging.LogRecord) -> bool:
    """The client copies error answers to the root logger, and a proxy's answer may quote the token."""
    return "influxdb_client" not in record.pathname


class InfluxWriter:
    """Blocking writes through influxdb-client, with none of its batching or retries."""

    def __init__(self, settings: InfluxSettings) -> None:
        self._settings = settings
        self._client: Any = None
        self._close_client: Callable[[], object] = lambda: None
        self._secrets: list[str] = []

    def write(self, points: Sequence[Point]) -> None:
        settings = self._settings
        body = gzip.compress("".join(map(line, points)).encode(), compresslevel=3)
        if settings.database is None:
            # InfluxDB 3 has no organisations, and ignores this one.
            path, query = "/api/v2/write", {"bucket": settings.bucket, "org": settings.org or "-"}
        else:
            path, query = "/write", {"db": settings.database, "rp": settings.retention_policy}
        query["precision"] = "ms"
        try:
            self._post(path, query, body)
        except WriteError as error:
            if settings.database is None or error.status != 404 or "database not found" not in str(error):
                raise
            with suppress(WriteError):  # if this is not permitted, the next write says what is missing
                self._post("/query", {"q": _create_database(settings.database, settings.retention_policy)})
            self._post(path, query, body)

    def close(self) -> None:
        self._close_client()
        self._client = None

    def _connect(self) -> Any:
        from influxdb_client import InfluxDBClient

        logging.getLogger().addFilter(_not_the_clients)
        settings = self._settings
        secret = settings.token or settings.password
        try:
            revealed = secret.reveal().strip() if secret else ""
        except InputError as error:
            raise WriteError(str(error)) from None
        if settings.token and not (revealed.isascii() and revealed.isprintable()):
            raise WriteError("the InfluxDB token must be one line of ASCII text")
        if settings.ca_file and not settings.ca_file.is_file():
            raise WriteError(f"{settings.ca_file}: the ca_file for InfluxDB does not exist")
        credential = f"{settings.username}:{revealed}" if settings.username else revealed
        self._secrets = [base64.b64encode(credential.encode()).decode(), revealed] if revealed else []
        return InfluxDBClient(
            settings.url,
            token=credential,
            auth_basic=settings.username is not None,
            timeout=settings.timeout_s * 1000,
            ssl_ca_cert=str(settings.ca_file) if settings.ca_file else None,
        )

    def _post(self, path: str, query: dict[str, str | None], body: bytes = b"") -> None:
        from influxdb_client.rest import ApiException
        from urllib3.exceptions import HTTPError

        if self._client is None:
            self._client = self._connect()
            # Left to itself, the client closes too late as Python exits, and prints a traceback.
            self._close_client = weakref.finalize(self, self._client.close)
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        if body:
            headers["Content-Encoding"] = "gzip"
        try:
            # The client's write API neither reaches 1.x's /write nor tells the status of a success.
            _, status, _ = self._client.api_client.call_api(
                path,
                "POST",
                query_params=[item for item in query.items() if item[1] is not None],
                header_params=headers,
                body=body,
            )
        except ApiException as answer:
            error = self._explain(answer.status or 0, str(answer.body or answer.reason), answer.retry_after)
        except (HTTPError, OSError, ValueError) as failure:
            # urllib3 begins its texts with the connection's address in memory, which differs each time.
            cause = failure.__cause__ if isinstance(failure.__cause__, OSError) else failure
            error = self._explain(0, str(cause))
        else:
            if status == 204 or not body:
                return
            # A log-in page or a wrong server answers 200 to anything.
            error = self._explain(status, "this is not how InfluxDB accepts a write; check the URL")
        if not isinstance(error, Refused) and error.status != 413:
            self.close()  # the next attempt reads the secret again, which may have been replaced
        raise error

    def _explain(self, status: int, answer: str, retry_after: str | None = None) -> WriteError:
        for secret in self._secrets:
            answer = answer.replace(secret, "***")
        answer = " ".join(answer.split())
        shown = f"{answer[:240]} … {answer[-50:]}" if len(answer) > 300 else answer
        outcome = f"answered {status}" if status else "cannot be reached"
        text = f"InfluxDB at {self._settings.url} {outcome}: {shown}"
        expired = status in (400, 403, 422) and bool(_EXPIRED.search(answer))
        if expired or (status in (400, 422) and _BAD_POINTS.search(answer)):
            dropped = _DROPPED.match(answer)
            return Refused(text, status, int(dropped[1]) if dropped else None, expired)
        remedy = f"; {_REMEDIES[status]}" if status in _REMEDIES else ""
        wait_s = float(retry_after) if retry_after and retry_after.isdecimal() else 0.0
        return WriteError(text + remedy, status, wait_s)


def _create_database(database: str, retention_policy: str | None) -> str:
    # A name is quoted in InfluxQL as a string is in the line protocol.
    policy = f" WITH NAME {_value(retention_policy)}" if retention_policy else ""
    return f"CREATE DATABASE {_value(database)}{policy}"
