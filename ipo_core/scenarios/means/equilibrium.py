"""The means at which a given portfolio, with its hedges, has the best mean and variance (Black, 1989).

Each hedged asset and each forward is then expected to earn, over base cash,

    risk aversion x its covariance with the portfolio's return.

Over more than a year that premium would feed on itself, since the covariance grows with the means. There the
portfolio is best for a constant relative risk aversion, which gives the same means a year at any horizon.
"""

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.market.market import Market
from ipo_core.scenarios.means.scaling import at_estimate
from ipo_core.scenarios.tree import Stage

_ROUNDS, _DIVERGED = 500, 1e6
_MET = 1e-13
# As a share of the mean growth. A hedge can lose more than its assets are worth,
# where marginal utility is infinite.
_LEAST_GROWTH = 0.2


def forward_returns(market: Market, horizon: int) -> Floats:
    """(currencies,): the forward rate for the horizon over today's spot, less 1."""
    value = market.curve().present_value(market.time_ahead(horizon))
    return value / value[0] / market.spot() - 1


def _state_prices(portfolio: Floats, chances: Floats, aversion: float, years: float) -> Floats:
    """(scenarios,), with a sum of 1: weights under which every excess return is to have a mean of 0."""
    mean = chances @ portfolio
    if years <= 1:
        return chances * (1 - aversion * (portfolio - mean))
    prices = chances * np.maximum((1 + portfolio) / (1 + mean), _LEAST_GROWTH) ** -aversion
    return prices / prices.sum()


def in_equilibrium(
    stage: Stage, market: Market, horizon: int, weights: Floats, ratios: Floats, aversion: float, free: Bools
) -> Floats:
    """(children, variables): one node's returns at those means. Only the `free` variables change.

    An asset's return multiplies its currency's, so a new mean moves the covariances a little: hence rounds.
    """
    universe, chances, count = market.universe, stage.probability, len(weights)
    growth = market.curve().growth(market.time_ahead(horizon))
    scale = growth[0] / growth / (1 + forward_returns(market, horizon))
    returns = stage.returns.copy()
    for _ in range(_ROUNDS):
        assets, deposits = np.split(payoff_matrix(universe, returns, growth, stage.interest), [count], axis=1)
        forwards = (1 + deposits) * scale - (1 + deposits[:, :1])
        portfolio = assets @ weights - forwards @ (universe.membership * ratios) @ weights
        financing = (deposits[:, :1] + forwards[:, universe.currency_of]) * universe.funded
        excess = np.hstack([assets - financing, forwards[:, 1:]])
        gaps = -_state_prices(portfolio, chances, aversion, horizon / market.periods_per_year) @ excess * free
        moves = np.r_[0.0, chances @ returns[:, count:]]
        step = gaps / np.r_[1 + moves[universe.currency_of], (growth * scale)[1:]]
        returns = at_estimate(returns, chances @ returns, chances @ returns + step, horizon)
        if np.abs(gaps).max() < _MET:
            return returns
        if np.abs(gaps).max() > _DIVERGED:
            break
    raise InputError(
        f"means: no equilibrium was found over {horizon} periods, since risk grows with the means. Shorten "
        "the horizon, or lower risk_aversion."
    )
