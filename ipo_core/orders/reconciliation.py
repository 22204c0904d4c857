"""Compares fills with their orders, and a book with its custodian's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ipo_core.conventions.currencies import in_market_order
from ipo_core.errors import Note, some
from ipo_core.market.market import Market
from ipo_core.orders.blotter import Booked, row_of_fill
from ipo_core.orders.fills import Fill
from ipo_core.orders.statement import Deal, Statement

_FILLED = 0.005
"""A fill this near to its order's size is whole."""
_AGREES, _A_BREAK = {"asset": 1e-4, "cash": 1e-4}, 0.01
"""As shares of wealth: assets and cash that differ by less agree, and by more are a break."""
_CENTS = 1e-7


def _order_key(fill: Fill) -> tuple[object, ...]:
    """Equal for an order and its fills. A strike or a value date may be struck a little differently."""
    return fill.kind, fill.name, fill.amount > 0, np.nan_to_num(fill.sign)


def orders_of(booked: Sequence[Booked], orders: Sequence[Fill]) -> dict[Booked, Fill | None]:
    """For each fill, the like order that is nearest in its trade date, then its value date and its size."""

    def distance(fill: Fill, order: Fill) -> tuple[float, ...]:
        later = (order.value_date - fill.value_date).days if order.value_date and fill.value_date else 0
        strikes = abs(order.rate - fill.rate) if fill.kind == "option" else 0.0
        return (
            abs((order.trade_date - fill.trade_date).days),
            abs(later),
            strikes,
            abs(order.amount - fill.amount),
        )

    alike = defaultdict(list)
    for order in orders:
        alike[_order_key(order)].append(order)
    return {
        each: min(alike[_order_key(each.fill)], key=partial(distance, each.fill), default=None)
        for each in booked
    }


def order_status(orders: Sequence[Fill], answers: dict[Booked, Fill | None]) -> pd.DataFrame:
    """A row for each order, and for each fill without one. Amounts are at the order's price."""
    filled, rows = dict.fromkeys((order.line for order in orders), 0.0), []
    for booked, order in answers.items():
        fill = booked.fill
        if order:
            filled[order.line] += abs(fill.amount) * (
                np.nan_to_num(order.rate / fill.rate, nan=1) if fill.second is None else 1
            )
        else:
            rows.append((fill, 0.0, abs(fill.amount), "not ordered"))
    for order in orders:
        share = filled[order.line] / abs(order.amount)
        status = (
            "filled"
            if abs(share - 1) <= _FILLED
            else "overfilled"
            if share > 1
            else "partial"
            if share
            else "unfilled"
        )
        rows.append((order, abs(order.amount), filled[order.line], status))
    cells = [
        (each.trade_date, each.kind, each.name, "buy" if each.amount > 0 else "sell", *rest)
        for each, *rest in rows
    ]
    table = pd.DataFrame(cells, columns=["trade_date", "kind", "name", "side", "ordered", "filled", "status"])
    return table.astype({"trade_date": "datetime64[ns]"}).sort_values(
        "trade_date", kind="stable", ignore_index=True
    )


def orders_within(orders: Sequence[Fill], market: Market, rows: range) -> list[Fill]:
    return [order for order in orders if row_of_fill(market, order) in rows]


def _lines(book: Statement, market: Market) -> Iterator[tuple[tuple[str, str, int], float]]:
    """(kind, name, currency) and amounts. A forward has a line for each leg."""
    universe, codes = market.universe, market.currencies
    for at in np.flatnonzero(book.assets).tolist():
        yield ("asset", universe.assets[at], int(universe.currency_of[at])), book.assets[at]
    yield from ((("cash", codes[at], at), book.cash[at]) for at in np.flatnonzero(book.cash).tolist())
    contracts = [("forward", deal) for deal in book.forwards]
    contracts += [("option", Deal.exercised(each)._replace(value_date=each.expiry)) for each in book.options]
    for kind, deal in contracts:
        own = deal if in_market_order(codes[deal.first], codes[deal.second]) else deal.reversed()
        name = f"{codes[own.first]}{codes[own.second]} {own.value_date or 'due'}"
        name += f" at {own.rate:.6g}" * (kind == "option")
        yield (kind, name, own.first), own.amount
        yield from [((kind, name, own.second), -own.amount * own.rate)] * (kind == "forward")


def reconciliation(ours: Statement, theirs: Statement, market: Market) -> pd.DataFrame:
    """A row for each holding. Contracts are left out if the custodian lists none."""
    amounts, wealth, rows = (
        defaultdict[tuple[str, str, int], list[float]](lambda: [0.0, 0.0]),
        ours.wealth(market),
        [],
    )
    ours = ours if theirs.forwards or theirs.options else replace(ours, forwards=(), options=())
    for side, book in enumerate((ours, theirs)):
        for key, amount in _lines(book, market):
            amounts[key][side] += amount
    for (kind, name, currency), (own, its) in amounts.items():
        share = (its - own) * market.fx[-1, currency] / wealth
        limits = (
            (_AGREES[kind], _A_BREAK)
            if kind in _AGREES
            else (_CENTS + 1e-5 * abs(own) * market.fx[-1, currency] / wealth,) * 2
        )
        status = ("agrees", "differs", "break")[sum(abs(share) > limit for limit in limits)]
        rows.append((kind, name, market.currencies[currency], own, its, its - own, share, status))
    columns = ["kind", "name", "currency", "ours", "custodian", "difference", "share", "status"]
    return pd.DataFrame(rows, columns=columns)


def reconciliation_notes(table: pd.DataFrame) -> Iterator[Note]:
    def listed(status: str) -> str:
        rows = table[table["status"] == status].to_dict("records")
        return some(f"{row['name']} by {row['currency']} {row['difference']:+,.0f}" for row in rows)

    if items := listed("break"):
        yield Note("unreconciled", f"The custodian's file contradicts the fills: {items}.")
    if items := listed("differs"):
        yield Note("holdings_restated", f"The closing holdings take the custodian's other values: {items}.")
