"""Spot dates and value dates, on the currencies' settlement calendars."""

import datetime as dt
from functools import cache
from typing import Any

import numpy as np

from ipo_core.conventions.tenors import Tenor, month_end

_NEXT_DAY = ("CAD", "PHP", "RUB", "TRY")
"""They settle after one day against the dollar."""
_COUNT_US_HOLIDAYS = ("ARS", "CLP", "MXN")
"""For them, the day between the trade and the spot date must be good in the dollar too."""
_FINANCIAL = {"USD": "XFED", "EUR": "XECB", "MXN": "XMEX"}
_NATIONAL: dict[str, dict[str, Any]] = {
    "GBP": {"subdiv": "ENG"},
    "JPY": {"categories": ("public", "bank")},
    "SEK": {"categories": ("public", "de_facto")},
    "CHF": {"subdiv": "ZH"},
    "CAD": {"subdiv": "ON", "categories": ("public", "government", "optional")},
    "AUD": {"subdiv": "NSW", "categories": ("public", "bank")},
    "NZD": {"subdiv": "WGN"},
    "HKD": {"categories": ("optional",)},  # the general holidays, which banks keep
    "DKK": {},
    "NOK": {},
    "BRL": {},
}
# Banks also close on these days of the year, as (month, day), and so many days after Easter Sunday.
_BANK_DATES = {"CHF": [(1, 2)], "DKK": [(6, 5), (12, 24), (12, 31)], "NOK": [(12, 24)]}
_BANK_DAYS_FROM_EASTER = {"DKK": [40], "BRL": [-48, -47, 60]}
CHECKED = (*_FINANCIAL, *_NATIONAL)
"""Their calendars are those of bank settlement. Other currencies get their country's public holidays."""

_EXCHANGES = {"USD": "XNYS", "CAD": "XTSE"}
"""They trade on some of the banks' holidays, and New York's closes on Good Friday, when banks are open."""
_EUROPE = ("EUR", "GBP", "CHF", "DKK", "NOK", "SEK", "ISK", "CZK", "HUF", "PLN", "RON")
_CYCLES: dict[str, dict[str, int]] = {
    **{currency: {"": 3, "2014-10-06": 2, "2027-10-11": 1} for currency in _EUROPE},
    **{currency: {"": 3, "2017-09-05": 2, "2024-05-27": 1} for currency in ("CAD", "MXN", "ARS")},
    "USD": {"": 3, "2017-09-05": 2, "2024-05-28": 1},
    "AUD": {"": 3, "2016-03-07": 2},
    "NZD": {"": 3, "2016-03-07": 2},
    "SGD": {"": 3, "2018-12-10": 2},
    "BRL": {"": 3, "2019-05-27": 2},
    "JPY": {"": 3, "2019-07-16": 2},
    "INR": {"": 2, "2023-01-27": 1},
    "ZAR": {"": 5, "2016-07-11": 3},
    "CNY": {"": 1},
}
"""The business days in which shares settle, by the first trade date of each cycle. Elsewhere it is two."""


@cache
def _closed(currency: str, year: int) -> tuple[frozenset[int], list[dt.date]]:
    """The weekend's days, from Monday as 0, and the holidays of one year."""
    import holidays
    from dateutil.easter import easter

    if currency in _FINANCIAL:
        found = holidays.financial_holidays(_FINANCIAL[currency], years=year)
    elif currency[:2] in holidays.list_supported_countries():
        found = holidays.country_holidays(currency[:2], years=year, **_NATIONAL.get(currency, {}))
    else:
        return frozenset((5, 6)), []
    days = {*found, *(dt.date(year, *day) for day in _BANK_DATES.get(currency, ()))}
    days |= {easter(year) + dt.timedelta(later) for later in _BANK_DAYS_FROM_EASTER.get(currency, ())}
    if currency == "CAD":
        days.discard(easter(year) + dt.timedelta(1))
    # Saturday is a working day in Hong Kong's law, but no payments settle on it.
    return frozenset((5, 6) if currency == "HKD" else found.weekend), sorted(days)


@cache
def _exchange_holidays(exchange: str, year: int) -> frozenset[dt.date]:
    import holidays

    return frozenset(holidays.financial_holidays(exchange, years=year))


def is_good(day: dt.date, *currencies: str) -> bool:
    """Payments settle on it in all these currencies."""
    closed = (_closed(currency, day.year) for currency in currencies)
    return not any(day.weekday() in weekend or day in days for weekend, days in closed)


def good_day(day: dt.date, *currencies: str, step: int = 1) -> dt.date:
    """The first good day from `day` on, or with a `step` of -1 the last up to it."""
    while not is_good(day, *currencies):
        day += dt.timedelta(step)
    return day


def good_days_later(day: dt.date, count: int, *currencies: str) -> dt.date:
    for _ in range(count):
        day = good_day(day + dt.timedelta(1), *currencies)
    return day


def dealing_day(day: dt.date) -> dt.date:
    """An order of a weekend is dealt on Monday."""
    return day + dt.timedelta(7 - day.weekday()) if day.weekday() > 4 else day


def spot_date(first: str, second: str, trade: dt.date) -> dt.date:
    """Two good days on in each currency but the dollar, then the first day that is good in the dollar too."""
    trade, others = dealing_day(trade), {first, second} - {"USD"}
    lag = 1 if len(others) == 1 and others <= set(_NEXT_DAY) and first != second else 2
    calendars = [(code, "USD") if code in _COUNT_US_HOLIDAYS else (code,) for code in others or {"USD"}]
    latest = max(good_days_later(trade, lag, *calendar) for calendar in calendars)
    return good_day(latest, first, second, "USD")


def value_date(first: str, second: str, trade: dt.date, tenor: Tenor) -> dt.date:
    """The spot date plus the tenor, moved to a good day.

    Days and weeks take the following one. Months do too, unless that leaves the month (modified following),
    and from a month's last good day they lead to the last good day.
    """
    spot, currencies = spot_date(first, second, trade), (first, second, "USD")
    day = np.array([spot], dtype="datetime64[D]")
    from_month_end = spot == good_day(month_end(day).tolist()[0], *currencies, step=-1)
    later: dt.date = tenor.after(day, 1, from_month_end).tolist()[0]
    following = good_day(later, *currencies)
    return (
        following
        if tenor.unit != "M" or following.month == later.month
        else good_day(later, *currencies, step=-1)
    )


def expiry_date(first: str, second: str, delivery: dt.date) -> dt.date:
    """Of an option: the last weekday but 1 January whose spot date is no later than its delivery."""
    day = delivery
    while day.weekday() > 4 or (day.month, day.day) == (1, 1) or spot_date(first, second, day) > delivery:
        day -= dt.timedelta(1)
    return day


def asset_value_date(currency: str, trade: dt.date) -> dt.date:
    """The day on which a share or fund that is listed in this currency settles.

    An order of a day on which its exchange is closed is dealt on the next. The cycle is that of the day of
    dealing, and counts the days on which both the exchange and the banks are open.
    """
    day = trading_day(currency, trade)
    cycles = _CYCLES.get(currency, {"": 2})
    left = cycles[max(start for start in cycles if start <= day.isoformat())]
    while left:
        day = trading_day(currency, day + dt.timedelta(1))
        left -= is_good(day, currency)
    return day


def trading_day(currency: str, day: dt.date) -> dt.date:
    """The first from `day` on at which the currency's stock exchange is open."""
    if currency not in _EXCHANGES:
        return good_day(day, currency)
    while day.weekday() > 4 or day in _exchange_holidays(_EXCHANGES[currency], day.year):
        day += dt.timedelta(1)
    return day
