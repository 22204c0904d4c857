"""Splits each period's return by source, by asset and by currency. Nothing is left over."""

from dataclasses import dataclass

import numpy as np

from ipo_core.analysis.trading import COSTS, cost_shares, trade_dates
from ipo_core.arrays import Floats
from ipo_core.backtest.record import BacktestRecord
from ipo_core.errors import LedgerError
from ipo_core.market.market import Market
from ipo_core.portfolio.costs import CostRates

GAINS = ("local_assets", "currency_moves", "forward_carry", "forward_spot", "cash")
SOURCES = (*GAINS, *COSTS)
_BALANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Attribution:
    """Contributions to each period's return, as shares of the wealth at its start. Costs are negative."""

    by_source: Floats
    """(periods, SOURCES)"""
    by_asset: dict[str, Floats]
    """`local_assets`, `currency_moves` and `costs`, each (periods, assets)."""
    by_currency: dict[str, Floats]
    """The GAINS and `costs`, each (periods, currencies)."""


def attribute(record: BacktestRecord, market: Market, costs: CostRates) -> Attribution:
    """The cross term of a local return and a currency's move counts as a currency move."""
    universe, opening = market.universe, record.wealth[:-1, None]
    count, membership = len(universe.currencies), universe.membership.T
    prices, fx = market.prices[record.rows], market.fx[record.rows, :count]
    rates = market.rates[record.rows, :count][:-1]
    assets, cash, legs = (values[:-1] / opening for values in (record.assets, record.cash, record.legs))
    moves = fx[1:] / fx[:-1] - 1

    local = np.where(assets != 0, assets * (prices[1:] / prices[:-1] - 1), 0.0)
    translated = (assets + local) * moves[:, universe.currency_of]
    # A forward accrues at the rates of its trade date until it is rolled.
    agreed = rates[np.maximum.accumulate(np.arange(len(rates)) * trade_dates(record))]
    # Each leg earns its gap to the base rate. That leaves the base with the interest on the forwards' mark.
    carry = legs * (agreed - agreed[:, :1])
    carry[:, 0] = legs.sum(axis=1) * agreed[:, 0]
    gains = {
        "local_assets": local @ membership,
        "currency_moves": translated @ membership + cash * (1 + rates) * moves,
        "forward_carry": carry,
        "forward_spot": legs * (1 + agreed) * moves,
        "cash": cash * rates,
    }
    paid = cost_shares(record, market, costs)
    by_source = np.column_stack([*(gains[source].sum(axis=1) for source in GAINS), -paid]) + 0.0
    missed = np.abs(by_source.sum(axis=1) - record.returns)
    for at in np.flatnonzero(~(missed <= _BALANCE * (1 + np.abs(legs).sum(axis=1)))):
        date = market.date_at(record.first_row + int(at) + 1)
        raise LedgerError(f"On {date} the sources of the return miss it by {missed[at]:.3g}.")

    closing = (assets + local + translated) * opening, cash * (1 + rates) * (1 + moves) * opening
    on_assets, on_currencies = (part / opening for part in _charges(record, costs, *closing))
    on_currencies[:, 0] += paid[:, COSTS.index("cost_margin")]
    return Attribution(
        by_source,
        {"local_assets": local, "currency_moves": translated, "costs": -on_assets},
        gains | {"costs": -on_currencies},
    )


def _charges(record: BacktestRecord, costs: CostRates, assets: Floats, cash: Floats) -> tuple[Floats, Floats]:
    """The trades' costs by asset, and all of them by currency, from the values at each period's end."""
    universe = costs.universe
    after = (record.wealth - record.paid.sum(axis=1))[:-1, None]
    traded = trade_dates(record)[:, None]
    bought, deposited = (
        traded * (held[:-1] - np.vstack([np.zeros(held.shape[1]), closing[:-1]]))
        for held, closing in ((record.assets, assets), (record.cash, cash))
    )
    forwards = np.zeros((len(after), len(universe.pairs)))
    for row, decision in record.decisions.items():
        assert decision.weights is not None
        forwards[row - record.first_row] = decision.weights.forwards
    converted = bought @ universe.membership.T + deposited
    asset, spot, spread, fixed = costs.charges(
        np.abs(bought), np.abs(converted), after * np.abs(forwards), after * (forwards != 0)
    )
    # A forward's costs fall on its foreign currency, or on its two in halves.
    foreign = np.abs(universe.pairs.legs.T) * (np.arange(len(universe.currencies)) > 0)
    return asset, asset @ universe.membership.T + spot + (spread + fixed) @ (
        foreign / foreign.sum(axis=1, keepdims=True)
    )


def linking(returns: Floats, span: float) -> Floats:
    """(periods,): weights under which contributions add up to the compound return over `span` periods.

    Carino (1999): each period is turned into log growth, which adds, and the sum is turned back.
    """
    growth = np.log1p(returns)
    scale = span / len(returns)
    return scale * _per_log(scale * growth.sum(keepdims=True)) / _per_log(growth)


def _per_log(growth: Floats) -> Floats:
    return np.divide(np.expm1(growth), growth, out=np.ones_like(growth), where=growth != 0)
