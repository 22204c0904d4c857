"""The book before and after its orders: weights, risk and compliance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.market.market import Market
from ipo_core.models.base.compliance import breaches
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.model import DecisionContext
from ipo_core.orders.rounding import Trades
from ipo_core.orders.statement import Statement
from ipo_core.portfolio.contracts import Marks
from ipo_core.portfolio.risk_limits import ReferenceName
from ipo_core.portfolio.weights import Weights
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.mad import MeanAbsoluteDeviation
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.risk.variance import StandardDeviation

_FAR = 0.01
_RELATIVE: dict[ReferenceName, str] = {"benchmark": "active_volatility", "liabilities": "surplus_volatility"}


def _judged(context: DecisionContext, periods: int) -> DecisionContext:
    """For judging rounded weights that are held for `periods`. A lot may leave any currency unsold."""
    scenarios = context.scenarios
    if scenarios and periods < context.flat.horizon:
        context = replace(context, scenarios=replace(scenarios, stages=scenarios.stages[:1]))
    everywhere = replace(context.mandate, reachable=context.today.live_currencies)
    return replace(context, mandate=everywhere, costs=context.costs.margin_only)


def mandate_around(context: DecisionContext, weights: Weights, periods: int) -> HoldingPeriod:
    """The mandate's rows, for a search near rounded `weights`."""
    # Closed markets are no rule of the user's, and costs move their weights a little.
    held = replace(
        context.held,
        assets=np.where(context.closed, weights.assets, context.held.assets),
        unrealised=weights.unrealised,
    )
    return HoldingPeriod(replace(_judged(context, periods), held=held), complete=True, foreign_cash=True)


def rules_broken(context: DecisionContext, weights: Weights, periods: int) -> dict[str, float]:
    """By how much each rule is missed by weights that are held for `periods`."""
    cash = weights.cash.copy()
    cash[0] += weights.invested - weights.assets.sum() - cash.sum()
    found = breaches(_judged(context, periods), replace(weights, cash=cash))
    return {label.text: miss for label, miss in found.items()}


def changes(market: Market, book: Statement, target: Weights, trades: Trades) -> pd.DataFrame:
    """Assets, cash and exposures as shares of wealth: before, as decided, and after rounding."""
    universe, wealth = market.universe, book.wealth(market)

    def padded(values: Floats) -> Floats:
        return np.pad(values, (0, len(market.currencies) - len(values)))

    assets, cash = book.asset_values(market) / wealth, book.cash_values(market) / wealth
    left = trades.after.cash_values(market) / trades.wealth
    exposure = padded(universe.membership @ assets) + cash + book.legs(market) / wealth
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


def both_books(
    market: Market, book: Statement, trades: Trades
) -> Iterator[tuple[str, Weights, Marks | None, float]]:
    """Before and after the orders: the weights, the contracts, and the exposure outside the universe."""
    count = len(market.universe.currencies)
    for when, statement in (("before", book), ("after", trades.after)):
        held, cash = statement.book(market), statement.cash_values(market)
        outside = float(np.abs(cash + statement.legs(market))[count:].sum())
        yield when, replace(held.weights, cash=cash[:count] / held.wealth), held.marks, outside / held.wealth


def risk_table(context: DecisionContext, book: Statement, trades: Trades) -> pd.DataFrame:
    """Both books held over the scenarios' horizon, without the costs of the orders."""
    described, chance, columns, unseen = context.flat.eligible, context.probability, {}, []
    for when, weights, marks, outside in both_books(context.market, book, trades):
        returns = context.held_returns(weights, marks)
        # What the scenarios do not describe counts as riskless, so its share is shown.
        unseen.append(np.abs(weights.assets) @ ~described + outside)
        columns[when] = {
            "expected_return": chance @ returns,
            "volatility": StandardDeviation().of(returns, chance),
            "mad": MeanAbsoluteDeviation().of(returns, chance),
            "var_95": value_at_risk(returns, chance, 0.95),
            "cvar_95": CVaR().of(returns, chance),
        }
        for name, measure in _RELATIVE.items():
            if name in context.references and context.references[name].is_in_scenarios:
                columns[when][measure] = StandardDeviation().of(
                    returns - context.reference_returns(name), chance
                )
    table = pd.DataFrame(columns).rename_axis("measure").reset_index()
    if max(unseen) > 1e-6:
        table.loc[len(table)] = ["share_without_scenarios", *unseen]
    return table.assign(horizon=context.flat.horizon)
