"""Lays trades out as orders."""

from typing import Any

import numpy as np
import pandas as pd

from ipo_core.orders.dates import DealDates
from ipo_core.orders.rounding import Trades, rounded
from ipo_core.orders.statement import Deal, Statement
from ipo_core.overlay.conventions import NON_DELIVERABLE, in_market_order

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
)


def order_table(book: Statement, trades: Trades, dates: DealDates) -> pd.DataFrame:
    """In the order that pays for itself: forwards that close, then sales, purchases and new forwards."""
    market, charges, by_asset = dates.market, trades.charges, trades.charges.by_asset
    names, spot, universe, curve = market.currencies, market.fx[-1], market.universe, market.curves.at(-1)

    def order(kind: str, name: str, amount: float, currency: int, cost: float, **more: Any) -> dict[str, Any]:
        return {
            "kind": kind,
            "name": name,
            "side": "buy" if amount > 0 else "sell",
            "amount": abs(amount),
            "currency": names[currency],
            "value_date": dates.asset(currency),
            "base_value": abs(amount) * spot[currency],
            "cost": cost,
            "non_deliverable": False,
            **more,
        }

    def exchange(kind: str, deal: Deal, cost: float) -> dict[str, Any]:
        deal = deal if in_market_order(names[deal.first], names[deal.second]) else deal.reversed()
        first, second = names[deal.first], names[deal.second]
        return order(
            kind,
            first + second,
            float(rounded(deal.amount, trades.finest[deal.first])),
            deal.first,
            cost,
            rate=deal.rate,
            counter_amount=float(rounded(abs(deal.amount) * deal.rate, trades.finest[deal.second])),
            counter_currency=second,
            value_date=deal.value_date or dates.spot(deal.first, deal.second),
            non_deliverable=not NON_DELIVERABLE.isdisjoint((first, second)),
        )

    closing = [
        exchange(
            "close_forward", old._replace(amount=-old.amount, rate=curve.outright(*old[:2], old.left)), 0.0
        )
        | {"base_value": float(old.legs(market).sum())}
        for old in book.forwards
        if not old.stays(market)
    ]
    assets = [
        order("asset", universe.assets[i], trades.assets[i], universe.currency_of[i], by_asset[i])
        | {
            "units": _units(abs(trades.assets[i]), book.prices[i], trades.finest[universe.currency_of[i]]),
            "rate": book.prices[i],
        }
        for i in np.flatnonzero(trades.assets)
    ]
    spots = {
        int(c): exchange("spot", Deal(int(c), 0, trades.spots[c], spot[c], None), charges.spot[c])
        for c in np.flatnonzero(trades.spots)
    }
    sales = [row for row in assets if row["side"] == "sell"] + [
        row for c, row in spots.items() if trades.spots[c] < 0
    ]
    purchases = [row for c, row in spots.items() if trades.spots[c] > 0] + [
        row for row in assets if row["side"] == "buy"
    ]
    opening = [
        exchange("forward", new, cost)
        for new, cost in zip(trades.forwards, charges.forward_spread + charges.forward_fixed, strict=True)
    ]
    table = pd.DataFrame(closing + sales + purchases + opening, columns=list(COLUMNS))
    types = {"value_date": "datetime64[ns]", "non_deliverable": "bool"}
    return table.astype(types | dict.fromkeys(("units", "rate", "counter_amount"), "float"))


def _units(amount: float, price: float, finest: float) -> float:
    """A whole number, if that is what the amount was before it was rounded to minor units."""
    whole = np.rint(amount / price)
    return float(whole if abs(whole * price - amount) <= finest else np.round(amount / price, 6))
