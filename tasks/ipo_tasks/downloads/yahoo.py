"""Yahoo's total returns. yfinance does the asking, and the table is read from the reply that is kept."""

import datetime as dt
import json
import logging
from functools import partial
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from ipo_core.errors import InputError
from ipo_core.importer.building.income import LEAST_YIELD, LONGEST_WITHOUT_INCOME
from ipo_core.market.currencies import currency_unit
from ipo_tasks.downloads import dividends
from ipo_tasks.downloads.client import NO_REPLY, Reply, mirrored
from ipo_tasks.downloads.providers import Download
from ipo_tasks.store.home import folder

_CHART = "/v8/finance/chart/"
_FUNDS = ("ETF", "MUTUALFUND")
_PRICED_IN_HUNDREDTHS = ("GBP", "ZAR", "ILS")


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
    return Reply(NO_REPLY, {}, problem.encode())


def read_chart(ticker: str, now: dt.datetime, file: Path) -> pd.DataFrame:
    """Total-return levels by the exchange's own dates, without today's unfinished price.

    `attrs` has `today`, the `currency` of the quotes, `is_share`, the `treatment`, and a `doubt` that the
    levels hold all income, or an empty text.
    """
    chart = json.loads(file.read_bytes())["chart"]
    if chart.get("error"):
        raise ValueError(chart["error"]["description"])
    (result,) = chart["result"]
    meta, indicators = result["meta"], result["indicators"]
    zone, kind = meta["exchangeTimezoneName"], "INDEX" if ticker[0] == "^" else meta["instrumentType"]
    quotes = pd.DataFrame(
        {"close": indicators["quote"][0]["close"], "adjusted": indicators["adjclose"][0]["adjclose"]},
        _days(result["timestamp"], zone),
        dtype=float,
    ).dropna()
    today = pd.Timestamp(now).tz_convert(zone).tz_localize(None).normalize()
    quotes = quotes[(quotes.index < today) & ~quotes.index.duplicated()]
    levels, treatment, doubt = _total_return(quotes, result)
    if kind in _FUNDS:
        doubt = doubt or _missing_income(levels / quotes["close"])
    elif kind not in ("EQUITY", "CRYPTOCURRENCY"):
        doubt = f"Yahoo calls it {kind.lower()}, which is a price without income"
    table = levels.to_frame(ticker)
    table.attrs = {"currency": meta["currency"], "today": today, "is_share": kind == "EQUITY"}
    table.attrs |= {"treatment": treatment, "doubt": doubt}
    return table


def _days(seconds: list[int], zone: str) -> pd.DatetimeIndex:
    times = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone)
    # In some zones a day's price is stamped an hour before its midnight when the clocks change.
    days = (times + pd.to_timedelta((times.hour == 23).astype(int), "h")).tz_localize(None).normalize()
    return days.rename("date")


def _payments(result: dict[str, Any], event: str) -> pd.Series:
    events = list(result.get("events", {}).get(event, {}).values())
    days = _days([each["date"] for each in events], result["meta"]["exchangeTimezoneName"])
    return pd.Series([each["amount"] for each in events], days, float).groupby(level=0).sum()


def _total_return(quotes: pd.DataFrame, result: dict[str, Any]) -> tuple[pd.Series, list[str], str]:
    """The levels, what was done to make them, and any doubt about them."""
    paid, gains = _payments(result, "dividends").align(_payments(result, "capitalGains"), fill_value=0.0)
    closes, currency = quotes["close"], currency_unit(result["meta"]["currency"])[0]
    # Yahoo often counts a fund's capital gain in the dividend of the same day as well.
    ratios = dividends.payout_ratios(closes, paid + gains.where(gains > paid, 0.0))
    ratios = ratios[ratios > 0]
    if ratios.empty:
        return quotes["adjusted"], [], ""
    large = dividends.too_large(closes, ratios)
    small = dividends.too_small(ratios) & (currency in _PRICED_IN_HUNDREDTHS)
    doubt = ""
    if small.any() and dividends.prices_deny(closes, ratios[small]):
        small, doubt = small & False, "its dividends are tiny, and may be in the wrong unit"
    listed = result["events"].get("dividends", {}).values()
    for other in {currency_unit(each.get("currency") or currency)[0] for each in listed} - {currency}:
        doubt = f"its dividends are in {other}, and its prices in {currency}"
    treatment = [f"{len(ratios)} dividends reinvested in the closes"]
    for wrong, words in ((large, "divided"), (small, "multiplied")):
        treatment += [f"{wrong.sum()} of them {words} by 100"] if wrong.any() else []
    return (
        dividends.adjusted(closes, ratios.mask(large, ratios / 100).mask(small, ratios * 100)),
        treatment,
        doubt,
    )


def _missing_income(factor: pd.Series) -> str:
    """From a fund's levels over its closes, which steps up at each dividend."""
    paid = factor.index[factor.pct_change() > LEAST_YIELD / 12]
    for since, until in pairwise([*factor.index[:1], *paid, *factor.index[-1:]]):
        if until - since > LONGEST_WITHOUT_INCOME:
            return f"Yahoo has no dividend for it from {since:%Y-%m} to {until:%Y-%m}"
    return ""


def yahoo(ticker: str, start: dt.date, now: dt.datetime) -> Download:
    if not find_spec("yfinance"):
        raise InputError("Tickers need yfinance. Install ipo with its extra `yahoo`.")
    url = f"https://query2.finance.yahoo.com{_CHART}{ticker}"
    read, send = partial(read_chart, ticker, now), partial(_send, ticker, start)
    return Download("Yahoo", f"yahoo-{quote(ticker, safe='')}", "json", url, read, [ticker], send)
