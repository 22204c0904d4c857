"""The return over a benchmark's, split into allocation, selection and currency (Karnosky and Singer, 1994).

An asset's return in the base is its premium over cash in its own currency, p, plus that cash's return in the
base, k. So markets are chosen on p and currencies on k, and each choice can be judged alone. With W and B the
weights of a class in the portfolio and in the benchmark, and X and Y their exposures to a currency:

    allocation = (W - B) (the benchmark's p in the class - its p in all)
    selection  = W (the portfolio's p in the class - the benchmark's)
    currency   = (X - Y) (k - the benchmark's k in all)

Cash is a class with p = 0. A future counts in its class, and against cash. What forwards and options earn
beyond k, such as the basis, counts as currency.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.analysis.attribution import active_linking
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.analysis.trading import cost_shares
from ipo_core.arrays import Floats
from ipo_core.instruments.spot import currency_moves
from ipo_core.ledger.costs import Paid
from ipo_core.ledger.journal import Journal
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market

EFFECTS = ("allocation", "selection", "currency", "costs")
_UNHELD = 1e-12


class _Parts(NamedTuple):
    """Shares of wealth after each period's opening trade. Classes end with cash."""

    weights: Floats
    """(periods, classes)"""
    premiums: Floats
    """(periods, classes): weight times p."""
    exposures: Floats
    """(periods, currencies)"""
    on_currencies: Floats
    """(periods, currencies): all other gains."""


def _parts(record: BacktestRecord, market: Market, periods: int) -> _Parts:
    universe, journal, wealth = market.universe, Journal(record, market), record.after_trades[:-1, None]
    count, assets, classes = len(universe.currencies), record.assets[:-1], universe.class_membership
    interest = market.curves.accrual(record.first_row, record.last_row)[:, :count]
    growth = 1 + currency_moves(market, record.rows) @ universe.split
    premiums = (journal.local - assets * (interest @ universe.membership)) * growth
    exposures = assets @ universe.membership.T + (record.cash + record.legs)[:-1]
    exposures[:, 0] -= record.owed[:-1]
    gains = np.sum(journal.gains, axis=0) - premiums @ universe.split.T
    # The journal books the base rate on all forward legs under the base. Here each currency has its own k.
    financed = record.legs[:-1] * interest[:, :1]
    gains += financed - np.eye(count)[0] * financed.sum(axis=1, keepdims=True)
    weights = np.c_[assets @ classes, wealth[:, 0] - assets.sum(axis=1)]
    parts = weights, np.c_[premiums @ classes, np.zeros(len(assets))], exposures, gains
    return _Parts(*((part / wealth)[:periods] for part in parts))


def effects(
    record: BacktestRecord, benchmark: BacktestRecord, market: Market
) -> dict[tuple[str, str], Floats]:
    """(periods,) by effect and by class or currency. They add up to each period's difference in return."""
    names, periods = market.universe.classes, len(record.returns)
    own, its = (_parts(each, market, periods) for each in (record, benchmark))

    # A class that the benchmark does not hold has no selection: all of it is a choice of allocation.
    held = np.abs(its.weights) > _UNHELD
    passive = np.where(held, own.weights * its.premiums / np.where(held, its.weights, 1.0), own.premiums)
    in_all = its.premiums.sum(axis=1, keepdims=True)
    allocation = passive - its.premiums - (own.weights - its.weights) * in_all
    on_all = its.on_currencies.sum(axis=1, keepdims=True)
    currency = own.on_currencies - its.on_currencies - (own.exposures - its.exposures) * on_all

    costs = cost_shares(record, market)
    on_trades = costs[:, : len(Paid._fields)].sum(axis=1)
    # What a trade cost is not there to earn that period's return.
    lost = costs.sum(axis=1) + on_trades * (own.premiums.sum(axis=1) + own.on_currencies.sum(axis=1))
    labels = [name or "no class" for name in names] + ["cash" if "cash" not in names else "uninvested"]
    return {
        **{("allocation", name): each for name, each in zip(labels, allocation.T, strict=True)},
        **{
            ("selection", name): each
            for name, each in zip(labels, (own.premiums - passive).T[:-1], strict=False)
        },
        **{
            ("currency", name): each
            for name, each in zip(market.universe.currencies, currency.T, strict=True)
        },
        ("costs", ""): -lost,
    }


def attribution(track: TrackRecord, benchmark: BacktestRecord) -> pd.DataFrame:
    """`annual` adds up to the difference in annual returns, and `whole_period` to that in total returns."""
    found, returns = effects(track.record, benchmark, track.market), track.record.returns
    table = pd.DataFrame(list(found), columns=["effect", "name"])
    spans = {"annual": float(track.performance.periods_per_year), "whole_period": len(returns)}
    for column, span in spans.items():
        table[column] = (
            np.array(list(found.values())) @ active_linking(returns, benchmark.returns[: len(returns)], span)
            + 0.0
        )
    return table
