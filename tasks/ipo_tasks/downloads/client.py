"""Asks a service for one reply, and asks again when the fault may pass."""

import os
import ssl
import time
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime
from functools import cache, partial
from importlib import metadata
from typing import NamedTuple
from urllib.parse import urlsplit

import httpx

from ipo_core.errors import IpoError
from ipo_tasks.addresses import without_password
from ipo_tasks.text import one_line

WAITS = (2, 8, 30)
"""Seconds before each further try."""
_LONGEST_WAIT = 120
_MOST_BYTES = 200_000_000
_PASSING = (408, 425, 429, 500, 502, 503, 504)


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
        raise ConnectionError(str(error) or type(error).__name__) from None


def _asked_wait(reply: Reply) -> float:
    """Retry-After is seconds or a date."""
    given = (reply.headers.get("retry-after") or "0").strip()
    try:
        return int(given) if given.isdecimal() else parsedate_to_datetime(given).timestamp() - time.time()
    except ValueError:
        return 0


def get(url: str, say: Callable[[str], None], send: Callable[[], Reply] | None = None) -> bytes:
    """`send` replaces the plain request. It raises ConnectionError when no reply comes."""
    host, send = urlsplit(mirrored(url, shown=True)).netloc, send or partial(_send, url)
    for wait in (*WAITS, None):
        try:
            reply = send()
        except ConnectionError as error:
            problem, asked = f"cannot be reached ({one_line(str(error), 120)})", 0.0
        else:
            if reply.status == 200:
                return reply.content
            problem, asked = f"answered with status {reply.status}", _asked_wait(reply)
            if reply.status not in _PASSING:
                remedy = "Check the request's names" if reply.status in (400, 404) else "Try it in a browser"
                error_type = NoDataError if reply.status == 404 else DownloadError
                raise error_type(f"{host} {problem} to {url}. {remedy}.")
        if wait is None or asked > _LONGEST_WAIT:
            break
        say(f"{host} {problem}. Trying again in {max(wait, asked):.0f} s.")
        time.sleep(max(wait, asked))
    later = f"in {asked / 60:.0f} minutes, as it asks" if asked > _LONGEST_WAIT else "later"
    raise DownloadError(f"{host} {problem} for {url}. Try again {later}.")
