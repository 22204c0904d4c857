"""Lays trades out as orders."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.conventions.currencies import NON_DELIVERABLE, in_market_order
from ipo_core.conventions.value_dates import asset_value_date, dealing_day, trading_day
from ipo_core.errors import Note
from ipo_core.orders.closing import Closing
from ipo_core.orders.dates import DealDates
from ipo_core.orders.futures import multipliers
from ipo_core.orders.new_options import PricedOption
from ipo_core.orders.rounding import Trades
from ipo_core.orders.settlement import Payment, schedule
from ipo_core.orders.statement import Deal, Statement, rounded

COLUMNS = (
    "kind",
    "name",
    "side",
    "amount",
    "currency",
    "units",
    "rate",
    "counter_amount",
    "counter_currency",
    "value_date",
    "base_value",
    "cost",
    "non_deliverable",
    "trade_date",
    "option_type",
    "strike",
    "expiry",
    "premium",
    "premium_date",
)


class _Order(NamedTuple):
    row: dict[str, Any]
    payment: Payment


def order_table(
    book: Statement, trades: Trades, dates: DealDates, flow: float = 0.0
) -> tuple[pd.DataFrame, list[Note]]:
    """In the order that pays for itself: forwards that close, then sales, purchases and new contracts.

    The `book`'s cash is after the `flow`, but money that is raised leaves only once the orders have settled.
    """
    writer, charges = _Writer(book, trades, dates), trades.charges
    assets = [writer.asset(at) for at in np.flatnonzero(trades.assets).tolist()]
    spots = [writer.spot(at) for at in np.flatnonzero(trades.spots).tolist()]
    costs = charges.forward_spread + charges.forward_fixed
    orders = [
        *map(writer.closing, trades.closings),
        *(order for order in assets if order.row["side"] == "sell"),
        *sorted(spots, key=lambda order: order.payment.buys != 0),
        *(order for order in assets if order.row["side"] == "buy"),
        *(writer.forward(deal, cost) for deal, cost in zip(trades.forwards, costs, strict=True)),
        *map(writer.option, trades.options),
    ]
    opening = book.cash - min(flow, 0.0) * np.eye(len(book.cash))[0]
    notes = schedule([order.payment for order in orders], opening, trades.finest, dates.market.currencies)
    rows = [
        row
        | {
            "premium_date" if "premium" in row else "value_date": paid.value_date,
            "trade_date": paid.trade_date,
        }
        for row, paid in orders
    ]
    types = dict.fromkeys(("value_date", "trade_date", "expiry", "premium_date"), "datetime64[ns]")
    types |= dict.fromkeys(("units", "rate", "counter_amount", "strike", "premium"), "float")
    types |= {"non_deliverable": "bool", "option_type": "str"}
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types), notes


class _Writer:
    def __init__(self, book: Statement, trades: Trades, dates: DealDates) -> None:
        self.book, self.trades, self.dates, self.market = book, trades, dates, dates.market
        self.codes, self.today = self.market.currencies, dealing_day(dates.today)
        self.one = np.eye(len(self.codes))
        """(currencies, currencies): a unit of each, as the amounts of a payment."""

    def _row(self, kind: str, name: str, amount: float, currency: int, cost: float) -> dict[str, Any]:
        return {
            "kind": kind,
            "name": name,
            "side": "buy" if amount > 0 else "sell",
            "amount": abs(amount),
            "currency": self.codes[currency],
            "base_value": abs(amount) * self.market.fx[-1, currency],
            "cost": cost,
            "non_deliverable": False,
        }

    def asset(self, asset: int) -> _Order:
        universe, amount, price = self.market.universe, self.trades.assets[asset], self.book.prices[asset]
        name, currency = universe.assets[asset], int(universe.currency_of[asset])
        cost, code = self.trades.charges.by_asset[asset], self.codes[currency]
        row = self._row("future" if universe.futures[asset] else "asset", name, amount, currency, cost)
        unit = price * multipliers(universe)[asset]
        row |= {"units": _units(abs(amount), unit, self.trades.finest[currency]), "rate": price}
        amounts = -amount * self.one[currency] * ~universe.futures[asset] - cost * self.one[0]
        day = trading_day(code, self.dates.today)
        return _Order(row, Payment(name, amounts, day, asset_value_date(code, day), (code,)))

    def _exchange(self, kind: str, deal: Deal, cost: float, amounts: Floats) -> _Order:
        deal = deal if in_market_order(self.codes[deal.first], self.codes[deal.second]) else deal.reversed()
        first, second, finest = self.codes[deal.first], self.codes[deal.second], self.trades.finest
        row = self._row(
            kind, first + second, float(rounded(deal.amount, finest[deal.first])), deal.first, cost
        )
        row |= {
            "rate": deal.rate,
            "counter_amount": float(rounded(abs(deal.amount) * deal.rate, finest[deal.second])),
            "counter_currency": second,
            "non_deliverable": not NON_DELIVERABLE.isdisjoint((first, second)),
        }
        day = deal.value_date or self.dates.spot(deal.first, deal.second)
        return _Order(row, Payment(row["name"], amounts - cost * self.one[0], self.today, day))

    def spot(self, currency: int) -> _Order:
        amount, rate = self.trades.spots[currency], self.market.fx[-1, currency]
        amounts = amount * self.one[currency] - rounded(amount * rate, self.trades.finest[0]) * self.one[0]
        deal = Deal(currency, 0, amount, rate, None)
        row, payment = self._exchange("spot", deal, self.trades.charges.spot[currency], amounts)
        codes = self.codes[currency], self.codes[0]
        return _Order(row, replace(payment, currencies=codes, buys=currency if amount > 0 else 0))

    def closing(self, closing: Closing) -> _Order:
        row, payment = self._exchange("close_forward", closing.ticket, 0.0, closing.paid)
        return _Order(row | {"base_value": closing.gain}, payment)

    def forward(self, deal: Deal, cost: float) -> _Order:
        """Only its cost counts as a payment, since it is closed before its legs are paid."""
        return self._exchange("forward", deal, cost, np.zeros(len(self.codes)))

    def option(self, option: PricedOption) -> _Order:
        """Its premium is paid on the spot date."""
        deal, premium, cost = option
        row = self._exchange("option", Deal.exercised(deal), cost, self.one[0]).row
        codes = self.codes[deal.first], self.codes[deal.second]
        row |= deal.terms() | {
            "side": "buy" if deal.amount > 0 else "sell",
            "rate": np.nan,
            "premium": premium,
        }
        day = self.dates.spot(deal.first, deal.second)
        return _Order(row, Payment(row["name"], -(premium + cost) * self.one[0], self.today, day, codes))


def _units(amount: float, price: float, finest: float) -> float:
    """A whole number, if that is what the amount was before it was rounded to minor units."""
    whole = np.rint(amount / price)
    return float(whole if abs(whole * price - amount) <= finest else np.round(amount / price, 6))
