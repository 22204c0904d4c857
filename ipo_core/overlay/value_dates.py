"""Spot dates and value dates, on the currencies' settlement calendars."""

import datetime as dt
from functools import cache
from typing import Any

import numpy as np

from ipo_core.overlay.tenors import Tenor, month_end

_NEXT_DAY = ("CAD", "PHP", "RUB", "TRY")
"""They settle after one day against the dollar."""
_FINANCIAL = {"USD": "XFED", "EUR": "XECB"}
_NATIONAL: dict[str, dict[str, Any]] = {
    "GBP": {"subdiv": "ENG"},
    "JPY": {"categories": ("public", "bank")},
    "SEK": {"categories": ("public", "de_facto")},
    "CHF": {"subdiv": "ZH"},
    "CAD": {"subdiv": "ON", "categories": ("public", "government", "optional")},
    "AUD": {"subdiv": "NSW", "categories": ("public", "bank")},
}
CHECKED = (*_FINANCIAL, *_NATIONAL)
"""Their calendars are those of bank settlement. Other currencies get their country's public holidays."""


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
    days = set(found)
    if currency == "CHF":
        days.add(dt.date(year, 1, 2))
    if currency == "CAD":
        days.discard(easter(year) + dt.timedelta(1))
    return frozenset(found.weekend), sorted(days)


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
    latest = max(good_days_later(trade, lag, currency) for currency in others or {"USD"})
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
