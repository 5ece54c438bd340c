"""E-mail, messengers, SMS gateways and webhooks, through Apprise."""

from __future__ import annotations

import asyncio
import logging
import re
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from copy import copy
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from pumpwarden.dispatch.messages import MessageText, message_text
from pumpwarden.dispatch.sender import DeliveryError, Refusal, Send
from pumpwarden.station.notify import Route
from pumpwarden.threads import in_own_thread

if TYPE_CHECKING:
    from apprise import Apprise

LONGEST_SEND_S = 120.0
# These log URLs, and with them tokens and passwords.
_INDISCREET = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp")
# These statuses are about the service or the account, and not about one message.
_BUSY = (401, 403, 408, 429, *range(500, 600))
MOST_REMEMBERED = 1000
# Apprise says this of an address in cc or bcc, when the others have the mail.
_COPY_REFUSED = "SMTP recipient "
_LOADING = threading.Lock()


class Service:
    def __init__(self, route: Route) -> None:
        self._secret, self._place = route.url, route.url.env or str(route.url.file)
        self._loaded: tuple[str, Apprise] | None = None
        self._reached: dict[str, set[str]] = {}  # The recipients that have a message which others refused.

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Send]:
        """Nothing is sent yet, but a URL that cannot work is found before the first alarm needs it."""
        await _in_time(self.check)
        yield self._send

    def check(self) -> None:
        """This blocks: for about a second the first time, while Apprise loads."""
        with _LOADING:
            _check(self._secret.reveal().strip(), self._place)

    async def _send(self, payload: Mapping[str, Any]) -> None:
        await _in_time(partial(self._notify, payload["id"], message_text(payload)))

    def _apprise(self) -> Apprise:
        """The secret is read each time, so that a new token in its file takes effect at once."""
        url = self._secret.reveal().strip()
        if self._loaded is None or self._loaded[0] != url:
            with _LOADING:
                self._loaded = url, _load(url, self._place)
        return self._loaded[1]

    def _notify(self, message_id: str, text: MessageText) -> None:
        """One recipient at a time, so that none gets a message again because another refuses it."""
        apprise, errors = self._apprise(), []
        everyone, reached = getattr(apprise[0], "targets", None), self._reached.pop(message_id, set())
        for recipient in everyone if isinstance(everyone, list) and len(everyone) > 1 else [None]:
            if repr(recipient) in reached:
                continue
            service = copy(apprise[0]) if recipient else apprise[0]
            vars(service).update({"targets": [recipient]} if recipient else {})
            # Told that the body is plain text, Apprise escapes it for services that take HTML or Markdown.
            result = type(apprise)(service, asset=apprise.asset).notify(
                text.body, text.title, text.tone, body_format="text"
            )
            said = " ".join(entry.message for entry in result.logs())
            if result or _COPY_REFUSED in said:
                reached.add(repr(recipient))
            else:
                errors.append(_failure(said))
        if errors and reached:
            self._reached = dict([*self._reached.items(), (message_id, reached)][-MOST_REMEMBERED:])
            raise Refusal(f"{len(errors)} of its recipients cannot be reached: {errors[0]}", partly=True)
        if errors:
            raise errors[0]


@lru_cache(maxsize=64)  # A fleet's stations name the same few routes.
def _check(url: str, place: str) -> None:
    _load(url, place)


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


def _failure(said: str) -> DeliveryError:
    """Apprise's own words may quote the URL, so only their gist is passed on."""
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return Refusal(f"the service answered with HTTP status {status[1]}", busy=int(status[1]) in _BUSY)
    if re.search(r"connection error", said, re.IGNORECASE):
        return DeliveryError("the service cannot be reached, or refused the log-in")
    return Refusal("the service did not take the message")


async def _in_time(work: Callable[[], object]) -> None:
    try:
        async with asyncio.timeout(LONGEST_SEND_S):
            await in_own_thread("notify", work)
    except TimeoutError:
        raise DeliveryError(f"the service did not answer in {LONGEST_SEND_S:g} s") from None
