"""One holding period, as a Program and as plain arithmetic on given weights."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.models.base.model import DecisionContext
from ipo_core.overlay.algebra import overlay
from ipo_core.portfolio.constraints import Opening, add_portfolio
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision, Forecast
from ipo_core.portfolio.forward_terms import ForwardTerms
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
        context.terms,
        held.unrealised,
        context.today.closed_currencies if context.today.closed_currencies.any() else None,
    )


def _layout(
    mandate: ResolvedMandate,
    costs: CostRates,
    eligible: bytes,
    maturities: int,
    foreign_cash: bool,
    complete: bool,
) -> tuple[Builder, Positions, Linear]:
    """The rows with every market open and no contract staying. The assets and cash held are parameters."""
    builder, count = Builder(), len(mandate.universe.assets)
    assets, cash = builder.parameters(count), builder.parameters(len(mandate.universe.currencies))
    unknown_growth, closed = np.full((1, count), np.nan), np.zeros(count, dtype=bool)
    terms = ForwardTerms(mandate.universe.pairs, (np.nan,) * maturities)
    opening = Opening(assets, cash, unknown_growth, np.frombuffer(eligible, dtype=bool), closed, terms=terms)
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
        unusual = context.first_purchase or context.terms.open or context.closed.any() or context.frozen.any()
        if unusual or mandate.settings.hedging == "expected_value":
            count = len(context.universe.assets)
            growth = (
                1 + (context.probability @ context.payoff)[:count]
                if context.scenarios and context.scenarios.stages
                else np.ones(count)
            )
            self.builder, opening = Builder(), todays_opening(context, growth)
            self.positions, self.cost = add_portfolio(
                self.builder, mandate, costs, opening, foreign_cash=foreign_cash, complete=complete
            )
            return
        # On other dates the rows differ only by the book that they start from.
        key = (
            mandate,
            costs,
            context.eligible.tobytes(),
            len(context.terms.maturities),
            foreign_cash,
            complete,
        )
        builder, self.positions, cost = context.warm_start.layouts.get(key, partial(_layout, *key))
        book = np.concatenate([context.held.assets, context.held.cash])
        self.builder, self.cost = builder.given(book), cost.substituted(book)

    def feasible_set(self) -> Program:
        """The rows alone, with returns of nothing. It needs no scenarios."""
        nothing = Linear.given(np.zeros(1))
        return self.builder.program(np.ones(1), np.zeros((1, 1)), nothing, nothing)

    @cached_property
    def all_costs(self) -> Linear:
        """The costs of trading, and the interest that margin forgoes."""
        costs = self.context.costs
        forgone = costs.forgone(self.context.cash_return)
        return self.cost + forgone * self.positions.gross.total() if forgone else self.cost

    @cached_property
    def deposits(self) -> Linear:
        """By currency, the deposits that grow like the cash and the contracts."""
        positions, (scale, offset) = self.positions, self.context.forwards_as_deposits
        deposits = positions.cash_by_currency + positions.overlay * scale
        return (
            deposits + self.builder.one().mixed(np.reshape(offset, (-1, 1))) if np.any(offset) else deposits
        )

    @cached_property
    def loadings(self) -> Linear:
        """What multiplies each column of the payoff matrix."""
        return (
            self.positions.loadings if self.context.at_parity else self.positions.loadings_with(self.deposits)
        )

    def program(self) -> Program:
        """Scenario s returns payoff_s @ (assets, deposits) + the basis - the costs.

        The basis is by how much the deposits exceed what the cash and the contracts are worth today.
        """
        context, positions, loadings = self.context, self.positions, self.loadings
        certain = -self.all_costs
        if not context.at_parity:
            scale, offset = context.forwards_as_deposits
            certain += (positions.overlay * (scale - 1)).total() + float(
                np.sum(offset - positions.unrealised)
            )
        return self.builder.program(context.probability, context.payoff, loadings, certain)


def loadings(context: DecisionContext, weights: Weights) -> Floats:
    """What multiplies each column of the payoff matrix."""
    scale, offset = context.forwards_as_deposits
    deposits = weights.cash + overlay(context.universe.pairs, weights.forwards) * scale + offset
    return np.concatenate([weights.assets, deposits])


def certain_return(context: DecisionContext, weights: Weights) -> float:
    """The same in every scenario: the basis, less the costs of moving to `weights` and of their margin."""
    held, costs, (scale, offset) = context.held, context.costs, context.forwards_as_deposits
    new = context.terms.new(weights.forwards)
    charges = costs.on_trade(weights.assets - held.assets, weights.cash - held.cash, new, 1.0)
    paid = float(charges.total) + costs.forgone(context.cash_return) * weights.gross
    if context.at_parity:
        return -paid
    basis = overlay(context.universe.pairs, weights.forwards) * (scale - 1) + offset - held.unrealised
    return float(basis.sum()) - paid


def outcomes(context: DecisionContext, weights: Weights) -> Floats:
    """(scenarios,): the return after costs of moving to `weights` and holding them."""
    return context.payoff @ loadings(context, weights) + certain_return(context, weights)


def with_period_forecast(decision: Decision, context: DecisionContext, risk: RiskMeasure) -> Decision:
    """The decision scored from its weights alone, over one holding period."""
    assert decision.weights is not None
    returns = outcomes(context, decision.weights)
    return replace(decision, forecast=Forecast.of(returns, context.probability, risk, context.flat.horizon))
