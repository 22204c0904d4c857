"""One holding period, as a Program and as plain arithmetic on given weights."""

from dataclasses import replace
from functools import partial

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.models.base.model import DecisionContext
from ipo_core.overlay.algebra import overlay
from ipo_core.portfolio.constraints import Opening, add_portfolio
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision, Forecast
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.weights import Weights
from ipo_core.risk.measure import RiskMeasure
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program


def todays_opening(context: DecisionContext, expected_growth: Floats) -> Opening:
    held = context.held
    return Opening(
        Linear.given(held.assets),
        Linear.given(held.cash),
        np.atleast_2d(expected_growth),
        context.eligible,
        context.closed,
        context.first_purchase,
    )


def _layout(
    mandate: ResolvedMandate, costs: CostRates, eligible: bytes, foreign_cash: bool, complete: bool
) -> tuple[Builder, Positions, Linear]:
    """The portfolio's rows with every market open, and the assets and cash held as parameters."""
    builder, count = Builder(), len(mandate.universe.assets)
    assets, cash = builder.parameters(count), builder.parameters(len(mandate.universe.currencies))
    unknown_growth, closed = np.full((1, count), np.nan), np.zeros(count, dtype=bool)
    opening = Opening(assets, cash, unknown_growth, np.frombuffer(eligible, dtype=bool), closed)
    return builder, *add_portfolio(
        builder, mandate, costs, opening, foreign_cash=foreign_cash, complete=complete
    )


class HoldingPeriod:
    """A Program under construction: today's positions and their rows. Add more, then take `program`."""

    def __init__(
        self, context: DecisionContext, *, complete: bool = False, foreign_cash: bool = False
    ) -> None:
        self.context = context
        self.positions: Positions
        mandate, costs = context.mandate, context.costs
        if context.first_purchase or context.closed.any() or mandate.settings.hedging == "expected_value":
            count = len(context.universe.assets)
            growth = (
                1 + (context.probability @ context.payoff)[:count] if context.scenarios else np.ones(count)
            )
            self.builder, opening = Builder(), todays_opening(context, growth)
            self.positions, self.cost = add_portfolio(
                self.builder, mandate, costs, opening, foreign_cash=foreign_cash, complete=complete
            )
            return
        # On other dates the rows differ only by the book that they start from.
        key = (mandate, costs, context.eligible.tobytes(), foreign_cash, complete)
        builder, self.positions, cost = context.warm_start.layouts.get(key, partial(_layout, *key))
        book = np.concatenate([context.held.assets, context.held.cash])
        self.builder, self.cost = builder.given(book), cost.substituted(book)

    def feasible_set(self) -> Program:
        """The rows alone, with returns of nothing. It needs no scenarios."""
        nothing = Linear.given(np.zeros(1))
        return self.builder.program(np.ones(1), np.zeros((1, 1)), nothing, nothing)

    def program(self) -> Program:
        context, positions = self.context, self.positions
        drag = self.cost
        if context.costs.margin:
            drag += context.costs.forgone(context.cash_return) * positions.gross.total()
        return self.builder.program(context.probability, context.payoff, positions.loadings, -drag)


def loadings(context: DecisionContext, weights: Weights) -> Floats:
    """What multiplies each column of the payoff matrix."""
    return np.concatenate([weights.assets, weights.cash + overlay(context.universe.pairs, weights.forwards)])


def certain_costs(context: DecisionContext, weights: Weights) -> float:
    """The costs of moving to `weights`, and the interest that their margin forgoes, as a share of wealth."""
    held, costs = context.held, context.costs
    charges = costs.on_trade(
        weights.assets - held.assets, weights.cash - held.cash, weights.forwards[None], 1.0
    )
    return float(charges.total) + costs.forgone(context.cash_return) * float(np.abs(weights.forwards).sum())


def outcomes(context: DecisionContext, weights: Weights) -> Floats:
    """(scenarios,): the return after costs of moving to `weights` and holding them."""
    return context.payoff @ loadings(context, weights) - certain_costs(context, weights)


def with_period_forecast(decision: Decision, context: DecisionContext, risk: RiskMeasure) -> Decision:
    """The decision scored from its weights alone, over one holding period."""
    assert decision.weights is not None
    returns = outcomes(context, decision.weights)
    return replace(decision, forecast=Forecast.of(returns, context.probability, risk, context.flat.horizon))
