"""JSON in and out. Every error is `{"error": "one line"}`."""

from __future__ import annotations

import asyncio
import json
import math
from collections.abc import Mapping
from typing import Any

from aiohttp import web

from pumpwarden.errors import InputError
from pumpwarden.history.series import to_json

LARGEST_BODY_BYTES = 4096
BODY_PATIENCE_S = 10.0


class Refusal(Exception):
    """An error whose status is not the 400 of an InputError."""

    def __init__(self, status: int, message: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


def to_text(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False)
    except (ValueError, TypeError):  # One NaN, or one of numpy's booleans, must not cost the whole reply.
        return to_json(value)


def reply(value: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> web.Response:
    return web.json_response(value, status=status, headers=headers, dumps=to_text)


async def body(request: web.Request, most_bytes: int = LARGEST_BODY_BYTES) -> dict[str, Any]:
    request = request.clone(client_max_size=most_bytes)
    try:
        async with asyncio.timeout(BODY_PATIENCE_S):
            content = json.loads(await request.read() or b"{}")
    except TimeoutError:
        raise Refusal(408, "the body did not arrive in time; send it again") from None
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, f"the body is too large; keep it under {most_bytes} bytes") from None
    except (ValueError, RecursionError, ConnectionError, web.RequestPayloadError):
        content = None
    if not isinstance(content, dict):
        raise InputError('the body must be one JSON object, such as {"by": "Anna"}')
    return content


def number(request: web.Request, name: str, default: float, least: float, most: float) -> float:
    """A parameter of the query."""
    try:
        value = float(request.query.get(name, default))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}")
    return value
