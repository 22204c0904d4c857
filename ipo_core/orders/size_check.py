"""A last check that orders are in proportion to their book, at exchange rates from a second source."""

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import InputError
from ipo_core.market.ecb import ecb_rates
from ipo_core.market.market import Market
from ipo_core.orders.statement import Statement

_MOST_TIMES = 3
_OLDEST = np.timedelta64(2 * 365, "D")


def check_size(market: Market, book: Statement, orders: pd.DataFrame, leverage: float = 1.0) -> None:
    """Refuses purchases of several times all that the book holds. `leverage` is the target's longs."""
    spot, universe = _second_opinion(market), market.universe
    held = (
        np.abs(book.assets) @ spot[universe.currency_of]
        + np.abs(book.cash) @ spot
        + abs(book.legs(market).sum())
    )
    bought = orders[(orders["kind"] == "asset") & (orders["side"] == "buy")]
    total = bought["amount"].to_numpy() @ spot[[market.currencies.index(name) for name in bought["currency"]]]
    if total > _MOST_TIMES * held * max(1.0, leverage):
        worst = int(np.abs(np.log(spot / market.curves.spot[-1])).argmax())
        raise InputError(
            f"{market.source}: at the ECB's rates the orders buy {universe.base} {total:,.0f}, but "
            f"the book holds {held:,.0f}. fx.csv has {market.currencies[worst]} at "
            f"{market.fx[-1, worst]:.6g}, and the ECB at {spot[worst]:.6g}. Correct it, or if it is right, "
            "set data.accept: [order_size]."
        )


def _second_opinion(market: Market) -> Floats:
    """(the market's currencies,): the ECB's last rates in the base, or else the market's own."""
    ecb, spot, per_euro = ecb_rates(), market.curves.spot[-1].copy(), {}
    for at, name in enumerate(() if market.synthetic else market.currencies):
        if name in ecb.names and not np.isnan(market.fx[-1, at]):
            row = ecb.last_rows(column := ecb.names.index(name), market.dates[-1:])[0]
            if row >= 0 and market.dates[-1] - ecb.dates[row] <= _OLDEST:
                per_euro[at] = ecb.values[row, column]
    anchor = next(iter(per_euro), 0)
    for at, rate in per_euro.items():
        spot[at] = spot[anchor] * per_euro[anchor] / rate
    return spot
