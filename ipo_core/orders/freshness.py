"""Refuses to base orders on stale data."""

import datetime as dt

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, Note
from ipo_core.market.market import Market
from ipo_core.orders.statement import Statement

MAX_AGE_DAYS = {"daily": 5, "weekly": 10, "monthly": 35, "quarterly": 96}
"""One period, and a long weekend."""


def check_age(
    market: Market, book: Statement, allowed: Bools, today: dt.date, max_age_days: int | None
) -> tuple[Note, ...]:
    """Only what the book holds or the strategy is `allowed` to buy counts."""
    limit = MAX_AGE_DAYS[market.frequency] if max_age_days is None else max_age_days
    if market.date > today:
        raise InputError(
            f"{market.source}: prices.csv ends on {market.date}, which is after today. Correct its dates."
        )
    last_quote = len(market.dates) - 1 - market.quoted[::-1].argmax(axis=0)
    newest, own = {"prices.csv": market.date}, (allowed | (book.assets != 0)) & market.live()
    for asset in np.flatnonzero(own):
        newest[f"prices.csv, column {market.universe.assets[asset]},"] = market.date_at(last_quote[asset])
    used = {market.currencies[c] for c in (*book.currencies(market), *market.universe.currency_of[own])}
    newest |= {
        f"{file}.csv, column {name},": market.newest[file, name]
        for file in ("fx", "rates")
        for name in market.currencies
        if name in used and (file, name) in market.newest
    }
    # Oldest first, so that the age which the message offers is enough.
    for place, date in sorted(newest.items(), key=lambda item: item[1]):
        # Short rates are often published once a month.
        most = max(limit, 2 * MAX_AGE_DAYS["monthly"]) if place.startswith("rates") else limit
        if (age := (today - date).days) > most:
            raise InputError(
                f"{market.source}: {place} ends on {date}, {age} days ago, and {most} are allowed. "
                f"Update the data, or accept it with --max-age {age}."
            )
    _require_quotes(market, book)
    notes = [
        Note(
            "data_age", f"Prices and rates are those of {market.date}, {(today - market.date).days} days old."
        )
    ]
    for asset in np.flatnonzero((book.assets != 0) & ~market.live()):
        name, date = market.universe.assets[asset], market.date_at(last_quote[asset])
        message = f"{name}, last priced on {date}, is gone or has no exchange rate. It is closed as valued."
        notes.append(Note("asset_gone", message))
    return tuple(notes)


def _require_quotes(market: Market, book: Statement) -> None:
    """A backtest lets a due contract wait for its exchange rate, but a bank will not."""
    closed = market.availability().closed_currencies
    for deal in (deal for deal in book.forwards if deal.is_inside(market) and not deal.stays(market)):
        for name in (market.currencies[at] for at in deal[:2] if closed[at]):
            raise InputError(
                f"{market.source}: a forward in {name} is due, but fx.csv has no rate for it on "
                f"{market.date}. Add that rate."
            )
