"""Lays trades out as orders."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.market.market import Market
from ipo_core.orders.dates import spot_date
from ipo_core.orders.rounding import Trades
from ipo_core.orders.statement import Deal, Statement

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
)


def order_table(market: Market, book: Statement, trades: Trades, today: dt.date) -> pd.DataFrame:
    """In the order that pays for itself: old forwards, then sales, purchases and new forwards."""
    names, spot, universe, settled = market.currencies, market.fx[-1], market.universe, spot_date(today)

    def order(kind: str, name: str, amount: float, currency: int, cost: float, **more: Any) -> dict[str, Any]:
        return {
            "kind": kind,
            "name": name,
            "side": "buy" if amount > 0 else "sell",
            "amount": abs(amount),
            "currency": names[currency],
            "value_date": settled,
            "base_value": abs(amount) * spot[currency],
            "cost": cost,
            **more,
        }

    def exchange(kind: str, deal: Deal, cost: float, **more: Any) -> dict[str, Any]:
        terms = {
            "rate": deal.rate,
            "counter_amount": abs(deal.amount) * deal.rate,
            "counter_currency": names[deal.second],
        }
        terms["value_date"] = deal.value_date or settled
        return order(
            kind, names[deal.first] + names[deal.second], deal.amount, deal.first, cost, **terms, **more
        )

    closing = [
        exchange("close_forward", old._replace(amount=-old.amount, rate=_rate_today(old, market, today)), 0.0)
        | {"base_value": float(old.legs(market, today).sum())}
        for old in book.forwards
    ]
    assets = [
        order("asset", universe.assets[i], trades.assets[i], universe.currency_of[i], trades.asset_costs[i])
        | {"units": round(abs(trades.assets[i]) / book.prices[i], 6), "rate": book.prices[i]}
        for i in np.flatnonzero(trades.assets)
    ]
    spots = [
        exchange("spot", Deal(int(c), 0, trades.spots[c], spot[c], None), trades.spot_costs[c])
        for c in np.flatnonzero(trades.spots)
    ]
    sales = [row for row in assets + spots if row["side"] == "sell"]
    purchases = [row for row in spots + assets if row["side"] == "buy"]
    opening = [
        exchange("forward", new, cost)
        for new, cost in zip(trades.forwards, trades.forward_costs, strict=True)
    ]
    table = pd.DataFrame(closing + sales + purchases + opening, columns=list(COLUMNS))
    return table.astype(
        {"value_date": "datetime64[ns]", "units": float, "rate": float, "counter_amount": float}
    )


def _rate_today(old: Deal, market: Market, today: dt.date) -> float:
    """The rate at which a forward for the same date is worth nothing."""
    legs = old.legs(market, today)
    return float(-old.rate * legs[old.first] / legs[old.second])
