"""What assets, cash and forwards return over a holding period."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.universe import Universe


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
