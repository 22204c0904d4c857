"""The means at which a given portfolio, with its hedges, has the best mean and variance (Black, 1989).

Each hedged asset and each forward is then expected to earn, over base cash,

    risk aversion x its covariance with the portfolio's return.
"""

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.market.market import Market
from ipo_core.portfolio.payoff import payoff_matrix
from ipo_core.scenarios.tree import Stage

_ROUNDS = 50


def forward_returns(market: Market, horizon: int) -> Floats:
    """(currencies,): the forward rate for the horizon over today's spot, less 1."""
    value = market.curve().present_value(market.time_ahead(horizon))
    return value / value[0] / market.spot() - 1


def equilibrium_means(
    stage: Stage, market: Market, horizon: int, weights: Floats, ratios: Floats, aversion: float, free: Bools
) -> Floats:
    """(variables,) for one node's children. Only the `free` ones differ from the stage's.

    An asset's return multiplies its currency's, so a new mean moves the covariances a little: hence rounds.
    """
    universe, chances, count = market.universe, stage.probability, len(weights)
    growth = market.curve().growth(market.time_ahead(horizon))
    scale = growth[0] / growth / (1 + forward_returns(market, horizon))
    returns = stage.returns.copy()
    for _ in range(_ROUNDS):
        assets, deposits = np.split(payoff_matrix(universe, returns, growth, stage.interest), [count], axis=1)
        forwards = (1 + deposits) * scale - (1 + deposits[:, :1])
        portfolio = assets @ weights - forwards[:, universe.currency_of] @ (weights * ratios)
        excess = np.hstack([assets - deposits[:, :1] - forwards[:, universe.currency_of], forwards[:, 1:]])
        gaps = (chances * (aversion * (portfolio - chances @ portfolio) - 1)) @ excess * free
        moves = np.r_[0.0, chances @ returns[:, count:]]
        returns += gaps / np.r_[1 + moves[universe.currency_of], (growth * scale)[1:]]
        if np.abs(gaps).max() < 1e-15:
            break
    return chances @ returns
