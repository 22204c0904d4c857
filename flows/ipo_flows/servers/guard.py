"""Closes a server to other sites and to the machine's other users.

A request needs the server's token. A program sends it in `Authorization`, as a bearer token or as the
password. A browser brings it once, in a link, and keeps it as a cookie, which holds for both UIs.
"""

import hashlib
import hmac
import os
from base64 import b64decode
from contextlib import suppress
from urllib.parse import quote, urlencode, urlsplit

from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ipo_core.errors import InputError
from ipo_flows.environment import given_token
from ipo_tasks.store.home import LOOPBACK, home

_HEALTH_CHECKS = ("/health", "/api/health", "/api/ready")
_COOKIE_SECONDS = 30 * 86400
_LOGIN_PAGE = """<!doctype html>
<title>Log in to ipo</title>
<body style="font: 16px sans-serif; margin: 4em auto; max-width: 32em">
<h1>Log in to ipo</h1>
<p>Open a link that <code>ipo up</code> printed when it last started, or paste the token from that link.
With Docker Compose, the token is <code>IPO_TOKEN</code> in <code>.env</code>.</p>
<form><input name="token" type="password" aria-label="Token" size="40" autofocus>
<button>Log in</button></form>
"""


class Guard:
    """ASGI middleware. IPO_TOKEN is the token, and IPO_SERVER_URLS lists any addresses besides loopback."""

    def __init__(self, app: ASGIApp) -> None:
        if not (token := given_token()):
            raise InputError("IPO_TOKEN is not set. Set it to the secret with which clients are to log in.")
        self._app, self._token = app, token
        urls = [urlsplit(url.strip()) for url in os.environ.get("IPO_SERVER_URLS", "").split(",")]
        self._hosts = {*LOOPBACK, *(url.hostname for url in urls if url.hostname)}
        self._origins = {f"{url.scheme}://{url.netloc}" for url in urls if url.hostname}
        # A cookie goes to every port of its host, so each home names its own.
        self._cookie = f"ipo-{hashlib.sha256(bytes(home())).hexdigest()[:8]}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = None if scope["type"] == "lifespan" else self._answer(HTTPConnection(scope))
        if answer is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await answer(scope, receive, send)

    def _answer(self, request: HTTPConnection) -> Response | None:
        """None lets the request through."""
        host = request.headers.get("host", "")
        if host.lower().partition(":")[0] not in self._hosts:
            return PlainTextResponse("This host name is unknown. Add its address to IPO_SERVER_URLS.", 403)
        if self._is_from_another_site(request, host):
            return PlainTextResponse("Requests from other sites are refused.", 403)
        if self._is_token(request.query_params.get("token", "")):
            return self._log_in(request)
        if self._is_token(request.cookies.get(self._cookie, "")) or self._is_token(_password(request)):
            return None
        if request.scope.get("method") == "GET" and request.scope["path"] in _HEALTH_CHECKS:
            return None
        return HTMLResponse(_LOGIN_PAGE, 401)

    def _is_from_another_site(self, request: HTTPConnection, host: str) -> bool:
        """A page on another port counts, since the browser adds the cookie to its requests too."""
        if "origin" in request.headers:
            return request.headers["origin"] not in {f"http://{host}", f"https://{host}", *self._origins}
        # Scripts, images and frames are fetched without an Origin. A link that the user follows may pass.
        elsewhere = request.headers.get("sec-fetch-site") in ("same-site", "cross-site")
        return elsewhere and request.headers.get("sec-fetch-dest") != "document"

    def _is_token(self, given: str) -> bool:
        return hmac.compare_digest(given.encode(), self._token.encode())

    def _log_in(self, request: HTTPConnection) -> Response:
        """Moves the token from the address into a cookie."""
        query = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        # The server's access log reads the query from here.
        request.scope["query_string"] = query.encode()
        page = "/" + quote(request.scope["path"].lstrip("/"))
        response = RedirectResponse(f"{page}?{query}" if query else page, 303)
        response.set_cookie(self._cookie, self._token, _COOKIE_SECONDS, httponly=True, samesite="lax")
        return response


def _password(request: HTTPConnection) -> str:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return b64decode(credentials).decode().partition(":")[2]
    return credentials
