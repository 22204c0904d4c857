"""The part of a window's average returns that the chance constraint does not count on.

The model buys the assets with the highest averages, which are mostly those with the most luck. Counting on
that luck to recur would overstate the probability of the very portfolio that is chosen.
"""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.chance.threshold import Threshold
from ipo_core.scenarios.estimates import CONSTANT


def sample_alphas(context: DecisionContext, threshold: Threshold, required_return: Floats) -> Floats:
    """(assets + currencies,): each payoff column's alpha over the horizon, where a sample mean made it.

        alpha = mean - cash - beta x (the benchmark's mean - cash)

    A foreign asset's has two parts, its currency's and its own. Each counts only if its series is among the
    scenarios' `sample_means`. `required_return` is (scenarios,). Cash stands for a fixed benchmark.
    """
    universe, payoff, chances = context.universe, context.payoff, context.probability
    count, cash = len(universe.assets), context.cash_return
    returns = (1 + required_return) / threshold.share - 1
    if threshold.currency and threshold.is_fixed:
        is_held = threshold.currency in universe.currencies
        returns = payoff[:, count + (universe.currency_index(threshold.currency) if is_held else 0)]
    mean = chances @ returns
    variance = chances @ (returns - mean) ** 2
    betas = (chances * (returns - mean)) @ payoff / variance if variance > CONSTANT**2 else 0.0
    of_assets, of_currencies = np.split(chances @ payoff - cash - betas * (mean - cash), [count])
    sampled = np.array([name in context.flat.sample_means for name in universe.variables])
    sampled &= np.ptp(context.flat.stages[0].returns, axis=0) > CONSTANT  # a certain return is no luck
    own = (of_assets - of_currencies[universe.currency_of]) * sampled[:count]
    of_currencies = of_currencies * np.r_[False, sampled[count:]]
    alphas = np.r_[own + of_currencies[universe.currency_of], of_currencies]
    if threshold.currency is None and (book := context.references["benchmark"].book):
        # A benchmark of weights loses its own alphas too. A portfolio's loadings sum to 1.
        alphas -= threshold.share * alphas @ context.held_loadings(*book)[0]
    return alphas
