"""What assets, cash and forwards return over a holding period."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.universe import Subset, Universe
from ipo_core.risk.covariance import Covariance


def payoff_matrix(
    universe: Universe, returns: Floats, growth: Floats, interest: Floats | None = None
) -> Floats:
    """(scenarios, assets + currencies): returns in the base of each asset and of a deposit in each currency.

    `returns` are a stage's, and `growth` a deposit's over it. A forward is one deposit less another, so cash
    and net forwards share the currencies' columns.
    With `interest` by scenario the terms add, as in Chatsanga and Parkes (11).
    """
    count = len(universe.assets)
    # Column by column in memory: a solver's many passes over the scenarios are then twice as fast.
    payoff = np.empty((len(returns), returns.shape[1] + 1), order="F")
    assets, moves = payoff[:, :count], payoff[:, count:]
    assets[:], moves[:, 0], moves[:, 1:] = returns[:, :count], 0.0, returns[:, count:]
    own_move = moves[:, universe.currency_of]
    if interest is None:
        own_move += assets * own_move
    assets += own_move
    moves[:] = growth * (1 + moves) - 1 if interest is None else moves + interest
    return payoff


def payoff_covariance(
    universe: Universe, covariance: Covariance, subset: Subset, means: Floats, growth: Floats
) -> Covariance:
    """That of `payoff_matrix`, to first order around the variables' `means`, from that of the subset's."""
    root, residual = np.zeros((len(covariance.root), len(means))), np.zeros(len(means) + 1)
    root[:, subset.variables], residual[subset.variables] = covariance
    count, home = len(universe.assets), universe.currency_of
    moves, expected = np.pad(root[:, count:], ((0, 0), (1, 0))), np.r_[1.0, 1 + means[count:]]
    residual[:count] *= expected[home] ** 2
    assets = root[:, :count] * expected[home] + moves[:, home] * (1 + means[:count])
    return Covariance(np.hstack([assets, moves * growth]), residual)
