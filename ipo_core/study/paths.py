"""Runs a policy on each of a market's paths."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.ledger.book import Book
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.market.paths import one_path, some_paths, without_crosses
from ipo_core.study.policy import Policy, run_together

BLOCK = 1000
"""The paths that run at once. Their records stay small, and their arrays fit the processor's cache."""


class Outcomes(NamedTuple):
    """Each (paths, dates), as in a BacktestRecord. After a payment that a path could not make, all are 0."""

    wealth: Floats
    value: Floats
    costs: Floats
    """Of trading, for one unit, as is `settled`."""
    settled: Floats
    """What contracts paid in."""


def run_on_paths(policy: Policy, market: Market, book: Book | None = None) -> Outcomes:
    """Each path gives what a backtest on that path alone would."""
    count = market.prices.shape[1]
    if policy.needs_history:
        markets = (one_path(market, path) for path in range(count))
    else:
        market = market if book and book.contracts else without_crosses(market)
        markets = (some_paths(market, slice(first, first + BLOCK)) for first in range(0, count, BLOCK))
    parts = []
    for each in map(policy.on, markets):
        dates = each.case.last_row - each.case.rows[0] + 1
        parts.append(_outcomes(run_together([each], book)[0], dates))
    return Outcomes(*np.concatenate(parts, axis=1))


def _outcomes(record: BacktestRecord, dates: int) -> Floats:
    """(the fields of Outcomes, paths, dates)"""
    known = len(record.wealth)
    wealth, value, costs = (
        each.reshape(known, -1) for each in (record.wealth, record.value, record.paid.sum(-1))
    )
    settled = np.zeros(wealth.shape)
    for row, trade in record.trades.items():
        if trade.settled is not None:
            settled[row - record.first_row] = trade.settled.sum(axis=-1)
    goes_on = np.vstack([value[1:], 0 * value[:1]]) > 0  # no trade is made on a path's last date
    table = np.array([wealth * (value > 0), value, costs * goes_on, settled * goes_on])
    return np.pad(table, ((0, 0), (0, dates - known), (0, 0))).transpose(0, 2, 1)
