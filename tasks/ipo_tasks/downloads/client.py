"""Asks a service for one reply, and asks again when the fault may pass."""

import os
import ssl
import time
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime
from functools import cache, partial
from importlib import metadata
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import httpx
import tenacity

from ipo_core.errors import IpoError
from ipo_tasks.addresses import without_password
from ipo_tasks.text import one_line

_TRIES = 4
_BACKOFF = tenacity.wait_exponential(2, max=30, exp_base=4)
"""2, 8 and 30 seconds."""
_LONGEST_WAIT = 120
_MOST_BYTES = 200_000_000
NO_REPLY = 0
"""The status of a request that failed on its way. The content then says why."""
_PASSING = (NO_REPLY, 408, 425, 429, 500, 502, 503, 504)


class DownloadError(IpoError):
    """A service did not give what was asked for."""


class NoDataError(DownloadError):
    """The service works, and has no such series."""


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    content: bytes


def mirrored(url: str, *, shown: bool = False) -> str:
    """With IPO_FETCH_MIRROR, `https://HOST/PATH` becomes `MIRROR/HOST/PATH`. `shown` hides its login."""
    mirror = os.environ.get("IPO_FETCH_MIRROR", "")
    mirror = without_password(mirror) if shown else mirror
    return f"{mirror.rstrip('/')}/{url.partition('://')[2]}" if mirror else url


@cache
def _certificates() -> ssl.SSLContext:
    """Loading them takes longer than a small request."""
    return httpx.create_ssl_context()


def _send(url: str) -> Reply:
    agent = {"User-Agent": f"ipo/{metadata.version('ipo')}"}
    try:
        with httpx.stream(
            "GET", mirrored(url), headers=agent, timeout=120, follow_redirects=True, verify=_certificates()
        ) as reply:
            content = bytearray()
            for chunk in reply.iter_bytes():
                content += chunk
                if len(content) > _MOST_BYTES:
                    raise DownloadError(
                        f"The reply to {url} is over {_MOST_BYTES // 10**6} MB. Ask for less."
                    )
            return Reply(reply.status_code, reply.headers, bytes(content))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return Reply(NO_REPLY, {}, (str(error) or type(error).__name__).encode())


def _asked_wait(reply: Reply) -> float:
    """Retry-After is seconds or a date."""
    given = (reply.headers.get("retry-after") or "0").strip()
    try:
        return int(given) if given.isdecimal() else parsedate_to_datetime(given).timestamp() - time.time()
    except ValueError:
        return 0


def get(url: str, say: Callable[[str], None], send: Callable[[], Reply] | None = None) -> bytes:
    """`send` replaces the plain request."""
    host = urlsplit(mirrored(url, shown=True)).netloc

    def problem(reply: Reply) -> str:
        if reply.status == NO_REPLY:
            return f"{host} cannot be reached ({one_line(reply.content.decode(), 120)})"
        return f"{host} answered with status {reply.status}"

    def last(state: Any) -> Reply:
        return state.outcome.result()

    reply = tenacity.Retrying(
        retry=tenacity.retry_if_result(lambda r: r.status in _PASSING and _asked_wait(r) <= _LONGEST_WAIT),
        stop=tenacity.stop_after_attempt(_TRIES),
        wait=lambda state: max(_BACKOFF(state), _asked_wait(last(state))),
        before_sleep=lambda state: say(
            f"{problem(last(state))}. Trying again in {state.upcoming_sleep:.0f} s."
        ),
        sleep=time.sleep,
        retry_error_callback=last,
    )(send or partial(_send, url))
    if reply.status == 200:
        return reply.content
    if reply.status in _PASSING:
        asked = _asked_wait(reply)
        later = f"in {asked / 60:.0f} minutes, as it asks" if asked > _LONGEST_WAIT else "later"
        raise DownloadError(f"{problem(reply)} for {url}. Try again {later}.")
    remedy = "Check the request's names" if reply.status in (400, 404) else "Try it in a browser"
    raise (NoDataError if reply.status == 404 else DownloadError)(f"{problem(reply)} to {url}. {remedy}.")
