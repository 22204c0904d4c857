"""What assets, cash and forwards return over a holding period."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.universe import Universe
from ipo_core.overlay.algebra import leg_growth


def payoff_matrix(
    universe: Universe, returns: Floats, rates: Floats, periods: int, interest: Floats | None = None
) -> Floats:
    """(scenarios, assets + currencies): returns in the base of each asset and of a deposit in each currency.

    `returns` are a stage's. A forward is one deposit less another, so cash and net forwards share the
    currencies' columns. With `interest` by scenario the terms add, as in Chatsanga and Parkes (11).
    """
    count = len(universe.assets)
    local = returns[:, :count]
    moves = np.hstack([np.zeros((len(returns), 1)), returns[:, count:]])
    own_move = moves[:, universe.currency_of]
    if interest is not None:
        return np.hstack([local + own_move, moves + interest])
    return np.hstack([local + own_move + local * own_move, leg_growth(rates, 1 + moves, periods) - 1])
