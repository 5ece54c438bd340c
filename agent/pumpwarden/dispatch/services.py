"""E-mail, messengers, SMS gateways and webhooks, through Apprise."""

from __future__ import annotations

import asyncio
import logging
import re
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from contextlib import asynccontextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from pumpwarden.dispatch.messages import MessageText, message_text
from pumpwarden.dispatch.sender import DeliveryError, Send
from pumpwarden.station.notify import Route

if TYPE_CHECKING:
    from apprise import Apprise

LONGEST_SEND_S = 120.0
# These log URLs, and with them tokens and passwords.
_INDISCREET = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp")
_LOADING = threading.Lock()


class Service:
    def __init__(self, route: Route) -> None:
        self._secret = route.url
        self._loaded: tuple[str, Apprise] | None = None

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Send]:
        """Nothing is sent yet, but a URL that cannot work is found before the first alarm needs it."""
        await _in_own_thread(self._apprise)
        yield self._send

    async def _send(self, payload: Mapping[str, Any]) -> None:
        await _in_own_thread(partial(self._notify, message_text(payload)))

    def _apprise(self) -> Apprise:
        """The secret is read each time, so that a new token in its file takes effect at once."""
        url = self._secret.reveal().strip()
        if self._loaded is None or self._loaded[0] != url:
            with _LOADING:
                self._loaded = url, _load(url, self._secret.env or str(self._secret.file))
        return self._loaded[1]

    def _notify(self, text: MessageText) -> None:
        # Told that the body is plain text, Apprise escapes it for services that take HTML or Markdown.
        result = self._apprise().notify(text.body, text.title, text.tone, body_format="text")
        if not result:
            raise DeliveryError(_cause(" ".join(entry.message for entry in result.logs())))


def _load(url: str, place: str) -> Apprise:
    for name in _INDISCREET:
        logger = logging.getLogger(name)
        logger.propagate, logger.handlers = False, logger.handlers or [logging.NullHandler()]
    from apprise import Apprise, AppriseAsset

    # With a time limit of its own, Apprise would use a pool of threads that all routes share.
    asset = AppriseAsset(async_mode=False, service_timeout=0, interpret_emojis=False)
    asset.app_id, asset.app_desc = "Pumpwarden", "Pumpwarden"
    asset.image_url_mask = asset.image_url_logo = ""
    apprise = Apprise(asset=asset)
    if not apprise.add(url):
        raise DeliveryError(f"{place} holds no URL that Apprise accepts; compare it with Apprise's manual")
    if len(apprise) > 1:  # One that failed would have the others sent again and again.
        raise DeliveryError(f"{place} holds several URLs; give each its own route")
    apprise[0].optional = False  # With ?optional=yes in the URL, a failure would pass for a delivery.
    return apprise


def _cause(said: str) -> str:
    """Apprise's own words may quote the URL, so only their gist is passed on."""
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return f"the service answered with HTTP status {status[1]}"
    if re.search(r"connection error", said, re.IGNORECASE):
        return "the service cannot be reached, or refused the log-in or the message"
    return "the service did not take the message"


async def _in_own_thread(work: Callable[[], object]) -> None:
    """In asyncio's pool, a silent service would hold up the store's commits, and the program's exit."""
    future: Future[object] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="notify", daemon=True).start()
    try:
        async with asyncio.timeout(LONGEST_SEND_S):
            await asyncio.wrap_future(future)
    except TimeoutError:
        raise DeliveryError(f"the service did not answer in {LONGEST_SEND_S:g} s") from None
