"""What every request passes: the Host and cross-site checks, and errors turned into JSON."""

from __future__ import annotations

import logging

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from pumpwarden.errors import InputError, Unavailable
from pumpwarden.history.store import StoreError
from pumpwarden.web.access import Access, is_loopback, plain_host
from pumpwarden.web.replies import Refusal, reply

log = logging.getLogger(__name__)

# Plotly adds an empty style element and fills it through the CSS object model. This allows an empty one.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Server": "pumpwarden",
}


def _check_host(request: web.Request, access: Access) -> None:
    """A foreign page can point its own name at this address, but cannot hide that name."""
    host, socket = plain_host(request.headers.get("Host", "")), request.get_extra_info("sockname")
    if host is None or not (is_loopback(host) or host in access.names or (socket and host == socket[0])):
        raise Refusal(421, "the agent does not answer to this host name; add it with --allowed-host")


def _check_origin(request: web.Request) -> None:
    """Browsers say where a request comes from, and send JSON to another site only if that site agrees."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    own = site == "same-origin" if site else origin is None or origin.partition("://")[2] == request.host
    if not own:
        raise Refusal(403, "a request from another site's page is refused; use the agent's own page")
    if request.content_type != "application/json":
        raise Refusal(415, "send the body with Content-Type: application/json")


def gate(access: Access) -> Middleware:
    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse
        try:
            if request.path != "/healthz":  # Health checks may use any host name.
                _check_host(request, access)
            if request.method == "POST":
                _check_origin(request)
            response = await handler(request)
        except Refusal as error:
            response = reply({"error": str(error)}, error.status, error.headers)
        except StoreError as error:
            response = reply({"error": str(error)}, 503)
        except Unavailable as error:
            response = reply({"error": str(error)}, 503, {"Retry-After": "1"})
        except InputError as error:
            response = reply({"error": str(error)}, 400)
        except web.HTTPException as error:
            allow = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            response = reply({"error": f"{error.reason.lower()}; see docs/api.md"}, error.status, allow)
        except Exception:
            log.exception("a request failed")
            response = reply({"error": "the agent could not answer; its log has the cause"}, 500)
        for name, value in (HEADERS | {"Cache-Control": "no-store"}).items():
            response.headers.setdefault(name, value)
        return response

    return middleware
