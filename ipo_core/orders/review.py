"""The book before and after its orders: weights, risk and compliance."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.market.market import Market
from ipo_core.models.base.holding_period import HoldingPeriod, loadings
from ipo_core.models.base.model import DecisionContext
from ipo_core.orders.rounding import Trades
from ipo_core.orders.statement import Statement
from ipo_core.portfolio.compliance import breaches
from ipo_core.portfolio.weights import Weights
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.mad import MeanAbsoluteDeviation
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.risk.variance import StandardDeviation

_FAR = 0.01


def rules_broken(context: DecisionContext, weights: Weights, periods: int) -> dict[str, float]:
    """By how much each rule is missed by weights that are held for `periods`."""
    scenarios = context.scenarios
    if scenarios and periods < context.flat.horizon:
        context = replace(context, scenarios=replace(scenarios, stages=scenarios.stages[:1]))
    cash = weights.cash.copy()
    cash[0] += 1 - weights.assets.sum() - cash.sum()
    # Closed markets are no rule of the user's, and costs move their weights a little.
    held = replace(context.held, assets=np.where(context.closed, weights.assets, context.held.assets))
    everywhere = replace(context.mandate, reachable=np.ones_like(context.mandate.reachable))
    period = HoldingPeriod(replace(context, held=held, mandate=everywhere), complete=True, foreign_cash=True)
    found = breaches(period.feasible_set(), period.positions, replace(weights, cash=cash))
    return {label.text: miss for label, miss in found.items()}


def changes(market: Market, book: Statement, today: dt.date, target: Weights, trades: Trades) -> pd.DataFrame:
    """Assets, cash and exposures as shares of wealth: before, as decided, and after rounding."""
    universe, wealth = market.universe, book.wealth(market, today)

    def padded(values: Floats) -> Floats:
        return np.pad(values, (0, len(market.currencies) - len(values)))

    assets, cash = book.asset_values(market) / wealth, book.cash_values(market) / wealth
    left = replace(book, cash=trades.cash).cash_values(market) / trades.wealth
    exposure = padded(universe.membership @ assets) + cash + book.legs(market, today) / wealth
    exposure_after = padded(trades.weights.exposure(universe) - trades.weights.cash) + left
    parts = (
        ("asset", universe.assets, assets, target.assets, trades.weights.assets),
        ("cash", market.currencies, cash, padded(target.cash), left),
        ("exposure", market.currencies, exposure, padded(target.exposure(universe)), exposure_after),
    )
    rows = [
        (kind, *cells) for kind, *columns in parts for cells in zip(*columns, strict=True) if any(cells[1:])
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "before", "target", "after"])


def far_from_target(table: pd.DataFrame) -> tuple[Note, ...]:
    """Flags the largest gap in the table of `changes`, if it is over a point of wealth."""
    gaps = (table["after"] - table["target"]).abs()
    if gaps.max() <= _FAR:
        return ()
    row = table.iloc[int(gaps.argmax())]
    message = (
        f"Lots and least trades leave the {row['kind']} {row['name']} at {row['after']:.1%} of wealth, "
        f"against a target of {row['target']:.1%}. Check their sizes."
    )
    return (Note("coarse_lots", message),)


def risk_table(context: DecisionContext, book: Statement, today: dt.date, trades: Trades) -> pd.DataFrame:
    """Both books held over the scenarios' horizon, without the costs of the orders."""
    market, count = context.market, len(context.universe.currencies)
    deposits = book.cash_values(market) + book.legs(market, today)
    before = np.r_[book.asset_values(market), deposits[:count]] / book.wealth(market, today)
    chance, columns = context.probability, {}
    for when, held in (("before", before), ("after", loadings(context, trades.weights))):
        returns = context.payoff @ held
        columns[when] = {
            "expected_return": chance @ returns,
            "volatility": StandardDeviation().of(returns, chance),
            "mad": MeanAbsoluteDeviation().of(returns, chance),
            "var_95": value_at_risk(returns, chance, 0.95),
            "cvar_95": CVaR().of(returns, chance),
        }
    table = pd.DataFrame(columns).rename_axis("measure").reset_index()
    # What the scenarios do not describe counts as riskless, so its share is shown.
    unseen = [
        (before[: len(book.assets)] @ ~context.eligible)
        + np.abs(deposits[count:]).sum() / book.wealth(market, today),
        trades.weights.assets @ ~context.eligible
        + 1
        - trades.weights.assets.sum()
        - trades.weights.cash.sum(),
    ]
    if max(unseen) > 1e-6:
        table.loc[len(table)] = ["share_without_scenarios", *unseen]
    return table.assign(horizon=context.flat.horizon)
