"""Yahoo's adjusted closes. yfinance does the asking, and the table is read from the reply that is kept."""

import datetime as dt
import json
import logging
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from ipo_core.errors import InputError
from ipo_tasks.downloads.client import Reply, mirrored
from ipo_tasks.downloads.providers import Download
from ipo_tasks.store.home import folder

_CHART = "/v8/finance/chart/"


def _send(ticker: str, start: dt.date) -> Reply:
    import yfinance
    from curl_cffi.requests import Session

    charts: list[tuple[bool, Reply]] = []

    class Recording(Session):
        def request(self, method: Any, url: str, *more: Any, **keys: Any) -> Any:
            reply = super().request(method, mirrored(url), *more, **keys)
            if _CHART in url or reply.status_code == 429:
                is_history = "period1" in (keys.get("params") or {})
                charts.append((is_history, Reply(reply.status_code, reply.headers, reply.content)))
            return reply

    logging.getLogger("yfinance").setLevel(logging.CRITICAL)
    yfinance.set_tz_cache_location(str(folder("yfinance")))
    problem = "no prices came"
    with Recording(impersonate="chrome") as session:
        try:
            yfinance.Ticker(ticker, session=session).history(start=str(start), timeout=60)
        except Exception as error:
            problem = str(error)
    # yfinance first asks for one day, to learn the time zone. That reply counts only as a refusal.
    for is_history, reply in reversed(charts):
        if is_history or reply.status != 200:
            return reply
    raise ConnectionError(problem)


def read_chart(ticker: str, now: dt.datetime, file: Path) -> pd.DataFrame:
    """By the exchange's own dates, without today's unfinished price. `attrs` has today and the currency."""
    chart = json.loads(file.read_bytes())["chart"]
    if chart.get("error"):
        raise ValueError(chart["error"]["description"])
    (result,) = chart["result"]
    zone = result["meta"]["exchangeTimezoneName"]
    times = pd.to_datetime(result["timestamp"], unit="s", utc=True).tz_convert(zone)
    # In some zones a day's price is stamped an hour before its midnight when the clocks change.
    dates = (times + pd.to_timedelta((times.hour == 23).astype(int), "h")).tz_localize(None).normalize()
    closes = pd.Series(result["indicators"]["adjclose"][0]["adjclose"], dates.rename("date"), float).dropna()
    today = pd.Timestamp(now).tz_convert(zone).tz_localize(None).normalize()
    table = closes[(closes.index < today) & ~closes.index.duplicated()].to_frame(ticker)
    table.attrs = {"currency": result["meta"]["currency"], "today": today}
    return table


def yahoo(ticker: str, start: dt.date, now: dt.datetime) -> Download:
    if not find_spec("yfinance"):
        raise InputError("Tickers need yfinance. Install ipo with its extra `yahoo`.")
    url = f"https://query2.finance.yahoo.com{_CHART}{ticker}"
    read, send = partial(read_chart, ticker, now), partial(_send, ticker, start)
    return Download("Yahoo", f"yahoo-{quote(ticker, safe='')}", "json", url, read, [ticker], send)
