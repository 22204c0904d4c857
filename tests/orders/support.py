"""Synthetic books, and plain bookkeeping on holdings and orders."""

import datetime as dt
from collections import defaultdict

import numpy as np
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


def payments(holdings, orders, base):
    """(value date, currency, amount) of each ticket's legs and cost, and of the contract that it closes."""
    found = []
    for order in orders.itertuples():
        sign, day = 1 if order.side == "buy" else -1, order.value_date
        found.append((day, base, -order.cost))
        if order.kind == "asset":
            found.append((day, order.currency, -sign * order.amount))
        elif order.kind == "spot" or (order.kind == "close_forward" and _closed(holdings, order) is not None):
            found += [(day, order.currency, sign * order.amount)]
            found += [(day, order.counter_currency, -sign * order.counter_amount)]
        if order.kind == "close_forward" and (line := _closed(holdings, order)) is not None:
            old = holdings.loc[line]
            found += [(day, old["name"][:3], old.amount), (day, old["name"][-3:], -old.amount * old.rate)]
    return pd.DataFrame(found, columns=["day", "currency", "amount"])


def _closed(holdings, order):
    """The line of the due contract that a ticket closes. A ticket for a later date only offsets one."""
    if (order.value_date - order.trade_date).days > 12:
        return None
    for old in holdings[holdings.kind.str.lower() == "forward"].reindex(columns=COLUMNS).itertuples():
        same_day = pd.isna(old.value_date) or pd.Timestamp(old.value_date) == order.value_date
        legs = np.abs([old.amount, old.amount * old.rate])
        same_size = np.abs(legs[:, None] - [order.amount, order.counter_amount]).min() < 1
        if order.name[:3] in old.name and order.name[3:] in old.name and same_day and same_size:
            return old.Index
    raise AssertionError(f"{order} closes nothing")


def applied(holdings, orders, base):
    """The holdings table once the orders are done. Lots and prices are left out."""
    book = defaultdict(float)
    for row in holdings[holdings.kind.isin(["asset", "cash"])].itertuples():
        book[row.kind, row.name] += row.amount
    for paid in payments(holdings, orders, base).itertuples():
        book["cash", paid.currency] += paid.amount
    old = holdings[holdings.kind.str.lower() == "forward"].reindex(columns=COLUMNS)
    forwards = dict(zip(old.index, old.itertuples(index=False, name=None), strict=True))
    for order in orders.itertuples():
        amount = order.amount if order.side == "buy" else -order.amount
        if order.kind == "asset":
            book["asset", order.name] += amount
        elif order.kind == "close_forward" and (line := _closed(holdings, order)) is not None:
            del forwards[line]
        elif order.kind != "spot":
            forwards[order] = ("forward", order.name, amount, order.rate, str(order.value_date.date()))
    rows = [(*key, amount, None, None) for key, amount in book.items()]
    return pd.DataFrame([*rows, *forwards.values()], columns=COLUMNS)
