"""The book before and after its orders: weights and risk."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.analysis.forecaster import Forecaster, fitted_positions
from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.ledger.decision import ReferenceName
from ipo_core.ledger.weights import Weights
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import Held
from ipo_core.models.base.model import Model
from ipo_core.orders.rounding import Trades
from ipo_core.orders.statement import Statement
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.mad import MeanAbsoluteDeviation

_FAR = 0.01
_RELATIVE: dict[ReferenceName, str] = {"benchmark": "active_volatility", "liabilities": "surplus_volatility"}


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


class ReviewedBook(NamedTuple):
    when: str
    """`before` or `after` the orders."""
    weights: Weights
    held: Held
    outside: float
    """Its exposure to currencies outside the universe."""


def both_books(context: DecisionContext, model: Model, book: Statement, trades: Trades) -> list[ReviewedBook]:
    """The book before the orders counts as fitted to the scenarios as far as it is the one after them."""
    market, books = context.market, []
    count, fitted = len(market.universe.currencies), fitted_positions(model, context, trades.weights)
    for when, statement in (("before", book), ("after", trades.after)):
        own, cash = statement.book(market), statement.cash_values(market)
        outside = float(np.abs(cash + statement.legs(market))[count:].sum()) / own.wealth
        weights = replace(own.weights, cash=cash[:count] / own.wealth)
        overlap = max(0.0, 1 - weights.turnover(trades.weights))
        held = Held(*context.held_loadings(weights, own.marks), weights.options, fitted=fitted * overlap)
        books.append(ReviewedBook(when, weights, held, outside))
    return books


def risk_table(forecaster: Forecaster, books: list[ReviewedBook]) -> pd.DataFrame:
    """The forecasts for both books over the scenarios' horizon, without the costs of the orders."""
    context, columns, unseen = forecaster.context, {}, []
    for when, weights, held, outside in books:
        # The risk of what the scenarios do not describe is rough or unknown, so its share is shown.
        unseen.append(np.abs(weights.assets) @ ~context.flat.eligible + outside)
        forecast = forecaster.forecast(held, CVaR())
        columns[when] = {
            "expected_return": forecast.expected_return,
            "volatility": forecast.volatility,
            "mad": forecaster.forecast(held, MeanAbsoluteDeviation()).risk,
            "var_95": forecast.value_at_risk,
            "cvar_95": forecast.risk,
        }
        for name, measure in _RELATIVE.items():
            if name in context.references and context.references[name].is_in_scenarios:
                columns[when][measure] = forecaster.deviation(held, name)
    table = pd.DataFrame(columns).rename_axis("measure").reset_index()
    if max(unseen) > 1e-6:
        table.loc[len(table)] = ["share_without_scenarios", *unseen]
    return table.assign(horizon=context.flat.horizon)
