"""Splits each period's return by source, by asset and by currency. Nothing is left over."""

from dataclasses import dataclass

import numpy as np

from ipo_core.analysis.trading import COSTS, cost_shares
from ipo_core.arrays import Floats
from ipo_core.backtest.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.portfolio.journal import Gains, asset_gains

GAINS = Gains._fields
SOURCES = (*GAINS, *COSTS)


@dataclass(frozen=True, eq=False)
class Attribution:
    """Contributions to each period's return, as shares of the wealth at its start. Costs are negative."""

    by_source: Floats
    """(periods, SOURCES)"""
    by_asset: dict[str, Floats]
    """`local_assets`, `currency_moves` and `costs`, each (periods, assets)."""
    by_currency: dict[str, Floats]
    """The GAINS and `costs`, each (periods, currencies)."""


def attribute(record: BacktestRecord, market: Market) -> Attribution:
    """Sums the book's journal."""
    universe, opening = market.universe, record.wealth[:-1, None]
    gains = dict(zip(GAINS, record.gains[:-1].swapaxes(0, 1) / opening, strict=True))
    paid = cost_shares(record)
    by_source = np.column_stack([*(gain.sum(axis=1) for gain in gains.values()), -paid]) + 0.0

    prices, fx = market.prices[record.rows], market.fx[record.rows]
    growth, moves = np.nan_to_num(prices[1:] / prices[:-1], nan=1.0), fx[1:] / fx[:-1] - 1
    local, translated = asset_gains(record.assets[:-1] / opening, growth, moves[:, universe.currency_of])
    on_assets, on_currencies = (part / opening for part in _charges(record, universe))
    on_currencies[:, 0] += paid[:, COSTS.index("cost_margin")]
    return Attribution(
        by_source,
        {"local_assets": local, "currency_moves": translated, "costs": -on_assets},
        gains | {"costs": -on_currencies},
    )


def _charges(record: BacktestRecord, universe: Universe) -> tuple[Floats, Floats]:
    """The trades' costs by period: (periods, assets) for `costs.asset`, and (periods, currencies) for all."""
    on_assets, on_currencies = np.zeros_like(record.assets[:-1]), np.zeros_like(record.cash[:-1])
    # A forward's costs fall on its foreign currency, or on its two in halves.
    foreign = np.abs(universe.pairs.legs.T) * (np.arange(len(universe.currencies)) > 0)
    shares = foreign / foreign.sum(axis=1, keepdims=True)
    for row, trade in record.trades.items():
        asset, spot, spread, fixed = trade.charges
        on_assets[row - record.first_row] = asset
        on_currencies[row - record.first_row] = universe.membership @ asset + spot + (spread + fixed) @ shares
    return on_assets, on_currencies


def linking(returns: Floats, span: float) -> Floats:
    """(periods,): weights under which contributions add up to the compound return over `span` periods.

    Carino (1999): each period is turned into log growth, which adds, and the sum is turned back.
    """
    growth = np.log1p(returns)
    scale = span / len(returns)
    return scale * _per_log(scale * growth.sum(keepdims=True)) / _per_log(growth)


def _per_log(growth: Floats) -> Floats:
    return np.divide(np.expm1(growth), growth, out=np.ones_like(growth), where=growth != 0)
