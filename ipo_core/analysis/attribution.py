"""Splits each period's return by source, by asset and by currency. Nothing is left over."""

from dataclasses import dataclass

import numpy as np

from ipo_core.analysis.trading import COSTS, cost_shares
from ipo_core.arrays import Floats
from ipo_core.ledger.journal import Gains, Journal
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe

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
    hedge_costs: Floats
    """(periods, currencies): the part of those `costs` that is spreads and fees on contracts, and margin."""


def attribute(record: BacktestRecord, market: Market) -> Attribution:
    """Sums the book's journal."""
    universe, opening, journal = market.universe, record.wealth[:-1, None], Journal(record, market)
    gains = {source: gain / opening for source, gain in journal.gains._asdict().items()}
    paid = cost_shares(record, market)
    by_source = np.column_stack([*(gain.sum(axis=1) for gain in gains.values()), -paid]) + 0.0
    on_assets, on_currencies, on_hedges = (part / opening for part in _charges(record, universe))
    *fees, spread = (part / opening for part in journal.holding_costs)
    on_assets += sum(fees)
    on_currencies += sum(fees) @ universe.priced_in.T
    on_hedges[:, 0] += paid[:, COSTS.index("cost_margin")]
    on_currencies += on_hedges
    on_currencies[:, 0] += spread[:, 0]
    return Attribution(
        by_source,
        {
            "local_assets": journal.local / opening,
            "currency_moves": journal.translated / opening,
            "costs": -on_assets,
        },
        gains | {"costs": -on_currencies},
        -on_hedges,
    )


def _charges(record: BacktestRecord, universe: Universe) -> tuple[Floats, Floats, Floats]:
    """The trades' costs: those on assets by asset; those and the spot's by currency; and contracts'."""
    on_assets, (on_currencies, on_hedges) = (
        np.zeros_like(record.assets[:-1]),
        np.zeros((2, *record.cash[:-1].shape)),
    )
    # A forward's costs fall on its foreign currency, or on its two in halves.
    foreign = np.abs(universe.pairs.legs.T) * (np.arange(len(universe.currencies)) > 0)
    shares = foreign / foreign.sum(axis=1, keepdims=True)
    for row, trade in record.trades.items():
        asset, (_, spot, spread, fixed, *_) = trade.charges.by_asset, trade.charges
        on_assets[row - record.first_row] = asset
        on_currencies[row - record.first_row] = universe.priced_in @ asset + spot
        on_hedges[row - record.first_row] = (spread + fixed) @ shares
        if trade.charges.option_spread.size:
            on_hedges[row - record.first_row] += trade.charges.option_spread
    return on_assets, on_currencies, on_hedges


def linking(returns: Floats, span: float) -> Floats:
    """(periods,): weights under which contributions add up to the compound return over `span` periods.

    Carino (1999): each period is turned into log growth, which adds, and the sum is turned back.
    """
    growth = np.log1p(returns)
    scale = span / len(returns)
    return scale * _per_log(scale * growth.sum(keepdims=True)) / _per_log(growth)


def active_linking(returns: Floats, benchmark: Floats, span: float) -> Floats:
    """The same for contributions to the difference between two series, and between their compound returns."""
    own, its = np.log1p(returns), np.log1p(benchmark)
    scale = span / len(returns)
    total, base = (scale * each.sum(keepdims=True) for each in (own - its, its))
    return scale * np.exp(base) * _per_log(total) / (np.exp(its) * _per_log(own - its))


def _per_log(growth: Floats) -> Floats:
    return np.divide(np.expm1(growth), growth, out=np.ones_like(growth), where=growth != 0)
