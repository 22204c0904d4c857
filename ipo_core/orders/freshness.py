"""Refuses to base orders on stale data or on an old book."""

import datetime as dt
from itertools import product
from pathlib import Path

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, Note
from ipo_core.market.market import Market
from ipo_core.orders.statement import Statement

MAX_AGE_DAYS = {"daily": 5, "weekly": 10, "monthly": 35, "quarterly": 96}
"""One period, and a long weekend."""
_MAX_FX_DAYS = 27
"""Hedges are sized on exchange rates, so last month's close must not serve for this month's."""
_FRESH_FX_DAYS = 7
_MAX_RATE_DAYS = 70
"""Short rates are often published once a month."""


def is_history(market: Market, today: dt.date) -> bool:
    """Its prices are so old that nobody would trade on them today, so orders are dated as of theirs."""
    return (today - market.date).days > max(MAX_AGE_DAYS[market.frequency], MAX_AGE_DAYS["monthly"])


def check_age(
    market: Market, book: Statement, allowed: Bools, today: dt.date, max_age_days: int | None, *, as_of: bool
) -> tuple[Note, ...]:
    """Only what the book holds or the strategy is `allowed` to buy counts. `as_of`: today is a past day."""
    if market.date > today:
        raise InputError(
            f"{market.source}: prices.csv ends on {market.date}, which is after today. Correct its dates."
        )
    last_quote = len(market.dates) - 1 - market.quoted[::-1].argmax(axis=0)
    own, usual = (allowed | (book.assets != 0)) & market.live(), MAX_AGE_DAYS[market.frequency]
    series = [(market.date, "prices.csv", usual)]
    for asset in np.flatnonzero(own):
        place = f"prices.csv, column {market.universe.assets[asset]},"
        series.append((market.date_at(last_quote[asset]), place, usual))
    used = {market.currencies[c] for c in (*book.currencies(market), *market.universe.currencies_in(own))}
    limits = {"fx": min(usual, _MAX_FX_DAYS)} if len(used) > 1 else {}
    limits["rates"] = max(usual, _MAX_RATE_DAYS)
    newest = market.newest
    for file, name in product(limits, (name for name in market.currencies if name in used)):
        if date := newest.get((file, name)):
            series.append((date, f"{file}.csv, column {name},", limits[file]))
    notes: list[Note] = []
    # Oldest first, so that the age which the message offers is enough.
    for date, place, most in sorted(series, key=lambda each: each[0]):
        age, is_rate = (today - date).days, place.startswith("rates")
        limit = most if max_age_days is None else max(max_age_days, _MAX_RATE_DAYS * is_rate)
        found = f"{place} {'has its last value' if as_of else 'ends'} on {date}, {age} days ago"
        if age > limit:
            raise InputError(
                f"{market.source}: {found}, and {limit} are allowed. Update the data, or accept it with "
                f"--max-age {age}."
            )
        if not notes and age > (min(most, _FRESH_FX_DAYS) if place.startswith("fx") else most):
            dated = f"Everything is dated as of {market.date}. " * is_history(market, today)
            notes.append(Note("stale_data", f"{found}. {dated}Update the data before you act."))
    _require_quotes(market, book)
    age = (today - market.date).days
    notes.append(Note("data_age", f"Prices and rates are those of {market.date}, {age} days old."))
    for asset in np.flatnonzero((book.assets != 0) & ~market.live()):
        name, date = market.universe.assets[asset], market.date_at(last_quote[asset])
        message = f"{name} was last priced on {date}. It is not traded, and counts at the value in your file."
        notes.append(Note("stale_holding", message))
    return tuple(notes)


def _require_quotes(market: Market, book: Statement) -> None:
    """A backtest lets a due contract wait for its exchange rate, but a bank will not."""
    today, count = market.availability(), len(market.universe.currencies)
    for name in (
        market.currencies[c] for c in book.currencies(market) if c < count and not today.live_currencies[c]
    ):
        raise InputError(
            f"{market.source}: the book holds {name}, which has no recent exchange rate or no interest rate. "
            "Update fx.csv and rates.csv."
        )
    for deal in (deal for deal in book.forwards if not deal.left):
        for name in (market.currencies[at] for at in deal[:2] if at < count and today.closed_currencies[at]):
            raise InputError(
                f"{market.source}: a forward in {name} is due, but fx.csv has no rate for it on "
                f"{market.date}. Add that rate."
            )


def check_holdings_date(
    path: Path,
    stated: dt.date | None,
    saved: dt.date | None,
    market: Market,
    today: dt.date,
    max_age_days: int | None,
) -> None:
    """The book must be as new as the prices, give or take a long weekend.

    Without a `stated` date, it is no newer than the day on which its file was `saved`.
    """
    date = stated or saved
    # An archive may reset a file's time to 1970.
    if date is None or (not stated and date < market.date_at(0)):
        return
    age = (today - date).days
    if (market.date - date).days > MAX_AGE_DAYS["daily"] and age > (max_age_days or 0):
        raise InputError(
            f"{path}: the {'holdings are of' if stated else 'file was last saved on'} {date}, but the prices "
            f"are of {market.date}. Export the book again, or accept it with --max-age {age}."
        )
