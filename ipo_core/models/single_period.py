"""One holding period, as a Program and as plain arithmetic on given weights."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.models.model import Situation
from ipo_core.overlay.algebra import overlay
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.mandate import Rules
from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.rows import Opening, add_portfolio
from ipo_core.portfolio.weights import Weights
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program
from ipo_core.solvers.risk import Risk, value_at_risk


def todays_opening(situation: Situation, expected_growth: Floats) -> Opening:
    held = situation.held
    return Opening(
        Linear.given(held.assets),
        Linear.given(held.cash),
        np.atleast_2d(expected_growth),
        situation.eligible,
        situation.closed,
        situation.first_purchase,
    )


def _layout(
    rules: Rules, costs: CostRates, eligible: bytes, foreign_cash: bool, complete: bool
) -> tuple[Builder, Positions, Linear]:
    """The portfolio's rows with every market open, and the assets and cash held as parameters."""
    builder, count = Builder(), len(rules.universe.assets)
    assets, cash = builder.parameters(count), builder.parameters(len(rules.universe.currencies))
    unknown_growth, closed = np.full((1, count), np.nan), np.zeros(count, dtype=bool)
    opening = Opening(assets, cash, unknown_growth, np.frombuffer(eligible, dtype=bool), closed)
    return builder, *add_portfolio(
        builder, rules, costs, opening, foreign_cash=foreign_cash, complete=complete
    )


class HoldingPeriod:
    """A Program under construction: today's positions and their rows. Add more, then take `program`."""

    def __init__(self, situation: Situation, *, complete: bool = False, foreign_cash: bool = False) -> None:
        self.situation = situation
        self.positions: Positions
        rules, costs = situation.rules, situation.costs
        if situation.first_purchase or situation.closed.any() or rules.mandate.hedging == "expected_value":
            growth = 1 + (situation.probability @ situation.payoff)[: len(situation.universe.assets)]
            self.builder, opening = Builder(), todays_opening(situation, growth)
            self.positions, self.cost = add_portfolio(
                self.builder, rules, costs, opening, foreign_cash=foreign_cash, complete=complete
            )
            return
        # On other dates the rows differ only by the book that they start from.
        if "layouts" not in situation.memory:
            situation.memory["layouts"] = lru_cache(maxsize=4)(_layout)
        builder, self.positions, cost = situation.memory["layouts"](
            rules, costs, situation.eligible.tobytes(), foreign_cash, complete
        )
        book = np.concatenate([situation.held.assets, situation.held.cash])
        self.builder, self.cost = builder.given(book), cost.substituted(book)

    def program(self) -> Program:
        situation, positions = self.situation, self.positions
        drag = self.cost
        if situation.costs.margin:
            drag += situation.costs.forgone(situation.cash_return) * positions.gross.total()
        return self.builder.program(situation.probability, situation.payoff, positions.loadings, -drag)


def loadings(situation: Situation, weights: Weights) -> Floats:
    """What multiplies each column of the payoff matrix."""
    return np.concatenate(
        [weights.assets, weights.cash + overlay(situation.universe.pairs, weights.forwards)]
    )


def drag(situation: Situation, weights: Weights) -> float:
    """The costs of moving to `weights`, and the interest that their margin forgoes, as a share of wealth."""
    held, costs = situation.held, situation.costs
    paid = costs.paid(weights.assets - held.assets, weights.cash - held.cash, weights.forwards, 1.0)
    return sum(paid) + costs.forgone(situation.cash_return) * float(np.abs(weights.forwards).sum())


def outcomes(situation: Situation, weights: Weights) -> Floats:
    """(scenarios,): the return after costs of moving to `weights` and holding them."""
    return situation.payoff @ loadings(situation, weights) - drag(situation, weights)


def scored(decision: Decision, returns: Floats, probability: Floats, risk: Risk, periods: int) -> Decision:
    """The decision with the forecasts that its returns by scenario, over `periods`, imply."""
    facts: dict[str, float | str] = {
        "risk_measure": risk.kind,
        "alpha": risk.alpha,
        "horizon": periods,
        "value_at_risk": value_at_risk(returns, probability, risk.alpha),
        "volatility": Risk("variance").of(returns, probability),
    }
    return replace(
        decision,
        expected_return=float(probability @ returns),
        risk=risk.of(returns, probability),
        facts={**facts, **decision.facts},
    )


def scored_today(decision: Decision, situation: Situation, risk: Risk) -> Decision:
    """The decision scored from its weights alone, over one holding period."""
    assert decision.weights is not None
    returns = outcomes(situation, decision.weights)
    return scored(decision, returns, situation.probability, risk, situation.flat.horizon)
