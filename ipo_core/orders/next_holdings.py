"""Writes a book in the form of a holdings file."""

from typing import Any

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.orders.dates import DealDates
from ipo_core.orders.export import NUMBERS
from ipo_core.orders.holdings import COLUMNS, OPTION_TERMS, TURNOVER
from ipo_core.orders.statement import Statement, Ticket, rounded

_DATES = ("value_date", "date", "turnover_date", "expiry")


def holdings_table(book: Statement, dates: DealDates, finest: Floats) -> pd.DataFrame:
    """Something that is not held has a row if it has a price or lots."""
    market, rows = dates.market, list[dict[str, Any]]()
    codes, stated = market.currencies, book.assets / market.marked_up()

    def add(kind: str, name: str, amount: float, currency: int, ticket: Ticket | None, **more: Any) -> None:
        sizes = {"lot": ticket.lot or np.nan, "min_trade": ticket.least or np.nan} if ticket else {}
        rows.append(
            {"kind": kind, "name": name, "amount": amount, "currency": codes[currency]} | sizes | more
        )

    for at, (name, currency) in enumerate(
        zip(market.universe.assets, market.universe.currency_of, strict=True)
    ):
        priced = {"price": book.prices[at], "price_currency": codes[currency]} if book.prices[at] > 0 else {}
        if book.assets[at] or priced or at in book.asset_tickets:
            kind = "future" if market.universe.futures[at] else "asset"
            add(kind, name, _tidy(stated[at]), currency, book.asset_tickets.get(at), **priced)
    for at, balance in enumerate((rounded(book.cash, finest) + 0.0).tolist()):
        used = {"turnover": book.turnover, "turnover_date": market.date} if book.turnover and not at else {}
        if balance or not at or at in book.spot_tickets:
            add("cash", codes[at], balance, at, book.spot_tickets.get(at), **used)
    for deal in book.forwards:
        pair = codes[deal.first] + codes[deal.second]
        add("forward", pair, deal.amount, deal.first, None, rate=deal.rate, value_date=deal.value_date)
    for (first, second), ticket in book.forward_tickets.items():
        add("forward", codes[first] + codes[second], 0.0, first, ticket)
    for option in book.options:
        pair = codes[option.first] + codes[option.second]
        add("option", pair, option.amount, option.first, None, **option.terms())
    columns = [*COLUMNS, *TURNOVER * bool(book.turnover), *OPTION_TERMS * bool(book.options)]
    types = dict.fromkeys(NUMBERS, "float") | dict.fromkeys(_DATES, "datetime64[ns]")
    table = pd.DataFrame(rows, columns=columns).assign(date=dates.today)
    return table.astype({name: kind for name, kind in types.items() if name in columns})


def _tidy(amount: float) -> float:
    """Without the decimal tail of a sum in floating point."""
    return float(f"{amount:.15g}")
