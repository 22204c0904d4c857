"""Runs a policy on each of a market's paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipo_core.analysis.collateral import drain
from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.ledger.book import Book
from ipo_core.ledger.journal import variation_margin
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.market.paths import one_path, some_paths, without_crosses
from ipo_core.study.case import Case
from ipo_core.study.policy import Policy, run_together

BLOCK = 1000
"""The paths that run at once. Their records stay small, and their arrays fit the processor's cache."""


class Outcomes(NamedTuple):
    """Arrays are (paths, dates), as in a BacktestRecord. Once a path has run out of money, all are 0."""

    wealth: Floats
    value: Floats
    after_flows: Floats
    """The value, once that date's flows are paid."""
    funding_ratio: Floats
    """NaN without liabilities, and once nothing is owed."""
    costs: Floats
    """Of trading, for one unit, as is `settled`."""
    settled: Floats
    """What contracts and futures paid in, less premiums."""
    drain: Floats
    """What the hedges have taken from the pool of collateral."""
    first_assets: Floats
    """(paths, assets): the weights after the first trade."""
    notes: Sequence[Sequence[Note]]
    """For each run of the ledger."""


def run_on_paths(policy: Policy, market: Market, book: Book | None = None) -> Outcomes:
    """Each path gives what a backtest on that path alone would. An ordinary market is one path."""
    count = market.prices.shape[1]
    if not market.has_paths:
        markets = iter([market])
    elif policy.needs_history:
        markets = (one_path(market, path) for path in range(count))
    else:
        market = market if book and book.contracts else without_crosses(market)
        markets = (some_paths(market, slice(first, first + BLOCK)) for first in range(0, count, BLOCK))
    parts = [
        _outcomes(each.case, run_together([each], book, may_fail=True)[0]) for each in map(policy.on, markets)
    ]
    *arrays, notes = zip(*parts, strict=True)
    return Outcomes._make([*map(np.concatenate, arrays), [each for (each,) in notes]])


def _outcomes(case: Case, record: BacktestRecord) -> Outcomes:
    known, ratios = len(record.wealth), case.references.funding_ratios(record, case.flows)
    after = case.flows.after(case.market, record.first_row, record.value)
    wealth, value, after, ratios, costs = (
        each.reshape(known, -1)
        for each in (
            record.wealth,
            record.value,
            after,
            np.nan * after if ratios is None else ratios,
            record.paid.sum(-1),
        )
    )
    settled = np.zeros(wealth.shape)
    for row, trade in record.trades.items():
        if trade.settled is not None:
            settled[row - record.first_row] = trade.settled.sum(axis=-1)
    goes_on = np.vstack([value[1:], 0 * value[:1]]) > 0  # no trade is made on a path's last date
    settled *= goes_on
    settled[1:] += variation_margin(record, case.market).reshape(settled[1:].shape)
    taken = drain(record, settled) if case.mandate.custody else 0 * settled
    table = np.where(value > 0, [wealth, value, after, ratios, costs * goes_on, settled, taken], 0.0)
    table = np.pad(table, ((0, 0), (0, case.last_row - record.last_row), (0, 0))).transpose(0, 2, 1)
    first = min(case.schedule.lag, known - 1)
    notes = [note for _, note in record.notes] + [
        note for each in record.decisions.values() for note in each.notes
    ]
    return Outcomes._make([*table, np.atleast_2d(record.assets[first] / record.after_trades[first]), [notes]])
