"""Synthetic books, and plain bookkeeping on holdings and orders."""

import datetime as dt
from collections import defaultdict

import pandas as pd

import ipo_core
from tests.support import COSTS, experiment, market_of, tables

TODAY = dt.date(2023, 12, 31)
FRAMES = tables(currencies=5, assets=10)
FRAMES["prices"] = FRAMES["prices"].drop(columns=["SYN_AU_EQ", "SYN_AU_BOND"])  # AUD is outside the universe
FRAMES["assets"] = FRAMES["assets"][FRAMES["assets"].currency != "AUD"]
HOME = FRAMES["assets"].set_index("asset").currency
COLUMNS = ["kind", "name", "amount", "rate", "value_date"]
KEYS = {
    "costs": COSTS | {"margin": 0.05, "forward_fixed": 1e-6},
    "mandate": {"max_cash": 0.05, "max_weight": 0.3, "hedging": "full", "limits": ["equity >= 0.4"]},
}


def orders_for(tmp_path, holdings, model="mean_risk", base="USD", frames=FRAMES, today=TODAY, **keys):
    holdings.to_csv(tmp_path / "book.csv", index=False)
    study = experiment(model, base=base, **(KEYS | keys))
    market = market_of(frames, base)
    return ipo_core.run_rebalance(
        study, tmp_path / "book.csv", today=today, market=market, accept_breach=True
    )


def spots(base):
    dollars = FRAMES["fx"].assign(USD=1.0).iloc[-1]
    return dollars / dollars[base]


def random_holdings(rng, lots):
    spot, rows = spots("USD"), []
    for name, currency in HOME.items():
        row = {
            "kind": "asset",
            "name": name,
            "amount": round(rng.choice([0, 1, 4]) * rng.uniform(0, 5e6) / spot[currency], 2),
        }
        rows.append(
            row
            | (
                {"price": round(50 / spot[currency], 2), "lot": 100, "min_trade": 9e4 / spot[currency]}
                if lots
                else {}
            )
        )
    for currency in spot.index:
        rows.append(
            {"kind": "cash", "name": currency, "amount": round(rng.uniform(-1e5, 1e6) / spot[currency], 2)}
        )
        if lots and currency in ("JPY", "AUD"):
            rows[-1] |= {"lot": round(3e4 / spot[currency], -3), "min_trade": 1e5 / spot[currency]}
    rows.append(
        {
            "kind": "forward",
            "name": "USDJPY",
            "amount": 3e6,
            "rate": 1.03 / spot["JPY"],
            "value_date": "2024-04-05",
            "lot": 1e5 * lots,
        }
    )
    rows.append(
        {"kind": "Forward", "name": "EUR/GBP", "amount": -2e6, "rate": 0.98 * spot["EUR"] / spot["GBP"]}
    )
    return pd.DataFrame(rows)


def applied(holdings, orders, base):
    """The holdings table once the orders are done. Lots and prices are left out."""
    book = defaultdict(float)
    for row in holdings[holdings.kind.isin(["asset", "cash"])].itertuples():
        book[row.kind, row.name] += row.amount
    old = holdings[holdings.kind.str.lower() == "forward"].reindex(columns=COLUMNS)
    forwards = [tuple(row) for row in old.itertuples(index=False)]
    for order in orders.itertuples():
        sign = 1 if order.side == "buy" else -1
        book["cash", base] -= order.cost
        if order.kind == "asset":
            book["asset", order.name] += sign * order.amount
            book["cash", order.currency] -= sign * order.amount
        elif order.kind == "spot":
            book["cash", order.currency] += sign * order.amount
            book["cash", order.counter_currency] -= sign * order.counter_amount
        elif order.kind == "close_forward":
            book["cash", base] += order.base_value
            forwards.remove(next(each for each in forwards if _closed_by(order, *each[1:3], each[4])))
        else:
            forwards.append(
                ("forward", order.name, sign * order.amount, order.rate, str(order.value_date.date()))
            )
    return pd.DataFrame(
        [*((*key, amount, None, None) for key, amount in book.items()), *forwards], columns=COLUMNS
    )


def _closed_by(order, pair, amount, value_date):
    same_day = pd.isna(value_date) or pd.Timestamp(value_date) == order.value_date
    same_size = min(abs(abs(amount) - side) for side in (order.amount, order.counter_amount)) < 1
    return order.name[:3] in pair and order.name[3:] in pair and same_day and same_size
