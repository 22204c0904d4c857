"""Refuses to base orders on stale data."""

import datetime as dt

import numpy as np

from ipo_core.errors import InputError, Note
from ipo_core.market.market import Market
from ipo_core.orders.statement import Statement

MAX_AGE_DAYS = {"daily": 5, "weekly": 10, "monthly": 35, "quarterly": 96}
"""One period, and a long weekend."""


def check_age(market: Market, book: Statement, today: dt.date, max_age_days: int | None) -> tuple[Note, ...]:
    limit = MAX_AGE_DAYS[market.frequency] if max_age_days is None else max_age_days
    if market.date > today:
        raise InputError(
            f"{market.source}: prices.csv ends on {market.date}, which is after today. Correct its dates."
        )
    last_quote = len(market.dates) - 1 - market.quoted[::-1].argmax(axis=0)
    newest = {"prices.csv": market.date}
    for asset in np.flatnonzero(market.live()):
        newest[f"prices.csv, column {market.universe.assets[asset]},"] = market.date_at(last_quote[asset])
    used = {*market.universe.currencies, *(market.currencies[c] for c in np.flatnonzero(book.cash))}
    used |= {market.currencies[c] for forward in book.forwards for c in forward[:2]}
    newest |= {
        f"{file}.csv, column {name},": market.newest[file, name]
        for file in ("fx", "rates")
        for name in market.currencies
        if name in used and (file, name) in market.newest
    }
    # Oldest first, so that the age which the message offers is enough.
    for place, date in sorted(newest.items(), key=lambda item: item[1]):
        # Short rates are often published once a month.
        allowed = max(limit, 2 * MAX_AGE_DAYS["monthly"]) if place.startswith("rates") else limit
        if (age := (today - date).days) > allowed:
            raise InputError(
                f"{market.source}: {place} ends on {date}, {age} days ago, and {allowed} are allowed. "
                f"Update the data, or accept it with --max-age {age}."
            )
    notes = [
        Note(
            "data_age", f"Prices and rates are those of {market.date}, {(today - market.date).days} days old."
        )
    ]
    for asset in np.flatnonzero((book.assets > 0) & ~market.live()):
        name, date = market.universe.assets[asset], market.date_at(last_quote[asset])
        notes.append(
            Note("asset_gone", f"{name} has had no price since {date}, so it is sold at the value given.")
        )
    return tuple(notes)
